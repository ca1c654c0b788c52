"""The domains of a multivariate law's parameters. Their owner has a `dimension`."""

import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._model.domains import Domain, EqualEntries, Positive
from reliajax._model.sample_summary import Standardisation


class PositiveVector(Positive):
    ndim = 1

    def contains(self, value: Any) -> Any:
        return super().contains(value).all(axis=-1)

    def suffixes(self, owner: Any) -> tuple[str, ...]:
        return tuple(f".{index}" for index in range(owner.dimension))

    def tied(self, owner: Any) -> Domain:
        return EqualEntries(owner.dimension)


class Correlation(Domain):
    """The coordinates fill a unit lower triangle, whose rows, normalised, are a Cholesky factor."""

    requirement = "must be a symmetric, positive definite matrix with ones on its diagonal"
    link = "atanh"
    ndim = 2

    def contains(self, value: Any) -> Any:
        xp = namespace(value)
        if value.shape[-1] != value.shape[-2]:
            return np.False_
        unit = xp.eye(value.shape[-1])
        regular = (abs(value - value.mT) + unit * abs(value - 1.0) < 1e-5).all(axis=(-2, -1))
        return regular & (xp.linalg.eigvalsh(xp.nan_to_num(value))[..., 0] > 0)

    def suffixes(self, owner: Any) -> tuple[str, ...]:
        return tuple(f".{i}.{j}" for i, j in itertools.combinations(range(owner.dimension), 2))

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        size = (1 + math.isqrt(1 + 8 * len(coordinate))) // 2
        rows = jnp.eye(size).at[np.triu_indices(size, 1)].set(jnp.sinh(coordinate)).T
        rows /= jnp.linalg.norm(rows, axis=1, keepdims=True)
        return jnp.where(np.eye(size, dtype=bool), 1.0, jnp.sum(rows[:, None] * rows, axis=-1))

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        root = jnp.linalg.cholesky(value)
        return jnp.arcsinh(self.independent((root / jnp.diagonal(root)[:, None]).T))

    def independent(self, value: Array) -> Array:
        return value[np.triu_indices(len(value), 1)]

    def tied(self, owner: Any) -> Domain | None:
        return None if owner.dimension == 2 else _EqualCorrelations(owner.dimension)


class _EqualCorrelations(Correlation):
    """One correlation for every pair, which must exceed −1/(size − 1). 0 is at the origin."""

    def __init__(self, size: int) -> None:
        self.size = size

    def suffixes(self, owner: Any) -> tuple[str, ...]:
        return ("",)

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        # The coordinate is half the log of the ratio of the matrix's two eigenvalues.
        excess = jnp.expm1(2.0 * coordinate[0])
        return jnp.where(np.eye(self.size, dtype=bool), 1.0, excess / (excess + self.size))

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        mean = jnp.mean(super().independent(value), keepdims=True)
        return 0.5 * (jnp.log1p((self.size - 1) * mean) - jnp.log1p(-mean))

    def independent(self, value: Array) -> Array:
        return value[0, 1:2]
