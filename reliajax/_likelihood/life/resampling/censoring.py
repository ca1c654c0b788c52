"""When units that failed would have been censored.

That time is known only to be later than the failure. It is drawn, given that much, from the
Kaplan-Meier estimate of the censoring times of the units that were watched alike.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import product_limit_steps
from reliajax._data.truncation import entry_times
from reliajax._distributions.base import unit_exponentials
from reliajax._likelihood.life.resampling.inspections import search
from reliajax._likelihood.life.resampling.strata import Durations, features_of, groups_by, risk_sets

_CERTAIN = 40.0  # a cumulative hazard that no unit exponential exceeds
_FEWEST_ROWS_FOR_A_TREND = 3  # as any two points lie on a line


class Censoring(NamedTuple):
    # The estimates of all groups, end to end:
    cumhazard: Array
    times: Array
    groups: Array
    # By row:
    failed: Array
    seen: Array
    origin: Array  # the time from which censoring is reckoned
    group: Array
    outlasted: Array  # the cumulative hazard of censoring that its units are known to have passed

    @classmethod
    def of(cls, data: LifeData) -> Self:
        failed = data.upper < np.inf
        seen = jnp.where(failed, data.upper, data.lower)
        origin = _origin(data, ~failed, seen)
        entry = entry_times(data, "resampling")
        start = None if entry is None else entry - origin
        # A unit that leaves as it enters was never at risk of being censored.
        count = data.count if entry is None else jnp.where(entry < seen, data.count, 0.0)
        rows = Durations(seen - origin, ~failed, count, start)
        group = groups_by(features_of(data), rows)
        sets = risk_sets(rows, group)
        steps = product_limit_steps(sets.events, sets.survivors)
        cumhazard = jnp.cumsum(jnp.minimum(steps, _CERTAIN))
        estimates = cumhazard, jnp.append(sets.time, np.inf), jnp.append(sets.group, -1)
        return cls(*estimates, failed, seen, origin, group, cumhazard[sets.end])

    def draw(self, key: Array, row: Array | slice) -> Array:
        """A censoring time for a unit of each of these rows. A censored one keeps its own."""
        level = self.outlasted[row] + unit_exponentials(key, self.outlasted[row].shape)
        place = search(self.cumhazard, level, "right")
        time = jnp.where(self.groups[place] == self.group[row], self.times[place], np.inf)
        later = jnp.maximum(time + self.origin[row], self.seen[row])
        return jnp.where(self.failed[row], later, self.seen[row])


def _origin(data: LifeData, censored: Array, seen: Array) -> Array:
    """Each unit's entry if units leave a while after they enter, and 0 if they leave at an age.

    The right clock is taken to be the one on which the censoring times vary less.
    """
    entry = entry_times(data, "resampling")
    if entry is None:
        return jnp.zeros_like(seen)
    entry = jnp.where(entry > -np.inf, entry, 0.0)
    used = censored & (data.count > 0)
    weight = jnp.where(used, data.count, 0.0) / jnp.sum(jnp.where(used, data.count, 0.0))

    def variance(times: Array) -> Array:
        times = jnp.where(used, times, 0.0)
        return jnp.sum(weight * (times - jnp.sum(weight * times)) ** 2)

    since_entry = variance(seen - entry) < variance(seen)
    return jnp.where(since_entry & (jnp.sum(used) >= _FEWEST_ROWS_FOR_A_TREND), entry, 0.0)
