"""What the name of a column suggests. It is sure only when every one of its words fits."""

import enum
import functools
import re
import unicodedata

from reliajax._io import cells
from reliajax._io import vocabulary as known


class Hint(enum.Enum):
    """What a column's name suggests that it holds. Each value is an example of such a name."""

    LIFE = "Time to failure"
    TIME_UNIT = "Hours"
    QUALIFIED_TIME = "Gearbox hours"
    VAGUE_TIME = "Age"
    TIME_FRAGMENT = "futime"
    OTHER_TIME = "Repair time"
    SUSPENSION_TIME = "Suspension time"
    LOWER = "Start"
    UPPER = "End time"
    ENTRY_TIME = "Age at entry"
    ENTRY = "Entry"
    MAYBE_ENTRY = "Entry year"
    COUNT = "No. of items"
    FREQUENCY = "Frequency"
    NUMBER = "N"
    QUALIFIED_COUNT = "Cell count"
    MAYBE_COUNT = "Weight"
    RUNNING_TOTAL = "Number at risk"
    FAILURES = "Number of failures"
    REMOVALS = "Removed"
    FAILED = "Event"
    CENSORED = "Suspended"
    LEFT_CENSORED = "Left censored"
    INTERVAL_CENSORED = "Interval censored"
    STATE = "Status"
    MAYBE_STATE = "Unit OK"
    LABEL = "Serial no"
    NOTE = "Comments"
    DATE = "Install date"
    CONDITION = "Frequency (Hz)"
    UNKNOWN = ""


PLAIN_TIMES = (Hint.LIFE, Hint.TIME_UNIT)
TIMES = (*PLAIN_TIMES, Hint.QUALIFIED_TIME, Hint.VAGUE_TIME, Hint.TIME_FRAGMENT)
OUTCOMES = (Hint.FAILED, Hint.CENSORED, Hint.LEFT_CENSORED, Hint.INTERVAL_CENSORED, Hint.STATE)
LABELS = (Hint.LABEL, Hint.NOTE, Hint.DATE)

_TIME = known.LIFE | known.UNITS | known.VAGUE_TIME
_OUTCOME = known.FAILED | known.CENSORED | known.STATE
_THINGS = known.THING | known.THINGS
_ABOUT_TIME = _TIME | known.TIME_QUALIFIERS | _OUTCOME | known.FAILURES | _THINGS
_F_OR_S = ("f s", "s f", "f or s", "s or f", "fs", "f c")


def name_words(name: str) -> list[str]:
    """The words of a name, without accents or numbers."""
    plain = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    return [word for word in cells.words(plain) if not word.isdigit()]


@functools.lru_cache(maxsize=1024)
def hint(name: str) -> Hint:
    words = name_words(name)
    found = frozenset(words) - known.FILLER
    if " ".join(words) in _F_OR_S:
        return Hint.STATE
    if words == ["s", "n"]:  # a serial number
        return Hint.LABEL
    if found & known.DATE and not found & (known.UNITS | known.LIFE - {"time"}):
        return Hint.DATE
    if _is_identifier(words, found):
        return _identifier(words, found)
    if _is_rate(name):
        return Hint.CONDITION
    return (
        _censoring_flag(found)
        or _running_total(words, found)
        or _entry(found)
        or _end(words, found)
        or _time(name, found)
        or _count(words, found)
        or _outcome(name, found)
        or _other(found)
    )


def _is_identifier(words: list[str], found: frozenset[str]) -> bool:
    """True of "Event ID" or "Unit no", but not "Cycle number", which can be a life."""
    if not words or found & _TIME:
        return False
    numbered = len(words) > 1 and words[-1] in known.NUMBER - {"n"}
    counts_units = found & (known.THINGS | known.FAILURES | known.REMOVALS | known.MAYBE_COUNT)
    answered = found & {"yes", "failed", "censored", "suspended"}
    return words[-1] in known.LABEL or (numbered and not counts_units and not answered)


def _identifier(words: list[str], found: frozenset[str]) -> Hint:
    """A name that ends like an identifier may still hold states or counts."""
    if words[:2] == ["count", "of"]:  # a pivot table's "Count of Serial"
        return Hint.COUNT
    if found & known.STATE:  # "Status ID"
        return Hint.MAYBE_STATE
    failure_number = words[-1] in known.NUMBER and found & known.FAILED
    number_of = words[0] in known.NUMBER and "of" in words
    return Hint.MAYBE_COUNT if failure_number or number_of or found & known.COUNT else Hint.LABEL


def _is_rate(name: str) -> bool:
    """Whether it is a name such as "km/h". In "Time/h", the h is only the unit."""
    words = name_words(name.replace("/", " per "))
    if "per" not in words[1:-1]:
        return False
    before, after = (words[words.index("per", 1) + step] for step in (-1, 1))
    return after in _TIME - known.LIFE and before not in known.LIFE | _OUTCOME | {"t", "age"}


def _censoring_flag(found: frozenset[str]) -> Hint | None:
    kind = found - {"censored", "censor", "censoring", "cens", "flag", "indicator"}
    if kind == {"left"} and found & {"censored"}:
        return Hint.LEFT_CENSORED
    return Hint.INTERVAL_CENSORED if kind == {"interval"} and found & {"censored"} else None


def _running_total(words: list[str], found: frozenset[str]) -> Hint | None:
    running = known.CUMULATIVE | known.AT_RISK
    counting = known.COUNT | known.FREQUENCY | known.NUMBER | known.THINGS | known.FAILURES
    fits = found & running and found - running <= counting | known.FAILED
    return Hint.RUNNING_TOTAL if fits and words != ["risk"] else None


