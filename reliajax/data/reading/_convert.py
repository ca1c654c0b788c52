"""From a table whose columns have their roles, to `LifeData`."""

import math
from typing import Any

from reliajax.data._life_data import LifeData
from reliajax.data.reading import _cells as cells
from reliajax.data.reading._files import Row
from reliajax.data.reading._header import Sheet
from reliajax.data.reading._layout import Choices, assign_roles, find_column
from reliajax.numerics._arrays import require_choice


def to_life_data(sheet: Sheet, choices: Choices, semicolons: bool, place: str) -> LifeData:
    """`place` is the word for a row in messages."""
    if not sheet.rows:
        raise ValueError("found no rows of data")
    roles = assign_roles(sheet, choices)
    covariates = {name: find_column(sheet, "covariates", name) for name in choices.covariates}
    ends = [roles[role] for role in ("time", "lower", "upper") if role in roles]
    rows = sheet.rows
    if choices.drop_missing:
        rows = [row for row in rows if not all(cells.is_missing(row.cell(end)) for end in ends)]
    numeric = [*ends, *(roles[r] for r in ("count", "entry") if r in roles), *covariates.values()]
    decimal = choices.decimal or cells.decimal_mark(
        (row.cell(index) for row in rows for index in numeric), semicolons
    )
    parser = _RowParser(sheet, roles, covariates, decimal, choices)
    parsed = []
    for row in rows:
        try:
            parsed.append(parser.parse(row))
        except ValueError as error:
            raise ValueError(f"{place} {row.line}: {error}") from None
    if not parsed:
        raise ValueError("found no rows of data")
    lower, upper, count, entry, *values = zip(*parsed, strict=True)
    extras: dict[str, Any] = {
        "count": count if "count" in roles else None,
        "entry": entry if "entry" in roles else None,
        "covariates": dict(zip(covariates, values, strict=True)),
    }
    if lower == upper and not {"state", "failed", "censored"} & set(roles):
        return LifeData.complete(lower, **extras)
    return LifeData.interval(lower, upper, **extras)


class _RowParser:
    def __init__(
        self,
        sheet: Sheet,
        roles: dict[str, int],
        covariates: dict[str, int],
        decimal: str,
        choices: Choices,
    ) -> None:
        self._sheet, self._roles, self._covariates, self._decimal = (
            sheet,
            roles,
            covariates,
            decimal,
        )
        self._codes = {}
        for code, meaning in (choices.states or {}).items():
            require_choice(f"states[{code!r}]", cells.state(meaning) or meaning, cells.STATES)
            self._codes[self._code(cells.cleaned(code))] = cells.state(meaning)
        lower_name = sheet.names[roles["lower"]] if "lower" in roles else ""
        self._lower_is_an_inspection = "inspected" in cells.words(lower_name)

    def parse(self, row: Row) -> tuple[float, ...]:
        """Lower, upper, count, entry, and then the covariates."""
        state = self._state(row)
        lower, upper = (self._single if "time" in self._roles else self._pair)(row, state)
        count = (
            self._number(row.cell(self._roles["count"]), "count") if "count" in self._roles else 1.0
        )
        if count < 0:
            raise ValueError(f"the count {count:g} is negative")
        entry = self._end(row, "entry") if "entry" in self._roles else None
        if entry is not None and not (entry <= lower or entry < upper < math.inf):
            raise ValueError(f"the entry {entry:g} comes after the unit's own time")
        values = (self._number(row.cell(i), name) for name, i in self._covariates.items())
        return lower, upper, count, -math.inf if entry is None else entry, *values

    def _single(self, row: Row, state: str | None) -> tuple[float, float]:
        cell, outlived = cells.without_plus(row.cell(self._roles["time"]))
        if cells.is_missing(cell):
            raise ValueError("the time is missing. To leave out such rows, pass drop_missing=True")
        time = self._number(cell, "time")
        if outlived and state not in (None, "right"):
            raise ValueError(f"the time has a +, but its state is {state}")
        if state == "interval":
            raise ValueError("an interval needs two columns: name them with lower= and upper=")
        if state == "left":
            return -math.inf, time
        return time, math.inf if outlived or state == "right" else time

    def _pair(self, row: Row, state: str | None) -> tuple[float, float]:
        lower, upper = self._end(row, "lower"), self._end(row, "upper")
        given = [end for end in (lower, upper) if end is not None]
        if not given:
            raise ValueError(
                "both ends are missing. To leave out such rows, pass drop_missing=True"
            )
        if given[0] > given[-1]:
            raise ValueError(f"the lower end {given[0]:g} is above the upper end {given[-1]:g}")
        one_time = given[0] == given[-1]
        if state == "right":
            if not (one_time or self._lower_is_an_inspection):
                raise ValueError("the unit is right-censored, but has two different times")
            return given[-1], math.inf
        if state == "left":
            return -math.inf if one_time else given[0], given[-1]
        if state == "failed" and lower is None and not self._lower_is_an_inspection:
            return -math.inf, given[0]
        if state == "failed":
            return given[0], given[-1]
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def _end(self, row: Row, role: str) -> float | None:
        """None for an open end."""
        cell = row.cell(self._roles[role])
        endless = -math.inf if role != "upper" else math.inf
        if cells.is_missing(cell) or cells.number(cell, self._decimal) == endless:
            return None
        return self._number(cell, role)

    def _number(self, cell: Any, what: str) -> float:
        value = cells.number(cell, self._decimal)
        if value is None or not math.isfinite(value):
            raise ValueError(
                f"the {what} {cell!r} is not a finite number. If this is a note or a total, "
                "leave it out with skip=[line]"
            )
        return value

    def _state(self, row: Row) -> str | None:
        for role, if_one, if_zero in (
            ("failed", "failed", "right"),
            ("censored", "right", "failed"),
        ):
            if role in self._roles:
                cell = row.cell(self._roles[role])
                if (one := cells.flag(cell)) is None:
                    title = self._sheet.title(self._roles[role])
                    raise ValueError(f"the column {title} must hold 0 or 1, but has {cell!r}")
                return if_one if one else if_zero
        if "state" not in self._roles:
            return None
        cell = row.cell(self._roles["state"])
        state = self._codes.get(self._code(cell)) or cells.state(cell)
        if state is None and cell == "":
            raise ValueError(
                "the state is missing. If this is a note, leave it out with skip=[line]"
            )
        if state is None:
            raise ValueError(
                f"the state {cell!r} is unknown. Say what it means, as in "
                f"states={{{cell!r}: 'failed'}}; the meanings are {', '.join(cells.STATES)}"
            )
        return state

    def _code(self, cell: Any) -> Any:
        value = cells.number(cell, self._decimal)
        return cell.casefold() if value is None else value
