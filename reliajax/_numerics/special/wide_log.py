"""A logarithm for parameters that may lie near the ends of the floating-point range."""

import math

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def wide_log(x: Array) -> Array:
    """log x. The second derivative of `jnp.log` squares x, and so is NaN past 1e±19 in float32."""
    return jnp.log(x)


@wide_log.defjvp
def _wide_log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = wide_log(*primals)
    # Nearer the ends than this, tangents are flushed to zero, and a derivative would be wrong.
    precision = jnp.finfo(value.dtype)
    limit = -math.log(precision.tiny) + 0.75 * math.log(precision.eps)
    return value, tangents[0] * jnp.where(jnp.abs(value) < limit, jnp.exp(-value), jnp.nan)
