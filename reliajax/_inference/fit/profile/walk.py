"""Following a profile outward from the estimate, by prediction and correction.

Each step goes along the tangent of the path of constrained maxima, from the farthest point known
to lie above the cut, and is then corrected to a checked maximum. Steps are measured in the search
coordinates, so a quantity that explodes or saturates is followed as easily as any other.

The "drop" is the log-likelihood at the estimate less that on the profile.
"""

import enum
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.combinators.multi_component import has_multiple_components
from reliajax._inference.fit.profile.point import (
    Problem,
    ProfilePoint,
    constrained_maximum,
    tolerances,
    unknown_point,
)
from reliajax._model.holes import members
from reliajax._numerics.differences import change
from reliajax._runtime.batching import select

_MAX_STEPS = 150
# In coordinates, which are of order one, and mostly logarithms.
_FIRST_RADIUS, _MAX_RADIUS, _MIN_RADIUS = 1.0, 4.0, 1e-6
_STEEPEST = 30.0  # so that a walk passes a place where another parameter runs to a boundary
_SHORT_STEP = 0.1  # hides no turn of the profile
_FAR = 12.0  # a factor of 160,000, over which a profile that levels off has done so
_WELL_OUT = 5.0  # enough for the quantity, once some coordinate has run much farther
_UNEXPECTED_DROP = 0.02  # between two points, beyond what their slopes explain
_LEVEL = 1e-3  # the share of the way to the cut that a level profile may still fall
_NEARLY_LEVEL = 0.1  # the same, where the profile can be followed no farther
_STILL_GROWING = 0.05  # the share of its mean rate that an unbounded quantity keeps
_CONVERGED = 1e-5  # the share of its distance that a bounded quantity may still move
_NEARLY_CONVERGED = 0.01  # the same, where the floats can no longer tell its values apart
_EXTRAPOLATION_MARGIN = 2.5  # a slope that fades as 1/x² leaves twice what a geometric one does
_STILL_RISING = 1e-3  # per unit step, long after any asymptote would have been reached
# Below these curvatures, the other coordinates are loose enough to have a second maximum.
_WEAK_ALONE, _WEAK_TOGETHER, _WEAK_AT_BOUNDARY = 0.5, 4.0, 1e-3
_RESTART_OFFSETS = (0.0, 3.0, -3.0, 8.0, -8.0)


class Ending(enum.IntEnum):
    NONE = 0
    AT_CUT = 1
    AT_LIMIT = 2
    ENDLESS = 3  # the profile stays above the cut, and the quantity grows without bound
    BOUNDED = 4  # the profile stays above the cut, and the quantity reaches its greatest value
    UNBOUNDED_LIKELIHOOD = 5
    FAILED = 6


class Station(NamedTuple):
    """A point of the profile, with its drop."""

    at: ProfilePoint
    drop: Array
    rounding: Array  # of the drop
    distance: Array  # from the start, across the surfaces on which the quantity is constant

    @property
    def value(self) -> Array:
        return self.at.held[..., -1]

    @property
    def slope(self) -> Array:
        """Of the drop, in the quantity."""
        return self.at.fall_rate / self.at.quantity_rate


class _Walk(NamedTuple):
    inside: Station  # the farthest point known to be above the cut
    last: Station  # the answer, once there is one
    step: Array
    radius: Array
    fading: Array  # the rate at which the logarithm of the profile's slope falls
    unit: Array  # the quantity's rate at the start
    was_level: Array
    outgrows_hessian: Array  # the cut may lie where second derivatives overflow
    restart: Array  # the index of the next restart, while `last` is being confirmed
    claim: Array  # the ending that those restarts would confirm
    ending: Array
    steps: Array


class _Goal(NamedTuple):
    peak: Array
    start: Array
    origin: Array  # the held values at the start
    cut: Array
    limit: Array


def walk(
    problem: Problem, peak: Array, start: Array, cut: Array, limit: Array
) -> tuple[Station, Array]:
    """Follow the profile from `start` until the drop reaches `cut` or the quantity `limit`.

    Gives the last point and its `Ending`. The drop is from the point `peak`. Either goal may be
    inf, and a start of NaN fails at once. Not differentiable.
    """
    problem, peak, start, cut, limit = jax.lax.stop_gradient((problem, peak, start, cut, limit))
    return _walk(problem, peak, start, cut, limit)


