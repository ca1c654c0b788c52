"""One study for each pair of a truth and a design."""

import dataclasses
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

from jax import Array

from reliajax._core.types import PyTree
from reliajax._simulation.replicate import (
    Analysis,
    DesignLike,
    TruthLike,
    checked_truth_and_designs,
)
from reliajax._simulation.result import Study, Tabulated
from reliajax._simulation.study import study

TruthLabel = TypeVar("TruthLabel", bound=Hashable)
DesignLabel = TypeVar("DesignLabel", bound=Hashable)
Cell: TypeAlias = tuple[Hashable, Hashable]  # the truth's label, and the design's


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StudyGrid(Tabulated, Mapping[Cell, Study]):
    """The result of `rj.study_grid`: a mapping from a pair of labels to a `Study`.

    It prints as one table, with a row for each method in each study.

    Attributes:
        studies: Each `Study`, by (the truth's label, the design's label).

    Example:
        >>> def analyse(key, data):
        ...     return {"mean": data.lower.mean()}
        >>> truths, designs = {"unit": rj.Exponential(1.0)}, {10: rj.Complete(10)}
        >>> grid = rj.study_grid(jax.random.key(0), truths, designs, analyse, replicates=1000)
        >>> list(grid), grid["unit", 10].replicates
        ([('unit', 10)], 1000)
    """

    studies: dict[Cell, Study]

    def __getitem__(self, labels: Cell) -> Study:
        return self.studies[labels]

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.studies)

    def __len__(self) -> int:
        return len(self.studies)

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"truth": truth, "design": design} | row
            for (truth, design), cell in self.studies.items()
            for row in cell._rows()
        ]

    def _title(self) -> str:
        first = next(iter(self.studies.values()))
        each = f"{first.replicates:,} replicates each, in {first.precision}"
        return f"{len(self)} studies of {each}. ± is the Monte Carlo error."


def study_grid(
    key: Array,
    truths: TruthLike | list[TruthLike] | Mapping[TruthLabel, TruthLike],
    designs: DesignLike | list[DesignLike] | Mapping[DesignLabel, DesignLike],
    analyse: Analysis,
    **options: Any,
) -> StudyGrid:
    """Run `rj.study` for every truth under every design.

    Args:
        key: The random key of every cell. Sharing it makes the cells differ by less noise than
            their errors suggest.
        truths: A dict of truths by label, a list of them, or a single one. A tuple is a single
            truth, of several samples. Without a dict, each is labelled as it prints.
        designs: The designs, given in the same ways. A dict always holds designs by label, so
            if the data of an `rj.Model` is itself a dict, put it in a dict or a list.
        analyse: The function of one sample, as in `rj.study`.
        **options: The options of `rj.study`, of which `replicates` is required. With
            `checkpoint`, each cell has its own file: that path, a dot, and the cell's number.

    Returns:
        The `StudyGrid`.

    Raises:
        ValueError: If `truths` or `designs` is empty, or two in a list print alike; or if
            `rj.study` refuses a cell. Every truth and design is checked before any cell runs.

    Example:
        The mean of 10 exponential lives has the variance mean²/10.

        >>> def analyse(key, data):
        ...     return {"mean": data.lower.mean()}
        >>> truths = {mean: rj.Exponential(1 / mean) for mean in (1, 2)}
        >>> key, design = jax.random.key(0), rj.Complete(10)
        >>> grid = rj.study_grid(key, truths, design, analyse, target=rj.Mean(), replicates=1000)
        >>> [round(float(cell["mean"].mse), 1) for cell in grid.values()]
        [0.1, 0.4]
    """
    truth_of, design_of = _by_label("truths", truths), _by_label("designs", designs)
    cells = [(truth, design) for truth in truth_of for design in design_of]
    for truth, design in cells:
        checked_truth_and_designs(truth_of[truth], design_of[design])  # Fail now, not hours in.
    path = options.pop("checkpoint", None)
    studies = {}
    for number, (truth, design) in enumerate(cells):
        own_path = None if path is None else f"{os.fspath(path)}.{number}"
        studies[truth, design] = study(
            key, truth_of[truth], design_of[design], analyse, checkpoint=own_path, **options
        )
    return StudyGrid(studies)


def _by_label(name: str, items: PyTree) -> dict[Hashable, PyTree]:
    if not isinstance(items, Mapping):
        listed = items if isinstance(items, list) else [items]
        items = {repr(item): item for item in listed}
        if len(items) < len(listed):
            raise ValueError(f"some {name} print alike; give a dict, with a label for each")
    if not items:
        raise ValueError(f"{name} is empty")
    return dict(items)
