"""Finding the header among title rows."""

import enum
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from reliajax._io import cells
from reliajax._io import vocabulary as known
from reliajax._io.blocks import MOST_COLUMNS, RawTable, Text, TextBlock, split
from reliajax._io.cells import Kind
from reliajax._io.choices import Choices
from reliajax._io.names import LABELS, PLAIN_TIMES, TIMES, Hint, hint

_MOST_TITLE_ROWS = 200
_ROWS_COMPARED = 20  # a row is compared with about this many below it, to see if it is like them
# The header is found from a sample at the start of the text, of at most this size.
_SAMPLE_ROWS, _SAMPLE_CELLS = _MOST_TITLE_ROWS + 50, 4 * MOST_COLUMNS
# Such as "12 h", "about 12" or ">500", which must be refused and not pass for a title.
_MALFORMED_NUMBER = re.compile(
    r"(about|approx\.?|around|ca\.?|over|under|at least|after|[~≈<>≤≥=(\['?*]+)? ?"
    r"[-+]?\d[\w.,:+-]*( ?[^\s\d]+)?|.*\d ?[+*?]",
    re.IGNORECASE,
)


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _LoneName(enum.IntEnum):
    """What a row of one cell seems to be, from the least to the most like a header."""

    NOT_A_NAME = 0
    TITLE = 1
    OTHER_NAME = 2
    POSSIBLE_TIME = 3
    PLAIN_TIME = 4


class _HeaderScore(NamedTuple):
    """The evidence that a row is the header. Scores compare field by field, in this order."""

    requested_names: int  # of those that the user gave as arguments
    is_unlike_data: bool
    roles: int  # that its names suggest, if it has several
    names: int
    lone_name: _LoneName
    position: int  # the later row wins a tie


def text_as_table(text: Text, skip: Collection[int], choices: Choices, as_list: bool) -> RawTable:
    """The rows under the header. A bare list of numbers becomes one column of times."""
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

    return RawTable(["time"] if listed else names, blocks, "line", text.delimiter == ";", skip)


def _first_rows(text: Text, skip: Collection[int]) -> list[_Row]:
    rows: list[_Row] = []
    total = 0
    for block in split(text, skip):
        for index, line in enumerate(block.lines[:_SAMPLE_ROWS].tolist()):
            row = block.row(index)
            if row:
                rows.append(_Row(line, row))
            total += block.sizes[index]
            if len(rows) >= _SAMPLE_ROWS or total >= _SAMPLE_CELLS:
                return rows
    return rows


def _header(rows: list[_Row], choices: Choices, spaced: bool) -> tuple[list[str], int]:
    """The names, if there are any, and the last line above the data."""
    asked = [*choices.columns().values(), *choices.covariates]
    requested = {tuple(cells.words(name)) for name in asked if isinstance(name, str)}
    candidates = _header_candidates(rows, requested)
    if not candidates:
        return [], 0
    index = max(candidates, key=lambda index: _header_score(rows, index, requested))
    header, body = rows[index], rows[index + 1 :]
    commented = spaced and header.cells[0] == "#"
    names = [cells.shown(name) for name in header.cells[1 if commented else 0 :]]
    width = max((len(row.cells) for row in body), default=0)
    prose = spaced and all(map(_is_all_values, body)) and _is_prose(names, width)
    if width > 1 and (len(names) == 1 or prose) and not _count_requested(header, requested):
        # These are titles over a list, or over a table with no header.
        header = rows[candidates[-1]] if len(names) == 1 else header
        names = []
    for row in rows[:index]:
        if _resembles_data(row, body):
            raise ValueError(
                f"line {row.line} looks like data, but lies above the header on line "
                f"{header.line}. Move it, or leave out the one that is wrong with skip="
            )
    return names, header.line


def _header_candidates(rows: list[_Row], requested: set[tuple[str, ...]]) -> list[int]:
    """A header comes before the first row of values, unless that row has a requested name."""
    first_values = next((i for i, row in enumerate(rows) if _is_all_values(row)), len(rows))
    return [
        index
        for index, row in enumerate(rows[: min(first_values + 1, _MOST_TITLE_ROWS)])
        if _count_requested(row, requested) or (index < first_values and not _holds_data(row))
    ]


def _count_requested(row: _Row, requested: set[tuple[str, ...]]) -> int:
    """How many of the requested names, each given by its words, the row has."""
    return len(requested & {tuple(cells.words(cell)) for cell in row.cells if cell})


def _header_score(rows: list[_Row], index: int, requested: set[tuple[str, ...]]) -> _HeaderScore:
    hints = [hint(cell) for cell in rows[index].cells if cell]
    roles = set(hints) - {Hint.UNKNOWN, Hint.CONDITION, *LABELS}
    return _HeaderScore(
        requested_names=_count_requested(rows[index], requested),
        is_unlike_data=not _is_malformed_data(rows, index),
        roles=len(roles) if len(hints) > 1 else 0,
        names=len(hints),
        lone_name=_judge_lone_name(rows, index) if len(hints) == 1 else _LoneName.NOT_A_NAME,
        position=index,
    )


