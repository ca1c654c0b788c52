"""Messages about the choice of columns. Each ties an argument to the case in which it is right."""

from collections.abc import Sequence

from reliajax._io import cells
from reliajax._io.cells import Kind
from reliajax._io.names import Hint
from reliajax._io.summary import Column

_MOST_TITLES = 40
DATES_ADVICE = "Subtract each unit's starting date, and give the lives as numbers"
STACK_ADVICE = "Put the times of all units in one column, with F or S in another"


def titles(columns: Sequence[Column], joint: str = ", ") -> str:
    more = f" and {len(columns) - _MOST_TITLES:,} more" if len(columns) > _MOST_TITLES else ""
    return joint.join(column.title for column in columns[:_MOST_TITLES]) + more


def several(role: str, columns: Sequence[Column]) -> str:
    argument = "state=, failed= or censored=" if role == "state" else f"{role}="
    return (
        f"the columns {titles(columns, ' and ')} could each be the {role}: choose with {argument}"
    )


def several_times(columns: Sequence[Column]) -> str:
    start = f"the columns {titles(columns, ' and ')} could each be the time"
    if any(column.hint is Hint.SUSPENSION_TIME for column in columns):
        return f"{start}. {STACK_ADVICE}. If one column already has them all, name it with time="
    return (
        f"{start}: choose with time=. If two of them are the ends of intervals, name them with "
        "lower= and upper=; if one is the age at which the watch began, add entry="
    )


def no_times(
    columns: Sequence[Column], dates: Sequence[Column], other: Column | None = None
) -> str:
    message = f"found no column of times among {titles(columns)}: name it with time="
    if other is not None:
        message = (
            f"found no column that is clearly the times among {titles(columns)}. Pass "
            f"time={other.title} only if that column holds the lives"
        )
    if dates:
        examples = dates[0].examples
        example = cells.shown(examples.get(Kind.DATE) or examples[Kind.NUMBER])
        message += f". There are dates, such as {example!r}, in {titles(dates)}. {DATES_ADVICE}"
    elif ranges := [column for column in columns if column.is_ranges]:
        message += f". If {titles(ranges)} holds intervals, give each end a column of its own"
    elif {Hint.FAILURES, Hint.REMOVALS} <= {column.hint for column in columns}:
        message += f". {STACK_ADVICE}"
    return message


def ambiguous_flags(column: Column) -> str:
    title = column.title
    if column.words & {"left", "below", "lod", "detection"} or "<" in column.name:
        return (
            f"the column {title} is ambiguous. Pass state={title}, "
            f"states={{1: 'left', 0: 'failed'}} if 1 means left-censored, or censored={title} if 1 "
            "means still working; or state=False if every time is an exact failure"
        )
    return (
        f"the column {title} is ambiguous: it holds 0 and 1, and tools differ on which is a "
        f"failure. Pass failed={title} if 1 means failed, or censored={title} if 1 means still "
        "working; or state=False if every unit failed"
    )


def maybe_state(column: Column) -> str:
    return (
        f"the column {column.title} may say which units failed. If so, pass state={column.title}, "
        "with states= to say what its values mean; if every unit failed, pass state=False"
    )


def maybe_count(column: Column) -> str:
    # Counts of the row's own units are seldom 0, and removals often are.
    removals = f"removed={column.title} if that many more units left the test at each time, "
    removing = column.least == 0 and column.hint is not Hint.FAILURES
    return (
        f"the column {column.title} may hold counts. Pass count={column.title} if it is the number "
        f"of units in each row, {removals * bool(removing)}or count=False if each row is one unit"
    )


def codes_or_counts(column: Column) -> str:
    title = column.title
    return (
        f"the column {title} may hold codes or counts. For codes, pass state={title}, with states= "
        f"to say what they mean. Pass count={title} if it is the number of failures in each row, "
        "or state=False if each row is one failure"
    )


def running_total(column: Column) -> str:
    return (
        f"the column {column.title} may be a running total, from which each row's numbers of "
        "failures and of removals must be worked out first. Pass count=False if it is not needed"
    )


def maybe_removed(column: Column) -> str:
    title = column.title
    flags = f"censored={title} if 1 marks a unit that did not fail, " * column.is_flags
    return (
        f"the column {title} may count units that did not fail. Pass removed={title} if that many "
        f"more units left the test at each time, {flags}or removed=False if it means something else"
    )


def counting_process(start: Column, stop: Column) -> str:
    """In R and lifelines, (start, stop, event) is a time of entry and a time of exit."""
    return (
        f"entry={start.title}, time={stop.title} if each unit was watched from the first time to "
        "the second"
    )


def times_of_other_units(column: Column) -> str:
    return f"the column {column.title} may hold the times of other units. {STACK_ADVICE}"
