"""The shape of the likelihood about its peak."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from reliajax.inference._profile_surface import pair_drops
from reliajax.numerics._arrays import require
from reliajax.numerics._precision import in_float64
from reliajax.plot._axes import GUIDE, POINTS, Axes, axes, finish, logarithmic, name_of
from reliajax.plot._groups import checked_fit
from reliajax.quantities._links import LINKS
from reliajax.quantities._standard import as_quantity


@in_float64
def profile(fit: Any, quantity: Any, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """The relative profile likelihood of a quantity, with its likelihood-ratio interval."""
    fit, ax = checked_fit(fit), axes(ax)
    estimate, lower, upper = fit.interval(quantity, "profile", level=level)
    if estimate.ndim:
        raise ValueError("a profile is of one number, but the quantity is an array")
    values, logged = _grid(fit, quantity, 81, (lower, upper), 0.5)
    roots = np.asarray(fit.test(quantity, values, "profile").statistic)
    (line,) = ax.plot(values, np.exp(-0.5 * roots**2))
    cutoff = np.exp(-0.5 * NormalDist().inv_cdf(0.5 + level / 2) ** 2)
    label = f"{100 * level:g}% interval ({float(lower):.4g}, {float(upper):.4g})"
    ax.axhline(cutoff, label=label, **GUIDE)
    ax.plot([lower, estimate, upper], [cutoff, 1.0, cutoff], color=line.get_color(), **POINTS)
    ax.set(xlim=(values[0], values[-1]), ylim=(0.0, 1.18))
    if logged:
        logarithmic(ax.xaxis)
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

    Any other parameter is profiled out.
    """
    fit = checked_fit(fit)
    scalars = [name for name, value in fit.params.items() if value.ndim == 0]
    others = iter(name for name in scalars if name not in (x, y))
    names = [name or next(others, "") for name in (x, y)]
    if fit.method != "mle" or len(set(names) & set(scalars)) != 2:
        raise ValueError(f"contours need a fit by 'mle', and two of its parameters {scalars}")
    shares = np.sort(levels)
    require("levels", (shares > 0) & (shares < 1), "must lie between 0 and 1", shares)
    drops = -np.log1p(-shares)  # half the quantiles of χ² with 2 degrees of freedom
    reach = 2 * NormalDist().cdf(np.sqrt(2 * drops[-1])) - 1
    grids = [_grid(fit, n, 61, fit.interval(n, "profile", level=reach)[1:], 0.15) for n in names]
    mesh = np.meshgrid(*(values for values, _ in grids))
    ax = axes(ax)
    (peak,) = ax.plot(*(fit.params[name] for name in names), **POINTS)
    surface = pair_drops(fit, dict(zip(names, mesh, strict=True)))
    for axis, (values, logged) in zip((ax.xaxis, ax.yaxis), grids, strict=True):
        getattr(ax, f"set_{axis.axis_name}lim")(values[0], values[-1])
        if logged:
            logarithmic(axis)
    lines = ax.contour(*mesh, surface, drops, colors=[peak.get_color()], linewidths=1.2)
    ax.clabel(
        lines,
        fmt={d: f"{100 * s:g}%" for d, s in zip(drops, shares, strict=True)},
        fontsize="small",
    )
    return finish(ax, *names)


def _grid(
    fit: Any, quantity: Any, size: int, bounds: Any, margin: float
) -> tuple[np.ndarray, bool]:
    """Even steps on the natural scale past both bounds, and whether a log axis suits them."""
    name = as_quantity(quantity, fit.model)._link(fit.dist)
    link = LINKS[name]
    centre, _, wald = (float(link.forward(value)) for value in fit.interval(quantity))
    gaps = np.abs(np.asarray(link.forward(np.array(bounds))) - centre)
    gaps = np.where(np.isfinite(gaps), gaps * (1 + margin), 3 * (wald - centre))
    values = np.asarray(link.inverse(np.linspace(centre - gaps[0], centre + gaps[1], size)))
    values = values[(values > link.range[0]) & (values < link.range[1])]
    return values, name == "log" and values[-1] > 8 * values[0]
