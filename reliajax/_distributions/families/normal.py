"""S(x) = Φ(−(x − mu)/sigma)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.location_scale import LocationScale
from reliajax._distributions.families.standard import NORMAL


class Normal(LocationScale):
    """The normal distribution.

    S(x) = Φ(−(x − mu)/sigma), where Φ is the standard normal CDF.

    The support is the real line. In SciPy it is `norm(mu, sigma)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        mu: The mean. Any real number, in the unit of time.
        sigma: The standard deviation. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Normal(mu=1000.0, sigma=400.0).sf(500.0)), 4)
        0.8944
    """

    _standard = NORMAL

    def _cf(self, t: Array) -> Array:
        return jnp.exp(1j * self.mu * t - 0.5 * (self.sigma * t) ** 2)
