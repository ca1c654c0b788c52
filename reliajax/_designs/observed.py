"""The constructors of `LifeData` for what was seen under a known design."""

import math
from typing import Any, Self

import numpy as np

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_whole
from reliajax._data.columns import ColumnChecker
from reliajax._designs.bartholomew import Bartholomew, replacement_columns
from reliajax._designs.base import Columns, Design
from reliajax._designs.hybrid import (
    AdaptiveProgressive,
    ProgressiveHybrid,
    TypeIHybrid,
    TypeIIHybrid,
    adapted_removals,
    cut_short_columns,
)
from reliajax._designs.independent import TypeI
from reliajax._designs.progressive import (
    Progressive,
    ProgressiveFirstFailure,
    TypeII,
    progressive_columns,
)
from reliajax._designs.records import UpperRecords, record_columns


class FromDesigns:
    """Data built here remembers its design, for exact inference and for resampling."""

    @classmethod
    def _from_design(cls, columns: Columns, design: Design) -> Self:
        raise NotImplementedError

    @classmethod
    def type_i(cls, failures: Any, *, n: int, end: Any) -> Self:
        """The failures among `n` units, in a test that stopped at the time `end`."""
        design = TypeI(n, end)
        failures = _failures_before(failures, design.end)
        return cls._from_design(_stopped_at(design.end, failures, design.n), design)

    @classmethod
    def type_ii(cls, failures: Any, *, n: int) -> Self:
        """The first failures among `n` units, in a test that stopped at the last of them."""
        failures = _finite(failures).checked()
        failures = namespace(failures).sort(failures, axis=-1)
        columns = _stopped_at(failures[..., -1], failures, as_whole("n", n))
        return cls._from_design(columns, TypeII(n, failures.shape[-1]))

    @classmethod
    def type_i_hybrid(cls, failures: Any, *, n: int, r: int, end: Any) -> Self:
        """The failures among `n` units until failure `r` or the time `end`, whichever was first."""
        design = TypeIHybrid(n, r, end)
        failures = _failures_before(failures, design.end, most=design.r)
        stop = failures.max(axis=-1) if failures.shape[-1] == design.r else design.end
        return cls._from_design(_stopped_at(stop, failures, design.n), design)

    @classmethod
    def type_ii_hybrid(cls, failures: Any, *, n: int, r: int, end: Any) -> Self:
        """The failures among `n` units until failure `r` or the time `end`, whichever was last."""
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

    @classmethod
    def progressive(cls, failures: Any, *, removed: Any) -> Self:
        """Ordered failures, where `removed[i]` working units left the test at failure `i`."""
        failures, removed = _with_removals(failures, removed)
        return cls._from_design(progressive_columns(failures, removed), Progressive(removed))

    @classmethod
    def progressive_hybrid(cls, failures: Any, *, removed: Any, end: Any) -> Self:
        """The ordered failures of a progressive test that stopped by the time `end`.

        `removed` is the whole plan, also for the failures that did not come in time.
        """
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

    @classmethod
    def adaptive_progressive(cls, failures: Any, *, removed: Any, threshold: Any) -> Self:
        """Ordered failures of a test whose removals were put off past the time `threshold`.

        `removed` is the plan. The removals that took place follow from it and the times.
        """
        failures, planned = _with_removals(failures, removed)
        design = AdaptiveProgressive(planned, threshold)
        removed = adapted_removals(planned, failures <= design.threshold[..., None])
        failures, removed = namespace(failures, removed).broadcast_arrays(failures, removed)
        return cls._from_design(progressive_columns(failures, removed), design)

    @classmethod
    def progressive_first_failure(cls, failures: Any, *, removed: Any, group_size: int) -> Self:
        """The ordered first failures of groups. At failure `i`, `removed[i]` more groups left."""
        failures, removed = _with_removals(failures, removed)
        design = ProgressiveFirstFailure(removed, group_size)
        return cls._from_design(progressive_columns(failures, design._units_removed), design)

    @classmethod
    def upper_records(cls, records: Any) -> Self:
        """The values of a series that exceeded all before them, starting with its first."""
        check = _finite(records, "records")
        check.require_increasing(strictly=True)
        records = check.checked()
        return cls._from_design(record_columns(records), UpperRecords(records.shape[-1]))

    @classmethod
    def bartholomew(cls, failures: Any, *, n: int, end: Any) -> Self:
        """The times of failure at `n` positions that ran until `end`, with replacement.

        A replacement is taken to be as old as the unit that it replaces; see `Bartholomew`.
        """
        design = Bartholomew(n, end)
        failures = _failures_before(failures, design.end)
        columns = replacement_columns(failures, 1.0, design.n, design.end)
        # Room for resamples, whose fitted law is traced, and expects about as many failures.
        capacity = 2 ** math.ceil(math.log2(2 * failures.shape[-1] + 64))
        return cls._from_design(columns, design._replace(capacity=capacity))


def _finite(times: Any, name: str = "failures", allow_empty: bool = False) -> ColumnChecker:
    check = ColumnChecker(name, times, allow_empty)
    check.require_finite(name, check.first)
    return check


def _failures_before(failures: Any, end: Any, most: float = math.inf) -> Any:
    check = _finite(failures, allow_empty=True)
    if (seen := check.first.shape[-1]) > most:
        raise ValueError(f"the test stops at failure {most}, but failures holds {seen}")
    in_time = check.first <= end[..., None]
    check.require("failures", in_time, "must not come after end", check.first)
    return namespace(in_time).broadcast_to(check.checked(), in_time.shape)


def _with_removals(failures: Any, removed: Any) -> Any:
    check = _finite(failures)
    removed = check.column("removed", removed)
    xp = namespace(check.first, removed)
    check.require_increasing()
    whole = (removed >= 0) & (removed < np.inf) & (removed == xp.round(removed))
    check.require("removed", whole, "must be whole numbers, none negative", removed)
    return xp.broadcast_arrays(check.checked(), removed)


def _stopped_at(stop: Any, failures: Any, n: int) -> Columns:
    """The failures, then one row for the rest of the `n` units."""
    seen = failures.shape[-1]
    if seen > n:
        raise ValueError(f"r must not exceed n: {seen} failures among {n} units")
    batch = np.broadcast_shapes(failures.shape[:-1], np.shape(stop))
    failures = namespace(failures).broadcast_to(failures, (*batch, seen))
    return replacement_columns(failures, 1.0, n - seen, stop)._replace(truncation=None)
