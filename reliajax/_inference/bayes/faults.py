"""Why a posterior gives no numbers."""

import enum

import jax.numpy as jnp
from jax import Array


class Fault(enum.IntEnum):
    NONE = 0
    INVALID_INPUT = 1
    IMPROPER = 2
    NO_START = 3
    NO_EXPANSION = 4
    IMPRECISE = 5


def or_else(fault: Array, condition: Array, other: Fault) -> Array:
    """`fault` if there is one already, and otherwise `other` where `condition` holds."""
    return jnp.where((fault == Fault.NONE) & condition, other, fault)
