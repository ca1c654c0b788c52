"""Deciding which column plays which part, or saying what is ambiguous."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from reliajax._io import cells, messages
from reliajax._io import vocabulary as known
from reliajax._io.cells import Kind
from reliajax._io.choices import OUTCOME_ROLES, Choices
from reliajax._io.names import LABELS, OUTCOMES, Hint
from reliajax._io.summary import Column
from reliajax._io.times import find_times

# What 1 and 0 mean in a column of flags, by its role.
FLAG_STATES = {
    "failed": ("failed", "right"),
    "censored": ("right", "failed"),
    "left": ("left", "failed"),
    "interval": ("interval", "failed"),
}
_FLAG_ROLES = {
    Hint.FAILED: "failed",
    Hint.FAILURES: "failed",
    Hint.CENSORED: "censored",
    Hint.LEFT_CENSORED: "left",
    Hint.INTERVAL_CENSORED: "interval",
}
# Under the name "Number", different values this large look like serial numbers.
_LEAST_SERIAL_NUMBER = 100
# Counts this large seldom keep to a few values, as a rate or the size of a sample does.
_LEAST_SETTING = 5
_FEWEST_TREND_ROWS = 4  # fewer counts often rise or fall throughout by chance


class Layout(NamedTuple):
    """The part that each column of a table plays."""

    roles: dict[str, Column]  # by the name of the argument, or by a key of FLAG_STATES
    covariates: dict[str, Column]
    unread: list[Column]

    @property
    def has_outcome(self) -> bool:
        """Whether a column of states or of flags is read."""
        return any(role in self.roles for role in ("state", *FLAG_STATES))

    @property
    def shows_censoring(self) -> bool:
        """Whether censored units can be told from failures: by a state, an open end or a +."""
        return self.has_outcome or "lower" in self.roles or self.roles["time"].has_plus


def find_layout(columns: list[Column], choices: Choices) -> Layout:
    given = choices.columns()
    roles = {r: _find(columns, r, wanted) for r, wanted in given.items() if wanted is not False}
    covariates = {name: _covariate(columns, name) for name in choices.covariates}

    layout = Layout(roles, covariates, [])

    def unassigned() -> list[Column]:
        taken = {*roles.values(), *covariates.values()}
        return [column for column in columns if column not in taken]

    def take(role: str, candidates: list[Column]) -> None:
        if len(candidates) > 1:
            raise ValueError(messages.several(role, candidates))
        if candidates:
            roles[role] = candidates[0]

    if not any(role in given for role in OUTCOME_ROLES):
        take("state", _state_columns(unassigned(), choices.states))
    if "state" in roles and choices.states is None and roles["state"].is_flags:
        flags = roles.pop("state")
        if flags.hint not in _FLAG_ROLES:
            raise ValueError(messages.ambiguous_flags(flags))
        roles[_FLAG_ROLES[flags.hint]] = flags
    if "left" not in roles and choices.state is not False:
        take("left", [c for c in unassigned() if c.hint is Hint.LEFT_CENSORED and c.is_flags][:1])
    if "entry" not in given:
        take("entry", [column for column in unassigned() if _is_entry(column)])
    if "time" not in roles and "lower" not in roles:
        roles |= find_times(unassigned(), columns, layout.has_outcome)
    if "count" not in given:
        counts = [column for column in unassigned() if _is_count(column, layout, unassigned())]
        take("count", [column for column in counts if column.hint is Hint.COUNT] or counts)
    return layout._replace(unread=[column for column in unassigned() if column.filled])


def _find(columns: list[Column], argument: str, wanted: str | int) -> Column:
    is_position = isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool)
    if is_position and 0 <= int(wanted) < len(columns):
        column = columns[int(wanted)]
        if column.name != str(wanted) and any(other.name == str(wanted) for other in columns):
            raise ValueError(
                f"{argument}={wanted} is ambiguous. Pass {argument}='{wanted}' for the column of "
                f"that name, or {argument}={column.title} for the one at that position"
            )
        return column
    exact = [column for column in columns if column.name == cells.cleaned(str(wanted))]
    words = cells.words(str(wanted))
    alike = exact or [column for column in columns if words and cells.words(column.name) == words]
    if len(alike) != 1:
        trouble = "matches several columns; give a position" if alike else "matches no column"
        raise ValueError(
            f"{argument}={wanted!r} {trouble}. The columns are {messages.titles(columns)}"
        )
    return alike[0]


def _covariate(columns: list[Column], name: str) -> Column:
    column = _find(columns, "covariates", name)
    logical = all(text.casefold() in cells.LOGICAL for text in column.texts)
    if column.mostly(Kind.DATE) or (column.mostly(Kind.TEXT) and not logical):
        example = column.examples.get(Kind.TEXT) or column.examples[Kind.DATE]
        raise ValueError(
            f"the covariate {column.title} holds text, such as {example!r}, and covariates must "
            "be numbers. Code it as numbers, with a 0/1 column for each level but one"
        )
    return column


def _state_columns(unassigned: list[Column], states: Mapping[Any, str] | None) -> list[Column]:
    """The candidates by name, or else by content, which may be codes that `states` explains."""
    coded, codes = states is not None, {str(code).casefold() for code in states or ()} - {""}
    named = [
        column
        for column in unassigned
        if (
            column.hint in OUTCOMES and (column.is_flags or coded or not column.mostly(Kind.NUMBER))
        )
        or (column.words == {"events"} and column.is_flags)
    ]
    # A flag of left censoring adds to another column of states, and does not compete with it.
    named = [column for column in named if column.hint is not Hint.LEFT_CENSORED] or named
    named = [column for column in named if column.filled] or named
    explained = [c for c in unassigned if codes & {text.casefold() for text in c.texts}]
    return named or explained or [column for column in unassigned if _holds_states(column)]


def _holds_states(column: Column) -> bool:
    """F can also be female, front or Fahrenheit, so letters need more support than words."""
    if "failed" not in column.states or None in column.states or column.is_numeric:
        return False
    letters = {text.casefold() for text in column.texts}
    if any(len(text) > 1 for text in letters) or letters >= {"f", "s"}:
        return column.hint not in LABELS or not column.has_blanks
    if column.hint in (Hint.CONDITION, *LABELS) and "type" not in column.words:
        return False
    return column.hint is Hint.MAYBE_STATE or letters <= {"f", "s", "c"}


def _is_entry(column: Column) -> bool:
    """Whether it holds the times of entry. Raises if it may as well number the rows."""
    if column.hint not in (Hint.ENTRY, Hint.ENTRY_TIME) or not column.is_numeric:
        return False
    if column.hint is Hint.ENTRY_TIME or column.has_blanks:
        return True
    if column.is_numbering and column.least == 1:
        return False
    like_row_numbers = column.all_differ and column.greatest - column.least < 2 * column.rows
    # Units watched from new have an entry of 0, and rows numbered from 0 leave no gaps.
    like_row_numbers = (
        like_row_numbers and column.rows > 1 and (column.least != 0 or column.is_numbering)
    )
    marks = column.is_flags and column.greatest == 1 and "entry" not in column.words
    if like_row_numbers or marks:
        raise ValueError(
            f"the column {column.title} is ambiguous. Pass entry={column.title} if it holds the "
            "ages at which units came under watch, or entry=False if it only numbers or marks rows"
        )
    return True


def _is_count(column: Column, layout: Layout, unassigned: list[Column]) -> bool:
    """Whether it holds the counts. Raises if a careful reader would be in doubt."""
    if column.filled and not column.is_numeric:
        return False
    if column.hint is Hint.COUNT:
        sure = not (column.words & known.COMPONENTS and column.least > 1 and _repeats(column))
    elif not column.filled or any(other.hint is Hint.COUNT for other in unassigned):
        return False
    elif column.hint is Hint.FREQUENCY:
        sure = column.could_be_counts and not _may_be_rate(column, layout)
    elif column.hint is Hint.NUMBER:
        sure = column.could_be_counts and not _may_be_other_number(column, layout)
    elif counts_failures(column):
        if any(counts_removals(other) or counts_population(other) for other in unassigned):
            return False
        if not layout.has_outcome:
            counting = column.words & (known.COUNT | known.NUMBER | known.FREQUENCY | known.THINGS)
            return bool(counting) and not column.is_flags and not is_running_total(column)
        # Beside a state, every unit has an event of some kind, but a survivor has no failure.
        if column.least < 1 or not column.words & {"event", "events", "count"}:
            return False
        all_failed = "state" in layout.roles and layout.roles["state"].states == {"failed"}
        sure = all_failed or bool(column.words & {"event", "events"})
    elif column.hint is Hint.QUALIFIED_COUNT and column.could_be_counts:
        sure = False
    else:
        return False
    if not sure:
        raise ValueError(messages.maybe_count(column))
    return True


def _repeats(column: Column) -> bool:
    """Whether it keeps to a few values, as a condition of the test does."""
    return 2 * len(set(column.first_numbers)) <= len(column.first_numbers)


def _may_be_rate(frequency: Column, layout: Layout) -> bool:
    """In a test that counts cycles, or as 50 and 60, a frequency is as likely to be in hertz."""
    time = layout.roles.get("time") or layout.roles["upper"]
    if frequency.least <= 1:
        return False
    if frequency.least >= _LEAST_SETTING and _repeats(frequency):
        return True
    cyclic = bool(time.words & {"cycle", "cycles", "reversals", "nf", "n"})
    # Intervals nearly always come with counts.
    return "time" in layout.roles and (cyclic or not any(frequency.first_numbers % 10))


def _may_be_other_number(number: Column, layout: Layout) -> bool:
    """Whether "N" or "Number" may be a label, the size of the sample, or the number at risk."""
    serial = number.all_differ and number.least >= _LEAST_SERIAL_NUMBER and number.rows > 1
    if number.is_numbering or (serial and number.words <= {"number", "num"}):
        return True
    if number.words & known.COMPONENTS and number.least > 1:
        return True
    if "time" not in layout.roles:
        return False
    size = number.least == number.greatest >= max(number.rows, _LEAST_SETTING) and number.rows > 2
    falling = number.rows >= _FEWEST_TREND_ROWS and all(np.diff(number.first_numbers) < 0)
    return bool(size) or (falling and layout.has_outcome)


def is_running_total(column: Column) -> bool:
    if column.is_flags:
        return False
    if column.hint is Hint.FAILURES and "total" in column.words:
        return column.rows > 2 and all(np.diff(column.first_numbers) >= 0)
    return column.hint is Hint.RUNNING_TOTAL and column.could_be_counts


def counts_population(column: Column) -> bool:
    """Whether it may count all the units of a row, of which only some failed."""
    named = column.hint is Hint.MAYBE_COUNT and column.words & known.POPULATION
    return column.hint is Hint.NUMBER or (bool(named) and column.could_be_counts)


def counts_failures(column: Column) -> bool:
    named = column.hint is Hint.FAILURES or (column.hint is Hint.FAILED and not column.is_flags)
    return named and column.could_be_counts


def counts_removals(column: Column) -> bool:
    named = column.hint is Hint.REMOVALS or (column.hint is Hint.CENSORED and not column.is_flags)
    return named and column.could_be_counts
