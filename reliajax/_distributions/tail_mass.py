"""A tail's probability from the density, where one minus the other tail has lost its digits."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.protocol import DistributionLike
from reliajax._distributions.support import is_unbounded
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp
from reliajax._runtime.batching import gate_gradient

Dist = TypeVar("Dist", bound=DistributionLike)

# The nodes of the Gauss-Laguerre rule.
_NODES = 16
# The integral is tried below epsilon to this power, where a third of the digits are lost.
_FAR_TAIL_POWER = 0.32
# It is used if it agrees with the complement to within this many roundings of 1.
_AGREEMENT_ROUNDINGS = 128


def log_complement(dist: Dist, t: Point, other: Callable[[Dist, Point], Array], side: int) -> Array:
    """log(1 − exp(other)): the upper tail if `side` is 1, and the lower if it is −1.

    A formula such as log(1 − exp(−x)) rounds to 0 in the far tail. The density's integral takes
    its place there, but only where the two agree to within that rounding.
    """
    fixed, x = jax.lax.stop_gradient((dist, jnp.asarray(t.x, float)))
    rounded = -jnp.expm1(other(fixed, Point.at(x)))
    x = jnp.broadcast_to(x, jnp.broadcast_shapes(rounded.shape, fixed.batch_shape))
    _, slope = jax.jvp(
        lambda s: _log_density_along(fixed, x, s, side), (jnp.zeros_like(x),), (jnp.ones_like(x),)
    )
    far = (rounded < epsilon() ** _FAR_TAIL_POWER) & (slope < 0)
    decay_length = jnp.where(far, -1.0 / slope, 0.0)
    points, log_weights = (a.reshape(-1, *(1,) * x.ndim) for a in _laguerre())
    logs = _log_density_along(
        gate_parameters(far, dist), gate_gradient(far, t.x), points * decay_length, side
    )
    integral = jnp.log(decay_length) + jax.nn.logsumexp(logs + log_weights, axis=0)
    better = far & (jnp.abs(jnp.exp(integral) - rounded) <= _AGREEMENT_ROUNDINGS * epsilon())
    plain = other(gate_parameters(~better, dist), gate_gradient(~better, t))
    return jnp.where(better, integral, log1mexp(jnp.where(plain > 0, 0.0, plain)))


def _log_density_along(dist: DistributionLike, x: Array, s: Array, side: int) -> Array:
    """The log density of s ≥ 0, a path from `x` to the end on which a power law is exponential."""
    origin, end = dist.support[::side]
    if is_unbounded(end):
        length = jnp.abs(x if is_unbounded(origin) else x - origin)
        length = jax.lax.stop_gradient(jnp.where(length == 0, 1.0, length))
        time, log_speed = x + side * length * jnp.expm1(s), jnp.log(length) + s
    else:
        time, log_speed = end - (end - x) * jnp.exp(-s), jnp.log(side * (end - x)) - s
    # A node that rounds to the end, or overflows, has no weight to speak of.
    inside = side * time < side * end
    value = dist._logpdf(Point.at(jnp.where(inside, time, x))) + log_speed
    return jnp.where(inside, value, -math.inf)


@functools.cache
def _laguerre() -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the log weights for an integrand that includes its own e⁻ˢ."""
    points, weights = np.polynomial.laguerre.laggauss(_NODES)
    return points, np.log(weights) + points
