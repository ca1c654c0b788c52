"""Truncation: the only module that knows which truncation columns a table has.

An estimator that overlooked such a column would give a wrong answer in silence. So other code
never reads one from the table. It asks here, in the way that matches what it can handle:

- only left truncation: `entry_times`, which refuses a table with any other kind;
- no truncation: `is_truncated` or `untruncated_rows`;
- the likelihood: `observation_window`;
- any kind, because it only moves, compares or prints rows: `truncation_of` and its relatives.

To add a kind, give `LifeData` the field and list it in `KINDS`. Every estimator then refuses it,
until it is taught otherwise.
"""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from reliajax._core.arrays import namespace
from reliajax._core.types import AnyArray

# The truncation columns that a table has, by name.
Truncation: TypeAlias = Mapping[str, AnyArray]


class TruncationKind(NamedTuple):
    adjective: str  # for messages and printing
    no_limit: float  # the value in a row that is not truncated
    also_no_limit: tuple[float, ...] = ()  # values that exclude no positive life


KINDS = {"entry": TruncationKind("left-truncated", -np.inf, (0.0,))}


class TruncatedTable(Protocol):
    """`LifeData`, as seen from here. It has a field for each of `KINDS`, which may be None."""

    @property
    def lower(self) -> AnyArray: ...

    def _replace(self, **changes: AnyArray | None) -> Self: ...


TableT = TypeVar("TableT", bound=TruncatedTable)


class ObservationWindow(NamedTuple):
    """By row: a unit is in the sample only because its life exceeded `start`."""

    start: AnyArray


# ---- For estimators


def entry_times(table: TruncatedTable, caller: str) -> AnyArray | None:
    """The times of entry, or None, for a `caller` that handles no other truncation."""
    require_only_left_truncation(table, caller)
    return truncation_of(table).get("entry")


def require_only_left_truncation(table: TruncatedTable, caller: str) -> None:
    """The check reads only which columns there are, so it also holds for traced data."""
    for name in truncation_of(table):
        if name != "entry":
            raise ValueError(f"{caller} cannot take {KINDS[name].adjective} data ({name}=)")


def is_truncated(table: TruncatedTable) -> bool:
    """Whether the table has any truncation column."""
    return bool(truncation_of(table))


def untruncated_rows(table: TruncatedTable, *, real_line: bool) -> AnyArray | bool:
    """Whether each row's units would have been observed whatever their lives.

    An entry at 0 truncates only a model on the `real_line`.
    """
    rows: AnyArray | bool = True
    for name, column in truncation_of(table).items():
        kind = KINDS[name]
        limits = (kind.no_limit,) if real_line else (kind.no_limit, *kind.also_no_limit)
        rows = rows & functools.reduce(operator.or_, (column == limit for limit in limits))
    return rows


def observation_window(table: TruncatedTable) -> ObservationWindow | None:
    """The window on which the likelihood conditions each row, or None if there is none."""
    entry = entry_times(table, "the likelihood")
    return None if entry is None else ObservationWindow(entry)


# ---- For code that builds a table


def left_truncation(entry: AnyArray | None) -> Truncation:
    """The truncation of rows with these times of entry."""
    return {} if entry is None else {"entry": entry}


def with_truncation(table: TableT, truncation: Truncation) -> TableT:
    """The table with these truncation columns, and no others."""
    return table._replace(**{name: truncation.get(name) for name in KINDS})


# ---- For code that moves, compares or prints rows


def truncation_of(table: TruncatedTable) -> Truncation:
    """The truncation columns that the table has."""
    return {name: column for name in KINDS if (column := getattr(table, name)) is not None}


def filled_truncation(table: TruncatedTable) -> Truncation:
    """A column of every kind, so that tables can be compared whichever they have."""
    return _filled(truncation_of(table), list(KINDS), table.lower)


def aligned_truncations(
    truncations: Sequence[Truncation], lowers: Sequence[AnyArray]
) -> list[Truncation]:
    """Each with every column that any has, so that their rows can be pooled.

    `lowers` holds the first column of each table, for its shape.
    """
    names = [name for name in KINDS if any(name in truncation for truncation in truncations)]
    return [_filled(own, names, lower) for own, lower in zip(truncations, lowers, strict=True)]


def truncation_adjectives(table: TruncatedTable) -> list[str]:
    """Such as ["left-truncated"]."""
    return [KINDS[name].adjective for name in truncation_of(table)]


def _filled(truncation: Truncation, names: Sequence[str], like: AnyArray) -> Truncation:
    full = functools.partial(namespace(like).full, like.shape)
    return {
        name: truncation[name] if name in truncation else full(KINDS[name].no_limit)
        for name in names
    }
