"""What the closed-form summaries of several families share."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.protocol import Range, Scalar
from reliajax._numerics.special.log_gamma import common_floats, log_gamma1p_and_peak

EVERYWHERE = (-math.inf, math.inf)
HEAVY_TAIL = (-math.inf, 0.0)  # the range of the generating function of a heavy-tailed life


def log_rising(a: Scalar, step: Scalar) -> Array:
    """log(Γ(a + step)/Γ(a)), with no cancellation for a large `a`."""
    a, step = common_floats(a, step)
    _, peaks = log_gamma1p_and_peak(jnp.stack(jnp.broadcast_arrays(a, a + step)))
    return a * jnp.log1p(step / a) + step * (jnp.log(a + step) - 1.0) + peaks[0] - peaks[1]


def log_factorial(x: Scalar) -> Array:
    """log Γ(1 + x) for x > −1."""
    return log_rising(1.0, x)


def stretched_tail(power: Scalar, rate: Scalar) -> Range:
    """The range of the generating function, where log S falls like −(rate·x)^power."""
    return -math.inf, jnp.where(power > 1, math.inf, jnp.where(power == 1, rate, 0.0))


def root_of_positive(base: Array, power: Scalar) -> Array:
    """base^(1/power), or 0 where base ≤ 0: a mode that may lie at the start of the support."""
    return jnp.where(base > 0, jnp.where(base > 0, base, 1.0) ** (1.0 / power), 0.0)
