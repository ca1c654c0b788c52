"""When units were inspected, as far as interval data shows it.

Whatever is guessed here is independent of a unit's new life, so the censoring stays
uninformative, and only the amount of information in a new sample is approximate.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import in_intervals
from reliajax._data.truncation import entry_times
from reliajax._likelihood.life.resampling.strata import (
    Durations,
    differs_from_previous,
    features_of,
    levels_of,
    search_sorted,
    strata_by,
)
from reliajax._numerics.running_sums import run_bounds


class _Schedules(NamedTuple):
    """The ends of the rows of each level, in order. Levels follow one another in `grid`."""

    grid: Array
    is_observed: Array  # whether the gap up to each time of the grid is an observed interval
    # By row, of its level:
    start: Array
    stop: Array
    shared: Array  # whether no interval has another row's end inside it
    has_exact: Array  # whether any failure was observed exactly

    @classmethod
    def of(cls, data: LifeData, level: Array) -> Self:
        """Levels are labelled from 0 up."""
        rows, has_units, is_interval = len(level), data.count > 0, in_intervals(data)
        ends = jnp.where(jnp.tile(has_units, 2), jnp.append(data.lower, data.upper), np.inf)
        index = jnp.arange(2 * rows)
        levels, grid, order = jax.lax.sort((jnp.tile(level, 2), ends, index), num_keys=2)
        lower, upper = jnp.zeros_like(order).at[order].set(index).reshape(2, rows)
        tie_start, tie_stop = run_bounds(differs_from_previous(levels, grid))
        is_observed = jnp.zeros(2 * rows + 1, bool).at[tie_start[upper]].max(is_interval)

        def in_level(flags: AnyArray) -> Array:
            return jax.ops.segment_sum(flags.astype(int), level, rows)[level]

        overlaps = is_interval & (tie_start[upper] > tie_stop[lower])
        # A single row shows no schedule.
        shared = (in_level(overlaps) == 0) & (in_level(has_units) > 1)
        start, stop = (bound[lower] for bound in run_bounds(differs_from_previous(levels)))
        has_exact = in_level(has_units & (data.lower == data.upper)) > 0
        return cls(grid, is_observed, start, stop, shared, has_exact)

    def around(self, row: Array | slice, life: Array) -> tuple[Array, Array, Array]:
        """The times of a level's grid on each side of a life, and whether that gap was observed."""
        start, stop = self.start[row], self.stop[row]

        def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) // 2
            is_below = (low < high) & (self.grid[middle] < life)
            return jnp.where(is_below, middle + 1, low), jnp.where(is_below, high, middle)

        gap, _ = jax.lax.fori_loop(0, len(self.grid).bit_length(), bisect, (start, stop))
        before = jnp.where(gap > start, self.grid[gap - 1], -np.inf)
        after = jnp.where(gap < stop, self.grid[gap], np.inf)
        return before, after, self.is_observed[gap] & (gap < stop)


class _Spacings(NamedTuple):
    """The times between inspections that the intervals of failed units show, sorted by group."""

    lengths: Array
    cumulative_count: Array  # the count of the units up to each
    # By row: the count of the units before its group, and within it.
    before: Array
    within: Array

    @classmethod
    def of(cls, features: list[Array], spacing: Array, count: Array) -> Self:
        """Units are grouped so that within a group the spacings do not depend on the features."""
        group = strata_by(features, Durations(spacing, count > 0, count, None))
        order = jnp.argsort(group)
        cumulative_count = jnp.append(0.0, jnp.cumsum(count[order]))
        before = cumulative_count[search_sorted(group[order], group, "left")]
        through = cumulative_count[search_sorted(group[order], group, "right")]
        return cls(spacing[order], cumulative_count[1:], before, through - before)

    def draw(self, key: Array, row: Array | slice) -> Array:
        """The spacing of a random failed unit of each row's group, or inf if there is none."""
        before, within = self.before[row], self.within[row]
        unit = before + within * jax.random.uniform(key, within.shape)
        spacing = self.lengths[search_sorted(self.cumulative_count, unit, "right")]
        return jnp.where((within > 0) & ~jnp.isnan(spacing), spacing, np.inf)


