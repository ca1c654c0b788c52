"""The highest point of a density."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.distributions._closed_forms import gate_parameters
from reliajax.distributions._point import Point
from reliajax.distributions._support import inner_point, is_unbounded
from reliajax.numerics._arrays import constant, epsilon
from reliajax.numerics._logspace import log_softplus
from reliajax.numerics._roots import with_implicit_derivative

_LOG_ODDS = np.sinh(np.concatenate([np.linspace(-7.25, -3, 18), np.linspace(-2.9, 4, 93)]))
_HALVINGS = 64


def mode(dist: Any) -> Array:
    """The best of the ends of the support, the kinks, and the peaks between close quantiles."""
    value = dist._mode()
    if value is not None:
        return value
    fixed = jax.lax.stop_gradient(dist)
    peak, height = _highest_peak(fixed)
    corner, corner_height = _highest_corner(dist)
    smooth = height > corner_height + 16 * epsilon() * (1 + jnp.abs(height))
    gated = gate_parameters(smooth, dist)
    peak = jnp.where(smooth, peak, inner_point(fixed.support).x)
    unit = jnp.where(peak == 0, 1.0, jnp.abs(peak))
    peak = with_implicit_derivative(lambda x: _slope(gated, x, unit), peak, smooth)
    return jnp.where(smooth, peak, corner)


def _slope(dist: Any, x: Array, unit: Array) -> Array:
    return jax.jvp(lambda x: dist._logpdf_anywhere(Point.at(x)), (x,), (unit,))[1]


def _highest_peak(dist: Any) -> tuple[Array, Array]:
    grid = _grid(dist, dist.batch_shape)

    def halve(step: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, rose, fell = state
        middle = jnp.where(high > 4 * jnp.abs(low), _geometric(low, high), 0.5 * (low + high))
        # The first two steps look at the ends, to learn which cells hold a peak.
        x = jnp.where(step == 0, low, jnp.where(step == 1, high, middle))
        slope = _slope(dist, x, jnp.where(x == 0, 1.0, jnp.abs(x)))
        return (
            jnp.where((step > 1) & (slope > 0), x, low),
            jnp.where((step > 1) & ~(slope > 0), x, high),
            jnp.where(step == 0, slope > 0, rose),
            jnp.where(step == 1, slope <= 0, fell),
        )

    unknown = jnp.zeros(grid[1:].shape, bool)
    low, _, rose, fell = jax.lax.fori_loop(
        0, _HALVINGS, halve, (grid[:-1], grid[1:], unknown, unknown)
    )
    return _best(low, jnp.where(rose & fell, dist._logpdf_anywhere(Point.at(low)), -jnp.inf))


def _geometric(low: Array, high: Array) -> Array:
    return jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), 0.5 * (low + high))


def _grid(dist: Any, shape: tuple[int, ...]) -> Array:
    """Quantiles of the law and, lest a light and narrow one be missed, of each component."""
    log_h = log_softplus(constant(_LOG_ODDS)).reshape(-1, *(1,) * len(shape))
    parts = [part for _, part in dist._components()]
    grids = [dist._quantile(log_h)]
    if len(parts) > 1 or dist._may_be_defective:
        grids += [part._quantile(log_h[::3]) for part in parts]
    grid = jnp.concatenate([jnp.broadcast_to(g, (len(g), *shape)) for g in grids])
    return jnp.sort(grid, axis=0) if len(grids) > 1 else grid


def _highest_corner(dist: Any) -> tuple[Array, Array]:
    shape, fixed = dist.batch_shape, jax.lax.stop_gradient(dist)
    times, heights = [], []
    for end, side in zip(dist.support, (1, -1), strict=True):
        if not is_unbounded(end):
            times.append(end)
            heights.append(fixed._logpdf_at_end(end, side, jnp.asarray(True)))
    for time in dist._breakpoints():
        around = jnp.array([-2.0, 2.0]).reshape(2, *(1,) * len(shape)) * epsilon()
        times.append(time)
        heights.append(jnp.max(fixed._logpdf_anywhere(Point.at(time * (1 + around))), axis=0))
    if not times:
        return jnp.full(shape, jnp.nan), jnp.full(shape, -jnp.inf)
    time, height = (jnp.stack([jnp.broadcast_to(a, shape) for a in v]) for v in (times, heights))
    time, height = _best(time, jax.lax.stop_gradient(height))
    return jnp.where(height > -jnp.inf, time, jnp.nan), height


def _best(times: Array, heights: Array) -> tuple[Array, Array]:
    heights = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
    index = jnp.argmax(heights, axis=0, keepdims=True)
    return jnp.take_along_axis(times, index, axis=0)[0], jnp.max(heights, axis=0)
