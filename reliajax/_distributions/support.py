"""Intervals of the real line on which a distribution lives."""

import math
from typing import TypeAlias, TypeGuard

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.protocol import Range, Scalar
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
            jnp.asarray(0.0 if is_unbounded(end) else end - 1.0 - abs(end) / _OFFSET_DIVISOR)
        )
    if is_unbounded(end):
        return Point.at(jnp.asarray(start + 1.0 + abs(start) / _OFFSET_DIVISOR))
    return Point.at(jnp.asarray(0.5 * (start + end)))


def line_from_time(x: Array, support: Support) -> Array:
    """The inverse of `point_from_line`."""
    start, end = support
    if is_unbounded(start):
        return jnp.arcsinh(x) if is_unbounded(end) else -jnp.log(end - x)
    return jnp.log(x - start) - (0.0 if is_unbounded(end) else jnp.log(end - x))
