"""New lives for the observed units, where the plan of the test is not known.

This is the conditional bootstrap for censored data (Davison and Hinkley, 1997). Each unit keeps
its entry and covariates, and draws a life given that it outlived its entry. A censored unit
keeps its censoring time. A failed unit draws one, from the units that were watched as it was.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import last_time
from reliajax._data.truncation import entry_times
from reliajax._distributions.base import Distribution, unit_exponentials
from reliajax._likelihood.life.resampling.censoring import Censoring
from reliajax._likelihood.life.resampling.counts import binomial
from reliajax._likelihood.life.resampling.inspections import Inspections, search
from reliajax._model.point import Point


def conditional_draw(
    data: LifeData, dist: Distribution, slots: int | None
) -> Callable[[Array], LifeData]:
    """The function from a key to a new sample.

    Given `slots`, the new sample has that many rows for single units, and then the old rows with
    the units that survive again. Otherwise each row must be one unit, or padding.
    """
    censoring = Censoring.of(data)
    failed, seen = censoring.failed, censoring.seen
    inspections = Inspections.of(data) if data._has_intervals else None

    def cumhazard(times: Array) -> Array:
        return 0.0 - dist._at(data.covariates)._logsf_anywhere(Point.at(times))

    entry = entry_times(data, "resampling")
    entered = jnp.zeros_like(seen) if entry is None else cumhazard(entry)
    sound = ~jnp.any(jnp.isnan(data.lower) & (data.count != 0))
    if slots is None:
        sound &= jnp.all(data.count <= 1)
    log_survival = jnp.where(failed, -np.inf, entered - cumhazard(seen))
    chance = -jnp.expm1(log_survival)

    def draw(key: Array) -> LifeData:
        life_key, censor_key, count_key, inspection_key = jax.random.split(key, 4)
        row: Array | slice
        if slots is None:
            row, units, fits = slice(None), data, sound
            exposure = unit_exponentials(life_key, seen.shape)
        else:
            drawn, surviving = binomial(count_key, data.count, chance, jnp.exp(log_survival))
            drawn = jnp.where(failed | (data.count == 0), data.count, drawn)
            surviving = jnp.where(failed | (data.count == 0), 0.0, surviving)
            index, total = jnp.arange(slots), jnp.sum(drawn)
            so_far = jnp.cumsum(drawn.astype(int))
            row = search(so_far, jnp.minimum(index, so_far[-1] - 1), "right")
            units = jax.tree.map(lambda column: column[row], data)
            units, fits = units._replace(count=1.0 * (index < so_far[-1])), sound & (total <= slots)
            share = jnp.maximum(jax.random.uniform(life_key, (slots,)), epsilon() / 2)
            exposure = -jnp.log1p(-share * chance[row])

        life = dist._at(units.covariates)._quantile(jnp.log(entered[row] + exposure))
        earliest = entry_times(units, "resampling")
        life = life if earliest is None else jnp.maximum(life, earliest)
        leaves = censoring.draw(censor_key, row)
        leaves = jnp.where((life == np.inf) & (leaves == np.inf), last_time(seen), leaves)
        if inspections is None:
            lower, upper = jnp.minimum(life, leaves), jnp.where(life > leaves, np.inf, life)
        else:
            start = 0.0 if dist._on_log_scale else -np.inf
            lower, upper = inspections.record(inspection_key, row, life, leaves, start)
        units = units._replace(lower=lower, upper=upper)
        if slots is not None:
            survivors = data._replace(count=surviving)
            units = jax.tree.map(jnp.append, units, survivors)
        return units._replace(lower=jnp.where(fits, units.lower, jnp.nan))

    return draw
