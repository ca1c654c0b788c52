"""Evidence that the drop never reaches the cutoff, so that the data cannot set a bound.

A rate times the distance is a rate in the logarithm of the distance. It serves below as an
estimate of how much of a change is still to come.
"""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._inference.fit.profile.constrained import ProfileProblem, tolerances
from reliajax._inference.fit.profile.path import Goal, ProfilePoint, max_norm

# Over this distance, a factor of 160,000, a profile that levels off has done so.
_FAR_DISTANCE = 12.0
# This distance is enough, if some coordinate has run much farther or the family has given out.
_MODERATE_DISTANCE = 5.0
# A coordinate that changes a parameter by epsilon to minus this power has gone farther than one
# that only approaches an asymptote.
_RUNAWAY_POWER = 0.6

# A level profile has less than this share of the way to the cutoff still to fall. The second
# share holds where the profile can be followed no farther.
_LEVEL_SHARE, _NEARLY_LEVEL_SHARE = 1e-3, 0.1
# A change of the drop below this share of `Tolerances.accepted` counts as none.
_NEGLIGIBLE_SHARE = 0.1
# This multiplies the fall that a geometric decay leaves, since a decay as 1/x² leaves twice that.
_EXTRAPOLATION_MARGIN = 2.5

# A quantity that grows without bound keeps at least this share of its mean rate.
_GROWING_SHARE = 0.05
# A bounded quantity has less than this share of its progress still to go. The second share holds
# where a unit step changes the quantity by fewer epsilons than the last number.
_BOUNDED_SHARE, NEARLY_BOUNDED_SHARE, _UNRESOLVED_EPSILONS = 1e-5, 0.01, 64

# A likelihood that can still rise by this much in a unit step, long after any asymptote would have
# been reached, is unbounded.
_RISING_INCREASE = 1e-3
# With no cutoff, such a search may lie this far below the last point inside, and still count.
_UNBOUNDED_DROP_MARGIN = 1.0
# Beyond this power of the largest float, the square of a parameter is about to overflow.
_OVERFLOW_POWER = 0.4


def is_level(
    before: ProfilePoint, after: ProfilePoint, first_quantity_rate: Array, goal: Goal
) -> Array:
    """Whether, far out, the drop's growth has faded to nothing beside what the cutoff needs."""
    earlier, later = (each.maximum.drop_rate * each.distance for each in (before, after))
    negligible = _NEGLIGIBLE_SHARE * tolerances().accepted
    # With no cutoff the drop itself is wanted, so a change either way matters.
    is_slight = jnp.where(
        jnp.isinf(goal.cutoff),
        jnp.abs(later) < negligible,
        later < _LEVEL_SHARE * (goal.cutoff - after.drop),
    )
    has_moved = goal.progress(after) > _MODERATE_DISTANCE * first_quantity_rate
    is_far = (after.distance > _FAR_DISTANCE) | (has_moved & _has_run_away(after, goal))
    return is_slight & (later <= jnp.maximum(earlier, 0.0) + negligible) & is_far


def quantity_keeps_growing(before: ProfilePoint, after: ProfilePoint) -> Array:
    """Whether the quantity grows at least as the logarithm of the distance does."""
    earlier, later = (each.maximum.quantity_rate * each.distance for each in (before, after))
    return later >= earlier


def quantity_is_bounded(reached: ProfilePoint, goal: Goal) -> Array:
    """Whether the quantity has all but stopped growing, with the cutoff out of reach."""
    rate = reached.maximum.quantity_rate
    is_unresolved = rate < _UNRESOLVED_EPSILONS * epsilon() * jnp.abs(reached.value)
    share = jnp.where(is_unresolved, NEARLY_BOUNDED_SHARE, _BOUNDED_SHARE)
    has_stopped = rate * reached.distance < share * goal.progress(reached)
    stays_inside = reached.maximum.drop_rate * reached.distance < goal.cutoff - reached.drop
    return (reached.distance > 0) & has_stopped & stays_inside


def likelihood_is_unbounded(inside: ProfilePoint, trial: ProfilePoint, goal: Goal) -> Array:
    """Whether a search inside the cutoff was still rising when it ran out of digits.

    A threshold does that as it nears the first failure, and so does a component that narrows.
    """
    remaining = trial.maximum.remaining_increase
    is_rising = jnp.isfinite(remaining) & (remaining > _RISING_INCREASE)
    cutoff = jnp.where(jnp.isinf(goal.cutoff), inside.drop + _UNBOUNDED_DROP_MARGIN, goal.cutoff)
    return _has_run_away(trial, goal) & is_rising & (trial.drop < cutoff) & ~trial.is_converged


def nears_overflow(problem: ProfileProblem, point: Array) -> Array:
    """Whether the square of a parameter, which second derivatives need, is about to overflow."""
    coordinates = problem.objective.coordinates
    values = coordinates.independent(coordinates.estimates(coordinates.constrain(point)))
    is_extreme = jnp.abs(jnp.log(jnp.abs(values))) > _OVERFLOW_POWER * _log_largest_float()
    return jnp.any((values != 0) & is_extreme)


def extrapolates_inside(
    problem: ProfileProblem, reached: ProfilePoint, decay_rate: Array, goal: Goal
) -> Array:
    """Whether the drop grows too slowly to reach the cutoff, if the floats let it go no farther."""
    rate = reached.maximum.drop_rate
    remaining = jnp.where(decay_rate > 0, _EXTRAPOLATION_MARGIN * rate / decay_rate, jnp.inf)
    if problem.quantity._link(problem.objective.coordinates.constrain(goal.start)) == "log":
        # A bound beyond the largest float rounds to the end of the range.
        to_largest = reached.slope * (_log_largest_float() - reached.value)
        is_extreme = reached.value > _OVERFLOW_POWER * _log_largest_float()
        remaining = jnp.where(is_extreme, jnp.minimum(remaining, to_largest), remaining)
    return jnp.isfinite(goal.cutoff) & ((rate <= 0) | (reached.drop + remaining < goal.cutoff))


def is_nearly_level(reached: ProfilePoint, decay_rate: Array, goal: Goal) -> Array:
    """Whether a profile has all but reached its asymptote, while the quantity still grows.

    That is enough where the family can be computed no farther, as happens to a generalized gamma
    distribution just short of its lognormal limit.
    """
    remaining = jnp.abs(reached.maximum.drop_rate) / decay_rate
    is_slight = (decay_rate > 0) & (remaining < _NEARLY_LEVEL_SHARE * (goal.cutoff - reached.drop))
    growth = reached.maximum.quantity_rate * reached.distance
    is_growing = growth > _GROWING_SHARE * goal.progress(reached)
    is_far = reached.distance > _MODERATE_DISTANCE
    return jnp.isfinite(goal.cutoff) & is_far & is_slight & is_growing


def _has_run_away(reached: ProfilePoint, goal: Goal) -> Array:
    """Whether a coordinate has moved farther than one does that only approaches an asymptote."""
    far = max(-_RUNAWAY_POWER * math.log(epsilon()), _FAR_DISTANCE)
    return max_norm(reached.maximum.point - goal.start) > far


def _log_largest_float() -> float:
    return math.log(jnp.finfo(float_dtype()).max)
