"""S(x) = Φ(−2 sinh(nu·log(x/beta))/alpha), where the classical distribution has nu = ½."""

import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import VANISHING
from reliajax._distributions.families.guesses import given_value, guess_location_and_scale, known_or
from reliajax._distributions.families.standard import NORMAL
from reliajax._distributions.families.summaries import EVERYWHERE, stretched_tail
from reliajax._distributions.protocol import Range, Scalar, Tail
from reliajax._model.fields import Value, positive
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.hyperbolic import hyperbolic


class _SinhNormal(Distribution):
    """z = 2 sinh(nu·log(x/beta))/alpha is standard normal. A subclass gives nu as `_exponent`."""

    alpha: Value = positive()
    beta: Value = positive()

    @property
    def _exponent(self) -> Scalar:
        raise NotImplementedError

    def _angle(self, t: Point) -> Array:
        return self._exponent * (t.log - self._log_of("beta"))

    def _standardised(self, t: Point) -> Array:
        return hyperbolic(self._angle(t)).sinh * (2.0 / self.alpha)

    def _log_slope(self, t: Point) -> Array:
        """log dz/dx."""
        log_twice_cosh = hyperbolic(self._angle(t)).log_twice_cosh
        return log_twice_cosh + jnp.log(self._exponent / self.alpha) - t.log

    def _time_at(self, z: Array) -> Array:
        return self.beta * jnp.exp(jnp.arcsinh(0.5 * self.alpha * z) / self._exponent)

    def _logpdf(self, t: Point) -> Array:
        return NORMAL.logpdf(self._standardised(t)) + self._log_slope(t)

    def _logcdf(self, t: Point) -> Array:
        return NORMAL.logcdf(self._standardised(t))

    def _logsf(self, t: Point) -> Array:
        return NORMAL.logsf(self._standardised(t))

    def _log_hazard(self, t: Point) -> Array:
        return NORMAL.log_hazard(self._standardised(t)) + self._log_slope(t)

    def _log_cumhazard(self, t: Point) -> Array:
        return NORMAL.log_cumhazard(self._standardised(t))

    def _quantile(self, log_h: Array) -> Array:
        return self._time_at(NORMAL.quantile(log_h))

    def _sample(self, key: Array, shape: Shape) -> Array:
        return self._time_at(NORMAL.sample(key, shape))

    def _start_tail(self) -> Tail:
        return VANISHING

    def _moment_range(self) -> Range:
        return EVERYWHERE

    def _cgf_range(self) -> Range:
        return stretched_tail(2.0 * self._exponent, 0.5 / (self.alpha**2 * self.beta))

    def _matching_alpha(self, summary: SampleSummary, beta: Array, nu: Scalar) -> Array:
        """For each start, the alpha that gives the failures their expected mean square of z."""
        angles = nu * (summary.time.log[:, None] - jnp.log(jnp.atleast_1d(beta)))
        # A survivor counts only as far as it lies past the median.
        counted = (summary.failures[:, None] > 0) | (angles > 0)
        squares = jnp.where(counted, summary.count[:, None] * hyperbolic(angles).sinh ** 2, 0.0)
        mean, deviation = NORMAL.moments_of_failures(summary.log_units_per_failure)
        square = jnp.sum(squares, axis=0) / (summary.failure_count * (mean**2 + deviation**2))
        alpha = jnp.maximum(2.0 * jnp.sqrt(square), 0.5 * nu * summary.log_standardisation.spread)
        return alpha.reshape(jnp.broadcast_shapes(jnp.shape(beta), jnp.shape(nu)))

    def _middle_of_range(self, summary: SampleSummary) -> Array:
        """The log beta that suits a large alpha, for which the log times gather at two ends."""
        last = jnp.max(jnp.where(summary.count > 0, summary.time.log, -jnp.inf))
        return 0.5 * (summary.earliest(summary.time.log) + last)


class BirnbaumSaunders(_SinhNormal):
    """The Birnbaum-Saunders distribution of fatigue lives.

    S(x) = Φ(−(√(x/beta) − √(beta/x))/alpha), where Φ is the normal CDF.

    The support is (0, ∞). In SciPy it is `fatiguelife(alpha, scale=beta)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The shape, which grows with the spread. Positive.
        beta: The median. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.BirnbaumSaunders(alpha=0.5, beta=1000.0).sf(500.0)), 4)
        0.9214
    """

    _exponent = 0.5
    _multimodal = True

    def _mean(self) -> Array:
        return self.beta * (1.0 + 0.5 * self.alpha**2)

    def _variance(self) -> Array:
        return (self.alpha * self.beta) ** 2 * (1.0 + 1.25 * self.alpha**2)

    def _skewness(self) -> Array:
        square = self.alpha**2
        return 4.0 * self.alpha * (11.0 * square + 6.0) / (5.0 * square + 4.0) ** 1.5

    def _kurtosis(self) -> Array:
        square = self.alpha**2
        return 6.0 * square * (93.0 * square + 40.0) / (5.0 * square + 4.0) ** 2

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        mu, _ = guess_location_and_scale(self, NORMAL, summary)
        medians = jnp.stack([mu, self._middle_of_range(summary)])
        beta = known_or(self, "beta", jnp.exp(medians))
        return {"alpha": self._matching_alpha(summary, beta, 0.5), "beta": beta}


class NuBirnbaumSaunders(_SinhNormal):
    """The Birnbaum-Saunders distribution with any exponent in place of its square roots.

    S(x) = Φ(−2 sinh(nu·log(x/beta))/alpha), where Φ is the normal CDF.

    The support is (0, ∞). SciPy has no equivalent. It tends to a lognormal distribution as nu and
    alpha fall together, and log X has two modes for alpha > 2.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The shape, which grows with the spread. Positive.
        beta: The median. Positive, in the unit of time.
        nu: The exponent, which is ½ in `BirnbaumSaunders`. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.NuBirnbaumSaunders(alpha=0.5, beta=1000.0, nu=0.25).sf(500.0)), 4)
        0.757
    """

    nu: Value = positive()

    _multimodal = True

    @property
    def _exponent(self) -> Scalar:
        return self.nu

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        mu, sigma = guess_location_and_scale(self, NORMAL, summary)
        middle, spread = self._middle_of_range(summary), summary.log_standardisation.spread
        beta = known_or(self, "beta", jnp.exp(jnp.stack([mu, middle, mu])))
        # The first start is nearly lognormal, and the other two have log times with two modes.
        nu = jnp.stack([0.6 / sigma, 2.0 / spread, 2.0 / sigma])
        if (alpha := given_value(self, "alpha")) is not None:
            nu = jnp.arcsinh(0.5 * alpha) / jnp.stack([sigma, spread, 2.0 * sigma])
        nu = known_or(self, "nu", nu)
        return {"alpha": self._matching_alpha(summary, beta, nu), "beta": beta, "nu": nu}
