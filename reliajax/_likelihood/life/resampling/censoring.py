"""When units that failed would have been censored.

That time is known only to be later than the failure. It is drawn, given that much, from the
Kaplan-Meier estimate of the censoring times of the units that were observed alike.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import product_limit_steps
from reliajax._data.truncation import entry_times
from reliajax._distributions.base import unit_exponentials
from reliajax._likelihood.life.resampling.strata import (
    Durations,
    features_of,
    risk_sets,
    search_sorted,
    strata_by,
)

# No simulated unit exponential exceeds this. It stands for an infinite jump, and keeps the running
# sum finite for the groups that follow.
_LARGEST_JUMP = 40.0
_FEWEST_ROWS_FOR_A_TREND = 3  # as any two points lie on a line


class Censoring(NamedTuple):
    """The estimated distribution of the censoring times of one sample."""

    # The estimates of all groups, end to end:
    cumhazard: Array
    times: Array
    groups: Array
    # By row:
    failed: AnyArray
    last_seen: Array  # when it was found failed, or else censored
    origin: Array  # the time from which censoring is measured
    group: Array
    own_cumhazard: Array  # the cumulative hazard of censoring at `last_seen`

    @classmethod
    def of(cls, data: LifeData) -> Self:
        failed = data.upper < np.inf
        last_seen = jnp.where(failed, data.upper, data.lower)
        origin = _origin(data, ~failed, last_seen)
        entry = entry_times(data, "resampling")
        start = None if entry is None else entry - origin
        # A unit that leaves as it enters was never at risk of being censored.
        count = data.count if entry is None else jnp.where(entry < last_seen, data.count, 0.0)
        rows = Durations(last_seen - origin, ~failed, count, start)
        group = strata_by(features_of(data), rows)
        sets = risk_sets(rows, group)
        steps = product_limit_steps(sets.events, sets.survivors)
        cumhazard = jnp.cumsum(jnp.minimum(steps, _LARGEST_JUMP))
        estimates = cumhazard, jnp.append(sets.time, np.inf), jnp.append(sets.group, -1)
        return cls(*estimates, failed, last_seen, origin, group, cumhazard[sets.end])

    def draw(self, key: Array, row: Array | slice) -> Array:
        """A censoring time for a unit of each of these rows. A censored one keeps its own."""
        level = self.own_cumhazard[row] + unit_exponentials(key, self.own_cumhazard[row].shape)
        index = search_sorted(self.cumhazard, level, "right")
        time = jnp.where(self.groups[index] == self.group[row], self.times[index], np.inf)
        later = jnp.maximum(time + self.origin[row], self.last_seen[row])
        return jnp.where(self.failed[row], later, self.last_seen[row])


def _origin(data: LifeData, censored: AnyArray, last_seen: Array) -> Array:
    """Each unit's entry if units leave a while after they enter, and 0 if they leave at an age.

    The right time scale is taken to be the one on which the censoring times vary less.
    """
    entry = entry_times(data, "resampling")
    if entry is None:
        return jnp.zeros_like(last_seen)
    entry = jnp.where(entry > -np.inf, entry, 0.0)
    used = censored & (data.count > 0)
    weight = jnp.where(used, data.count, 0.0) / jnp.sum(jnp.where(used, data.count, 0.0))

    def variance(times: Array) -> Array:
        times = jnp.where(used, times, 0.0)
        return jnp.sum(weight * (times - jnp.sum(weight * times)) ** 2)

    since_entry = variance(last_seen - entry) < variance(last_seen)
    return jnp.where(since_entry & (jnp.sum(used) >= _FEWEST_ROWS_FOR_A_TREND), entry, 0.0)
