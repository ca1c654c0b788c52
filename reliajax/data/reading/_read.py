"""The ways in: a file, a data frame, and SciPy's `CensoredData`."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reliajax.data._life_data import LifeData
from reliajax.data.reading import _cells as cells
from reliajax.data.reading._convert import to_life_data
from reliajax.data.reading._files import Row, load_grid, rows_of
from reliajax.data.reading._header import Sheet, split_header
from reliajax.data.reading._layout import Choices, Column
from reliajax.numerics._arrays import require_choice


def read(
    path: str | os.PathLike[str],
    *,
    time: Column = None,
    state: Column = None,
    failed: Column = None,
    censored: Column = None,
    count: Column = None,
    lower: Column = None,
    upper: Column = None,
    entry: Column = None,
    covariates: Sequence[str] = (),
    states: Mapping[Any, str] | None = None,
    decimal: str | None = None,
    drop_missing: bool = False,
    sheet: str | int | None = None,
    skip: Collection[int] = (),
    delimiter: str | None = None,
    encoding: str | None = None,
    as_list: bool = False,
) -> LifeData:
    """Read life data from a CSV, text or .xlsx file of up to 100 MiB.

    The layout is detected. Whatever is ambiguous raises a ValueError that names the argument
    that settles it. A column is given by its name, or by its position from 0; False says that
    there is none.

    Args:
        time: The column of times. A time such as "30+" is right-censored.
        state: A column of words such as F, S, Failed, Suspended, Right and Left.
        failed: A 0/1 column in which 1 is a failure.
        censored: A 0/1 column in which 1 is a unit still working.
        count: The number of units in each row.
        lower: With `upper`, the ends of intervals. A blank or * is an open end.
        entry: The times of left truncation.
        covariates: The names of columns to keep as covariates.
        states: What other codes mean: "failed", "right", "left" or "interval".
        decimal: The decimal mark, "." or ",".
        drop_missing: Whether to leave out rows that have no time, and not refuse them.
        sheet: The sheet of a workbook, by name or by position from 0.
        skip: Numbers of lines to leave out, from 1, as messages give them.
        delimiter: What separates cells; " " stands for any run of spaces.
        encoding: The text's encoding, where names of columns depend on it.
        as_list: Whether every number is a time, however the lines are broken.
    """
    choices = _checked(
        Choices(
            time,
            state,
            failed,
            censored,
            count,
            lower,
            upper,
            entry,
            covariates,
            states,
            decimal,
            drop_missing,
        )
    )
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    try:
        grid = load_grid(Path(path).expanduser(), sheet, encoding, delimiter, decimal)
        skipped = set(skip)
        rows = [row for row in grid.rows if row.line not in skipped]
        asked = [
            name
            for name in (*choices.columns().values(), *choices.covariates)
            if isinstance(name, str)
        ]
        table = split_header(rows, asked, spaced=grid.delimiter == " ")
        if as_list or (not choices.columns() and _is_list(table)):
            table = _one_column(table)
        return to_life_data(table, choices, grid.delimiter == ";", "line")
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None


def from_frame(frame: Any, **options: Any) -> LifeData:
    """`read` for a pandas or Polars data frame, or a dict of columns."""
    if unknown := sorted(set(options) - set(Choices._fields)):
        raise TypeError(
            f"from_frame does not take {unknown}; it takes {', '.join(Choices._fields)}"
        )
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        names, labels = list(frame.columns), frame.index
        records = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    elif isinstance(frame, Mapping) or hasattr(frame, "columns"):
        names = list(frame if isinstance(frame, Mapping) else frame.columns)
        columns = [list(frame[name]) for name in names]
        if len(set(map(len, columns))) > 1:
            raise ValueError(f"the columns have unequal lengths: {list(map(len, columns))}")
        records = list(zip(*columns, strict=True))
        labels = range(len(records))
    else:
        raise ValueError(f"from_frame takes a data frame or a dict of columns, got {type(frame)}")
    # In a frame an empty row is a unit with no time, and not a spacer.
    rows = [
        (rows_of([pair]) or [Row(pair[0], [])])[0] for pair in zip(labels, records, strict=True)
    ]
    table = Sheet([cells.cleaned(str(name)) for name in names], rows)
    return to_life_data(table, _checked(Choices(**options)), False, "row")


def from_scipy(data: Any) -> LifeData:
    """From `scipy.stats.CensoredData`."""
    try:  # it has no public accessors
        exact, left, right, inside = data._uncensored, data._left, data._right, data._interval
    except AttributeError:
        raise ValueError(f"from_scipy takes a scipy.stats.CensoredData, got {type(data)}") from None
    if len(exact) == len(data):
        return LifeData.complete(exact)
    lower = np.concatenate([exact, np.full(len(left), -np.inf), right, inside[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), inside[:, 1]])
    return LifeData.interval(lower, upper)


def _checked(choices: Choices) -> Choices:
    require_choice("decimal", choices.decimal, (None, ".", ","))
    single = isinstance(choices.covariates, str)
    return choices._replace(covariates=[choices.covariates]) if single else choices  # type: ignore[list-item]


def _is_list(table: Sheet) -> bool:
    """Numbers with no header and in no columns, such as "12, 30+, 45"."""
    rows = [[cell for cell in row.cells if cell != ""] for row in table.rows]
    if any(table.names) or len(table.names) < 2:
        return False
    if not all(cells.is_number(cell) for row in rows for cell in row):
        return False
    marked = any(cells.without_plus(cell)[1] for row in rows for cell in row[1:])
    if marked or (len(rows) == 1 and len(rows[0]) > 2):
        return True
    raise ValueError(
        "the numbers have no header, so their layout is ambiguous. Pass as_list=True if all are "
        "times, name columns by position as in time=0, failed=1, or pass decimal=',' for one "
        "column with decimal commas"
    )


def _one_column(table: Sheet) -> Sheet:
    rows = [Row(row.line, [cell]) for row in table.rows for cell in row.cells]
    return Sheet(["time"], rows)
