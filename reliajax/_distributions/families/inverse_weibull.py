"""F(x) = exp(−(x/scale)^−shape)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.standard_laws import LARGEST_EXTREME
from reliajax._distributions.families.transformed import ShapeScale
from reliajax._numerics.special.logspace import LOG_2


class InverseWeibull(ShapeScale):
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

    _standard = LARGEST_EXTREME

    def _mode(self) -> Array:
        return self._time_at(-jnp.log1p(1.0 / self.shape))

    def _gini(self) -> Array:
        return jnp.where(self.shape > 1, jnp.expm1(LOG_2 / self.shape), jnp.nan)
