"""Checking the arguments from which life data is built.

Concrete mistakes raise. Traced ones cannot, so they turn their rows to NaN, which a fit reports
as INVALID_DATA.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import as_floats, require


class ColumnChecker:
    """Holds the first column, to whose length the others must agree."""

    def __init__(self, name: str, values: Any, allow_empty: bool = False) -> None:
        self.name = name
        self.first = as_floats(name, values)
        self._labels = _labels_of(values)
        self._valid: Any = True
        if self.first.ndim == 0:
            raise ValueError(f"{name} must be a list or an array, not one number")
        if self.first.shape[-1] == 0 and not allow_empty:
            raise ValueError(f"{name} is empty")

    def require(self, name: str, holds: Any, requirement: str, values: Any = None) -> None:
        require(name, holds, requirement, values)
        if is_traced(holds):
            self._valid = self._valid & holds

    def require_finite(self, name: str, values: Any) -> None:
        self.require(name, abs(values) < np.inf, "must be finite", values)

    def require_increasing(self, strictly: bool = False) -> None:
        steps = namespace(self.first).diff(self.first, axis=-1, prepend=-np.inf)
        requirement = "must each exceed the last" if strictly else "must be in increasing order"
        self.require(self.name, steps > 0 if strictly else steps >= 0, requirement, self.first)

    def checked(self) -> Any:
        """The first column, with NaN in the rows that failed a traced check."""
        if self._valid is True:
            return self.first
        return namespace(self._valid).where(self._valid, self.first, np.nan)

    def column(self, name: str, values: Any) -> Any:
        """One value for each row, or a single one for all."""
        if _are_reordered(self._labels, _labels_of(values)):
            raise ValueError(
                f"{name} and {self.name} have the same pandas index in different orders. Align "
                "them, or pass .to_numpy() to pair their values by position"
            )
        values = as_floats(name, values)
        rows = self.first.shape[-1]
        if values.ndim and values.shape[-1] != rows:
            raise ValueError(
                f"{name} and {self.name} have unequal lengths: {values.shape[-1]} and {rows}"
            )
        try:
            np.broadcast_shapes(values.shape, self.first.shape)
        except ValueError:
            raise ValueError(
                f"the batch axes of {name} {values.shape} and {self.name} {self.first.shape} "
                "do not broadcast"
            ) from None
        return values

    def flag(self, name: str, values: Any) -> Any:
        values = self.column(name, values)
        self.require(name, (values == 0) | (values == 1), "must hold only 0 and 1", values)
        return values == 1

    def count(self, values: Any) -> Any:
        if values is None:
            return np.ones(())
        count = self.column("count", values)
        self.require("count", (count >= 0) & (count < np.inf), "must be finite, from 0 up", count)
        return count

    def entry_times(self, values: Any, lower: Any, upper: Any) -> Any:
        if values is None:
            return None
        entry = self.column("entry", values)
        self.require("entry", entry < np.inf, "must be a time, or -inf for no truncation", entry)
        in_time = (entry <= lower) | ((entry < upper) & (upper < np.inf))
        self.require("entry", in_time, "must not come after the unit's own time", entry)
        return entry

    def covariates(self, covariates: Mapping[str, Any] | None) -> dict[str, Any]:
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


def _labels_of(values: Any) -> Any:
    """The index of a pandas column, or None."""
    return values.index if hasattr(values, "iloc") and values.ndim == 1 else None


def _are_reordered(first: Any, second: Any) -> bool:
    if first is None or second is None or first.equals(second):
        return False
    return len(first) == len(second) and bool(first.isin(second).all())