@jax.jit
def _walk(
    problem: Problem, peak: Array, start: Array, cut: Array, limit: Array
) -> tuple[Station, Array]:
    goal = _Goal(peak, start, problem.held(start), cut, limit)
    zero, count = jnp.zeros((), start.dtype), jnp.int32(0)
    here = Station(unknown_point(start, goal.origin), zero, zero, zero)
    radius, no = zero + _FIRST_RADIUS, jnp.asarray(False)
    first = _Walk(here, here, zero, radius, zero, zero, no, no, count, count, count, count)
    last = jax.lax.while_loop(
        lambda state: state.ending == Ending.NONE, lambda s: _advance(problem, goal, s), first
    )
    return last.last, last.ending


def _advance(problem: Problem, goal: _Goal, state: _Walk) -> _Walk:
    confirming = state.claim != Ending.NONE
    inside = state.inside
    aims_at_limit = (state.step > 0) & (state.step >= _step_to_limit(inside, goal))
    # The tangent may curve away from the quantity, which must gain a fair part of the step anyway.
    least = inside.value + 0.5 * jnp.minimum(state.step, 1.0) * inside.at.quantity_rate
    low = jnp.where(aims_at_limit, goal.limit, jnp.where(state.step > 0, least, -jnp.inf))
    low, high = (
        jnp.where(confirming, _restart_value(goal, state), end) for end in (low, goal.limit)
    )
    predicted = inside.at.point + _step_norm(state) * inside.at.tangent / _steepness(inside)
    start = jnp.where(confirming, _restart_point(goal, state), predicted)
    # In a batch, a member that has ended must cost the others nothing.
    start = jnp.where(state.ending == Ending.NONE, start, jnp.nan)
    low, high = (goal.origin.at[-1].set(end) for end in (low, high))
    spare_hessian = jnp.where(state.outgrows_hessian, inside.at.neg_hessian, jnp.nan)
    at, ended = constrained_maximum(problem, start, low, high, spare_hessian)
    rise = change(problem.terms, goal.peak, at.point)
    across = jnp.where(state.steps > 0, _distance_between(inside.at, at), 0.0)
    distance = jnp.where(confirming, state.last.distance, inside.distance + across)
    found = Station(at, -rise.value, rise.error, distance)
    moved = _after_step(problem, goal, state, found, aims_at_limit, ended)
    state = select(confirming, _after_restart(goal, state, found), moved)
    exhausted = (state.steps >= _MAX_STEPS) & (state.ending == Ending.NONE)
    ending = jnp.where(exhausted, jnp.int32(Ending.FAILED), state.ending)
    return state._replace(ending=ending, steps=state.steps + 1)


def _after_step(
    problem: Problem, goal: _Goal, state: _Walk, found: Station, aimed: Array, ended: Array
) -> _Walk:
    inside, first = state.inside, state.steps == 0
    step_norm, across = _step_norm(state), found.distance - inside.distance
    onward = first | (found.value >= inside.value)
    smooth = (step_norm <= _SHORT_STEP) | _is_smooth(inside, found, across)
    usable = _is_maximum(found) & onward & smooth
    above = usable & (found.drop < goal.cut)
    at_cut = usable & _meets_cut(found, goal.cut)
    at_limit = above & (aimed | (found.value >= goal.limit))

    longest = jnp.maximum(_MAX_RADIUS, 0.25 * _norm(found.at.point - goal.start))
    grown = jnp.minimum(jnp.maximum(state.radius, 2.0 * step_norm), longest)
    radius = jnp.where(above, grown, jnp.where(usable, step_norm, 0.25 * step_norm))
    farthest = select(above, found, inside)
    step = jnp.where(
        usable & ~above,
        _step_between(inside, found, state.step, goal.cut),
        _step_from(farthest, radius, goal),
    )
    fading = jnp.log(inside.at.fall_rate / found.at.fall_rate) / across
    fading = jnp.where(above & (step_norm > 0.1 * _SHORT_STEP), fading, state.fading)
    unit = jnp.where(first, found.at.quantity_rate, state.unit)
    level = _is_level(inside, found, unit, goal)
    stuck = ~usable & (radius <= _MIN_RADIUS * jnp.minimum(inside.distance, 1.0))
    overflows = _nears_overflow(problem, farthest.at.point)
    stays_above = overflows & _stays_above(problem, farthest, fading, goal)
    at_asymptote = jnp.isinf(found.at.shortfall) & _is_at_asymptote(farthest, fading, goal)

    claim = _first_of(
        (at_cut, Ending.AT_CUT),
        (at_limit, Ending.AT_LIMIT),
        (above & _has_converged(found, goal), Ending.BOUNDED),
    )
    loose = found.at.weakest_curvature < _weak(problem, goal)
    doubtful = (claim == Ending.BOUNDED) | ((claim != Ending.NONE) & loose)
    ending = _first_of(
        (doubtful, Ending.NONE),
        (claim != Ending.NONE, claim),
        (above & level & state.was_level & _keeps_pace(inside, found), Ending.ENDLESS),
        (ended & ~overflows & _is_unbounded(inside, found, goal), Ending.UNBOUNDED_LIKELIHOOD),
        (~usable & (radius < _SHORT_STEP) & (stays_above | at_asymptote), Ending.ENDLESS),
        (stuck | (first & ~above), Ending.FAILED),
    )
    return state._replace(
        inside=farthest,
        last=select(at_cut, found, farthest),
        step=step,
        radius=radius,
        fading=fading,
        unit=unit,
        was_level=jnp.where(above, level, state.was_level),
        outgrows_hessian=overflows & ~stays_above,
        restart=jnp.int32(0),
        claim=claim,
        ending=ending,
    )


