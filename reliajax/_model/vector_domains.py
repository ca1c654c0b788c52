"""The domains of parameters that are vectors or matrices."""

import itertools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._core.types import AnyArray, LinkName
from reliajax._model.domains import Domain, Positive

# Reads the length of a vector, or the order of a matrix, from the record that holds it.
SizeOf: TypeAlias = Callable[[Any], int]

# Weights and correlations may be typed to a few decimals, or rounded to float32.
_SUM_TOLERANCE = 1e-4
_SYMMETRY_TOLERANCE = 1e-5


class Vector(Domain):
    """A fixed number of entries, each of which lies in a domain of numbers."""

    ndim = 1

    def __init__(self, entry: Domain, size: int) -> None:
        self.entry, self.size = entry, size
        self.requirement, self.link = entry.requirement, entry.link

    def contains(self, value: AnyArray) -> AnyArray:
        return namespace(value).all(self.entry.contains(value), axis=-1)

    def require_size(self, label: str, value: AnyArray, owner: object) -> None:
        if value.shape[-1] != self.size:
            raise ValueError(f"{label} must have {self.size} entries, got {value.shape[-1]}")

    def apply_link(self, value: Array) -> Array:
        return self.entry.apply_link(value)

    def invert_link(self, linked: Array) -> Array:
        return self.entry.invert_link(linked)

    def suffixes(self, owner: object) -> tuple[str, ...]:
        return tuple(f".{index}" for index in range(self.size))


class PositiveVector(Positive):
    ndim = 1

    def __init__(self, size_of: SizeOf) -> None:
        self.size_of = size_of

    def contains(self, value: AnyArray) -> AnyArray:
        return namespace(value).all(super().contains(value), axis=-1)

    def suffixes(self, owner: object) -> tuple[str, ...]:
        return tuple(f".{index}" for index in range(self.size_of(owner)))

    def tied(self, owner: object) -> Domain | None:
        return None if (size := self.size_of(owner)) == 1 else EqualEntries(size)


class EqualEntries(Positive):
    """A vector that repeats one positive number."""

    ndim = 1

    def __init__(self, size: int) -> None:
        self.size = size

    def independent(self, value: Array) -> Array:
        return value[:1]

    def prior_entries(self, value: Array) -> Array:
        return value[:1]


class Simplex(Domain):
    """The weights of components."""

    requirement = "must be positive and sum to 1"
    link: LinkName = "logit"
    ndim = 1

    def __init__(self, size_of: SizeOf) -> None:
        self.size_of = size_of

    def contains(self, value: AnyArray) -> AnyArray:
        return (value > 0).all(axis=-1) & (abs(value.sum(axis=-1) - 1.0) < _SUM_TOLERANCE)

    def require_size(self, label: str, value: AnyArray, owner: object) -> None:
        if value.shape[-1] != (size := self.size_of(owner)):
            raise ValueError(
                f"{label} must have one entry for each of the {size} components, "
                f"got {value.shape[-1]}"
            )

    def suffixes(self, owner: object) -> tuple[str, ...]:
        return tuple(f".{index}" for index in range(self.size_of(owner) - 1))

    def independent(self, value: Array) -> Array:
        return value[:-1]


class Correlation(Domain):
    requirement = "must be a symmetric, positive definite matrix with ones on its diagonal"
    link: LinkName = "atanh"
    ndim = 2

    def __init__(self, size_of: SizeOf) -> None:
        self.size_of = size_of

    def contains(self, value: AnyArray) -> AnyArray:
        xp = namespace(value)
        if value.shape[-1] != value.shape[-2]:
            return np.asarray(False)
        identity = xp.eye(value.shape[-1])
        departure = abs(value - value.mT) + identity * abs(value - 1.0)
        regular = (departure < _SYMMETRY_TOLERANCE).all(axis=(-2, -1))
        return regular & (xp.linalg.eigvalsh(xp.nan_to_num(value))[..., 0] > 0)

    def suffixes(self, owner: object) -> tuple[str, ...]:
        pairs = itertools.combinations(range(self.size_of(owner)), 2)
        return tuple(f".{i}.{j}" for i, j in pairs)

    def independent(self, value: Array) -> Array:
        return value[np.triu_indices(len(value), 1)]

    def tied(self, owner: object) -> Domain | None:
        return None if (size := self.size_of(owner)) == 2 else EqualCorrelations(size)


class EqualCorrelations(Correlation):
    """One correlation for every pair, which must exceed −1/(size − 1)."""

    def __init__(self, size: int) -> None:
        super().__init__(lambda owner: size)
        self.size = size

    def suffixes(self, owner: object) -> tuple[str, ...]:
        return ("",)

    def independent(self, value: Array) -> Array:
        return value[0, 1:2]
