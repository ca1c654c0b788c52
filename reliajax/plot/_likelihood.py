"""The shape of the likelihood about its peak."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from reliajax._core.checks import require
from reliajax._core.warnings import warn
from reliajax._inference.fit.profile.intervals import profile_drop, sharing_kernels
from reliajax._inference.fit.profile.path import Termination
from reliajax._inference.fit.profile.surface import Surface
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS, Link
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import GUIDE, POINTS, Axes, axes, finish, logarithmic, name_of
from reliajax.plot._groups import checked_fit

# On the scale of a logarithm or a logit, beyond which an axis shows nothing of use.
_WIDEST_OPEN_SIDE, _WIDEST_MARGIN = 8.0, 4.0


@in_float64
def profile(fit: Any, quantity: Any, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """The relative profile likelihood of a quantity, with its likelihood-ratio interval."""
    fit, ax = checked_fit(fit), axes(ax)
    estimate, lower, upper = fit.interval(quantity, "profile", level=level)
    if estimate.ndim:
        raise ValueError("a profile is of one number, but the quantity is an array")
    chosen = as_quantity(quantity, fit.model)
    marks = np.asarray(LINKS[chosen._link(fit.dist)].forward(np.array([lower, estimate, upper])))
    view = _view(fit, chosen, marks[::2, None], 0.5)
    # Each side has its own steps, as one can be far shorter and steeper than the other.
    marks = np.where(np.isfinite(marks), marks, 0.5 * (marks[1] + view.ends[[0, 0, 1]]))
    knots = [view.ends[0], *marks, view.ends[1]]
    values = view.values(np.interp(np.arange(121), [0, 15, 60, 105, 120], knots))
    values = values[(values > view.link.range[0]) & (values < view.link.range[1])]
    shared = sharing_kernels(chosen, fit.model)
    drops = np.asarray(fit._each(profile_drop, (fit._likelihoods,), shared, values)[0])
    if np.isnan(drops).any():
        warn("parts of this profile could not be found accurately, and are left out")
    relative = np.exp(-drops)
    (line,) = ax.plot(values, relative)
    cutoff = np.exp(-0.5 * NormalDist().inv_cdf(0.5 + level / 2) ** 2)
    label = f"{100 * level:g}% interval ({float(lower):.4g}, {float(upper):.4g})"
    ax.axhline(cutoff, label=label, **GUIDE)
    ax.plot([lower, estimate, upper], [cutoff, 1.0, cutoff], color=line.get_color(), **POINTS)
    # Beside a local maximum, the profile can rise above 1.
    ax.set_ylim(0.0, 1.18 * np.max(relative[np.isfinite(relative)], initial=1.0))
    view.apply(ax.xaxis)
    return finish(ax, name_of(quantity), "Relative profile likelihood", "upper right")


@in_float64
def contour(
    fit: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    levels: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
    ax: Axes = None,
) -> Axes:
    """Joint likelihood-ratio confidence regions of two parameters, by default the first two.

    Any other parameter is profiled out. Where the data do not close a region, its line is open.
    """
    fit = checked_fit(fit)
    scalars = [name for name, value in fit.params.items() if value.ndim == 0]
    others = iter(name for name in scalars if name not in (x, y))
    names = [name or next(others, "") for name in (x, y)]
    if fit.method != "mle" or len(set(names) & set(scalars)) != 2:
        raise ValueError(f"contours need a fit by 'mle', and two of its parameters {scalars}")
    shares = np.unique(levels)
    require("levels", (shares > 0) & (shares < 1), "must lie between 0 and 1", shares)
    drops = -np.log1p(-shares)  # half the quantiles of χ² with 2 degrees of freedom
    quantities = [as_quantity(name, fit.model) for name in names]
    surface = Surface(fit, *quantities)
    views = []
    for axis, quantity in enumerate(quantities):
        ends = [[surface.bound(axis, sign, drop) for drop in drops] for sign in (-1.0, 1.0)]
        closed = (Termination.AT_CUTOFF, Termination.QUANTITY_BOUNDED)
        bounds = [
            [e.pair[axis] if e.termination in closed else np.inf for e in side] for side in ends
        ]
        views.append(_view(fit, quantity, np.array(bounds), 0.15))

    def to_view(pairs: np.ndarray) -> np.ndarray:
        return np.stack([v.position(c) for v, c in zip(views, pairs.T, strict=True)], axis=1)

    def on_own_scales(pairs: np.ndarray) -> np.ndarray:
        return np.stack([v.values(c) for v, c in zip(views, pairs.T, strict=True)], axis=1)

    with np.errstate(all="ignore"):
        traced = [surface.contour(drop, views[0].ends, to_view) for drop in drops]
    if not surface.complete:
        warn("parts of these contours could not be found accurately, and are left out")
    ax = axes(ax)
    (peak,) = ax.plot(*(fit.params[name] for name in names), **POINTS)
    for axis, view in zip((ax.xaxis, ax.yaxis), views, strict=True):
        view.apply(axis)
    labels = {drop: f"{100 * share:g}%" for drop, share in zip(drops, shares, strict=True)}
    lines = [[on_own_scales(line) for line in level] for level in traced]
    _draw_contours(ax, labels, lines, peak.get_color())
    return finish(ax, *names)


def _draw_contours(
    ax: Axes, labels: dict[float, str], lines: list[list[np.ndarray]], colour: Any
) -> None:
    from matplotlib.contour import ContourSet

    drawn = {drop: level for drop, level in zip(labels, lines, strict=True) if level}
    if not drawn:
        return
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    contours = ContourSet(ax, list(drawn), list(drawn.values()), colors=[colour], linewidths=1.2)
    ax.set(**limits)
    if places := _label_places(ax, [np.concatenate(level) for level in drawn.values()]):
        ax.clabel(contours, fmt=labels, fontsize="small", manual=places)


def _label_places(ax: Axes, levels: list[np.ndarray]) -> list[np.ndarray]:
    """For each level, the visible vertex with most room beside the other lines and labels."""
    positions = [(ax.transData - ax.transAxes).transform(vertices) for vertices in levels]
    places, taken = [], [np.full(2, -1.0)]
    for own, vertices in zip(positions, levels, strict=True):
        others = np.concatenate([taken, *(each for each in positions if each is not own)])
        to_lines, to_labels = (
            np.linalg.norm(own[:, None] - np.array(each), axis=-1).min(axis=1)
            for each in (others, taken)
        )
        visible = np.all(np.abs(own - 0.5) < 0.46, axis=1)
        if visible.any():
            best = np.argmax(np.where(visible, np.minimum(to_lines, 0.3 * to_labels), -1.0))
            places.append(vertices[best])
            taken.append(own[best])
    return places


class _View(NamedTuple):
    """The part of a quantity's range that an axis shows."""

    link: Link
    ends: np.ndarray  # on the scale of the link
    logged: bool

    def values(self, linked: np.ndarray) -> np.ndarray:
        # One at a time, so that no new length of array has to be compiled.
        return np.array([float(self.link.inverse(value)) for value in linked])

    def position(self, linked: np.ndarray) -> np.ndarray:
        """From 0 to 1 along the axis."""
        linked = np.append(self.ends, linked)
        shown = linked if self.logged else self.values(linked)
        return (shown[2:] - shown[0]) / (shown[1] - shown[0])

    def apply(self, axis: Any) -> None:
        getattr(axis.axes, f"set_{axis.axis_name}lim")(*self.values(self.ends))
        if self.logged:
            logarithmic(axis)


def _view(fit: Any, quantity: Quantity, bounds: np.ndarray, margin: float) -> _View:
    """A little past the bounds: a row of lower and a row of upper ones, on the link's scale."""
    name = quantity._link(fit.dist)
    link = LINKS[name]
    centre, _, wald = (float(link.forward(value)) for value in fit.interval(quantity))
    gaps = np.abs(bounds - centre) * (1 + margin)
    open_gap = 3 * (wald - centre)
    if name != "identity":
        open_gap = np.fmin(open_gap, _WIDEST_OPEN_SIDE)
        gaps = np.where(
            np.isfinite(gaps), np.minimum(gaps, gaps / (1 + margin) + _WIDEST_MARGIN), gaps
        )
    below, above = np.where(np.isfinite(gaps), gaps, open_gap).max(axis=1)
    ends = np.array([centre - below, centre + above])
    return _View(link, ends, name == "log" and below + above > np.log(8))
