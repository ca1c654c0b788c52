"""The columns left unread: refusing or announcing any that could change the result."""

from reliajax._io import messages
from reliajax._io import vocabulary as known
from reliajax._io.choices import OUTCOME_ROLES, Choices
from reliajax._io.doubts import doubts_about
from reliajax._io.layout import (
    Layout,
)
from reliajax._io.names import Hint
from reliajax._io.summary import Column

_MOST_DOUBTS_SHOWN = 5
_GENERAL_ADVICE = (
    "Name any that matter, as in covariates=[...]; if none does, naming the times silences this"
)


def review_unread(layout: Layout, choices: Choices) -> list[str]:
    """The warnings to give. Raises if an unread column probably changes the result."""
    given = choices.columns()
    # The user has said, with False, that no column plays these parts.
    declined = {"state" if r in OUTCOME_ROLES else r for r in given if given[r] is False}
    times_named = bool({"time", "lower"} & (set(given) - declined))
    announced, advice = [], []
    for column in layout.unread:
        doubts = doubts_about(column, layout, choices)
        remaining = [doubt for doubt in doubts if doubt.role not in declined]
        if serious := [doubt for doubt in remaining if doubt.serious]:
            raise ValueError(serious[0].message)
        if remaining:
            advice.append(remaining[0].message)
        # A column that raises no doubt is still announced, unless it is a label or the user has
        # named the times.
        if remaining or not (doubts or times_named or column.is_label):
            announced.append(column)

    warnings = _contradicted_names(layout)
    if not times_named:
        warnings += _doubtful_times(layout)
    if choices.states and "state" not in layout.roles:
        warnings.append("states= was not used: name the column that it explains with state=")
    if announced:
        warnings.append(_announcement(announced, advice, layout))
    return warnings


def _announcement(columns: list[Column], advice: list[str], layout: Layout) -> str:
    sentences = [
        f"the columns {messages.titles(columns)} were not read",
        f"The data come from {_columns_read(layout)}",
    ]
    for text in advice[:_MOST_DOUBTS_SHOWN] or [_GENERAL_ADVICE]:
        sentences.append(text[0].upper() + text[1:])
    return ". ".join(sentences)


def _columns_read(layout: Layout) -> str:
    """The columns that were read, as the arguments that would choose them."""
    arguments = [
        f"{column.title} for {role} censoring"
        if role in ("left", "interval")
        else f"{role}={column.title}"
        for role, column in layout.roles.items()
    ]
    arguments += [f"covariates={list(layout.covariates)}"] * bool(layout.covariates)
    all_failed = not layout.shows_censoring and "removed" not in layout.roles
    return ", ".join(arguments) + ", with every unit taken as failed" * all_failed


def _contradicted_names(layout: Layout) -> list[str]:
    """Warnings of arguments that contradict the names of their columns."""
    warnings = []
    count, censored = layout.roles.get("count"), layout.roles.get("censored")
    if count and count.hint is Hint.REMOVALS and not layout.shows_censoring:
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
    alternatives = [column for column in layout.unread if column.name == "index" and time.whole]
    alternatives += [c for role, c in layout.roles.items() if role == "count" and c.words == {"n"}]
    if alternatives and time.hint is Hint.CONDITION and time.words & known.SETTINGS:
        return [
            f"the data come from {_columns_read(layout)}. Pass time={alternatives[0].title} if "
            f"that column holds the lives, or time={time.title} if this is right"
        ]
    return []
