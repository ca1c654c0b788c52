"""The columns left unread: refusing or announcing any that could change the result."""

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
from reliajax._io.survey import Column

_MOST_DOUBTS_SHOWN = 5
_LETTERED = {"sex", "gender", "position", "side"}  # where F, L and R are not states
_TIME_UNITS = {unit.removesuffix("s") for unit in known.UNITS | known.VAGUE_TIME} | {"d", ""}
_GREATEST_CODE = 9  # of a state
# A table with more unread columns of numbers than this describes its units one by one.
_MOST_SPARE_BESIDE_COUNT = 2
# Such as Stata's "_t0", SurPyval's "tl", and "age_in".
_ENTRY_SYMBOL = re.compile(r"_?(t|time|age)[ _.]?(0|in)|tl", re.IGNORECASE)
_COUNTS = (Hint.COUNT, Hint.FREQUENCY, Hint.NUMBER, Hint.QUALIFIED_COUNT, Hint.MAYBE_COUNT)


class _Doubt(NamedTuple):
    role: str  # the part that the column may play; False for that argument dismisses the doubt
    message: str
    grave: bool = False  # the data would more likely be wrong than right


def review_unread(layout: Layout, choices: Choices) -> list[str]:
    """The warnings to give. Raises if an unread column probably changes the result."""
    given = choices.columns()
    declined = {"state" if r in OUTCOME_ROLES else r for r in given if given[r] is False}
    times_named = bool({"time", "lower"} & (set(given) - declined))
    announced, advice = [], []
    for column in layout.unread:
        doubts = _doubts(column, layout, choices)
        live = [doubt for doubt in doubts if doubt.role not in declined]
        for doubt in live:
            if doubt.grave:
                raise ValueError(doubt.message)
        advice += [doubt.message for doubt in live[:1]]
        if live or not (doubts or times_named or column.is_label):
            announced.append(column)
    warnings = _misused(layout) + ([] if times_named else _doubtful_times(layout))
    if choices.states and "state" not in layout.roles:
        warnings.append("states= was not used: name the column that it explains with state=")
    if announced:
        hints = [text[0].upper() + text[1:] for text in advice[:_MOST_DOUBTS_SHOWN]] or [
            "Name any that matter, as in covariates=[...]; if none does, naming the times "
            "silences this"
        ]
        unread = f"the columns {messages.titles(announced)} were not read"
        warnings.append(". ".join([unread, f"The data come from {_used(layout)}", *hints]))
    return warnings


def _used(layout: Layout) -> str:
    arguments = [
        f"{column.title} for {role} censoring"
        if role in ("left", "interval")
        else f"{role}={column.title}"
        for role, column in layout.roles.items()
    ]
    arguments += [f"covariates={list(layout.covariates)}"] * bool(layout.covariates)
    all_failed = not _knows_outcome(layout) and "removed" not in layout.roles
    return ", ".join(arguments) + ", with every unit taken as failed" * all_failed


def _misused(layout: Layout) -> list[str]:
    """Arguments that contradict the names of their columns."""
    warnings = []
    count, censored = layout.roles.get("count"), layout.roles.get("censored")
    if count and count.hint is Hint.REMOVALS and not _knows_outcome(layout):
        warnings.append(
            f"the column {count.title} was read as numbers of failures. If it counts units that "
            f"left the test, pass removed={count.title} instead"
        )
    if censored and censored.hint is Hint.LEFT_CENSORED:
        warnings.append(
            f"a 1 in the column {censored.title} was read as a unit still working. For left "
            f"censoring, pass state={censored.title} instead"
        )
    return warnings


def _doubtful_times(layout: Layout) -> list[str]:
    """The column that was taken as the times may not hold lives, though no other is likelier."""
    time = layout.roles.get("time")
    if time is None:
        return []
    if time.words & {"inspection", "inspected"} and not time.words & known.FAILED:
        return [
            f"failures were taken to happen exactly at {time.title}. If they were only found then, "
            f"give intervals with lower= and upper=; if not, pass time={time.title}"
        ]
    rivals = [column for column in layout.unread if column.name == "index" and time.whole]
    rivals += [c for role, c in layout.roles.items() if role == "count" and c.words == {"n"}]
    if rivals and time.hint is Hint.CONDITION and time.words & known.SETTINGS:
        return [
            f"the data come from {_used(layout)}. Pass time={rivals[0].title} if that column "
            f"holds the lives, or time={time.title} if this is right"
        ]
    return []


