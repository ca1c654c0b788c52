"""Ways to draw a sample like an observed one, and the choice among them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_whole, brief, require
from reliajax._core.record import static
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import entry_times
from reliajax._designs.base import Design
from reliajax._designs.independent import Complete, Inspection, RandomCensoring, TypeI
from reliajax._designs.progressive import RandomRemovals, TypeII
from reliajax._distributions.base import Distribution
from reliajax._likelihood.life.resampling.conditional import conditional_draw
from reliajax._likelihood.life.resampling.counts import count_resampler
from reliajax._likelihood.life.resampling.grouped import Stages, grouped_draw, stages_of
from reliajax._likelihood.likelihood import Draw, Sampler
from reliajax._model.parametric import broadcast
from reliajax._runtime.batching import bucket

_DESIGNS_OF_N_UNITS = (Complete, Inspection, RandomCensoring, RandomRemovals, TypeI, TypeII)
_DESIGNS_THAT_DRAW_EVERY_LIFE = (Complete, Inspection, RandomCensoring, TypeI)
_UNITS_DRAWN_FOR_A_BINOMIAL = 16
_MANY_LIVES = 2**14  # in one new sample. Beyond it, counts are drawn in their place if they can be
_MOST_LIVES = 2**24  # which take some gigabytes to refit


class _Repeat(Sampler):
    design: Design

    def prepare(self, dist: Distribution) -> Draw:
        return lambda key: self.design.sample(key, dist)._table()


class _Conditional(Sampler):
    table: LifeData
    slots: int | None = static()

    def prepare(self, dist: Distribution) -> Draw:
        return conditional_draw(_countable(self.table), dist, self.slots)


class _Grouped(Sampler):
    stages: Stages

    def prepare(self, dist: Distribution) -> Draw:
        return grouped_draw(self.stages, dist)


class _Units(Sampler):
    """The observed units, drawn with replacement: the same rows, with multinomial counts."""

    table: LifeData
    slots: int | None = static()  # at least the number of units, if that is known and modest

    def prepare(self, dist: Distribution) -> Draw:
        table = _countable(self.table)
        resample = count_resampler(table.count, self.slots)
        return lambda key: table._replace(count=resample(key))


def parametric_sampler(
    dist: Distribution, data: LifeData, design: Design | None, max_units: int | None
) -> Sampler:
    """Under the design given, or else the data's own, or else conditional on the observed units."""
    if design is not None:
        if not isinstance(design, Design):
            raise ValueError(
                f"design must be a design, such as rj.TypeII(50, 30); got {brief(design)}"
            )
        if not data.batch_shape:
            design._check(dist)
        return _by_design(dist, data, broadcast(design._sized_for(dist), data.batch_shape))
    if data.design is None or _is_a_large_type_i_test(data):
        return _without_design(dist, data, max_units)
    return _by_design(dist, data, data.design)


def _is_a_large_type_i_test(data: LifeData) -> bool:
    """Its survivors show the one censoring time, so the conditional scheme is its design."""
    if type(data.design) is not TypeI or is_traced(data) or not _are_many(data.design.n, data):
        return False
    return bool(np.all(data.n_failures < data.n_units))


def _by_design(dist: Distribution, data: LifeData, design: Any) -> Sampler:
    counted = type(design) is Inspection and not is_traced(data, design)
    if counted and _are_many(design.n, data):
        stages = stages_of(_one_in_each_gap(design, _start(dist)), _start(dist))
        return _Repeat(design) if stages is None else _Grouped(stages)
    if type(design) in _DESIGNS_THAT_DRAW_EVERY_LIFE:
        _require_room(design.n, data)
    return _Repeat(design)


def _one_in_each_gap(design: Inspection, start: float) -> LifeData:
    """A sample that shows the design's whole schedule."""
    times = np.asarray(design.times)
    edge, gaps = np.ones((*times.shape[:-1], 1)), times.shape[-1]
    lower, upper = np.append(start * edge, times, -1), np.append(times, np.inf * edge, -1)
    count = np.append(np.ones(gaps), design.n - gaps)
    return LifeData._build(lower, upper, count, has_intervals=True)


