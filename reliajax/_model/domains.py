"""The sets in which parameters lie. Each has a test of membership and a link."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._core.types import AnyArray, LinkName


class Domain:
    """The real line, and the base of the other domains.

    An `owner` is the record that holds the parameter. It tells the size of a vector or a matrix.
    """

    requirement = "must be finite"
    link: LinkName = "identity"  # the scale of a Wald interval, and of a linear predictor
    ndim = 0  # trailing axes that belong to one value, and so are not batch axes

    def contains(self, value: AnyArray) -> AnyArray:
        """Works on NumPy and JAX arrays alike, and drops the last `ndim` axes."""
        return namespace(value).abs(value) < np.inf

    def require_size(self, label: str, value: AnyArray, owner: object) -> None:
        """Raise a ValueError if an array's size does not suit its owner."""

    def apply_link(self, value: Array) -> Array:
        """For a domain of numbers, or of vectors whose entries vary freely."""
        return value

    def invert_link(self, linked: Array) -> Array:
        return linked

    def suffixes(self, owner: object) -> tuple[str, ...]:
        """One for each independent entry, to follow the parameter's name in labels."""
        return ("",)

    def independent(self, value: Array) -> Array:
        """A vector of the entries that determine `value`. It is linear in `value`."""
        return jnp.reshape(value, -1)

    def tied(self, owner: object) -> "Domain | None":
        """The part of this domain in which an array is one number, if it can be one."""
        return None

    def prior_entries(self, value: Array) -> Array:
        """The entries that each take the prior."""
        return self.independent(value) if self.ndim > 1 else value


class Positive(Domain):
    requirement = "must be positive and finite"
    link: LinkName = "log"

    def contains(self, value: AnyArray) -> AnyArray:
        return (value > 0) & (value < np.inf)

    def apply_link(self, value: Array) -> Array:
        return jnp.log(value)

    def invert_link(self, linked: Array) -> Array:
        return jnp.exp(linked)


class Probability(Domain):
    requirement = "must lie strictly between 0 and 1"
    link: LinkName = "logit"

    def contains(self, value: AnyArray) -> AnyArray:
        return (value > 0) & (value < 1)

    def apply_link(self, value: Array) -> Array:
        return jnp.log(value) - jnp.log1p(-value)

    def invert_link(self, linked: Array) -> Array:
        return jax.nn.sigmoid(linked)


class Location(Domain):
    """A real number on the scale of the times, or of their logs for a family of positive times."""


class Threshold(Location):
    """A shift of the times, which the first failure may bound from above."""


class FiniteVector(Domain):
    """For constants such as a list of times."""

    ndim = 1

    def contains(self, value: AnyArray) -> AnyArray:
        return (namespace(value).abs(value) < np.inf).all(axis=-1)


REAL, POSITIVE, PROBABILITY = Domain(), Positive(), Probability()
LOCATION, THRESHOLD = Location(), Threshold()
FINITE_VECTOR = FiniteVector()