def _knows_outcome(layout: Layout) -> bool:
    return layout.has_outcome or "lower" in layout.roles or layout.roles["time"].outlived


def _doubts(column: Column, layout: Layout, choices: Choices) -> list[_Doubt]:
    if is_running_total(column):
        if "removed" in layout.roles:
            return []
        grave = not column.words & known.AT_RISK and "count" not in layout.roles
        return [_Doubt("count", messages.running_total(column), grave and not layout.has_outcome)]
    if counts_removals(column) or counts_failures(column):
        return _tally_doubts(column, layout, choices)
    units = {text.casefold().removesuffix("s") for text in column.texts}
    named_units = column.words & {"unit", "units", "uom"}
    if units and units <= _TIME_UNITS and (named_units or min(map(len, units)) > 1):
        message = f"the column {column.title} gives the times in several units. Convert them to one"
        return [_Doubt("time", message, grave=True)] if len(units) > 1 else []
    doubts = (
        _state_doubt(column, layout),
        _time_doubt(column, layout),
        _count_doubt(column, layout, choices),
    )
    return [doubt for doubt in doubts if doubt]


def _tally_doubts(column: Column, layout: Layout, choices: Choices) -> list[_Doubt]:
    grave = not layout.has_outcome
    if counts_removals(column):
        if column.greatest == 0:
            return []
        if "time" in layout.roles and layout.roles["time"].hint is Hint.FAILURES:
            return [_Doubt("state", _other_units(column), grave)]
        role = "state" if column.is_flags and not grave else "removed"
        return [_Doubt(role, messages.maybe_removed(column), grave and role not in layout.roles)]
    removals = [other for other in layout.unread if counts_removals(other)]
    totals = [layout.roles["count"]] if "count" in layout.roles else []
    totals += [other for other in layout.unread if counts_population(other) and grave]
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
        return [_Doubt("state", message, grave)] if grave else []
    elif column.is_flags and grave:
        return [_Doubt("state", messages.ambiguous_flags(column), grave)]
    elif column.hint is Hint.FAILED and grave:
        return [_Doubt("state", messages.codes_or_counts(column), grave)]
    else:
        message = messages.maybe_count(column)
    return [_Doubt("count", message, grave and choices.state is not False)]


def _state_doubt(column: Column, layout: Layout) -> _Doubt | None:
    message = messages.ambiguous_flags(column) if column.is_flags else messages.maybe_state(column)
    if column.hint is Hint.REMOVALS and column.is_numeric:
        message = _other_units(column)
    if layout.has_outcome:
        if column.hint not in (*OUTCOMES, Hint.REMOVALS) or _repeats_outcome(column, layout):
            return None
        return _Doubt("state", f"the column {column.title} may also say which units failed")
    named = column.hint in (*OUTCOMES, Hint.REMOVALS)
    lettered = column.hint in (Hint.CONDITION, *LABELS) and all(len(t) < 3 for t in column.texts)
    only_states = bool(column.texts) and None not in column.states
    worded = not lettered and (only_states or "failed" in column.states)
    numbering = column.hint is Hint.LABEL or (
        not column.name and column.index == 0 and column.least == 0
    )
    flags = column.is_flags and not (numbering and (column.least == 1 or column.rows <= 2))
    likely = named or flags or worded or any(map(cells.mentions_survival, column.texts))
    if _knows_outcome(layout):
        # A note beside an open end only repeats what that end says.
        repeats = column.hint is Hint.NOTE and "lower" in layout.roles
        grave = column.hint is not Hint.NOTE and "failed" in column.states and not lettered
        grave |= named and "time" in layout.roles
        return _Doubt("state", message, grave) if likely and not repeats else None
    if likely:
        return _Doubt("state", message, grave="removed" not in layout.roles)
    if column.is_numeric:
        coded = column.whole and column.least >= -1 and column.greatest <= _GREATEST_CODE
        unknown = column.hint is Hint.UNKNOWN or bool(column.words & known.FAILED)
        unsaved = column.mostly(Kind.FAULT)  # formulas whose values cannot be seen
        possible = unknown and (unsaved or (coded and not column.all_differ))
    elif column.hint is Hint.DATE or column.mostly(Kind.DATE):
        possible = column.has_blanks  # as a date of failure has, for the units still working
    else:
        possible = column.hint is Hint.NOTE or not (
            column.hint is Hint.CONDITION or column.is_label
        )
        possible |= only_states and not column.words & _LETTERED
        possible |= any(known.MAYBE_SURVIVAL.intersection(cells.words(t)) for t in column.texts)
    return _Doubt("state", message) if possible or column.hint is Hint.MAYBE_STATE else None


