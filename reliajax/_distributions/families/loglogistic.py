"""S(x) = 1/(1 + (x/scale)^shape)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.ends import PowerTail
from reliajax._distributions.families.standard_laws import LOGISTIC
from reliajax._distributions.families.summaries import root_of_positive
from reliajax._distributions.families.transformed import ShapeScale


class LogLogistic(ShapeScale):
    """S(x) = 1/(1 + (x/scale)^shape). SciPy's `fisk(shape, scale=scale)`."""

    _standard = LOGISTIC

    def _start_tail(self) -> PowerTail:
        return PowerTail(self.shape, -self.shape * jnp.log(self.scale))

    def _mode(self) -> Array:
        return self.scale * root_of_positive((self.shape - 1.0) / (self.shape + 1.0), self.shape)

    def _gini(self) -> Array:
        return jnp.where(self.shape > 1, 1.0 / self.shape, jnp.nan)
