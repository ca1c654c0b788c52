"""Hyperbolic functions whose values and derivatives all come from one exponential."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._numerics.special.elementary import expm1, log1p

# Past this, tanh is 1 in any precision, and sinh × sech would in the end be inf × 0.
_TANH_SATURATES = 20.0


class Hyperbolic(NamedTuple):
    """The hyperbolic functions at one argument."""

    sinh: Array
    cosh: Array
    tanh: Array
    sech: Array
    log_twice_cosh: Array


@jax.custom_jvp
def hyperbolic(x: Array) -> Hyperbolic:
    size, sign = jnp.abs(x), jnp.where(x < 0, -1.0, 1.0)
    growth = expm1(size)
    decay = 1.0 / (1.0 + growth)
    sinh, sech = 0.5 * growth * (1.0 + decay), 2.0 * decay / (1.0 + decay * decay)
    tanh = jnp.where(size > _TANH_SATURATES, 1.0, sinh * sech)
    return Hyperbolic(sign * sinh, sinh + decay, sign * tanh, sech, size + log1p(decay * decay))


@hyperbolic.defjvp
def _hyperbolic_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Hyperbolic, Hyperbolic]:
    at = hyperbolic(*primals)
    slopes = at.cosh, at.sinh, at.sech * at.sech, -at.sech * at.tanh, at.tanh
    return at, Hyperbolic(*(slope * tangents[0] for slope in slopes))
