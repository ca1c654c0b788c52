"""A time together with its logarithm."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._numerics.special.elementary import log


class Point(NamedTuple):
    """Families read `log` here, so that a fit takes each logarithm once, outside its loop.

    `log` is 0 where `x` is not positive; families on the real line do not use it.
    """

    x: Array
    log: Array

    @staticmethod
    def at(x: Array) -> "Point":
        return Point(x, log(jnp.where(x <= 0, 1.0, x)))

    @staticmethod
    def from_log(log_x: Array) -> "Point":
        return Point(jnp.exp(log_x), log_x)

    def where(self, keep: Array, other: "Point") -> "Point":
        """This point where `keep` is true, and `other` elsewhere."""
        return Point(jnp.where(keep, self.x, other.x), jnp.where(keep, self.log, other.log))
