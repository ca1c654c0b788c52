"""The total-time-on-test transform."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import distinct_ends, is_sound, one_table, sorted_events
from reliajax._likelihood.types import Sample
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class TotalTimeOnTest(NamedTuple):
    """The total-time-on-test transform, as `total_time_on_test` returns it.

    Each array has an entry for each distinct time of failure. Copies of the last entry then pad
    it to the number of rows.

    Attributes:
        times: The times of failure, in order.
        total: The time for which all units together had run by then.
        fraction: The share of all the failures that had occurred by then.
        scaled: `total` divided by its value at the last failure.

    Example:
        >>> transform = rj.total_time_on_test([1.0, 2.0, 5.0])
        >>> np.asarray(transform.scaled).round(3).tolist()
        [0.375, 0.625, 1.0]
    """

    times: Array
    total: Array
    fraction: Array
    scaled: Array


@in_float64
def total_time_on_test(data: Sample) -> TotalTimeOnTest:
    """The scaled total time on test, which shows the shape of the hazard.

    Plotted against `fraction`, `scaled` follows the diagonal if the hazard is constant. It is
    concave if the hazard rises, convex if it falls, and convex then concave for a bathtub.

    Args:
        data: One sample or a batch, as for `kaplan_meier`, with no negative time.

    Returns:
        A `TotalTimeOnTest`.

    Raises:
        ValueError: As for `kaplan_meier`, or if one concrete sample has a negative time or no
            failure. A batched or traced one then gives NaN.

    References:
        Aarset (1987), How to identify a bathtub hazard rate, IEEE Transactions on Reliability
        R-36, 106-108.

    Example:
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
    """The transform of one sample. Invalid data gives NaN."""
    events, rows = sorted_events(data), len(data.lower)
    start, stop = distinct_ends(events, rows)
    failed_rows = jnp.append(0, jnp.cumsum(events.failures > 0))
    has_failure = failed_rows[stop] > failed_rows[start]
    n_times = jnp.sum(has_failure)
    chosen = jnp.nonzero(has_failure, size=rows)[0][jnp.minimum(jnp.arange(rows), n_times - 1)]
    start, last = start[chosen], stop[chosen] - 1

    # The total is the area under the number at risk. Its terms are never negative, so late
    # entries cause no cancellation.
    time = jnp.where((events.time >= 0) & (events.time < np.inf), events.time, 0.0)
    total = jnp.cumsum(events.at_risk[:-1] * jnp.diff(time, prepend=0.0))[start]
    failed = jnp.cumsum(events.failures)[last]
    found = TotalTimeOnTest(events.time[start], total, failed / failed[-1], total / total[-1])
    nonnegative = jnp.all((data.lower >= 0) | (data.count == 0))
    return nan_unless(is_sound(data) & nonnegative & (n_times > 0), found)
