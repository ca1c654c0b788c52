"""Finding the header among title rows."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from reliajax._io import cells
from reliajax._io import vocabulary as known
from reliajax._io.blocks import MOST_COLUMNS, Table, Text, TextBlock, split
from reliajax._io.cells import Kind
from reliajax._io.choices import Choices
from reliajax._io.names import LABELS, PLAIN_TIMES, TIMES, Hint, hint

_MOST_TITLE_ROWS = 200
_SAMPLE_ROWS, _SAMPLE_CELLS = _MOST_TITLE_ROWS + 50, 4 * MOST_COLUMNS
# Such as "12 h", "about 12" or ">500", which must be refused and not pass for a title.
_SPOILT_NUMBER = re.compile(
    r"(about|approx\.?|around|ca\.?|over|under|at least|after|[~≈<>≤≥=(\['?*]+)? ?"
    r"[-+]?\d[\w.,:+-]*( ?[^\s\d]+)?|.*\d ?[+*?]",
    re.IGNORECASE,
)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def text_as_table(text: Text, skip: Collection[int], choices: Choices, as_list: bool) -> Table:
    rows = _first_rows(text, skip)
    names, header_line = _header(rows, choices, spaced=text.delimiter == " ")
    body = [row for row in rows if row.line > header_line]
    listed = as_list or (not choices.columns() and not names and _is_list(body))

    def blocks() -> Iterator[TextBlock]:
        for block in split(text, skip, header_line):
            if listed:
                block = block.as_one_column()
            elif block.unfinished or block.width > MOST_COLUMNS:
                raise ValueError(
                    f"line {block.lines[block.sizes.argmax()]} is too long for a row of a table, "
                    f"which has at most {MOST_COLUMNS:,} columns. Pass as_list=True if every "
                    "number is a time"
                )
            if len(block.lines):
                yield block

    return Table(["time"] if listed else names, blocks, "line", text.delimiter == ";", skip)


def _first_rows(text: Text, skip: Collection[int]) -> list[_Row]:
    rows: list[_Row] = []
    total = 0
    for block in split(text, skip):
        for index, line in enumerate(block.lines[:_SAMPLE_ROWS].tolist()):
            row = block.row(index)
            rows += [_Row(line, row)] * bool(row)
            total += block.sizes[index]
            if len(rows) >= _SAMPLE_ROWS or total >= _SAMPLE_CELLS:
                return rows
    return rows


def _header(rows: list[_Row], choices: Choices, spaced: bool) -> tuple[list[str], int]:
    """The names, if there are any, and the last line above the data."""
    asked = [*choices.columns().values(), *choices.covariates]
    wanted = {tuple(cells.words(name)) for name in asked if isinstance(name, str)}

    def matches(row: _Row) -> int:
        return len(wanted & {tuple(cells.words(cell)) for cell in row.cells if cell})

    def merit(index: int) -> tuple[int, ...]:
        row = rows[index]
        hints = [hint(cell) for cell in row.cells if cell]
        roles = set(hints) - {Hint.UNKNOWN, Hint.CONDITION, *LABELS}
        return (
            matches(row),
            not _is_spoilt_row(rows, index),
            len(roles) if len(hints) > 1 else 0,
            len(hints),
            _merit_of_lone_name(rows, index) if len(hints) == 1 else 0,
            index,
        )

    # A header comes before the first row that holds nothing but values.
    limit = next((i for i, row in enumerate(rows) if _is_all_values(row)), len(rows))
    candidates = [
        index
        for index, row in enumerate(rows[: min(limit + 1, _MOST_TITLE_ROWS)])
        if matches(row) or (index < limit and not _holds_data(row))
    ]
    if not candidates:
        return [], 0
    index = max(candidates, key=merit)
    header, body = rows[index], rows[index + 1 :]
    names = [cells.shown(name) for name in header.cells[spaced and header.cells[0] == "#" :]]
    width = max((len(row.cells) for row in body), default=0)
    prose = spaced and all(map(_is_all_values, body)) and _is_prose(names, width)
    if width > 1 and (len(names) == 1 or prose) and not matches(header):
        # These are titles over a list, or over a table with no header.
        names, header = [], rows[candidates[-1]] if len(names) == 1 else header
    for row in rows[:index]:
        if _resembles(row, body):
            raise ValueError(
                f"line {row.line} looks like data, but lies above the header on line "
                f"{header.line}. Move it, or leave out the one that is wrong with skip="
            )
    return names, header.line


def _is_prose(words: list[str], width: int) -> bool:
    """Whether words such as "Bearing lives" are a title, and not a name for each column."""
    if len(words) != width:
        return hint(" ".join(words)) in TIMES or Hint.UNKNOWN in map(hint, words)
    subjects = known.THING - {"unit", "item"}
    return any(hint(word) is Hint.UNKNOWN or word.casefold() in subjects for word in words)


def _is_spoilt_row(rows: list[_Row], index: int) -> bool:
    """Whether this is a row such as "n/a,F" or "A1,lost", right under the true header."""
    row, above = rows[index], []
    for distance, other in enumerate(reversed(rows[:index]), 1):
        if other.line != row.line - distance or len(other.cells) < len(row.cells):
            break
        above += [] if _holds_data(other) else other.cells
    hints = set(map(hint, row.cells))
    if not above or hints & set(PLAIN_TIMES):
        return False
    timely = hints & {*TIMES, Hint.LOWER, Hint.UPPER}
    if len(row.cells) > 1 and not timely and any(hint(cell) in PLAIN_TIMES for cell in above):
        return True
    below = {pair for other in rows[index + 1 : index + 20] for pair in enumerate(other.cells)}
    return any(
        (place, cell) in below
        or cells.meaning(cell).kind is Kind.MISSING
        or cell in ("F", "S")
        or (" " in cell and cells.mentions_survival(cell))
        for place, cell in enumerate(row.cells)
        if cell
    )


def _merit_of_lone_name(rows: list[_Row], index: int) -> int:
    """Over a single column, a title, the header and a spoilt first value all look alike."""
    row, name = rows[index], rows[index].cells[-1]
    if hint(name) in PLAIN_TIMES and not cells.mentions_survival(name):
        return 4
    follows_text = index > 0 and rows[index - 1].line == row.line - 1
    if follows_text and (cells.mentions_survival(name) or hint(name) is Hint.MAYBE_STATE):
        return 0
    if index + 1 < len(rows) and rows[index + 1].line > row.line + 1:
        return 1  # a blank line sets a title apart
    return 3 if hint(name) in (*TIMES, Hint.CONDITION) else 2


def _holds_data(row: _Row) -> bool:
    kinds = {cells.meaning(cell).kind for cell in row.cells}
    if len(row.cells) == 1 and (Kind.DATE in kinds or _SPOILT_NUMBER.fullmatch(row.cells[0])):
        return True
    return bool(kinds & {Kind.NUMBER, Kind.DURATION, Kind.FAULT}) or kinds == {Kind.MISSING}


def _is_all_values(row: _Row) -> bool:
    kinds = {cells.meaning(cell).kind for cell in row.cells if cells.state(cell) is None}
    return bool(kinds & {Kind.NUMBER, Kind.DURATION}) and not kinds & {Kind.TEXT, Kind.DATE}


def _resembles(row: _Row, body: list[_Row]) -> bool:
    def is_time(cell: str) -> bool:
        return cells.meaning(cell).kind in (Kind.NUMBER, Kind.DURATION)

    def outline(row: _Row) -> list[tuple[bool, bool]]:
        return [(is_time(cell), cells.state(cell) is not None) for cell in row.cells]

    return any(map(is_time, row.cells)) and outline(row) in map(outline, body[:20])


def _is_list(body: list[_Row]) -> bool:
    """Numbers with no header and in no columns, such as "12, 30+, 45"."""
    rows = [[cell for cell in row.cells if cell] for row in body]
    if max(map(len, rows), default=0) < 2:
        return False
    if not all(cells.is_number(cell) for row in rows for cell in row):
        return False
    marked = any(cells.meaning(cell).outlived for row in rows for cell in row[1:])
    if marked or (len(rows) == 1 and len(rows[0]) > 2) or len(rows[0]) == MOST_COLUMNS:
        return True
    raise ValueError(
        "the numbers have no header, so their layout is ambiguous. Pass as_list=True if all are "
        "times, name columns by position as in time=0, failed=1, or pass decimal=',' for one "
        "column with decimal commas"
    )
