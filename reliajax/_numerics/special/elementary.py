"""Elementary functions that vectorise, good to a few units in the last place.

On a CPU, XLA takes a float64 logarithm by a library call for each element, which also keeps the
arithmetic around it from vectorising, and its eˣ − 1 costs over twice its eˣ. Each function here
ends in a division: XLA stores a quotient, but copies other arithmetic into every kernel that
uses it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_MANTISSA_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2_HEAD, _LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # k × the head is exact.
# In float64, eˣ − 1 is −1 below this range and infinite above it.
_EXPM1_RANGE = (-40.0, 711.0)
# Past this exponent, a factor of 16 moves from the power of 2 to the divisor, to avoid overflow.
_LARGE_EXPONENT = 1000


@jax.custom_jvp
def log(x: Array) -> Array:
    return _log(x, x - 1.0) if _builtin_is_slow(x) else jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    return _log(1.0 + x, x) if _builtin_is_slow(x) else jnp.log1p(x)


@jax.custom_jvp
def expm1(x: Array) -> Array:
    return _expm1(x) if _builtin_is_slow(x) else jnp.expm1(x)


expm1.defjvps(lambda dx, _, x: dx * jnp.exp(x))
log.defjvps(lambda dx, _, x: dx / x)
log1p.defjvps(lambda dx, _, x: dx / (1.0 + x))


def log_of_either(x: Array, less_one: Array) -> Array:
    """log x, given also x − 1 with its own digits. Not differentiable."""
    if _builtin_is_slow(x):
        return _log(x, less_one)
    return jnp.where(x < 0.5, jnp.log(x), jnp.log1p(less_one))


def _builtin_is_slow(x: Array) -> bool:
    return jnp.result_type(x) == np.float64 and jax.default_backend() == "cpu"


@jax.jit
def _log(x: Array, less_one: Array) -> Array:
    """With x = m·2ᵉ and m within √2 of 1, log x = e·log 2 + 2 artanh((m − 1)/(m + 1))."""
    bits = jax.lax.bitcast_convert_type(jnp.abs(x), np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), np.float64)
    excess = jnp.where(exponent == 0, less_one, mantissa - 1.0)
    ratio = excess / (2.0 + excess)
    square = ratio * ratio
    series: Array | float = 2.0 / 21.0
    for odd in range(19, 1, -2):
        series = series * square + 2.0 / odd
    value = exponent.astype(np.float64) * math.log(2.0) + (
        excess - ratio * (excess - square * series)
    )
    return value / jnp.where((x > 0) & (x < np.inf), 1.0, jnp.where(x >= 0, 0.0, np.nan))


@jax.jit
def _expm1(x: Array) -> Array:
    """With x = k·log 2 + r, eʳ is (even + odd)/(even − odd), Padé's approximant of degree 6."""
    x = jnp.clip(x, *_EXPM1_RANGE)
    k = jax.lax.round(x / math.log(2.0), jax.lax.RoundingMethod.TO_NEAREST_EVEN)
    r = (x - k * _LOG_2_HEAD) - k * _LOG_2_TAIL
    square = r * r
    twice_odd = r * (1.0 + square * (1 / 33 + square / 7920))
    divisor = 1.0 + square * (5 / 44 + square * (1 / 792 + square / 665280)) - 0.5 * twice_odd
    shrink = jnp.where(k > _LARGE_EXPONENT, 1 / 16, 1.0)
    k = jnp.where(k > _LARGE_EXPONENT, k - 4, k)
    biased = jax.lax.bitcast_convert_type(k + (2.0**_MANTISSA_BITS + 1023), np.int64)
    power = jax.lax.bitcast_convert_type(biased << _MANTISSA_BITS, np.float64)
    return (power * twice_odd + (power - 1.0) * divisor) / (shrink * divisor)
