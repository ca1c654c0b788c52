"""Choosing the column of times, or the two columns of an interval's ends."""

from reliajax.data.reading import _messages as messages
from reliajax.data.reading import _vocabulary as known
from reliajax.data.reading._cells import Kind
from reliajax.data.reading._names import PLAIN_TIMES, TIMES, Hint
from reliajax.data.reading._survey import Column

# Beside a stress, N is the cycles to failure if it is always this large. It is a number of units
# only if it is always this small.
_LEAST_CYCLES, _MOST_UNITS = 1000, 50
_SPARSEST_INDEX = 10  # filtering a frame seldom keeps fewer rows than one in this many
_READINGS = {"year", "mileage", "odometer"}  # which seldom start from 0 with the unit
_CLEAR = (*PLAIN_TIMES, Hint.QUALIFIED_TIME, Hint.LOWER, Hint.UPPER)
_NOT_TIMES = (Hint.COUNT, Hint.FREQUENCY, Hint.NUMBER, Hint.FAILURES, Hint.REMOVALS, Hint.ENTRY)


def find_times(spare: list[Column], columns: list[Column], has_outcome: bool) -> dict[str, Column]:
    """The roles "time", or "lower" and "upper", among the spare columns."""
    dates = [column for column in spare if column.mostly(Kind.DATE)]
    numeric = [column for column in spare if _could_be_times(column)]
    if ends := _interval_ends(spare, numeric):
        return ends
    clear = [column for column in numeric if column.hint in _CLEAR]
    if dates:  # beside which a column named "Time" is the time of day
        clear = [c for c in clear if c.words != {"time"} or not c.kinds[Kind.DURATION]] or clear
    if clear:
        return {"time": _only([c for c in numeric if c in clear or _rivals(c, clear[0])])}
    # A column that is named as the times is never passed over because its cells are bad.
    for column in spare:
        if column.hint in _CLEAR and not column.is_flags:
            return {"time": column}
    candidates = [column for column in numeric if not _is_tally(column)]
    if len(columns) == 1 and columns[0].is_numeric:
        candidates = spare
    if not candidates:
        raise ValueError(messages.no_times(columns, dates))
    time = _by_vague_name(candidates) or _by_elimination(_only(candidates), spare, columns, dates)
    if time.hint is Hint.SUSPENSION_TIME and not (has_outcome or time.outlived):
        raise ValueError(
            f"the column {time.title} is named as the times of units that did not fail, and no "
            f"column gives the states. Add one, or pass time={time.title} if every unit failed"
        )
    return {"time": time}


def _could_be_times(column: Column) -> bool:
    named = column.hint in PLAIN_TIMES and not column.words & known.FAILED
    if column.is_flags and column.least == 0 and not named:
        return False
    if column.hint in (*TIMES, Hint.LOWER, Hint.UPPER):
        return bool(column.kinds[Kind.NUMBER]) or column.is_numeric
    return column.is_numeric and not column.is_label


def _is_tally(column: Column) -> bool:
    # A column named only "Failures" can hold their times.
    return column.hint in _NOT_TIMES and column.words != {"failures"}


def _rivals(column: Column, clear: Column) -> bool:
    """Only a name such as "time" outranks one such as "age" or "diagtime"."""
    if column.hint is Hint.SUSPENSION_TIME or column.words & known.SURVIVAL_TIMES:
        return True
    return column.hint in TIMES and clear.hint is not Hint.LIFE


def _interval_ends(spare: list[Column], numeric: list[Column]) -> dict[str, Column] | None:
    others = [column for column in numeric if column.hint in (*PLAIN_TIMES, Hint.QUALIFIED_TIME)]

    def could_be_end(column: Column) -> bool:
        # An end that is open in every row leaves its column blank, or holds a word for that.
        worded = not others and column.mostly(Kind.TEXT)
        return column.is_numeric or not column.filled or worded

    lowers, uppers = (
        [column for column in spare if column.hint is end and could_be_end(column)]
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


def _by_vague_name(candidates: list[Column]) -> Column | None:
    """A name such as "age" settles it only if no other column could be the times."""
    timely = [column for column in candidates if column.hint in (*TIMES, Hint.SUSPENSION_TIME)]
    if not timely:
        return None
    # A year, or days that run 1, 2, 3, may only say when a measurement was made.
    calendar = timely[0].words in ({"year"}, {"yr"}) or timely[0].is_numbering
    if len(timely) == 1 and timely[0].words <= known.VAGUE_TIME - {"age", "t"} and not calendar:
        return timely[0]
    others = [Hint.MAYBE_COUNT, Hint.QUALIFIED_COUNT, Hint.MAYBE_STATE]
    others += [Hint.CONDITION] * (not calendar)
    codes = [column for column in candidates if column.could_count and column.greatest <= 2]
    return _only([c for c in candidates if c in timely or not (c.hint in others or c in codes)])


def _by_elimination(
    time: Column, spare: list[Column], columns: list[Column], dates: list[Column]
) -> Column:
    """The only column of measurements holds the times, unless another column says otherwise."""
    stress = bool(time.words & known.STRESS)
    others = [column for column in spare if column is not time and column.filled]
    for column in others:
        if column.hint is Hint.NUMBER and column.is_numeric and column.greatest > _MOST_UNITS:
            if stress and column.words == {"n"} and column.least >= _LEAST_CYCLES:
                return column
            raise ValueError(
                f"the column {column.title} is ambiguous. Pass time={column.title} if it holds "
                f"lives, or time={time.title}, count={column.title} if it counts units"
            )
    # The lives may be spelt out, or lie between dates, or be in the index of a frame.
    spelt = any(column.hint in TIMES or column.is_measurements_in_words for column in others)
    indexed = any(
        column.name == "index" and column.greatest > _SPARSEST_INDEX * column.rows
        for column in others
    )
    setting = time.whole and bool(time.words & known.SETTINGS)
    if spelt or len(dates) > 1 or ((dates or indexed) and setting):
        raise ValueError(messages.no_times(columns, dates, time))
    return time


def _only(candidates: list[Column]) -> Column:
    if len(candidates) > 1:
        raise ValueError(messages.several_times(candidates))
    return candidates[0]
