"""Where the failures of a right-censored sample go on probability paper."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import require_choice
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import is_sound, one_table, sorted_events
from reliajax._likelihood.types import Sample
from reliajax._numerics.running_sums import sum_from
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

PositionMethod: TypeAlias = Literal["mean", "median"]


class PlottingPositions(NamedTuple):
    """The points of a probability plot, as `plotting_positions` returns them.

    Each array has an entry for each row that failed, in order of time. Copies of the last entry,
    with a count of 0, then pad it to the number of rows.

    Attributes:
        times: The times of failure.
        probability: The estimated probability of failure by then, strictly between 0 and 1.
        count: The number of units that failed in the row.

    Example:
        >>> points = rj.plotting_positions([30.0, 10.0, 20.0])
        >>> points.times.tolist(), points.count.tolist()
        ([10.0, 20.0, 30.0], [1.0, 1.0, 1.0])
    """

    times: Array
    probability: Array
    count: Array  # type: ignore[assignment]


@in_float64
def plotting_positions(data: Sample, method: PositionMethod = "mean") -> PlottingPositions:
    """An estimate of F at each failure of a right-censored, progressive or truncated sample.

    Args:
        data: One sample or a batch, as for `kaplan_meier`.
        method: "mean" is 1 − Π m/(m + 1) over the failures so far, with m units at risk before
            each: i/(n + 1) for a complete sample. "median" is Benard's (i − 0.3)/(n + 0.4), with
            Johnson's adjusted rank as i; if units enter after the first failure, n is the most
            at risk at any failure. A row of several failures gets their mean rank.

    Returns:
        The `PlottingPositions`.

    Raises:
        ValueError: As for `kaplan_meier`, or if `method` is unknown.

    Example:
        >>> np.asarray(rj.plotting_positions([30.0, 10.0, 20.0]).probability).round(6).tolist()
        [0.25, 0.5, 0.75]
    """
    require_choice("method", method, get_args(PositionMethod))
    table = one_table("plotting_positions", data)
    return run_batch(_positions, table.batch_shape, (table,), method=method)


def _positions(data: LifeData, method: PositionMethod) -> PlottingPositions:
    """For one sample. It is NaN if a row is an interval, and differentiable in the times."""
    events = sorted_events(data, failures_first=True)
    time, failures, failed = events.time, events.failures, events.failures > 0
    survivors = jnp.maximum(events.at_risk[1:], 0.0)
    steps = jnp.log1p(failures / (survivors + 1.0))
    before = jnp.append(0.0, jnp.cumsum(steps)[:-1])
    at_risk = survivors + failures
    probability = -jnp.expm1(jnp.log1p(-0.5 * (failures + 1.0) / (at_risk + 1.0)) - before)
    if method == "median":
        waiting = sum_from(events.entering) * failed
        probability = median_position(probability, jnp.sum(data.count), at_risk * failed, waiting)

    index, total = jnp.arange(len(data.lower)), jnp.sum(failed)
    chosen = jnp.nonzero(failed, size=len(index))[0][jnp.clip(index, 0, jnp.maximum(total - 1, 0))]
    found = time[chosen], probability[chosen], jnp.where(index < total, failures[chosen], 0.0)
    return PlottingPositions(*nan_unless(is_sound(data), found))


def median_position(mean: Array, units: Array, at_risk: Array, waiting: Array) -> Array:
    """Benard's median position, from the mean one.

    `units` is the size of the sample. At each failure, `waiting` of them have yet to enter.
    """
    n = jnp.where(jnp.any(waiting > 0), jnp.max(at_risk), units)
    return (mean * (n + 1.0) - 0.3) / (n + 0.4)
