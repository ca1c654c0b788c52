"""The result of a study."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from reliajax._core.table import Table, with_error
from reliajax._simulation.tally import MEASURES, Performance

_COLUMNS = (*(m + end for m in (*MEASURES, "failed") for end in ("", "_se")), "null_failed")


class Tabulated:
    """Prints, shows in a notebook, and converts, given its records and a title."""

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def to_latex(self) -> str:
        """A LaTeX `tabular`, with every label escaped."""
        return self._display().latex()

    def to_frame(self) -> Any:
        """A pandas data frame, with a row for each method."""
        return _tidy_table(self._records()).frame()

    def _display(self) -> Table:
        return _display_table(self._records(), self._title())


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study(Tabulated, Mapping[str, Performance]):
    """Each method's `Performance`, by the name that `analyse` gave it. Prints as a table."""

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

    def _records(self) -> list[dict[str, Any]]:
        """A dict for each method, or for each entry of one that gives an array."""
        records = []
        for name, method in self.methods.items():
            shape = np.shape(method.failed)
            for index in np.ndindex(shape):
                record = {"method": f"{name}{list(index)}" if index else name}
                for field in ("target", *_COLUMNS):
                    if (value := getattr(method, field)) is not None:
                        record[field] = np.broadcast_to(value, shape)[index].item()
                records.append(record)
        return records

    def _title(self) -> str:
        return (
            f"{self.replicates:,} replicates in {self.precision}: {self.compile_seconds:.1f} s to "
            f"compile, {self.run_seconds:.2f} s to run. ± is the Monte Carlo error."
        )


def _tidy_table(records: list[dict[str, Any]]) -> Table:
    present = dict.fromkeys(key for record in records for key in record)
    header = [key for key in present if key not in _COLUMNS] + [m for m in _COLUMNS if m in present]
    return Table(header, [[record.get(key) for key in header] for record in records])


def _display_table(records: list[dict[str, Any]], title: str) -> Table:
    def cell(record: dict[str, Any], key: str) -> Any:
        if key in MEASURES and key in record:
            return with_error(record[key], record[f"{key}_se"])
        return record.get(key)

    errors = {f"{measure}_se" for measure in (*MEASURES, "failed")}
    header = [key for key in _tidy_table(records).header if key not in errors]
    notes = []
    if any(record["failed"] or record.get("null_failed") for record in records):
        notes.append("Failed replicates gave NaN; the other columns describe the rest.")
    return Table(
        header, [[cell(record, key) for key in header] for record in records], title, notes
    )
