"""S(x) = (1 + x/scale)^−shape."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.summaries import HEAVY_TAIL, log_factorial, log_rising
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, rate, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import log_expm1_exp, log_softplus, softplus


class Lomax(Distribution):
    """The Lomax distribution, or Pareto's of the second kind, whose hazard falls.

    S(x) = (1 + x/scale)^−shape.

    The support is [0, ∞). In SciPy it is `lomax(shape, scale=scale)`. It tends to an exponential
    distribution as shape and scale grow together.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: The tail index: only moments of a lower order exist. Positive.
        scale: The age at which the hazard has halved. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Lomax(shape=2.0, scale=1000.0).sf(500.0)), 4)
        0.4444
    """

    shape: Value = rate()
    scale: Value = scales_time("scale", positive())

    includes_start = True
    _multimodal = True

    def _log_cumhazard(self, t: Point) -> Array:
        return jnp.log(self.shape) + log_softplus(t.log - self._log_of("scale"))

    def _logsf(self, t: Point) -> Array:
        return -self.shape * softplus(t.log - self._log_of("scale"))

    def _log_hazard(self, t: Point) -> Array:
        log_scale = self._log_of("scale")
        return jnp.log(self.shape) - log_scale - softplus(t.log - log_scale)

    def _quantile(self, log_h: Array) -> Array:
        return self.scale * jnp.exp(log_expm1_exp(log_h - jnp.log(self.shape)))

    def _log_moment(self, r: Array) -> Array:
        return r * jnp.log(self.scale) + log_factorial(r) + log_rising(self.shape, -r)

    def _start_tail(self) -> Tail:
        return 1.0, jnp.log(self.shape) - jnp.log(self.scale)

    def _moment_range(self) -> Range:
        return -1.0, self.shape

    def _cgf_range(self) -> Range:
        return HEAVY_TAIL

    def _variance(self) -> Array:
        shape = jnp.where(self.shape > 2, self.shape, 3.0)
        return (self.scale / (shape - 1.0)) ** 2 * shape / (shape - 2.0)

    def _mode(self) -> Array:
        return jnp.zeros(())

    def _mean_residual_life(self, t: Point) -> Array:
        finite = self.shape > 1
        life = (self.scale + t.x) / jnp.where(finite, self.shape - 1.0, 1.0)
        return jnp.where(finite, life, jnp.inf)

    def _entropy(self) -> Array:
        return 1.0 + 1.0 / self.shape + jnp.log(self.scale) - jnp.log(self.shape)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        # A very early failure can raise a second peak, at a scale near its own time.
        centre, first = summary.log_standardisation.centre, summary.earliest(summary.time.log)
        late = jnp.log(summary.standardisation.centre) + 1.5
        return {"scale": jnp.exp(jnp.stack([centre, first + 1.0, late]))}
