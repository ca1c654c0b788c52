"""Eigenvalues, products and inverses of tiny matrices, in code that vectorises over a batch."""

import itertools

import jax
import jax.numpy as jnp
from jax import Array

# Unrolled code grows with the cube of the size, so a larger matrix goes to the library routines.
_LARGEST_UNROLLED = 4
# For each size, this many sweeps of Jacobi's method reach the precision of float64.
_SWEEPS = {3: 4, 4: 5}

Matrix = list[list[Array]]


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, in no set order, and eigenvectors as columns.

    A LAPACK call for each member of a batch would cost more than the rest of a Newton step.
    """
    size = len(matrix)
    if size > _LARGEST_UNROLLED:
        eigenvalues, eigenvectors = jnp.linalg.eigh(matrix)
        return eigenvalues, eigenvectors
    identity = jnp.eye(size, dtype=matrix.dtype)
    state = tuple([[m[i, j] for j in range(size)] for i in range(size)] for m in (matrix, identity))
    if size <= 2:
        rotated, vectors = _sweep(*state)
    else:
        sweeps = _SWEEPS[size]
        rotated, vectors = jax.lax.fori_loop(0, sweeps, lambda _, pair: _sweep(*pair), state)
    return jnp.stack([rotated[i][i] for i in range(size)]), jnp.array(vectors)


def _sweep(matrix: Matrix, vectors: Matrix) -> tuple[Matrix, Matrix]:
    """Jacobi's method: one rotation clears each off-diagonal entry in turn."""
    a, v = [list(row) for row in matrix], [list(row) for row in vectors]
    for i, j in itertools.combinations(range(len(a)), 2):
        half_gap, off = 0.5 * (a[j][j] - a[i][i]), a[i][j]
        ratio = half_gap / jnp.where(off == 0, 1.0, off)
        sign = jnp.where(off == 0, 0.0, jnp.where(ratio < 0, -1.0, 1.0))
        tangent = sign / (jnp.abs(ratio) + jnp.sqrt(1.0 + ratio * ratio))
        cosine = jax.lax.rsqrt(1.0 + tangent * tangent)
        sine = tangent * cosine
        a[i][i], a[j][j] = a[i][i] - tangent * off, a[j][j] + tangent * off
        a[i][j] = a[j][i] = jnp.zeros_like(off)
        for k in range(len(a)):
            v[k][i], v[k][j] = cosine * v[k][i] - sine * v[k][j], sine * v[k][i] + cosine * v[k][j]
            if k not in (i, j):
                first, second = a[k][i], a[k][j]
                a[k][i] = a[i][k] = cosine * first - sine * second
                a[k][j] = a[j][k] = sine * first + cosine * second
    return a, v


def times_vector(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, as sums that fuse with their neighbours where the matrix is tiny."""
    if not 0 < len(vector) <= _LARGEST_UNROLLED:
        return jnp.matmul(matrix, vector, precision="highest")
    return sum((matrix[:, j] * vector[j] for j in range(1, len(vector))), matrix[:, 0] * vector[0])


def times_matrix(left: Array, right: Array) -> Array:
    """left @ right, as a sum that fuses with its neighbours and keeps its digits on any device."""
    return jnp.sum(left[:, :, None] * right, axis=1)


def length(vectors: Array) -> Array:
    """The norm along the last axis, with no overflow, and a derivative of 0 at 0."""
    unit = jax.lax.stop_gradient(jnp.max(jnp.abs(vectors), axis=-1, keepdims=True))
    scaled = jnp.where(unit == 0, 1.0, vectors / jnp.where(unit == 0, 1.0, unit))
    return unit[..., 0] * jnp.sqrt(jnp.sum(scaled**2, axis=-1))


def inverse_factor(matrix: Array) -> Array:
    """An upper triangular R with R Rᵀ = matrix⁻¹. NaN unless the matrix is positive definite."""
    size = len(matrix)
    if size > _LARGEST_UNROLLED:
        lower = jnp.linalg.cholesky(matrix)
        return jax.scipy.linalg.solve_triangular(lower, jnp.eye(size), lower=True).T
    # Gram-Schmidt in the inner product that the matrix defines.
    columns: list[Array] = []
    for column in jnp.eye(size, dtype=matrix.dtype):
        image = times_vector(matrix, column)
        for earlier in columns:
            column = column - jnp.sum(earlier * image) * earlier
        columns.append(column / jnp.sqrt(jnp.sum(column * image)))
    return jnp.stack(columns, axis=1)
