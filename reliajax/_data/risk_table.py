"""Who failed, who left and who was at risk, at each distinct time of one sample.

A unit is at risk at t if entry < t ≤ its time. But a failure at its own entry time shows that
the units which enter then were watched from that very moment, so all of those are at risk at t.
A test with replacement is different: its failures are of positions that are counted already.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import require
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData, as_life_data
from reliajax._data.truncation import entry_times, require_only_left_truncation
from reliajax._numerics.running_sums import TailSums, sum_from

# The order of the events at one time.
_EARLY_ENTRY, _FAILURE, _CENSORING, _ENTRY = range(4)

_CALLER = "an estimate from risk sets"


class SortedEvents(NamedTuple):
    """Each row's entry and its end, in order of time. Padding comes last, at inf."""

    time: Array
    failures: Array
    censored: Array
    entering: Array
    at_risk: Array  # before each event, and after the last


class RiskTable(NamedTuple):
    """The distinct times in order, padded with inf to the number of rows."""

    times: Array
    failures: Array
    survivors: Array  # the units at risk that did not fail


def one_table(caller: str, data: LifeData | ArrayLike, *, intervals: bool = False) -> LifeData:
    """The rows of a sample or a batch, without covariates, for a nonparametric estimator.

    A single concrete sample must have units, and no intervals unless `intervals` allows them.
    """
    if isinstance(data, tuple | list) and any(isinstance(item, LifeData) for item in data):
        raise ValueError(f"{caller} takes one sample; for several, use LifeData.stack")
    data = as_life_data(data)
    require_only_left_truncation(data, caller)
    if not data.batch_shape and not is_traced(data):
        require("data", np.sum(data.count) > 0, "holds no units")
        if not intervals:
            advice = f"must be exact or right-censored for {caller} (rj.turnbull takes intervals)"
            require("data", ~in_intervals(jax.device_get(data)), advice + ", but is an interval")
    return data._table()._replace(covariates={})


def in_intervals(data: LifeData) -> AnyArray:
    """The rows of units that failed at a time that is not known exactly."""
    return (data.count > 0) & (data.lower < data.upper) & (data.upper < np.inf)


def is_sound(data: LifeData, *, intervals: bool = False) -> Array:
    """Whether one sample, which may be traced, has units and only rows that make sense."""
    good = (data.count > 0) & (data.count < np.inf)
    good &= (data.lower <= data.upper) & (data.lower < np.inf)
    if (entry := entry_times(data, _CALLER)) is not None:
        good &= entry <= data.upper
    if not intervals:
        good &= ~in_intervals(data)
    return jnp.all(good | (data.count == 0)) & jnp.any(good)


def is_replacement(data: LifeData) -> Array:
    """Whether the rows are those of `LifeData.bartholomew`, or of several such tests pooled.

    There every failure enters as it fails, and only the positions have no entry.
    """
    entry = entry_times(data, _CALLER)
    if entry is None:
        return jnp.asarray(False)
    live, failed = data.count > 0, data.upper < np.inf
    expected = jnp.where(failed, data.upper, -np.inf)
    return jnp.all((entry == expected) | ~live) & jnp.any(live & ~failed)


def entries_are_at_risk(data: LifeData, times: AnyArray) -> Array:
    """Whether the units that enter at each of these times are at risk at that time."""
    entry = entry_times(data, _CALLER)
    assert entry is not None
    on_entry = (entry == data.upper) & (data.count > 0)
    moments = jnp.sort(jnp.where(on_entry, data.upper, np.inf))
    nearest = jnp.append(moments, np.inf)[jnp.searchsorted(moments, times)]
    return (nearest == times) & ~is_replacement(data)


def not_yet_entered(data: LifeData, times: Array) -> Array:
    """The units that enter too late to be at risk at each time."""
    entry = entry_times(data, _CALLER)
    if entry is None:
        return jnp.zeros_like(times)
    count = jnp.asarray(data.count)
    entry, count = jax.lax.sort((jnp.where(data.count > 0, entry, -np.inf), count))
    before, by = (jnp.searchsorted(entry, times, side=side) for side in ("left", "right"))
    return jnp.append(sum_from(count), 0.0)[jnp.where(entries_are_at_risk(data, times), by, before)]


