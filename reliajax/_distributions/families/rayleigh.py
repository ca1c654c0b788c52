"""S(x) = exp(−x²/(2 scale²))."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.standard import EULER
from reliajax._distributions.families.summaries import EVERYWHERE, log_factorial
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, rate, scales_time
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import LOG_2
from reliajax._numerics.special.normal import log_mills_ratio


class Rayleigh(Distribution):
    """The Rayleigh distribution, whose hazard is in proportion to the age.

    S(x) = exp(−x²/(2 scale²)).

    The support is (0, ∞). In SciPy it is `rayleigh(scale=scale)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        scale: The mode. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Rayleigh(scale=1000.0).sf(500.0)), 4)
        0.8825
    """

    scale: Value = scales_time("scale", rate(power=-2.0))

    def _log_cumhazard(self, t: Point) -> Array:
        return 2.0 * (t.log - self._log_of("scale")) - LOG_2

    def _log_hazard(self, t: Point) -> Array:
        return t.log - 2.0 * self._log_of("scale")

    def _quantile(self, log_h: Array) -> Array:
        return self.scale * jnp.exp(0.5 * (log_h + LOG_2))

    def _log_moment(self, r: Array) -> Array:
        return r * (jnp.log(self.scale) + 0.5 * LOG_2) + log_factorial(0.5 * r)

    def _start_tail(self) -> Tail:
        return 2.0, -2.0 * jnp.log(self.scale) - LOG_2

    def _moment_range(self) -> Range:
        return -2.0, math.inf

    def _cgf_range(self) -> Range:
        return EVERYWHERE

    def _variance(self) -> Array:
        return (2.0 - 0.5 * math.pi) * self.scale**2

    def _mode(self) -> Array:
        return self.scale

    def _mean_residual_life(self, t: Point) -> Array:
        return self.scale * jnp.exp(log_mills_ratio(t.x / self.scale))

    def _entropy(self) -> Array:
        return 1.0 + 0.5 * (EULER - LOG_2) + jnp.log(self.scale)
