"""Minimising a planning criterion, whose second derivatives would be slow to compile."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.types import PyTree
from reliajax._runtime.batching import select

_MOST_STEPS = 500  # only so that a search that finds no minimum ends
# Near a minimum, a step or a gradient below this power of epsilon changes the loss by rounding.
_STOPPING_POWER = 0.5
# Rounding may stall a search before then, so this looser, empirical power accepts the gradient.
_ACCEPTING_POWER = 0.25


class _Iterate(NamedTuple):
    """The best point so far, and the step to try from it."""

    point: Array
    loss: Array
    gradient: Array
    memory: PyTree  # optax's state
    step: Array


def minimize(loss: Callable[[Array], Array], start: Array) -> Array:
    """A local minimiser by L-BFGS, or NaN. No step moves a coordinate by more than 1.

    The same loop halves the steps that fail, so that the loss is compiled only once.
    """
    import optax  # It is slow to import.

    optimizer = optax.scale_by_lbfgs()

    def advance(state: tuple[_Iterate, int]) -> tuple[_Iterate, int]:
        best, count = state
        point = best.point + best.step
        value, gradient = jax.value_and_grad(loss)(point)
        direction, memory = optimizer.update(gradient, best.memory, point)
        direction = jnp.where(jnp.sum(direction * gradient) > 0, direction, gradient)
        step = -direction / jnp.maximum(jnp.max(jnp.abs(direction)), 1.0)
        better = (value < best.loss) & jnp.all(jnp.isfinite(gradient))
        accepted = _Iterate(point, value, gradient, memory, step)
        return select(better, accepted, best._replace(step=0.5 * best.step)), count + 1

    def is_unfinished(state: tuple[_Iterate, int]) -> Array:
        best, count = state
        moving = jnp.max(jnp.abs(best.step)) > epsilon() ** _STOPPING_POWER
        steep = jnp.max(jnp.abs(best.gradient)) > epsilon() ** _STOPPING_POWER
        return (count == 0) | (moving & steep & (count < _MOST_STEPS))

    # The first step is zero, so the first pass evaluates the start.
    unknown = jnp.full_like(start, jnp.inf)
    first = _Iterate(start, unknown[0], unknown, optimizer.init(start), jnp.zeros_like(start))
    last, _ = jax.lax.while_loop(is_unfinished, advance, (first, 0))
    converged = jnp.max(jnp.abs(last.gradient)) < epsilon() ** _ACCEPTING_POWER
    return jnp.where(converged, last.point, jnp.nan)
