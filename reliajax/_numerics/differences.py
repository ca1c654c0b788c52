"""Differences between large sums, taken term by term so that the totals do not cancel."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import PyTree
from reliajax._numerics.derivatives import Terms, total

# Where the trapezoid rule is this close to Simpson's, the latter is right to float32's last digit.
_SMOOTHNESS_TOLERANCE = 1e-3
# No subtraction is off by this share of its terms, so a slope that says so has missed a jump.
_JUMP_TOLERANCE = 1e-4


class Difference(NamedTuple):
    """A difference, and a bound on its rounding error."""

    value: Array
    error: Array  # It is reached if every term is rounded in the same direction.


def difference(before: PyTree, after: PyTree) -> Difference:
    """The sum of `after` less the sum of `before`, two pytrees of terms with the same shapes."""
    return _summed(jax.tree.map(_by_subtraction, before, after))


def change(terms: Terms, start: Array, end: Array) -> Difference:
    """How much the sum of all entries of `terms(list of scalars)` rises from `start` to `end`.

    In float32, even one row that stands for a million units is rounded by more than the change
    that matters. The points are then close, and the integral of the row's slope keeps its digits.
    """
    if float_dtype() == np.float64:
        return difference(terms(list(start)), terms(list(end)))
    step = end - start

    def with_slope(point: Array) -> tuple[PyTree, PyTree]:
        return jax.jvp(lambda point: terms(list(point)), (point,), (step,))

    values, slopes = jax.vmap(with_slope)(jnp.stack([start, start + 0.5 * step, end]))
    length = jnp.maximum(jnp.max(jnp.abs(step)), epsilon())

    def by_best_rule(value: Array, slope: Array) -> Difference:
        subtracted = _by_subtraction(value[0], value[2])
        trapezoid = 0.5 * (slope[0] + slope[2])
        simpson = (trapezoid + 2.0 * slope[1]) / 3.0
        # A term near 0 is itself a difference, of parts about as large as its gradient.
        size = jnp.abs(value[0]) + jnp.abs(value[2]) + jnp.abs(slope[1]) / length
        smooth = (
            jnp.abs(simpson - trapezoid)
            <= _SMOOTHNESS_TOLERANCE * jnp.abs(simpson) + epsilon() * size
        )
        has_no_jump = jnp.abs(simpson - subtracted.value) <= _JUMP_TOLERANCE * size
        usable = smooth & jnp.isfinite(size) & has_no_jump
        return Difference(
            jnp.where(usable, simpson, subtracted.value),
            jnp.where(usable, epsilon() * size * jnp.minimum(length, 1.0), subtracted.error),
        )

    return _summed(jax.tree.map(by_best_rule, values, slopes))


def _by_subtraction(before: Array, after: Array) -> Difference:
    return Difference(after - before, 0.5 * epsilon() * (jnp.abs(before) + jnp.abs(after)))


def _summed(tree: PyTree) -> Difference:
    parts = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Difference))
    error = jax.lax.stop_gradient(total([part.error for part in parts]))
    return Difference(total([part.value for part in parts]), error)
