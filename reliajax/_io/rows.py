"""Turning a block of rows into numbers, or naming the first row that cannot be."""

from typing import NamedTuple

import numpy as np

from reliajax._io import cells, messages
from reliajax._io.blocks import Block, RawTable
from reliajax._io.cell_arrays import CellArray, ClockFormat
from reliajax._io.cells import Kind
from reliajax._io.choices import Choices
from reliajax._io.errors import RowErrors, spreadsheet_error
from reliajax._io.layout import Layout
from reliajax._io.names import LABELS
from reliajax._io.states import (
    FAILED,
    INTERVAL,
    LEFT,
    RIGHT,
    STATE_NAMES,
    UNSTATED,
    StateParser,
)
from reliajax._io.summary import Column

_DROP_ADVICE = "To leave out such rows, pass drop_missing=True"
_FEWEST_WORDS_IN_A_NOTE = 3  # a shorter cell with a digit is more likely a mistyped number


class ParsedRows(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    entry: np.ndarray | None
    removed: np.ndarray | None
    covariates: dict[str, np.ndarray]


class _Numbers(NamedTuple):
    """One column of a block. A cell that is not a number has the value NaN."""

    cells: CellArray
    values: np.ndarray
    missing: np.ndarray
    has_plus: np.ndarray
    merged: np.ndarray
    is_duration: np.ndarray


class RowParser:
    """Each check notes the rows that fail it, and the earliest of them is reported."""

    def __init__(self, table: RawTable, layout: Layout, choices: Choices, decimal: str) -> None:
        self._table, self._layout, self._roles = table, layout, layout.roles
        self._decimal, self._drop_missing = decimal, choices.drop_missing
        self._states = StateParser(layout.roles, choices, decimal)
        self.saw_interval_layout = False  # an open end, equal ends, or a word such as Left

    def parse(self, block: Block) -> ParsedRows:
        self._block, self._errors = block, RowErrors(self._table, block)
        self._refuse_summaries()
        ends: dict[str, _Numbers] = {
            r: self._numbers(self._roles[r]) for r in ("time", "lower", "upper") if r in self._roles
        }
        if "time" in ends:
            time = ends["time"]
            self._errors.add(time.missing, f"the time is missing. {_DROP_ADVICE}")
            self._require_numbers("time", self._roles["time"], time, ~np.isfinite(time.values))
        states = self._states.parse(block, self._errors)
        lower, upper = (
            self._ends_from_time(ends["time"], states)
            if "time" in ends
            else self._ends_from_pair(ends, states)
        )
        counts = self._counts("count") if "count" in self._roles else np.ones(len(lower))
        removed = self._counts("removed") if "removed" in self._roles else None
        entry = self._entry(lower, upper) if "entry" in self._roles else None
        covariates = {name: self._covariate(c) for name, c in self._layout.covariates.items()}
        kept = np.ones(len(lower), bool)
        if self._drop_missing:
            kept = ~np.logical_and.reduce([self._absent(end) for end in ends.values()])
        self._errors.raise_first(kept)
        rows = slice(None) if kept.all() else kept
        return ParsedRows(
            lower[rows],
            upper[rows],
            counts[rows],
            None if entry is None else entry[rows],
            None if removed is None else removed[rows],
            {name: values[rows] for name, values in covariates.items()},
        )

    # ---- Errors

    def _refuse_summaries(self) -> None:
        """A row that is labelled "Total" holds no unit, though its cells are numbers."""
        for column in self._layout.unread:
            for text, line in column.summaries.items():
                # "Average" may be a grade, but a grade would seldom be used just once.
                if column.hint in LABELS or (column.index == 0 and column.texts[text] == 1):
                    self._errors.add(
                        np.array([label == line for label in self._block.lines]),
                        lambda row, text=text: (  # type: ignore[misc]
                            f"this row is labelled {text!r}. If it sums up others, "
                            f"{self._errors.leave_out(row)}; if it is a unit, label it otherwise"
                        ),
                    )

    def _why_not_a_number(self, what: str, column: Column, cell: str, row: int) -> str:
        found, text = cells.meaning(cell), cells.shown(cell)
        if found.kind is Kind.ERROR:
            return spreadsheet_error(column, cell)
        start = f"the {what} {text!r} in the column {column.title}"
        if found.kind is Kind.DATE:
            return f"{start} is a date, and dates are not lives. {messages.DATES_ADVICE}"
        if found.kind is Kind.DURATION and what in ("count", "removal"):
            return f"{start} is a duration, and not a number of units"
        if found.kind is Kind.DURATION and not found.has_plus:
            return (
                f"{start} could be hours and minutes, or minutes and seconds. Write it as h:mm:ss"
            )
        if found.has_plus:
            return f"{start} has a +, which belongs only in a single column of times"
        survivor = ", with a + after the time if the unit was still working" * (what == "time")
        message = f"{start} is not a finite number. Write a plain number{survivor}"
        if any(map(str.isdigit, text)) and len(text.split()) < _FEWEST_WORDS_IN_A_NOTE:
            return message
        return f"{message}. If the row is only a note or a total, {self._errors.leave_out(row)}"

    # ---- Numbers

    def _numbers(self, column: Column) -> _Numbers:
        source = self._block.column(column.index)
        patterns = source.patterns
        meanings = [cells.meaning(text) for text in patterns.texts()]
        traits = [
            (m.kind is Kind.MISSING, m.has_plus, m.merged, m.kind is Kind.DURATION)
            for m in meanings
        ]
        masks = (trait.take(patterns.codes) for trait in np.array(traits).T)
        return _Numbers(source, source.values(self._decimal, _clock(column)), *masks)

    def _absent(self, end: _Numbers) -> np.ndarray:
        """Blank cells, and a spreadsheet's own word for a missing value."""
        patterns = end.cells.patterns
        unavailable = np.array([text.upper().endswith("#N/A") for text in patterns.texts()])
        return end.missing | unavailable[patterns.codes]

    def _require_numbers(self, what: str, column: Column, found: _Numbers, bad: np.ndarray) -> None:
        self._errors.add(
            bad, lambda row: self._why_not_a_number(what, column, found.cells.text(row), row)
        )

    def _end(self, role: str, found: _Numbers) -> np.ndarray:
        """The values of an end or an entry, with NaN where it is open."""
        is_open = found.missing | (found.values == (np.inf if role == "upper" else -np.inf))
        bad = ~is_open & (~np.isfinite(found.values) | found.has_plus)
        what = "entry" if role == "entry" else f"{role} end"
        self._require_numbers(what, self._roles[role], found, bad)
        return np.where(is_open, np.nan, found.values)

    def _counts(self, role: str) -> np.ndarray:
        column, what = self._roles[role], "count" if role == "count" else "removal"
        found = self._numbers(column)
        counts = found.values
        # In a column of removals, as in a printed table, a blank or a dash is none.
        if role == "removed":
            counts = np.where(found.missing, 0.0, counts)
            self._errors.add(
                np.isfinite(counts) & (counts != np.rint(counts)),
                lambda row: f"the removal {counts[row]:g} is not a whole number",
            )
        else:
            self._errors.add(found.missing, f"the count is missing from the column {column.title}")
        self._require_numbers(
            what, column, found, ~np.isfinite(counts) | found.has_plus | found.is_duration
        )
        self._errors.add(counts < 0, lambda row: f"the {what} {counts[row]:g} is negative")
        self._errors.add(
            found.merged, f"the {what} is merged over several cells. Give each row its own"
        )
        return counts

    def _entry(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        column = self._roles["entry"]
        entry = self._end("entry", self._numbers(column))
        entry[np.isnan(entry)] = -np.inf
        self._errors.add(
            ~((entry <= lower) | ((entry < upper) & (upper < np.inf))),
            lambda row: (
                f"the entry {entry[row]:g} comes after the unit's own time. If the column "
                f"{column.title} does not hold ages at entry, pass entry=False"
            ),
        )
        return entry

    def _covariate(self, column: Column) -> np.ndarray:
        found = self._numbers(column)
        values = found.values
        if column.texts:
            patterns = found.cells.patterns
            flags = np.array(
                [cells.LOGICAL.get(text.casefold(), np.nan) for text in patterns.texts()]
            )
            values = np.where(np.isnan(values), flags[patterns.codes], values)
        self._errors.add(found.missing, f"the covariate {column.title} is missing")

        def explain(row: int) -> str:
            cell = found.cells.text(row)
            if cells.meaning(cell).kind is Kind.ERROR:
                return spreadsheet_error(column, cell)
            return f"the covariate {column.title} must be a number, but is {cells.shown(cell)!r}"

        self._errors.add(~np.isfinite(values) | found.has_plus, explain)
        return values

    # ---- Ends

    def _ends_from_time(self, time: _Numbers, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._errors.add(
            time.has_plus & (states != UNSTATED) & (states != RIGHT),
            lambda row: f"the time has a +, but its state is {STATE_NAMES[states[row]]}",
        )
        self._errors.add(
            states == INTERVAL, "an interval needs two columns: name them with lower= and upper="
        )
        lower = np.where(states == LEFT, -np.inf, time.values)
        return lower, np.where(time.has_plus | (states == RIGHT), np.inf, time.values)

    def _ends_from_pair(
        self, ends: dict[str, _Numbers], states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        start, stop = self._roles["lower"], self._roles["upper"]
        lower, upper = (self._end(role, ends[role]) for role in ("lower", "upper"))
        no_lower, no_upper = np.isnan(lower), np.isnan(upper)
        first, last = np.where(no_lower, upper, lower), np.where(no_upper, lower, upper)
        self._errors.add(no_lower & no_upper, f"both ends are missing. {_DROP_ADVICE}")
        self._errors.add(
            first > last,
            lambda row: f"the lower end {first[row]:g} is above the upper end {last[row]:g}",
        )
        one_time, right, left = first == last, states == RIGHT, states == LEFT
        self.saw_interval_layout |= bool(np.any(one_time | left | (states == INTERVAL)))
        # Under "Last inspected", the other column is the time of every unit, failed or not.
        inspected = "inspected" in start.words
        if not inspected:
            self._errors.add(
                right & ~one_time,
                "the unit is still working, but has two different times. Pass "
                + messages.counting_process(start, stop),
            )
        # Flags of left or interval censoring say nothing of their other rows, so the ends decide.
        failed = (states == FAILED) & bool({"state", "failed", "censored"} & set(self._roles))
        open_below = np.where(left, one_time, no_lower & ~(failed & inspected))
        open_above = right | (no_upper & ~left & ~failed)
        return (
            np.where(right, last, np.where(open_below, -np.inf, first)),
            np.where(open_above, np.inf, last),
        )


def _clock(column: Column) -> ClockFormat | None:
    """What a duration such as "1:20" means, if the column's name says."""
    if column.words & {"h", "hh", "hr", "hrs", "hour", "hours"}:
        return "h:mm"
    return "m:ss" if column.words & {"ss", "min", "mins", "minutes"} else None
