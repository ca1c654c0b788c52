"""Roots of increasing functions, element by element."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# Doubling out to a bracket and then bisecting it to the last digit takes fewer steps than this,
# unless the root is extremely far or tolerance.
_MAX_STEPS = 200
# A step within this many epsilons of the point is lost in the function's rounding.
_STEP_EPSILONS = 64
# Newton's method crawls down an exponential wall, so each of its steps must be at most this
# share of the last. The value is empirical.
_LEAST_SHRINKAGE = 0.7
# A residual below eps to this power shows a root. A larger one needs a change of sign beside it.
_RESIDUAL_POWER = 0.6
# A function that changes sign between neighbouring floats by more than this has jumped.
_LEAST_JUMP = 1e-2


class Root(NamedTuple):
    """Where a function reaches or jumps over 0."""

    point: Array
    smooth: Array  # Whether the function passes through 0 there with a finite slope.
    below: Array  # The nearest values found on each side, or NaN if that side was never seen.
    above: Array


class _RootSearch(NamedTuple):
    root: Root
    point: Array  # The next to evaluate.
    confirming: Array  # Whether that point lies just past `root`, to look for a change of sign.
    low: Array
    high: Array
    last_step_size: Array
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
        is_root = root.smooth | (jnp.fmin(-root.below, root.above) < _LEAST_JUMP)
        return jnp.where(is_root, root.point, jnp.nan)

    return jax.lax.custom_root(function, start, solve, _divide)


def with_implicit_derivative(
    function: Callable[[Array], Array], root: Array, is_active: Array
) -> Array:
    """A known root of an element-wise function, with derivatives only where `is_active`."""
    root = jax.lax.stop_gradient(root)

    def residual(y: Array) -> Array:
        return jnp.where(is_active, function(jnp.where(is_active, y, root)), y - root)

    return jax.lax.custom_root(residual, root, lambda _, y: y, _divide)


def _divide(linear: Callable[[Array], Array], value: Array) -> Array:
    return value / linear(jnp.ones_like(value))


def search_root(function: Callable[[Array], Array], start: Array) -> Root:
    """The search of `increasing_root`, which cannot be differentiated.

    At the point found the function is 0 or changes sign, and otherwise the point is NaN.
    """
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(state: _RootSearch) -> _RootSearch:
        point = state.point
        value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        low = jnp.where(value <= 0, point, state.low)
        high = jnp.where(value >= 0, point, state.high)
        step = -value / slope
        is_bracketed = jnp.isfinite(low) & jnp.isfinite(high)
        longest_step = 2.0 + 2.0 * jnp.abs(point - start)
        has_slope = jnp.isfinite(slope) & (slope > 0) & jnp.isfinite(value)
        # Near 0, a steep function sets the scale on which the root must be found.
        unit = jnp.where(has_slope, jnp.minimum(1.0 / slope, 1.0), 0.0)
        tolerance = _STEP_EPSILONS * eps * jnp.maximum(jnp.abs(point), jnp.maximum(unit, eps**2))
        in_bracket = jnp.isfinite(slope) & (point + step >= low) & (point + step <= high)
        is_shrinking = (jnp.abs(step) <= _LEAST_SHRINKAGE * state.last_step_size) & (
            jnp.abs(step) <= longest_step
        )
        fallback = jnp.where(
            is_bracketed, 0.5 * (low + high) - point, -jnp.sign(value) * longest_step
        )
        takes_newton = (
            in_bracket & (is_shrinking | (jnp.abs(step) <= tolerance)) & ~state.confirming
        )
        step = jnp.where(takes_newton, step, fallback)
        step_is_negligible = ~(jnp.abs(step) > tolerance)
        smooth = has_slope & (takes_newton | (jnp.abs(value) < _LEAST_JUMP))
        # A side that a converging Newton iteration left behind says nothing about the root.
        converged = step_is_negligible & smooth
        found = Root(
            jnp.where(
                jnp.isnan(value), jnp.nan, jnp.where(converged & ~takes_newton, point, point + step)
            ),
            smooth,
            jnp.where(converged | (value <= 0), value, state.root.below),
            jnp.where(converged | (value >= 0), value, state.root.above),
        )
        # On a cliff Newton's step is short however far away the root is.
        confirming = step_is_negligible & takes_newton & (jnp.abs(value) > eps**_RESIDUAL_POWER)
        following = found.point - jnp.where(confirming, 2.0 * tolerance * jnp.sign(value), 0.0)
        kept = state.done | (state.confirming & (value * state.last_value <= 0))
        root = jax.tree.map(lambda old, new: jnp.where(kept, old, new), state.root, found)
        done = kept | (step_is_negligible & ~confirming) | jnp.isnan(value)
        following = jnp.where(done, root.point, following)
        return _RootSearch(
            root, following, confirming, low, high, jnp.abs(step), value, done, state.steps + 1
        )

    far, no = jnp.full_like(start, jnp.inf), jnp.zeros(start.shape, bool)
    unseen = jnp.full_like(start, jnp.nan)
    first = _RootSearch(Root(start, no, unseen, unseen), start, no, -far, far, far, unseen, no, 0)
    last = jax.lax.while_loop(lambda s: ~jnp.all(s.done) & (s.steps < _MAX_STEPS), advance, first)
    point = jnp.where(last.done, last.root.point, jnp.nan)
    return last.root._replace(point=point, smooth=last.root.smooth & last.done)
