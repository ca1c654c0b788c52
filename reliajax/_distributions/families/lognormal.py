"""S(x) = Φ(−(log x − mu)/sigma)."""

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.guesses import given_value, guess_location_and_scale
from reliajax._distributions.families.log_location_scale import LogLocationScale
from reliajax._distributions.families.standard import NORMAL
from reliajax._model.fields import Value, location, positive, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.normal import log_ndtr, ndtri_exp


class LogNormal(LogLocationScale):
    """The lognormal distribution: log X is normal.

    S(x) = Φ(−(log x − mu)/sigma), where Φ is the normal CDF.

    The support is (0, ∞). In SciPy it is `lognorm(sigma, scale=exp(mu))`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        mu: The mean of log X, which is the log of the median. Any real number.
        sigma: The standard deviation of log X. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.LogNormal(mu=7.0, sigma=0.5).sf(500.0)), 4)
        0.9419
    """

    mu: Value = scales_time("log scale", location())
    sigma: Value = positive()

    _standard = NORMAL

    def _standardised(self, t: Point) -> Array:
        return (t.log - self.mu) * (1.0 / self.sigma)

    def _log_slope(self, t: Point) -> Array:
        return -jnp.log(self.sigma) - t.log

    def _time_at(self, z: Array) -> Array:
        return jnp.exp(self.mu + self.sigma * z)

    def _mu_and_sigma(self) -> tuple[Array, Array]:
        return self.mu, self.sigma

    def _variance(self) -> Array:
        return jnp.exp(2.0 * self.mu + self.sigma**2) * jnp.expm1(self.sigma**2)

    def _skewness(self) -> Array:
        excess = jnp.expm1(self.sigma**2)
        return (excess + 3.0) * jnp.sqrt(excess)

    def _kurtosis(self) -> Array:
        square = self.sigma**2
        return jnp.expm1(4 * square) + 2.0 * jnp.expm1(3 * square) + 3.0 * jnp.expm1(2 * square)

    def _mode(self) -> Array:
        return self._time_at(-self.sigma)

    def _gini(self) -> Array:
        return jax.lax.erf(0.5 * self.sigma)

    def _lorenz(self, p: Array) -> Array:
        return jnp.exp(log_ndtr(ndtri_exp(jnp.log(p)) - self.sigma))

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        given = given_value(self, "mu"), given_value(self, "sigma")
        mu, sigma = guess_location_and_scale(self, NORMAL, summary, *given)
        return {"mu": mu, "sigma": sigma}
