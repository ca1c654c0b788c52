"""Turnbull's innermost intervals, and sums over the rows of data that span them.

An innermost interval runs from a row's lower end to the next upper end, and has no other end
inside it. Only there can the maximum-likelihood estimate put any probability.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import entries_are_at_risk, is_replacement
from reliajax._data.truncation import entry_times
from reliajax._numerics.running_sums import TailSums, sum_from

# The order of the ends at one time. An interval excludes its lower end, so it opens last.
_EARLY_ENTRY, _EXACT_OPENS, _CLOSES, _INTERVAL_OPENS = range(4)
# The column of the data that an end comes from.
_LOWER, _UPPER, _ENTRY = range(3)


class InnermostIntervals(NamedTuple):
    """There are as many intervals as rows. The spare ones lie at inf, and have no survivors."""

    # By interval:
    starts: Array
    ends: Array
    survivors: TailSums  # the units known to have lived through it
    no_survivors: Array  # whether there are none, so that the estimated hazard is infinite
    end_index: Array  # the index of its end among the sorted ends of the rows
    # By row: it spans the intervals from `first` to just before `last`.
    first: Array
    last: Array
    # The row's count, or 0 if it spans an infinite hazard, which makes failure within it certain.
    units: Array
    # By sorted end: its row, and 1 for an upper end, −1 for a lower one and 0 for an entry.
    row: Array
    sign: Array

    @classmethod
    def of(cls, data: LifeData) -> Self:
        """For one sample."""
        rows, count = len(data.lower), jnp.asarray(data.count, float_dtype())
        times, ranks, order = _sorted_ends(data)
        opens = (ranks == _EXACT_OPENS) | (ranks == _INTERVAL_OPENS)
        closes = jnp.append(False, opens[:-1] & ~opens[1:])
        end_index = jnp.nonzero(closes, size=rows, fill_value=len(order))[0]
        starts = jnp.where(end_index < len(order), times[end_index - 1], np.inf)
        ends = jnp.append(times, np.inf)[end_index]
        closed = jnp.cumsum(closes)
        first, last = jnp.zeros_like(closed).at[order].set(closed).reshape(-1, rows)[:2]

        column, row = jnp.divmod(order, rows)
        survivor_sign = (column == _LOWER).astype(int) - (column == _ENTRY)
        survivors = TailSums.of(survivor_sign * count[row]).take(end_index)
        # Rows are counted too, as fractional counts need not cancel exactly.
        is_unit = (count > 0) & ~(is_replacement(data) & (data.upper < np.inf))
        surviving_rows = jnp.append(sum_from(survivor_sign * is_unit[row]), 0)[end_index]
        no_survivors = (surviving_rows == 0) | (survivors.value <= 0)
        infinite_before = jnp.append(0, jnp.cumsum(no_survivors))
        units = jnp.where(infinite_before[last] == infinite_before[first], count, 0.0)
        sign = (column == _UPPER).astype(count.dtype) - (column == _LOWER)
        return cls(starts, ends, survivors, no_survivors, end_index, first, last, units, row, sign)

    def total_of_spanning_rows(self, weights: AnyArray) -> TailSums:
        """For each interval, the total weight of the rows that span it."""
        return TailSums.of(self.sign * weights[self.row]).take(self.end_index)

    def total_within_rows(self, values: Array, otherwise: float = 1.0) -> Array:
        """For each row with `units`, the total over its intervals; for the others, `otherwise`."""
        total = TailSums.of(values).between(self.first, self.last)
        total = jnp.where(self.last == self.first + 1, values[self.first], total)
        return jnp.where(self.units > 0, total, otherwise)


def _sorted_ends(data: LifeData) -> tuple[Array, ...]:
    """The times of all ends, their ranks within a tie, and their indices before sorting."""
    has_units = data.count > 0
    exact = (data.lower == data.upper) & has_units
    times = [data.lower, data.upper]
    ranks = [jnp.where(exact, _EXACT_OPENS, _INTERVAL_OPENS), jnp.full(len(has_units), _CLOSES)]
    if (entry := entry_times(data, "Turnbull's estimate")) is not None:
        # An entry closes an innermost interval as an upper end does (Frydman, 1994).
        times = [jnp.maximum(data.lower, entry), data.upper, entry]
        ranks.append(jnp.where(entries_are_at_risk(data, entry) & has_units, _EARLY_ENTRY, _CLOSES))
    ends = jnp.where(has_units, jnp.stack(times), np.inf).ravel()
    return jax.lax.sort((ends, jnp.concatenate(ranks), jnp.arange(len(ends))), num_keys=2)
