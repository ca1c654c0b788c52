"""Plots whose points lie on a diagonal when the distribution is right."""

from __future__ import annotations

import numpy as np

from reliajax._core.lazy_types import Axes
from reliajax._data.life_data import as_life_data
from reliajax._distributions.base import Distribution
from reliajax._distributions.families.exponential import Exponential
from reliajax._inference.checking.statistics import residuals
from reliajax._inference.fit.result import Fit
from reliajax._inference.nonparametric import total_time
from reliajax._likelihood.types import Sample
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import GUIDE, LINKED_POINTS, POINTS, axes_or_new, with_labels
from reliajax.plot._checks import require_life_data, require_single
from reliajax.plot._groups import Group, Samples, groups_of


@in_float64
def pp(fit: Fit | Distribution, data: Samples | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the observed probabilities of failure against the fitted ones.

    It works on each unit's fitted cumulative hazard since entry, the Cox-Snell residual. So units
    with any covariates, or with left truncation, share one set of points.

    Args:
        fit: One fit to life data, or a distribution. Several samples get a set of points each.
        data: The data to show. Left out, it is the fit's own. A distribution needs it.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch or is not of life data, or if there is no data.
        FitError: If the fit failed.

    Example:
        The first of 23 failures has the median rank 0.7/23.4.

        >>> ax = rj.plot.pp(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.lines[0].get_xydata()[0].round(3).tolist()
        [0.04, 0.03]
    """
    groups = groups_of(fit, data, by_condition=False)
    points = [_probabilities(group) for group in groups]
    return _about_diagonal(ax, groups, points, "Fitted probability", "Observed probability")


@in_float64
def qq(fit: Fit | Distribution, data: Samples | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the observed times of failure against the fitted quantiles.

    Args:
        fit: One fit to life data, or a distribution. A fit of several samples, or at up to ten
            conditions, gets a set of points for each.
        data: The data to show. Left out, it is the fit's own. A distribution needs it.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If `fit` is a batch, is not of life data, or has over ten conditions; or if
            there is no data.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.qq(rj.Weibull(2.1, 82.0), rj.datasets.load("ball_bearings"))
        >>> ax.lines[0].get_xydata()[0].round(2).tolist()
        [15.53, 17.88]
    """
    groups = groups_of(fit, data)
    points = [_quantiles(group) for group in groups]
    return _about_diagonal(ax, groups, points, "Fitted quantile", "Observed time")


@in_float64
def total_time_on_test(data: Sample | Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the scaled total time on test: concave for a rising hazard, convex for a falling one.

    Args:
        data: One sample of right-censored or left-truncated lives, or a fit to one.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If the data is a batch, or `rj.total_time_on_test` refuses it; or if the fit
            is not of life data.

    Example:
        >>> ax = rj.plot.total_time_on_test([1.0, 2.0, 5.0])
        >>> ax.lines[0].get_ydata().tolist()
        [0.0, 0.375, 0.625, 1.0]
    """
    if isinstance(data, Fit):
        require_life_data(data)
    sample = data.data if isinstance(data, Fit) else data
    transform = total_time.total_time_on_test(sample)
    if np.ndim(transform.scaled) > 1:
        require_single(as_life_data(sample))
    ax = axes_or_new(ax)
    corners = (np.append(0.0, column) for column in (transform.fraction, transform.scaled))
    ax.plot(*corners, **LINKED_POINTS)
    ax.plot([0, 1], [0, 1], label="Constant hazard", **GUIDE)
    return with_labels(ax, "Share of the failures", "Scaled total time on test", "lower right")


def _probabilities(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Fitted, and observed. If the distribution is right, the residuals are unit exponential."""
    pooled = group._replace(dist=Exponential(1.0), data=residuals(group.dist, group.sample))
    cumhazard, observed = pooled.plotted_points()
    return -np.expm1(-cumhazard), observed


def _quantiles(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Fitted, and observed."""
    times, probabilities = group.plotted_points()
    return np.asarray(group.dist.ppf(probabilities)), times


def _about_diagonal(
    ax: Axes | None,
    groups: list[Group],
    points: list[tuple[np.ndarray, np.ndarray]],
    x_label: str,
    y_label: str,
) -> Axes:
    ax = axes_or_new(ax)
    for group, (fitted, observed) in zip(groups, points, strict=True):
        ax.plot(fitted, observed, label=group.name, **POINTS)
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    span = limits.min(), limits.max()
    ax.plot(span, span, **GUIDE)
    ax.set(xlim=span, ylim=span)
    return with_labels(ax, x_label, y_label, "upper left")
