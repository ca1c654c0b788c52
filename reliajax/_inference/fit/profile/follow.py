"""Following a profile outward from the estimate, by a predictor-corrector method.

Each step goes along the tangent of the path of constrained maxima, from the farthest point known
to lie inside the cutoff, and is then corrected to a checked maximum. Steps are measured in the
search coordinates, so a quantity that explodes or saturates is followed as easily as any other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._inference.fit.profile import asymptotes, restarts, step_size
from reliajax._inference.fit.profile.constrained import (
    ConstrainedMaximum,
    ProfileProblem,
    constrained_maximum,
)
from reliajax._inference.fit.profile.path import (
    Goal,
    PathState,
    ProfilePoint,
    Termination,
    first_that_holds,
)
from reliajax._numerics.differences import change
from reliajax._numerics.optimize.step import FIRST_RADIUS
from reliajax._runtime.batching import select

# A path fails after this many searches, or once rejections have shrunk its radius to this.
_MAX_STEPS, _MIN_RADIUS = 150, 1e-6
# The tangent may curve away from the quantity, so it is held to gain at least this share of what
# a step, of length 1 at most, predicts.
_LEAST_PROGRESS_SHARE = 0.5
# A step this short can hide no turn of the profile.
_SHORT_STEP = 0.1
# Over a step shorter than this, the drop's rate changes too little to show how fast it decays.
_LEAST_DECAY_STEP = 0.1 * _SHORT_STEP
# A smooth step changes the drop by what the rates at its ends predict, to within this amount and
# this share of the prediction.
_UNEXPLAINED_DROP, _UNEXPLAINED_SHARE = 0.02, 0.25
# The cutoff is met within a distance of epsilon to this power, as a last Newton step then leaves
# an error of only its square.
_LAST_STEP_POWER = 1 / 3
# The quantity is rounded by about this many epsilons, so its drop can come no closer than that.
_QUANTITY_NOISE = 2.0


class _Trial(NamedTuple):
    """The result of one search for a constrained maximum."""

    reached: ProfilePoint
    aimed_at_limit: Array  # Whether the quantity was held at the limit.
    search_ended: Array  # Whether the search stopped by itself, and not for lack of steps.


def follow_profile(
    problem: ProfileProblem, peak: Array, start: Array, cutoff: Array, limit: Array
) -> tuple[ProfilePoint, Array]:
    """Follow the profile from `start` until the drop reaches `cutoff` or the quantity `limit`.

    Gives the last point and its `Termination`. The drop is from the point `peak`. Either goal may
    be inf, and a start of NaN fails at once. Not differentiable.
    """
    return _follow(*jax.lax.stop_gradient((problem, peak, start, cutoff, limit)))


@jax.jit
def _follow(
    problem: ProfileProblem, peak: Array, start: Array, cutoff: Array, limit: Array
) -> tuple[ProfilePoint, Array]:
    goal = Goal(peak, start, problem.held(start), cutoff, limit)
    last = jax.lax.while_loop(
        lambda state: state.termination == Termination.NONE,
        lambda state: _advance(problem, goal, state),
        _initial_state(goal),
    )
    return last.answer, last.termination


def _initial_state(goal: Goal) -> PathState:
    """The first step has length 0, and so only evaluates the start."""
    zero, count, no = jnp.zeros((), goal.start.dtype), jnp.int32(0), jnp.asarray(False)
    unevaluated = ConstrainedMaximum.unevaluated(goal.start, goal.held_at_start)
    start = ProfilePoint(unevaluated, zero, zero, zero)
    return PathState(
        inside=start,
        answer=start,
        step=zero,
        radius=zero + FIRST_RADIUS,
        decay_rate=zero,
        first_quantity_rate=zero,
        was_level=no,
        hessian_may_overflow=no,
        tentative=jnp.int32(Termination.NONE),
        restart=count,
        termination=jnp.int32(Termination.NONE),
        steps=count,
    )


def _advance(problem: ProfileProblem, goal: Goal, state: PathState) -> PathState:
    """One step or one restart. They share a search, so that it is compiled only once."""
    is_restart = state.tentative != Termination.NONE
    trial = _search(problem, goal, state, is_restart)
    stepped = _after_step(problem, goal, state, trial)
    state = select(is_restart, restarts.after_restart(goal, state, trial.reached), stepped)
    exhausted = (state.steps >= _MAX_STEPS) & (state.termination == Termination.NONE)
    termination = jnp.where(exhausted, jnp.int32(Termination.FAILED), state.termination)
    return state._replace(termination=termination, steps=state.steps + 1)


def _search(problem: ProfileProblem, goal: Goal, state: PathState, is_restart: Array) -> _Trial:
    """Correct the predicted point, or the next restart, to a constrained maximum."""
    inside = state.inside
    predicted, least_value, aims_at_limit = _predict(goal, state)
    restart_value = restarts.restart_value(goal, state)
    low, high = (
        goal.held_at_start.at[-1].set(jnp.where(is_restart, restart_value, end))
        for end in (least_value, goal.limit)
    )
    start = jnp.where(is_restart, restarts.restart_point(goal, state), predicted)
    # In a batch, a member that has ended must cost the others nothing.
    start = jnp.where(state.termination == Termination.NONE, start, jnp.nan)
    fallback_hessian = jnp.where(state.hessian_may_overflow, inside.maximum.neg_hessian, jnp.nan)
    maximum, search_ended = constrained_maximum(problem, start, low, high, fallback_hessian)

    rise = change(problem.objective.terms, goal.peak, maximum.point)
    across = jnp.where(state.steps > 0, step_size.distance_between(inside.maximum, maximum), 0.0)
    distance = jnp.where(is_restart, state.answer.distance, inside.distance + across)
    reached = ProfilePoint(maximum, -rise.value, rise.error, distance)
    return _Trial(reached, aims_at_limit, search_ended)


def _predict(goal: Goal, state: PathState) -> tuple[Array, Array, Array]:
    """The end of the step; the least value of the quantity there; and whether that is the limit."""
    inside, step = state.inside, state.step
    aims_at_limit = (step > 0) & (step >= step_size.step_to_limit(inside, goal))
    progress = _LEAST_PROGRESS_SHARE * jnp.minimum(step, 1.0) * inside.maximum.quantity_rate
    least_value = jnp.where(step > 0, inside.value + progress, -jnp.inf)
    move = step_size.norm_of_step(state) * inside.maximum.tangent / step_size.steepness(inside)
    point = inside.maximum.point + move
    return point, jnp.where(aims_at_limit, goal.limit, least_value), aims_at_limit


def _after_step(problem: ProfileProblem, goal: Goal, state: PathState, trial: _Trial) -> PathState:
    """Accept or reject a step, choose the next, and judge whether the path has ended."""
    inside, reached = state.inside, trial.reached
    step_norm, across = step_size.norm_of_step(state), reached.distance - inside.distance
    is_first = state.steps == 0
    is_outward = is_first | (reached.value >= inside.value)
    is_smooth = (step_norm <= _SHORT_STEP) | _is_smooth(inside, reached, across)
    accepted = reached.is_converged & is_outward & is_smooth
    is_inside = accepted & (reached.drop < goal.cutoff)
    at_cutoff = accepted & _meets_cutoff(reached, goal.cutoff)

    travelled = reached.maximum.point - goal.start
    radius = step_size.next_radius(state.radius, step_norm, travelled, accepted, is_inside)
    farthest = select(is_inside, reached, inside)
    step = jnp.where(
        accepted & ~is_inside,
        step_size.interpolated_step(inside, reached, state.step, goal.cutoff),
        step_size.newton_step(farthest, radius, goal),
    )
    decay_rate = jnp.log(inside.maximum.drop_rate / reached.maximum.drop_rate) / across
    shows_decay = is_inside & (step_norm > _LEAST_DECAY_STEP)
    first_rate = jnp.where(is_first, reached.maximum.quantity_rate, state.first_quantity_rate)
    is_level = asymptotes.is_level(inside, reached, first_rate, goal)
    after = state._replace(
        inside=farthest,
        answer=select(at_cutoff, reached, farthest),
        step=step,
        radius=radius,
        decay_rate=jnp.where(shows_decay, decay_rate, state.decay_rate),
        first_quantity_rate=first_rate,
        was_level=jnp.where(is_inside, is_level, state.was_level),
        restart=jnp.int32(0),
    )
    verdict = _StepVerdict(accepted, is_inside, at_cutoff, is_level, is_first)
    return _with_termination(problem, goal, state, after, trial, verdict)


class _StepVerdict(NamedTuple):
    accepted: Array  # Whether the step reached a point of the profile.
    is_inside: Array  # Whether that point's drop is below the cutoff.
    at_cutoff: Array
    is_level: Array
    is_first: Array


def _with_termination(
    problem: ProfileProblem,
    goal: Goal,
    before: PathState,
    after: PathState,
    trial: _Trial,
    verdict: _StepVerdict,
) -> PathState:
    """The state `after` a step, with the reason, if there is one, to go no farther."""
    accepted, is_inside, at_cutoff, is_level, is_first = verdict
    previous, reached, farthest = before.inside, trial.reached, after.inside
    tentative = first_that_holds(
        (at_cutoff, Termination.AT_CUTOFF),
        (is_inside & (trial.aimed_at_limit | (reached.value >= goal.limit)), Termination.AT_LIMIT),
        (is_inside & asymptotes.quantity_is_bounded(reached, goal), Termination.QUANTITY_BOUNDED),
    )
    stays_level = is_inside & is_level & before.was_level
    levels_off = stays_level & asymptotes.quantity_keeps_growing(previous, reached)

    overflows = asymptotes.nears_overflow(problem, farthest.maximum.point)
    is_unbounded = asymptotes.likelihood_is_unbounded(previous, reached, goal)
    # Where the likelihood cannot be computed any farther, the rest of the profile is extrapolated.
    is_blocked = ~accepted & (after.radius < _SHORT_STEP)
    outlasts_floats = overflows & asymptotes.extrapolates_inside(
        problem, farthest, after.decay_rate, goal
    )
    outlasts_family = jnp.isinf(reached.maximum.remaining_increase) & asymptotes.is_nearly_level(
        farthest, after.decay_rate, goal
    )
    is_stuck = ~accepted & (after.radius <= _MIN_RADIUS * jnp.minimum(previous.distance, 1.0))
    termination = first_that_holds(
        (restarts.needs_restarts(problem, goal, reached, tentative), Termination.NONE),
        (tentative != Termination.NONE, tentative),
        (levels_off, Termination.QUANTITY_UNBOUNDED),
        (trial.search_ended & ~overflows & is_unbounded, Termination.LIKELIHOOD_UNBOUNDED),
        (is_blocked & (outlasts_floats | outlasts_family), Termination.QUANTITY_UNBOUNDED),
        (is_stuck | (is_first & ~is_inside), Termination.FAILED),
    )
    return after._replace(
        hessian_may_overflow=overflows & ~outlasts_floats,
        tentative=tentative,
        termination=termination,
    )


def _is_smooth(before: ProfilePoint, after: ProfilePoint, step: Array) -> Array:
    """Whether the rates at both ends explain a step, so that it hid no dip or change of branch."""
    predicted = step * jnp.stack([before.maximum.drop_rate, after.maximum.drop_rate])
    margin = _UNEXPLAINED_DROP + after.drop_rounding
    margin += _UNEXPLAINED_SHARE * jnp.max(jnp.abs(predicted))
    actual = after.drop - before.drop
    has_turned = (predicted[0] > _UNEXPLAINED_DROP) & (predicted[1] < 0)
    is_explained = (actual <= jnp.max(predicted) + margin) & (actual >= jnp.min(predicted) - margin)
    return is_explained & ~has_turned


def _meets_cutoff(reached: ProfilePoint, cutoff: Array) -> Array:
    """Whether the cutoff is so near that one more Newton step will leave a negligible error."""
    rate = reached.maximum.drop_rate
    last_step = epsilon() ** _LAST_STEP_POWER * rate * jnp.minimum(reached.distance, 1.0)
    noise = reached.drop_rounding + reached.maximum.remaining_increase
    resolution = _QUANTITY_NOISE * epsilon() * jnp.abs(reached.value * reached.slope)
    return (jnp.abs(reached.drop - cutoff) <= last_step + noise + resolution) & (rate > 0)
