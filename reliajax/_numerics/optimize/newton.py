"""A safeguarded Newton maximiser for a few variables, which knows when there is no maximum.

Each iteration expands the objective about a trial point. From that quadratic model alone,
`advance` accepts or rejects the point and proposes the next (step.py), and classifies the search
(stopping.py). Then multistart.py moves on to the next start, if this one has ended.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import PyTree
from reliajax._numerics.derivatives import Quadratic, quadratic_model
from reliajax._numerics.eigen import times_vector
from reliajax._numerics.optimize.implicit import with_implicit_derivatives
from reliajax._numerics.optimize.multistart import drop_if_repeating, restart_if_done
from reliajax._numerics.optimize.optimum import Optimum, Outcome, TermsFunction
from reliajax._numerics.optimize.step import (
    NewtonState,
    accept,
    epsilon_of,
    extrapolate,
    initial_state,
    negligible_increase,
    optimum_of,
    propose,
)
from reliajax._numerics.optimize.stopping import classify
from reliajax._runtime.batching import fusion_barrier
from reliajax._runtime.queue import iterate

__all__ = ["Optimum", "Outcome", "TermsFunction", "maximize", "with_implicit_derivatives"]


def maximize(
    objective: TermsFunction,
    starts: Array,
    arguments: PyTree,
    size: Array,
    exhaustive: bool = False,
) -> Optimum:
    """Search from each start in turn. For derivatives, see `with_implicit_derivatives`.

    Args:
        objective: Gives the terms whose sum is maximised. It must close over no traced value,
            and its coordinates should be of order one.
        starts: A row for each start. A row of NaN costs one step, and ends STUCK.
        arguments: The objective's second argument.
        size: About the number of terms, which sets the level of rounding noise.
        exhaustive: Whether to try every start, or to stop at the first maximum.

    Returns:
        The highest maximum that was found or, if there is none, the highest end of a search.
    """
    starts, arguments, size = jax.lax.stop_gradient((starts, arguments, size))
    first = initial_state(starts[0], jnp.int32(0), None)
    if len(starts) > 1:
        first = first._replace(best=optimum_of(first, starts[0]))
    iteration = jax.jit(functools.partial(_iteration, objective, exhaustive))
    last = iterate(iteration, first, (starts, arguments, size))
    return optimum_of(last, starts[0]) if last.best is None else last.best


def _iteration(
    objective: TermsFunction,
    exhaustive: bool,
    state: NewtonState,
    constants: tuple[Array, PyTree, Array],
) -> NewtonState:
    starts, arguments, size = constants
    origin = starts[0] if state.best is None else starts[state.start_index]
    at_trial = quadratic_model(lambda point: objective(point, arguments), state.trial)
    # Where there are several maxima, a long step can pass from one's slope to another's.
    state = advance(state, at_trial, origin, size, may_extrapolate=not exhaustive)
    if (best := state.best) is None:
        return state
    if exhaustive:
        state = drop_if_repeating(state, best)
    return restart_if_done(state, best, origin, starts, size, exhaustive)


def advance(
    state: NewtonState, at_trial: Quadratic, origin: Array, size: Array, may_extrapolate: bool
) -> NewtonState:
    """The next state of the search from `origin`, given the expansion about its trial point."""
    current = accept(state, at_trial, size)
    proposal = propose(current.quadratic, current.radius, size)
    least_increase = negligible_increase(size, epsilon_of(origin))
    verdict = classify(state, current, proposal, origin, size, least_increase)

    step, extrapolation = proposal.step, jnp.ones_like(proposal.step_norm)
    if may_extrapolate:
        step, extrapolation = extrapolate(state, current, proposal, least_increase)
    return state._replace(
        trial=current.point + times_vector(proposal.eigenvectors, step),
        point=current.point,
        quadratic=current.quadratic,
        radius=current.radius,
        step_norm=extrapolation * proposal.step_norm,
        newton_step_norm=proposal.step_norm,
        steps=state.steps + 1,
        redundant=verdict.redundant,
        outcome=fusion_barrier(verdict.outcome),
        done=fusion_barrier(verdict.done),
    )
