"""Why a posterior gives no numbers."""

import enum

import jax.numpy as jnp
from jax import Array


class PosteriorStatus(enum.IntEnum):
    OK = 0
    INVALID_INPUT = 1
    IMPROPER = 2
    NO_START = 3
    NO_EXPANSION = 4
    IMPRECISE = 5


def fail_where(status: Array, condition: Array, other: PosteriorStatus) -> Array:
    """`status` if there is one already, and otherwise `other` where `condition` holds."""
    return jnp.where((status == PosteriorStatus.OK) & condition, other, status)
