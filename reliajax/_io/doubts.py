"""The ways in which one unread column could change the result, judged by its name and cells."""

import re
from typing import NamedTuple

from reliajax._io import cells, messages
from reliajax._io import vocabulary as known
from reliajax._io.cells import Kind
from reliajax._io.choices import OUTCOME_ROLES, Choices
from reliajax._io.layout import (
    Layout,
    counts_failures,
    counts_population,
    counts_removals,
    is_running_total,
)
from reliajax._io.names import LABELS, OUTCOMES, TIMES, Hint
from reliajax._io.summary import Column

_NAMES_OF_LETTER_CODES = {"sex", "gender", "position", "side"}  # where F, L and R are not states
_TIME_UNITS = {unit.removesuffix("s") for unit in known.UNITS | known.VAGUE_TIME} | {"d", ""}
_GREATEST_STATE_CODE = 9  # codes for states are taken to have one digit
_LONGEST_LETTER_CODE = 2  # a longer text is a word
# A table with more unread columns of numbers than this describes its units one by one.
_MOST_NUMERIC_BESIDE_COUNT = 2
# Such as Stata's "_t0", SurPyval's "tl", and "age_in".
_ENTRY_SYMBOL = re.compile(r"_?(t|time|age)[ _.]?(0|in)|tl", re.IGNORECASE)
_COUNT_HINTS = (Hint.COUNT, Hint.FREQUENCY, Hint.NUMBER, Hint.QUALIFIED_COUNT, Hint.MAYBE_COUNT)
_STATE_HINTS = (*OUTCOMES, Hint.REMOVALS)


class Doubt(NamedTuple):
    """A part that a column may play, and what to tell the user."""

    role: str  # passing False for this argument dismisses the doubt
    message: str
    serious: bool = False  # the data would more likely be wrong than right, so it is refused


def doubts_about(column: Column, layout: Layout, choices: Choices) -> list[Doubt]:
    """Every doubt about an unread column. A warning gives only the first."""
    if is_running_total(column):
        doubts = [_running_total_doubt(column, layout)]
    elif counts_removals(column):
        doubts = [_removals_doubt(column, layout)]
    elif counts_failures(column):
        doubts = [_failures_doubt(column, layout, choices)]
    elif units := _time_units(column):
        message = f"the column {column.title} gives the times in several units. Convert them to one"
        doubts = [Doubt("time", message, serious=True) if len(units) > 1 else None]
    else:
        doubts = [
            _state_doubt(column, layout),
            _time_doubt(column, layout),
            _count_doubt(column, layout, choices),
        ]
    return [doubt for doubt in doubts if doubt]


# ---- Numbers of units


def _running_total_doubt(column: Column, layout: Layout) -> Doubt | None:
    if "removed" in layout.roles:
        return None
    serious = not (column.words & known.AT_RISK or "count" in layout.roles or layout.has_outcome)
    return Doubt("count", messages.running_total(column), serious)


def _removals_doubt(column: Column, layout: Layout) -> Doubt | None:
    """For a column that seems to count the units that did not fail."""
    if column.greatest == 0:
        return None
    serious = not layout.has_outcome
    if "time" in layout.roles and layout.roles["time"].hint is Hint.FAILURES:
        return Doubt("state", messages.times_of_other_units(column), serious)
    role = "state" if column.is_flags and layout.has_outcome else "removed"
    return Doubt(role, messages.maybe_removed(column), serious and role not in layout.roles)


def _failures_doubt(column: Column, layout: Layout, choices: Choices) -> Doubt | None:
    """For a column that seems to count the units that failed."""
    serious = not layout.has_outcome
    removals = [other for other in layout.unread if counts_removals(other)]
    totals = [layout.roles["count"]] if "count" in layout.roles else []
    totals += [other for other in layout.unread if counts_population(other) and serious]
    if removals and not {"count", "removed"} & set(layout.roles):
        message = (
            f"the columns {column.title} and {removals[0].title} may count failures and survivors. "
            f"If so, pass count={column.title}, removed={removals[0].title}"
        )
    elif totals:
        message = (
            f"the column {column.title} may say how many of the {totals[0].title} "
            "units in a row failed. If so, give failures and survivors rows of their own; "
            "if every unit failed, pass state=False"
        )
        return Doubt("state", message, serious) if serious else None
    elif column.is_flags and serious:
        return Doubt("state", messages.ambiguous_flags(column), serious)
    elif column.hint is Hint.FAILED and serious:
        return Doubt("state", messages.codes_or_counts(column), serious)
    else:
        message = messages.maybe_count(column)
    return Doubt("count", message, serious and choices.state is not False)


