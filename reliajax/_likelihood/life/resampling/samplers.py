"""Ways to draw a sample like an observed one, and the choice among them."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_whole, brief, require
from reliajax._core.record import static
from reliajax._data.life_data import KnownDesign, LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import entry_times
from reliajax._designs.base import Design
from reliajax._designs.independent import Complete, Inspection, RandomCensoring, TypeI
from reliajax._designs.progressive import RandomRemovals, TypeII
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_on_log_scale
from reliajax._likelihood.life.resampling.conditional import conditional_draw
from reliajax._likelihood.life.resampling.counts import count_resampler
from reliajax._likelihood.life.resampling.grouped import Stages, grouped_draw, stages_of
from reliajax._likelihood.likelihood import Draw, Sampler
from reliajax._model.parametric import broadcast
from reliajax._runtime.batching import bucket

_DESIGNS_OF_N_UNITS = (Complete, Inspection, RandomCensoring, RandomRemovals, TypeI, TypeII)
_DESIGNS_THAT_DRAW_EVERY_LIFE = (Complete, Inspection, RandomCensoring, TypeI)
# Empirically, one binomial draw costs about as much as drawing this many units.
_UNITS_DRAWN_FOR_A_BINOMIAL = 16
# Beyond this many lives in one new sample, counts are drawn in their place if they can be.
_MANY_LIVES = 2**14
_MOST_LIVES = 2**24  # which take some gigabytes to refit


class _ByDesign(Sampler):
    """Runs a design on the distribution."""

    design: Design

    def prepare(self, dist: Distribution) -> Draw:
        return lambda key: self.design.sample(key, dist)._table()


class _Conditional(Sampler):
    """New lives for the observed units, which keep their pattern of censoring."""

    table: LifeData
    max_units: int | None = static()

    def prepare(self, dist: Distribution) -> Draw:
        return conditional_draw(_nan_unless_units(self.table), dist, self.max_units)


class _Grouped(Sampler):
    """Binomial counts between inspections."""

    stages: Stages

    def prepare(self, dist: Distribution) -> Draw:
        return grouped_draw(self.stages, dist)


class _Units(Sampler):
    """The observed units, drawn with replacement: the same rows, with multinomial counts."""

    table: LifeData
    # At least the number of units, to draw them one by one; or None, to draw counts.
    max_units: int | None = static()

    def prepare(self, dist: Distribution) -> Draw:
        table = _nan_unless_units(self.table)
        resample = count_resampler(jnp.asarray(table.count), self.max_units)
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
    if not isinstance(data.design, Design) or _is_a_large_type_i_test(data):
        return _without_design(dist, data, max_units)
    return _by_design(dist, data, data.design)


def _is_a_large_type_i_test(data: LifeData) -> bool:
    """Its survivors show the one censoring time, so the conditional scheme is its design."""
    if type(data.design) is not TypeI or is_traced(data) or not _are_many(data.design.n, data):
        return False
    return bool(np.all(data.n_failures < data.n_units))


def _by_design(dist: Distribution, data: LifeData, design: Design) -> Sampler:
    if type(design) is Inspection and not is_traced(data, design) and _are_many(design.n, data):
        start = _start_of_life(dist)
        stages = stages_of(_one_in_each_gap(design, start), start)
        return _ByDesign(design) if stages is None else _Grouped(stages)
    if units := _units_on_test(design, _DESIGNS_THAT_DRAW_EVERY_LIFE):
        _require_drawable(units, data)
    return _ByDesign(design)


def _units_on_test(design: KnownDesign | None, kinds: tuple[type[Design], ...]) -> int | None:
    """The n of a design of exactly one of these types. A subclass may draw in another way."""
    return getattr(design, "n", None) if type(design) in kinds else None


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
    lives = _failure_bound(data)
    as_counts = data._has_intervals and not is_traced(data) and _are_many(lives, data)
    if as_counts and (stages := stages_of(data, _start_of_life(dist))):
        return _Grouped(stages)
    _require_drawable(lives, data)
    return _Conditional(data._table(), bucket(lives, smallest=16))


def _start_of_life(dist: Distribution) -> float:
    return 0.0 if is_on_log_scale(dist) else -np.inf


def _are_many(lives: int, data: LifeData) -> bool:
    """Whether it would be much cheaper to draw a count for each row than to draw these lives."""
    return lives > max(_MANY_LIVES, _UNITS_DRAWN_FOR_A_BINOMIAL * data.lower.shape[-1])


def _require_drawable(lives: int, data: LifeData) -> None:
    if lives > _MOST_LIVES and _are_many(lives, data):
        raise ValueError(
            f"each new sample would need up to {lives:,} lives drawn one by one, which is too "
            "many. If the times are rounded, give them as intervals between shared inspections, "
            "which are drawn as counts; or use a bootstrap with kind='nonparametric'"
        )


def _failure_bound(data: LifeData) -> int:
    """An ample bound on the failures in a new sample. The counts must be concrete."""
    count = np.asarray(data.count)
    units = _largest_total(count.sum(axis=-1))
    if is_traced(data.upper):
        return units
    # A fit expects no more failures among the survivors than were seen in all. The rest is a
    # margin of several standard deviations.
    failures = _largest_total(np.sum(count * np.less(data.upper, np.inf), axis=-1))
    return min(units, 3 * failures + 8 * math.isqrt(failures) + 64)


def unit_sampler(data: LifeData, row_for_each_failure: bool = False) -> Sampler:
    """For the nonparametric bootstrap. Some methods of fitting need spare rows."""
    _require_units(data, "Use kind='parametric'")
    if row_for_each_failure and not is_traced(data.count):
        data = data._padded(max(data.count.shape[-1], _failure_bound(data)))
    if is_traced(data.count):
        max_units = _units_on_test(data.design, _DESIGNS_OF_N_UNITS)
    else:
        max_units = _largest_total(np.sum(np.asarray(data.count), axis=-1))
    one_by_one = max_units and max_units <= _UNITS_DRAWN_FOR_A_BINOMIAL * data.count.shape[-1]
    return _Units(data._table(), max_units if one_by_one else None)


def _largest_total(totals: np.ndarray) -> int:
    return math.ceil(np.max(totals, where=np.isfinite(totals), initial=1))


def _require_units(data: LifeData, advice: str) -> None:
    """Raise unless the rows stand for whole units, which a test with replacement does not."""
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


def _nan_unless_units(table: LifeData) -> LifeData:
    """The check of `_require_units` for traced data, which gives NaN times in place of an error."""
    table = jax.tree.map(lambda column: jnp.asarray(column, float_dtype()), table)
    good = table.count == jnp.round(table.count)
    if (entry := entry_times(table, "resampling")) is not None:
        good &= (entry < table.upper) | (table.count == 0)
    return table._replace(lower=jnp.where(jnp.all(good), table.lower, jnp.nan))
