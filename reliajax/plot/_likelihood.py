"""The shape of the likelihood about its peak, for any kind of model."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reliajax._core.checks import require
from reliajax._core.lazy_types import Axes, ColorType, XAxis, YAxis
from reliajax._core.warnings import warn
from reliajax._inference.fit.profile.intervals import profile_drop, sharing_kernels
from reliajax._inference.fit.profile.path import Termination
from reliajax._inference.fit.profile.surface import Surface
from reliajax._inference.fit.result import Fit
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.links import LINKS, Link
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import (
    GUIDE,
    POINTS,
    axes_or_new,
    quantity_label,
    use_log_scale,
    with_labels,
)
from reliajax.plot._checks import require_good_fit

# These empirical settings affect only the look.
# An axis goes on past a bound by this share of the bound's distance from the estimate.
_PROFILE_MARGIN, _CONTOUR_MARGIN = 0.5, 0.15
_OPEN_SIDE_WIDTHS = 3  # A side with no bound shows this many half-widths of the Wald interval.
# On the scale of a logarithm or a logit, an axis shows nothing of use beyond these.
_WIDEST_OPEN_SIDE, _WIDEST_MARGIN = 8.0, 4.0
_LEAST_RATIO_FOR_LOG_AXIS = 8  # of its upper end to its lower end
# Among the points of a profile, these are the axis's two ends, the two bounds and the estimate.
_KNOT_INDICES = (0, 15, 60, 105, 120)
_HEADROOM = 1.18  # the top of the y axis over the highest point, which leaves room for the legend
_LABEL_REACH = 0.46  # A contour's label lies within this share of the axes' size of their centre.
_LABEL_DISTANCE_WEIGHT = 0.3  # Another label needs more room than a line, so its distance shrinks.


@in_float64
def profile(
    fit: Fit, quantity: QuantityLike, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot the relative profile likelihood of a quantity, with its likelihood-ratio interval.

    A part of the profile that cannot be found accurately is left out, with an `AccuracyWarning`.

    Args:
        fit: One maximum-likelihood fit, of any kind of model.
        quantity: One number: a parameter's name, a `Quantity`, or a function of `fit.dist`.
        level: The confidence level of the interval, between 0 and 1.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If the fit is a batch or is not by "mle", or if the quantity is an array.
        FitError: If the fit failed.

    Example:
        >>> fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
        >>> rj.plot.profile(fit, "shape").get_legend_handles_labels()[1]
        ['95% interval (1.505, 2.793)']
    """
    require_good_fit(fit)
    estimate, lower, upper = fit.interval(quantity, "profile", level=level)
    if estimate.ndim:
        raise ValueError("a profile is of one number, but the quantity is an array")
    resolved = as_quantity(quantity, fit.model)
    values, view = _profile_grid(fit, resolved, np.array([lower, estimate, upper]))
    shared = sharing_kernels(resolved, fit.model)
    drops = np.asarray(fit._each(profile_drop, (fit._likelihoods,), shared, values)[0])
    if np.isnan(drops).any():
        warn("parts of this profile could not be found accurately, and are left out")
    relative = np.exp(-drops)

    ax = axes_or_new(ax)
    (line,) = ax.plot(values, relative)
    cutoff = np.exp(-0.5 * NormalDist().inv_cdf(0.5 + level / 2) ** 2)
    label = f"{100 * level:g}% interval ({float(lower):.4g}, {float(upper):.4g})"
    ax.axhline(cutoff, label=label, **GUIDE)
    ax.plot([lower, estimate, upper], [cutoff, 1.0, cutoff], color=line.get_color(), **POINTS)
    # If the fit is only a local maximum, the profile can rise above 1.
    ax.set_ylim(0.0, _HEADROOM * np.max(relative[np.isfinite(relative)], initial=1.0))
    view.apply(ax.xaxis)
    return with_labels(ax, quantity_label(quantity), "Relative profile likelihood", "upper right")


