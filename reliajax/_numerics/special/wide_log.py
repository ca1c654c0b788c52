"""A logarithm for parameters that may lie near the ends of the floating-point range."""

import math

import jax
import jax.numpy as jnp
from jax import Array

# Near the ends of the range, tangents are flushed to zero, and a derivative would be wrong. It is
# NaN unless 1/x times epsilon to this power is still a normal float, and likewise x.
_HEADROOM_POWER = 0.75


@jax.custom_jvp
def wide_log(x: Array) -> Array:
    """log x. The second derivative of `jnp.log` squares x, and so is NaN past 1e±19 in float32."""
    return jnp.log(x)


@wide_log.defjvp
def _wide_log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = wide_log(*primals)
    precision = jnp.finfo(value.dtype)
    limit = -math.log(precision.tiny) + _HEADROOM_POWER * math.log(precision.eps)
    return value, tangents[0] * jnp.where(jnp.abs(value) < limit, jnp.exp(-value), jnp.nan)
