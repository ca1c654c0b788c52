"""The result of a study, and its tables."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from reliajax._core.lazy_types import DataFrame
from reliajax._core.table import Table, with_error
from reliajax._simulation.performance import MEASURES, Performance

_WITH_ERRORS = (*MEASURES, "failed")
# The columns of numbers, in the order in which they follow the labels and the target.
_COLUMNS = (*(name + end for name in _WITH_ERRORS for end in ("", "_se")), "null_failed")


class Tabulated:
    """Prints, shows in a notebook, and converts, given its rows and a title."""

    def _rows(self) -> list[dict[str, Any]]:
        """Each row holds labels and numbers by column, and lacks a column that does not apply."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._display_table().text()

    def _repr_html_(self) -> str:
        return self._display_table().html()

    def to_latex(self) -> str:
        """The printed table in LaTeX.

        Returns:
            A `tabular` environment, with every label escaped.
        """
        return self._display_table().latex()

    def to_frame(self) -> DataFrame:
        """The measures as a tidy table, with a column for each standard error too.

        Returns:
            A pandas data frame, with a row for each method of each study.

        Raises:
            ImportError: If pandas is not installed.
        """
        rows = self._rows()
        header = _header(rows)
        return Table(header, [[row.get(column) for column in header] for row in rows]).frame()

    def _display_table(self) -> Table:
        """With each measure and its standard error in one cell."""
        rows = self._rows()
        errors = {f"{name}_se" for name in _WITH_ERRORS}
        header = [column for column in _header(rows) if column not in errors]
        cells = [
            [
                with_error(row[column], row[f"{column}_se"])
                if column in MEASURES and column in row
                else row.get(column)
                for column in header
            ]
            for row in rows
        ]
        notes = []
        if any(row["failed"] or row.get("null_failed") for row in rows):
            notes.append("Failed replicates gave NaN; the other columns describe the rest.")
        return Table(header, cells, self._title(), notes)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study(Tabulated, Mapping[str, Performance]):
    """The result of `rj.study`: a mapping from each method's name to its `Performance`.

    It prints as a table. If `analyse` returns one result and no dict, its name is "result".

    Attributes:
        methods: Each `Performance`, by the name that `analyse` gave it.
        replicates: The number of simulated tests.
        precision: "float64" or "float32", as JAX was set.
        compile_seconds: The time spent in tracing and compiling.
        run_seconds: The time spent on the replicates in this call.

    Example:
        >>> def analyse(key, data):
        ...     return {"mean": data.lower.mean()}
        >>> key, truth, design = jax.random.key(0), rj.Exponential(1.0), rj.Complete(10)
        >>> result = rj.study(key, truth, design, analyse, target=1.0, replicates=1000)
        >>> list(result), result.replicates, int(result["mean"].failed)
        (['mean'], 1000, 0)
    """

    methods: dict[str, Performance]
    replicates: int
    precision: str
    compile_seconds: float
    run_seconds: float

    def __getitem__(self, name: str) -> Performance:
        if name not in self.methods:
            raise KeyError(f"there is no method {name!r}; the study has {list(self.methods)}")
        return self.methods[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.methods)

    def __len__(self) -> int:
        return len(self.methods)

    def _rows(self) -> list[dict[str, Any]]:
        """A row for each method, or for each entry of one that gives an array."""
        rows = []
        for name, performance in self.methods.items():
            shape = np.shape(performance.failed)
            for index in np.ndindex(shape):
                row = {"method": f"{name}{list(index)}" if index else name}
                for column in ("target", *_COLUMNS):
                    if (value := getattr(performance, column)) is not None:
                        row[column] = np.broadcast_to(value, shape)[index].item()
                rows.append(row)
        return rows

    def _title(self) -> str:
        return (
            f"{self.replicates:,} replicates in {self.precision}: {self.compile_seconds:.1f} s to "
            f"compile, {self.run_seconds:.2f} s to run. ± is the Monte Carlo error."
        )


def _header(rows: list[dict[str, Any]]) -> list[str]:
    """The columns that any row has."""
    present = dict.fromkeys(column for row in rows for column in row)
    labels = [column for column in present if column not in _COLUMNS]
    return labels + [column for column in _COLUMNS if column in present]
