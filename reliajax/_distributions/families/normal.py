"""S(x) = Φ(−(x − mu)/sigma)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.standard_laws import NORMAL
from reliajax._distributions.families.transformed import LocationScale


class Normal(LocationScale):
    """The normal law with mean mu and deviation sigma. SciPy's `norm(mu, sigma)`."""

    _standard = NORMAL

    def _cf(self, t: Array) -> Array:
        return jnp.exp(1j * self.mu * t - 0.5 * (self.sigma * t) ** 2)
