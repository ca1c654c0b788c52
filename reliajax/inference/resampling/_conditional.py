"""New lives for the observed units, where the plan of the test is not known.

This is the conditional bootstrap for censored data (Davison and Hinkley, 1997). Each unit keeps
its entry and covariates, and draws a life given that it outlived its entry. A censored unit
keeps its censoring time. That of a failed unit is known only to be later, so it is drawn from
the Kaplan-Meier estimate of the censoring times, given that much.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData
from reliajax.distributions._base import Distribution, unit_exponentials
from reliajax.distributions._point import Point
from reliajax.inference.nonparametric._risk import last_time, product_limit_steps, risk_table
from reliajax.inference.resampling._inspections import Inspections, search
from reliajax.numerics._arrays import epsilon

_CERTAIN = 40.0  # a cumulative hazard that no unit exponential exceeds


def conditional_draw(
    data: LifeData, dist: Distribution, slots: int | None
) -> Callable[[Array], LifeData]:
    """The function from a key to a new sample.

    Given `slots`, the new sample has that many rows for single units, and then the old rows with
    the units that survive again. Otherwise each row must be one unit, or padding.
    """
    failed = data.upper < np.inf
    seen = jnp.where(failed, data.upper, data.lower)
    censoring_time = _censoring_times(data, failed, seen)
    inspections = Inspections.of(data) if data._has_intervals else None

    def cumhazard(times: Array) -> Array:
        return 0.0 - dist._at(data.covariates)._logsf_anywhere(Point.at(times))

    entered = jnp.zeros_like(seen) if data.entry is None else cumhazard(data.entry)
    sound = ~jnp.any(jnp.isnan(data.lower) & (data.count != 0))
    if slots is None:
        sound &= jnp.all(data.count <= 1)
    chance = jnp.where(failed, 1.0, -jnp.expm1(entered - cumhazard(seen)))

    def draw(key: Array) -> LifeData:
        life_key, censor_key, count_key, inspection_key = jax.random.split(key, 4)
        row: Array | slice
        if slots is None:
            row, units, fits = slice(None), data, sound
            exposure = unit_exponentials(life_key, seen.shape)
        else:
            drawn = jax.random.binomial(count_key, data.count, chance, dtype=chance.dtype)
            drawn = jnp.where(failed | (data.count == 0), data.count, drawn)
            index, total = jnp.arange(slots), jnp.sum(drawn)
            row = search(jnp.cumsum(drawn), jnp.minimum(index, total - 1), "right")
            units = jax.tree.map(lambda column: column[row], data)
            units, fits = units._replace(count=1.0 * (index < total)), sound & (total <= slots)
            share = jnp.maximum(jax.random.uniform(life_key, (slots,)), epsilon() / 2)
            exposure = -jnp.log1p(-share * chance[row])

        life = dist._at(units.covariates)._quantile(jnp.log(entered[row] + exposure))
        life = life if units.entry is None else jnp.maximum(life, units.entry)
        leaves = censoring_time(censor_key, row)
        leaves = jnp.where((life == np.inf) & (leaves == np.inf), last_time(seen), leaves)
        if inspections is None:
            lower, upper = jnp.minimum(life, leaves), jnp.where(life > leaves, np.inf, life)
        else:
            start = 0.0 if dist._on_log_scale else -np.inf
            lower, upper = inspections.record(inspection_key, row, life, leaves, start)
        units = units._replace(lower=lower, upper=upper)
        if slots is not None:
            survivors = data._replace(count=data.count - drawn)
            units = jax.tree.map(jnp.append, units, survivors)
        return units._replace(lower=jnp.where(fits, units.lower, jnp.nan))

    return draw


def _censoring_times(
    data: LifeData, failed: Array, seen: Array
) -> Callable[[Array, Array | slice], Array]:
    """The function that draws a censoring time for a unit of each of the given rows."""
    risk = risk_table(data._replace(lower=seen))
    steps = product_limit_steps(risk.censored, risk.at_risk - risk.failures)
    cumhazard = jnp.cumsum(jnp.minimum(steps, _CERTAIN))
    outlasted = jnp.append(0.0, cumhazard)[search(risk.times, seen, "left")]
    times = jnp.append(risk.times, np.inf)

    def draw(key: Array, row: Array | slice) -> Array:
        level = outlasted[row] + unit_exponentials(key, outlasted[row].shape)
        return jnp.where(failed[row], times[search(cumhazard, level, "right")], seen[row])

    return draw