def _count_doubt(column: Column, layout: Layout, choices: Choices) -> Doubt | None:
    if "count" in layout.roles or column.is_label:
        return None
    if column.hint in _COUNT_HINTS:
        possible = column.kinds[Kind.NUMBER] > 0 or column.hint is Hint.COUNT
        possible = possible and not (column.hint is Hint.MAYBE_COUNT and column.least < 0)
    else:
        possible = column.hint is Hint.UNKNOWN and column.could_be_counts and column.greatest > 1
        # A user who named the states or the covariates has looked through the columns, so more
        # evidence is needed. Most counts include a 1, and few measurements do.
        has_looked = choices.covariates or set(choices.columns()) & set(OUTCOME_ROLES)
        if has_looked and column.name:
            numeric = sum(other.is_numeric and not other.is_label for other in layout.unread)
            possible = possible and 1 in column.first_numbers
            possible = possible and numeric <= _MOST_NUMERIC_BESIDE_COUNT
    return Doubt("count", messages.maybe_count(column)) if possible else None


# ---- States


def _state_doubt(column: Column, layout: Layout) -> Doubt | None:
    named = column.hint in _STATE_HINTS
    if layout.has_outcome:
        if not named or _repeats_outcome(column, layout):
            return None
        return Doubt("state", f"the column {column.title} may also say which units failed")

    message = messages.ambiguous_flags(column) if column.is_flags else messages.maybe_state(column)
    if column.hint is Hint.REMOVALS and column.is_numeric:
        message = messages.times_of_other_units(column)
    likely = named or _looks_like_states(column)
    if layout.shows_censoring:
        # A note beside an open end only repeats what that end says.
        if not likely or (column.hint is Hint.NOTE and "lower" in layout.roles):
            return None
        says_failed = "failed" in column.states and not _holds_letter_codes(column)
        serious = (says_failed and column.hint is not Hint.NOTE) or (
            named and "time" in layout.roles
        )
        return Doubt("state", message, serious)
    if likely:
        return Doubt("state", message, serious="removed" not in layout.roles)
    return Doubt("state", message) if _could_be_states(column) else None


def _looks_like_states(column: Column) -> bool:
    """Whether its cells are flags, words for states, or notes that a unit did not fail."""
    has_state_words = _holds_only_states(column) or "failed" in column.states
    if has_state_words and not _holds_letter_codes(column):
        return True
    # A label that is always 1, or that has at most two rows, is 0 or 1 only by chance.
    is_label = column.hint is Hint.LABEL or (
        not column.name and column.index == 0 and column.least == 0
    )
    flags = column.is_flags and not (is_label and (column.least == 1 or column.rows <= 2))
    return flags or any(map(cells.mentions_survival, column.texts))


def _could_be_states(column: Column) -> bool:
    """Whether a column that does not look like states could still say which units failed."""
    if column.hint is Hint.MAYBE_STATE:
        return True
    if column.is_numeric:
        coded = column.whole and column.least >= -1 and column.greatest <= _GREATEST_STATE_CODE
        name_fits = column.hint is Hint.UNKNOWN or bool(column.words & known.FAILED)
        hidden = column.mostly(Kind.ERROR)  # formulas whose values cannot be seen
        return name_fits and (hidden or (coded and not column.all_differ))
    if column.hint is Hint.DATE or column.mostly(Kind.DATE):
        return column.has_blanks  # as a date of failure has, for the units still working
    return (
        column.hint is Hint.NOTE
        or not (column.hint is Hint.CONDITION or column.is_label)
        or (_holds_only_states(column) and not column.words & _NAMES_OF_LETTER_CODES)
        or any(known.MAYBE_SURVIVAL.intersection(cells.words(text)) for text in column.texts)
    )


