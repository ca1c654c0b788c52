"""A distribution's functions of time, over their nonparametric estimates."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from reliajax._core.lazy_types import Axes
from reliajax._distributions.base import Distribution
from reliajax._inference.fit.result import Fit
from reliajax._quantities.standard import Density, Hazard, Reliability
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, axes_or_new, with_labels
from reliajax.plot._groups import Group, Samples, groups_of

# These empirical settings affect only the look.
_GRID_POINTS = 400
# A density or a hazard may have a pole at the start, so this many points do not set the height.
_POINTS_NEAR_START = 10
_HEADROOM = 1.25  # the top of the y axis over the highest point, which leaves room for the legend
_SHOWN_PROBABILITIES = (0.001, 0.5, 0.995)  # With no data, the time axis spans these quantiles.
_MARGIN = 0.05  # of the range of the times
# The time axis reaches back to the start of the support, if that is within this many ranges.
_RANGES_TO_START = 2
_GAP_BEFORE_END = 1e-3  # in margins, because a hazard is infinite at the end of a bounded support
_FEWEST_BINS, _MOST_BINS = 3, 30


@in_float64
def survival(
    fit: Fit | Distribution,
    data: Samples | None = None,
    *,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the reliability R(t) over the Kaplan-Meier estimate, or Turnbull's for intervals.

    Args:
        fit: One fit to life data, or a distribution. A fit of several samples, or at up to ten
            conditions, gets a curve for each.
        data: The data to show. Left out, it is the fit's own, or none for a distribution.
        level: The confidence level of a fit's band of pointwise Wald intervals, between 0 and 1.
            None leaves the band out.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch, is not of life data, or has over ten conditions.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.survival(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.get_ylabel(), [line.get_label() for line in ax.lines]
        ('Reliability', ['Weibull', 'Kaplan-Meier'])
    """
    return _draw(_Curve("Reliability", Reliability, _steps), groups_of(fit, data), level, ax)


