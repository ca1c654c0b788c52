"""The columns of life data, and the checks of the arguments from which they are built.

Concrete mistakes raise. Traced ones cannot, so they turn their rows to NaN, which a fit reports
as INVALID_DATA.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.types import AnyArray
from reliajax._data.truncation import Truncation

# The relative error allowed in an interval's width, which is also that in its probability.
_WIDTH_TOLERANCE = 1e-3


class Columns(NamedTuple):
    """The rows that a design gives. Their number may not depend on the draws: pad with count 0."""

    lower: AnyArray
    upper: AnyArray
    count: AnyArray  # type: ignore[assignment]
    truncation: Truncation | None = None
    covariates: Mapping[str, AnyArray] | None = None


class ColumnChecker:
    """Converts and checks columns. The first one sets the length that the others must have."""

    def __init__(self, name: str, values: ArrayLike, allow_empty: bool = False) -> None:
        self.name = name
        self.first: AnyArray = as_floats(name, values)
        self._labels = _labels_of(values)
        self._valid: AnyArray | bool = True
        if self.first.ndim == 0:
            raise ValueError(f"{name} must be a list or an array, not one number")
        if self.first.shape[-1] == 0 and not allow_empty:
            raise ValueError(f"{name} is empty")

    def require(self, name: str, holds: AnyArray, requirement: str, values: AnyArray) -> None:
        """Raise where `holds` is false, or if it is traced, note the rows for `checked`."""
        require(name, holds, requirement, values)
        if is_traced(holds):
            self._valid = self._valid & holds

    def require_finite(self, name: str, values: AnyArray) -> None:
        self.require(name, namespace(values).isfinite(values), "must be finite", values)

    def require_increasing(self, strictly: bool = False) -> None:
        steps = namespace(self.first).diff(self.first, axis=-1, prepend=-np.inf)
        requirement = "must each exceed the last" if strictly else "must be in increasing order"
        self.require(self.name, steps > 0 if strictly else steps >= 0, requirement, self.first)

    def checked(self) -> AnyArray:
        """The first column, with NaN in the rows that failed a traced check."""
        if self._valid is True:
            return self.first
        return namespace(self._valid).where(self._valid, self.first, np.nan)

    def column(self, name: str, values: ArrayLike) -> AnyArray:
        """One value for each row, or a single one for all."""
        if _are_reordered(self._labels, _labels_of(values)):
            raise ValueError(
                f"{name} and {self.name} have the same pandas index in different orders. Align "
                "them, or pass .to_numpy() to pair their values by position"
            )
        column = as_floats(name, values)
        rows = self.first.shape[-1]
        if column.ndim and column.shape[-1] != rows:
            raise ValueError(
                f"{name} and {self.name} have unequal lengths: {column.shape[-1]} and {rows}"
            )
        try:
            np.broadcast_shapes(column.shape, self.first.shape)
        except ValueError:
            raise ValueError(
                f"the batch axes of {name} {column.shape} and {self.name} {self.first.shape} "
                "do not broadcast"
            ) from None
        return column

    def flag(self, name: str, values: ArrayLike) -> AnyArray:
        flags = self.column(name, values)
        self.require(name, (flags == 0) | (flags == 1), "must hold only 0 and 1", flags)
        return flags == 1

    def count(self, values: ArrayLike | None) -> AnyArray:
        if values is None:
            return np.ones(())
        count = self.column("count", values)
        self.require("count", (count >= 0) & (count < np.inf), "must be finite, from 0 up", count)
        return count

    def entry_times(
        self, values: ArrayLike | None, lower: AnyArray, upper: AnyArray
    ) -> AnyArray | None:
        if values is None:
            return None
        entry = self.column("entry", values)
        self.require("entry", entry < np.inf, "must be a time, or -inf for no truncation", entry)
        in_time = (entry <= lower) | ((entry < upper) & (upper < np.inf))
        self.require("entry", in_time, "must not come after the unit's own time", entry)
        return entry

    def covariates(self, covariates: Mapping[str, ArrayLike] | None) -> dict[str, AnyArray]:
        if covariates is None:
            return {}
        if not hasattr(covariates, "items"):
            raise ValueError("covariates must be a dict of arrays, such as {'kelvin': [...]}")
        columns = {}
        for name, values in covariates.items():
            if not isinstance(name, str):
                raise ValueError(f"the names of covariates must be strings, got {name!r}")
            columns[name] = self.column(f"covariate {name!r}", values)
            self.require_finite(f"covariate {name!r}", columns[name])
        return columns


def widths_lost_to_float32(lower: AnyArray, upper: AnyArray) -> np.ndarray | None:
    """The width of each interval that float32 would distort, and 0 for the others.

    A table keeps these apart from the ends, so that rounding cannot turn an interval into an
    exact time. The result is None if there is no such interval, or the ends are traced.
    """
    if is_traced(lower, upper):
        return None
    with np.errstate(all="ignore"):
        width, rounded = upper - lower, upper.astype(np.float32) - lower.astype(np.float32)
        lost = np.isfinite(rounded) & (np.abs(rounded - width) > _WIDTH_TOLERANCE * width)
    return np.where(lost, width, 0.0) if lost.any() else None


def _labels_of(values: Any) -> Any:
    """The index of a pandas column, or None."""
    return values.index if hasattr(values, "iloc") and values.ndim == 1 else None


def _are_reordered(first: Any, second: Any) -> bool:
    """Whether two pandas indexes hold the same labels in different orders."""
    if first is None or second is None or first.equals(second):
        return False
    return len(first) == len(second) and bool(first.isin(second).all())