# ---- Choosing a step


def _step_from(station: Station, radius: Array, goal: _Goal) -> Array:
    """Newton's step toward the nearer goal, within the radius."""
    to_cut = (_root(goal.cut) - _root(station.drop)) / _root_rate(station)
    by_parabola = jnp.sqrt(2.0 * (goal.cut - station.drop) / station.at.curvature)
    to_cut = jnp.where(station.distance == 0, by_parabola, to_cut)
    to_cut = jnp.where(to_cut > 0, to_cut, jnp.inf)
    to_goal = jnp.minimum(to_cut, _step_to_limit(station, goal))
    return jnp.minimum(to_goal, radius / jnp.minimum(_steepness(station), _STEEPEST))


def _step_norm(state: _Walk) -> Array:
    return jnp.minimum(state.step * _steepness(state.inside), state.radius)


def _steepness(station: Station) -> Array:
    """How far the coordinates move along the path, for each unit of distance across."""
    return jnp.maximum(_norm(station.at.tangent), epsilon())


def _distance_between(before: ProfilePoint, after: ProfilePoint) -> Array:
    """Across the surfaces. It is exact if the quantity is linear or exponential in the distance."""
    growth = jnp.log(after.quantity_rate / before.quantity_rate)
    mean_rate = before.quantity_rate * jnp.where(growth == 0, 1.0, jnp.expm1(growth) / growth)
    return (after.held[-1] - before.held[-1]) / mean_rate


def _step_to_limit(station: Station, goal: _Goal) -> Array:
    return (goal.limit - station.value) / station.at.quantity_rate


def _step_between(inside: Station, outside: Station, step: Array, cut: Array) -> Array:
    """After a step has passed the cut: where a parabola through both ends meets it."""
    wanted, reached = (_root(drop) - _root(inside.drop) for drop in (cut, outside.drop))
    linear = jnp.maximum(_root_rate(inside), 0.0) * step
    share = 2.0 * wanted / (linear + jnp.sqrt(linear**2 + 4.0 * (reached - linear) * wanted))
    return step * jnp.where((share > 0) & (share < 1), jnp.maximum(share, 0.05), 0.5)


def _root(drop: Array) -> Array:
    """The root of the likelihood-ratio statistic, which is nearly linear along a profile."""
    return jnp.sqrt(2.0 * jnp.maximum(drop, 0.0))


def _root_rate(station: Station) -> Array:
    """At the peak the rate is 0/0, and its limit comes from the curvature."""
    at_peak = (station.distance == 0) & (station.drop < tolerances().accepted)
    by_curvature = jnp.sqrt(jnp.maximum(station.at.curvature, 0.0))
    return jnp.where(at_peak, by_curvature, station.at.fall_rate / _root(station.drop))


