"""S(x) = 1/(1 + (x/scale)^shape)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.guesses import guess_shape_and_scale
from reliajax._distributions.families.log_location_scale import LogLocationScale
from reliajax._distributions.families.standard import LOGISTIC
from reliajax._distributions.families.summaries import root_of_positive
from reliajax._distributions.protocol import Tail
from reliajax._model.fields import Value, positive, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary


class LogLogistic(LogLocationScale):
    """The log-logistic distribution: log X is logistic.

    S(x) = 1/(1 + (x/scale)^shape).

    The support is (0, ∞). In SciPy it is `fisk(shape, scale=scale)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: Positive. Above 1 the hazard rises and then falls; otherwise it only falls.
        scale: The median. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.LogLogistic(shape=2.0, scale=1000.0).sf(500.0)), 4)
        0.8
    """

    shape: Value = positive()
    scale: Value = scales_time("scale", positive())

    _standard = LOGISTIC

    def _standardised(self, t: Point) -> Array:
        return self.shape * (t.log - self._log_of("scale"))

    def _log_slope(self, t: Point) -> Array:
        return jnp.log(self.shape) - t.log

    def _time_at(self, z: Array) -> Array:
        return self.scale * jnp.exp(z / self.shape)

    def _mu_and_sigma(self) -> tuple[Array, Array]:
        return jnp.log(self.scale), 1.0 / self.shape

    def _start_tail(self) -> Tail:
        return self.shape, -self.shape * jnp.log(self.scale)

    def _mode(self) -> Array:
        return self.scale * root_of_positive((self.shape - 1.0) / (self.shape + 1.0), self.shape)

    def _gini(self) -> Array:
        return jnp.where(self.shape > 1, 1.0 / self.shape, jnp.nan)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        return guess_shape_and_scale(self, self._standard, summary)
