"""F(x) = exp(−(x/scale)^−shape)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.guesses import guess_shape_and_scale
from reliajax._distributions.families.log_location_scale import LogLocationScale
from reliajax._distributions.families.standard import LARGEST_EXTREME
from reliajax._model.fields import Value, positive, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import LOG_2


class InverseWeibull(LogLocationScale):
    """The inverse Weibull distribution, or Fréchet's: 1/X is Weibull.

    F(x) = exp(−(x/scale)^−shape).

    The support is (0, ∞). In SciPy it is `invweibull(shape, scale=scale)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: The tail index: only moments of a lower order exist. Positive.
        scale: The time by which 36.8% have failed. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.InverseWeibull(shape=2.0, scale=1000.0).sf(500.0)), 4)
        0.9817
    """

    shape: Value = positive()
    scale: Value = scales_time("scale", positive())

    _standard = LARGEST_EXTREME

    def _standardised(self, t: Point) -> Array:
        return self.shape * (t.log - self._log_of("scale"))

    def _log_slope(self, t: Point) -> Array:
        return jnp.log(self.shape) - t.log

    def _time_at(self, z: Array) -> Array:
        return self.scale * jnp.exp(z / self.shape)

    def _mu_and_sigma(self) -> tuple[Array, Array]:
        return jnp.log(self.scale), 1.0 / self.shape

    def _mode(self) -> Array:
        return self._time_at(-jnp.log1p(1.0 / self.shape))

    def _gini(self) -> Array:
        return jnp.where(self.shape > 1, jnp.expm1(LOG_2 / self.shape), jnp.nan)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        return guess_shape_and_scale(self, self._standard, summary)
