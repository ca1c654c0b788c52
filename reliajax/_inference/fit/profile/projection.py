"""Staying on the surface where some quantities are held at given values."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._numerics.eigen import length, times_vector
from reliajax._numerics.optimize.step import MAX_RADIUS

# Newton's method needs only a few corrections, unless the surface is out of reach.
_MAX_CORRECTIONS = 20
# A Newton step leaves an error of about its square, so one of epsilon to this power is the last.
_LAST_STEP_POWER = 0.5


class _Projection(NamedTuple):
    point: Array
    low: Array  # The limits of the held values, which are equal after the first correction.
    high: Array
    step_norm: Array
    corrections: Array


def project(
    held_at: Callable[[Array], Array], point: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """A point near this one with the held values in their limits; those values; and success."""

    def correct(state: _Projection) -> _Projection:
        jacobian, held = jax.jacfwd(lambda point: (held_at(point),) * 2, has_aux=True)(state.point)
        target = jnp.clip(held, state.low, state.high)
        is_met = jnp.abs(target - held) <= epsilon() * jnp.abs(held)
        residual = jnp.where(is_met, 0.0, target - held)
        step = times_vector(split_directions(jacobian)[0], residual)
        step_norm = jnp.max(jnp.abs(step))
        corrected = state.point + step / jnp.maximum(step_norm / MAX_RADIUS, 1.0)
        return _Projection(corrected, target, target, step_norm, state.corrections + 1)

    def is_unfinished(state: _Projection) -> Array:
        return (state.step_norm > tolerance) & (state.corrections < _MAX_CORRECTIONS)

    tolerance = epsilon() ** _LAST_STEP_POWER
    first = _Projection(point, low, high, jnp.asarray(jnp.inf, point.dtype), jnp.int32(0))
    last = jax.lax.while_loop(is_unfinished, correct, first)
    return last.point, last.low, last.step_norm <= tolerance


def split_directions(jacobian: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of a few gradients, and an orthonormal basis of the other directions."""
    basis = jnp.eye(jacobian.shape[1], dtype=jacobian.dtype)
    columns: list[Array] = []
    for gradient in jacobian:
        within = times_vector(basis.T, gradient)
        norm = length(within)
        unit = within / norm
        column = times_vector(basis, unit) / norm
        columns = [*(other - column * jnp.sum(gradient * other) for other in columns), column]
        # Householder's reflection turns the first vector of the basis into this direction.
        normal = unit.at[0].add(jnp.copysign(1.0, unit[0]))
        reflected = basis - jnp.outer(times_vector(basis, normal), normal) / jnp.abs(normal[0])
        basis = reflected[:, 1:]
    return jnp.stack(columns, axis=1), basis
