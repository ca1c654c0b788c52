"""A law's functions of time, over their nonparametric estimates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reliajax._quantities.standard import Density, Hazard, Reliability
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, Axes, axes, finish
from reliajax.plot._groups import Group, groups


@in_float64
def survival(fit: Any, data: Any = None, *, level: float | None = 0.95, ax: Axes = None) -> Axes:
    """R(t) over the Kaplan-Meier estimate, or Turnbull's for interval data.

    `fit` may be a distribution, with or without `data`. A fit gets a band of pointwise Wald
    intervals of the given `level`; None leaves it out.
    """
    return _draw(_Curve("Reliability", Reliability, _steps), fit, data, level, ax)


@in_float64
def cdf(fit: Any, data: Any = None, *, level: float | None = 0.95, ax: Axes = None) -> Axes:
    """F(t), as `survival` draws R(t)."""
    curve = _Curve("Probability of failure", Reliability, _steps, lambda value: 1.0 - value)
    return _draw(curve, fit, data, level, ax)


@in_float64
def density(fit: Any, data: Any = None, *, level: float | None = 0.95, ax: Axes = None) -> Axes:
    """f(t) over a histogram that allows for censoring. Arguments as in `survival`."""
    return _draw(_Curve("Density", Density, _histogram), fit, data, level, ax)


@in_float64
def hazard(fit: Any, data: Any = None, *, level: float | None = 0.95, ax: Axes = None) -> Axes:
    """h(t) over its life-table estimate. Arguments as in `survival`."""
    return _draw(_Curve("Hazard rate", Hazard, _life_table), fit, data, level, ax)


class _Curve(NamedTuple):
    title: str
    quantity: Any
    empirical: Callable[[Group, float], tuple[np.ndarray, np.ndarray, str]]
    shown: Callable[[Any], Any] = np.asarray


def _draw(curve: _Curve, fit: Any, data: Any, level: float | None, ax: Axes) -> Axes:
    ax, parts = axes(ax), groups(fit, data)
    first, last = _span(parts)
    grid = np.linspace(first, last, 401)[1:]
    tallest = 0.0
    for part in parts:
        quantity = curve.quantity(grid)
        values = curve.shown(quantity(part.dist))
        (line,) = ax.plot(grid, values, label=part.name, zorder=3)
        tallest = max(tallest, np.nanmax(values[len(grid) // 40 :]))  # past any pole at the start
        if level is not None and part.bounds is not None:
            _, lower, upper = part.bounds(quantity, level)
            ax.fill_between(
                grid, curve.shown(lower), curve.shown(upper), color=line.get_color(), **BAND
            )
        if part.data is not None:
            times, values, method = curve.empirical(part, first)
            color, label = ("0.25", method) if len(parts) == 1 else (line.get_color(), None)
            ax.plot(times, curve.shown(values), color=color, linewidth=1.0, label=label)
            tallest = max(tallest, np.nanmax(curve.shown(values), initial=0.0))
    ax.set_xlim(first, last)
    if curve.quantity is not Reliability:
        ax.set_ylim(0.0, 1.25 * tallest)
    return finish(ax, "Time", curve.title)


def _span(parts: list[Group]) -> tuple[float, float]:
    start, end = map(float, parts[0].dist.support)
    times = np.concatenate(
        [
            np.asarray(part.dist.ppf(np.array([0.001, 0.5, 0.995]) * float(part.dist.cdf(np.inf))))
            if part.data is None
            else part.observed_times()
            for part in parts
        ]
    )
    margin = 0.05 * (np.ptp(times) or abs(times[0]))
    first = (
        start if times.min() - start < 2 * np.ptp(times) else max(times.min() - 2 * margin, start)
    )
    return first, min(times.max() + margin, end - 1e-3 * margin)


def _steps(part: Group, first: float) -> tuple[np.ndarray, np.ndarray, str]:
    curve = part.curve()
    steps = np.isfinite(curve.times)
    levels = np.append(1.0, np.asarray(curve.reliability)[steps])
    corners = np.column_stack([curve.starts, curve.times])[np.asarray(steps)].ravel()
    times = np.hstack([first, np.maximum(corners, first), part.observed_times().max()])
    return times, np.repeat(levels, 2), curve.method


def _binned(part: Group, first: float) -> tuple[np.ndarray, np.ndarray]:
    """The edges of bins, and the estimate of R at each."""
    assert part.data is not None
    bins = int(np.clip(1.5 * float(part.data.n_failures) ** 0.4, 3, 30))
    edges = np.linspace(first, part.observed_times().max(), bins + 1)
    return edges, np.asarray(part.curve().estimate(Reliability(edges)))


def _histogram(part: Group, first: float) -> tuple[np.ndarray, np.ndarray, str]:
    edges, surviving = _binned(part, first)
    heights = -np.diff(surviving) / np.diff(edges)
    return np.repeat(edges, 2), np.hstack([0.0, np.repeat(heights, 2), 0.0]), "Histogram"


def _life_table(part: Group, first: float) -> tuple[np.ndarray, np.ndarray, str]:
    edges, surviving = _binned(part, first)
    exposure = 0.5 * (surviving[1:] + surviving[:-1]) * np.diff(edges)
    rates = -np.diff(surviving) / np.where(exposure > 0, exposure, np.nan)
    return np.repeat(edges, 2)[1:-1], np.repeat(rates, 2), "Life table"
