"""The total-time-on-test transform."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import distinct_ends, is_sound, one_table, sorted_events
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class TotalTimeOnTest(NamedTuple):
    """An entry for each distinct time of failure, padded with copies of the last."""

    times: Array
    total: Array  # the time that all units together had run by then
    fraction: Array  # of the failures, so far
    scaled: Array  # `total` over its value at the last failure


@in_float64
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
    return run_batch(total_times, table.batch_shape, (table,))


def total_times(data: LifeData) -> TotalTimeOnTest:
    """For one sample."""
    events, rows = sorted_events(data), len(data.lower)
    start, stop = distinct_ends(events, rows)
    failed_rows = jnp.append(0, jnp.cumsum(events.failures > 0))
    has_failure = failed_rows[stop] > failed_rows[start]
    distinct = jnp.sum(has_failure)
    chosen = jnp.nonzero(has_failure, size=rows)[0][jnp.minimum(jnp.arange(rows), distinct - 1)]
    start, last = start[chosen], stop[chosen] - 1

    # The area under the number at risk has no negative term, so late entries cancel nothing.
    clock = jnp.where((events.time >= 0) & (events.time < np.inf), events.time, 0.0)
    total = jnp.cumsum(events.at_risk[:-1] * jnp.diff(clock, prepend=0.0))[start]
    failed = jnp.cumsum(events.failures)[last]
    found = TotalTimeOnTest(events.time[start], total, failed / failed[-1], total / total[-1])
    positive = jnp.all((data.lower >= 0) | (data.count == 0))
    return nan_unless(is_sound(data) & positive & (distinct > 0), found)
