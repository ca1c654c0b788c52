"""New lives for the observed units, where the plan of the test is not known.

This is the conditional bootstrap for censored data (Davison and Hinkley, 1997). Each unit keeps
its entry and covariates, and draws a life given that it outlived its entry. A censored unit
keeps its censoring time. A failed unit draws one, from the units that were observed as it was.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import last_time
from reliajax._data.truncation import entry_times
from reliajax._distributions.base import Distribution, unit_exponentials
from reliajax._distributions.support import is_on_log_scale
from reliajax._likelihood.life.resampling.censoring import Censoring
from reliajax._likelihood.life.resampling.counts import binomial
from reliajax._likelihood.life.resampling.inspections import Inspections
from reliajax._likelihood.life.resampling.strata import search_sorted
from reliajax._likelihood.likelihood import Draw
from reliajax._model.components import at_covariates
from reliajax._model.point import Point


def conditional_draw(data: LifeData, dist: Distribution, max_units: int | None) -> Draw:
    """The function from a key to a new sample.

    Given `max_units`, the new sample has that many rows for single units, and then the old rows
    with the units that survive again. Otherwise each row must be one unit, or padding.
    """
    censoring = Censoring.of(data)
    failed, last_seen = censoring.failed, censoring.last_seen
    inspections = Inspections.of(data) if data._has_intervals else None

    def cumhazard(times: AnyArray) -> Array:
        return 0.0 - at_covariates(dist, data.covariates)._logsf_anywhere(
            Point.at(jnp.asarray(times))
        )

    entry = entry_times(data, "resampling")
    entry_cumhazard = jnp.zeros_like(last_seen) if entry is None else cumhazard(entry)
    valid = ~jnp.any(jnp.isnan(data.lower) & (data.count != 0))
    if max_units is None:
        valid &= jnp.all(data.count <= 1)
    log_survival = jnp.where(failed, -np.inf, entry_cumhazard - cumhazard(last_seen))
    chance = -jnp.expm1(log_survival)

    def draw(key: Array) -> LifeData:
        life_key, censor_key, count_key, inspection_key = jax.random.split(key, 4)
        row: Array | slice
        if max_units is None:
            row, units, is_valid = slice(None), data, valid
            added_cumhazard = unit_exponentials(life_key, last_seen.shape)
        else:
            # Only the units that fail before their row's censoring time need a life.
            count = jnp.asarray(data.count)
            drawn, surviving = binomial(count_key, count, chance, jnp.exp(log_survival))
            drawn = jnp.where(failed | (count == 0), count, drawn)
            surviving = jnp.where(failed | (count == 0), 0.0, surviving)
            row, units = _one_row_per_unit(data, drawn, max_units)
            is_valid = valid & (jnp.sum(drawn) <= max_units)
            # The uniform is kept above 0, so that no unit fails at its very entry.
            uniform = jnp.maximum(jax.random.uniform(life_key, (max_units,)), epsilon() / 2)
            added_cumhazard = -jnp.log1p(-uniform * chance[row])

        life = at_covariates(dist, units.covariates)._quantile(
            jnp.log(entry_cumhazard[row] + added_cumhazard)
        )
        earliest = entry_times(units, "resampling")
        life = life if earliest is None else jnp.maximum(life, earliest)
        censoring_time = censoring.draw(censor_key, row)
        # A unit that neither fails nor is censored is given the last time in the data.
        never_ends = (life == np.inf) & (censoring_time == np.inf)
        censoring_time = jnp.where(never_ends, last_time(last_seen), censoring_time)
        if inspections is None:
            lower = jnp.minimum(life, censoring_time)
            upper = jnp.where(life > censoring_time, np.inf, life)
        else:
            start = 0.0 if is_on_log_scale(dist) else -np.inf
            lower, upper = inspections.record(inspection_key, row, life, censoring_time, start)
        units = units._replace(lower=lower, upper=upper)
        if max_units is not None:
            survivors = data._replace(count=surviving)
            units = jax.tree.map(jnp.append, units, survivors)
        return units._replace(lower=jnp.where(is_valid, units.lower, jnp.nan))

    return draw


def _one_row_per_unit(data: LifeData, count: Array, rows: int) -> tuple[Array, LifeData]:
    """Each new row's old one, and a table of `count` single units from each, padded to `rows`."""
    index, cumulative = jnp.arange(rows), jnp.cumsum(count.astype(int))
    row = search_sorted(cumulative, jnp.minimum(index, cumulative[-1] - 1), "right")
    units = jax.tree.map(lambda column: column[row], data)
    return row, units._replace(count=1.0 * (index < cumulative[-1]))
