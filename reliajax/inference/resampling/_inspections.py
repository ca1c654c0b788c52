"""When units were looked at, as far as interval data shows it.

Whatever is guessed here is independent of a unit's new life, so the censoring stays
uninformative, and only the amount of information in a new sample is approximate.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData
from reliajax.inference.nonparametric._risk import in_intervals


def search(ordered: Array, values: Array, side: str) -> Array:
    return jnp.searchsorted(ordered, values, side=side, method="scan_unrolled")


class Inspections(NamedTuple):
    """If no interval has another row's end inside it, all units share the `grid` of ends.

    Otherwise a unit is looked at when it was in fact, and from there at steps as long as its
    own interval, or as that of a random failed unit. An exact failure has steps of 0.
    """

    shared: Array
    grid: Array
    used: Array  # whether the gap up to each time of the grid is an observed interval
    # By row:
    seen: Array
    first: Array  # the look at which a unit was found already failed, or -inf
    step: Array  # NaN where the row shows none
    donors: Array  # the running count of the units that show one

    @classmethod
    def of(cls, data: LifeData) -> Self:
        live, wide = data.count > 0, in_intervals(data)
        ends = jnp.where(jnp.tile(live, 2), jnp.append(data.lower, data.upper), np.inf)
        grid = jnp.sort(jnp.append(ends, jnp.array([-np.inf, np.inf])))
        closing = search(grid, data.upper, "left")
        shared = ~jnp.any(wide & (closing > search(grid, data.lower, "right")))
        used = jnp.zeros(len(grid), bool).at[closing].max(wide)

        origin = jnp.where(jnp.any(live & (data.lower < 0)), -np.inf, 0.0)
        origin = origin if data.entry is None else jnp.maximum(origin, data.entry)
        failed = data.upper < np.inf
        at_once = wide & (data.lower <= origin)
        shows = live & failed & ~at_once
        return cls(
            *(shared, grid, used),
            seen=jnp.where(failed, data.upper, data.lower),
            first=jnp.where(at_once, data.upper, -np.inf),
            step=jnp.where(shows, data.upper - data.lower, jnp.nan),
            donors=jnp.cumsum(jnp.where(shows, data.count, 0.0)),
        )

    def record(
        self, key: Array, row: Array | slice, life: Array, leaves: Array, start: float
    ) -> tuple[Array, Array]:
        """The lower and upper ends that units of these rows, with these lives, would get."""
        seen, first, own = self.seen[row], self.first[row], self.step[row]
        total = self.donors[-1]
        donor = search(self.donors, total * jax.random.uniform(key, life.shape), "right")
        step = jnp.where(jnp.isnan(own), jnp.where(total > 0, self.step[donor], np.inf), own)
        # In current-status data, each unit was looked at once.
        leaves = jnp.where((total == 0) & ~self.shared, seen, leaves)

        gap = search(self.grid, life, "left")
        early = life <= first
        low = jnp.where(self.shared, self.grid[gap - 1], jnp.where(early, -np.inf, first))
        high = jnp.where(self.shared, self.grid[gap], jnp.where(early, first, leaves))
        whole = jnp.where(self.shared, self.used[gap], early)
        step = jnp.where(self.shared & jnp.any(self.step == 0), 0.0, step)
        step = jnp.where(whole, np.inf, step)
        anchor = jnp.where(self.shared, jnp.where(low > -np.inf, low, high), seen)

        looks = jnp.ceil((life - anchor) / step)
        lower = jnp.where(step < np.inf, jnp.maximum(anchor + (looks - 1) * step, low), low)
        upper = jnp.where(step < np.inf, jnp.minimum(anchor + looks * step, high), high)
        lower, upper = (jnp.where(step == 0, life, end) for end in (lower, upper))
        lower, upper = jnp.maximum(jnp.minimum(lower, life), start), jnp.maximum(upper, life)
        return jnp.where(life > leaves, leaves, lower), jnp.where(life > leaves, np.inf, upper)