def _holds_only_states(column: Column) -> bool:
    return bool(column.texts) and None not in column.states


def _holds_letter_codes(column: Column) -> bool:
    """Whether it is named as a condition or a label, and holds only codes such as F and M."""
    short = all(len(text) <= _LONGEST_LETTER_CODE for text in column.texts)
    return column.hint in (Hint.CONDITION, *LABELS) and short


def _repeats_outcome(column: Column, layout: Layout) -> bool:
    """Whether two columns of flags begin alike, or as each other's opposite."""
    flags = layout.roles.get("failed") or layout.roles.get("censored")
    if flags is None or len(flags.first_numbers) != len(column.first_numbers):
        return False
    pairs = set(zip(flags.first_numbers, column.first_numbers, strict=True))
    return 0 < len(pairs) == len(set(flags.first_numbers)) == len(set(column.first_numbers))


# ---- Times


def _time_units(column: Column) -> set[str]:
    """The units of time that it holds, such as "h" and "day", if it holds nothing else."""
    units = {text.casefold().removesuffix("s") for text in column.texts}
    if not units or not units <= _TIME_UNITS:
        return set()
    # A single letter is as likely a code, unless the column is named as units.
    return units if column.words & {"unit", "units", "uom"} or min(map(len, units)) > 1 else set()


def _time_doubt(column: Column, layout: Layout) -> Doubt | None:
    """Doubts about an entry, the other end of an interval, or the times of other units."""
    time, title = layout.roles.get("time"), column.title
    if not column.is_numeric:
        if column.hint in (Hint.ENTRY_TIME, Hint.ENTRY) and column.kinds[Kind.NUMBER]:
            return Doubt("entry", f"the column {title} may hold times of entry, but has text")
        return None
    if _may_be_right_truncation(column, layout):
        message = f"the column {title} may hold times of right truncation, for which no fit allows"
        return Doubt("upper", message)
    if _may_be_entry(column) and "entry" not in layout.roles:
        return Doubt(
            "entry",
            f"pass entry={title} if that column holds the ages at which units came under watch, "
            "or entry=False if not",
        )
    if time is None:
        return None
    # R's Surv takes (time, time2).
    earlier = column.hint in TIMES and column.words == time.words and column.index < time.index
    starts = (column.hint is Hint.LOWER or earlier) and not column.is_calendar_years
    if starts and "entry" not in layout.roles:
        message = (
            f"pass {messages.counting_process(column, time)}; lower={title}, upper={time.title} "
            "if each failure lies between them; or entry=False if neither"
        )
        return Doubt("entry", message)
    if column.hint is Hint.UPPER and time.hint is Hint.LOWER:
        return Doubt("upper", f"pass lower={time.title}, upper={title} if they bound intervals")
    # Failures and survivors may each have a column, which is blank in the other's rows.
    interleaved = column.hint in TIMES and time.has_blanks and column.has_blanks
    if interleaved or column.hint in (Hint.SUSPENSION_TIME, Hint.REMOVALS, Hint.CENSORED):
        matters = interleaved or not layout.shows_censoring
        return Doubt("state", messages.times_of_other_units(column)) if matters else None
    return None


def _may_be_entry(column: Column) -> bool:
    if column.hint in (Hint.ENTRY, Hint.MAYBE_ENTRY, Hint.ENTRY_TIME):
        return True
    first = column.hint in TIMES and column.words & known.FIRST_READING
    named = first or _ENTRY_SYMBOL.fullmatch(column.name)
    return bool(named) and column.greatest > 0 and not column.is_calendar_years


def _may_be_right_truncation(column: Column, layout: Layout) -> bool:
    """SurPyval calls the two limits "tl" and "tr"."""
    names = {other.name for other in (*layout.unread, *layout.roles.values())}
    in_words = column.hint is Hint.MAYBE_ENTRY and "right" in column.words
    return (in_words or (column.name == "tr" and "tl" in names)) and len(column.first_numbers) > 0