def _norm(vector: Array) -> Array:
    return jnp.max(jnp.abs(vector))


# ---- Checking a point


def _is_maximum(station: Station) -> Array:
    allowed = tolerances().accepted * jnp.maximum(_root(station.drop) / 2.0, 1.0)
    return (station.at.shortfall <= allowed) & jnp.isfinite(station.drop)


def _is_smooth(before: Station, after: Station, step: Array) -> Array:
    """Whether the slopes at both ends explain a step, so that it hid no dip or change of branch."""
    falls = step * jnp.stack([before.at.fall_rate, after.at.fall_rate])
    margin = _UNEXPECTED_DROP + after.rounding + 0.25 * jnp.max(jnp.abs(falls))
    fall = after.drop - before.drop
    turned = (falls[0] > _UNEXPECTED_DROP) & (falls[1] < 0)
    return (fall <= jnp.max(falls) + margin) & (fall >= jnp.min(falls) - margin) & ~turned


def _meets_cut(station: Station, cut: Array) -> Array:
    """Whether the cut is so near that one more Newton step will leave no error to speak of."""
    miss = jnp.abs(station.drop - cut)
    near = epsilon() ** (1 / 3) * station.at.fall_rate * jnp.minimum(station.distance, 1.0)
    noise = station.rounding + station.at.shortfall
    resolution = 2.0 * epsilon() * jnp.abs(station.value * station.slope)
    return (miss <= near + noise + resolution) & (station.at.fall_rate > 0)


# ---- Looking for a higher maximum at the answer


def _weak(problem: Problem, goal: _Goal) -> float:
    """The curvature below which an answer is searched for again from other starts.

    Components always have a higher maximum elsewhere, as a spike or with their labels swapped.
    So their profile is the branch through the estimate, unless that has run into a boundary.
    """
    if any(
        has_multiple_components(member)
        for _, member in members(problem.objective.coordinates.model)
    ):
        return _WEAK_AT_BOUNDARY
    return _WEAK_TOGETHER if len(goal.start) - len(goal.origin) > 1 else _WEAK_ALONE


def _restart_value(goal: _Goal, state: _Walk) -> Array:
    """The answer itself; or, to try a supposed end of the range, a value a little beyond it."""
    beyond = 2.0 * _NEARLY_CONVERGED * (state.last.value - goal.origin[-1])
    return state.last.value + jnp.where(state.claim == Ending.BOUNDED, beyond, 0.0)


def _restart_point(goal: _Goal, state: _Walk) -> Array:
    """The start of the walk, moved along the direction that the answer determines least."""
    offset = jnp.asarray(_RESTART_OFFSETS, goal.start.dtype)[state.restart]
    return goal.start + offset * state.last.at.weakest_direction


def _after_restart(goal: _Goal, state: _Walk, found: Station) -> _Walk:
    """A higher maximum shows that the cut lies farther out, and the walk goes on from it.

    A likelihood beyond a supposed end of the range shows that only the branch ended there.
    """
    refuted = (state.claim == Ending.BOUNDED) & jnp.isfinite(found.at.shortfall)
    margin = 2.0 * tolerances().accepted + found.rounding
    better = jnp.where(
        refuted,
        (found.drop < goal.cut) & (found.value < goal.limit),
        found.drop < state.last.drop - margin,
    )
    higher = _is_maximum(found) & better
    resumes = higher & (state.claim != Ending.AT_LIMIT)
    confirmed = ~resumes & (state.restart + 1 == len(_RESTART_OFFSETS))
    radius = jnp.full_like(state.radius, _FIRST_RADIUS)
    return state._replace(
        inside=select(higher, found, state.inside),
        last=select(higher, found, state.last),
        step=_step_from(found, radius, goal),
        radius=radius,
        restart=state.restart + 1,
        claim=jnp.where(resumes, jnp.int32(Ending.NONE), state.claim),
        ending=_first_of((refuted & ~resumes, Ending.FAILED), (confirmed, state.claim)),
    )


# ---- Showing that the profile stays above the cut


