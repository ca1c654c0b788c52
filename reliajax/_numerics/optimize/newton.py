"""A safeguarded Newton maximiser for a few variables, which knows when there is no maximum.

Steps are taken along the eigenvectors of the Hessian, each held within a trust radius, so a
flat or convex direction cannot spoil the step in the others. Coordinates should be of order one.

Near a true maximum the gradient vanishes while the curvature stays. On a climb toward a
boundary the two fade together, and on a ridge of equal values the gradient vanishes first. That
is how the three are told apart. A climb can also level off so abruptly that it ends on what looks
like a ridge; it is known by how far the search came along the level direction.
"""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._numerics.derivatives import Quadratic, quadratic_model
from reliajax._numerics.eigen import inverse_root, symmetric_eigen, times_vector
from reliajax._numerics.special.elementary import log
from reliajax._runtime.batching import fusion_barrier, gate_gradient, select
from reliajax._runtime.queue import iterate

_MAX_STEPS = 200
_FIRST_RADIUS, _MAX_RADIUS = 1.0, 4.0
_LONG_WAY = 1.5  # farther than a search drifts along a curved ridge
_STEADY_CURVATURE = 0.5  # its relative change in the last step; a fading term's is e − 1
_SLIGHT_GAIN = 0.1  # beside the 2 or so that a likelihood needs to tell two points apart

# terms(list of coordinates, arguments) gives a pytree of arrays, whose sum is to be maximised.
TermsFunction = Callable[[list[Array], Any], Any]


class Outcome(enum.IntEnum):
    """From best to worst."""

    MAXIMUM = 0
    RIDGE = 1
    BOUNDARY = 2
    STUCK = 3


class Optimum(NamedTuple):
    point: Array
    value: Array
    neg_hessian: Array
    outcome: Array
    origin: Array  # where the search that ended here began


class _Search(NamedTuple):
    trial: Array
    point: Array  # the best so far, about which `local` expands the objective
    local: Quadratic
    radius: Array
    stride: Array  # the length of the move from `point` to `trial`
    pace: Array  # its length before any hastening
    steps: Array
    redundant: Array  # some direction had no effect from the start
    outcome: Array
    done: Array
    attempt: Array
    best: Optimum | None  # over the starts tried so far, if there are several


def maximize(
    objective: TermsFunction, starts: Array, arguments: Any, size: Array, exhaustive: bool = False
) -> Optimum:
    """Search from each row of `starts` in turn, up to the first maximum or, if `exhaustive`, all.

    `size` is about the number of terms, and sets the level of rounding noise. `objective` must
    close over no traced value. A start of NaN costs one step and ends STUCK. Not differentiable:
    see `with_implicit_derivatives`.
    """
    starts, arguments, size = jax.lax.stop_gradient((starts, arguments, size))
    first = _begin(starts[0], jnp.int32(0), None)
    if len(starts) > 1:
        first = first._replace(best=_result(first, starts[0]))
    step = jax.jit(functools.partial(_step, objective, exhaustive))
    last = iterate(step, first, (starts, arguments, size))
    return _result(last, starts[0]) if last.best is None else last.best


def _begin(start: Array, attempt: Array, best: Optimum | None) -> _Search:
    scalar = functools.partial(jnp.asarray, dtype=start.dtype)
    unknown = Quadratic(scalar(-jnp.inf), jnp.zeros_like(start), jnp.diag(jnp.ones_like(start)))
    return _Search(
        trial=start,
        point=start,
        local=unknown,
        radius=scalar(_FIRST_RADIUS),
        stride=scalar(jnp.inf),
        pace=scalar(jnp.inf),
        steps=jnp.int32(0),
        redundant=jnp.asarray(True),
        outcome=jnp.int32(Outcome.STUCK),
        done=jnp.asarray(False),
        attempt=attempt,
        best=best,
    )


def _result(search: _Search, origin: Array) -> Optimum:
    point = jnp.where(search.outcome == Outcome.MAXIMUM, search.trial, search.point)
    return Optimum(point, search.local.value, search.local.neg_hessian, search.outcome, origin)


