"""The value, gradient and Hessian of a sum of many terms in a few variables."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import PyTree

# Unrolled code grows with the square of the number of variables, and soon compiles too slowly.
_MOST_VARIABLES_UNROLLED = 3
# A float32 sum longer than this is taken in blocks, so that no run of additions is long.
_LONGEST_PLAIN_SUM, _BLOCK = 256, 64

Terms = Callable[[list[Array]], PyTree]


class Quadratic(NamedTuple):
    """The expansion of a function to second order about a point."""

    value: Array
    gradient: Array
    neg_hessian: Array


def total(terms: PyTree) -> Array:
    """The sum of every entry of a pytree."""
    return functools.reduce(jnp.add, map(_sum, jax.tree.leaves(terms)))


def _sum(array: Array) -> Array:
    if _loses_digits(array, jnp.size(array)):
        return row_sum(jnp.ravel(array))
    # As a product it is a library call on a CPU: quicker than a reduction to run and to compile.
    if jnp.ndim(array) == 1 and jax.default_backend() == "cpu":
        return array @ jnp.ones_like(array)
    return jnp.sum(array)


def row_sum(array: Array) -> Array:
    """The sum along the last axis, with a rounding error that does not grow with its length."""
    while _loses_digits(array, length := array.shape[-1]):
        padded = jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -length % _BLOCK)])
        blocks = padded.reshape(*array.shape[:-1], -1, _BLOCK)
        # A product, as XLA would merge two reductions into one.
        array = jnp.matmul(blocks, jnp.ones(_BLOCK, array.dtype), precision="highest")
    return jnp.sum(array, axis=-1)


def _loses_digits(array: Array, length: int) -> bool:
    """A CPU adds in sequence, which leaves a million float32 terms with only four digits."""
    return length > _LONGEST_PLAIN_SUM and array.dtype == jnp.float32


def quadratic_model(terms: Terms, point: Array) -> Quadratic:
    """Expand the sum of all entries of `terms(list of scalars)`, a pytree, about `point`.

    Each term is differentiated in forward mode and summed afterwards, which needs no tape and
    fuses into few passes over the rows.
    """
    size = len(point)
    if size > _MOST_VARIABLES_UNROLLED:
        return _by_directions(terms, point)
    variables = list(point)

    def with_slopes(*variables: Array) -> list[PyTree]:
        value, linear = jax.linearize(lambda *v: terms(list(v)), *variables)
        return [value, *_columns(linear, variables)]

    first, linear = jax.linearize(with_slopes, *variables)
    second = [column[1 : i + 2] for i, column in enumerate(_columns(linear, variables))]
    value, *gradient = map(total, first)
    lower = [[-total(entry) for entry in row] for row in second]
    neg_hessian = [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
    return Quadratic(value, jnp.stack(gradient), jnp.array(neg_hessian))


def _columns(linear: Callable[..., PyTree], variables: Sequence[Array]) -> list[PyTree]:
    """A linear map at each unit vector.

    Each is taken as a derivative, so that JAX drops the terms that are 0. XLA could not, as a
    product with 0 may be NaN.
    """
    zeros = [jnp.zeros_like(variable) for variable in variables]

    def column(index: int) -> PyTree:
        def along(step: Array) -> PyTree:
            return linear(*zeros[:index], step, *zeros[index + 1 :])

        return jax.jvp(along, (zeros[index],), (zeros[index] + 1.0,))[1]

    return [column(index) for index in range(len(variables))]


def _by_directions(terms: Terms, point: Array) -> Quadratic:
    """The expansion with directions vectorised, which compiles as fast for many as for few."""

    def value_twice(point: Array) -> tuple[Array, Array]:
        value = total(terms(list(point)))
        return value, value

    def gradient_twice(point: Array) -> tuple[Array, tuple[Array, Array]]:
        gradient, value = jax.jacfwd(value_twice, has_aux=True)(point)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(gradient_twice, has_aux=True)(point)
    return Quadratic(value, gradient, -0.5 * (hessian + hessian.T))
