"""Several starts in one loop: keeping the best end so far, and going on to the next start."""

import jax.numpy as jnp
from jax import Array

from reliajax._numerics.eigen import times_vector
from reliajax._numerics.optimize.optimum import Optimum, Outcome
from reliajax._numerics.optimize.step import (
    SLIGHT_INCREASE,
    NewtonState,
    epsilon_of,
    initial_state,
    max_of,
    optimum_of,
    sum_of,
)
from reliajax._runtime.batching import fusion_barrier, select

# Two ends are equally high if they differ by less than epsilon to this power for each term. It
# is loose because a search with no maximum stops short of its supremum.
_TIE_POWER = 0.5
# The quadratic model is trusted for a step within this share of the trust radius, and of 1.
_TRUSTED_STEP = 0.5
# A step aims at a known maximum if it misses by less than this empirical share of its length.
_NEAR_MISS = 0.3


def drop_if_repeating(state: NewtonState, best: Optimum) -> NewtonState:
    """End a search that would only find the best maximum again."""
    repeats = ~state.done & _is_bound_for(best, state)
    outcome = jnp.where(repeats, jnp.int32(Outcome.STUCK), state.outcome)
    return state._replace(done=fusion_barrier(state.done | repeats), outcome=outcome)


def _is_bound_for(known: Optimum, state: NewtonState) -> Array:
    """Whether a short Newton step from below lands very near a known maximum."""
    miss = state.trial - known.point
    return (
        (known.outcome == Outcome.MAXIMUM)
        & (state.quadratic.value < known.value)
        & (state.step_norm < _TRUSTED_STEP * jnp.minimum(state.radius, 1.0))
        & (max_of(jnp.abs(miss)) < _NEAR_MISS * state.step_norm)
        & (sum_of(miss * times_vector(known.neg_hessian, miss)) < SLIGHT_INCREASE)
    )


def restart_if_done(
    state: NewtonState, best: Optimum, origin: Array, starts: Array, size: Array, exhaustive: bool
) -> NewtonState:
    """If the search from `origin` has ended, keep the better end and begin at the next start.

    The state stays done after the last start or, unless `exhaustive`, after the first maximum.
    """
    latest = optimum_of(state, origin)
    is_maximum, had_maximum = latest.outcome == Outcome.MAXIMUM, best.outcome == Outcome.MAXIMUM
    is_higher = latest.value + _tie_break(latest, best, size) > best.value
    is_better = jnp.where(is_maximum == had_maximum, is_higher, is_maximum)
    best = select(fusion_barrier(state.done & is_better), latest, best)

    following = state.start_index + 1
    finished = state.done & ((following == len(starts)) | (is_maximum & (not exhaustive)))
    fresh = initial_state(starts[jnp.minimum(following, len(starts) - 1)], following, best)
    return select(state.done & ~finished, fresh, state._replace(best=best))


def _tie_break(latest: Optimum, best: Optimum, size: Array) -> Array:
    """A margin for `latest`. Of two equally high ends, one that is known to climb tells more."""
    is_boundary, had_boundary = latest.outcome == Outcome.BOUNDARY, best.outcome == Outcome.BOUNDARY
    sign = is_boundary.astype(latest.point.dtype) - had_boundary
    return sign * size * epsilon_of(latest.point) ** _TIE_POWER
