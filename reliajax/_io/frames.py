"""A data frame, or a dict of columns, as a table."""

import datetime
import decimal
import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from reliajax._data.columns import ColumnChecker
from reliajax._io import cells
from reliajax._io.blocks import RawTable, RowLabels
from reliajax._io.cell_arrays import CellArray, NumberCells, TextCells

_HOUR = np.timedelta64(1, "h")
_FIRST_LABELS = 100  # of an index, which are enough to tell states from names


class _Frame(NamedTuple):
    """A whole frame as one block. Unlike a blank line, an empty row is a unit with no time."""

    lines: RowLabels
    columns: list[CellArray]

    @property
    def width(self) -> int:
        return len(self.columns)

    def column(self, index: int) -> CellArray:
        return self.columns[index]


def frame_as_table(frame: Any) -> RawTable:
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):  # a Polars LazyFrame
        frame = frame.collect()
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        named = [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
        named += _index_columns(frame)
    elif isinstance(frame, Mapping) or hasattr(frame, "columns"):
        keys = (
            frame if isinstance(frame, Mapping) else getattr(frame, "column_names", frame.columns)
        )
        named = [(name, frame[name]) for name in keys]
        _require_aligned(named)
    else:
        raise ValueError(f"from_frame takes a data frame or a dict of columns, got {type(frame)}")
    arrays = [_as_array(name, column) for name, column in named]
    if len(set(map(len, arrays))) > 1:
        raise ValueError(f"the columns have unequal lengths: {list(map(len, arrays))}")
    rows = len(arrays[0]) if arrays else 0
    labels = frame.index if hasattr(frame, "iloc") else range(rows)
    blocks = [_Frame(labels, list(map(_as_cells, arrays)))] if rows else []
    return RawTable([cells.cleaned(str(name)) for name, _ in named], lambda: blocks, place="row")


def _index_columns(frame: Any) -> list[tuple[Hashable, Any]]:
    """The levels of a pandas index that may hold data. They come last, to keep positions."""
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        kind = getattr(values.dtype, "kind", "O")
        numbering = kind in "iu" and len(values) and values.max() - values.min() < len(values)
        if name is None and kind in "iufm" and not numbering and frame.index.nlevels == 1:
            name = "index"
        if name is None and kind == "O" and frame.index.nlevels == 1 and _are_states(values):
            name = "index"
        if name is not None and name not in frame.columns:
            columns.append((name, values))
    return columns


def _are_states(labels: Sequence[Hashable]) -> bool:
    """Whether the first labels are words such as F and S. Other labels only name the rows."""
    states = {cells.state(str(label)) for label in labels[:_FIRST_LABELS]}
    return "failed" in states and None not in states


def _require_aligned(named: list[tuple[Hashable, Any]]) -> None:
    """Columns are paired by position, which is wrong for pandas columns in different orders."""
    indexed = [(repr(name), column) for name, column in named if hasattr(column, "iloc")]
    blanks = [(name, column.isna()) for name, column in indexed]
    for name, column in blanks[1:]:
        ColumnChecker(*blanks[0], allow_empty=True).column(name, column)


def _as_array(name: Hashable, column: Any) -> np.ndarray:
    if isinstance(column, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(column), None, column.data.astype(object))  # type: ignore[call-overload]
    if hasattr(column, "__array__"):
        array = np.asarray(column)
        if array.ndim > 1 and hasattr(column, "to_list"):  # Polars' nested values
            array = np.fromiter(column.to_list(), object)
    elif hasattr(column, "__iter__") and not isinstance(column, str | Mapping):
        array = np.fromiter(column, object)
    else:
        array = np.empty(())
    if array.ndim != 1:
        raise ValueError(f"the column {name!r} must be a list or an array of one value a row")
    return array


def _as_cells(array: np.ndarray) -> CellArray:
    if array.dtype.kind in "biuf":
        return NumberCells(array.astype(np.float64))
    if array.dtype.kind == "m":
        return NumberCells(_hours(array), cells.TYPED_HOURS)
    if array.dtype.kind == "M":
        return TextCells.of(
            np.where(np.isnat(array), "", array.astype("M8[D]").astype(str)).tolist()
        )
    return TextCells.of(list(map(_as_text, array.tolist())))


def _hours(durations: np.ndarray | np.timedelta64) -> np.ndarray:
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"durations of type {durations.dtype} have no fixed length: pass numbers")
    return np.asarray(durations / _HOUR)


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, np.timedelta64):
        return _typed(cells.TYPED_HOURS, float(_hours(cell)))
    if isinstance(cell, datetime.timedelta):
        return _typed(cells.TYPED_HOURS, cell / datetime.timedelta(hours=1))
    if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool):
        return _typed(cells.TYPED_NUMBER, cell)
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _typed(mark: str, value: SupportsFloat) -> str:
    return "" if math.isnan(value) else mark + repr(float(value))
