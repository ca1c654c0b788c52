"""The one table that holds every kind of life data."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import require
from reliajax._core.record import Record, static
from reliajax._data.columns import ColumnChecker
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
from reliajax._designs.base import Design, Scheme
from reliajax._designs.independent import Complete
from reliajax._designs.observed import FromDesigns
from reliajax._model.parametric import broadcast
from reliajax._runtime.batching import take_members

Covariates = Mapping[str, Any] | None

_WIDTH_TOLERANCE = 1e-3  # relative, and so also the error in the row's log-likelihood


class LifeData(Record, FromDesigns):
    """Rows of (lower, upper, count, entry): `count` units failed between `lower` and `upper`.

    Equal ends are an exact failure, and `upper = inf` is a unit that was still working. A unit
    was watched only from its `entry` on; `entry` is None if no row is truncated. The last axis
    runs over rows, and any before it over the samples of a batch. Rows of count 0 are padding.

    Build it with a named constructor, such as `LifeData.right_censored`.
    """

    lower: Any
    upper: Any
    count: Any
    entry: Any
    covariates: dict[str, Any]
    design: Design | None
    _lost_width: Any  # of each interval too narrow for float32, else 0; None if there is none
    _scheme: Scheme = static()
    _has_intervals: bool = static()  # if false, the likelihood leaves out that costly term
    _recounts: bool = static()  # whether these are the units of another sample, seen another way

    def __new__(cls, *args: Any, **options: Any) -> Self:
        if args or options:
            raise TypeError(
                "build LifeData by name, as in LifeData.right_censored(times, failed=…)"
            )
        return super().__new__(cls)

    # ---- Constructors

    @classmethod
    def complete(
        cls, times: Any, *, count: Any = None, entry: Any = None, covariates: Covariates = None
    ) -> Self:
        """Every unit failed, at these times."""
        data = cls.right_censored(times, failed=1, count=count, entry=entry, covariates=covariates)
        return data._as_complete(counted=count is not None)

    @classmethod
    def right_censored(
        cls,
        times: Any,
        *,
        failed: Any = None,
        censored: Any = None,
        count: Any = None,
        entry: Any = None,
        covariates: Covariates = None,
    ) -> Self:
        """Failures and units still working. Give one flag, `failed` or `censored`, of 0s and 1s."""
        if (failed is None) == (censored is None):
            raise ValueError("give exactly one of failed= and censored=, to say what a 1 means")
        check = ColumnChecker("times", times)
        check.require_finite("times", check.first)
        exact = (
            check.flag("failed", failed) if censored is None else ~check.flag("censored", censored)
        )
        upper = namespace(check.first, exact).where(exact, check.first, np.inf)
        return cls._from_checked(check, upper, count, entry, covariates, has_intervals=False)

    @classmethod
    def interval(
        cls,
        lower: Any,
        upper: Any,
        *,
        count: Any = None,
        entry: Any = None,
        covariates: Covariates = None,
    ) -> Self:
        """Failures known to lie between two times.

        Equal ends are exact, `upper=inf` is right-censored, and a `lower` of 0 (or of -inf, for
        a family on the real line) is left-censored.
        """
        check = ColumnChecker("lower", lower)
        lower, upper = check.first, check.column("upper", upper)
        check.require("lower", lower < np.inf, "must be a time, or -inf for an open end", lower)
        check.require("upper", upper > -np.inf, "must be a time, or inf for an open end", upper)
        check.require("lower", lower <= upper, "must not be above upper", lower)
        wide = is_traced(lower, upper) or bool(np.any((lower < upper) & (upper < np.inf)))
        data = cls._from_checked(check, upper, count, entry, covariates, has_intervals=wide)
        return data._replace(_lost_width=_widths_lost_to_float32(data.lower, data.upper))

    @classmethod
    def from_frame(cls, frame: Any, **options: Any) -> "LifeData":
        """From a pandas or Polars data frame, or a dict of columns, with `rj.read`'s options."""
        from reliajax._io import read as _read

        return _read.from_frame(frame, **options)

    @classmethod
    def from_scipy(cls, data: Any) -> "LifeData":
        """From `scipy.stats.CensoredData`."""
        from reliajax._io import read as _read

        return _read.from_scipy(data)

    @classmethod
    def concatenate(cls, samples: Sequence[Any]) -> Self:
        """Several samples pooled into one."""
        parts = cls._with_common_columns("concatenate", samples)
        xp = namespace(parts)
        tables = [part._replace(design=None) for part in parts]
        pooled = jax.tree.map(lambda *columns: xp.concatenate(columns, axis=-1), *tables)
        if all(isinstance(part.design, Complete) for part in parts):
            return pooled._replace(design=Complete(sum(p.design.n for p in parts)))  # type: ignore[union-attr]
        return pooled

    @classmethod
    def stack(cls, samples: Sequence[Any]) -> Self:
        """A batch of samples along a new first axis. Shorter ones are padded."""
        parts = cls._with_common_columns("stack", samples)
        rows = max(part.lower.shape[-1] for part in parts)
        outlines = {
            (jax.tree.structure(p.design), tuple(map(np.shape, jax.tree.leaves(p.design))))
            for p in parts
        }
        if len(outlines) > 1:
            parts = [part._replace(design=None) for part in parts]
        xp = namespace(parts)
        return jax.tree.map(lambda *leaves: xp.stack(leaves), *(p._padded(rows) for p in parts))

    # ---- Views

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.lower.shape[:-1]

    @property
    def n_units(self) -> Any:
        """The number of units in each sample."""
        return self.count.sum(axis=-1)

    @property
    def n_failures(self) -> Any:
        """The number of units known to have failed, at an exact time or within an interval."""
        return (self.count * self.failed).sum(axis=-1)

    @property
    def failed(self) -> Any:
        """Whether each row's units are known to have failed."""
        return self.upper < np.inf

    def censoring_times(self) -> Self:
        """The same units, with each censoring as a failure and each failure as a censoring."""
        require_only_left_truncation(self, "censoring_times")
        exact = self.lower == self.upper
        plain = exact | (self.upper == np.inf) | (self.count == 0)
        require(
            "censoring_times", plain, "needs exact or right-censored rows, but found an interval"
        )
        xp = namespace(self)
        return self._replace(
            lower=xp.where(plain, self.lower, np.nan),
            upper=xp.where(exact, np.inf, self.lower),
            design=None,
            _scheme=Scheme.OTHER,
            _has_intervals=False,
            _recounts=not self._recounts,
        )

    def to_frame(self) -> Any:
        """A pandas data frame of the rows, without padding. A batch's is indexed by sample too."""
        return rows_as_frame(self)

    def __getitem__(self, index: Any) -> Self:
        """Samples of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed, and this LifeData is one sample")
        return take_members(self, self.batch_shape, index)

    def __repr__(self) -> str:
        if is_traced(self) or not hasattr(self.lower, "shape"):
            return super().__repr__()
        return described(self)

    # ---- Assembly

    @classmethod
    def _build(
        cls,
        lower: Any,
        upper: Any,
        count: Any,
        truncation: Truncation | None = None,
        covariates: Covariates = None,
        *,
        design: Design | None = None,
        scheme: Scheme = Scheme.OTHER,
        has_intervals: bool = False,
    ) -> Self:
        """From columns that need no checking. Every leaf gets the whole batch shape."""
        columns = (lower, upper, count, dict(truncation or {}), dict(covariates or {}))
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(columns)))
        lower, upper, count, truncation, covariates = jax.tree.map(
            lambda column: namespace(column).broadcast_to(column, shape), columns
        )
        design = None if design is None else broadcast(design, shape[:-1])
        empty = cls._unflatten((scheme, has_intervals, False), [None] * len(cls._leaf_names))
        data = empty._replace(
            lower=lower, upper=upper, count=count, covariates=covariates, design=design
        )
        return with_truncation(data, truncation or {})

    @classmethod
    def _from_checked(
        cls,
        check: ColumnChecker,
        upper: Any,
        count: Any,
        entry: Any,
        covariates: Covariates,
        has_intervals: bool,
    ) -> Self:
        rest = (
            check.count(count),
            left_truncation(check.entry_times(entry, check.first, upper)),
            check.covariates(covariates),
        )
        return cls._build(check.checked(), upper, *rest, has_intervals=has_intervals)

    @classmethod
    def _from_design(cls, columns: Any, design: Design) -> Self:
        return cls._build(*columns, design=design, scheme=design._scheme)

    @classmethod
    def _with_common_columns(cls, caller: str, samples: Sequence[Any]) -> list[Self]:
        parts: list[Any] = [as_life_data(sample) for sample in samples]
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
        schemes = {part._scheme for part in parts}
        if schemes == {Scheme.COMPLETE, Scheme.FAILURE_CENSORED}:
            schemes = {Scheme.FAILURE_CENSORED}
        common = {
            "_scheme": schemes.pop() if len(schemes) == 1 else Scheme.OTHER,
            "_has_intervals": any(part._has_intervals for part in parts),
            "_recounts": all(part._recounts for part in parts),
        }
        truncations = aligned_truncations(
            [truncation_of(part) for part in parts], [part.lower for part in parts]
        )
        parts = list(map(with_truncation, parts, truncations))
        if any(part._lost_width is not None for part in parts):
            parts = [
                p._replace(_lost_width=np.zeros(p.lower.shape)) if p._lost_width is None else p
                for p in parts
            ]
        return [part._replace(**common) for part in parts]

    def _replace(self, **changes: Any) -> Self:
        if "lower" in changes or "upper" in changes:
            changes.setdefault("_lost_width", None)
        return super()._replace(**changes)

    def _as_complete(self, counted: bool) -> Self:
        """These exact failures, marked as a sample in which no unit could have been censored."""
        if is_truncated(self):
            return self._replace(_scheme=Scheme.FAILURE_CENSORED)
        n = _common_total(self.count) if counted else self.lower.shape[-1]
        design = Complete(n) if n and not self.covariates else None
        return self._replace(design=design, _scheme=Scheme.COMPLETE)

    def _table(self) -> Self:
        """Only what the likelihood reads, so that all designs share its compiled code."""
        return self._replace(design=None, _scheme=Scheme.OTHER, _recounts=False)

    def _padded(self, rows: int) -> Self:
        """Lengthened with copies of the last row, of count 0."""
        extra = rows - self.lower.shape[-1]
        if not extra:
            return self
        xp = namespace(self)

        def pad(column: Any, keep: float = 1.0) -> Any:
            column = xp.asarray(column)
            filler = column[..., -1:] if keep else xp.zeros_like(column[..., -1:])
            return xp.concatenate([column, xp.repeat(filler, extra, axis=-1)], axis=-1)

        padded = jax.tree.map(pad, self._replace(design=None, count=None))
        return padded._replace(design=self.design, count=pad(self.count, keep=0.0))

    def _broadcast(self, batch_shape: tuple[int, ...]) -> Self:
        axes = len(self.batch_shape)
        if batch_shape == self.batch_shape:
            return self
        return jax.tree.map(
            lambda leaf: namespace(leaf).broadcast_to(leaf, batch_shape + leaf.shape[axes:]), self
        )


def as_life_data(data: Any) -> LifeData:
    """A plain array stands for a complete sample."""
    if getattr(data, "columns", None) is not None:
        raise ValueError("data is a whole data frame: pass a column, or use LifeData.from_frame")
    if isinstance(data, Design):
        raise ValueError(f"{data!r} is a design, not data: draw a sample with .sample(key, dist)")
    return data if isinstance(data, LifeData) else LifeData.complete(data)


def _widths_lost_to_float32(lower: Any, upper: Any) -> np.ndarray | None:
    """Kept apart from the ends, so that rounding cannot turn an interval into an exact time."""
    if is_traced(lower, upper):
        return None
    with np.errstate(all="ignore"):
        width, rounded = upper - lower, upper.astype(np.float32) - lower.astype(np.float32)
        lost = np.isfinite(rounded) & (np.abs(rounded - width) > _WIDTH_TOLERANCE * width)
    return np.where(lost, width, 0.0) if lost.any() else None


def _common_total(count: Any) -> int | None:
    """The number of units, if it is known, whole, and the same in every sample."""
    if is_traced(count) or np.any(count != np.round(count)):
        return None
    totals = np.unique(count.sum(axis=-1))
    return int(totals[0]) if len(totals) == 1 else None
