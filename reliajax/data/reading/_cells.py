"""What one cell of a table can mean: a number, a state, a flag, or nothing."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

STATES = {
    "failed": "f, fail, failed, failure, exact, event, dead, died, death, observed, uncensored",
    "right": (
        "s, c, r, rc, susp, suspended, suspension, cens, censor, censored, right, right censored, "
        "running, working, survived, survivor, alive"
    ),
    "left": "l, lc, left, left censored",
    "interval": "i, ic, interval, interval censored",
}
_STATE_OF = {word: state for state, words in STATES.items() for word in words.split(", ")}
_FLAGS = {"1": True, "true": True, "yes": True, "y": True}
_FLAGS |= {"0": False, "false": False, "no": False, "n": False}
_MISSING = {"", "*", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def cleaned(cell: Any) -> Any:
    """Text without stray spaces or look-alike characters; a float; or "" for an empty cell."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return float(cell)
    text = str(cell)
    if not text.isascii():
        # NFKC would also turn 10² into 102.
        kept = (
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = "".join(c for c in "".join(kept) if unicodedata.category(c) != "Cf").replace(
            "−", "-"
        )
    return " ".join(text.split())


def words(text: Any) -> list[str]:
    """The lower-case words of a header such as "TimeToFailure (h)"."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(text)).casefold())


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def without_plus(cell: Any) -> tuple[Any, bool]:
    """A time such as "30+" is one that the unit outlived."""
    marked = isinstance(cell, str) and cell.endswith("+")
    return (cell[:-1].rstrip(), True) if marked else (cell, False)


def number(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    if _NUMBER[decimal].fullmatch(cell):
        return float(re.sub(rf"[^\d{decimal}eE+-]", "", cell).replace(",", "."))
    return float(cell.replace("∞", "inf")) if _INFINITE.fullmatch(cell) else None


def is_number(cell: Any) -> bool:
    bare, _ = without_plus(cell)
    return number(bare, ".") is not None or number(bare, ",") is not None


def state(cell: Any) -> str | None:
    return _STATE_OF.get(" ".join(words(cell))) if isinstance(cell, str) else None


def flag(cell: Any) -> bool | None:
    if isinstance(cell, str):
        return _FLAGS.get(re.sub(r"(?<=^[01])[.,]0+$", "", cell.casefold()))
    return {0.0: False, 1.0: True}.get(cell)


def decimal_mark(cells: Iterable[Any], semicolons: bool) -> str:
    """The mark under which the numbers make sense. Raises if two readings do."""
    fits, doubtful = {".": [], ",": []}, None  # type: ignore[var-annotated]
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            dot, comma = (number(without_plus(cell)[0], mark) for mark in ".,")
            if dot is not None and comma is not None:
                doubtful = doubtful or (cell if "," in cell or semicolons else None)
            elif dot is not None or comma is not None:
                fits["." if comma is None else ","].append(cell)
    if fits["."] and fits[","]:
        raise ValueError(
            f"{fits['.'][0]!r} has a decimal point and {fits[','][0]!r} a decimal comma. "
            "Write them alike"
        )
    if doubtful and not (fits["."] or fits[","]):
        raise ValueError(
            f"{doubtful!r} is ambiguous: its mark could be a decimal or a thousands separator. "
            "Name the decimal mark, with decimal='.' or decimal=','"
        )
    return "," if fits[","] else "."
