"""Who failed, who left and who was at risk, at each distinct time of one sample."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData, as_life_data
from reliajax.numerics._arrays import float_dtype, is_traced, require


class RiskTable(NamedTuple):
    """The distinct times in order, padded with inf to the number of rows."""

    times: Array
    at_risk: Array
    failures: Array
    censored: Array


def one_table(caller: str, data: Any, *, intervals: bool = False) -> LifeData:
    """The rows of a sample or a batch. One concrete sample must suit `caller`."""
    if isinstance(data, tuple | list) and any(isinstance(item, LifeData) for item in data):
        raise ValueError(f"{caller} takes one sample; for several, use LifeData.stack")
    data = as_life_data(data)
    if not data.batch_shape and not is_traced(data):
        require("data", np.sum(data.count) > 0, "holds no units")
        if not intervals:
            advice = f"must be exact or right-censored for {caller} (rj.turnbull takes intervals)"
            require("data", ~in_intervals(jax.device_get(data)), advice + ", but is an interval")
    return data._table()._replace(covariates={})


def in_intervals(data: LifeData) -> Any:
    """The rows of units that failed at a time that is not known exactly."""
    return (data.count > 0) & (data.lower < data.upper) & (data.upper < np.inf)


def is_sound(data: LifeData, *, intervals: bool = False) -> Array:
    """Whether one sample, which may be traced, has units and only rows that make sense."""
    good = (data.count > 0) & (data.count < np.inf)
    good &= (data.lower <= data.upper) & (data.lower < np.inf)
    if data.entry is not None:
        good &= data.entry <= data.upper
    if not intervals:
        good &= ~in_intervals(data)
    return jnp.all(good | (data.count == 0)) & jnp.any(good)


def sum_from(values: Array) -> Array:
    """The sum of each entry and all after it."""
    return jax.lax.cumsum(values, reverse=True)


def not_yet_entered(data: LifeData, times: Array) -> Any:
    """The units that enter at or after each time. One that enters at t is not at risk at t."""
    if data.entry is None:
        return 0.0
    entry, count = jax.lax.sort((jnp.where(data.count > 0, data.entry, -np.inf), data.count))
    return jnp.append(sum_from(count), 0.0)[jnp.searchsorted(entry, times)]


def risk_table(data: LifeData) -> RiskTable:
    """Of exact and right-censored rows. A unit censored at t is at risk at t."""
    count = jnp.asarray(data.count, float_dtype())
    signed = jnp.where(data.lower == data.upper, count, -count)  # one array less to sort
    time, signed = jax.lax.sort(
        (jnp.where(count > 0, data.lower, np.inf), signed), num_keys=1, is_stable=False
    )
    place = jnp.cumsum(jnp.append(False, time[1:] > time[:-1]))
    failures, censored = (
        jax.ops.segment_sum(jnp.maximum(part, 0.0), place, len(time), indices_are_sorted=True)
        for part in (signed, -signed)
    )
    times = jnp.full_like(time, np.inf).at[place].min(time, indices_are_sorted=True)
    at_risk = sum_from(failures + censored) - not_yet_entered(data, times)
    return RiskTable(times, at_risk, failures, censored)


def product_limit_steps(events: Array, at_risk: Array) -> Array:
    """−log(1 − events/at_risk): inf where no unit is left, and 0 where nothing happened."""
    return -jnp.log1p(-events / jnp.where(events > 0, jnp.maximum(at_risk, events), 1.0))


def last_time(times: Array) -> Array:
    return jnp.max(jnp.where(times < np.inf, times, -np.inf))
