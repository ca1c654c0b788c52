"""F(x) = exp(−(x/scale)^−shape)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.standard_laws import LARGEST_EXTREME
from reliajax._distributions.families.transformed import ShapeScale
from reliajax._numerics.special.logspace import LOG_2


class InverseWeibull(ShapeScale):
    """F(x) = exp(−(x/scale)^−shape): Fréchet's law. SciPy's `invweibull(shape, scale=scale)`."""

    _standard = LARGEST_EXTREME

    def _mode(self) -> Array:
        return self._time_at(-jnp.log1p(1.0 / self.shape))

    def _gini(self) -> Array:
        return jnp.where(self.shape > 1, jnp.expm1(LOG_2 / self.shape), jnp.nan)
