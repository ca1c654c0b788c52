"""From a table whose columns have their roles, to `LifeData`."""

from typing import TypeAlias

import numpy as np

from reliajax._core.warnings import warn
from reliajax._data.columns import widths_lost_to_float32
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import left_truncation
from reliajax._io import messages
from reliajax._io.blocks import RawTable
from reliajax._io.cells import Kind
from reliajax._io.choices import Choices
from reliajax._io.layout import Layout, find_layout
from reliajax._io.rows import ParsedRows, RowParser
from reliajax._io.summary import Column, summarise_columns
from reliajax._io.unread import review_unread

# A progressive design keeps several copies of its columns, which must fit in memory.
_MOST_PROGRESSIVE_ROWS = 5 * 10**6
_SLICE_ROWS = 2**16  # keeps temporary arrays small

_Key: TypeAlias = str | tuple[str, str]  # such as "lower", or ("covariate", name)


def to_life_data(table: RawTable, choices: Choices) -> LifeData:
    """Find the columns' roles and parse the rows. Warnings are given only if that succeeds."""
    columns = summarise_columns(table)
    layout = find_layout(columns, choices)
    warnings = review_unread(layout, choices) + _duration_warnings(layout)
    decimal = choices.decimal or _decimal_mark(layout, table.semicolons)
    parser = RowParser(table, layout, choices, decimal)
    data = _assembled(parser, table, layout, columns[0].rows)
    if "lower" in layout.roles and "lower" not in choices.columns():
        _refuse_counting_process(layout, parser.saw_interval_layout)
    for message in warnings:
        warn(message, UserWarning)
    return data


def _time_columns(layout: Layout) -> list[Column]:
    return [layout.roles[r] for r in ("time", "lower", "upper", "entry") if r in layout.roles]


def _duration_warnings(layout: Layout) -> list[str]:
    """The warning that states the unit of any durations. Raises if numbers are mixed with them."""
    times = _time_columns(layout)
    with_durations = [
        column for column in (*times, *layout.covariates.values()) if column.kinds[Kind.DURATION]
    ]
    for group in (times, *([column] for column in layout.covariates.values())):
        durations = [column for column in group if column in with_durations]
        # Zero is the same in every unit, and so is an open end.
        plain = [c for c in group if c.kinds[Kind.NUMBER] and _has_nonzero_numbers(c)]
        if durations and plain:
            raise ValueError(
                f"there are durations in {durations[0].title} and numbers of an unknown unit in "
                f"{plain[0].title}. Write them alike"
            )
    if not with_durations:
        return []
    return [f"the durations in {messages.titles(with_durations)} were read in hours"]


def _has_nonzero_numbers(column: Column) -> bool:
    return not column.whole or column.least < 0 or column.greatest > 0


def _decimal_mark(layout: Layout, semicolons: bool) -> str:
    """The mark under which the numbers make sense. Raises if both readings do."""
    counts = [layout.roles[role] for role in ("count", "removed") if role in layout.roles]
    columns = [*_time_columns(layout), *counts, *layout.covariates.values()]
    dot, comma = (next((c.needs_mark[m] for c in columns if m in c.needs_mark), None) for m in ".,")
    if dot and comma:
        raise ValueError(
            f"{dot!r} has a decimal point and {comma!r} a decimal comma. Write them alike"
        )
    for column in columns:
        for cell in column.either_mark.values():
            if not (dot or comma) and ("," in cell or semicolons):
                raise ValueError(
                    f"{cell!r} is ambiguous: its mark could be a decimal or a thousands separator. "
                    "Name the decimal mark, with decimal='.' or decimal=','"
                )
    return "," if comma else "."


def _assembled(parser: RowParser, table: RawTable, layout: Layout, rows: int) -> LifeData:
    """The columns are filled in place and never copied, since they can be most of the memory."""
    removals = "removed" in layout.roles
    columns: dict[_Key, np.ndarray] = {}
    size, only_failures, has_intervals = 0, True, False
    # Failures of one unit each, with removals and nothing else, are a progressive test.
    progressive = not (removals and (layout.covariates or "entry" in layout.roles))
    removed = []
    for block in table.blocks():
        part = parser.parse(block)
        only_failures &= bool(np.all(part.lower == part.upper))
        has_intervals |= bool(np.any((part.lower < part.upper) & (part.upper < np.inf)))
        if part.removed is not None:
            progressive &= rows <= _MOST_PROGRESSIVE_ROWS and bool(np.all(part.counts == 1))
            removed += [(part.lower, part.removed)] * progressive
            part = _with_survivors(part)
        named: dict[_Key, np.ndarray | None] = {
            "lower": part.lower,
            "upper": part.upper,
            "entry": part.entry,
        }
        named |= {"count": part.counts} if removals or "count" in layout.roles else {}
        named |= {("covariate", name): values for name, values in part.covariates.items()}
        for key, values in named.items():
            if values is not None:
                if key not in columns:
                    columns[key] = np.empty(rows * (1 + removals))
                columns[key][size : size + len(values)] = values
        size += len(part.lower)
    if not size:
        raise ValueError("found no rows of data")
    if removals and progressive and only_failures:
        failures, leaving = map(np.concatenate, zip(*removed, strict=True))
        order = np.argsort(failures, kind="stable")
        return LifeData.progressive(failures[order], removed=leaving[order])
    columns = {key: values[:size] for key, values in columns.items()}
    data = LifeData._build(
        columns["lower"],
        columns["upper"],
        columns.get("count", np.ones(())),
        left_truncation(columns.get("entry")),
        {name: columns["covariate", name] for name in layout.covariates},
        has_intervals=has_intervals,
    )
    if only_failures and not layout.has_outcome and not removals:
        return data._as_complete(counted="count" in columns)
    return data._replace(_lost_width=_lost_widths(data)) if has_intervals else data


def _lost_widths(data: LifeData) -> np.ndarray | None:
    """`widths_lost_to_float32` of all the rows, found a slice at a time."""
    lost = None
    for start in range(0, len(data.lower), _SLICE_ROWS):
        rows = slice(start, start + _SLICE_ROWS)
        if (widths := widths_lost_to_float32(data.lower[rows], data.upper[rows])) is not None:
            lost = np.zeros(len(data.lower)) if lost is None else lost
            lost[rows] = widths
    return lost


def _with_survivors(rows: ParsedRows) -> ParsedRows:
    """The rows, and then one for the units that were removed at the end of each."""
    assert rows.removed is not None
    some = rows.removed > 0

    def repeated(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, values[some]])

    last_seen = np.where(rows.upper < np.inf, rows.upper, rows.lower)
    return ParsedRows(
        np.concatenate([rows.lower, last_seen[some]]),
        np.concatenate([rows.upper, np.full(some.sum(), np.inf)]),
        np.concatenate([rows.counts, rows.removed[some]]),
        None if rows.entry is None else repeated(rows.entry),
        None,
        {name: repeated(values) for name, values in rows.covariates.items()},
    )


def _refuse_counting_process(layout: Layout, saw_interval_layout: bool) -> None:
    """Two times beside a state may be (entry, exit), and not the ends of an interval."""
    start, stop = layout.roles["lower"], layout.roles["upper"]
    if layout.has_outcome and not saw_interval_layout and not start.words & {"lower", "inspected"}:
        raise ValueError(
            f"{start.title} and {stop.title} are ambiguous beside a state. Pass "
            f"{messages.counting_process(start, stop)}, or lower={start.title}, "
            f"upper={stop.title} if each failure lies between them"
        )
