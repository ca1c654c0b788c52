"""S(x) = exp(−rate·x)."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.summaries import log_factorial
from reliajax._distributions.protocol import Range, Tail
from reliajax._model import fields as declare
from reliajax._model.fields import Value, scales_time
from reliajax._model.point import Point


class Exponential(Distribution):
    """The exponential distribution, whose hazard is constant.

    S(x) = exp(−rate·x).

    The support is [0, ∞). In SciPy it is `expon(scale=1/rate)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        rate: The hazard, which is 1 over the mean life. Positive, in failures per unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Exponential(rate=0.001).sf(500.0)), 4)
        0.6065
    """

    rate: Value = scales_time("rate", declare.rate())

    includes_start = True

    def _log_cumhazard(self, t: Point) -> Array:
        return self._log_of("rate") + t.log

    def _logsf(self, t: Point) -> Array:
        return -self.rate * t.x

    def _log_hazard(self, t: Point) -> Array:
        return self._log_of("rate") + jnp.zeros_like(t.x)

    def _quantile(self, log_h: Array) -> Array:
        return jnp.exp(log_h) / self.rate

    def _log_moment(self, r: Array) -> Array:
        return log_factorial(r) - r * jnp.log(self.rate)

    def _start_tail(self) -> Tail:
        return 1.0, jnp.log(self.rate)

    def _moment_range(self) -> Range:
        return -1.0, math.inf

    def _mean(self) -> Array:
        return 1.0 / self.rate

    def _variance(self) -> Array:
        return self._mean() ** 2

    def _skewness(self) -> Array:
        return jnp.asarray(2.0)

    def _kurtosis(self) -> Array:
        return jnp.asarray(6.0)

    def _mode(self) -> Array:
        return jnp.zeros(())

    def _mean_residual_life(self, t: Point) -> Array:
        return self._mean() + jnp.zeros_like(t.x)

    def _entropy(self) -> Array:
        return 1.0 - jnp.log(self.rate)

    def _gini(self) -> Array:
        return jnp.asarray(0.5)

    def _cgf(self, t: Array) -> Array:
        return -jnp.log1p(-t / self.rate)

    def _cgf_range(self) -> Range:
        return -math.inf, self.rate

    def _cf(self, t: Array) -> Array:
        return 1.0 / (1.0 - 1j * t / self.rate)
