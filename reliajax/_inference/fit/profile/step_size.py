"""How far to go in the next step along a profile.

A step is a distance across the surfaces on which the quantity is constant. Its norm is the largest
move of a coordinate, which the radius bounds.
"""

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._inference.fit.profile.constrained import (
    FAR_RADIUS_SHARE,
    ConstrainedMaximum,
    tolerances,
)
from reliajax._inference.fit.profile.path import (
    Goal,
    PathState,
    ProfilePoint,
    likelihood_root,
    max_norm,
)
from reliajax._numerics.optimize.step import MAX_RADIUS

# The radius grows to this multiple of a step that stays inside, and shrinks to this share of one
# that is rejected. It bounds steps along the profile, and not those of a Newton search.
_PATH_GROWTH, _PATH_SHRINKAGE = 2.0, 0.25
# A steeper tangent shortens the step no further, so that the path can pass a place where another
# parameter runs to a boundary.
_MAX_STEEPNESS = 30.0
# An interpolated step is at least this share of the one that passed the cutoff, so that it moves.
_LEAST_INTERPOLATION = 0.05


def newton_step(origin: ProfilePoint, radius: Array, goal: Goal) -> Array:
    """Newton's step towards the cutoff or the limit, whichever is nearer, within the radius."""
    to_cutoff = (likelihood_root(goal.cutoff) - likelihood_root(origin.drop)) / _root_rate(origin)
    by_parabola = jnp.sqrt(2.0 * (goal.cutoff - origin.drop) / origin.maximum.drop_curvature)
    to_cutoff = jnp.where(origin.distance == 0, by_parabola, to_cutoff)
    to_cutoff = jnp.where(to_cutoff > 0, to_cutoff, jnp.inf)
    to_goal = jnp.minimum(to_cutoff, step_to_limit(origin, goal))
    return jnp.minimum(to_goal, radius / jnp.minimum(steepness(origin), _MAX_STEEPNESS))


def step_to_limit(origin: ProfilePoint, goal: Goal) -> Array:
    return (goal.limit - origin.value) / origin.maximum.quantity_rate


def interpolated_step(
    inside: ProfilePoint, outside: ProfilePoint, step: Array, cutoff: Array
) -> Array:
    """After `step` has passed the cutoff: where a parabola through both ends meets it.

    The parabola is of the likelihood root. If it gives no point between the ends, bisect.
    """
    wanted, reached = (
        likelihood_root(drop) - likelihood_root(inside.drop) for drop in (cutoff, outside.drop)
    )
    linear = jnp.maximum(_root_rate(inside), 0.0) * step
    share = 2.0 * wanted / (linear + jnp.sqrt(linear**2 + 4.0 * (reached - linear) * wanted))
    is_between = (share > 0) & (share < 1)
    return step * jnp.where(is_between, jnp.maximum(share, _LEAST_INTERPOLATION), 0.5)


def next_radius(
    radius: Array, step_norm: Array, travelled: Array, accepted: Array, is_inside: Array
) -> Array:
    """Grow after a step that stays inside, and shrink to one that passes the cutoff, or below.

    `travelled` is the move of the coordinates from the start of the path to that step's end.
    """
    largest = jnp.maximum(MAX_RADIUS, FAR_RADIUS_SHARE * max_norm(travelled))
    grown = jnp.minimum(jnp.maximum(radius, _PATH_GROWTH * step_norm), largest)
    shrunk = jnp.where(accepted, step_norm, _PATH_SHRINKAGE * step_norm)
    return jnp.where(is_inside, grown, shrunk)


def norm_of_step(state: PathState) -> Array:
    return jnp.minimum(state.step * steepness(state.inside), state.radius)


def steepness(origin: ProfilePoint) -> Array:
    """How far the coordinates move along the path, for each unit of distance across."""
    return jnp.maximum(max_norm(origin.maximum.tangent), epsilon())


def distance_between(before: ConstrainedMaximum, after: ConstrainedMaximum) -> Array:
    """Across the surfaces. It is exact if the quantity is linear or exponential in the distance."""
    growth = jnp.log(after.quantity_rate / before.quantity_rate)
    mean_rate = before.quantity_rate * jnp.where(growth == 0, 1.0, jnp.expm1(growth) / growth)
    return (after.held[-1] - before.held[-1]) / mean_rate


def _root_rate(origin: ProfilePoint) -> Array:
    """The rate of the likelihood root. At the peak it is 0/0, and the curvature gives its limit."""
    at_peak = (origin.distance == 0) & (origin.drop < tolerances().accepted)
    by_curvature = jnp.sqrt(jnp.maximum(origin.maximum.drop_curvature, 0.0))
    return jnp.where(at_peak, by_curvature, origin.maximum.drop_rate / likelihood_root(origin.drop))
