"""Plots whose points lie on a diagonal when the law is right."""

from typing import Any

import numpy as np

from reliajax._distributions.families.exponential import Exponential
from reliajax._inference.checking.statistics import residuals
from reliajax._inference.fit.result import Fit
from reliajax._inference.nonparametric import total_time as _total_time
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import GUIDE, POINTS, Axes, axes, finish, require_single
from reliajax.plot._groups import Group, groups, plotted_points


@in_float64
def pp(fit: Any, data: Any = None, *, ax: Axes = None) -> Axes:
    """Fitted against observed probabilities. It suits covariates and truncation too."""
    ax = axes(ax)
    for part in _with_data(groups(fit, data, split=False)):
        pooled = part._replace(dist=Exponential(1.0), data=residuals(part.dist, part.data))
        cumhazard, observed = plotted_points(pooled)
        ax.plot(-np.expm1(-cumhazard), observed, label=part.name, **POINTS)
    _diagonal(ax)
    return finish(ax, "Fitted probability", "Observed probability", "upper left")


@in_float64
def qq(fit: Any, data: Any = None, *, ax: Axes = None) -> Axes:
    """Observed times of failure against the fitted quantiles."""
    ax = axes(ax)
    for part in _with_data(groups(fit, data)):
        times, observed = plotted_points(part)
        ax.plot(part.dist.ppf(observed), times, label=part.name, **POINTS)
    _diagonal(ax)
    return finish(ax, "Fitted quantile", "Observed time", "upper left")


@in_float64
def total_time_on_test(data: Any, *, ax: Axes = None) -> Axes:
    """The scaled total time on test: concave for a rising hazard, and convex for a falling one."""
    data = data.data if isinstance(data, Fit) else data
    transform = _total_time.total_time_on_test(data)
    if np.ndim(transform.scaled) > 1:
        require_single(data)
    ax = axes(ax)
    corners = (np.append(0.0, column) for column in (transform.fraction, transform.scaled))
    ax.plot(*corners, **POINTS | {"linestyle": "-"})
    ax.plot([0, 1], [0, 1], label="Constant hazard", **GUIDE)
    return finish(ax, "Share of the failures", "Scaled total time on test", "lower right")


def _with_data(parts: list[Group]) -> list[Any]:
    if any(part.data is None for part in parts):
        raise ValueError("this plot needs a fit, or a distribution with data")
    return parts


def _diagonal(ax: Axes) -> None:
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    span = limits.min(), limits.max()
    ax.plot(span, span, **GUIDE)
    ax.set(xlim=span, ylim=span)