@in_float64
def cdf(
    fit: Fit | Distribution,
    data: Samples | None = None,
    *,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability of failure F(t) over the Kaplan-Meier estimate, or Turnbull's.

    Args:
        fit: One fit to life data, or a distribution. A fit of several samples, or at up to ten
            conditions, gets a curve for each.
        data: The data to show. Left out, it is the fit's own, or none for a distribution.
        level: The confidence level of a fit's band of pointwise Wald intervals, between 0 and 1.
            None leaves the band out.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch, is not of life data, or has over ten conditions.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.cdf(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.get_ylabel(), [line.get_label() for line in ax.lines]
        ('Probability of failure', ['Weibull', 'Kaplan-Meier'])
    """
    curve = _Curve("Probability of failure", Reliability, _steps, complement=True)
    return _draw(curve, groups_of(fit, data), level, ax)


@in_float64
def density(
    fit: Fit | Distribution,
    data: Samples | None = None,
    *,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density f(t) over a histogram that allows for censoring.

    Args:
        fit: One fit to life data, or a distribution. A fit of several samples, or at up to ten
            conditions, gets a curve for each.
        data: The data to show. Left out, it is the fit's own, or none for a distribution.
        level: The confidence level of a fit's band of pointwise Wald intervals, between 0 and 1.
            None leaves the band out.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch, is not of life data, or has over ten conditions.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.density(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.get_ylabel(), [line.get_label() for line in ax.lines]
        ('Density', ['Weibull', 'Histogram'])
    """
    return _draw(_Curve("Density", Density, _histogram), groups_of(fit, data), level, ax)


@in_float64
def hazard(
    fit: Fit | Distribution,
    data: Samples | None = None,
    *,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the hazard rate h(t) over its life-table estimate.

    Args:
        fit: One fit to life data, or a distribution. A fit of several samples, or at up to ten
            conditions, gets a curve for each.
        data: The data to show. Left out, it is the fit's own, or none for a distribution.
        level: The confidence level of a fit's band of pointwise Wald intervals, between 0 and 1.
            None leaves the band out.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch, is not of life data, or has over ten conditions.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.hazard(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.get_ylabel(), [line.get_label() for line in ax.lines]
        ('Hazard rate', ['Weibull', 'Life table'])
    """
    return _draw(_Curve("Hazard rate", Hazard, _life_table), groups_of(fit, data), level, ax)


class _Line(NamedTuple):
    """The corners of a nonparametric estimate, and the name of its method."""

    times: np.ndarray
    values: np.ndarray
    method: str


class _Curve(NamedTuple):
    """A function of time, and the way to estimate it from a group's data after a first time."""

    title: str
    quantity: type[Reliability | Density | Hazard]
    nonparametric: Callable[[Group, float], _Line]
    complement: bool = False  # whether one minus the quantity is drawn

    def heights(self, values: ArrayLike) -> np.ndarray:
        return 1.0 - np.asarray(values) if self.complement else np.asarray(values)


def _draw(curve: _Curve, groups: list[Group], level: float | None, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    first, last = _time_limits(groups)
    grid = np.linspace(first, last, _GRID_POINTS + 1)[1:]
    quantity, highest = curve.quantity(grid), 0.0
    for group in groups:
        heights = curve.heights(quantity(group.dist))
        (line,) = ax.plot(grid, heights, label=group.name, zorder=3)
        highest = max(highest, np.nanmax(heights[_POINTS_NEAR_START:]))
        if level is not None and group.interval is not None:
            _, lower, upper = map(curve.heights, group.interval(quantity, level))
            ax.fill_between(grid, lower, upper, color=line.get_color(), **BAND)
        if group.data is not None:
            times, values, method = curve.nonparametric(group, first)
            color, label = ("0.25", method) if len(groups) == 1 else (line.get_color(), None)
            ax.plot(times, curve.heights(values), color=color, linewidth=1.0, label=label)
            highest = max(highest, np.nanmax(curve.heights(values), initial=0.0))
    ax.set_xlim(first, last)
    if curve.quantity is not Reliability:
        ax.set_ylim(0.0, _HEADROOM * highest)
    return with_labels(ax, "Time", curve.title)


def _time_limits(groups: list[Group]) -> tuple[float, float]:
    start, end = map(float, groups[0].dist.support)
    times = np.concatenate([_times_to_show(group) for group in groups])
    margin = _MARGIN * (np.ptp(times) or abs(times[0]))
    near_start = times.min() - start < _RANGES_TO_START * np.ptp(times)
    first = start if near_start else max(times.min() - 2 * margin, start)
    return first, min(times.max() + margin, end - _GAP_BEFORE_END * margin)


def _times_to_show(group: Group) -> np.ndarray:
    if group.data is not None:
        return group.observed_times()
    ever_fails = float(group.dist.cdf(np.inf))
    return np.asarray(group.dist.ppf(np.array(_SHOWN_PROBABILITIES) * ever_fails))


def _steps(group: Group, first: float) -> _Line:
    curve = group.nonparametric_curve()
    finite = np.isfinite(np.asarray(curve.times))
    levels = np.append(1.0, np.asarray(curve.reliability)[finite])
    corners = np.column_stack([curve.starts, curve.times])[finite].ravel()
    times = np.hstack([first, np.maximum(corners, first), group.observed_times().max()])
    return _Line(times, np.repeat(levels, 2), curve.method)


def _binned(group: Group, first: float) -> tuple[np.ndarray, np.ndarray]:
    """The edges of bins, whose number grows with the failures, and the estimate of R at each."""
    bins = int(np.clip(1.5 * float(group.sample.n_failures) ** 0.4, _FEWEST_BINS, _MOST_BINS))
    edges = np.linspace(first, group.observed_times().max(), bins + 1)
    return edges, np.asarray(group.nonparametric_curve().estimate(Reliability(edges)))


def _histogram(group: Group, first: float) -> _Line:
    edges, surviving = _binned(group, first)
    heights = -np.diff(surviving) / np.diff(edges)
    return _Line(np.repeat(edges, 2), np.hstack([0.0, np.repeat(heights, 2), 0.0]), "Histogram")


def _life_table(group: Group, first: float) -> _Line:
    edges, surviving = _binned(group, first)
    exposure = 0.5 * (surviving[1:] + surviving[:-1]) * np.diff(edges)
    rates = -np.diff(surviving) / np.where(exposure > 0, exposure, np.nan)
    return _Line(np.repeat(edges, 2)[1:-1], np.repeat(rates, 2), "Life table")
