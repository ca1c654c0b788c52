"""The work of the constructors of `LifeData` that make a design.

Their docstrings are on `LifeData`, and `_data/deferred.py` says why the two are apart.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_whole
from reliajax._core.types import AnyArray
from reliajax._data.columns import ColumnChecker, Columns
from reliajax._data.deferred import implements
from reliajax._data.life_data import KnownDesign, LifeData
from reliajax._designs.bartholomew import Bartholomew, failures_then_survivors, replacement_columns
from reliajax._designs.hybrid import (
    AdaptiveProgressive,
    ProgressiveHybrid,
    TypeIHybrid,
    TypeIIHybrid,
    adapted_removals,
    cut_short_columns,
)
from reliajax._designs.independent import Complete, TypeI
from reliajax._designs.progressive import (
    Progressive,
    ProgressiveFirstFailure,
    TypeII,
    progressive_columns,
)
from reliajax._designs.records import UpperRecords, record_columns

_SPARE_FAILURES = 64  # keeps overflow unlikely where few failures were seen


@implements(LifeData.type_i)
def type_i(cls: type[LifeData], failures: ArrayLike, *, n: int, end: ArrayLike) -> LifeData:
    design = TypeI(n, end)
    failures = _failures_before(failures, design.end)
    return cls._from_design(_stopped_at(design.end, failures, design.n), design)


@implements(LifeData.type_ii)
def type_ii(cls: type[LifeData], failures: ArrayLike, *, n: int) -> LifeData:
    failures = _finite(failures).checked()
    failures = namespace(failures).sort(failures, axis=-1)
    columns = _stopped_at(failures[..., -1], failures, as_whole("n", n))
    return cls._from_design(columns, TypeII(n, failures.shape[-1]))


@implements(LifeData.type_i_hybrid)
def type_i_hybrid(
    cls: type[LifeData], failures: ArrayLike, *, n: int, r: int, end: ArrayLike
) -> LifeData:
    design = TypeIHybrid(n, r, end)
    failures = _failures_before(failures, design.end, most=design.r)
    stop = failures.max(axis=-1) if failures.shape[-1] == design.r else design.end
    return cls._from_design(_stopped_at(stop, failures, design.n), design)


@implements(LifeData.type_ii_hybrid)
def type_ii_hybrid(
    cls: type[LifeData], failures: ArrayLike, *, n: int, r: int, end: ArrayLike
) -> LifeData:
    design = TypeIIHybrid(n, r, end)
    check = _finite(failures)
    seen = check.first.shape[-1]
    if seen < design.r:
        raise ValueError(f"the test runs to failure {design.r}, but failures holds {seen}")
    if seen > design.r:
        in_time = check.first <= design.end[..., None]
        requirement = "must not come after end, as there are more than r"
        check.require("failures", in_time, requirement, check.first)
    failures = check.checked()
    stop = namespace(failures, design).maximum(failures.max(axis=-1), design.end)
    return cls._from_design(_stopped_at(stop, failures, design.n), design)


@implements(LifeData.progressive)
def progressive(cls: type[LifeData], failures: ArrayLike, *, removed: ArrayLike) -> LifeData:
    failures, removed = _with_removals(failures, removed)
    return cls._from_design(progressive_columns(failures, removed), Progressive(removed))


@implements(LifeData.progressive_hybrid)
def progressive_hybrid(
    cls: type[LifeData], failures: ArrayLike, *, removed: ArrayLike, end: ArrayLike
) -> LifeData:
    design = ProgressiveHybrid(removed, end)
    failures = _failures_before(failures, design.end, most=design.r)
    xp = namespace(failures, design)
    batch = np.broadcast_shapes(failures.shape[:-1], design.batch_shape)
    seen = failures.shape[-1]
    times = xp.concatenate(
        [
            xp.broadcast_to(failures, (*batch, seen)),
            xp.broadcast_to(design.end[..., None], (*batch, design.r - seen)),
        ],
        axis=-1,
    )
    times, removed = _with_removals(times, design.removed)
    columns = cut_short_columns(times, np.arange(design.r) < seen, removed)
    return cls._from_design(columns, design)


@implements(LifeData.adaptive_progressive)
def adaptive_progressive(
    cls: type[LifeData], failures: ArrayLike, *, removed: ArrayLike, threshold: ArrayLike
) -> LifeData:
    failures, planned = _with_removals(failures, removed)
    design = AdaptiveProgressive(planned, threshold)
    removed = adapted_removals(planned, failures <= design.threshold[..., None])
    failures, removed = namespace(failures, removed).broadcast_arrays(failures, removed)
    return cls._from_design(progressive_columns(failures, removed), design)


@implements(LifeData.progressive_first_failure)
def progressive_first_failure(
    cls: type[LifeData], failures: ArrayLike, *, removed: ArrayLike, group_size: int
) -> LifeData:
    failures, removed = _with_removals(failures, removed)
    design = ProgressiveFirstFailure(removed, group_size)
    return cls._from_design(progressive_columns(failures, design._units_removed), design)


@implements(LifeData.upper_records)
def upper_records(cls: type[LifeData], records: ArrayLike) -> LifeData:
    check = _finite(records, "records")
    check.require_increasing(strictly=True)
    records = check.checked()
    return cls._from_design(record_columns(records), UpperRecords(records.shape[-1]))


@implements(LifeData.bartholomew)
def bartholomew(cls: type[LifeData], failures: ArrayLike, *, n: int, end: ArrayLike) -> LifeData:
    design = Bartholomew(n, end)
    failures = _failures_before(failures, design.end)
    columns = replacement_columns(failures, 1.0, design.n, design.end)
    # A resample's distribution is traced, so its size must be set here. The fit expects about as
    # many failures as were seen.
    capacity = 2 ** math.ceil(math.log2(2 * failures.shape[-1] + _SPARE_FAILURES))
    return cls._from_design(columns, design._replace(capacity=capacity))


@implements(LifeData._complete_design)
def complete_design(cls: type[LifeData], n: int) -> KnownDesign:
    return Complete(n)


@implements(LifeData._pooled_design)
def pooled_design(cls: type[LifeData], designs: Sequence[KnownDesign | None]) -> KnownDesign | None:
    sizes = [design.n for design in designs if isinstance(design, Complete)]
    return Complete(sum(sizes)) if len(sizes) == len(designs) else None


def _finite(times: ArrayLike, name: str = "failures", allow_empty: bool = False) -> ColumnChecker:
    check = ColumnChecker(name, times, allow_empty)
    check.require_finite(name, check.first)
    return check


def _failures_before(failures: ArrayLike, end: AnyArray, most: float = math.inf) -> AnyArray:
    check = _finite(failures, allow_empty=True)
    if (seen := check.first.shape[-1]) > most:
        raise ValueError(f"the test stops at failure {most}, but failures holds {seen}")
    in_time = check.first <= end[..., None]
    check.require("failures", in_time, "must not come after end", check.first)
    return namespace(in_time).broadcast_to(check.checked(), in_time.shape)


def _with_removals(failures: ArrayLike, removed: ArrayLike) -> tuple[AnyArray, AnyArray]:
    check = _finite(failures)
    removed = check.column("removed", removed)
    xp = namespace(check.first, removed)
    check.require_increasing()
    whole = (removed >= 0) & (removed < np.inf) & (removed == xp.round(removed))
    check.require("removed", whole, "must be whole numbers, none negative", removed)
    return xp.broadcast_arrays(check.checked(), removed)


def _stopped_at(stop: AnyArray, failures: AnyArray, n: int) -> Columns:
    """The failures, then one row for the rest of the `n` units."""
    seen = failures.shape[-1]
    if seen > n:
        raise ValueError(f"r must not exceed n: {seen} failures among {n} units")
    batch = np.broadcast_shapes(failures.shape[:-1], np.shape(stop))
    failures = namespace(failures).broadcast_to(failures, (*batch, seen))
    return failures_then_survivors(failures, 1.0, n - seen, stop)
