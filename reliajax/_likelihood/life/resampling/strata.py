"""Groups of units that were watched alike, found from their covariates and entries.

Each level of an accelerated test may stop at its own time, and with a continuous covariate no
two units share a level. So the groups are the leaves of a survival tree (Segal, 1988): a group
is cut in two wherever a log-rank test shows that a time depends on a feature. Where none does,
all units stay in one group, and lend each other their times.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._data.life_data import LifeData
from reliajax._data.truncation import truncation_of
from reliajax._numerics.running_sums import TailSums, run_bounds, sum_from

_MOST_ROUNDS = 12  # of cutting every group, which gives at most 4096 of them
# A needless cut costs a little precision, and a missed one causes bias. So the squared statistic
# need only exceed this, as Akaike has it, plus twice the log of the number of cuts on offer.
_LEAST_EVIDENCE = 2.0
_FEWEST_ROWS_IN_A_LEVEL = 3  # on average. With fewer, ranking the levels would fit chance
_OTHER_END, _EVENT, _ENTRY = range(3)  # their order at one time


class Durations(NamedTuple):
    """By row: `count` units were watched from `start` to `time`, which is an `event` or not."""

    time: Array
    event: Array
    count: Array  # type: ignore[assignment]
    start: Array | None


class RiskSets(NamedTuple):
    """The ends and entries of all rows, sorted by group and then by time."""

    group: Array
    time: Array
    events: Array  # those of a tie are all at its last place
    survivors: Array  # the units at risk that do not have the event
    end: Array  # by row: the place of its end, or the last place of its tie
    start: Array  # by row: the place of its entry, or of its group's start


def features_of(data: LifeData) -> list[Array]:
    """All that is known of a unit before its test. Padding copies a real row, to offer no cut."""
    columns = [*data.covariates.values(), *truncation_of(data).values()]
    real = jnp.argmax(data.count > 0)
    return [jnp.where(data.count > 0, column, column[real]) for column in columns]


def risk_sets(rows: Durations, group: Array) -> RiskSets:
    """A unit whose end is not an event is no longer at risk at that time."""
    size = len(group)
    time = jnp.where(rows.count > 0, rows.time, np.inf)
    kind, change, groups = jnp.where(rows.event, _EVENT, _OTHER_END), rows.count, group
    if rows.start is not None:
        time, kind = jnp.append(time, rows.start), jnp.append(kind, jnp.full(size, _ENTRY))
        change, groups = jnp.append(change, -change), jnp.tile(group, 2)
    index = jnp.arange(len(time))
    groups, time, kind, order = jax.lax.sort((groups, time, kind, index), num_keys=3)
    change, place = change[order], jnp.zeros_like(order).at[order].set(index)

    group_start, group_stop = run_bounds(changes(groups))
    start, stop = run_bounds(changes(groups, time, kind))
    units = TailSums.of(change)
    events = jnp.where((kind == _EVENT) & (stop == index + 1), units.between(start, stop), 0.0)
    survivors = jnp.maximum(units.between(index + 1, group_stop), 0.0)
    entry = group_start[place] if rows.start is None else place[size:]
    return RiskSets(groups, time, events, survivors, stop[place[:size]] - 1, entry)


def groups_by(features: list[Array], rows: Durations) -> Array:
    """A label for each row, such that within a group the times do not depend on the features."""
    together = jnp.zeros(len(rows.time), jnp.int32)
    if not features:
        return together
    features, rows = jax.lax.stop_gradient((features, rows))
    level = levels_of(features)
    discrete = (jnp.max(level) + 1) * _FEWEST_ROWS_IN_A_LEVEL <= jnp.sum(rows.count > 0)

    def cut_each(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        group, _, rounds = state
        residual, variance = _log_rank_terms(rows, group)
        # Ranking the levels by their own events finds a dependence that has no trend.
        excess, units = (jax.ops.segment_sum(v, level, len(level)) for v in (residual, rows.count))
        ranking = jnp.where(discrete, excess / jnp.where(units > 0, units, 1.0), 0.0)[level]
        table = jnp.stack([*features, ranking])
        merit, beyond = jax.vmap(_best_cuts, (0, None, None, None))(
            table, group, residual, variance
        )
        moves = jnp.take_along_axis(beyond, jnp.argmax(merit, axis=0)[None], axis=0)[0]
        return 2 * group + moves, jnp.any(moves), rounds + 1

    first = together, jnp.asarray(True), jnp.int32(0)
    return jax.lax.while_loop(lambda s: s[1] & (s[2] < _MOST_ROUNDS), cut_each, first)[0]


def levels_of(features: list[Array]) -> Array:
    """A label from 0 up for each distinct combination of the features."""
    order = jnp.lexsort(features)
    labels = jnp.cumsum(changes(*(feature[order] for feature in features))) - 1
    return jnp.zeros_like(labels).at[order].set(labels)


def changes(*columns: Array) -> Array:
    """Where a row of sorted columns differs from the one before. The first does."""
    return jnp.append(True, jnp.any(jnp.stack([c[1:] != c[:-1] for c in columns]), axis=0))


def _log_rank_terms(rows: Durations, group: Array) -> tuple[Array, Array]:
    """Each row's observed less expected events, and its share of their variance."""
    sets = risk_sets(rows, group)
    at_risk = jnp.where(sets.events > 0, sets.events + sets.survivors, 1.0)
    hazard = sets.events / at_risk
    expected, variance = (
        jnp.where(rows.count > 0, TailSums.of(terms).between(sets.start, sets.end + 1), 0.0)
        for terms in (hazard, hazard * sets.survivors / at_risk)
    )
    return rows.count * (rows.event - expected), rows.count * jnp.maximum(variance, 0.0)


def _best_cuts(
    feature: Array, group: Array, residual: Array, variance: Array
) -> tuple[Array, Array]:
    """By row: the merit of its group's best cut in this feature, and whether it lies beyond it.

    Of the significant cuts, the best has the largest excess of events on one side. The most
    significant one would often split off a single unit.
    """
    size = len(group)
    index = jnp.arange(size)
    group, feature, order = jax.lax.sort((group, feature, index), num_keys=2)
    residuals, variance = TailSums.of(residual[order]), variance[order]
    start, stop = run_bounds(changes(group))

    # Entry i describes the cut just before row i.
    informative = jnp.append(sum_from((variance > 0).astype(int)), 0)
    offered = changes(feature) & (informative[start] > informative[index])
    offered &= informative[index] > informative[stop]
    cuts = jax.ops.segment_sum(offered.astype(variance.dtype), start, size)[start]
    spread = TailSums.of(variance)
    below, above = spread.between(start, index), spread.between(index, stop)
    excess = jnp.abs(residuals.between(start, index))
    statistic = excess**2 * (1.0 / below + 1.0 / above)
    merit = jnp.where(offered & (statistic > _LEAST_EVIDENCE + 2.0 * jnp.log(cuts)), excess, 0.0)

    best = jax.ops.segment_max(merit, start, size)[start]
    chosen = jnp.where((merit == best) & (merit > 0), index, size)
    beyond = index >= jax.ops.segment_min(chosen, start, size)[start]
    return jnp.zeros_like(best).at[order].set(best), jnp.zeros_like(beyond).at[order].set(beyond)
