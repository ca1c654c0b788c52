"""F(x) = exp(−theta·x^−beta)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.guesses import given_value, guess_location_and_scale
from reliajax._distributions.families.log_location_scale import LogLocationScale
from reliajax._distributions.families.standard import LARGEST_EXTREME
from reliajax._model.fields import Value, positive
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.wide_log import wide_log


class GumbelII(LogLocationScale):
    """Gumbel's distribution of type II, which is `InverseWeibull` in other parameters.

    F(x) = exp(−theta·x^−beta).

    The support is (0, ∞). In SciPy it is `invweibull(beta, scale=theta**(1/beta))`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        beta: The inverse Weibull's shape. Positive.
        theta: The inverse Weibull's scale to the power beta. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.GumbelII(beta=2.0, theta=4.0).sf(3.0)), 4)
        0.3588
    """

    beta: Value = positive()
    theta: Value = positive()

    _standard = LARGEST_EXTREME

    def _standardised(self, t: Point) -> Array:
        return self.beta * t.log - wide_log(self.theta)

    def _log_slope(self, t: Point) -> Array:
        return jnp.log(self.beta) - t.log

    def _time_at(self, z: Array) -> Array:
        return jnp.exp((z + wide_log(self.theta)) / self.beta)

    def _mu_and_sigma(self) -> tuple[Array, Array]:
        return wide_log(self.theta) / self.beta, 1.0 / self.beta

    def _mode(self) -> Array:
        return self._time_at(-jnp.log1p(1.0 / self.beta))

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        given = given_value(self, "beta", jnp.reciprocal)
        mu, sigma = guess_location_and_scale(self, self._standard, summary, sigma=given)
        if (log_theta := given_value(self, "theta", jnp.log)) is not None:
            # A larger beta would put z far from 0 at the centre of the data.
            sigma = jnp.maximum(sigma, jnp.abs(mu) / (1.0 + jnp.abs(log_theta)))
        return {"beta": 1.0 / sigma, "theta": jnp.exp(mu / sigma)}
