"""The highest point of a density."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._distributions.ends import end_limits
from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.protocol import DistributionLike
from reliajax._distributions.support import inner_point, is_unbounded
from reliajax._model.components import components_of
from reliajax._model.point import Point
from reliajax._numerics.optimize.roots import with_implicit_derivative
from reliajax._numerics.special.logspace import log_softplus

# The log odds of failure at the edges of the cells that are searched, from −700 to 27.
_LOG_ODDS = np.sinh(np.concatenate([np.linspace(-7.25, -3, 18), np.linspace(-2.9, 4, 93)]))
# A component is searched at one in so many of those edges.
_COMPONENT_STRIDE = 3
# Enough bisections to narrow a cell to neighbouring floats.
_HALVINGS = 64
# A cell whose ends differ by more than this factor is bisected on the log scale.
_WIDE_CELL_RATIO = 4
# A peak's log density must exceed a corner's by this many roundings: a tie goes to the corner.
_TIE_ROUNDINGS = 16
# A log density that exceeds the mode's by epsilon to this power is more than rounding error.
_MISSED_PEAK_POWER = 0.4


def find_mode(dist: DistributionLike) -> Array:
    """The best of the ends of the support, the kinks, and the peaks between close quantiles."""
    value = dist._mode()
    if value is not None:
        return value
    fixed = jax.lax.stop_gradient(dist)
    peak, height, highest_seen = _highest_peak(fixed)
    corner, corner_height = _highest_corner(dist)
    smooth = height > corner_height + _TIE_ROUNDINGS * epsilon() * (1 + jnp.abs(height))
    gated = gate_parameters(smooth, dist)
    peak = jnp.where(smooth, peak, inner_point(fixed.support).x)
    unit = jnp.where(peak == 0, 1.0, jnp.abs(peak))
    peak = with_implicit_derivative(lambda x: _slope(gated, x, unit), peak, smooth)
    # A higher point that is neither a peak nor a corner shows that the search has missed the mode.
    best = jnp.maximum(height, corner_height)
    missed = highest_seen > best + epsilon() ** _MISSED_PEAK_POWER * (1 + jnp.abs(highest_seen))
    return jnp.where(missed, jnp.nan, jnp.where(smooth, peak, corner))


def _slope(dist: DistributionLike, x: Array, unit: Array) -> Array:
    return _height_and_slope(dist, x, unit)[1]


def _height_and_slope(dist: DistributionLike, x: Array, unit: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda x: dist._logpdf_anywhere(Point.at(x)), (x,), (unit,))


def _highest_peak(dist: DistributionLike) -> tuple[Array, Array, Array]:
    """The time and log density of the highest smooth peak, and the highest log density seen."""
    grid = _grid(dist, dist.batch_shape)

    def halve(step: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, rose, fell, highest = state
        middle = jnp.where(
            high > _WIDE_CELL_RATIO * jnp.abs(low), _geometric_middle(low, high), 0.5 * (low + high)
        )
        # The first two steps look at the ends, to learn which cells hold a peak.
        x = jnp.where(step == 0, low, jnp.where(step == 1, high, middle))
        height, slope = _height_and_slope(dist, x, jnp.where(x == 0, 1.0, jnp.abs(x)))
        return (
            jnp.where((step > 1) & (slope > 0), x, low),
            jnp.where((step > 1) & ~(slope > 0), x, high),
            jnp.where(step == 0, slope > 0, rose),
            jnp.where(step == 1, slope <= 0, fell),
            jnp.fmax(highest, height),
        )

    unknown = jnp.zeros(grid[1:].shape, bool)
    first = grid[:-1], grid[1:], unknown, unknown, jnp.full_like(grid[1:], -jnp.inf)
    low, _, rose, fell, highest = jax.lax.fori_loop(0, _HALVINGS, halve, first)
    heights = jnp.where(rose & fell, dist._logpdf_anywhere(Point.at(low)), -jnp.inf)
    return *_best(low, heights), jnp.max(highest, axis=0)


def _geometric_middle(low: Array, high: Array) -> Array:
    return jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), 0.5 * (low + high))


def _grid(dist: DistributionLike, shape: tuple[int, ...]) -> Array:
    """Quantiles of the distribution, and of each component, which may be light and narrow."""
    log_h = log_softplus(constant(_LOG_ODDS)).reshape(-1, *(1,) * len(shape))
    parts = [part for _, part in components_of(dist)]
    grids = [dist._quantile(log_h)]
    if len(parts) > 1 or dist._may_be_defective:
        grids += [part._quantile(log_h[::_COMPONENT_STRIDE]) for part in parts]
    grid = jnp.concatenate([jnp.broadcast_to(g, (len(g), *shape)) for g in grids])
    return jnp.sort(grid, axis=0) if len(grids) > 1 else grid


def _highest_corner(dist: DistributionLike) -> tuple[Array, Array]:
    """The time and log density of the highest of the support's ends, the poles and the kinks."""
    shape, fixed = dist.batch_shape, jax.lax.stop_gradient(dist)
    times = [end for end in dist.support if not is_unbounded(end)]
    heights = [limit for _, limit in end_limits(fixed)]
    for time, infinite in dist._poles():
        times.append(time)
        heights.append(jnp.where(infinite, jnp.inf, -jnp.inf))
    for time in dist._breakpoints():
        times.append(time)
        around = _floats_around(jnp.broadcast_to(jax.lax.stop_gradient(time), shape))
        heights.append(jnp.max(fixed._logpdf_anywhere(Point.at(around)), axis=0))
    if not times:
        return jnp.full(shape, jnp.nan), jnp.full(shape, -jnp.inf)
    time, height = (jnp.stack([jnp.broadcast_to(a, shape) for a in v]) for v in (times, heights))
    time, height = _best(time, jax.lax.stop_gradient(height))
    return jnp.where(height > -jnp.inf, time, jnp.nan), height


def _floats_around(time: Array) -> Array:
    """The two floats next to `time`, and two further out in case it was rounded."""
    # The neighbours of 0 are subnormal, and XLA treats such numbers as 0 in some places only.
    least = jnp.finfo(time.dtype).tiny
    neighbours = [
        jnp.where(time == 0, side * least, jnp.nextafter(time, side * jnp.inf)) for side in (-1, 1)
    ]
    return jnp.stack([*neighbours, time * (1 - 2 * epsilon()), time * (1 + 2 * epsilon())])


def _best(times: Array, heights: Array) -> tuple[Array, Array]:
    heights = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
    index = jnp.argmax(heights, axis=0, keepdims=True)
    return jnp.take_along_axis(times, index, axis=0)[0], jnp.max(heights, axis=0)
