"""Confirming the end of a path, by searching for a higher maximum there from other starts.

A path follows one branch of constrained maxima, and the profile is the highest branch.
"""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.multi_component import has_multiple_components
from reliajax._inference.fit.profile.asymptotes import NEARLY_BOUNDED_SHARE
from reliajax._inference.fit.profile.constrained import ProfileProblem, tolerances
from reliajax._inference.fit.profile.path import (
    Goal,
    PathState,
    ProfilePoint,
    Termination,
    first_that_holds,
)
from reliajax._inference.fit.profile.step_size import newton_step
from reliajax._model.holes import members
from reliajax._numerics.optimize.step import FIRST_RADIUS
from reliajax._runtime.batching import select

# Below these curvatures, one free coordinate, or several, may well have a second maximum.
_LOOSE_CURVATURE_OF_ONE, _LOOSE_CURVATURE_OF_SEVERAL = 0.5, 4.0
# Below this curvature, a free coordinate has run into a boundary.
_BOUNDARY_CURVATURE = 1e-3
# The restarts lie at these distances from the start of the path, near and far on each side.
_OFFSETS = (0.0, 3.0, -3.0, 8.0, -8.0)


def needs_restarts(
    problem: ProfileProblem, goal: Goal, reached: ProfilePoint, tentative: Array
) -> Array:
    """Whether a tentative termination is in doubt. A supposed end of the range always is."""
    is_loose = reached.maximum.least_curvature < _loose_curvature(problem, goal)
    is_bounded = tentative == Termination.QUANTITY_BOUNDED
    return is_bounded | ((tentative != Termination.NONE) & is_loose)


def _loose_curvature(problem: ProfileProblem, goal: Goal) -> float:
    """The curvature below which an answer is searched for again.

    A model with components always has a higher maximum elsewhere, where one of them narrows or
    their labels are swapped. So its profile is the branch through the estimate, unless that has
    run into a boundary.
    """
    model = problem.objective.coordinates.model
    if any(has_multiple_components(member) for _, member in members(model)):
        return _BOUNDARY_CURVATURE
    n_free = len(goal.start) - len(goal.held_at_start)
    return _LOOSE_CURVATURE_OF_SEVERAL if n_free > 1 else _LOOSE_CURVATURE_OF_ONE


def restart_value(goal: Goal, state: PathState) -> Array:
    """Where to hold the quantity: at the answer, or a little beyond a supposed end of its range."""
    # This is twice as far as a bounded quantity may still have had to go.
    beyond = 2.0 * NEARLY_BOUNDED_SHARE * goal.progress(state.answer)
    is_bounded = state.tentative == Termination.QUANTITY_BOUNDED
    return state.answer.value + jnp.where(is_bounded, beyond, 0.0)


def restart_point(goal: Goal, state: PathState) -> Array:
    """The start of the path, moved along the direction that the answer determines least."""
    offset = jnp.asarray(_OFFSETS, goal.start.dtype)[state.restart]
    return goal.start + offset * state.answer.maximum.flattest_direction


def after_restart(goal: Goal, state: PathState, trial: ProfilePoint) -> PathState:
    """A higher maximum shows that the cutoff lies farther out, and the path goes on from it.

    A finite likelihood beyond a supposed end of the range shows that only the branch ended there.
    """
    is_finite = jnp.isfinite(trial.maximum.remaining_increase)
    refuted = (state.tentative == Termination.QUANTITY_BOUNDED) & is_finite
    # Each of the two drops may be in error.
    margin = 2.0 * tolerances().accepted + trial.drop_rounding
    is_better = trial.is_converged & jnp.where(
        refuted,
        (trial.drop < goal.cutoff) & (trial.value < goal.limit),
        trial.drop < state.answer.drop - margin,
    )
    resumes = is_better & (state.tentative != Termination.AT_LIMIT)
    confirmed = ~resumes & (state.restart + 1 == len(_OFFSETS))
    radius = jnp.full_like(state.radius, FIRST_RADIUS)
    return state._replace(
        inside=select(is_better, trial, state.inside),
        answer=select(is_better, trial, state.answer),
        step=newton_step(trial, radius, goal),
        radius=radius,
        restart=state.restart + 1,
        tentative=jnp.where(resumes, jnp.int32(Termination.NONE), state.tentative),
        termination=first_that_holds(
            (refuted & ~resumes, Termination.FAILED), (confirmed, state.tentative)
        ),
    )
