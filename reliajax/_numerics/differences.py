"""Differences between large sums, taken term by term so that the totals do not cancel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._numerics.derivatives import total

# Where the trapezoid rule is this close to Simpson's, the latter is right to float32's last digit.
_SMOOTH = 1e-3
# No subtraction is off by this share of its terms, so a slope that says so has missed a jump.
_JUMP = 1e-4


class Difference(NamedTuple):
    value: Array
    error: Array  # the size of the rounding error, if that of every term has the same sign


def difference(before: Any, after: Any) -> Difference:
    """The sum of `after` less the sum of `before`, two pytrees of terms with the same shapes."""
    return _summed(jax.tree.map(_by_subtraction, before, after))


def change(terms: Callable[[list[Array]], Any], start: Array, end: Array) -> Difference:
    """How much the sum of all entries of `terms(list of scalars)` rises from `start` to `end`.

    In float32, even one row that stands for a million units is rounded by more than the change
    that matters. The points are then close, and the integral of the row's slope keeps its digits.
    """
    if float_dtype() == np.float64:
        return difference(terms(list(start)), terms(list(end)))
    step = end - start

    def with_slope(point: Array) -> tuple[Any, Any]:
        return jax.jvp(lambda point: terms(list(point)), (point,), (step,))

    values, slopes = jax.vmap(with_slope)(jnp.stack([start, start + 0.5 * step, end]))
    length = jnp.maximum(jnp.max(jnp.abs(step)), epsilon())

    def by_best_rule(value: Array, slope: Array) -> Difference:
        subtracted = _by_subtraction(value[0], value[2])
        trapezoid = 0.5 * (slope[0] + slope[2])
        simpson = (trapezoid + 2.0 * slope[1]) / 3.0
        # A term near 0 is itself a difference, of parts about as large as its gradient.
        size = jnp.abs(value[0]) + jnp.abs(value[2]) + jnp.abs(slope[1]) / length
        smooth = jnp.abs(simpson - trapezoid) <= _SMOOTH * jnp.abs(simpson) + epsilon() * size
        usable = smooth & jnp.isfinite(size) & (jnp.abs(simpson - subtracted.value) <= _JUMP * size)
        return Difference(
            jnp.where(usable, simpson, subtracted.value),
            jnp.where(usable, epsilon() * size * jnp.minimum(length, 1.0), subtracted.error),
        )

    return _summed(jax.tree.map(by_best_rule, values, slopes))


def _by_subtraction(before: Array, after: Array) -> Difference:
    return Difference(after - before, 0.5 * epsilon() * (jnp.abs(before) + jnp.abs(after)))


def _summed(tree: Any) -> Difference:
    parts = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Difference))
    error = jax.lax.stop_gradient(total([part.error for part in parts]))
    return Difference(total([part.value for part in parts]), error)
