"""The one table that holds every kind of life data."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias, runtime_checkable

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import require
from reliajax._core.record import Record, static
from reliajax._core.types import AnyArray, Shape
from reliajax._data.columns import ColumnChecker, Columns, widths_lost_to_float32
from reliajax._data.deferred import implementation_of
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import (
    Truncation,
    aligned_truncations,
    is_truncated,
    left_truncation,
    require_only_left_truncation,
    truncation_of,
    with_truncation,
)
from reliajax._data.views import described, rows_as_frame
from reliajax._distributions.base import Distribution
from reliajax._model.parametric import broadcast
from reliajax._runtime.batching import take_members

Covariates: TypeAlias = Mapping[str, ArrayLike] | None


@runtime_checkable
class KnownDesign(Protocol):
    """`Design`, as seen from here. It lies in a higher layer, because it draws `LifeData`."""

    _scheme: ClassVar[Scheme]

    def sample(self, key: Array, dist: Distribution, shape: int | Shape = ()) -> "LifeData": ...

    def expected_duration(self, dist: Distribution) -> Array: ...


class LifeData(Record):
    """A table of lives, in which each row says that `count` units failed in (lower, upper].

    Equal ends are an exact failure, and `upper = inf` is a unit that was still working. The last
    axis of each column runs over rows, and any axes before it over the samples of a batch.
    Columns built from concrete input are NumPy arrays.

    Build it with a named constructor, such as `LifeData.right_censored`. Those named after a
    design, such as `LifeData.type_ii`, remember it, for exact inference and for resampling. Bad
    input raises a ValueError. Traced input cannot be checked, so its bad rows become NaN, and a
    fit of that sample has the status INVALID_DATA.

    Args:
        *args, **options: None is accepted. Use a named constructor.

    Attributes:
        lower: The last time at which each row's units were known to work, or their exact time.
        upper: The time by which they were known to have failed, or inf.
        count: The number of units in each row. A row of count 0 is padding.
        entry: The time from which the units were watched (left truncation). It is -inf in a row
            that is not truncated, and None if no row is.
        covariates: A column for each covariate, by name.
        design: The `Design` that the data came from, or None if that is not known.

    Raises:
        TypeError: If the class is called directly with arguments.

    Example:
        >>> rj.LifeData.right_censored([410, 760, 900, 1200], failed=[1, 1, 0, 0])
        LifeData(4 units: 2 failed, 2 right-censored)
        >>> rj.LifeData.type_ii([12.0, 30.0, 45.0], n=5)
        LifeData(5 units: 3 failed, 2 right-censored; TypeII(n=5, r=3))
    """

    lower: AnyArray
    upper: AnyArray
    count: AnyArray
    entry: AnyArray | None  # inside the library, read it only through `truncation`
    covariates: dict[str, AnyArray]
    design: KnownDesign | None
    _lost_width: AnyArray | None  # see `widths_lost_to_float32`
    _scheme: Scheme = static()
    _has_intervals: bool = static()  # if false, the likelihood leaves out that costly term
    _recounts: bool = static()  # whether these are the units of another sample, seen another way

    def __new__(cls, *args: object, **options: object) -> Self:
        if args or options:
            raise TypeError(
                "build LifeData by name, as in LifeData.right_censored(times, failed=…)"
            )
        return super().__new__(cls)

    # ---- From columns

    @classmethod
    def complete(
        cls,
        times: ArrayLike,
        *,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        covariates: Covariates = None,
    ) -> Self:
        """A sample in which every unit failed at a known time.

        Args:
            times: The times of failure, finite, in any order.
            count: The number of units in each row, from 0 up. Left out, it is 1.
            entry: The time from which each row was watched, or -inf. It may not follow `times`.
            covariates: A finite column, or one value for all rows, for each name.

        Returns:
            The data. Its design is `Complete`, unless it has entry times, covariates, or counts
            that are fractional, traced or of different totals across a batch.

        Raises:
            ValueError: If a value is out of its range, or the columns differ in length.
        """
        data = cls.right_censored(times, failed=1, count=count, entry=entry, covariates=covariates)
        return data._as_complete(counted=count is not None)

    @classmethod
    def right_censored(
        cls,
        times: ArrayLike,
        *,
        failed: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        covariates: Covariates = None,
    ) -> Self:
        """Failures at known times, and units that were still working.

        Args:
            times: The time at which each row failed or was last seen working, finite.
            failed: 1 for a failure and 0 for a working unit.
            censored: 1 for a working unit and 0 for a failure. Give this or `failed`.
            count: The number of units in each row, from 0 up. Left out, it is 1.
            entry: The time from which each row was watched, or -inf. It may not follow `times`.
            covariates: A finite column, or one value for all rows, for each name.

        Returns:
            The data, with no design.

        Raises:
            ValueError: Unless exactly one flag is given; if a value is out of its range; or if
                the columns differ in length.
        """
        flag = failed if censored is None else censored
        if flag is None or (failed is not None and censored is not None):
            raise ValueError("give exactly one of failed= and censored=, to say what a 1 means")
        check = ColumnChecker("times", times)
        check.require_finite("times", check.first)
        exact = check.flag("failed", flag) if censored is None else ~check.flag("censored", flag)
        upper = namespace(check.first, exact).where(exact, check.first, np.inf)
        return cls._from_checked(check, upper, count, entry, covariates, has_intervals=False)

    @classmethod
    def interval(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        covariates: Covariates = None,
    ) -> Self:
        """Failures that are known to lie between two times.

        Args:
            lower: The start of each interval. For a left-censored row it is 0, or -inf for a
                family on the real line.
            upper: The end of each interval: `lower` for an exact failure, and inf for a unit
                that was still working.
            count: The number of units in each row, from 0 up. Left out, it is 1.
            entry: The time from which each row was watched, or -inf.
            covariates: A finite column, or one value for all rows, for each name.

        Returns:
            The data, with no design.

        Raises:
            ValueError: If `lower` is above `upper`, a value is out of its range, or the columns
                differ in length.
        """
        check = ColumnChecker("lower", lower)
        lower, upper = check.first, check.column("upper", upper)
        check.require("lower", lower < np.inf, "must be a time, or -inf for an open end", lower)
        check.require("upper", upper > -np.inf, "must be a time, or inf for an open end", upper)
        check.require("lower", lower <= upper, "must not be above upper", lower)
        wide = is_traced(lower, upper) or bool(np.any((lower < upper) & (upper < np.inf)))
        data = cls._from_checked(check, upper, count, entry, covariates, has_intervals=wide)
        return data._replace(_lost_width=widths_lost_to_float32(data.lower, data.upper))

    # ---- From the failures of a known design. The work is in `_designs/observed.py`.

    @classmethod
    def type_i(cls, failures: ArrayLike, *, n: int, end: ArrayLike) -> Self:
        """The failures of a test that stopped at a set time.

        Args:
            failures: The times of failure, in any order. There may be none.
            n: The number of units put on test.
            end: The time at which the test stopped.

        Returns:
            The failures and the survivors, with the design `TypeI`.

        Raises:
            ValueError: If a failure comes after `end`, or there are more than `n`.
        """
        return implementation_of(cls.type_i)(failures, n=n, end=end)

    @classmethod
    def type_ii(cls, failures: ArrayLike, *, n: int) -> Self:
        """The failures of a test that stopped at the last of them.

        Args:
            failures: The times of failure, in any order.
            n: The number of units put on test.

        Returns:
            The failures and the survivors, with the design `TypeII`.

        Raises:
            ValueError: If there are no failures, or more than `n`.
        """
        return implementation_of(cls.type_ii)(failures, n=n)

    @classmethod
    def type_i_hybrid(cls, failures: ArrayLike, *, n: int, r: int, end: ArrayLike) -> Self:
        """The failures of a test that stopped at failure `r` or at `end`, whichever was first.

        Args:
            failures: The times of failure, in any order. There may be none.
            n: The number of units put on test.
            r: The number of failures that would stop the test, at most `n`.
            end: The time limit.

        Returns:
            The failures and the survivors, with the design `TypeIHybrid`.

        Raises:
            ValueError: If a failure comes after `end`, or there are more than `r`.
        """
        return implementation_of(cls.type_i_hybrid)(failures, n=n, r=r, end=end)

    @classmethod
    def type_ii_hybrid(cls, failures: ArrayLike, *, n: int, r: int, end: ArrayLike) -> Self:
        """The failures of a test that stopped at failure `r` or at `end`, whichever was last.

        Args:
            failures: The times of failure, in any order.
            n: The number of units put on test.
            r: The least number of failures, at most `n`.
            end: The earliest time at which the test could stop.

        Returns:
            The failures and the survivors, with the design `TypeIIHybrid`.

        Raises:
            ValueError: If there are fewer than `r` failures or more than `n`, or if there are
                more than `r` and one comes after `end`.
        """
        return implementation_of(cls.type_ii_hybrid)(failures, n=n, r=r, end=end)

    @classmethod
    def progressive(cls, failures: ArrayLike, *, removed: ArrayLike) -> Self:
        """The failures of a test from which working units were removed at each failure.

        Args:
            failures: The times of failure, in increasing order.
            removed: The number of working units that left at each failure.

        Returns:
            The failures and the removed units, with the design `Progressive`.

        Raises:
            ValueError: If the failures are out of order, or `removed` does not hold a whole
                number for each.
        """
        return implementation_of(cls.progressive)(failures, removed=removed)

    @classmethod
    def progressive_hybrid(cls, failures: ArrayLike, *, removed: ArrayLike, end: ArrayLike) -> Self:
        """The failures of a progressive test that had a time limit.

        Args:
            failures: The times of failure, in increasing order. There may be none.
            removed: The whole plan of removals, also for failures that did not come in time.
            end: The time limit.

        Returns:
            The failures and the units that left, with the design `ProgressiveHybrid`.

        Raises:
            ValueError: If the failures are out of order, come after `end` or outnumber the plan.
        """
        return implementation_of(cls.progressive_hybrid)(failures, removed=removed, end=end)

    @classmethod
    def adaptive_progressive(
        cls, failures: ArrayLike, *, removed: ArrayLike, threshold: ArrayLike
    ) -> Self:
        """The failures of a progressive test that put off its removals once it ran late.

        Args:
            failures: The times of failure, in increasing order.
            removed: The planned removals. Those that took place follow from the plan and times.
            threshold: The time after which no unit was removed until the last failure.

        Returns:
            The failures and the removed units, with the design `AdaptiveProgressive`.

        Raises:
            ValueError: If the failures are out of order, or `removed` does not hold a whole
                number for each.
        """
        build = implementation_of(cls.adaptive_progressive)
        return build(failures, removed=removed, threshold=threshold)

    @classmethod
    def progressive_first_failure(
        cls, failures: ArrayLike, *, removed: ArrayLike, group_size: int
    ) -> Self:
        """The failures of a test of groups, each of which left at its first failure.

        Args:
            failures: The groups' first failures, in increasing order.
            removed: The number of other groups that left at each failure.
            group_size: The number of units in each group.

        Returns:
            Rows of single units, with the design `ProgressiveFirstFailure`.

        Raises:
            ValueError: If the failures are out of order, or `removed` does not hold a whole
                number for each.
        """
        build = implementation_of(cls.progressive_first_failure)
        return build(failures, removed=removed, group_size=group_size)

    @classmethod
    def upper_records(cls, records: ArrayLike) -> Self:
        """The values of a series that each exceeded all before them.

        Args:
            records: The record values, starting with the first value of the series.

        Returns:
            A row for each record, truncated at the one before, with the design `UpperRecords`.

        Raises:
            ValueError: If the records do not strictly increase.
        """
        return implementation_of(cls.upper_records)(records)

    @classmethod
    def bartholomew(cls, failures: ArrayLike, *, n: int, end: ArrayLike) -> Self:
        """The failures of a test in which each failed unit was replaced at once.

        A replacement is taken to be as old as the unit that it replaces; see `Bartholomew`.

        Args:
            failures: The times of failure since the test began, in any order. There may be none.
            n: The number of positions.
            end: The time at which the test stopped.

        Returns:
            A row for each failure, which enters as it fails, and one of `n` survivors, with the
            design `Bartholomew`.

        Raises:
            ValueError: If a failure comes after `end`.
        """
        return implementation_of(cls.bartholomew)(failures, n=n, end=end)

    # ---- From other libraries. The work is in `_io/read.py`.

    @classmethod
    def from_frame(cls, frame: Any, **options: Any) -> "LifeData":
        """Read a data frame, as `rj.read` reads a file.

        Args:
            frame: A pandas or Polars data frame, or a dict of columns.
            **options: The options of `rj.read` from `time` to `drop_missing`.

        Returns:
            The data.

        Raises:
            ValueError: If the columns' roles are ambiguous, or a cell cannot be read.
            TypeError: If an option is not one of those.
        """
        return implementation_of(cls.from_frame)(frame, **options)

    @classmethod
    def from_scipy(cls, data: Any) -> "LifeData":
        """Convert SciPy's censored data.

        Args:
            data: A `scipy.stats.CensoredData`.

        Returns:
            The exact rows, and then the left-, right- and interval-censored ones.

        Raises:
            ValueError: If `data` is of another type.
        """
        return implementation_of(cls.from_scipy)(data)

    # ---- From several samples

    @classmethod
    def concatenate(cls, samples: "Sequence[LifeData | ArrayLike]") -> "LifeData":
        """Pool several samples into one.

        Args:
            samples: Data with the same covariates and batch shape. An array is a complete sample.

        Returns:
            All the rows, in order. The design is lost, unless every sample's is `Complete`.

        Raises:
            ValueError: If there is no sample, or their covariates or batch shapes differ.
        """
        parts = _with_common_columns("concatenate", samples)
        xp = namespace(parts)
        tables = [part._replace(design=None) for part in parts]
        pooled = jax.tree.map(lambda *columns: xp.concatenate(columns, axis=-1), *tables)
        return pooled._replace(design=cls._pooled_design([part.design for part in parts]))

    @classmethod
    def stack(cls, samples: "Sequence[LifeData | ArrayLike]") -> "LifeData":
        """Make a batch of samples, along a new first axis.

        Args:
            samples: Data with the same covariates and batch shape. An array is a complete sample.

        Returns:
            The batch, in which shorter samples are padded. It keeps the designs if they all have
            the same type and sizes.

        Raises:
            ValueError: If there is no sample, or their covariates or batch shapes differ.
        """
        parts = _with_common_columns("stack", samples)
        rows = max(part.lower.shape[-1] for part in parts)
        design_structures = {
            (jax.tree.structure(p.design), tuple(map(np.shape, jax.tree.leaves(p.design))))
            for p in parts
        }
        if len(design_structures) > 1:
            parts = [part._replace(design=None) for part in parts]
        xp = namespace(parts)
        return jax.tree.map(lambda *leaves: xp.stack(leaves), *(p._padded(rows) for p in parts))

    # ---- Views

    @property
    def batch_shape(self) -> Shape:
        """The axes that run over samples: () for a single one."""
        return self.lower.shape[:-1]

    @property
    def n_units(self) -> AnyArray:
        """The number of units in each sample."""
        return self.count.sum(axis=-1)

    @property
    def n_failures(self) -> AnyArray:
        """The number of units known to have failed, at an exact time or within an interval."""
        return (self.count * self.failed).sum(axis=-1)

    @property
    def failed(self) -> AnyArray:
        """Whether each row's units are known to have failed."""
        return self.upper < np.inf

    def censoring_times(self) -> Self:
        """Swap failures and censorings, to fit the distribution of the censoring time.

        Returns:
            The same units, with no design.

        Raises:
            ValueError: If a row is neither exact nor right-censored.
        """
        require_only_left_truncation(self, "censoring_times")
        exact = self.lower == self.upper
        allowed = exact | (self.upper == np.inf) | (self.count == 0)
        require(
            "censoring_times", allowed, "needs exact or right-censored rows, but found an interval"
        )
        xp = namespace(self)
        return self._replace(
            lower=xp.where(allowed, self.lower, np.nan),
            upper=xp.where(exact, np.inf, self.lower),
            design=None,
            _scheme=Scheme.OTHER,
            _has_intervals=False,
            _recounts=not self._recounts,
        )

    def to_frame(self) -> Any:
        """The rows as a pandas data frame, without padding.

        Returns:
            The columns and the covariates. A batch is indexed by sample and by row.

        Raises:
            ImportError: If pandas is not installed.
        """
        return rows_as_frame(self)

    def __getitem__(self, index: Any) -> Self:
        """Samples of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed, and this LifeData is one sample")
        return take_members(self, self.batch_shape, index)

    def __repr__(self) -> str:
        if is_traced(self) or not hasattr(self.lower, "shape"):
            return super().__repr__()
        return described(self, self.design)

    # ---- Assembly

    @classmethod
    def _build(
        cls,
        lower: AnyArray,
        upper: AnyArray,
        count: AnyArray,
        truncation: Truncation | None = None,
        covariates: Mapping[str, AnyArray] | None = None,
        *,
        design: KnownDesign | None = None,
        scheme: Scheme = Scheme.OTHER,
        has_intervals: bool = False,
    ) -> Self:
        """From columns that need no checking. Every leaf gets the whole batch shape."""
        columns = (lower, upper, count, dict(truncation or {}), dict(covariates or {}))
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(columns)))
        lower, upper, count, limits, covariates = jax.tree.map(
            lambda column: namespace(column).broadcast_to(column, shape), columns
        )
        design = None if design is None else broadcast(design, shape[:-1])
        empty = cls._unflatten((scheme, has_intervals, False), [None] * len(cls._leaf_names))
        data = empty._replace(
            lower=lower, upper=upper, count=count, covariates=covariates, design=design
        )
        return with_truncation(data, limits)

    @classmethod
    def _from_checked(
        cls,
        check: ColumnChecker,
        upper: AnyArray,
        count: ArrayLike | None,
        entry: ArrayLike | None,
        covariates: Covariates,
        has_intervals: bool,
    ) -> Self:
        # These checks come first, so that `checked` marks the rows that fail them.
        others = (
            check.count(count),
            left_truncation(check.entry_times(entry, check.first, upper)),
            check.covariates(covariates),
        )
        return cls._build(check.checked(), upper, *others, has_intervals=has_intervals)

    @classmethod
    def _from_design(cls, columns: Columns, design: KnownDesign) -> Self:
        return cls._build(*columns, design=design, scheme=design._scheme)

    @classmethod
    def _complete_design(cls, n: int) -> KnownDesign:
        """`Complete(n)`."""
        return implementation_of(cls._complete_design)(n)

    @classmethod
    def _pooled_design(cls, designs: Sequence[KnownDesign | None]) -> KnownDesign | None:
        """The design of these tests taken together, if there is one."""
        return implementation_of(cls._pooled_design)(designs)

    def _replace(self, **changes: Any) -> Self:
        if "lower" in changes or "upper" in changes:
            changes.setdefault("_lost_width", None)
        return super()._replace(**changes)

    def _as_complete(self, counted: bool) -> Self:
        """These exact failures, marked as a sample in which no unit could have been censored."""
        if is_truncated(self):
            return self._replace(_scheme=Scheme.FAILURE_CENSORED)
        n = _common_total(self.count) if counted else self.lower.shape[-1]
        design = self._complete_design(n) if n and not self.covariates else None
        return self._replace(design=design, _scheme=Scheme.COMPLETE)

    def _table(self) -> Self:
        """Only what the likelihood reads, so that all designs share its compiled code."""
        return self._replace(design=None, _scheme=Scheme.OTHER, _recounts=False)

    def _padded(self, rows: int) -> Self:
        """Lengthened to `rows` with copies of the last row, of count 0."""
        extra = rows - self.lower.shape[-1]
        if not extra:
            return self
        xp = namespace(self)

        def pad(column: AnyArray, with_zeros: bool = False) -> AnyArray:
            column = xp.asarray(column)
            filler = xp.zeros_like(column[..., -1:]) if with_zeros else column[..., -1:]
            return xp.concatenate([column, xp.repeat(filler, extra, axis=-1)], axis=-1)

        padded = jax.tree.map(pad, self._replace(design=None, count=None))
        return padded._replace(design=self.design, count=pad(self.count, with_zeros=True))

    def _broadcast(self, batch_shape: Shape) -> Self:
        axes = len(self.batch_shape)
        if batch_shape == self.batch_shape:
            return self
        return jax.tree.map(
            lambda leaf: namespace(leaf).broadcast_to(leaf, batch_shape + leaf.shape[axes:]), self
        )


def as_life_data(data: LifeData | ArrayLike) -> LifeData:
    """A plain array stands for a complete sample."""
    if isinstance(data, LifeData):
        return data
    if getattr(data, "columns", None) is not None:
        raise ValueError("data is a whole data frame: pass a column, or use LifeData.from_frame")
    if isinstance(data, KnownDesign):
        raise ValueError(f"{data!r} is a design, not data: draw a sample with .sample(key, dist)")
    return LifeData.complete(data)


def _with_common_columns(caller: str, samples: Sequence[LifeData | ArrayLike]) -> list[LifeData]:
    """The samples with one pytree structure, but for their designs."""
    parts = [as_life_data(sample) for sample in samples]
    _require_alike(caller, parts)
    truncations = aligned_truncations(
        [truncation_of(part) for part in parts], [part.lower for part in parts]
    )
    parts = list(map(with_truncation, parts, truncations))
    if any(part._lost_width is not None for part in parts):
        parts = [
            p._replace(_lost_width=np.zeros(p.lower.shape)) if p._lost_width is None else p
            for p in parts
        ]
    schemes = {part._scheme for part in parts}
    if schemes == {Scheme.COMPLETE, Scheme.FAILURE_CENSORED}:
        schemes = {Scheme.FAILURE_CENSORED}
    common = {
        "_scheme": schemes.pop() if len(schemes) == 1 else Scheme.OTHER,
        "_has_intervals": any(part._has_intervals for part in parts),
        "_recounts": all(part._recounts for part in parts),
    }
    return [part._replace(**common) for part in parts]


def _require_alike(caller: str, parts: Sequence[LifeData]) -> None:
    if not parts:
        raise ValueError(f"{caller} needs at least one sample")
    for index, part in enumerate(parts):
        for what, own, first in (
            ("covariates", sorted(part.covariates), sorted(parts[0].covariates)),
            ("batch shape", part.batch_shape, parts[0].batch_shape),
        ):
            if own != first:
                raise ValueError(
                    f"{caller}: sample {index} has the {what} {own}, but sample 0 has {first}"
                )


def _common_total(count: AnyArray) -> int | None:
    """The number of units, if it is known, whole, and the same in every sample."""
    if is_traced(count) or np.any(count != np.round(count)):
        return None
    totals = np.unique(count.sum(axis=-1))
    return int(totals[0]) if len(totals) == 1 else None
