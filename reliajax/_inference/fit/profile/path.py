"""The points of a profile, the state of the loop that follows it, and how that loop can end."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._inference.fit.profile.constrained import ConstrainedMaximum, tolerances

# The error that a point may have grows in proportion to its likelihood root, beyond this root.
_FAR_ROOT = 2.0


class Termination(enum.IntEnum):
    """Why a profile was followed no farther."""

    NONE = 0  # It is still being followed.
    AT_CUTOFF = 1  # The drop has reached the cutoff.
    AT_LIMIT = 2  # The quantity has reached the value that was asked for.
    QUANTITY_UNBOUNDED = 3  # The drop stays below the cutoff, as the quantity grows without bound.
    QUANTITY_BOUNDED = 4  # The drop stays below the cutoff, up to the quantity's greatest value.
    LIKELIHOOD_UNBOUNDED = 5
    FAILED = 6


class ProfilePoint(NamedTuple):
    """A constrained maximum, with its drop."""

    maximum: ConstrainedMaximum
    drop: Array
    drop_rounding: Array  # The size of the drop's rounding error.
    distance: Array  # From the start, across the surfaces on which the quantity is constant.

    @property
    def value(self) -> Array:
        """The profiled quantity, signed and on the scale of its link."""
        return self.maximum.held[..., -1]

    @property
    def slope(self) -> Array:
        """The derivative of the drop with respect to `value`."""
        return self.maximum.drop_rate / self.maximum.quantity_rate

    @property
    def is_converged(self) -> Array:
        """Whether the search came close enough to its maximum for this to be on the profile."""
        allowed = tolerances().accepted * jnp.maximum(likelihood_root(self.drop) / _FAR_ROOT, 1.0)
        return (self.maximum.remaining_increase <= allowed) & jnp.isfinite(self.drop)


class Goal(NamedTuple):
    """Where a path begins, and where it should end. One of the two ends may be inf."""

    peak: Array  # The estimate, from which drops are measured.
    start: Array
    held_at_start: Array
    cutoff: Array  # The drop at which to end.
    limit: Array  # The value of the quantity at which to end.

    def progress(self, reached: ProfilePoint) -> Array:
        """How much the quantity has grown since the start."""
        return reached.value - self.held_at_start[-1]


class PathState(NamedTuple):
    """A path between two searches for a constrained maximum."""

    inside: ProfilePoint  # The farthest point whose drop is known to be below the cutoff.
    answer: ProfilePoint  # The result, if the path ends now.
    step: Array  # The next step from `inside`, as a distance across the surfaces.
    radius: Array  # The most that any coordinate may move in that step.
    decay_rate: Array  # The rate at which the logarithm of the drop's rate falls.
    first_quantity_rate: Array
    was_level: Array  # Whether the profile had levelled off at `inside`.
    hessian_may_overflow: Array  # Whether the cutoff may lie where second derivatives overflow.
    tentative: Array  # A `Termination` that restarts have yet to confirm.
    restart: Array  # The index of the next of those restarts.
    termination: Array
    steps: Array


def likelihood_root(drop: Array) -> Array:
    """The root of the likelihood-ratio statistic, which is nearly linear along a profile."""
    return jnp.sqrt(2.0 * jnp.maximum(drop, 0.0))


def max_norm(vector: Array) -> Array:
    return jnp.max(jnp.abs(vector))


def first_that_holds(*cases: tuple[Array, Array | Termination]) -> Array:
    """The termination of the first case whose condition holds, or NONE."""
    result = jnp.int32(Termination.NONE)
    for holds, termination in reversed(cases):
        result = jnp.where(holds, jnp.int32(termination), result)
    return result
