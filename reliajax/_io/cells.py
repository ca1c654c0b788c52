"""What one cell of a table can mean: a number, a duration, a state, a flag, or nothing.

Every cell is text. A cell of a workbook or a frame has a type too, which its first character gives.
"""

import enum
import functools
import re
import unicodedata
from typing import NamedTuple

TYPED_NUMBER = "\x01"  # its decimal mark is a point, whatever the text around it has
TYPED_HOURS = "\x02"
TYPED_ERROR = "\x03"  # followed by a sentence that says what is wrong
MERGED_NUMBER = "\x04"  # a copy of the number in the first of some merged cells
TYPE_MARKS = TYPED_NUMBER + TYPED_HOURS + TYPED_ERROR + MERGED_NUMBER

STATES = {
    "failed": "f, fail, failed, failure, exact, event, dead, died, death, observed, uncensored",
    "right": (
        "s, c, r, rc, susp, suspended, suspension, cens, censor, censored, right, right censored, "
        "running, still running, working, still working, survived, survivor, alive, unfailed, "
        "not failed, did not fail, no failure, runout, run out"
    ),
    "left": "l, lc, left, left censored",
    "interval": "i, ic, interval, interval censored",
}
_STATE_OF = {word: state for state, words in STATES.items() for word in words.split(", ")}
_FLAGS = dict.fromkeys(("true", "yes", "y"), True) | dict.fromkeys(("false", "no", "n"), False)
LOGICAL = {"true": 1.0, "false": 0.0}
_MISSING = {"", "*", "-", "na", "n/a", "nan", "null", "none", "<na>"}
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0-9_]+[!?]|#{3,}", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[a-z]{3,9})[-/. ]\d\d(\d\d)?"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|\d\d?:\d\d(:\d\d)? ?[ap]m)([ t,].*)?",
    re.IGNORECASE,
)
# Days, hours, minutes and seconds.
CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?", re.ASCII)
# A lone s is left out, since it also stands for a suspension.
_TIME_WITH_UNIT = re.compile(
    r"([\d.,]+ ?([dhm]|hrs?|hours?|days?|mins?|sec|km|miles|cycles) ?)+(\d+s)?\+?", re.IGNORECASE
)
_RANGE = re.compile(r"[\d.]+ ?(-|–|to) ?[\d.]+|[(\[][\d.]+[,;] ?([\d.]+|inf)[)\]]")
_SURVIVAL = re.compile(
    r"\b(still|running|working|suspen\w*|susp|\w*censor\w*|surviv\w*|alive|unfailed|intact|ongoing"
    r"|run ?outs?|withdrawn|in service|(not?|never|without|didn t) (yet )?(fail|br[eo])\w*)\b"
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Kind(enum.IntEnum):
    MISSING = 0
    NUMBER = 1
    DURATION = 2
    DATE = 3
    ERROR = 4  # a spreadsheet's error, or a formula with no value
    TEXT = 5


class Meaning(NamedTuple):
    kind: Kind
    body: str = ""  # without the mark of its type, or a closing +
    decimals: str = ""  # the decimal marks under which it is a number
    typed: bool = False  # a workbook or a frame gave it its type
    has_plus: bool = False  # as in "30+", which marks a unit that was still working
    merged: bool = False  # it is a copy from a merged cell

    def spelling(self, decimal: str) -> str | None:
        """The number as Python writes it, or None if it is not one under this decimal mark."""
        if self.typed:
            return self.body
        if decimal not in self.decimals:
            return None
        if _INFINITE.fullmatch(self.body):
            return self.body.replace("∞", "inf")
        return re.sub(rf"[^\d{decimal}eE+-]", "", self.body).replace(",", ".")


@functools.lru_cache(maxsize=4096)
def meaning(cell: str) -> Meaning:
    """The meaning of a cleaned cell. Only a leading zero among its digits can affect it."""
    mark, rest = cell[:1], cell[1:]
    if cell.casefold() in _MISSING:
        return Meaning(Kind.MISSING)
    if mark in (TYPED_NUMBER, MERGED_NUMBER):
        return Meaning(Kind.NUMBER, rest, ".,", typed=True, merged=mark == MERGED_NUMBER)
    if mark == TYPED_HOURS:
        return Meaning(Kind.DURATION, rest, typed=True)
    if mark == TYPED_ERROR or _SHEET_ERROR.fullmatch(cell):
        return Meaning(Kind.ERROR)
    body, has_plus = cell.removesuffix("+").rstrip(), cell.endswith("+")
    decimals = "".join(mark for mark in ".," if _NUMBER[mark].fullmatch(body))
    if decimals or _INFINITE.fullmatch(body):
        return Meaning(Kind.NUMBER, body, decimals or ".,", has_plus=has_plus)
    if CLOCK.fullmatch(body):
        return Meaning(Kind.DURATION, body, has_plus=has_plus)
    return Meaning(Kind.DATE if _DATE.fullmatch(cell) else Kind.TEXT, cell)


def cleaned(text: str) -> str:
    """Text without stray spaces or look-alike characters."""
    if not text.isascii():
        # NFKC would also turn 10² into 102.
        kept = (
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = "".join(c for c in "".join(kept) if unicodedata.category(c) != "Cf")
        text = unicodedata.normalize("NFC", text).replace("−", "-")
    return " ".join(text.split())


def shown(cell: str) -> str:
    """A cell as the user sees it."""
    text = cell.lstrip(TYPE_MARKS)
    return text.removesuffix(".0") if text != cell else text


def words(text: str) -> list[str]:
    """The lower-case words and numbers of a name such as "TimeToFailure (100h)"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).replace("#", " no ")
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def number(cell: str, decimal: str) -> float | None:
    found = meaning(cell)
    spelling = found.spelling(decimal) if found.kind is Kind.NUMBER else None
    return None if spelling is None else float(spelling)


def is_number(cell: str) -> bool:
    return meaning(cell).kind is Kind.NUMBER


def is_time_with_unit(cell: str) -> bool:
    return _TIME_WITH_UNIT.fullmatch(cell) is not None


def is_range(cell: str) -> bool:
    """Whether it is a text such as "10-20" or "(10, 20]"."""
    return _RANGE.fullmatch(cell) is not None


def state(cell: str) -> str | None:
    # A doubt, as in "failed?", is not a state.
    return None if "?" in cell else _STATE_OF.get(" ".join(words(cell)))


def flag(cell: str, decimal: str = ".") -> bool | None:
    value = number(cell, decimal)
    if value is None:
        return _FLAGS.get(cell.casefold())
    return None if meaning(cell).has_plus else {0.0: False, 1.0: True}.get(value)


def mentions_survival(cell: str) -> bool:
    """Whether free text, such as "still running", says that a unit did not fail."""
    return _SURVIVAL.search(" ".join(words(cell))) is not None
