"""Families in which z = θ·A(x) is a gamma variable, and A is a multiple of a power of x."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution
from reliajax._distributions.derived import log_gamma_density_of_log
from reliajax._distributions.ends import PowerTail
from reliajax._distributions.families.draws import log_gamma_draws
from reliajax._distributions.families.summaries import log_rising, stretched_tail
from reliajax._distributions.protocol import Range, Scalar, Tail
from reliajax._distributions.rates import log_rate_of
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.incomplete_gamma import log_gamma_quantile, log_gamma_tails
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import log1mexp_neg_exp

# The hazard comes from a continued fraction once z is this many standard deviations, plus this
# margin, above the shape. There this many terms of the fraction are enough.
_FAR_DEVIATIONS, _FAR_MARGIN = 20.0, 40.0
_FRACTION_TERMS = 7


class GammaType(Distribution):
    """A subclass declares its rate, and gives `_gamma_shape` and the `_exponent` of x in A."""

    def _gamma_shape(self) -> Array:
        raise NotImplementedError

    @property
    def _exponent(self) -> Scalar:
        raise NotImplementedError

    def _log_exposure(self, t: Point) -> Array:
        return self._exponent * t.log

    def _log_z(self, t: Point) -> Array:
        return log_rate_of(self) + self._log_exposure(t)

    def _log_time_at(self, log_z: Scalar) -> Array:
        return (log_z - self._log_z(Point(jnp.ones(()), jnp.zeros(())))) / self._exponent

    def _log_density_of_log_z(self, log_z: Array) -> Array:
        return log_gamma_density_of_log(jnp.asarray(self._gamma_shape()), log_z)

    def _logpdf(self, t: Point) -> Array:
        return self._log_density_of_log_z(self._log_z(t)) + jnp.log(self._exponent) - t.log

    def _logcdf(self, t: Point) -> Array:
        return log_gamma_tails(self._gamma_shape(), self._log_z(t))[0]

    def _logsf(self, t: Point) -> Array:
        return log_gamma_tails(self._gamma_shape(), self._log_z(t))[1]

    def _log_hazard(self, t: Point) -> Array:
        # Far out log f and log S cancel, and there Legendre's continued fraction converges fast.
        a, log_z = self._gamma_shape(), self._log_z(t)
        log_switch = jnp.log(a + _FAR_DEVIATIONS * jnp.sqrt(a) + _FAR_MARGIN)
        far = log_z > log_switch
        near, beyond = jnp.where(far, log_switch, log_z), jnp.where(far, log_z, log_switch)
        inverse, fraction = jnp.exp(-beyond), jnp.ones(())
        for n in range(_FRACTION_TERMS, 0, -1):
            fraction = 1.0 + inverse * (2 * n - 1 - a + n * (a - n) * inverse / fraction)
        plain = self._log_density_of_log_z(near) - log_gamma_tails(a, near)[1]
        return jnp.where(far, beyond + jnp.log(fraction), plain) + jnp.log(self._exponent) - t.log

    def _quantile(self, log_h: Array) -> Array:
        log_z = log_gamma_quantile(self._gamma_shape(), log1mexp_neg_exp(log_h), -jnp.exp(log_h))
        return jnp.exp(self._log_time_at(log_z))

    def _sample(self, key: Array, shape: Shape) -> Array:
        return jnp.exp(self._log_time_at(log_gamma_draws(key, self._gamma_shape(), shape)))

    def _log_moment(self, r: Array) -> Array:
        return r * self._log_time_at(0.0) + log_rising(self._gamma_shape(), r / self._exponent)

    def _start_tail(self) -> Tail:
        a = jnp.asarray(self._gamma_shape())
        z = PowerTail(self._exponent, self._log_z(Point(jnp.ones(()), jnp.zeros(()))))
        return z.raised_to(a).times(-log_gamma1p_and_peak(a)[0])

    def _moment_range(self) -> Range:
        return -self._gamma_shape() * self._exponent, math.inf

    def _cgf_range(self) -> Range:
        return stretched_tail(self._exponent, jnp.exp(-self._log_time_at(0.0)))

    def _mode(self) -> Array:
        z = self._gamma_shape() - 1.0 / self._exponent
        return jnp.where(z > 0, jnp.exp(self._log_time_at(jnp.log(jnp.where(z > 0, z, 1.0)))), 0.0)

    def _entropy(self) -> Array:
        a = self._gamma_shape()
        # The peak's slope is log a − ψ(a), by which the mean of log z falls short of log a.
        (_, peak), (_, slope) = jax.jvp(log_gamma1p_and_peak, (a,), (jnp.ones_like(a),))
        return a * slope - peak - jnp.log(self._exponent) + self._log_time_at(jnp.log(a) - slope)

    def _lorenz(self, p: Array) -> Array:
        a = self._gamma_shape()
        log_z = log_gamma_quantile(a, jnp.log(p), jnp.log1p(-p))
        return jnp.exp(log_gamma_tails(a + 1.0 / self._exponent, log_z)[0])


def shape_for_spread(spread: Array, summary: SampleSummary) -> Array:
    """The shape at which log z has about this spread among the failures."""
    weight = 1.0 / (1.0 + summary.log_units_per_failure)
    return (weight + jnp.sqrt(weight**2 + 4.0 * spread**2)) / (2.0 * spread**2)


def _spread_of_shape(a: Array, log_units_per_failure: Array) -> Array:
    """About the deviation of log z. Censoring narrows it, except in the exponential left tail."""
    return jnp.sqrt(1.0 + a / (1.0 + log_units_per_failure)) / a


def guess_shape_and_exponent(
    summary: SampleSummary, shape: Array | None, exponent: Array | None
) -> tuple[Array, Array]:
    """Starts for a family whose exponent is a parameter too. Each argument is given, or None.

    The likelihood may have several maxima. The three shapes are the Weibull's, one toward the
    lognormal limit, and one toward the limit that is a power law with an upper end.
    """
    spread = summary.log_standardisation.spread
    if shape is None and exponent is not None:
        return shape_for_spread(exponent * spread, summary), exponent
    shape = jnp.array([1.0, 8.0, 0.2]) if shape is None else shape
    return shape, _spread_of_shape(shape, summary.log_units_per_failure) / spread
