"""Choosing the column of times, or the two columns of an interval's ends."""

from reliajax._io import messages
from reliajax._io import vocabulary as known
from reliajax._io.cells import Kind
from reliajax._io.names import PLAIN_TIMES, TIMES, Hint, name_words
from reliajax._io.summary import Column

# Beside a stress, N is the cycles to failure if it is always this large. It is a number of units
# only if it is always this small.
_LEAST_CYCLES, _MOST_UNITS = 1000, 50
_SPARSEST_INDEX = 10  # filtering a frame seldom keeps fewer rows than one in this many
_READINGS = {"year", "mileage", "odometer"}  # which seldom start from 0 with the unit
_OLDEST_PERSON = 125  # a greater age is no patient's, in years
_GREATEST_CODE = 2  # whole numbers up to this are codes, and not times
_CLEAR_TIME_HINTS = (*PLAIN_TIMES, Hint.QUALIFIED_TIME, Hint.LOWER, Hint.UPPER)
_COUNT_HINTS = (Hint.COUNT, Hint.FREQUENCY, Hint.NUMBER, Hint.FAILURES, Hint.REMOVALS)
_NOT_TIMES = (*_COUNT_HINTS, Hint.RUNNING_TOTAL, Hint.ENTRY)


def find_times(
    unassigned: list[Column], columns: list[Column], has_outcome: bool
) -> dict[str, Column]:
    """The roles "time", or "lower" and "upper", among the unassigned columns."""
    dates = [column for column in unassigned if _holds_dates(column)]
    numeric = [column for column in unassigned if _could_be_times(column)]
    if ends := _interval_ends(unassigned, numeric) or _ends_by_stem(unassigned, numeric):
        return ends
    _refuse_min_and_max(numeric)
    clear = [column for column in numeric if column.hint in _CLEAR_TIME_HINTS]
    if dates:  # beside which a column named "Time" is the time of day
        clear = [c for c in clear if c.words != {"time"} or not c.kinds[Kind.DURATION]] or clear
    if clear:
        return {"time": _only([c for c in numeric if c in clear or _competes_with(c, clear[0])])}
    # A column that is named as the times is never passed over because its cells are bad.
    for column in unassigned:
        if (
            column.hint in _CLEAR_TIME_HINTS
            and not column.is_flags
            and not column.is_calendar_years
        ):
            return {"time": column}
    candidates = [column for column in numeric if not _is_count_column(column)]
    if len(columns) == 1 and columns[0].is_numeric:
        candidates = unassigned
    if not candidates:
        raise ValueError(messages.no_times(columns, dates))
    time = _by_vague_name(candidates) or _by_elimination(
        _only(candidates), unassigned, columns, dates
    )
    if time.hint is Hint.SUSPENSION_TIME and not (has_outcome or time.has_plus):
        raise ValueError(
            f"the column {time.title} is named as the times of units that did not fail, and no "
            f"column gives the states. Add one, or pass time={time.title} if every unit failed"
        )
    return {"time": time}


def _refuse_min_and_max(numeric: list[Column]) -> None:
    """Beside a "Max", a "Min" is the lower end of something, and not minutes."""
    least, most = ([c for c in numeric if word in c.words] for word in ("min", "max"))
    if (
        least
        and most
        and least[0].hint in TIMES
        and least[0].words ^ most[0].words == {"min", "max"}
    ):
        raise ValueError(messages.several_times([*least, *most]))


def _holds_dates(column: Column) -> bool:
    """A date can also be a number, as 43831, 20200101 and the year 2020 are."""
    numbered = column.hint is Hint.DATE and column.mostly(Kind.NUMBER)
    return column.mostly(Kind.DATE) or numbered or column.is_calendar_years


def _could_be_times(column: Column) -> bool:
    if column.is_calendar_years:
        return False
    named = column.hint in PLAIN_TIMES and not column.words & known.FAILED
    if column.is_flags and column.least == 0 and not named:
        return False
    if column.hint in (*TIMES, Hint.LOWER, Hint.UPPER):
        return bool(column.kinds[Kind.NUMBER]) or column.is_numeric
    return column.is_numeric and not column.is_label


def _is_count_column(column: Column) -> bool:
    # A column named only "Failures" can hold their times.
    return column.hint in _NOT_TIMES and column.words != {"failures"}


def _competes_with(column: Column, clear: Column) -> bool:
    """Only a name such as "time" outranks one such as "age" or "diagtime"."""
    if column.hint is Hint.SUSPENSION_TIME or column.words & known.SURVIVAL_TIMES:
        return True
    if clear.hint is Hint.LOWER and column.hint in (Hint.UNKNOWN, Hint.MAYBE_STATE, Hint.FAILED):
        return bool(column.least >= clear.least)  # it may be the other end
    return column.hint in TIMES and clear.hint is not Hint.LIFE


