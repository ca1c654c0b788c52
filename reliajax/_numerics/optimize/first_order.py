"""Maximising an objective with an optax optimizer."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.lazy_types import GradientTransformation
from reliajax._core.types import PyTree
from reliajax._numerics.derivatives import total
from reliajax._numerics.optimize.optimum import TermsFunction
from reliajax._runtime.batching import select

# These empirical limits can be loose, because Newton's method goes on from the point reached.
_MAX_STEPS = 2000
_GRADIENT_TOLERANCE = 1e-4


class _Ascent(NamedTuple):
    point: Array
    optimizer_state: PyTree
    best_point: Array
    lowest_loss: Array
    steps: Array
    done: Array


def ascend(
    optimizer: GradientTransformation,
    objective: TermsFunction,
    start: Array,
    arguments: PyTree,
    size: Array,
) -> Array:
    """The best point that the optimizer reaches, on the loss −objective/size."""
    import optax  # It is optional, and slow to import.

    optimizer = optax.with_extra_args_support(optimizer)

    def loss(point: Array) -> Array:
        return -total(objective(list(point), arguments)) / size

    def advance(last: _Ascent) -> _Ascent:
        value, gradient = jax.value_and_grad(loss)(last.point)
        updates, state = optimizer.update(
            gradient, last.optimizer_state, last.point, value=value, grad=gradient, value_fn=loss
        )
        best_point, lowest_loss = select(
            value < last.lowest_loss, (last.point, value), (last.best_point, last.lowest_loss)
        )
        done = ~(jnp.max(jnp.abs(gradient)) > _GRADIENT_TOLERANCE) | (last.steps >= _MAX_STEPS)
        point = optax.apply_updates(last.point, updates)
        return _Ascent(point, state, best_point, lowest_loss, last.steps + 1, done)

    unknown = jnp.asarray(jnp.inf, start.dtype)
    first = _Ascent(start, optimizer.init(start), start, unknown, jnp.int32(0), jnp.asarray(False))
    return jax.lax.while_loop(lambda ascent: ~ascent.done, advance, first).best_point
