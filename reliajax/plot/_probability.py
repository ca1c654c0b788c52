"""Probability paper."""

from typing import Any

import numpy as np

from reliajax._core.arrays import constant
from reliajax._distributions.properties.paper import paper_for
from reliajax._distributions.support import is_on_log_scale
from reliajax._quantities.standard import Reliability
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, POINTS, Axes, axes, finish, logarithmic
from reliajax.plot._groups import groups, plotted_points

_PERCENTS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9, 99.99)
_LOG_HAZARDS = np.linspace(-40.0, 3.5, 4000)


@in_float64
def probability(fit: Any, data: Any = None, *, level: float | None = 0.95, ax: Axes = None) -> Axes:
    """The failures and the fitted law on the family's probability paper.

    `fit` may be a distribution, with `data`. The band joins pointwise Wald intervals of the
    given `level`; None leaves it out. The y axis is in probability, labelled in percent.
    """
    ax, parts = axes(ax), groups(fit, data)
    if any(part.data is None for part in parts):
        raise ValueError("probability paper needs a fit, or a distribution with data")
    paper, on_logs = paper_for(parts[0].dist), is_on_log_scale(parts[0].dist)
    points = [plotted_points(part) for part in parts]
    failures, shares = map(np.concatenate, zip(*points, strict=True))
    if not len(failures):
        raise ValueError("the data has no failure to place on probability paper")
    latest = max(part.observed_times().max() for part in parts)
    ends = np.array([failures.min(), latest])
    ends = np.log(ends) if on_logs else ends
    margin = 0.12 * np.ptp(ends) or 0.5
    grid = np.linspace(ends[0] - margin, ends[1] + margin, 200)
    grid = np.exp(grid) if on_logs else grid

    for part, (times, share) in zip(parts, points, strict=True):
        (line,) = ax.plot(grid, part.dist.cdf(grid), label=part.name)
        ax.plot(times, share, color=line.get_color(), **POINTS)
        if level is not None and part.bounds is not None:
            _, lower, upper = part.bounds(Reliability(grid), level)
            label = f"{100 * level:g}% pointwise band" if len(parts) == 1 else None
            ax.fill_between(grid, 1 - upper, 1 - lower, color=line.get_color(), label=label, **BAND)
    _rule_the_paper(ax, np.asarray(paper.height(constant(_LOG_HAZARDS))), shares)
    ax.set_xlim(grid[0], grid[-1])
    if on_logs:
        logarithmic(ax.xaxis)
    return finish(ax, "Time", f"Percent failed ({paper.name} scale)", "upper left")


def _rule_the_paper(ax: Axes, heights: np.ndarray, shares: np.ndarray) -> None:
    """Matplotlib calls a scale often and with many shapes, so it reads a table, and not JAX."""

    def height(share: Any) -> Any:
        log_h = np.log(-np.log1p(-np.clip(share, 1e-17, 1 - 1e-14)))
        return np.interp(log_h, _LOG_HAZARDS, heights)

    def share(height: Any) -> Any:
        return -np.expm1(-np.exp(np.interp(height, heights, _LOG_HAZARDS)))

    ax.set_yscale("function", functions=(height, share))
    low, high = height(np.array([shares.min(), shares.max()]))
    margin = max(0.15 * (high - low), 0.4)
    low, high = low - margin, high + margin
    ticks: list[float] = []
    for percent in _PERCENTS:
        place = height(percent / 100)
        if low <= place <= high and (not ticks or place - height(ticks[-1]) > (high - low) / 16):
            ticks.append(percent / 100)
    ax.set_yticks(ticks, [f"{100 * tick:g}" for tick in ticks])
    ax.set_ylim(share(low), share(high))
