"""How a measure of a study changes across a grid."""

import numbers
from typing import Any

import numpy as np

from reliajax._core.checks import require_choice
from reliajax._simulation.grid import StudyGrid
from reliajax._simulation.tally import MEASURES
from reliajax.plot._axes import GUIDE, Axes, axes, finish, plain

_TITLES = {"mse": "Mean squared error", "length": "Mean length", "rejection": "Rejection rate"}


def study(
    grid: StudyGrid,
    measure: str = "bias",
    *,
    x: str | None = None,
    nominal: float | None = None,
    ax: Axes = None,
) -> Axes:
    """A curve for each method of `rj.study_grid`, with bars of two Monte Carlo errors.

    `x` is "design" or "truth"; left out, it is the one with more values. Numbers as labels, as
    in `{10: rj.Complete(10), 20: rj.Complete(20)}`, give a numeric axis. `nominal` draws a line
    at the intended coverage or size.
    """
    if not isinstance(grid, StudyGrid):
        raise ValueError("study curves need the result of rj.study_grid")
    require_choice("measure", measure, MEASURES)
    records = [record for record in grid._records() if measure in record]
    if not records:
        raise ValueError(f"no method of this study has a {measure}")
    labels = {key: list(dict.fromkeys(r[key] for r in records)) for key in ("design", "truth")}
    x = x or max(labels, key=lambda key: len(labels[key]))
    require_choice("x", x, labels)
    other = "truth" if x == "design" else "design"
    numeric = all(isinstance(label, numbers.Real) for label in labels[x])
    places = {label: label if numeric else index for index, label in enumerate(labels[x])}

    curves: dict[str, list[Any]] = {}
    for record in records:
        name = str(record["method"]) + (f", {record[other]}" if len(labels[other]) > 1 else "")
        point = places[record[x]], record[measure], 2 * record[f"{measure}_se"]
        curves.setdefault(name, []).append(point)
    ax = axes(ax)
    for index, (name, points) in enumerate(curves.items()):
        look = {"marker": "osD^vP"[index % 6], "markersize": 4, "capsize": 2, "linewidth": 1.2}
        ax.errorbar(*np.array(sorted(points)).T, label=plain(name), **look)
    if nominal is not None or measure == "bias":
        ax.axhline(nominal or 0.0, **GUIDE)
    if not numeric:
        ax.set_xticks(list(places.values()), map(plain, places), rotation=15, ha="right")
    return finish(ax, x.capitalize(), _TITLES.get(measure, measure.replace("_", " ").capitalize()))
