"""The cumulant generating and characteristic functions."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from reliajax._core.arrays import epsilon
from reliajax._distributions.properties.expectation import (
    Node,
    average,
    is_defective,
    scaled_expectation,
)
from reliajax._distributions.properties.moments import median_of_failures
from reliajax._distributions.protocol import DistributionLike, Scalar
from reliajax._distributions.support import is_unbounded
from reliajax._model.components import components_of
from reliajax._model.point import Point
from reliajax._numerics.quadrature.adaptive import Scaled, no_derivative
from reliajax._numerics.special.logspace import log_neg_log

# Log cumulative hazards of an early, a middle and a late time: 13%, 49% and 89% have failed.
_BODY_LEVELS = (-2.0, -0.4, 0.8)
# The number of times at which a tail is examined, out to the largest float.
_TAIL_PROBES = 32
# A power of x before an exponential lowers the slope of log H against log x by about log H / H.
# The slope may fall short of 1 by this multiple of that, up to a limit, and by some roundings,
# before the tail counts as heavy. The three values are empirical.
_SHORTFALL_FACTOR, _LARGEST_SHORTFALL, _SLOPE_ROUNDINGS = 20, 0.3, 200

# The most panels for a characteristic function, whose integrand has many waves.
_CF_PANELS = 768
# The probability of the tail in which the waves are faded out. A plain formula or a combination
# could hide a narrow peak far out, and so takes the second.
_SMOOTH_TAIL, _UNKNOWN_TAIL = 0.05, 1e-9
# A phase above epsilon to this power, in radians, has too few digits after the point.
_LARGEST_PHASE_POWER = -0.6
# In radians: the middle and the deviation of the fade that ends the waves in a smooth tail.
_FADE_AFTER, _FADE_WIDTH = 70.0, 8.0


def cgf(dist: DistributionLike, t: Array) -> Array:
    low, high = dist._cgf_range() or _range_from_tails(dist)
    inside = (t > low) & (t < high)
    exists = inside | (t == 0)
    rate = jnp.where(exists & jnp.isfinite(t), t, 0.0)
    value = dist._cgf(rate)
    if value is None:
        rate += no_derivative(exists & ~inside, rate)
        centre = median_of_failures(dist)

        def growth(x: Array) -> Scaled:
            finite = jnp.isfinite(x)
            limit = jnp.where(rate < 0, -jnp.inf, 0.0)
            return scaled_expm1(jnp.where(finite, rate * jnp.where(finite, x - centre, 0), limit))

        value = rate * centre + scaled_log1p(scaled_expectation(dist, growth))
    return jnp.where(jnp.isfinite(t), jnp.where(exists, value, jnp.inf), jnp.nan)


def scaled_expm1(x: Array) -> Scaled:
    """eˣ − 1, without overflow."""
    shift = jax.lax.stop_gradient(jnp.maximum(x, 0.0))
    return Scaled(jnp.expm1(x - shift) - jnp.expm1(-shift), shift)


def scaled_log1p(x: Scaled) -> Array:
    """log(1 + x), without overflow."""
    large = x.log_size() > 1.0
    log = jnp.log(jnp.where(large, x.factor, 1.0)) + jnp.where(large, x.log, 0.0)
    small = Scaled(jnp.where(large, 0.0, x.factor), jnp.where(large, 0.0, x.log)).value
    return jnp.where(large, log + jnp.log1p(jnp.exp(-log)), jnp.log1p(small))


def _range_from_tails(dist: DistributionLike) -> tuple[Array, Array]:
    """0 on a side whose tail is heavier than every exponential, and otherwise ±inf.

    The quadrature finds where an exponential tail diverges. A heavier one may overtake e^(tx)
    only beyond the largest float, but shows itself by a −log(tail) that grows slower than x.
    """
    dist = jax.lax.stop_gradient(dist)
    axes = (-1, *(1,) * len(dist.batch_shape))
    early, centre, late = dist._quantile(jnp.array(_BODY_LEVELS).reshape(axes))
    reach = np.geomspace(0.5, math.log(jnp.finfo(centre.dtype).max), _TAIL_PROBES).reshape(axes)

    def is_heavy(end: Scalar, step: Array, upper: bool) -> Array:
        if not is_unbounded(end):
            return jnp.asarray(False)
        t = Point.at(centre + step * jnp.exp(reach))
        logs = dist._log_cumhazard(t) if upper else log_neg_log(dist._logcdf(t), dist._logsf(t))
        slopes = jnp.diff(logs, axis=0) / np.diff(reach, axis=0)
        usable = jnp.isfinite(slopes) & jnp.isfinite(t.x[1:])
        last = jnp.max(jnp.where(usable, jnp.arange(len(slopes)).reshape(axes), 0), 0)[None]
        slope, log = (jnp.take_along_axis(a, last, axis=0)[0] for a in (slopes, logs))
        shortfall = _SHORTFALL_FACTOR * (1 + jnp.abs(log)) * jnp.exp(-log)
        return slope < 1 - jnp.minimum(shortfall, _LARGEST_SHORTFALL) - _SLOPE_ROUNDINGS * epsilon()

    left = is_heavy(dist.support[0], early - centre, upper=False)
    right = is_heavy(dist.support[1], late - centre, upper=True) | is_defective(dist)
    return jnp.where(left, 0.0, -jnp.inf), jnp.where(right, 0.0, jnp.inf)


def cf(dist: DistributionLike, t: Array) -> Array:
    value = dist._cf(t)
    if value is not None:
        return value
    ndim = len(jnp.broadcast_shapes(t.shape, dist.batch_shape))
    # Waves over a smooth tail cancel, so fading them out slowly changes nothing.
    unknown = dist._may_be_defective or components_of(dist)
    tail = _UNKNOWN_TAIL if unknown else _SMOOTH_TAIL
    levels = np.log([-math.log1p(-tail), math.log(2.0), -math.log(tail)]).reshape(3, *(1,) * ndim)
    early, centre, late = jax.lax.stop_gradient(dist)._quantile(jnp.asarray(levels))
    frequency = jax.lax.stop_gradient(jnp.abs(t))
    real = np.array([True, False]).reshape(2, *(1,) * ndim)

    def wave(node: Node) -> Scaled:
        fade: Scalar = 1.0
        for end, beyond in zip(dist.support, (early - node.x, node.x - late), strict=True):
            if is_unbounded(end):
                fade *= 0.5 * erfc(
                    (frequency * beyond - _FADE_AFTER) / (math.sqrt(2) * _FADE_WIDTH)
                )
        phase = t * (jnp.where(fade > 0, node.x, centre) - centre)
        # Both parts are lifted clear of 0, so that their accuracy is judged against 1.
        return Scaled(2.0 + fade * jnp.where(real, jnp.cos(phase), jnp.sin(phase)), 0.0)

    cosine, sine = average(dist, wave, panels=_CF_PANELS).total.value - 2.0
    value = jax.lax.complex(cosine, sine) * jnp.exp(1j * t * centre)
    resolved = jnp.abs(t * centre) < epsilon() ** _LARGEST_PHASE_POWER
    value = jnp.where(resolved & ~is_defective(dist), value, jnp.nan)
    return jnp.where((t == 0) & jnp.isnan(value), 1.0, value)
