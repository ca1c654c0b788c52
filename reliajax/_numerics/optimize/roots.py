"""Roots of increasing functions, element by element."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_MAX_STEPS = 200
# A residual below eps to this power shows a root. A larger one needs a change of sign beside it.
_RESIDUAL_POWER = 0.6
# A function that changes sign between neighbouring floats by more than this has jumped.
_LEAST_JUMP = 1e-2


class Root(NamedTuple):
    point: Array
    smooth: Array  # whether the function passes through 0 there with a finite slope
    below: Array  # the nearest values found on each side, or NaN if that side was never seen
    above: Array


class _Bracket(NamedTuple):
    root: Root
    point: Array  # the next to evaluate
    confirming: Array  # whether that point lies just past `root`, to look for a change of sign
    low: Array
    high: Array
    last_move: Array
    last_value: Array
    done: Array
    steps: int


def increasing_root(function: Callable[[Array], Array], start: Array) -> Array:
    """Solve function(y) = 0 on the real line, where `function` rises and acts element-wise.

    Newton steps, kept inside a bracket that grows from `start`, whose shape is the result's.
    The root is NaN where the function is, and where it jumps over 0 or never reaches it. It is
    differentiable in what `function` closes over.
    """

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        root = search_root(function, start)
        met = root.smooth | (jnp.fmin(-root.below, root.above) < _LEAST_JUMP)
        return jnp.where(met, root.point, jnp.nan)

    return jax.lax.custom_root(function, start, solve, _divide)


def with_implicit_derivative(function: Callable[[Array], Array], root: Array, live: Array) -> Array:
    """A known root of an element-wise function, with its derivatives where `live`, else none."""
    root = jax.lax.stop_gradient(root)

    def residual(y: Array) -> Array:
        return jnp.where(live, function(jnp.where(live, y, root)), y - root)

    return jax.lax.custom_root(residual, root, lambda _, y: y, _divide)


def _divide(linear: Callable[[Array], Array], value: Array) -> Array:
    return value / linear(jnp.ones_like(value))


def search_root(function: Callable[[Array], Array], start: Array) -> Root:
    """The search of `increasing_root`, which cannot be differentiated.

    At the point found the function is 0 or changes sign, and otherwise the point is NaN.
    """
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(state: _Bracket) -> _Bracket:
        point = state.point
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
        newton = usable & (brisk | (jnp.abs(move) <= small)) & ~state.confirming
        move = jnp.where(newton, move, fallback)
        arrived = ~(jnp.abs(move) > small)
        smooth = sloped & (newton | (jnp.abs(value) < _LEAST_JUMP))
        # A side that a converging Newton iteration left behind says nothing about the root.
        stale = arrived & smooth
        found = Root(
            jnp.where(jnp.isnan(value), jnp.nan, jnp.where(stale & ~newton, point, point + move)),
            smooth,
            jnp.where(stale | (value <= 0), value, state.root.below),
            jnp.where(stale | (value >= 0), value, state.root.above),
        )
        # On a cliff Newton's move is short however far away the root is.
        confirming = arrived & newton & (jnp.abs(value) > eps**_RESIDUAL_POWER)
        following = found.point - jnp.where(confirming, 2.0 * small * jnp.sign(value), 0.0)
        kept = state.done | (state.confirming & (value * state.last_value <= 0))
        root = jax.tree.map(lambda old, new: jnp.where(kept, old, new), state.root, found)
        done = kept | (arrived & ~confirming) | jnp.isnan(value)
        following = jnp.where(done, root.point, following)
        return _Bracket(
            root, following, confirming, low, high, jnp.abs(move), value, done, state.steps + 1
        )

    far, no = jnp.full_like(start, jnp.inf), jnp.zeros(start.shape, bool)
    unseen = jnp.full_like(start, jnp.nan)
    first = _Bracket(Root(start, no, unseen, unseen), start, no, -far, far, far, unseen, no, 0)
    last = jax.lax.while_loop(lambda s: ~jnp.all(s.done) & (s.steps < _MAX_STEPS), advance, first)
    point = jnp.where(last.done, last.root.point, jnp.nan)
    return last.root._replace(point=point, smooth=last.root.smooth & last.done)
