"""Deciding which column plays which part, or saying what is ambiguous."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from reliajax.data.reading import _cells as cells
from reliajax.data.reading._header import Sheet, meaning_of_one, suggested_role

Column = str | int | None  # a name, a position from 0, None to detect it, or False for none
_OUTCOMES = ("state", "failed", "censored")


class Choices(NamedTuple):
    """What the user said about the table."""

    time: Column = None
    state: Column = None
    failed: Column = None
    censored: Column = None
    count: Column = None  # type: ignore[assignment]
    lower: Column = None
    upper: Column = None
    entry: Column = None
    covariates: Sequence[str] = ()
    states: Mapping[Any, str] | None = None
    decimal: str | None = None
    drop_missing: bool = False

    def columns(self) -> dict[str, Any]:
        roles = ("time", *_OUTCOMES, "count", "lower", "upper", "entry")
        return {role: getattr(self, role) for role in roles if getattr(self, role) is not None}


def find_column(sheet: Sheet, argument: str, wanted: Any) -> int:
    if isinstance(wanted, int) and not isinstance(wanted, bool) and 0 <= wanted < len(sheet.names):
        return wanted
    exact = [i for i, name in enumerate(sheet.names) if name == cells.cleaned(str(wanted))]
    alike = exact or [
        i for i, n in enumerate(sheet.names) if n and cells.words(n) == cells.words(wanted)
    ]
    if len(alike) != 1:
        trouble = "matches several columns; give a position" if alike else "matches no column"
        raise ValueError(f"{argument}={wanted!r} {trouble}. The columns are {sheet.names}")
    return alike[0]


def assign_roles(sheet: Sheet, choices: Choices) -> dict[str, int]:
    """The position of each column that is used, by its role."""
    given = choices.columns()
    roles = {r: find_column(sheet, r, c) for r, c in given.items() if c is not False}
    if sum(role in roles for role in _OUTCOMES) > 1:
        raise ValueError("give only one of state=, failed= and censored=")
    if ("lower" in roles) != ("upper" in roles) or {"time", "lower"} <= set(roles):
        raise ValueError("give either time=, or both lower= and upper=")
    taken = {*roles.values(), *(find_column(sheet, "covariates", n) for n in choices.covariates)}
    spare = {
        index: suggested_role(name)
        for index, name in enumerate(sheet.names)
        if index not in taken
        and (
            suggested_role(name) in ("count", "state") or any(c != "" for c in sheet.column(index))
        )
    }

    def take(role: str, candidates: list[int]) -> None:
        if len(candidates) > 1:
            titles = " and ".join(map(sheet.title, candidates))
            raise ValueError(f"the columns {titles} could each be the {role}: choose with {role}=")
        for index in candidates:
            roles[role] = index
            spare.pop(index, None)

    def suggested(role: str) -> list[int]:
        return [index for index, hint in spare.items() if hint == role]

    if not any(role in given for role in _OUTCOMES):
        take("state", _state_columns(sheet, spare))
    for role in ("count", "entry"):
        if role not in given:
            take(
                role,
                [i for i in suggested(role) if _has_numbers(sheet, i) or not _filled(sheet, i)],
            )
    if "time" not in roles and "lower" not in roles:
        numeric = [i for i in spare if _has_numbers(sheet, i)]
        timely = [
            index
            for index, hint in spare.items()
            if hint in ("time", "lower", "upper") and any(map(cells.is_number, sheet.column(index)))
        ]
        # An end that is open in every row leaves its column blank.
        lowers, uppers = (
            [i for i, n in enumerate(sheet.names) if suggested_role(n) == end and i not in taken]
            for end in ("lower", "upper")
        )
        if lowers and uppers and not any(spare[i] == "time" for i in timely):
            take("lower", lowers)
            take("upper", uppers)
            _refuse_counting_process(sheet, roles)
        else:
            take("time", timely or [i for i in numeric if spare[i] != "label"])
    if "time" not in roles and "lower" not in roles:
        raise ValueError(f"found no column of times among {sheet.names}: name it with time=")

    if "count" in roles and "count" not in given:
        _refuse_row_numbers(sheet, roles["count"])
    if "state" in roles and choices.states is None and _is_flags(sheet, roles["state"]):
        index = roles.pop("state")
        roles[meaning_of_one(sheet.names[index]) or _refuse_flags(sheet, index)] = index
    if not any(role in roles or role in given for role in _OUTCOMES) and "time" in roles:
        _refuse_hidden_states(sheet, spare)
    unused = [sheet.title(index) for index, hint in spare.items() if hint != "label"]
    if unused and not {"time", "lower"} & set(given):
        warnings.warn(
            f"the columns {', '.join(unused)} were not read. Name any that matter, with count=, "
            "state= or covariates=; naming the times silences this",
            stacklevel=5,
        )
    return roles


def _filled(sheet: Sheet, index: int) -> list[Any]:
    return [cell for cell in sheet.column(index) if not cells.is_missing(cell)]


def _has_numbers(sheet: Sheet, index: int) -> bool:
    filled = _filled(sheet, index)[:1000]
    return 2 * sum(map(cells.is_number, filled)) >= max(len(filled), 1)


def _is_flags(sheet: Sheet, index: int) -> bool:
    return all(cells.flag(cell) is not None for cell in set(_filled(sheet, index)))


def _state_columns(sheet: Sheet, spare: dict[int, str | None]) -> list[int]:
    """By name; failing that by content, if it has an F or the like, as Left and Right need not."""
    found = {i: {cells.state(cell) for cell in set(_filled(sheet, i))} for i in spare}
    named = [
        index
        for index, hint in spare.items()
        if hint == "state" and (_is_flags(sheet, index) or not _has_numbers(sheet, index))
    ]
    return named or [index for index in spare if "failed" in found[index]]


def _refuse_flags(sheet: Sheet, index: int) -> str:
    title = sheet.title(index)
    raise ValueError(
        f"the column {title} is ambiguous: it holds 0 and 1, and tools differ on which is a "
        f"failure. Pass failed={title} if 1 means failed, or censored={title} if 1 means censored; "
        "or state=False if every unit failed"
    )


def _refuse_hidden_states(sheet: Sheet, spare: dict[int, str | None]) -> None:
    """Reading every row as a failure is wrong if a column left unread says otherwise."""
    for index, hint in spare.items():
        if hint != "label" and _is_flags(sheet, index):
            _refuse_flags(sheet, index)
        if hint in ("state", "tally") or all(map(cells.state, _filled(sheet, index))):
            raise ValueError(
                f"the column {sheet.title(index)} may say which units failed. Name it with state= "
                "(and states= for its codes) or count=, or pass state=False if every unit failed"
            )


def _refuse_row_numbers(sheet: Sheet, index: int) -> None:
    counts = [cells.number(cell, ".") for cell in sheet.column(index)]
    vague = not {"count", "qty", "quantity", "frequency"} & set(cells.words(sheet.names[index]))
    if vague and len(counts) > 2 and counts == list(range(1, len(counts) + 1)):
        title = sheet.title(index)
        raise ValueError(
            f"the column {title} could be counts or row numbers: pass count={title} or count=False"
        )


def _refuse_counting_process(sheet: Sheet, roles: dict[str, int]) -> None:
    """In R and lifelines, (start, stop, event) is a time of entry and a time of exit."""
    outcome = next((roles[role] for role in _OUTCOMES if role in roles), None)
    if outcome is None or {"lower", "inspected"} & set(cells.words(sheet.names[roles["lower"]])):
        return
    worded = any(cells.state(cell) in ("left", "interval") for cell in sheet.column(outcome))
    ends = (sheet.column(roles[end]) for end in ("lower", "upper"))
    if not worded and not any(
        cells.is_missing(a) or cells.is_missing(b) or a == b for a, b in zip(*ends, strict=True)
    ):
        start, end = sheet.title(roles["lower"]), sheet.title(roles["upper"])
        raise ValueError(
            f"{start} and {end} are ambiguous beside a state. Pass lower={start}, upper={end} if a "
            f"failure lies between them, or entry={start}, time={end} if they bound the watch"
        )
