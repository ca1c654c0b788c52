"""The ways in: a file, a data frame, and SciPy's `CensoredData`."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reliajax._data.deferred import implements
from reliajax._data.life_data import LifeData
from reliajax._io.blocks import Text
from reliajax._io.choices import Choices, ColumnChoice, DecimalMark
from reliajax._io.convert import to_life_data
from reliajax._io.frames import frame_as_table
from reliajax._io.header import text_as_table
from reliajax._io.text import as_text
from reliajax._io.workbook import sheet_as_text, too_large

_MOST_BYTES = 100 * 2**20  # a file is held in memory whole
_ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read(
    path: str | os.PathLike[str],
    *,
    time: ColumnChoice = None,
    state: ColumnChoice = None,
    failed: ColumnChoice = None,
    censored: ColumnChoice = None,
    count: ColumnChoice = None,
    lower: ColumnChoice = None,
    upper: ColumnChoice = None,
    entry: ColumnChoice = None,
    removed: ColumnChoice = None,
    covariates: Sequence[str] = (),
    states: Mapping[Any, str] | None = None,
    decimal: DecimalMark | None = None,
    drop_missing: bool = False,
    sheet: str | int | None = None,
    skip: Collection[int] = (),
    delimiter: str | None = None,
    encoding: str | None = None,
    as_list: bool = False,
) -> LifeData:
    """Read life data from a CSV, text or .xlsx file of up to 100 MiB.

    The layout is detected. Whatever is ambiguous raises a ValueError that names the argument
    that settles it, and a column that is left unread but could matter draws a warning. A column
    is given by its name, or by its position from 0; False says that there is none.

    Args:
        path: The file. Its format is found from its content, not from its name.
        time: The column of times. A time such as "30+" is right-censored. A duration such as
            "1:20:00" is read in hours.
        state: A column of words such as F, S, Failed, Suspended, Right and Left.
        failed: A 0/1 column in which 1 is a failure.
        censored: A 0/1 column in which 1 is a unit still working.
        count: The number of units in each row.
        lower: The lower ends of intervals. A blank or * is an open end.
        upper: Their upper ends. Give both `lower` and `upper`, or neither.
        entry: The times of left truncation.
        removed: The number of working units that left the test at each row's time, besides the
            row's own, as in progressive censoring.
        covariates: The names of columns to keep as covariates.
        states: What other codes mean: "failed", "right", "left" or "interval".
        decimal: The decimal mark, "." or ",".
        drop_missing: Whether to leave out rows that have no time, and not refuse them.
        sheet: The sheet of a workbook, by name or by position from 0.
        skip: Numbers of lines to leave out, from 1, as messages give them.
        delimiter: What separates cells; " " stands for any run of spaces.
        encoding: The text's encoding, where names of columns depend on it.
        as_list: Whether every number is a time, however the lines are broken.

    Returns:
        The data.

    Raises:
        ValueError: If the layout is ambiguous, a cell cannot be read, the options conflict, or
            the file is too large or of another format.
        OSError: If the file cannot be opened.

    Example:
        >>> with open("lives.csv", "w") as file:
        ...     print("Hours,Status", "410,F", "760,F", "900,S", sep="\\n", file=file)
        >>> rj.read("lives.csv")
        LifeData(3 units: 2 failed, 1 right-censored)
    """
    choices = Choices(
        time=time,
        state=state,
        failed=failed,
        censored=censored,
        count=count,
        lower=lower,
        upper=upper,
        entry=entry,
        removed=removed,
        covariates=covariates,
        states=states,
        decimal=decimal,
        drop_missing=drop_missing,
    ).checked()
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    if isinstance(skip, int):
        raise ValueError(f"skip must be a list of the numbers of lines, such as skip=[{skip}]")
    try:
        text = _load(Path(path).expanduser(), sheet, encoding, delimiter, decimal)
        return to_life_data(text_as_table(text, set(skip), choices, as_list), choices)
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None


def _load(
    path: Path,
    sheet: str | int | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
) -> Text:
    with path.open("rb") as file:
        # A pipe has no size until it is read.
        content = b"" if path.stat().st_size > _MOST_BYTES else file.read(_MOST_BYTES + 1)
    if max(path.stat().st_size, len(content)) > _MOST_BYTES:
        raise too_large(f"{_MOST_BYTES // 2**20} MiB")
    if content.startswith(_ZIP_SIGNATURE):
        return sheet_as_text(content, sheet)
    if content.startswith(_OLD_OFFICE_SIGNATURE):
        raise ValueError("this is an old .xls or a protected workbook; save it as .xlsx or CSV")
    if sheet is not None:
        raise ValueError("sheet= is for Excel workbooks, and this is a text file")
    return as_text(content, encoding, delimiter, decimal)


@implements(LifeData.from_frame)
def from_frame(cls: type[LifeData], frame: Any, **options: Any) -> LifeData:
    if unknown := sorted(set(options) - set(Choices._fields)):
        raise TypeError(
            f"from_frame does not take {unknown}; it takes {', '.join(Choices._fields)}"
        )
    return to_life_data(frame_as_table(frame), Choices(**options).checked())


@implements(LifeData.from_scipy)
def from_scipy(cls: type[LifeData], data: Any) -> LifeData:
    try:  # CensoredData has no public accessors
        exact, left, right, inside = data._uncensored, data._left, data._right, data._interval
    except AttributeError:
        raise ValueError(f"from_scipy takes a scipy.stats.CensoredData, got {type(data)}") from None
    if len(exact) == len(data):
        return LifeData.complete(exact)
    lower = np.concatenate([exact, np.full(len(left), -np.inf), right, inside[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), inside[:, 1]])
    return LifeData.interval(lower, upper)