def _step(objective: TermsFunction, exhaustive: bool, search: _Search, constants: Any) -> _Search:
    starts, arguments, size = constants
    origin = starts[0] if search.best is None else starts[search.attempt]
    found = quadratic_model(lambda point: objective(point, arguments), search.trial)
    # Among several maxima, a long step can pass from one's slope to another's.
    search = _advance(search, found, origin, size, hasten=not exhaustive)
    if (best := search.best) is None:
        return search
    if exhaustive:
        repeats = ~search.done & _is_bound_for(best, search)
        outcome = jnp.where(repeats, jnp.int32(Outcome.STUCK), search.outcome)
        search = search._replace(done=fusion_barrier(search.done | repeats), outcome=outcome)

    result = _result(search, origin)
    is_maximum, had_maximum = result.outcome == Outcome.MAXIMUM, best.outcome == Outcome.MAXIMUM
    # Of two ends at one height, the one that is seen to be a climb tells more.
    edge = (result.outcome == Outcome.BOUNDARY).astype(origin.dtype) - (
        best.outcome == Outcome.BOUNDARY
    )
    margin = edge * size * float(jnp.finfo(origin.dtype).eps) ** 0.5
    better = jnp.where(is_maximum == had_maximum, result.value + margin > best.value, is_maximum)
    best = select(fusion_barrier(search.done & better), result, best)
    following = search.attempt + 1
    finished = search.done & ((following == len(starts)) | (is_maximum & (not exhaustive)))
    fresh = _begin(starts[jnp.minimum(following, len(starts) - 1)], following, best)
    return select(search.done & ~finished, fresh, search._replace(best=best))


def _is_bound_for(known: Optimum, search: _Search) -> Array:
    """Whether a short Newton step from below lands so near a known maximum that it will repeat."""
    miss = search.trial - known.point
    return (
        (known.outcome == Outcome.MAXIMUM)
        & (search.local.value < known.value)
        & (search.stride < 0.5 * jnp.minimum(search.radius, 1.0))
        & (_max(jnp.abs(miss)) < 0.3 * search.stride)
        & (_sum(miss * times_vector(known.neg_hessian, miss)) < _SLIGHT_GAIN)
    )


def _advance(
    search: _Search, found: Quadratic, origin: Array, size: Array, hasten: bool
) -> _Search:
    """Accept or reject the trial point, propose the next, and judge whether to stop."""
    eps = float(jnp.finfo(origin.dtype).eps)
    finite = jnp.isfinite(found.value + _sum(found.gradient) + _sum(_sum(found.neg_hessian)))
    gain = found.value - search.local.value
    slack = 16 * eps * (size + jnp.abs(found.value))
    # The gain from a very short Newton step is lost in rounding, so it goes unchecked.
    short = (search.stride < eps**0.3) & (search.stride < 0.99 * search.radius)
    accepted = fusion_barrier(finite & ((gain >= -slack) | short))
    point = jnp.where(accepted, search.trial, search.point)
    local = select(accepted, found, search.local)
    at_limit = search.stride >= 0.99 * search.radius
    grown = jnp.where(at_limit & (search.steps > 0), 2.0 * search.radius, search.radius)
    radius = jnp.where(accepted, jnp.minimum(grown, _MAX_RADIUS), 0.3 * search.stride)

    bend, axes = symmetric_eigen(local.neg_hessian)
    slope = fusion_barrier(times_vector(axes.T, local.gradient))
    steepness, level = jnp.abs(slope), jnp.abs(bend)
    # What was summed, and so may have cancelled, in the derivatives along each axis.
    bulk = fusion_barrier(
        size + times_vector((axes * axes).T, jnp.abs(jnp.diagonal(local.neg_hessian)))
    )
    faint = eps ** (2 / 3) * bulk
    silent = steepness <= 4 * eps * bulk
    flat = level <= faint
    move = slope / jnp.maximum(jnp.maximum(level, steepness / radius), eps * eps * size)
    move = jnp.where(silent & flat, 0.0, move)
    saddle = (bend < -faint) & (_max(steepness) < 1e-3 * level)
    move = fusion_barrier(jnp.where(saddle, radius, move))
    stride = _max(jnp.abs(move))
    promise = _sum(jnp.abs(slope * move))

    tolerance = max(1e-7, 200 * eps)
    stalled = accepted & (stride < eps**0.3) & (stride > 0.5 * search.stride)
    settled = _all(silent | (steepness <= tolerance * level)) | stalled
    # Beside a curved ridge the curvature is as large as the gradient, though there is no peak.
    peaked = _all(bend > jnp.maximum(faint, 20 * _max(jnp.where(silent, 0.0, steepness))))
    # A steep term that is fading, such as a far survivor's, makes steps short far from the peak.
    now, before = jnp.diagonal(local.neg_hessian), jnp.diagonal(search.local.neg_hessian)
    steady = _all(jnp.abs(now - before) <= _STEADY_CURVATURE * jnp.abs(now))
    converged = settled & peaked & (steady | ((search.steps == 0) & (promise < eps**0.75 * size)))
    least_gain = eps ** (2 / 3) * size
    plateau = ~_all(~flat) & (promise <= least_gain) & _all(bend >= -faint)
    distance = _max(jnp.abs(point - origin))
    travel = distance / -math.log(eps)
    runaway = (travel > 0.7) & (stride >= 0.99 * _MAX_RADIUS)
    exhausted = (search.steps >= _MAX_STEPS) | (radius < tolerance) | (local.value == -jnp.inf)
    # The objective still rises where the parameters leave the range of the floats.
    blocked = ~finite & (radius < 1e-3) & (distance > _LONG_WAY)

    # Judged early, as rounding blurs it once another direction has run far.
    idle = ~_all(~(flat & (steepness <= faint))) & ~_all(flat)
    redundant = search.redundant & (idle | (search.steps > 3)) & ~_all(flat)
    drift = _max(jnp.where(flat, jnp.abs(times_vector(axes.T, point - origin)), 0.0))
    climbing = (stride > 0.01) | _all(flat) | (drift > _LONG_WAY)
    outcome = jnp.where(plateau, Outcome.RIDGE, Outcome.STUCK)
    outcome = jnp.where((travel > 0.3) | (plateau & climbing) | blocked, Outcome.BOUNDARY, outcome)
    outcome = jnp.where(redundant, Outcome.RIDGE, outcome)
    outcome = jnp.where(converged, Outcome.MAXIMUM, outcome)
    outcome = jnp.where(local.value == -jnp.inf, Outcome.STUCK, outcome)

    haste = jnp.ones_like(stride)
    if hasten:
        onward = _sum(local.gradient * (point - search.point)) > 0
        room = jnp.minimum(radius / stride, log(promise / least_gain))  # short of the plateau
        climbs = onward & _nears_asymptote(stride, search.pace, promise, gain)
        haste = fusion_barrier(jnp.where(climbs & (room > 1.0), room, 1.0))
        move = jnp.where(jnp.abs(move) > 0.99 * stride, haste * move, move)
    return search._replace(
        trial=point + times_vector(axes, move),
        point=point,
        local=local,
        radius=radius,
        stride=haste * stride,
        pace=stride,
        steps=search.steps + 1,
        redundant=redundant,
        outcome=fusion_barrier(outcome.astype(jnp.int32)),
        done=fusion_barrier(converged | plateau | runaway | blocked | exhausted),
    )


