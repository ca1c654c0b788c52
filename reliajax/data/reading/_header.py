"""Finding the header among title rows, and what each name in it suggests."""

import re
from typing import Any, NamedTuple

from reliajax.data.reading import _cells as cells
from reliajax.data.reading._files import Row

_MOST_TITLE_ROWS = 200


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME = _set(
    "t time times ttf tbf life lives lifetime lifetimes age duration h hr hrs hour hours minutes "
    "min seconds sec day days week weeks month months year years cycle cycles km kilometers "
    "kilometres miles mileage distance revolutions"
)
_LOWER, _UPPER = _set("lower start left begin inspected"), _set("upper end right stop")
_COUNT = _set("count counts qty quantity freq frequency")
_WHOLE_COUNT = {"n", "num", "number", "units", "number in state", "number of units", "no of units"}
_LABEL = _set("id serial name comment comments note notes date index unit item no")
_MEANS_FAILED = _set("event events fail failed failure observed dead death died delta")
_MEANS_CENSORED = _set("censored suspended suspension survived")
_STATE = _MEANS_FAILED | _MEANS_CENSORED | _set("state status censor censoring cens indicator")
_TALLIES = _set("failures suspensions survivors removed removals withdrawn")
_NOT_STATE = _set("mode cause code id date reason")


def suggested_role(name: Any) -> str | None:
    """One of time, lower, upper, count, entry, state, tally and label; or None."""
    words = cells.words(name)
    found, phrase = set(words), " ".join(words)
    if not words or "date" in found:
        return "label" if words else None
    if found & {"entry", "entered", "truncation"}:
        return "entry"
    if not found & (_MEANS_CENSORED | {"censor", "censoring"}):
        if found & _LOWER or "from" in (words[0], words[-1]):
            return "lower"
        if found & _UPPER or "to" in (words[0], words[-1]):
            return "upper"
    if found & _TIME:
        return "time"
    if found & _COUNT or phrase in _WHOLE_COUNT:
        return "count"
    if found & _TALLIES:
        return "tally"
    if (found & _STATE and not found & _NOT_STATE) or phrase in ("f s", "f or s", "fs", "f c"):
        return "state"
    return "label" if found & _LABEL else None


def meaning_of_one(name: Any) -> str | None:
    """What a 1 in this column says, "failed" or "censored", if the name leaves no doubt."""
    found = set(cells.words(name))
    failed, censored = found & _MEANS_FAILED, found & _MEANS_CENSORED
    doubt = found & {"not", "no", "non", "censor", "censoring", "0", "1", "free", "type"}
    if doubt or bool(failed) == bool(censored):
        return None
    return "failed" if failed else "censored"


class Sheet(NamedTuple):
    """A table under its header. A file with no header has "" for every name."""

    names: list[str]
    rows: list[Row]

    def column(self, index: int) -> list[Any]:
        return [row.cell(index) for row in self.rows]

    def title(self, index: int) -> str:
        """As the user would name it in an argument."""
        return repr(self.names[index] or index)


def split_header(rows: list[Row], asked: list[str], spaced: bool) -> Sheet:
    """`asked` holds the names of columns that the user gave; `spaced` cells are single words."""
    wanted = {tuple(cells.words(name)) for name in asked}

    def merit(index: int) -> tuple[int, ...]:
        row, following = rows[index], rows[index + 1 : index + 2]
        names = [cell for cell in row.cells if cell != ""]
        roles = {suggested_role(name) for name in names} - {None, "label"}
        return (
            len(wanted & {tuple(cells.words(name)) for name in names}),
            len(roles) if len(names) > 1 else 0,
            len(names),
            len(roles),
            any(map(_holds_data, following)),
        )

    # A header comes before the first row that holds nothing but values.
    limit = next((i for i, row in enumerate(rows) if _is_all_values(row)), len(rows))
    texts = [i for i in range(min(limit, _MOST_TITLE_ROWS)) if not _holds_data(rows[i])]
    index = max(texts, key=merit) if texts else -1
    body = rows[index + 1 :]
    width = max((len(row.cells) for row in body), default=0)
    names = [str(name) for name in rows[index].cells] if texts else []
    prose = spaced and not all(map(suggested_role, names)) and all(map(_is_all_values, body))
    if width > 1 and (len(names) == 1 or prose) and not (texts and merit(index)[0]):
        names = []  # a title over a list, or over a table with no header
    for row in rows[: max(index, 0)]:
        if _resembles(row, body):
            raise ValueError(
                f"line {row.line} looks like data, but lies above the header on line "
                f"{rows[index].line}. Leave out the one that is wrong, with skip=[line]"
            )
    for row in body if names else ():
        if len(row.cells) > len(names):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header on line "
                f"{rows[index].line} has {len(names)}. Check delimiter= and decimal=, name every "
                "column, or leave the line out with skip=[line]"
            )
    return Sheet(names or [""] * width, body)


def _holds_data(row: Row) -> bool:
    return (
        any(map(cells.is_number, row.cells))
        or all(map(cells.is_missing, row.cells))
        or (len(row.cells) == 1 and _is_spoilt_number(row.cells[0]))
    )


def _is_spoilt_number(cell: str) -> bool:
    """Such as "12 h", "about 12" or "#DIV/0!", which must be refused and not pass for a title."""
    short = sum(map(str.isalpha, cell)) <= 6
    return bool(
        re.fullmatch(r"#[A-Z/0]+[!?]", cell) or (short and re.search(r"(?<![\w(])\d", cell))
    )


def _is_all_values(row: Row) -> bool:
    def is_value(cell: Any) -> bool:
        return cells.is_number(cell) or cells.is_missing(cell) or cells.state(cell) is not None

    return any(map(cells.is_number, row.cells)) and all(map(is_value, row.cells))


def _resembles(row: Row, body: list[Row]) -> bool:
    def outline(row: Row) -> list[tuple[bool, bool]]:
        return [(cells.is_number(cell), cells.state(cell) is not None) for cell in row.cells]

    return any(map(cells.is_number, row.cells)) and any(
        outline(row) == outline(other) for other in body[:20]
    )
