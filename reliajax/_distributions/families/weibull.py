"""S(x) = exp(−(x/scale)^shape)."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.standard import EULER
from reliajax._distributions.families.summaries import (
    log_factorial,
    root_of_positive,
    stretched_tail,
)
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, rate, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import LOG_2


class Weibull(Distribution):
    """The Weibull distribution, whose hazard is a power of the age.

    S(x) = exp(−(x/scale)^shape).

    The support is (0, ∞). In SciPy it is `weibull_min(shape, scale=scale)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: Positive. The hazard falls for a shape below 1, and rises for one above 1.
        scale: The time by which 63.2% have failed. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Weibull(shape=2.0, scale=1000.0).sf(500.0)), 4)
        0.7788
    """

    shape: Value = positive()
    scale: Value = scales_time("scale", rate(power=lambda dist: -dist.shape))

    def _log_cumhazard(self, t: Point) -> Array:
        return self.shape * (t.log - self._log_of("scale"))

    def _log_hazard(self, t: Point) -> Array:
        return jnp.log(self.shape) + self._log_cumhazard(t) - t.log

    def _quantile(self, log_h: Array) -> Array:
        return self.scale * jnp.exp(log_h / self.shape)

    def _log_moment(self, r: Array) -> Array:
        return r * jnp.log(self.scale) + log_factorial(r / self.shape)

    def _start_tail(self) -> Tail:
        return self.shape, -self.shape * jnp.log(self.scale)

    def _moment_range(self) -> Range:
        return -self.shape, math.inf

    def _cgf_range(self) -> Range:
        return stretched_tail(self.shape, 1.0 / self.scale)

    def _mode(self) -> Array:
        return self.scale * root_of_positive(1.0 - 1.0 / self.shape, self.shape)

    def _entropy(self) -> Array:
        return 1.0 + EULER * (1.0 - 1.0 / self.shape) + jnp.log(self.scale) - jnp.log(self.shape)

    def _gini(self) -> Array:
        return -jnp.expm1(-LOG_2 / self.shape)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        return {"shape": summary.weibull_shape}