def _profile_grid(fit: Fit, quantity: Quantity, marks: np.ndarray) -> tuple[np.ndarray, _View]:
    """The values at which to profile, given the lower bound, the estimate and the upper bound.

    Each side has its own spacing, as one can be far shorter and steeper than the other.
    """
    linked = np.asarray(LINKS[quantity._link(fit.dist)].forward(marks))
    view = _View.around(fit, quantity, linked[::2, None], _PROFILE_MARGIN)
    # The knot of an infinite bound goes halfway to the end of the axis.
    linked = np.where(np.isfinite(linked), linked, 0.5 * (linked[1] + view.ends[[0, 0, 1]]))
    knots = [view.ends[0], *linked, view.ends[1]]
    values = view.values(np.interp(np.arange(_KNOT_INDICES[-1] + 1), _KNOT_INDICES, knots))
    low, high = view.link.range
    return values[(values > low) & (values < high)], view


@in_float64
def contour(
    fit: Fit,
    x: str | None = None,
    y: str | None = None,
    *,
    levels: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
    ax: Axes | None = None,
) -> Axes:
    """Plot joint likelihood-ratio confidence regions of two parameters.

    Any other parameter is profiled out. Where the data do not close a region, its line is open.
    A part that cannot be found accurately is left out, with an `AccuracyWarning`.

    Args:
        fit: One maximum-likelihood fit, of any kind of model.
        x: The name of an estimated scalar parameter. Left out, it is the first that `y` is not.
        y: The name of another. Left out, it is the first that `x` is not.
        levels: The confidence level of each region, between 0 and 1.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If the fit is a batch or is not by "mle", if `x` and `y` are not two of its
            scalar parameters, or if a level is out of range.
        FitError: If the fit failed.

    Example:
        >>> fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
        >>> ax = rj.plot.contour(fit, levels=[0.9])
        >>> ax.get_xlabel(), ax.get_ylabel(), [text.get_text() for text in ax.texts]
        ('shape', 'scale', ['90%'])
    """
    require_good_fit(fit)
    names = _two_parameters(fit, x, y)
    coverages = np.unique(levels)
    require("levels", (coverages > 0) & (coverages < 1), "must lie between 0 and 1", coverages)
    drops = -np.log1p(-coverages)  # half the quantiles of χ² with 2 degrees of freedom
    lines, views = _trace_contours(fit, names, drops)

    ax = axes_or_new(ax)
    (peak,) = ax.plot(*(fit.params[name] for name in names), **POINTS)
    views[0].apply(ax.xaxis)
    views[1].apply(ax.yaxis)
    labels = {drop: f"{100 * level:g}%" for drop, level in zip(drops, coverages, strict=True)}
    _draw_contours(ax, labels, lines, peak.get_color())
    return with_labels(ax, *names)


def _two_parameters(fit: Fit, x: str | None, y: str | None) -> tuple[str, str]:
    scalars = [name for name, value in fit.params.items() if value.ndim == 0]
    others = (name for name in scalars if name not in (x, y))
    names = x or next(others, ""), y or next(others, "")
    if fit.method != "mle" or len(set(names) & set(scalars)) != 2:
        raise ValueError(f"contours need a fit by 'mle', and two of its parameters {scalars}")
    return names


def _trace_contours(
    fit: Fit, names: tuple[str, str], drops: np.ndarray
) -> tuple[list[list[np.ndarray]], list[_View]]:
    """For each drop in log-likelihood its lines, as rows of (x, y); and the view of each axis."""
    quantities = [as_quantity(name, fit.model) for name in names]
    surface = Surface(fit, *quantities)
    views = [
        _View.around(fit, quantity, _extents(surface, axis, drops), _CONTOUR_MARGIN)
        for axis, quantity in enumerate(quantities)
    ]

    def to_unit_square(pairs: np.ndarray) -> np.ndarray:
        return np.stack([views[0].position(pairs[:, 0]), views[1].position(pairs[:, 1])], axis=1)

    def to_own_scales(pairs: np.ndarray) -> np.ndarray:
        return np.stack([views[0].values(pairs[:, 0]), views[1].values(pairs[:, 1])], axis=1)

    with np.errstate(all="ignore"):
        contours = [surface.contour(drop, views[0].ends, to_unit_square) for drop in drops]
    if not surface.complete:
        warn("parts of these contours could not be found accurately, and are left out")
    return [[to_own_scales(line) for line in lines] for lines in contours], views