class Inspections(NamedTuple):
    """The inspections that are inferred for each unit.

    If no interval has another row's end inside it, all units share the grid of ends. Failing
    that, the units of a level, with equal covariates and entry, may share one. Otherwise a unit is
    inspected when it was in fact, and from there at regular spacings: the length of its own
    interval, or of that of a random failed unit like it. An exact failure has a spacing of 0.
    """

    schedules: _Schedules
    spacings: _Spacings
    is_current_status: Array  # whether each unit was inspected only once
    # By row:
    last_seen: Array  # when it was found failed, or else censored
    first: Array  # the inspection at which a unit was found already failed, or -inf
    spacing: Array  # the length of its own interval, or NaN where the row shows none

    @classmethod
    def of(cls, data: LifeData) -> Self:
        has_units, failed, features = data.count > 0, data.upper < np.inf, features_of(data)
        origin = jnp.where(jnp.any(has_units & (data.lower < 0)), -np.inf, 0.0)
        entry = entry_times(data, "resampling")
        origin = origin if entry is None else jnp.maximum(origin, entry)
        failed_at_first = in_intervals(data) & (data.lower <= origin)
        has_spacing = has_units & failed & ~failed_at_first
        spacing = jnp.where(has_spacing, data.upper - data.lower, jnp.nan)

        schedules = _Schedules.of(data, jnp.zeros(len(has_units), int))
        is_current_status = ~jnp.any(has_spacing) & ~schedules.shared[0]
        if features:
            level = jnp.where(schedules.shared[0] | is_current_status, 0, levels_of(features))
            schedules = _Schedules.of(data, level)
        spacings = _Spacings.of(features, spacing, jnp.where(has_spacing, data.count, 0.0))
        last_seen = jnp.where(failed, data.upper, data.lower)
        first = jnp.where(failed_at_first, data.upper, -np.inf)
        return cls(schedules, spacings, is_current_status, last_seen, first, spacing)

    def record(
        self, key: Array, row: Array | slice, life: Array, censoring_time: Array, start: float
    ) -> tuple[Array, Array]:
        """The lower and upper ends that units of these rows, with these lives, would get."""
        last_seen, first, own = self.last_seen[row], self.first[row], self.spacing[row]
        shared = self.schedules.shared[row]
        spacing = jnp.where(jnp.isnan(own), self.spacings.draw(key, row), own)
        censoring_time = jnp.where(self.is_current_status, last_seen, censoring_time)

        # First come the known inspections on each side of the life.
        before, after, is_observed = self.schedules.around(row, life)
        early = life <= first
        low = jnp.where(shared, before, jnp.where(early, -np.inf, first))
        high = jnp.where(shared, after, jnp.where(early, first, np.inf))
        high = jnp.minimum(high, censoring_time)

        # Regular inspections are then added between them, unless that gap was observed whole.
        spacing = jnp.where(shared & self.schedules.has_exact[row], 0.0, spacing)
        spacing = jnp.where(jnp.where(shared, is_observed, early), np.inf, spacing)
        anchor = jnp.where(shared, jnp.where(before > -np.inf, before, after), last_seen)
        index = jnp.ceil((life - anchor) / spacing)
        lower = jnp.where(spacing < np.inf, jnp.maximum(anchor + (index - 1) * spacing, low), low)
        upper = jnp.where(spacing < np.inf, jnp.minimum(anchor + index * spacing, high), high)
        lower, upper = (jnp.where(spacing == 0, life, end) for end in (lower, upper))
        lower, upper = jnp.maximum(jnp.minimum(lower, life), start), jnp.maximum(upper, life)
        censored = life > censoring_time
        return jnp.where(censored, censoring_time, lower), jnp.where(censored, np.inf, upper)
