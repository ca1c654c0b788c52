"""Roots of increasing functions, element by element."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_MAX_STEPS = 200


class Root(NamedTuple):
    point: Array
    smooth: Array  # whether the function passes through 0 there with a finite slope
    below: Array  # the nearest values found on each side, or NaN if that side was never seen
    above: Array


class _Bracket(NamedTuple):
    root: Root
    low: Array
    high: Array
    last_move: Array
    done: Array
    steps: int


def increasing_root(function: Callable[[Array], Array], start: Array) -> Array:
    """Solve function(y) = 0 on the real line, where `function` rises and acts element-wise.

    Newton steps, kept inside a bracket that grows from `start`, whose shape is the result's.
    The root is NaN where the function is. It is differentiable in what `function` closes over.
    """
    return jax.lax.custom_root(function, start, lambda f, y: search_root(f, y).point, _divide)


def with_implicit_derivative(function: Callable[[Array], Array], root: Array, live: Array) -> Array:
    """A known root of an element-wise function, with its derivatives where `live`, else none."""
    root = jax.lax.stop_gradient(root)

    def residual(y: Array) -> Array:
        return jnp.where(live, function(jnp.where(live, y, root)), y - root)

    return jax.lax.custom_root(residual, root, lambda _, y: y, _divide)


def _divide(linear: Callable[[Array], Array], value: Array) -> Array:
    return value / linear(jnp.ones_like(value))


def search_root(function: Callable[[Array], Array], start: Array) -> Root:
    """The search of `increasing_root`, which cannot be differentiated."""
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(state: _Bracket) -> _Bracket:
        point = state.root.point
        value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        low = jnp.where(value <= 0, point, state.low)
        high = jnp.where(value >= 0, point, state.high)
        move = -value / slope
        closed = jnp.isfinite(low) & jnp.isfinite(high)
        reach = 2.0 + 2.0 * jnp.abs(point - start)
        sloped = jnp.isfinite(slope) & (slope > 0) & jnp.isfinite(value)
        # Near 0, a steep function sets the scale on which the root must be found.
        unit = jnp.where(sloped, jnp.minimum(1.0 / slope, 1.0), 0.0)
        small = 64 * eps * jnp.maximum(jnp.abs(point), jnp.maximum(unit, eps**2))
        usable = jnp.isfinite(slope) & (point + move >= low) & (point + move <= high)
        # Newton's method crawls down an exponential wall, so it must keep shortening its moves.
        brisk = (jnp.abs(move) <= 0.7 * state.last_move) & (jnp.abs(move) <= reach)
        fallback = jnp.where(closed, 0.5 * (low + high) - point, -jnp.sign(value) * reach)
        newton = usable & (brisk | (jnp.abs(move) <= small))
        move = jnp.where(newton, move, fallback)
        arrived = ~(jnp.abs(move) > small)
        smooth = sloped & (newton | (jnp.abs(value) < 1e-2))
        # A side that a converging Newton iteration left behind says nothing about the root.
        stale = arrived & smooth
        found = Root(
            jnp.where(jnp.isnan(value), jnp.nan, jnp.where(stale & ~newton, point, point + move)),
            smooth,
            jnp.where(stale | (value <= 0), value, state.root.below),
            jnp.where(stale | (value >= 0), value, state.root.above),
        )
        root = jax.tree.map(lambda old, new: jnp.where(state.done, old, new), state.root, found)
        done = state.done | arrived | jnp.isnan(value)
        return _Bracket(root, low, high, jnp.abs(move), done, state.steps + 1)

    far, no = jnp.full_like(start, jnp.inf), jnp.zeros(start.shape, bool)
    unseen = jnp.full_like(start, jnp.nan)
    first = _Bracket(Root(start, no, unseen, unseen), -far, far, far, no, 0)
    last = jax.lax.while_loop(lambda s: ~jnp.all(s.done) & (s.steps < _MAX_STEPS), advance, first)
    point = jnp.where(last.done, last.root.point, jnp.nan)
    return last.root._replace(point=point, smooth=last.root.smooth & last.done)