def _extents(surface: Surface, axis: int, drops: np.ndarray) -> np.ndarray:
    """A row of the regions' lower ends on one axis, and a row of upper ones; inf where open."""

    def extent(sign: float, drop: float) -> float:
        end = surface.bound(axis, sign, drop)
        closed = end.termination in (Termination.AT_CUTOFF, Termination.QUANTITY_BOUNDED)
        return end.pair[axis] if closed else np.inf

    return np.array([[extent(sign, drop) for drop in drops] for sign in (-1.0, 1.0)])


def _draw_contours(
    ax: Axes, labels: dict[float, str], lines: list[list[np.ndarray]], color: ColorType
) -> None:
    from matplotlib.contour import ContourSet

    drawn = {drop: own for drop, own in zip(labels, lines, strict=True) if own}
    if not drawn:
        return
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    contours = ContourSet(ax, list(drawn), list(drawn.values()), colors=[color], linewidths=1.2)
    ax.set(**limits)
    if places := _label_places(ax, [np.concatenate(own) for own in drawn.values()]):
        ax.clabel(contours, fmt=labels, fontsize="small", manual=places)


def _label_places(ax: Axes, contours: list[np.ndarray]) -> list[np.ndarray]:
    """For each contour, the visible vertex with most room beside the other lines and labels."""
    positions = [(ax.transData - ax.transAxes).transform(vertices) for vertices in contours]
    # A first label outside the axes means that there is always a nearest one.
    places, labelled = [], [np.full(2, -1.0)]
    for own, vertices in zip(positions, contours, strict=True):
        others = np.concatenate([labelled, *(each for each in positions if each is not own)])
        to_lines, to_labels = (
            np.linalg.norm(own[:, None] - np.array(each), axis=-1).min(axis=1)
            for each in (others, labelled)
        )
        visible = np.all(np.abs(own - 0.5) < _LABEL_REACH, axis=1)
        if visible.any():
            room = np.minimum(to_lines, _LABEL_DISTANCE_WEIGHT * to_labels)
            best = np.argmax(np.where(visible, room, -1.0))
            places.append(vertices[best])
            labelled.append(own[best])
    return places


class _View(NamedTuple):
    """The part of a quantity's range that an axis shows."""

    link: Link
    ends: np.ndarray  # on the scale of the link
    log_axis: bool

    @classmethod
    def around(cls, fit: Fit, quantity: Quantity, bounds: np.ndarray, margin: float) -> _View:
        """A little past the bounds: a row of lower and a row of upper ones, on the link's scale."""
        name = quantity._link(fit.dist)
        link = LINKS[name]
        centre, _, wald_upper = (float(link.forward(value)) for value in fit.interval(quantity))
        reach = np.abs(bounds - centre) * (1 + margin)
        open_reach = _OPEN_SIDE_WIDTHS * (wald_upper - centre)
        if name != "identity":
            open_reach = np.fmin(open_reach, _WIDEST_OPEN_SIDE)
            reach = np.minimum(reach, reach / (1 + margin) + _WIDEST_MARGIN)
        below, above = np.where(np.isfinite(reach), reach, open_reach).max(axis=1)
        log_axis = name == "log" and below + above > np.log(_LEAST_RATIO_FOR_LOG_AXIS)
        return cls(link, np.array([centre - below, centre + above]), log_axis)

    def values(self, linked: np.ndarray) -> np.ndarray:
        # One at a time, so that no new length of array has to be compiled.
        return np.array([float(self.link.inverse(value)) for value in linked])

    def position(self, linked: np.ndarray) -> np.ndarray:
        """From 0 to 1 along the axis."""
        linked = np.append(self.ends, linked)
        shown = linked if self.log_axis else self.values(linked)
        return (shown[2:] - shown[0]) / (shown[1] - shown[0])

    def apply(self, axis: XAxis | YAxis) -> None:
        axis.axes.set(**{f"{axis.axis_name}lim": tuple(self.values(self.ends))})
        if self.log_axis:
            use_log_scale(axis)
