"""Where the failures of a right-censored sample go on probability paper."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import require_choice
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import is_sound, one_table, sorted_events
from reliajax._numerics.running_sums import sum_from
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class PlottingPositions(NamedTuple):
    """The rows that failed, in order of time. Then padding: copies of the last, of count 0."""

    times: Array
    probability: Array  # of failure, strictly between 0 and 1
    count: Array  # type: ignore[assignment]


@in_float64
def plotting_positions(data: Any, method: str = "mean") -> PlottingPositions:
    """An estimate of F at each failure of a right-censored, progressive or truncated sample.

    Args:
        method: "mean" is 1 − Π m/(m + 1) over the failures so far, with m units at risk before
            each: i/(n + 1) for a complete sample. "median" is Benard's (i − 0.3)/(n + 0.4), with
            Johnson's adjusted rank as i; if units enter after the first failure, n is the most
            at risk at any failure. A row of several failures gets their mean rank.

    >>> rj.plotting_positions([30.0, 10.0, 20.0]).probability.round(6).tolist()
    [0.25, 0.5, 0.75]
    """
    require_choice("method", method, ("mean", "median"))
    table = one_table("plotting_positions", data)
    return run_batch(positions, table.batch_shape, (table,), method=method)


def positions(data: LifeData, method: str = "mean") -> PlottingPositions:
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
    """Benard's, from the mean position. At each failure, `waiting` units have yet to enter."""
    n = jnp.where(jnp.any(waiting > 0), jnp.max(at_risk), units)
    return (mean * (n + 1.0) - 0.3) / (n + 0.4)
