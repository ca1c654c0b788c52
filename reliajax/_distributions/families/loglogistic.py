"""S(x) = 1/(1 + (x/scale)^shape)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.ends import PowerTail
from reliajax._distributions.families.standard_laws import LOGISTIC
from reliajax._distributions.families.summaries import root_of_positive
from reliajax._distributions.families.transformed import ShapeScale


class LogLogistic(ShapeScale):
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

    _standard = LOGISTIC

    def _start_tail(self) -> PowerTail:
        return PowerTail(self.shape, -self.shape * jnp.log(self.scale))

    def _mode(self) -> Array:
        return self.scale * root_of_positive((self.shape - 1.0) / (self.shape + 1.0), self.shape)

    def _gini(self) -> Array:
        return jnp.where(self.shape > 1, 1.0 / self.shape, jnp.nan)
