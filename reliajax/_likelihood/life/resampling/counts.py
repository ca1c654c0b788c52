"""Binomial and multinomial draws that stay right for 1e8 units in float32.

JAX's binomial accepts a candidate by a sum of terms as large as the number of trials, which
float32 cannot resolve beyond some tens of thousands.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._numerics.running_sums import sum_from

_MOST_TRIALS = 2.0**14  # in float32, for which JAX's test of a candidate is right to 0.1%
# From this mean on, a normal law with the right skewness has every probability within 2e-4.
# Below it, fewer trials with the same mean change the standard deviation by 0.3% at most.
_LEAST_NORMAL_MEAN = 100.0


def binomial(key: Array, trials: Array, chance: Array, complement: Array) -> tuple[Array, Array]:
    """The successes and the failures, each to its own precision. `complement` is 1 − chance."""
    if chance.dtype == np.float64:
        drawn = jax.random.binomial(key, trials, chance, dtype=chance.dtype)
        return drawn, trials - drawn
    many, rare = trials > _MOST_TRIALS, jnp.minimum(chance, complement)
    mean = trials * rare
    stand_in = jnp.minimum(mean, _LEAST_NORMAL_MEAN) / _MOST_TRIALS
    drawn = jax.random.binomial(
        key, jnp.minimum(trials, _MOST_TRIALS), jnp.where(many, stand_in, chance), dtype=rare.dtype
    )
    z = jax.random.normal(jax.random.fold_in(key, 1), jnp.shape(mean), rare.dtype)
    normal = mean + z * jnp.sqrt(mean * (1.0 - rare)) + (1.0 - 2.0 * rare) * (z * z - 1.0) / 6.0
    drawn = jnp.where(many & (mean > _LEAST_NORMAL_MEAN), jnp.round(normal), drawn)
    swapped = many & (complement < chance)
    return jnp.where(swapped, trials - drawn, drawn), jnp.where(swapped, drawn, trials - drawn)


def redrawn(key: Array, count: Array) -> Array:
    """The counts that drawing all the units with replacement gives."""
    if count.dtype == np.float64:
        return jax.random.multinomial(key, jnp.sum(count), count / jnp.sum(count))
    units = sum_from(count)

    # The units left are kept as an excess over their mean, which is small enough to be exact.
    def draw_row(excess: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        key, own, from_here, later = row
        shares = (part / jnp.where(from_here > 0, from_here, 1.0) for part in (own, later))
        drawn, left = binomial(key, jnp.maximum(from_here + excess, 0.0), *shares)
        return jnp.where(own > later, left - later, excess + (own - drawn)), drawn

    rows = jax.random.split(key, len(count)), count, units, jnp.append(units[1:], 0.0)
    return jax.lax.scan(draw_row, jnp.zeros((), count.dtype), rows)[1]


def count_resampler(count: Array, max_units: int | None) -> Callable[[Array], Array]:
    """From a key to the counts of as many units again, drawn from these with replacement.

    With `max_units`, at least their number, the units are drawn one by one. That is quicker than
    a binomial draw for each row, unless the counts are large.
    """
    if max_units is None:
        return lambda key: redrawn(key, count)
    total, units = jnp.sum(count), jnp.arange(max_units)
    row_of_unit = jnp.searchsorted(jnp.cumsum(count.astype(int)), units, side="right")
    present = jnp.where(total <= max_units, 1.0 * (units < total), jnp.nan)

    def resample(key: Array) -> Array:
        chosen = jax.random.randint(key, units.shape, 0, total.astype(jnp.int32), jnp.int32)
        return jnp.zeros_like(count).at[row_of_unit[chosen]].add(present, mode="clip")

    return resample
