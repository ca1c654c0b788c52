"""Strata: groups of units that were observed alike, found from their covariates and entries.

Each level of an accelerated test may stop at its own time, and with a continuous covariate no
two units share a level. So the groups are the leaves of a survival tree (Segal, 1988): a group
is split in two wherever a log-rank test shows that a time depends on a feature. Where none does,
all units stay in one group, and their times are pooled.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import truncation_of
from reliajax._numerics.running_sums import TailSums, run_bounds, sum_from

_MAX_DEPTH = 12  # of the tree, which then has at most 4096 leaves
# A needless split costs a little precision, and a missed one causes bias. So the chi-square need
# only exceed Akaike's penalty of 2, plus twice the log of the number of possible splits.
_LEAST_CHI_SQUARE = 2.0
# If the levels have fewer rows on average, ranking them by their events would fit noise.
_FEWEST_ROWS_IN_A_LEVEL = 3
_OTHER_END, _EVENT, _ENTRY = range(3)  # their order at one time


class Durations(NamedTuple):
    """By row: `count` units were observed from `start` to `time`, which is an `event` or not."""

    time: Array
    event: AnyArray
    count: AnyArray  # type: ignore[assignment]
    start: AnyArray | None


class RiskSets(NamedTuple):
    """The ends and entries of all rows, sorted by group and then by time."""

    group: Array
    time: Array
    events: Array  # those of a tie are all at its last index
    survivors: Array  # the units at risk that do not have the event
    end: Array  # by row: the index of its end, or the last index of its tie
    start: Array  # by row: the index of its entry, or of its group's start


def features_of(data: LifeData) -> list[Array]:
    """What is known of each unit before its test. Padding copies a real row, so adds no split."""
    columns = [*data.covariates.values(), *truncation_of(data).values()]
    real = jnp.argmax(data.count > 0)
    return [jnp.where(data.count > 0, column, column[real]) for column in columns]


def risk_sets(rows: Durations, group: Array) -> RiskSets:
    """The risk sets of each group. A unit that ends with no event is not at risk at that time."""
    size = len(group)
    time = jnp.where(rows.count > 0, rows.time, np.inf)
    kind, change, groups = jnp.where(rows.event, _EVENT, _OTHER_END), rows.count, group
    if rows.start is not None:
        time, kind = jnp.append(time, rows.start), jnp.append(kind, jnp.full(size, _ENTRY))
        change, groups = jnp.append(change, -change), jnp.tile(group, 2)
    index = jnp.arange(len(time))
    groups, time, kind, order = jax.lax.sort((groups, time, kind, index), num_keys=3)
    change, index_of_row = change[order], jnp.zeros_like(order).at[order].set(index)

    group_start, group_stop = run_bounds(differs_from_previous(groups))
    start, stop = run_bounds(differs_from_previous(groups, time, kind))
    units = TailSums.of(change)
    events = jnp.where((kind == _EVENT) & (stop == index + 1), units.between(start, stop), 0.0)
    survivors = jnp.maximum(units.between(index + 1, group_stop), 0.0)
    entry = group_start[index_of_row] if rows.start is None else index_of_row[size:]
    return RiskSets(groups, time, events, survivors, stop[index_of_row[:size]] - 1, entry)


def strata_by(features: list[Array], rows: Durations) -> Array:
    """A label for each row, such that within a group the times do not depend on the features."""
    together = jnp.zeros(len(rows.time), jnp.int32)
    if not features:
        return together
    features, rows = jax.lax.stop_gradient((features, rows))
    level = levels_of(features)
    discrete = (jnp.max(level) + 1) * _FEWEST_ROWS_IN_A_LEVEL <= jnp.sum(rows.count > 0)

    def split_each(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        group, _, depth = state
        residual, variance = _log_rank_terms(rows, group)
        # Ranking the levels by their own events finds a dependence that has no trend.
        excess, units = (jax.ops.segment_sum(v, level, len(level)) for v in (residual, rows.count))
        ranking = jnp.where(discrete, excess / jnp.where(units > 0, units, 1.0), 0.0)[level]
        table = jnp.stack([*features, ranking])
        best_splits = jax.vmap(_best_splits, (0, None, None, None))
        score, above_each = best_splits(table, group, residual, variance)
        is_above = jnp.take_along_axis(above_each, jnp.argmax(score, axis=0)[None], axis=0)[0]
        return 2 * group + is_above, jnp.any(is_above), depth + 1

    def is_growing(state: tuple[Array, Array, Array]) -> Array:
        _, has_split, depth = state
        return has_split & (depth < _MAX_DEPTH)

    root = together, jnp.asarray(True), jnp.int32(0)
    return jax.lax.while_loop(is_growing, split_each, root)[0]


def levels_of(features: list[Array]) -> Array:
    """A label from 0 up for each distinct combination of the features."""
    order = jnp.lexsort(features)
    labels = jnp.cumsum(differs_from_previous(*(feature[order] for feature in features))) - 1
    return jnp.zeros_like(labels).at[order].set(labels)


def differs_from_previous(*columns: Array) -> Array:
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
    count = jnp.asarray(rows.count)
    return count * (rows.event - expected), count * jnp.maximum(variance, 0.0)


def _best_splits(
    feature: Array, group: Array, residual: Array, variance: Array
) -> tuple[Array, Array]:
    """By row: the score of its group's best split in this feature, and whether it lies above it.

    Of the significant splits, the best has the largest excess of events on one side. The most
    significant one would often split off a single unit.
    """
    size = len(group)
    index = jnp.arange(size)
    group, feature, order = jax.lax.sort((group, feature, index), num_keys=2)
    residuals, variance = TailSums.of(residual[order]), variance[order]
    start, stop = run_bounds(differs_from_previous(group))

    # Entry i describes the split just before row i.
    informative = jnp.append(sum_from((variance > 0).astype(int)), 0)
    possible = differs_from_previous(feature) & (informative[start] > informative[index])
    possible &= informative[index] > informative[stop]
    splits = jax.ops.segment_sum(possible.astype(variance.dtype), start, size)[start]
    variances = TailSums.of(variance)
    below, above = variances.between(start, index), variances.between(index, stop)
    excess = jnp.abs(residuals.between(start, index))
    chi_square = excess**2 * (1.0 / below + 1.0 / above)
    significant = possible & (chi_square > _LEAST_CHI_SQUARE + 2.0 * jnp.log(splits))
    score = jnp.where(significant, excess, 0.0)

    best = jax.ops.segment_max(score, start, size)[start]
    chosen = jnp.where((score == best) & (score > 0), index, size)
    is_above = index >= jax.ops.segment_min(chosen, start, size)[start]
    best, is_above = (jnp.zeros_like(v).at[order].set(v) for v in (best, is_above))
    return best, is_above


def search_sorted(ordered: Array, values: Array, side: Literal["left", "right"]) -> Array:
    """`jnp.searchsorted`, with its loop unrolled."""
    return jnp.searchsorted(ordered, values, side=side, method="scan_unrolled")
