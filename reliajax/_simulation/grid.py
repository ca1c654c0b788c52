"""One study for each pair of a truth and a design."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from typing import Any

from jax import Array

from reliajax._simulation.replicate import Analysis, checked_setting
from reliajax._simulation.result import Study, Tabulated
from reliajax._simulation.study import study


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StudyGrid(Tabulated, Mapping[tuple[Any, Any], Study]):
    """Each `Study`, by (the truth's label, the design's label). Prints as one tidy table."""

    studies: dict[tuple[Any, Any], Study]

    def __getitem__(self, labels: tuple[Any, Any]) -> Study:
        return self.studies[labels]

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return iter(self.studies)

    def __len__(self) -> int:
        return len(self.studies)

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"truth": truth, "design": design} | record
            for (truth, design), cell in self.studies.items()
            for record in cell._records()
        ]

    def _title(self) -> str:
        first = next(iter(self.studies.values()))
        each = f"{first.replicates:,} replicates each, in {first.precision}"
        return f"{len(self)} studies of {each}. ± is the Monte Carlo error."


def study_grid(
    key: Array, truths: Any, designs: Any, analyse: Analysis, **options: Any
) -> StudyGrid:
    """Run `rj.study` for every truth under every design, with the options of `rj.study`.

    `truths` and `designs` are each a list, a dict by label, or a single one. A tuple is a single
    one, of several samples. Every cell uses the same key, so that cells differ by less noise than
    their errors suggest. With `checkpoint`, each cell has a file: that path, and its number.
    """
    truths, designs = _labelled("truths", truths), _labelled("designs", designs)
    cells = [(truth, design) for truth in truths for design in designs]
    for truth, design in cells:
        checked_setting(truths[truth], designs[design])  # fail now, and not hours in
    path = options.pop("checkpoint", None)
    studies = {}
    for number, (truth, design) in enumerate(cells):
        own = None if path is None else f"{os.fspath(path)}.{number}"
        studies[truth, design] = study(
            key, truths[truth], designs[design], analyse, checkpoint=own, **options
        )
    return StudyGrid(studies)


def _labelled(name: str, items: Any) -> dict[Any, Any]:
    if not isinstance(items, Mapping):
        listed = items if isinstance(items, list) else [items]
        items = {repr(item): item for item in listed}
        if len(items) < len(listed):
            raise ValueError(f"some {name} print alike; give a dict, with a label for each")
    if not items:
        raise ValueError(f"{name} is empty")
    return dict(items)