def _is_prose(words: list[str], width: int) -> bool:
    """Whether words such as "Bearing lives" are a title, and not a name for each column."""
    if len(words) != width:
        return hint(" ".join(words)) in TIMES or Hint.UNKNOWN in map(hint, words)
    subjects = known.THING - {"unit", "item"}
    return any(hint(word) is Hint.UNKNOWN or word.casefold() in subjects for word in words)


def _is_malformed_data(rows: list[_Row], index: int) -> bool:
    """Whether this is a row such as "n/a,F" or "A1,lost", right under the true header."""
    row, above = rows[index], _names_just_above(rows, index)
    hints = set(map(hint, row.cells))
    if not above or hints & set(PLAIN_TIMES):
        return False
    time_like = hints & {*TIMES, Hint.LOWER, Hint.UPPER}
    if len(row.cells) > 1 and not time_like and any(hint(cell) in PLAIN_TIMES for cell in above):
        return True
    below = {
        pair
        for other in rows[index + 1 : index + _ROWS_COMPARED]
        for pair in enumerate(other.cells)
    }
    return any(
        (place, cell) in below
        or cells.meaning(cell).kind is Kind.MISSING
        or cell in ("F", "S")
        or (" " in cell and cells.mentions_survival(cell))
        for place, cell in enumerate(row.cells)
        if cell
    )


def _names_just_above(rows: list[_Row], index: int) -> list[str]:
    """The cells of the rows of text above this one, up to a blank line or a narrower row."""
    row, names = rows[index], []
    for distance, other in enumerate(reversed(rows[:index]), 1):
        if other.line != row.line - distance or len(other.cells) < len(row.cells):
            break
        if not _holds_data(other):
            names += other.cells
    return names


def _judge_lone_name(rows: list[_Row], index: int) -> _LoneName:
    """Over a single column, a title, the header and a malformed first value all look alike."""
    row, name = rows[index], rows[index].cells[-1]
    if hint(name) in PLAIN_TIMES and not cells.mentions_survival(name):
        return _LoneName.PLAIN_TIME
    follows_text = index > 0 and rows[index - 1].line == row.line - 1
    if follows_text and (cells.mentions_survival(name) or hint(name) is Hint.MAYBE_STATE):
        return _LoneName.NOT_A_NAME
    if index + 1 < len(rows) and rows[index + 1].line > row.line + 1:
        return _LoneName.TITLE  # a blank line sets a title apart
    is_possible = hint(name) in (*TIMES, Hint.CONDITION)
    return _LoneName.POSSIBLE_TIME if is_possible else _LoneName.OTHER_NAME


def _holds_data(row: _Row) -> bool:
    """Whether it has a value, even a malformed one, and so cannot be a title or a header."""
    kinds = {cells.meaning(cell).kind for cell in row.cells}
    if len(row.cells) == 1 and (Kind.DATE in kinds or _MALFORMED_NUMBER.fullmatch(row.cells[0])):
        return True
    return bool(kinds & {Kind.NUMBER, Kind.DURATION, Kind.ERROR}) or kinds == {Kind.MISSING}


def _is_all_values(row: _Row) -> bool:
    """Whether it has a number or a duration, and no words but states."""
    kinds = {cells.meaning(cell).kind for cell in row.cells if cells.state(cell) is None}
    return bool(kinds & {Kind.NUMBER, Kind.DURATION}) and not kinds & {Kind.TEXT, Kind.DATE}


def _resembles_data(row: _Row, body: list[_Row]) -> bool:
    """Whether it has times and states in the same places as one of the first rows of `body`."""

    def is_time(cell: str) -> bool:
        return cells.meaning(cell).kind in (Kind.NUMBER, Kind.DURATION)

    def outline(row: _Row) -> list[tuple[bool, bool]]:
        return [(is_time(cell), cells.state(cell) is not None) for cell in row.cells]

    return any(map(is_time, row.cells)) and outline(row) in map(outline, body[:_ROWS_COMPARED])


def _is_list(body: list[_Row]) -> bool:
    """Whether rows with no header are a list, such as "12, 30+, 45". Raises if that is unclear."""
    rows = [[cell for cell in row.cells if cell] for row in body]
    if max(map(len, rows), default=0) < 2:
        return False
    if not all(cells.is_number(cell) for row in rows for cell in row):
        return False
    marked = any(cells.meaning(cell).has_plus for row in rows for cell in row[1:])
    if marked or (len(rows) == 1 and len(rows[0]) > 2) or len(rows[0]) == MOST_COLUMNS:
        return True
    raise ValueError(
        "the numbers have no header, so their layout is ambiguous. Pass as_list=True if all are "
        "times, name columns by position as in time=0, failed=1, or pass decimal=',' for one "
        "column with decimal commas"
    )