def _interval_ends(unassigned: list[Column], numeric: list[Column]) -> dict[str, Column] | None:
    others = [column for column in numeric if column.hint in (*PLAIN_TIMES, Hint.QUALIFIED_TIME)]

    def could_be_end(column: Column) -> bool:
        # An end that is open in every row leaves its column blank, or holds a word for that.
        worded = not others and column.mostly(Kind.TEXT)
        return column.is_numeric or not column.filled or worded

    lowers, uppers = (
        [column for column in unassigned if column.hint is end and could_be_end(column)]
        for end in (Hint.LOWER, Hint.UPPER)
    )
    if not (lowers and uppers and any(column.is_numeric for column in (*lowers, *uppers))):
        return None
    ends = [*lowers, *uppers]
    if others or len(ends) > 2:
        raise ValueError(messages.several_times([*ends, *others]))
    start, end = lowers[0], uppers[0]
    readings = start.words & _READINGS or start.kinds[Kind.DURATION]
    if readings and "lower" not in start.words and not end.has_blanks:
        raise ValueError(
            f"{start.title} and {end.title} are ambiguous. Pass lower={start.title}, "
            f"upper={end.title} if each life lies between them. If each life is their difference, "
            "put that in a column of its own"
        )
    return {"lower": start, "upper": end}


def _ends_by_stem(unassigned: list[Column], numeric: list[Column]) -> dict[str, Column] | None:
    """Two names that differ only in a word for the end, such as "Crack lower" and "Crack upper"."""
    named = {tuple(name_words(c.name)): c for c in unassigned if c.is_numeric or not c.filled}
    pairs = []
    for words, column in named.items():
        partner = tuple(known.END_PAIRS.get(word, word) for word in words)
        if partner != words and partner in named:
            pairs.append((column, named[partner]))
    if len(pairs) != 1:
        return None
    start, end = pairs[0]
    others = [
        column for column in numeric if column not in (start, end) and not _is_count_column(column)
    ]
    if start.words & known.SETTINGS or any(other.hint is not Hint.CONDITION for other in others):
        return None
    # "Lower seal" and "Tire left" may be positions, so they need the counts of grouped data.
    counted = any(column.hint in (Hint.COUNT, Hint.FREQUENCY) for column in unassigned)
    sure = counted or name_words(start.name)[-1] in ("lower", "low", "lo", "from")
    return {"lower": start, "upper": end} if sure else None


def _by_vague_name(candidates: list[Column]) -> Column | None:
    """A name such as "age" settles it only if no other column could be the times."""
    time_like = [column for column in candidates if column.hint in (*TIMES, Hint.SUSPENSION_TIME)]
    time_like = time_like or [
        c for c in candidates if c.hint is Hint.OTHER_TIME and c.words & known.STUDIED_TIMES
    ]
    if not time_like:
        return None
    if (
        len(time_like) == 1
        and time_like[0].words == {"age"}
        and time_like[0].greatest > _OLDEST_PERSON
    ):
        return time_like[0]
    # A year, or days that run 1, 2, 3, may only say when a measurement was made.
    calendar = time_like[0].words in ({"year"}, {"yr"}) or time_like[0].is_numbering
    if (
        len(time_like) == 1
        and time_like[0].words <= known.VAGUE_TIME - {"age", "t"}
        and not calendar
    ):
        return time_like[0]
    others = [Hint.MAYBE_COUNT, Hint.QUALIFIED_COUNT, Hint.MAYBE_STATE]
    others += [Hint.CONDITION] * (not calendar)
    codes = [c for c in candidates if c.could_be_counts and c.greatest <= _GREATEST_CODE]
    return _only([c for c in candidates if c in time_like or not (c.hint in others or c in codes)])


def _by_elimination(
    time: Column, unassigned: list[Column], columns: list[Column], dates: list[Column]
) -> Column:
    """The only column of measurements holds the times, unless another column says otherwise."""
    stress = bool(time.words & known.STRESS)
    others = [column for column in unassigned if column is not time and column.filled]
    for column in others:
        if column.hint not in _COUNT_HINTS or not column.is_numeric:
            continue
        always_large = column.least >= _LEAST_CYCLES
        if stress and column.words == {"n"} and always_large:
            return column
        if column.hint is Hint.NUMBER:
            doubtful = column.greatest > _MOST_UNITS or not column.whole
        else:
            doubtful = always_large and (stress or column.words in ({"removal"}, {"removed"}))
        if doubtful:
            argument = "removed" if column.hint is Hint.REMOVALS else "count"
            raise ValueError(
                f"the column {column.title} is ambiguous. Pass time={column.title} if it holds "
                f"lives, or time={time.title}, {argument}={column.title} if it counts units"
            )
    # The lives may be written in words, or lie between dates, or be in the index of a frame.
    in_words = any(
        c.is_measurements_in_words or c.is_ranges or (c.hint in TIMES and not c.is_calendar_years)
        for c in others
    )
    failure_dated = any(column.words & known.FAILED for column in dates)
    dated = len(dates) > 1 or (failure_dated and time.hint is Hint.CONDITION)
    indexed = any(
        column.name == "index" and column.greatest > _SPARSEST_INDEX * column.rows
        for column in others
    )
    setting = time.whole and bool(time.words & known.SETTINGS)
    if in_words or dated or ((dates or indexed) and setting):
        raise ValueError(messages.no_times(columns, dates, time))
    return time


def _only(candidates: list[Column]) -> Column:
    if len(candidates) > 1:
        raise ValueError(messages.several_times(candidates))
    return candidates[0]