def _entry(found: frozenset[str]) -> Hint | None:
    if not found & known.ENTRY or found & known.CONDITION:
        return None
    rest = found - known.ENTRY - {"left", "delayed", "late", "study"}
    if not rest:
        return Hint.ENTRY
    calendar = rest & {"year", "month", "week", "day"}
    return Hint.ENTRY_TIME if rest <= _TIME and not calendar else Hint.MAYBE_ENTRY


def _end(words: list[str], found: frozenset[str]) -> Hint | None:
    if found >= {"last", "inspection"} and found - {"last", "inspection"} <= _TIME:
        return Hint.LOWER
    rest = found - known.LOWER - known.UPPER
    fitting = _ABOUT_TIME - known.CENSORED | known.INTERVAL_QUALIFIERS
    # A strength lies between "lower_kv" and "upper_kv", but a life not between two temperatures.
    if not rest <= (fitting | known.CONDITION if found & {"lower", "upper"} else fitting):
        return None
    if rest & (_OUTCOME | known.NUMBER | known.COUNT) and not rest & (_TIME | {"bound", "limit"}):
        return None
    if found & known.LOWER:
        return None if found & known.UPPER or "to" in words else Hint.LOWER
    closing = words[-1:] == ["to"] or (words[:1] == ["to"] and rest <= _TIME)
    return Hint.UPPER if found & known.UPPER or closing else None


def _time(name: str, found: frozenset[str]) -> Hint | None:
    if not found & _TIME:
        when = (
            name_words(name)[-1:] in (["at"], ["after"], ["before"], ["by"])
            and found & known.FAILED
        )
        return Hint.QUALIFIED_TIME if when else None
    if found & known.OTHER_TIMES:
        return Hint.OTHER_TIME
    if found & (known.CENSORED | {"censor", "censoring", "suspensions", "withdrawal"}):
        return Hint.QUALIFIED_TIME if found & known.FAILED else Hint.SUSPENSION_TIME
    if found <= _ABOUT_TIME:
        if found & known.LIFE or (found & known.VAGUE_TIME and found & known.FAILED):
            return Hint.LIFE
        # A capital T is as often a temperature.
        symbol = re.match(r"t\b", name)
        return Hint.TIME_UNIT if found & known.UNITS or symbol else Hint.VAGUE_TIME
    # "Load cycles" is a time, and "Length (km)" or "Min load" is not.
    outside_brackets = frozenset(name_words(re.sub(r"[(\[].*", "", name)))
    if found & known.CONDITION and not outside_brackets & (known.LIFE | known.UNITS):
        return Hint.CONDITION
    return Hint.QUALIFIED_TIME if found & (known.LIFE | known.UNITS) else Hint.VAGUE_TIME


def _count(words: list[str], found: frozenset[str]) -> Hint | None:
    counting = found & (known.COUNT | known.FREQUENCY | known.NUMBER)
    rest = found - counting - _THINGS - known.COUNT_QUALIFIERS
    if found & {"yes", "y"} or (words[:1] == ["no"] and found & {"failure", "event"}):
        return None
    if counting & known.COUNT and rest & known.FAILED and rest & known.CENSORED:
        return Hint.COUNT  # of failures and suspensions alike
    if found & known.REMOVALS or (counting and rest and rest <= known.CENSORED | {"censor"}):
        return Hint.REMOVALS
    if rest and rest <= known.FAILED | known.FAILURES and (counting or rest & known.FAILURES):
        return Hint.FAILURES
    if not counting:
        return Hint.NUMBER if found & known.THINGS and not rest else None
    if rest & known.CONDITION and not found & known.COUNT and words[0] not in known.NUMBER:
        return Hint.CONDITION
    if rest:
        return Hint.QUALIFIED_COUNT if counting - known.NUMBER else Hint.MAYBE_COUNT
    if found & known.COUNT or found & (known.THINGS | {"state"}):
        return Hint.COUNT
    if found & known.FREQUENCY:
        return Hint.FREQUENCY
    return Hint.NUMBER if found == counting and not found & {"no", "nr"} else Hint.MAYBE_COUNT


def _outcome(name: str, found: frozenset[str]) -> Hint | None:
    if len(found) == 2 and name_words(name)[-1] == "failed" and not found & known.DOUBT:
        found = found & _OUTCOME  # as in "Seal failed"
    if not found & _OUTCOME:
        fragment = any(part in word for word in found for part in known.STATE_FRAGMENTS)
        return Hint.MAYBE_STATE if fragment or found & known.MAYBE_STATE else None
    if not found <= _OUTCOME | _THINGS | known.STATE_QUALIFIERS | {"f", "c", "y", "n", "yes", "no"}:
        return Hint.MAYBE_STATE
    failed, censored = found & known.FAILED, found & known.CENSORED
    # Tools differ on what "Censor" marks, and a name that explains its codes may reverse them.
    explained = re.search(r"[\d<]", name) or ("no" in found and "yes" not in found)
    if explained or found & {"censor", "censoring", "cens"} or bool(failed) == bool(censored):
        return Hint.STATE
    return Hint.FAILED if failed else Hint.CENSORED


def _other(found: frozenset[str]) -> Hint:
    if found & known.NOTE:
        return Hint.NOTE
    if found & known.MAYBE_COUNT and not found & (known.CONDITION - {"batch", "lot", "group"}):
        return Hint.MAYBE_COUNT
    if found & known.CONDITION:
        return Hint.CONDITION
    if found and found - {"code"} and found <= known.THING | known.LABEL | {"code"}:
        return Hint.LABEL
    fragment = any(part in word for word in found for part in known.TIME_FRAGMENTS)
    if fragment or found & known.TIME_ABBREVIATIONS:
        return Hint.OTHER_TIME if found & known.OTHER_TIMES else Hint.TIME_FRAGMENT
    return Hint.UNKNOWN