def _is_level(before: Station, after: Station, unit: Array, goal: _Goal) -> Array:
    """Whether, far out, the profile's fall has faded to nothing beside what the cut needs."""
    earlier, later = (s.at.fall_rate * s.distance for s in (before, after))
    noise = tolerances().accepted
    # With no cut, the height itself is wanted, so a rise matters as much as a fall.
    level = jnp.where(
        jnp.isinf(goal.cut), jnp.abs(later) < 0.1 * noise, later < _LEVEL * (goal.cut - after.drop)
    )
    moved_far = after.value - goal.origin[-1] > _WELL_OUT * unit
    far = (after.distance > _FAR) | (moved_far & _has_run_far(after, goal))
    return level & (later <= jnp.maximum(earlier, 0.0) + 0.1 * noise) & far


def _has_run_far(station: Station, goal: _Goal) -> Array:
    """Whether a coordinate has moved farther than one does that only nears an asymptote."""
    return _norm(station.at.point - goal.start) > max(-0.6 * math.log(epsilon()), _FAR)


def _keeps_pace(before: Station, after: Station) -> Array:
    """Whether the quantity grows at least as the logarithm of the distance does."""
    earlier, later = (s.at.quantity_rate * s.distance for s in (before, after))
    return later >= earlier


def _has_converged(station: Station, goal: _Goal) -> Array:
    remaining = station.at.quantity_rate * station.distance
    moved = station.value - goal.origin[-1]
    unresolved = station.at.quantity_rate < 64 * epsilon() * jnp.abs(station.value)
    settled = remaining < jnp.where(unresolved, _NEARLY_CONVERGED, _CONVERGED) * moved
    safe = station.at.fall_rate * station.distance < goal.cut - station.drop
    return (station.distance > 0) & settled & safe


def _is_unbounded(inside: Station, found: Station, goal: _Goal) -> Array:
    """Whether a search above the cut was still rising when it ran out of digits.

    A threshold does that as it nears the first failure, and so does a component that narrows.
    """
    rising = jnp.isfinite(found.at.shortfall) & (found.at.shortfall > _STILL_RISING)
    above = found.drop < jnp.where(jnp.isinf(goal.cut), inside.drop + 1.0, goal.cut)
    return _has_run_far(found, goal) & rising & above & ~_is_maximum(found)


def _nears_overflow(problem: Problem, point: Array) -> Array:
    """Whether the square of a parameter, which second derivatives need, is about to overflow."""
    values = problem.objective.coordinates.independent(
        problem.objective.coordinates.estimates(problem.objective.coordinates.constrain(point))
    )
    return jnp.any((values != 0) & (jnp.abs(jnp.log(jnp.abs(values))) > 0.4 * _log_largest()))


def _stays_above(problem: Problem, station: Station, fading: Array, goal: _Goal) -> Array:
    """Whether a profile that the floats let go no farther is too slow to reach the cut."""
    rate = station.at.fall_rate
    remaining = jnp.where(fading > 0, _EXTRAPOLATION_MARGIN * rate / fading, jnp.inf)
    if problem.quantity._link(problem.objective.coordinates.constrain(goal.start)) == "log":
        # A bound beyond the largest float rounds to the end of the range.
        to_edge = station.slope * (_log_largest() - station.value)
        vast = station.value > 0.4 * _log_largest()
        remaining = jnp.where(vast, jnp.minimum(remaining, to_edge), remaining)
    return jnp.isfinite(goal.cut) & ((rate <= 0) | (station.drop + remaining < goal.cut))


def _is_at_asymptote(station: Station, fading: Array, goal: _Goal) -> Array:
    """Whether a profile has all but reached its limit where the family can no longer be computed.

    A generalized gamma law gives out so, just short of its lognormal limit.
    """
    remaining = jnp.abs(station.at.fall_rate) / fading
    flat = (fading > 0) & (remaining < _NEARLY_LEVEL * (goal.cut - station.drop))
    moved = station.value - goal.origin[-1]
    growing = station.at.quantity_rate * station.distance > _STILL_GROWING * moved
    return jnp.isfinite(goal.cut) & (station.distance > _WELL_OUT) & flat & growing


def _log_largest() -> float:
    return math.log(jnp.finfo(float_dtype()).max)


def _first_of(*cases: tuple[Array, Array | Ending]) -> Array:
    """The ending of the first case that holds."""
    result = jnp.int32(Ending.NONE)
    for holds, ending in reversed(cases):
        result = jnp.where(holds, jnp.int32(ending), result)
    return result
