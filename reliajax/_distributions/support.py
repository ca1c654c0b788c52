"""Intervals of the real line on which a distribution lives."""

import math
from collections.abc import Callable
from typing import TypeAlias, TypeGuard

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.protocol import DistributionLike, Range, Scalar
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import sigmoid, softplus

Support: TypeAlias = Range

# A stand-in point is 1 away from a finite end, plus the end's size over this, which keeps it
# distinct from an end so large that adding 1 does not change it.
_OFFSET_DIVISOR = 64


def is_fixed(end: Scalar) -> TypeGuard[float]:
    """Whether an end of a support is the same for all parameters."""
    return type(end) in (float, int)


def is_unbounded(end: Scalar) -> bool:
    return is_fixed(end) and math.isinf(end)


def magnitude(end: Scalar) -> Scalar:
    """`abs`, whose result for a float or an array the type checker cannot infer."""
    return end.__abs__()


def is_on_log_scale(dist: DistributionLike) -> bool:
    """Whether all times are positive, so that their logs are the natural scale."""
    start = dist.support[0]
    return is_fixed(start) and start >= 0


def evaluate_anywhere(
    dist: DistributionLike,
    formula: Callable[[Point], Array],
    t: Point,
    below: Scalar,
    above: Scalar,
) -> Array:
    """`formula` strictly inside the support, and the given values on either side of it.

    The formula never sees a time outside, so it cannot make a derivative NaN there.
    """
    start, end = dist.support
    before, after = t.x <= start, t.x >= end
    value = formula(t.where(~(before | after), inner_point(dist.support)))
    return jnp.where(before, below, jnp.where(after, above, value))


def point_from_line(y: Array, support: Support) -> Point:
    """An increasing map from the real line onto the support."""
    start, end = support
    from_zero = is_fixed(start) and start == 0
    if is_unbounded(start):
        return Point.at(jnp.sinh(y) if is_unbounded(end) else end - jnp.exp(-y))
    if is_unbounded(end):
        return Point.from_log(y) if from_zero else Point.at(start + jnp.exp(y))
    if from_zero:
        return Point(end * sigmoid(y), jnp.log(end) - softplus(-y))
    return Point.at(start + (end - start) * sigmoid(y))


def inner_point(support: Support) -> Point:
    """Some point inside the support, to stand in for times outside it."""
    start, end = support
    if is_unbounded(start):
        return Point.at(
            jnp.asarray(0.0 if is_unbounded(end) else end - 1.0 - magnitude(end) / _OFFSET_DIVISOR)
        )
    if is_unbounded(end):
        return Point.at(jnp.asarray(start + 1.0 + magnitude(start) / _OFFSET_DIVISOR))
    return Point.at(jnp.asarray(0.5 * (start + end)))


def line_from_time(x: Array, support: Support) -> Array:
    """The inverse of `point_from_line`."""
    start, end = support
    if is_unbounded(start):
        return jnp.arcsinh(x) if is_unbounded(end) else -jnp.log(end - x)
    return jnp.log(x - start) - (0.0 if is_unbounded(end) else jnp.log(end - x))
