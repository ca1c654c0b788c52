"""How a measure of a study changes across a grid."""

from __future__ import annotations

import numbers
from typing import Literal, TypeAlias, get_args

import numpy as np

from reliajax._core.checks import require_choice
from reliajax._core.lazy_types import Axes
from reliajax._simulation.grid import StudyGrid
from reliajax._simulation.performance import MEASURES, Measure
from reliajax.plot._axes import GUIDE, axes_or_new, escaped, with_labels

GridAxis: TypeAlias = Literal["design", "truth"]

_TITLES = {"mse": "Mean squared error", "length": "Mean length", "rejection": "Rejection rate"}
_MARKERS = "osD^vP"


def study(
    grid: StudyGrid,
    measure: Measure = "bias",
    *,
    x: GridAxis | None = None,
    nominal: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure across a grid of studies, with a curve for each method.

    The bars reach two Monte Carlo standard errors to each side.

    Args:
        grid: The result of `rj.study_grid`.
        measure: "mean", "bias", "mse", "coverage", "length", "rejection", "size" or
            "adjusted_power".
        x: "design" or "truth", whichever goes on the x axis. Left out, it is the one with more
            values. Labels that are numbers, as in `{10: rj.Complete(10)}`, give a numeric axis.
        nominal: Where to draw a reference line, such as the intended coverage or size.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `grid` is not a `StudyGrid`, `measure` or `x` is unknown, or no method has
            the measure.

    Example:
        >>> def analyse(key, data):
        ...     return {"mean": data.lower.mean()}
        >>> truths = {mean: rj.Exponential(1 / mean) for mean in (1, 2)}
        >>> key, design = jax.random.key(0), rj.Complete(10)
        >>> grid = rj.study_grid(key, truths, design, analyse, target=rj.Mean(), replicates=1000)
        >>> ax = rj.plot.study(grid, "mse")
        >>> ax.get_xlabel(), ax.lines[0].get_xydata().round(1).tolist()
        ('Truth', [[1.0, 0.1], [2.0, 0.4]])
    """
    if not isinstance(grid, StudyGrid):
        raise ValueError("study curves need the result of rj.study_grid")
    require_choice("measure", measure, MEASURES)
    require_choice("x", x or "design", get_args(GridAxis))
    rows = [row for row in grid._rows() if measure in row]
    if not rows:
        raise ValueError(f"no method of this study has a {measure}")
    labels = {axis: list(dict.fromkeys(row[axis] for row in rows)) for axis in get_args(GridAxis)}
    along = x or ("truth" if len(labels["truth"]) > len(labels["design"]) else "design")
    across = "truth" if along == "design" else "design"
    numeric = all(isinstance(label, numbers.Real) for label in labels[along])
    positions = {label: label if numeric else index for index, label in enumerate(labels[along])}

    curves: dict[str, list[tuple[float, float, float]]] = {}
    for row in rows:
        name = str(row["method"]) + (f", {row[across]}" if len(labels[across]) > 1 else "")
        point = positions[row[along]], row[measure], 2 * row[f"{measure}_se"]
        curves.setdefault(name, []).append(point)

    ax = axes_or_new(ax)
    for index, (name, points) in enumerate(curves.items()):
        xs, values, errors = np.array(sorted(points)).T
        marker, label = _MARKERS[index % len(_MARKERS)], escaped(name)
        ax.errorbar(
            xs, values, errors, label=label, marker=marker, markersize=4, capsize=2, linewidth=1.2
        )
    if nominal is not None or measure == "bias":
        ax.axhline(nominal or 0.0, **GUIDE)
    if not numeric:
        ax.set_xticks(list(positions.values()), map(escaped, positions), rotation=15, ha="right")
    title = _TITLES.get(measure, measure.replace("_", " ").capitalize())
    return with_labels(ax, along.capitalize(), title)