def _without_design(dist: Distribution, data: LifeData, max_units: int | None) -> Sampler:
    _require_units(data, "Pass design=, or keep each test as its own sample in a tuple")
    if max_units is not None:
        return _Conditional(data._table(), as_whole("max_units", max_units))
    if is_traced(data.count) or not np.any(np.asarray(data.count) > 1):
        return _Conditional(data._table(), None)
    lives = _room_for_failures(data)
    counted = data._has_intervals and not is_traced(data) and _are_many(lives, data)
    if counted and (stages := stages_of(data, _start(dist))):
        return _Grouped(stages)
    _require_room(lives, data)
    return _Conditional(data._table(), bucket(lives, smallest=16))


def _start(dist: Distribution) -> float:
    return 0.0 if dist._on_log_scale else -np.inf


def _are_many(lives: int, data: LifeData) -> bool:
    return lives > max(_MANY_LIVES, _UNITS_DRAWN_FOR_A_BINOMIAL * data.lower.shape[-1])


def _require_room(lives: int, data: LifeData) -> None:
    if lives > _MOST_LIVES and _are_many(lives, data):
        raise ValueError(
            f"each new sample would need up to {lives:,} lives drawn one by one, which is too "
            "many. If the times are rounded, give them as intervals between shared inspections, "
            "which are drawn as counts; or use a bootstrap with kind='nonparametric'"
        )


def _room_for_failures(data: LifeData) -> int:
    """Ample for a new sample. The counts must be concrete."""
    count = np.asarray(data.count)
    units = _most(count.sum(axis=-1))
    if is_traced(data.upper):
        return units
    # A fitted law expects no more failures among the survivors than were seen in all.
    failures = _most(np.sum(count * np.less(data.upper, np.inf), axis=-1))
    return min(units, 3 * failures + 8 * math.isqrt(failures) + 64)


def unit_sampler(data: LifeData, row_for_each_failure: bool = False) -> Sampler:
    """For the nonparametric bootstrap. Some methods of fitting need spare rows."""
    _require_units(data, "Use kind='parametric'")
    if row_for_each_failure and not is_traced(data.count):
        data = data._padded(max(data.count.shape[-1], _room_for_failures(data)))
    slots = None
    if not is_traced(data.count):
        slots = _most(np.sum(np.asarray(data.count), axis=-1))
    elif type(data.design) in _DESIGNS_OF_N_UNITS:
        slots = data.design.n  # type: ignore[union-attr]
    modest = slots and slots <= _UNITS_DRAWN_FOR_A_BINOMIAL * data.count.shape[-1]
    return _Units(data._table(), slots if modest else None)


def _most(totals: Any) -> int:
    return math.ceil(np.max(totals, where=np.isfinite(totals), initial=1))


def _require_units(data: LifeData, advice: str) -> None:
    reason = f"the rows of a test with replacement are not units that can be resampled. {advice}"
    if data._scheme is Scheme.POISSON:
        raise ValueError(reason)
    if data.batch_shape or is_traced(data):
        return
    count = np.asarray(data.count)
    require("count", count == np.round(count), "must be whole to be resampled", count)
    entry = entry_times(data, "resampling")
    if entry is not None and np.any(np.greater_equal(entry, data.upper) & (count > 0)):
        raise ValueError(f"a unit fails at the moment that it enters, and {reason}")


def _countable(table: LifeData) -> LifeData:
    """With NaN times if `_require_units` would have refused it, could it have looked."""
    table = jax.tree.map(lambda column: jnp.asarray(column, float_dtype()), table)
    good = table.count == jnp.round(table.count)
    if (entry := entry_times(table, "resampling")) is not None:
        good &= (entry < table.upper) | (table.count == 0)
    return table._replace(lower=jnp.where(jnp.all(good), table.lower, jnp.nan))
