"""S(x) = Φ(−a) − e^(2 lam/mu)·Φ(−b), where a, b = √(lam/x)·(x/mu ∓ 1).

With M the Mills ratio, that is Φ(−a)·(1 − M(b)/M(a)), in which nothing overflows.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import VANISHING
from reliajax._distributions.families.draws import differentiable_draws
from reliajax._distributions.families.guesses import known_or
from reliajax._distributions.families.standard import NORMAL
from reliajax._distributions.families.summaries import EVERYWHERE
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import LOG_2, log1mexp, softplus
from reliajax._numerics.special.normal import hazard_excess, log_mills_ratio, log_ndtr

# The outer node of the three-point Gauss-Legendre rule.
_GAUSS_NODE = math.sqrt(0.6)
# That rule replaces a difference of logs where (a, b) has a half-width below this share of
# 1 + its middle, as the difference would cancel there.
_CLOSE_SHARE = 0.02
# The guess of mu lies at most this far above the failures' mean, on the log scale, and that of
# mu/lam is at least this share of the variance of their logs. Both values are empirical.
_LARGEST_LOG_SHIFT, _LEAST_VARIANCE_SHARE = 2.0, 0.1


class InverseGaussian(Distribution):
    """The time at which a Brownian motion with drift first reaches a level.

    S(x) = Φ(−a) − e^(2 lam/mu)·Φ(−b), where a, b = √(lam/x)·(x/mu ∓ 1) and Φ is the normal CDF.

    The support is (0, ∞). In SciPy it is `invgauss(mu/lam, scale=lam)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        mu: The mean. Positive, in the unit of time.
        lam: The shape, which makes the variance mu³/lam. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.InverseGaussian(mu=1000.0, lam=2000.0).sf(500.0)), 4)
        0.7676
    """

    mu: Value = positive()
    lam: Value = positive()

    def _arguments(self, t: Point) -> tuple[Array, Array, Array]:
        """The argument a, and the middle and the half-width of (a, b)."""
        log_lam, log_mu = jnp.log(self.lam), jnp.log(self.mu)
        middle, half = jnp.exp(0.5 * (log_lam + t.log) - log_mu), jnp.exp(0.5 * (log_lam - t.log))
        a = 2.0 * jnp.exp(0.5 * (log_lam - log_mu)) * jnp.sinh(0.5 * (t.log - log_mu))
        middle, half = jnp.broadcast_arrays(middle, half)
        return a, middle, half

    def _log_mills_difference(self, t: Point) -> Array:
        """log M(a) − log M(b). Where they cancel, it is the integral of the hazard's excess."""
        a, middle, half = self._arguments(t)
        close = half < _CLOSE_SHARE * (1.0 + middle)
        nodes = np.array([-_GAUSS_NODE, 0.0, _GAUSS_NODE]).reshape(-1, *(1,) * half.ndim)
        left, centre, right = hazard_excess(middle + jnp.where(close, half, 0.0) * nodes)
        integral = half * (5.0 * (left + right) + 8.0 * centre) / 9.0
        b = middle + half
        return jnp.where(close, integral, log_mills_ratio(a) + jnp.log(b + hazard_excess(b)))

    def _log_prefactor(self, t: Point) -> Array:
        """log √(lam/x³), the factor of φ(a) in the density."""
        return 0.5 * jnp.log(self.lam) - 1.5 * t.log

    def _logpdf(self, t: Point) -> Array:
        return self._log_prefactor(t) + NORMAL.logpdf(self._arguments(t)[0])

    def _logsf(self, t: Point) -> Array:
        return log_ndtr(-self._arguments(t)[0]) + log1mexp(-self._log_mills_difference(t))

    def _logcdf(self, t: Point) -> Array:
        a, middle, half = self._arguments(t)
        logsf = self._logsf(t)
        early = logsf > -LOG_2
        ratio = log_mills_ratio(middle + half) - log_mills_ratio(-a)
        return jnp.where(
            early, log_ndtr(a) + softplus(ratio), log1mexp(jnp.where(early, -1.0, logsf))
        )

    def _log_hazard(self, t: Point) -> Array:
        log_mills = log_mills_ratio(self._arguments(t)[0])
        return self._log_prefactor(t) - log_mills - log1mexp(-self._log_mills_difference(t))

    def _sample(self, key: Array, shape: Shape) -> Array:
        # Michael, Schucany and Haas: a² is chi-squared, and a uniform draw picks one of two roots.
        for_size, for_side = jax.random.split(key)
        w = 0.5 * jnp.abs(jax.random.normal(for_size, shape)) * jnp.sqrt(self.mu / self.lam)
        ratio = (w + jnp.sqrt(1.0 + w * w)) ** 2
        late = jax.random.uniform(for_side, shape) * (1.0 + ratio) < 1.0
        return differentiable_draws(self, self.mu * jnp.where(late, ratio, 1.0 / ratio))

    def _start_tail(self) -> Tail:
        return VANISHING

    def _moment_range(self) -> Range:
        return EVERYWHERE

    def _mean(self) -> Array:
        return self.mu

    def _variance(self) -> Array:
        return self.mu**2 * (self.mu / self.lam)

    def _skewness(self) -> Array:
        return 3.0 * jnp.sqrt(self.mu / self.lam)

    def _kurtosis(self) -> Array:
        return 15.0 * self.mu / self.lam

    def _mode(self) -> Array:
        skew = 1.5 * self.mu / self.lam
        return self.mu / (skew + jnp.hypot(1.0, skew))

    def _cgf(self, t: Array) -> Array:
        return 2.0 * self.mu * t / (1.0 + jnp.sqrt(1.0 - 2.0 * self.mu * t * (self.mu / self.lam)))

    def _cgf_range(self) -> Range:
        return -math.inf, 0.5 * self.lam / self.mu / self.mu

    def _cf(self, t: Array) -> Array:
        return jnp.exp(self._cgf(1j * t))

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        # The estimates from a complete sample, moved up and widened for the survivors.
        mean, deviation = NORMAL.moments_of_failures(summary.log_units_per_failure)
        shift = jnp.minimum(
            -mean / deviation * summary.log_standardisation.spread, _LARGEST_LOG_SHIFT
        )
        mu = known_or(self, "mu", summary.standardisation.centre * jnp.exp(shift))
        ratio = summary.time.x / mu
        weight = jnp.where(ratio > 1.0, summary.count, summary.failures)
        square = jnp.sum(weight * (ratio - 1.0) * (1.0 - 1.0 / ratio)) / summary.failure_count
        square = square / (mean**2 + deviation**2)
        square = jnp.maximum(square, _LEAST_VARIANCE_SHARE * summary.log_standardisation.spread**2)
        return {"mu": mu, "lam": mu / square}
