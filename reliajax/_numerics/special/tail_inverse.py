"""Inverting the log of a tail probability, for distributions whose density is log-concave."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

# Newton's method needs only a few steps here, so this many mean that it has failed.
_MAX_STEPS = 100
# The last step squares the error, so the relative residual need only reach epsilon to this power.
_RESIDUAL_POWER = 0.6
# A move within this many epsilons of the point is rounding.
_MOVE_EPSILONS = 4.0
# A step longer than epsilon to this power is no rounding, so a bound that stops it hides the root.
_LONG_STEP_POWER = 0.4


def solve_concave(
    log_tail: Callable[[Array], Array], target: Array, start: Array, lower: Array, upper: Array
) -> Array:
    """The root of log_tail(y) = target, elementwise, or NaN where none is found.

    On a monotone concave function Newton's method overshoots at most once, and the bounds
    limit by how much. Not differentiable: use `root_tangent`.
    """
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, y, active = state
        value, slope = jax.jvp(log_tail, (y,), (jnp.ones_like(y),))
        step = (target - value) / slope
        moved = jnp.clip(y + step, lower, upper)
        far = jnp.abs(target - value) > eps**_RESIDUAL_POWER * jnp.abs(target)
        size = jnp.maximum(jnp.abs(y), 1.0)
        moving = jnp.abs(moved - y) > _MOVE_EPSILONS * eps * size
        # A bound that holds back a long step, or an infinite slope, is no root.
        stuck = far & ~moving & ((jnp.abs(step) > eps**_LONG_STEP_POWER * size) | jnp.isinf(slope))
        moved = jnp.where(stuck, jnp.nan, moved)
        return count + 1, jnp.where(active, moved, y), active & far & moving

    _, root, active = jax.lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & jnp.any(state[2]),
        advance,
        (jnp.int32(0), start, jnp.isfinite(start)),
    )
    return jnp.where(active, jnp.nan, root)


def root_tangent(
    log_tail: Callable[..., Array],
    root: Array,
    shapes: tuple[Array, ...],
    dshapes: tuple[Array, ...],
    dtarget: Array,
) -> Array:
    """The change in the root of log_tail(y, *shapes) = target. An infinite root stays put."""
    end = jnp.isinf(root)
    y = jnp.where(end, 0.0, root)
    _, linear = jax.linearize(log_tail, y, *shapes)
    slope = linear(jnp.ones_like(y), *map(jnp.zeros_like, shapes))
    drift = linear(jnp.zeros_like(y), *dshapes)
    return jnp.where(end, 0.0, (dtarget - drift) / jnp.where(end, 1.0, slope))
