"""Climbing an objective with an optax optimizer."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._numerics.derivatives import total
from reliajax._numerics.optimize.newton import TermsFunction
from reliajax._runtime.batching import select

_MAX_STEPS = 2000
_SMALL_GRADIENT = 1e-4


class _Climb(NamedTuple):
    point: Array
    state: Any
    best: Array
    lowest_loss: Array
    steps: Array
    done: Array


def ascend(
    optimizer: Any, objective: TermsFunction, start: Array, arguments: Any, size: Array
) -> Array:
    """The best point that the optimizer reaches, on the loss −objective/size."""
    import optax  # slow to import

    optimizer = optax.with_extra_args_support(optimizer)

    def loss(point: Array) -> Array:
        return -total(objective(list(point), arguments)) / size

    def advance(climb: _Climb) -> _Climb:
        value, gradient = jax.value_and_grad(loss)(climb.point)
        updates, state = optimizer.update(
            gradient, climb.state, climb.point, value=value, grad=gradient, value_fn=loss
        )
        best = select(
            value < climb.lowest_loss, (climb.point, value), (climb.best, climb.lowest_loss)
        )
        done = ~(jnp.max(jnp.abs(gradient)) > _SMALL_GRADIENT) | (climb.steps >= _MAX_STEPS)
        point = optax.apply_updates(climb.point, updates)
        return _Climb(point, state, *best, steps=climb.steps + 1, done=done)  # type: ignore[misc]

    unknown = jnp.asarray(jnp.inf, start.dtype)
    first = _Climb(start, optimizer.init(start), start, unknown, jnp.int32(0), jnp.asarray(False))
    return jax.lax.while_loop(lambda climb: ~climb.done, advance, first).best
