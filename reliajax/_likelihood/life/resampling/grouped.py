"""New samples of inspection data in counts, at a cost that does not grow with the units.

The units of a level pass its inspections in turn. In each gap a binomial number fail, and at each
inspection a binomial number are withdrawn, with the share that was withdrawn there in fact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import entry_times
from reliajax._distributions.base import Distribution
from reliajax._likelihood.life.resampling.counts import binomial
from reliajax._likelihood.likelihood import Draw
from reliajax._model.components import at_covariates
from reliajax._model.point import Point


class Stages(NamedTuple):
    """Each gap between inspections, and after it a row for the units withdrawn at its end."""

    table: LifeData  # the first row of a level holds all its units
    withdrawn: np.ndarray  # the share of the working units


def stages_of(data: LifeData, start: float) -> Stages | None:
    """For concrete data in which every level shows its schedule. Life begins at `start`."""
    data, shape = jax.device_get(data._table()), data.batch_shape
    found = [_stages_of_one(data[index] if shape else data, start) for index in np.ndindex(shape)]
    each = [stages for stages in found if stages is not None]
    if len(each) < len(found):
        return None
    table = LifeData.stack([stages.table for stages in each])
    rows = table.lower.shape[-1]
    withdrawn = np.stack([np.pad(s.withdrawn, (0, rows - len(s.withdrawn))) for s in each])
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, rows), Stages(table, withdrawn))


def _stages_of_one(data: LifeData, start: float) -> Stages | None:
    """None if the counts are not whole, or if some level does not show its schedule."""
    if np.any(data.count != np.round(data.count)) or not np.any(data.count > 0):
        return None
    has_units = data.count > 0
    data = jax.tree.map(lambda column: np.asarray(column, float)[has_units], data)
    origin = np.full_like(data.lower, start)
    entry = entry_times(data, "resampling")
    origin = origin if entry is None else np.maximum(entry, origin)
    data = data._replace(lower=np.maximum(data.lower, origin))
    features = [origin, *data.covariates.values()]
    stages = _by_level(data, origin, features)
    if stages is None and np.all((data.lower == origin) | ~data.failed):
        # In current-status data, each time of inspection has units of its own.
        stages = _by_level(data, origin, [*features, np.where(data.failed, data.upper, data.lower)])
    return stages


def _by_level(data: LifeData, origin: np.ndarray, features: list[np.ndarray]) -> Stages | None:
    """The stages of each level, which is a distinct combination of the features."""
    level = np.unique(np.column_stack(features), axis=0, return_inverse=True)[1].ravel()
    columns = []
    for rows in np.split(np.argsort(level), np.cumsum(np.bincount(level))[:-1]):
        lower, upper, count = data.lower[rows], data.upper[rows], data.count[rows]
        failed = upper < np.inf
        grid = np.unique(np.concatenate([origin[rows[:1]], lower, upper[failed]]))
        low, high = np.searchsorted(grid, lower), np.searchsorted(grid, upper)
        alone = len(rows) == 1 and failed[0] and low[0] > 0  # one interval shows no schedule
        if alone or np.any(np.where(failed, high != low + 1, low == 0)):
            return None
        # Stage 2i is the gap after time i of the grid, and stage 2i − 1 the withdrawal at time i.
        ended = np.bincount(2 * low - ~failed, count, 2 * len(grid) - 2)
        withdrawn = ended / np.maximum(np.cumsum(ended[::-1])[::-1], 1.0)
        withdrawn[-1] = 1.0
        is_gap = np.arange(len(ended)) % 2 == 0
        columns.append(
            (
                np.repeat(grid, 2)[1:-1],
                np.where(is_gap, np.repeat(grid[1:], 2), np.inf),
                np.append(count.sum(), np.zeros(len(ended) - 1)),
                np.where(is_gap, 0.0, withdrawn),
                np.full(len(ended), rows[0]),
            )
        )
    lower, upper, units, withdrawn, source_row = map(np.concatenate, zip(*columns, strict=True))
    table = jax.tree.map(lambda column: column[source_row], data)
    return Stages(table._replace(lower=lower, upper=upper, count=units), withdrawn)


def grouped_draw(stages: Stages, dist: Distribution) -> Draw:
    """The function from a key to a new sample."""
    table, withdrawn = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), stages)
    at_levels, is_gap = at_covariates(dist, table.covariates), table.upper < np.inf
    before, after = (at_levels._logsf_anywhere(Point.at(end)) for end in (table.lower, table.upper))
    log_survival = jnp.where(before == -np.inf, -np.inf, jnp.minimum(after - before, 0.0))
    end_chance = jnp.where(is_gap, -jnp.expm1(log_survival), withdrawn)
    survival_chance = jnp.where(is_gap, jnp.exp(log_survival), 1.0 - withdrawn)

    def pass_stage(working: Array, stage: tuple[Array, ...]) -> tuple[Array, Array]:
        key, joining, *chances = stage
        ended, working = binomial(key, working + joining, *chances)
        return working, ended

    def draw(key: Array) -> LifeData:
        each = jax.random.split(key, len(is_gap)), table.count, end_chance, survival_chance
        _, count = jax.lax.scan(pass_stage, jnp.zeros((), end_chance.dtype), each)
        return table._replace(count=count)

    return draw
