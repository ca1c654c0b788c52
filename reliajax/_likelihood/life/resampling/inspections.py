"""When units were looked at, as far as interval data shows it.

Whatever is guessed here is independent of a unit's new life, so the censoring stays
uninformative, and only the amount of information in a new sample is approximate.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import in_intervals
from reliajax._data.truncation import entry_times
from reliajax._likelihood.life.resampling.strata import (
    Durations,
    changes,
    features_of,
    groups_by,
    levels_of,
)
from reliajax._numerics.running_sums import run_bounds


def search(ordered: Array, values: Array, side: str) -> Array:
    return jnp.searchsorted(ordered, values, side=side, method="scan_unrolled")


class _Schedules(NamedTuple):
    """The ends of the rows of each level, in order. Levels follow one another in `grid`."""

    grid: Array
    used: Array  # whether the gap up to each time of the grid is an observed interval
    # By row, of its level:
    start: Array
    stop: Array
    shared: Array  # whether no interval has another row's end inside it
    has_exact: Array  # whether any failure was seen exactly

    @classmethod
    def of(cls, data: LifeData, level: Array) -> Self:
        """Levels are labelled from 0 up."""
        rows, live, wide = len(level), data.count > 0, in_intervals(data)
        ends = jnp.where(jnp.tile(live, 2), jnp.append(data.lower, data.upper), np.inf)
        index = jnp.arange(2 * rows)
        levels, grid, order = jax.lax.sort((jnp.tile(level, 2), ends, index), num_keys=2)
        lower, upper = jnp.zeros_like(order).at[order].set(index).reshape(2, rows)
        tie_start, tie_stop = run_bounds(changes(levels, grid))
        used = jnp.zeros(2 * rows + 1, bool).at[tie_start[upper]].max(wide)

        def in_level(flags: Array) -> Array:
            return jax.ops.segment_sum(flags.astype(int), level, rows)[level]

        # A single row shows no schedule.
        shared = (in_level(wide & (tie_start[upper] > tie_stop[lower])) == 0) & (in_level(live) > 1)
        start, stop = (bound[lower] for bound in run_bounds(changes(levels)))
        return cls(grid, used, start, stop, shared, in_level(live & (data.lower == data.upper)) > 0)

    def around(self, row: Array | slice, life: Array) -> tuple[Array, Array, Array]:
        """The times of a level's grid on each side of a life, and whether that gap was seen."""
        start, stop = self.start[row], self.stop[row]

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) // 2
            onward = (low < high) & (self.grid[middle] < life)
            return jnp.where(onward, middle + 1, low), jnp.where(onward, high, middle)

        gap, _ = jax.lax.fori_loop(0, len(self.grid).bit_length(), halve, (start, stop))
        before = jnp.where(gap > start, self.grid[gap - 1], -np.inf)
        return before, jnp.where(gap < stop, self.grid[gap], np.inf), self.used[gap] & (gap < stop)


class _Donors(NamedTuple):
    """The steps between inspections that failed units show, sorted by group."""

    steps: Array
    running: Array  # the count of the units up to each
    # By row: the count of the units before its group, and within it.
    before: Array
    within: Array

    @classmethod
    def of(cls, features: list[Array], step: Array, count: Array) -> Self:
        """Units are grouped so that within a group the steps do not depend on the features."""
        group = groups_by(features, Durations(step, count > 0, count, None))
        order = jnp.argsort(group)
        running = jnp.append(0.0, jnp.cumsum(count[order]))
        before, through = (running[search(group[order], group, s)] for s in ("left", "right"))
        return cls(step[order], running[1:], before, through - before)

    def draw(self, key: Array, row: Array | slice) -> Array:
        """The step of a random donor from each row's group, or inf if there is none."""
        before, within = self.before[row], self.within[row]
        unit = before + within * jax.random.uniform(key, within.shape)
        step = self.steps[search(self.running, unit, "right")]
        return jnp.where((within > 0) & ~jnp.isnan(step), step, np.inf)


class Inspections(NamedTuple):
    """If no interval has another row's end inside it, all units share the grid of ends.

    Failing that, the units of a level, with equal covariates and entry, may share one. Otherwise
    a unit is looked at when it was in fact, and from there at steps as long as its own interval,
    or as that of a random failed unit like it. An exact failure has steps of 0.
    """

    schedules: _Schedules
    donors: _Donors
    once: Array  # whether each unit was looked at once, as in current-status data
    # By row:
    seen: Array
    first: Array  # the look at which a unit was found already failed, or -inf
    step: Array  # NaN where the row shows none

    @classmethod
    def of(cls, data: LifeData) -> Self:
        live, failed, features = data.count > 0, data.upper < np.inf, features_of(data)
        origin = jnp.where(jnp.any(live & (data.lower < 0)), -np.inf, 0.0)
        entry = entry_times(data, "resampling")
        origin = origin if entry is None else jnp.maximum(origin, entry)
        at_once = in_intervals(data) & (data.lower <= origin)
        shows = live & failed & ~at_once
        step = jnp.where(shows, data.upper - data.lower, jnp.nan)

        schedules = _Schedules.of(data, jnp.zeros(len(live), int))
        once = ~jnp.any(shows) & ~schedules.shared[0]
        if features:
            schedules = _Schedules.of(
                data, jnp.where(schedules.shared[0] | once, 0, levels_of(features))
            )
        donors = _Donors.of(features, step, jnp.where(shows, data.count, 0.0))
        seen = jnp.where(failed, data.upper, data.lower)
        return cls(schedules, donors, once, seen, jnp.where(at_once, data.upper, -np.inf), step)

    def record(
        self, key: Array, row: Array | slice, life: Array, leaves: Array, start: float
    ) -> tuple[Array, Array]:
        """The lower and upper ends that units of these rows, with these lives, would get."""
        seen, first, own = self.seen[row], self.first[row], self.step[row]
        shared = self.schedules.shared[row]
        step = jnp.where(jnp.isnan(own), self.donors.draw(key, row), own)
        leaves = jnp.where(self.once, seen, leaves)

        before, after, used = self.schedules.around(row, life)
        early = life <= first
        low = jnp.where(shared, before, jnp.where(early, -np.inf, first))
        high = jnp.minimum(jnp.where(shared, after, jnp.where(early, first, np.inf)), leaves)
        step = jnp.where(shared & self.schedules.has_exact[row], 0.0, step)
        step = jnp.where(jnp.where(shared, used, early), np.inf, step)
        anchor = jnp.where(shared, jnp.where(before > -np.inf, before, after), seen)

        looks = jnp.ceil((life - anchor) / step)
        lower = jnp.where(step < np.inf, jnp.maximum(anchor + (looks - 1) * step, low), low)
        upper = jnp.where(step < np.inf, jnp.minimum(anchor + looks * step, high), high)
        lower, upper = (jnp.where(step == 0, life, end) for end in (lower, upper))
        lower, upper = jnp.maximum(jnp.minimum(lower, life), start), jnp.maximum(upper, life)
        return jnp.where(life > leaves, leaves, lower), jnp.where(life > leaves, np.inf, upper)
