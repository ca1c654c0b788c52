"""Named stresses at several levels, held as one array so that it batches like any parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.record import _brief
from reliajax._model.domains import Domain


class _StressTable(Domain):
    """A row for each stress, and a column for each level."""

    ndim = 2

    def contains(self, value: Any) -> Any:
        return (abs(value) < np.inf).all(axis=(-2, -1))


STRESS_TABLE = _StressTable()


def as_stress_table(stresses: Any) -> tuple[tuple[str, ...], Any]:
    """The names and the table, from a dict with a list of levels for each stress."""
    names = tuple(stresses) if isinstance(stresses, Mapping) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"stresses must be a dict of lists, such as {{'kelvin': [313, 353]}}; got {stresses!r}"
        )
    rows = {name: as_floats(f"stress {name!r}", stresses[name]) for name in names}
    for name, row in rows.items():
        require(f"stress {name!r}", abs(row) < np.inf, "must be finite", row)
    lengths = {name: row.shape[-1] for name, row in rows.items() if row.ndim}
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        raise ValueError(f"stresses must be lists of one length, none empty; got lengths {lengths}")
    xp = namespace(rows)
    return names, xp.stack(xp.broadcast_arrays(*rows.values()), axis=-2)


def by_name(names: tuple[str, ...], table: Any) -> dict[str, Any]:
    return {name: table[..., row, :] for row, name in enumerate(names)}


def described(names: tuple[str, ...], table: Any) -> str:
    """For a repr. Inside JAX's own messages the table may be a placeholder."""
    if getattr(table, "ndim", 0) < 2:
        return repr(names)
    return "{" + ", ".join(f"{n!r}: {_brief(v)}" for n, v in by_name(names, table).items()) + "}"
