"""The sets in which parameters lie, each with a map from unconstrained search coordinates."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._model.sample_summary import Standardisation


class Domain:
    """The real line, and the base of the other domains."""

    requirement = "must be finite"
    link = "identity"  # the scale of a Wald interval
    ndim = 0  # trailing axes that belong to one value, and so are not batch axes

    def contains(self, value: Any) -> Any:
        """Works on NumPy and JAX arrays alike, and drops the last `ndim` axes."""
        return abs(value) < np.inf

    def suffixes(self, owner: Any) -> tuple[str, ...]:
        """One for each coordinate, to follow the parameter's name in labels."""
        return ("",)

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        return coordinate

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        return value

    def common_frame(self, frames: Sequence[Standardisation]) -> Standardisation:
        """The frame of a shared parameter, given those of its sites."""
        return frames[0]

    def independent(self, value: Array) -> Array:
        """A vector of the entries that determine `value`, one for each coordinate. Linear."""
        return jnp.reshape(value, -1)

    def tied(self, owner: Any) -> "Domain | None":
        """The part of this domain in which an array is one number, if it can be one."""
        return None

    def prior_entries(self, value: Array) -> Array:
        """The entries that each take the prior."""
        return self.independent(value) if self.ndim > 1 else value


class Positive(Domain):
    requirement = "must be positive and finite"
    link = "log"

    def contains(self, value: Any) -> Any:
        return (value > 0) & (value < np.inf)

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        return jnp.exp(coordinate)

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        return jnp.log(value)


class EqualEntries(Positive):
    """A vector that repeats one positive number."""

    ndim = 1

    def __init__(self, size: int) -> None:
        self.size = size

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        return jnp.repeat(jnp.exp(coordinate), self.size)

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        return jnp.mean(jnp.log(value), keepdims=True)

    def independent(self, value: Array) -> Array:
        return value[:1]

    def prior_entries(self, value: Array) -> Array:
        return value[:1]


class Location(Domain):
    """A real number on the scale of the times, or of their logs for a family of positive times."""

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        return frame.centre + frame.spread * coordinate

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        return (value - frame.centre) / frame.spread


class Probability(Domain):
    requirement = "must lie strictly between 0 and 1"
    link = "logit"

    def contains(self, value: Any) -> Any:
        return (value > 0) & (value < 1)

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        return jax.nn.sigmoid(coordinate)

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        return jnp.log(value) - jnp.log1p(-value)


class FiniteVector(Domain):
    """For constants such as a list of times."""

    ndim = 1

    def contains(self, value: Any) -> Any:
        return (abs(value) < np.inf).all(axis=-1)


REAL, POSITIVE, LOCATION, PROBABILITY = Domain(), Positive(), Location(), Probability()
FINITE_VECTOR = FiniteVector()
