"""The total-time-on-test transform."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData
from reliajax.inference.nonparametric._risk import is_sound, one_table, risk_table, sum_from
from reliajax.numerics._arrays import is_traced, require
from reliajax.numerics._batching import nan_unless
from reliajax.numerics._compile import for_each


class TotalTimeOnTest(NamedTuple):
    """An entry for each distinct time of failure, padded with copies of the last."""

    times: Array
    total: Array  # the time that all units together had run by then
    fraction: Array  # of the failures, so far
    scaled: Array  # `total` over its value at the last failure


def total_time_on_test(data: Any) -> TotalTimeOnTest:
    """The scaled total time on test of a right-censored or truncated sample.

    Plotted against `fraction`, `scaled` follows the diagonal if the hazard is constant. It is
    concave if the hazard rises, convex if it falls, and convex then concave for a bathtub.

    >>> rj.total_time_on_test([1.0, 2.0, 5.0]).total.tolist()
    [3.0, 5.0, 8.0]
    """
    table = one_table("total_time_on_test", data)
    if not table.batch_shape and not is_traced(table):
        lower = np.asarray(table.lower)
        require("times", (lower >= 0) | (table.count == 0), "must not be negative", lower)
        require("data", table.n_failures > 0, "holds no failure")
    return for_each(total_times, table.batch_shape, (table,))


def total_times(data: LifeData) -> TotalTimeOnTest:
    """For one sample."""
    times, _, failures, censored = risk_table(data)
    distinct = jnp.sum(failures > 0)
    index = jnp.minimum(jnp.arange(len(times)), distinct - 1)
    chosen = jnp.nonzero(failures > 0, size=len(times))[0][index]
    total = _time_until(times, failures + censored, times[chosen])
    if data.entry is not None:
        entry = jnp.where(data.count > 0, jnp.maximum(data.entry, 0.0), 0.0)
        entry, count = jax.lax.sort((entry, data.count))
        total -= _time_until(entry, count, times[chosen])
    failed = jnp.cumsum(failures)[chosen]
    found = TotalTimeOnTest(times[chosen], total, failed / failed[-1], total / total[-1])
    return nan_unless(is_sound(data) & (times[0] >= 0) & (distinct > 0), found)


def _time_until(times: Array, count: Array, limit: Array) -> Array:
    """Σ count·min(time, limit), for sorted times."""
    earlier = jnp.searchsorted(times, limit)
    spent = jnp.append(0.0, jnp.cumsum(count * jnp.where(count > 0, times, 0.0)))
    return spent[earlier] + limit * jnp.append(sum_from(count), 0.0)[earlier]
