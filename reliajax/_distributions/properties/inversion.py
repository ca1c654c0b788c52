"""Quantiles of a family that has no formula for them."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.protocol import DistributionLike, Range
from reliajax._distributions.support import is_unbounded, point_from_line
from reliajax._numerics.optimize.roots import search_root, with_implicit_derivative

# Where a formula has no value below the root, a point whose log cumulative hazard is at most this
# much too high is accepted. The value is empirical.
_NEAR_MISS = 1.5
# A probability of so many epsilons may be lost to a formula's rounding.
_ROUNDED_AWAY = 16
# A time within this many roundings of a finite end of the support has reached it.
_END_ROUNDINGS = 64
# So has a time within the smallest float to this power of an end at 0.
_NEAR_ZERO_POWER = 0.9
# A time above this share of the largest float has reached an infinite end.
_NEAR_OVERFLOW = 0.25


def quantile_by_search(dist: DistributionLike, log_h: Array) -> Array:
    """The time at which the log cumulative hazard is `log_h`.

    It is NaN where the family's formula overflows, or has no value, before it gets there.
    """
    start = jnp.zeros(jnp.broadcast_shapes(jnp.shape(log_h), dist.batch_shape))
    fixed, target = jax.lax.stop_gradient((dist, log_h))
    undefined = float(jnp.finfo(start.dtype).max) / 2  # stands in for NaN, and is not infinite

    def excess(y: Array) -> Array:
        t = point_from_line(y, fixed.support)
        value = fixed._log_cumhazard(t)
        # Far out a formula may give inf − inf, but the root is then toward the centre.
        lost = (jnp.isnan(value) & (y != 0)) | jnp.isinf(t.x)
        return jnp.where(lost, jnp.sign(y) * undefined, value) - target

    root = search_root(excess, start)
    gated = gate_parameters(root.smooth, dist)

    def residual(y: Array) -> Array:
        return gated._log_cumhazard(point_from_line(y, gated.support)) - log_h

    y = with_implicit_derivative(residual, jnp.where(root.smooth, root.point, 0.0), root.smooth)
    x = point_from_line(jnp.where(root.smooth, y, root.point), dist.support).x
    # The smallest draws may just miss a formula that rounds its first failures to none.
    rounded = (root.below == -jnp.inf) | (target < math.log(_ROUNDED_AWAY * epsilon()))
    missed = (root.below <= -undefined) & ~(rounded & (root.above <= _NEAR_MISS))
    stopped = (root.above >= undefined) | missed
    return jnp.where(stopped, _end_reached(jax.lax.stop_gradient(x), dist.support), x)


def _end_reached(x: Array, support: Range) -> Array:
    """The end of the support that `x` is as near to as the floats allow, or else NaN."""
    floats = jnp.finfo(x.dtype)
    reached = jnp.full_like(x, jnp.nan)
    for end in support:
        if is_unbounded(end):
            near = x * (1 if end > 0 else -1) > floats.max * _NEAR_OVERFLOW
        else:
            slack = float(floats.tiny) ** _NEAR_ZERO_POWER
            near = jnp.abs(x - end) <= _END_ROUNDINGS * epsilon() * jnp.abs(end) + slack
        reached = jnp.where(near, end, reached)
    return reached
