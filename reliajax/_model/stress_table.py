"""Named stresses at several levels, held as one array so that it batches like any parameter."""

from collections.abc import Mapping, Sequence

import numpy as np
from jax.typing import ArrayLike

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.record import field_text
from reliajax._core.types import AnyArray
from reliajax._model.domains import Domain


class _StressTable(Domain):
    """A row for each stress, and a column for each level."""

    ndim = 2

    def contains(self, value: AnyArray) -> AnyArray:
        return (namespace(value).abs(value) < np.inf).all(axis=(-2, -1))


STRESS_TABLE = _StressTable()


def as_stress_table(
    stresses: Mapping[str, ArrayLike | Sequence[float]],
) -> tuple[tuple[str, ...], AnyArray]:
    """The names and the table, from a dict with a list of levels for each stress."""
    names = tuple(stresses) if isinstance(stresses, Mapping) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"stresses must be a dict of lists, such as {{'kelvin': [313, 353]}}; got {stresses!r}"
        )
    rows = {name: as_floats(f"stress {name!r}", stresses[name]) for name in names}
    for name, row in rows.items():
        require(f"stress {name!r}", namespace(row).isfinite(row), "must be finite", row)
    lengths = {name: row.shape[-1] for name, row in rows.items() if row.ndim}
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        raise ValueError(f"stresses must be lists of one length, none empty; got lengths {lengths}")
    xp = namespace(rows)
    return names, xp.stack(xp.broadcast_arrays(*rows.values()), axis=-2)


def by_name(names: tuple[str, ...], table: AnyArray) -> dict[str, AnyArray]:
    """The levels of each stress."""
    return {name: table[..., row, :] for row, name in enumerate(names)}


def described(names: tuple[str, ...], table: AnyArray) -> str:
    """For a repr. Inside JAX's own messages the table may be a placeholder."""
    if getattr(table, "ndim", 0) < 2:
        return repr(names)
    return (
        "{" + ", ".join(f"{n!r}: {field_text(v)}" for n, v in by_name(names, table).items()) + "}"
    )
