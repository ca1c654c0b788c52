"""Whether a posterior gives answers, and if not, why."""

import enum

import jax.numpy as jnp
from jax import Array


class PosteriorStatus(enum.IntEnum):
    """With any status but OK, every answer is NaN."""

    OK = 0
    INVALID_INPUT = 1  # a traced or batched value is not allowed
    IMPROPER = 2  # the mass is infinite
    NO_START = 3  # the density is 0 or NaN at every starting point
    NO_EXPANSION = 4  # the likelihood has no maximum at which the prior is positive
    IMPRECISE = 5  # rounding would move the answers


def fail_where(status: Array, condition: Array, failure: PosteriorStatus) -> Array:
    """`failure` where `condition` holds, unless `status` already shows an earlier failure."""
    return jnp.where((status == PosteriorStatus.OK) & condition, failure, status)