def _repeats_outcome(column: Column, layout: Layout) -> bool:
    """Whether two columns of flags begin alike, or as each other's opposite."""
    flags = layout.roles.get("failed") or layout.roles.get("censored")
    if flags is None or len(flags.first_numbers) != len(column.first_numbers):
        return False
    pairs = set(zip(flags.first_numbers, column.first_numbers, strict=True))
    return 0 < len(pairs) == len(set(flags.first_numbers)) == len(set(column.first_numbers))


def _count_doubt(column: Column, layout: Layout, choices: Choices) -> _Doubt | None:
    if "count" in layout.roles or column.is_label:
        return None
    if column.hint in _COUNTS:
        possible = column.kinds[Kind.NUMBER] > 0 or column.hint is Hint.COUNT
        possible = possible and not (column.hint is Hint.MAYBE_COUNT and column.least < 0)
    else:
        possible = column.hint is Hint.UNKNOWN and column.could_count and column.greatest > 1
        # Whoever named the states or the covariates has looked through the columns. Most counts
        # include a 1, and few measurements do.
        attentive = choices.covariates or set(choices.columns()) & set(OUTCOME_ROLES)
        if attentive and column.name:
            spare = sum(other.is_numeric and not other.is_label for other in layout.unread)
            possible = possible and 1 in column.first_numbers and spare <= _MOST_SPARE_BESIDE_COUNT
    return _Doubt("count", messages.maybe_count(column)) if possible else None


def _time_doubt(column: Column, layout: Layout) -> _Doubt | None:
    """Doubts about an entry, the other end of an interval, or the times of other units."""
    time, title = layout.roles.get("time"), column.title
    if not column.is_numeric:
        if column.hint in (Hint.ENTRY_TIME, Hint.ENTRY) and column.kinds[Kind.NUMBER]:
            return _Doubt("entry", f"the column {title} may hold times of entry, but has text")
        return None
    if _may_be_right_truncation(column, layout):
        message = f"the column {title} may hold times of right truncation, for which no fit allows"
        return _Doubt("upper", message)
    if _may_be_entry(column) and "entry" not in layout.roles:
        return _Doubt(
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
        return _Doubt("entry", message)
    if column.hint is Hint.UPPER and time.hint is Hint.LOWER:
        return _Doubt("upper", f"pass lower={time.title}, upper={title} if they bound intervals")
    beside = column.hint in TIMES and time.has_blanks and column.has_blanks
    if beside or column.hint in (Hint.SUSPENSION_TIME, Hint.REMOVALS, Hint.CENSORED):
        matters = beside or not _knows_outcome(layout)
        return _Doubt("state", _other_units(column)) if matters else None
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
    spelt = column.hint is Hint.MAYBE_ENTRY and "right" in column.words
    return (spelt or (column.name == "tr" and "tl" in names)) and len(column.first_numbers) > 0


def _other_units(column: Column) -> str:
    return f"the column {column.title} may hold the times of other units. {messages.STACK_ADVICE}"
