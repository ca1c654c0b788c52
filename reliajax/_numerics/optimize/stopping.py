"""When a Newton search stops, and whether it has found a maximum, a ridge or a boundary.

Near a true maximum the gradient vanishes while the curvature stays. On a climb towards a
boundary the two fade together, and on a ridge of equal values the gradient vanishes first. That
is how the three are told apart. A climb can also level off so abruptly that it ends on what looks
like a ridge; it is known by how far the search came along the level direction.

The thresholds' values are empirical. benchmarks/robustness.py shows the effect of a change.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._numerics.eigen import times_vector
from reliajax._numerics.optimize.optimum import Outcome
from reliajax._numerics.optimize.step import (
    MAX_RADIUS,
    NEARLY_ALL,
    SHORT_STEP_POWER,
    Iterate,
    NewtonState,
    ProposedStep,
    all_of,
    any_of,
    epsilon_of,
    max_of,
)

# Every search must end, as the rest of its batch waits for it.
_MAX_STEPS = 200

# A step this short ends a search. It is still taken, and leaves an error of about its square.
_STEP_TOLERANCE = 1e-7
# In float32, rounding keeps the steps longer than that, so this many epsilons suffice.
_STEP_TOLERANCE_EPSILONS = 200
# A short step that is still this share of the last is driven by rounding, as Newton's steps
# would shrink much faster.
_STALLED_RATIO = 0.5
# Beside a curved ridge the curvature is as large as the gradient, though there is no maximum.
# So a maximum's curvature must be this many times the gradient.
_CURVATURE_OVER_GRADIENT = 20
# A steep term that is fading, such as a far survivor's, makes steps short far from the maximum.
# Its curvature changes by e − 1 of itself in each step, and a maximum's by less than this.
_STEADY_CURVATURE = 0.5
# A start has no earlier curvature to compare, so its predicted increase must instead be below
# epsilon to this power, for each term.
_CONVERGED_START_POWER = 0.75

# Distances from the start, as shares of −log ε. Over that whole distance a parameter on a log scale
# changes by all its digits. A search that ends beyond the first share was bound for a boundary.
# One that still takes the longest steps beyond the second is stopped.
_BOUNDARY_TRAVEL, _RUNAWAY_TRAVEL = 0.3, 0.7
# This is farther than a search drifts along a curved ridge.
_LONG_DISTANCE = 1.5
# A step this long that gains nothing belongs to a climb, since on a ridge the steps vanish too.
_CLIMBING_STEP = 0.01
# If the objective is not finite even within this radius, the search is at the edge of its range.
_BLOCKED_RADIUS = 1e-3
# Redundancy is judged only up to this step, as rounding blurs it once a coordinate has run far.
_LAST_REDUNDANCY_STEP = 3


class Verdict(NamedTuple):
    """The fields of `NewtonState` that the stopping rules decide."""

    outcome: Array
    done: Array
    redundant: Array


def classify(
    state: NewtonState,
    current: Iterate,
    proposal: ProposedStep,
    origin: Array,
    size: Array,
    least_increase: Array,
) -> Verdict:
    """Whether the search that began at `origin` ends at `current`, and with what outcome."""
    eps = epsilon_of(origin)
    converged = _has_converged(state, current, proposal, size)
    on_plateau = _is_on_plateau(proposal, least_increase)
    redundant = _is_redundant(state, proposal)

    distance = max_of(jnp.abs(current.point - origin))
    travel = distance / -math.log(eps)
    runaway = (travel > _RUNAWAY_TRAVEL) & (proposal.step_norm >= NEARLY_ALL * MAX_RADIUS)
    # The objective still rises where the parameters leave the range of the floats.
    blocked = (
        ~current.trial_is_finite & (current.radius < _BLOCKED_RADIUS) & (distance > _LONG_DISTANCE)
    )
    levelled_off = on_plateau & _was_climbing(current, proposal, origin)
    at_boundary = (travel > _BOUNDARY_TRAVEL) | levelled_off | blocked
    value = current.quadratic.value
    exhausted = (
        (state.steps >= _MAX_STEPS) | (current.radius < _step_tolerance(eps)) | (value == -jnp.inf)
    )

    # Each line overrides those above it.
    outcome = jnp.where(on_plateau, Outcome.RIDGE, Outcome.STUCK)
    outcome = jnp.where(at_boundary, Outcome.BOUNDARY, outcome)
    outcome = jnp.where(redundant, Outcome.RIDGE, outcome)
    outcome = jnp.where(converged, Outcome.MAXIMUM, outcome)
    outcome = jnp.where(value == -jnp.inf, Outcome.STUCK, outcome)
    done = converged | on_plateau | runaway | blocked | exhausted
    return Verdict(outcome.astype(jnp.int32), done, redundant)


def _step_tolerance(eps: float) -> float:
    return max(_STEP_TOLERANCE, _STEP_TOLERANCE_EPSILONS * eps)


def _has_converged(
    state: NewtonState, current: Iterate, proposal: ProposedStep, size: Array
) -> Array:
    """Whether the step is negligible, at a curvature that is clearly concave and steady."""
    eps = epsilon_of(current.point)
    stalled = (
        current.accepted
        & (proposal.step_norm < eps**SHORT_STEP_POWER)
        & (proposal.step_norm > _STALLED_RATIO * state.step_norm)
    )
    within_tolerance = proposal.abs_gradient <= _step_tolerance(eps) * proposal.abs_eigenvalues
    step_is_negligible = all_of(proposal.is_stationary | within_tolerance) | stalled

    gradient_norm = max_of(jnp.where(proposal.is_stationary, 0.0, proposal.abs_gradient))
    least = jnp.maximum(proposal.curvature_noise, _CURVATURE_OVER_GRADIENT * gradient_norm)
    is_concave = all_of(proposal.eigenvalues > least)

    now, before = (jnp.diagonal(each.quadratic.neg_hessian) for each in (current, state))
    is_steady = all_of(jnp.abs(now - before) <= _STEADY_CURVATURE * jnp.abs(now))
    began_at_maximum = (state.steps == 0) & (
        proposal.predicted_increase < eps**_CONVERGED_START_POWER * size
    )
    return step_is_negligible & is_concave & (is_steady | began_at_maximum)


def _is_on_plateau(proposal: ProposedStep, least_increase: Array) -> Array:
    """Whether some direction is flat, none is convex, and nothing is left to gain."""
    some_flat = any_of(proposal.is_flat)
    none_convex = all_of(proposal.eigenvalues >= -proposal.curvature_noise)
    return some_flat & (proposal.predicted_increase <= least_increase) & none_convex


def _is_redundant(state: NewtonState, proposal: ProposedStep) -> Array:
    """Whether some direction, but not every one, has had no effect since the start."""
    has_no_effect = proposal.is_flat & (proposal.abs_gradient <= proposal.curvature_noise)
    redundant_now = any_of(has_no_effect) & ~all_of(proposal.is_flat)
    is_late = state.steps > _LAST_REDUNDANCY_STEP
    return state.redundant & (redundant_now | is_late) & ~all_of(proposal.is_flat)


def _was_climbing(current: Iterate, proposal: ProposedStep, origin: Array) -> Array:
    """Whether a plateau is the end of a climb to a boundary, rather than a ridge."""
    displacement = times_vector(proposal.eigenvectors.T, current.point - origin)
    drift = max_of(jnp.where(proposal.is_flat, jnp.abs(displacement), 0.0))
    is_moving = proposal.step_norm > _CLIMBING_STEP
    return is_moving | all_of(proposal.is_flat) | (drift > _LONG_DISTANCE)
