"""Probability paper."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from reliajax._core.arrays import constant
from reliajax._core.lazy_types import Axes
from reliajax._distributions.base import Distribution
from reliajax._distributions.properties.paper import paper_for
from reliajax._distributions.support import is_on_log_scale
from reliajax._inference.fit.result import Fit
from reliajax._quantities.standard import Reliability
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, POINTS, axes_or_new, use_log_scale, with_labels
from reliajax.plot._groups import Samples, groups_of

# The scale is tabulated at these log cumulative hazards, which cover the probabilities below.
_LOG_CUMHAZARDS = np.linspace(-40.0, 3.5, 4000)
_PROBABILITY_RANGE = 1e-17, 1 - 1e-14  # 0 and 1 lie at infinity on the paper.

# These empirical settings affect only the look.
_PERCENTS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9, 99.99)
_MOST_TICKS = 16
_GRID_POINTS = 200
# Each margin is a share of the range of the points, or a fixed size if they have (almost) none.
_X_MARGIN, _FIXED_X_MARGIN = 0.12, 0.5
_Y_MARGIN, _FIXED_Y_MARGIN = 0.15, 0.4


@in_float64
def probability(
    fit: Fit | Distribution,
    data: Samples | None = None,
    *,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the failures and the fitted distribution on the family's probability paper.

    The points are median ranks, or Turnbull's estimate for interval data. A family with no paper
    of its own curves on Weibull paper. The y axis is in probability, and labelled in percent.

    Args:
        fit: One fit to life data, or a distribution. A fit of several samples, or at up to ten
            conditions, gets a line for each.
        data: The data to show. Left out, it is the fit's own. A distribution needs it.
        level: The confidence level of a fit's band of pointwise Wald intervals, between 0 and 1.
            None leaves the band out.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch, is not of life data, or has over ten conditions; or if
            there is no failure to show.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.probability(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.get_xscale(), ax.get_ylabel()
        ('log', 'Percent failed (Weibull scale)')
    """
    groups = groups_of(fit, data)
    points = [group.plotted_points() for group in groups]
    failure_times, probabilities = map(np.concatenate, zip(*points, strict=True))
    if not len(failure_times):
        raise ValueError("the data has no failure to place on probability paper")
    paper, on_logs = paper_for(groups[0].dist), is_on_log_scale(groups[0].dist)
    latest = max(group.observed_times().max() for group in groups)
    grid = _time_grid(failure_times.min(), latest, on_logs)

    ax = axes_or_new(ax)
    for group, own_points in zip(groups, points, strict=True):
        (line,) = ax.plot(grid, group.dist.cdf(grid), label=group.name)
        ax.plot(*own_points, color=line.get_color(), **POINTS)
        if level is not None and group.interval is not None:
            _, lower, upper = group.interval(Reliability(grid), level)
            label = f"{100 * level:g}% pointwise band" if len(groups) == 1 else None
            ax.fill_between(grid, 1 - upper, 1 - lower, color=line.get_color(), label=label, **BAND)
    _set_probability_scale(ax, np.asarray(paper.height(constant(_LOG_CUMHAZARDS))), probabilities)
    ax.set_xlim(grid[0], grid[-1])
    if on_logs:
        use_log_scale(ax.xaxis)
    return with_labels(ax, "Time", f"Percent failed ({paper.name} scale)", "upper left")


def _time_grid(first: float, last: float, on_logs: bool) -> np.ndarray:
    """Times a little past both ends, evenly spaced on the paper."""
    ends = np.log([first, last]) if on_logs else np.array([first, last])
    margin = _X_MARGIN * np.ptp(ends) or _FIXED_X_MARGIN
    grid = np.linspace(ends[0] - margin, ends[1] + margin, _GRID_POINTS)
    return np.exp(grid) if on_logs else grid


def _set_probability_scale(ax: Axes, heights: np.ndarray, shown: np.ndarray) -> None:
    """Give the y axis the paper's `heights`, and limits that hold the probabilities `shown`.

    Matplotlib calls a scale often and with many shapes, each of which JAX would compile. So the
    scale interpolates in a table.
    """

    def to_height(probability: ArrayLike) -> np.ndarray:
        log_cumhazard = np.log(-np.log1p(-np.clip(probability, *_PROBABILITY_RANGE)))
        return np.interp(log_cumhazard, _LOG_CUMHAZARDS, heights)

    def to_probability(height: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.exp(np.interp(height, heights, _LOG_CUMHAZARDS)))

    ax.set_yscale("function", functions=(to_height, to_probability))
    low, high = to_height([shown.min(), shown.max()])
    margin = max(_Y_MARGIN * (high - low), _FIXED_Y_MARGIN)
    low, high = low - margin, high + margin
    ticks: list[float] = []
    for percent in _PERCENTS:
        height = to_height(percent / 100)
        has_room = not ticks or height - to_height(ticks[-1]) > (high - low) / _MOST_TICKS
        if low <= height <= high and has_room:
            ticks.append(percent / 100)
    ax.set_yticks(ticks, [f"{100 * tick:g}" for tick in ticks])
    ax.set_ylim(*to_probability(np.array([low, high])))