def _nears_asymptote(stride: Array, last_stride: Array, promise: Array, last_gain: Array) -> Array:
    """There Newton's steps keep one length and each gains 1/e of the last, so several can be one.

    A crawl along a thin curved valley, which a long step would leave, keeps its gain too.
    """
    steady = (stride > 0.2) & (jnp.abs(stride - last_stride) < 0.1 * stride)
    return steady & (promise < jnp.minimum(0.75 * last_gain, _SLIGHT_GAIN))


# Over so few entries, unrolled operations fuse where reductions would each be a kernel.
_sum = functools.partial(functools.reduce, jnp.add)
_max = functools.partial(functools.reduce, jnp.maximum)
_all = functools.partial(functools.reduce, jnp.logical_and)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_implicit_derivatives(
    objective: TermsFunction, optimum: Optimum, arguments: Any
) -> Optimum:
    """`optimum`, made differentiable in `arguments` by the implicit function theorem.

    Derivatives of any order and mode work. They are 0 unless the outcome is MAXIMUM.
    """
    return optimum


@with_implicit_derivatives.defjvp
def _implicit_jvp(objective: TermsFunction, primals: Any, tangents: Any) -> tuple[Optimum, Optimum]:
    optimum = with_implicit_derivatives(objective, *primals)
    arguments, d_arguments = primals[1], tangents[1]
    ok = optimum.outcome == Outcome.MAXIMUM

    def local(point: Array, arguments: Any) -> Quadratic:
        arguments = gate_gradient(ok, arguments)
        return quadratic_model(lambda point: objective(point, arguments), point)

    _, shift = jax.jvp(functools.partial(local, optimum.point), (arguments,), (d_arguments,))
    root = inverse_root(optimum.neg_hessian)
    d_point = times_vector(root, times_vector(root.T, shift.gradient))
    _, bent = jax.jvp(lambda point: local(point, arguments), (optimum.point,), (d_point,))
    moved = (d_point, shift.value, shift.neg_hessian + bent.neg_hessian)
    d_point, d_value, d_curvature = jax.tree.map(lambda d: jnp.where(ok, d, 0.0), moved)
    return optimum, tangents[0]._replace(point=d_point, value=d_value, neg_hessian=d_curvature)
