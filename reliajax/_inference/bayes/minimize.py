"""The minimum of a function of one variable, for a marginal's mode and its shortest interval."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._runtime.batching import nan_unless

GRID_POINTS = 33  # odd, so that a symmetric grid includes its centre
# A mode may miss the highest log density by this much, as a point does that lies a tenth of a
# standard deviation from the mode of a normal distribution.
LARGEST_MODE_SHORTFALL = 0.005
_BISECTIONS = 32  # they narrow a cell of the grid by nine digits


class GridMinimum(NamedTuple):
    point: Array
    # How much farther the function may fall: 0 where its derivative changes sign and at an end
    # of the grid, and NaN if it or its derivative has no value.
    shortfall: Array
    on_grid: Array  # where the bisection began


def argmin(function: Callable[[Array], Array], grid: Array) -> GridMinimum:
    """The best point of a rising grid, refined by bisection on the sign of the derivative."""
    values = jax.vmap(function)(grid)
    best = jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
    low, start, high = (grid[jnp.clip(best + step, 0, len(grid) - 1)] for step in (-1, 0, 1))

    def bisect(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Array]:
        low, point, high = state
        slope = jax.jvp(function, (point,), (jnp.ones_like(point),))[1]
        low, high = jnp.where(slope > 0, low, point), jnp.where(slope < 0, high, point)
        return (low, 0.5 * (low + high), high), slope

    first: tuple[Array, ...] = (low, start, high)
    (_, point, _), slopes = jax.lax.scan(bisect, first, length=_BISECTIONS)
    found = (jnp.any(slopes < 0) & jnp.any(slopes > 0)) | (best == 0) | (best == len(grid) - 1)
    shortfall = jnp.where(found, 0.0, jnp.abs(slopes[-1]) * (high - low))
    return GridMinimum(*nan_unless(~jnp.isnan(values[best]), (point, shortfall, start)))
