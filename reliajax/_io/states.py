"""Each row's state, from a column of words, codes or flags."""

import numpy as np

from reliajax._core.checks import require_choice
from reliajax._io import cells
from reliajax._io.blocks import Block
from reliajax._io.choices import Choices
from reliajax._io.errors import RowErrors, spreadsheet_error
from reliajax._io.layout import FLAG_STATES
from reliajax._io.summary import Column

STATE_NAMES = (None, "failed", "right", "left", "interval")
UNSTATED, FAILED, RIGHT, LEFT, INTERVAL = range(len(STATE_NAMES))
_MOST_CODES_SHOWN = 10


class StateParser:
    """Gives each row one of the codes above."""

    def __init__(self, roles: dict[str, Column], choices: Choices, decimal: str) -> None:
        self._roles, self._decimal = roles, decimal
        self._codes: dict[float | str, str] = {}
        for code, meaning in (choices.states or {}).items():
            state = cells.state(str(meaning)) or meaning
            require_choice(f"states[{code!r}]", state, cells.STATES)
            self._codes[self._code(_as_cell(code))] = state

    def parse(self, block: Block, errors: RowErrors) -> np.ndarray:
        states = np.full(len(block.lines), UNSTATED, np.int8)
        for role in ("state", *FLAG_STATES):
            if role not in self._roles:
                continue
            stated = self._stated(role, block, errors)
            if role == "left" and states.any():
                # An event of 0 only says that the time is not exact, but "right" is a conflict.
                if "failed" not in self._roles:
                    conflict = (stated == LEFT) & (states == RIGHT)
                    errors.add(conflict, "the unit is marked as both left- and right-censored")
                stated = np.where(stated == LEFT, LEFT, states)
            states = stated
        return states

    def _stated(self, role: str, block: Block, errors: RowErrors) -> np.ndarray:
        column = self._roles[role]
        source = block.column(column.index)
        distinct = source.distinct()
        texts = distinct.texts()
        meanings = [self._state(role, text) for text in texts]
        states = np.array(list(map(STATE_NAMES.index, meanings)), np.int8).take(distinct.codes)

        def explain(row: int) -> str:
            cell = source.text(row)
            if cells.meaning(cell).kind is cells.Kind.ERROR:
                return spreadsheet_error(column, cell)
            if role != "state":
                return (
                    f"the column {column.title} must hold 0 or 1, but has {cells.shown(cell)!r}. "
                    f"For other codes, pass state={column.title}, and their meanings in states="
                )
            unknown = [texts[code] for code in np.unique(distinct.codes) if not meanings[code]]
            advice = self._advice_on_codes(column, unknown)
            if cell == "":
                return (
                    f"the state is missing. {advice}. If the row is a note, {errors.leave_out(row)}"
                )
            if "failed" not in column.states:
                advice += ". If every unit failed, pass state=False"
            return f"the state {cells.shown(cell)!r} is unknown. {advice}"

        errors.add(states == UNSTATED, explain)
        return states

    def _advice_on_codes(self, column: Column, unknown: list[str]) -> str:
        """The meanings are left blank, since an example would be copied and could be wrong."""
        codes = dict.fromkeys(map(cells.shown, unknown[:_MOST_CODES_SHOWN]))
        return (
            f"To say what the values of {column.title} mean, {'add' if self._codes else 'pass'} "
            f"states={{{', '.join(f'{code!r}: ...' for code in codes)}}}, where each meaning is "
            f"one of {', '.join(map(repr, cells.STATES))}"
        )

    def _state(self, role: str, cell: str) -> str | None:
        logical = self._roles[role].is_t_and_f
        if role == "state":
            # Beside a T that does not mark the survivors, F is no failure unless `states` says so.
            doubtful = logical and self._codes.get("t") in (None, "failed")
            return self._codes.get(self._code(cell)) or (None if doubtful else cells.state(cell))
        flag = cells.flag(cell, self._decimal)
        if logical and cell.casefold() in ("t", "f"):
            flag = cell.casefold() == "t"
        return None if flag is None else FLAG_STATES[role][not flag]

    def _code(self, cell: str) -> float | str:
        """Codes that differ only in spelling, such as 1, "1.0", True and "yes", are the same."""
        value, text = cells.number(cell, self._decimal), cell.casefold()
        if value is not None:
            return value
        flag = cells.flag(cell)
        return text if flag is None else float(flag)


def _as_cell(code: str | float | None) -> str:
    if isinstance(code, str):
        return cells.cleaned(code)
    return "" if code is None or code != code else cells.TYPED_NUMBER + repr(float(code))
