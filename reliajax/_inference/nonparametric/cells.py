"""The innermost intervals of a sample, here called cells, and sums over rows that span them."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import entries_are_at_risk, is_replacement
from reliajax._data.truncation import entry_times
from reliajax._numerics.running_sums import TailSums, sum_from

# The order of the ends at one time. An interval excludes its lower end, so it opens last.
_EARLY_ENTRY, _EXACT_OPENS, _CLOSES, _INTERVAL_OPENS = range(4)
_LOWER, _UPPER, _ENTRY = range(3)


class Cells(NamedTuple):
    """There is an entry for each row, and the spare cells are `fatal` and lie at inf."""

    starts: Array
    ends: Array
    survivors: TailSums  # the units known to have lived through each cell
    fatal: Array  # cells that no unit is known to have survived, where the hazard is infinite
    closing: Array  # the place of each cell's end among the sorted ends of the rows
    # By row: `units` failed in the cells from `first` to just before `last`, none of them fatal.
    first: Array
    last: Array
    units: Array
    # By sorted end: its row, and 1 for an upper end, −1 for a lower one and 0 for an entry.
    row: Array
    sign: Array

    @classmethod
    def of(cls, data: LifeData) -> Self:
        rows, count = len(data.lower), jnp.asarray(data.count, float_dtype())
        times, ranks, order = _sorted_ends(data)
        opens = (ranks == _EXACT_OPENS) | (ranks == _INTERVAL_OPENS)
        closes = jnp.append(False, opens[:-1] & ~opens[1:])
        closing = jnp.nonzero(closes, size=rows, fill_value=len(order))[0]
        starts = jnp.where(closing < len(order), times[closing - 1], np.inf)
        ends = jnp.append(times, np.inf)[closing]
        closed = jnp.cumsum(closes)
        first, last = jnp.zeros_like(closed).at[order].set(closed).reshape(-1, rows)[:2]

        column, row = jnp.divmod(order, rows)
        lives = (column == _LOWER).astype(int) - (column == _ENTRY)
        survivors = TailSums.of(lives * count[row]).take(closing)
        # Rows are counted too, as fractional counts need not cancel exactly.
        lived = (count > 0) & ~(is_replacement(data) & (data.upper < np.inf))
        witnesses = jnp.append(sum_from(lives * lived[row]), 0)[closing]
        fatal = (witnesses == 0) | (survivors.value <= 0)
        fatal_before = jnp.append(0, jnp.cumsum(fatal))
        units = jnp.where(fatal_before[last] == fatal_before[first], count, 0.0)
        sign = (column == _UPPER).astype(count.dtype) - (column == _LOWER)
        return cls(starts, ends, survivors, fatal, closing, first, last, units, row, sign)

    def spanning(self, weights: Array) -> TailSums:
        """For each cell, the total weight of the rows that span it."""
        return TailSums.of(self.sign * weights[self.row]).take(self.closing)

    def within(self, values: Array, otherwise: float = 1.0) -> Array:
        """For each row with `units`, the total over its cells."""
        total = TailSums.of(values).between(self.first, self.last)
        total = jnp.where(self.last == self.first + 1, values[self.first], total)
        return jnp.where(self.units > 0, total, otherwise)


def _sorted_ends(data: LifeData) -> tuple[Array, ...]:
    """Their times, their ranks within a tie, and their places among lower, upper and entry."""
    live = data.count > 0
    exact = (data.lower == data.upper) & live
    times = [data.lower, data.upper]
    ranks = [jnp.where(exact, _EXACT_OPENS, _INTERVAL_OPENS), jnp.full(len(live), _CLOSES)]
    if (entry := entry_times(data, "Turnbull's estimate")) is not None:
        # An entry ends a cell as an upper end does (Frydman).
        times = [jnp.maximum(data.lower, entry), data.upper, entry]
        ranks.append(jnp.where(entries_are_at_risk(data, entry) & live, _EARLY_ENTRY, _CLOSES))
    ends = jnp.where(live, jnp.stack(times), np.inf).ravel()
    return jax.lax.sort((ends, jnp.concatenate(ranks), jnp.arange(len(ends))), num_keys=2)