def sorted_events(data: LifeData, *, failures_first: bool = False) -> SortedEvents:
    """The events of exact and right-censored rows.

    Tied failures and censorings may come in any order, unless `failures_first` is true.
    """
    count = jnp.asarray(data.count, float_dtype())
    time, failed = jnp.where(count > 0, data.lower, np.inf), data.lower == data.upper
    entry = entry_times(data, _CALLER)
    if entry is None and not failures_first:
        # A simulation spends much of its time here. The count's sign carries the kind of event,
        # which leaves one array less to sort.
        signed = jnp.where(failed, count, -count)
        time, signed = jax.lax.sort((time, signed), num_keys=1, is_stable=False)
        count, kind = jnp.abs(signed), jnp.where(signed > 0, _FAILURE, _CENSORING)
    else:
        kind = jnp.where(failed, _FAILURE, _CENSORING)
        if entry is not None:
            entry = jnp.where(count > 0, entry, np.inf)
            early = entries_are_at_risk(data, entry)
            kind = jnp.append(kind, jnp.where(early, _EARLY_ENTRY, _ENTRY))
            time, count = jnp.append(time, entry), jnp.tile(count, 2)
        time, kind, count = jax.lax.sort((time, kind, count), num_keys=2)
    failures, censored = (jnp.where(kind == end, count, 0.0) for end in (_FAILURE, _CENSORING))
    entering = jnp.where((kind == _ENTRY) | (kind == _EARLY_ENTRY), count, 0.0)
    change = failures + censored - entering
    at_risk = jnp.append(sum_from(change), 0.0)
    if entry is not None:
        # Rows are counted too, so that fractional counts leave exactly 0 in an empty risk set.
        units = TailSums.of(change).value
        rows = jnp.append(sum_from(jnp.sign(change).astype(int)), 0)
        at_risk = jnp.where((rows == 0) & ~is_replacement(data), 0.0, units)
    return SortedEvents(time, failures, censored, entering, at_risk)


def distinct_ends(events: SortedEvents, rows: int) -> tuple[Array, Array]:
    """The slice of `events` that fail or are censored at each distinct time, padded to `rows`."""
    size, ends = len(events.time), events.failures + events.censored > 0
    tied = jnp.append(False, ends[:-1] & (events.time[1:] == events.time[:-1]))
    place = jnp.where(ends, jnp.cumsum(ends & ~tied) - 1, rows)
    index = jnp.arange(size)
    start = jnp.full(rows, size).at[place].min(index, mode="drop")
    stop = jnp.zeros_like(start).at[place].max(index + 1, mode="drop")
    return start, jnp.maximum(start, stop)


def risk_table(data: LifeData) -> RiskTable:
    """The risk sets of exact and right-censored rows. A unit censored at t is at risk at t."""
    events = sorted_events(data)
    start, stop = distinct_ends(events, len(data.lower))
    failures, censored = (_total_of(n, start, stop) for n in (events.failures, events.censored))
    times = jnp.append(events.time, np.inf)[start]
    return RiskTable(times, failures, events.at_risk[stop] + censored)


def _total_of(counts: Array, start: Array, stop: Array) -> Array:
    """The sum of counts[start:stop], which is exactly 0 where they all are."""
    rows = jnp.append(0, jnp.cumsum(counts > 0))
    return jnp.where(rows[stop] > rows[start], TailSums.of(counts).between(start, stop), 0.0)


def product_limit_steps(events: Array, survivors: Array) -> Array:
    """−log of the share that survives: inf where no unit is left, and 0 where nothing happened."""
    return jnp.log1p(events / jnp.where(events > 0, jnp.maximum(survivors, 0.0), 1.0))


def last_time(times: Array) -> Array:
    """The latest finite time."""
    return jnp.max(jnp.where(times < np.inf, times, -np.inf))
