"""Strength against stress, and life against stress."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reliajax._inference.fit.result import Fit
from reliajax._model.components import covariate_models_of, profile_names_of
from reliajax._quantities.standard import Quantile
from reliajax._quantities.stress_strength import stress_strength_failure
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, POINTS, Axes, axes, finish, logarithmic, require_single
from reliajax.plot._groups import checked_fit

# From 0.05% to 99.8%, evenly in the log odds, so that the grid follows a very skewed density too.
_SHARES = 1.0 / (1.0 + np.exp(-np.linspace(-7.6, 6.2, 200)))


@in_float64
def stress_strength(strength: Any, stress: Any = None, *, ax: Axes = None) -> Axes:
    """The two densities, and the chance of failure as an area. Also takes one fit of the pair.

    The shading is the density of the stress times P(strength < that stress). Its area is
    P(stress > strength), and it shows at which loads the failures happen.
    """
    pair = checked_fit(strength).dist if isinstance(strength, Fit) else (strength, stress)
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise ValueError("this plot needs a strength and a stress, or a fit of those two")
    failure = stress_strength_failure(*pair)
    for dist in pair:
        require_single(dist)
    ax = axes(ax)
    quantiles = np.array([dist.ppf(_SHARES * float(dist.cdf(np.inf))) for dist in pair])
    spans = [*quantiles[:, [0, -1]], (quantiles.min(), quantiles.max())]
    even = np.unique([np.linspace(first, last, 300) for first, last in spans])
    grid = np.union1d(even, quantiles)
    densities = np.array([dist.pdf(grid) for dist in pair])
    for name, values in zip(("Strength", "Stress"), densities, strict=True):
        (line,) = ax.plot(grid, values, label=name)
    failing = densities[1] * np.asarray(pair[0].cdf(grid))
    label = f"P(stress > strength) = {float(failure):.3g}"
    ax.fill_between(grid, failing, color=line.get_color(), label=label, **BAND | {"alpha": 0.35})
    # A density may grow without bound at its start, which must not flatten the rest.
    highest = np.max(densities[:, grid >= even[len(even) // 60]])
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0.0, 1.3 * highest))
    return finish(ax, "Load", "Density", "upper right")


@in_float64
def life_stress(
    fit: Any,
    covariate: str | None = None,
    *,
    use: float | None = None,
    shares: Sequence[float] = (0.1, 0.5, 0.9),
    level: float | None = 0.95,
    at: dict[str, float] | None = None,
    ax: Axes = None,
) -> Axes:
    """Quantiles of life against one covariate, over the data.

    The lines reach the stress `use`. The first of `shares` gets a pointwise band of the given
    `level`. `at` holds any other covariates, and only the units tested there are shown.
    """
    fit, at = checked_fit(fit), at or {}
    if isinstance(fit.dist, tuple):
        raise ValueError("life_stress takes a fit of one sample")
    needed = {n for law in covariate_models_of(fit.dist) for n in law._covariate_names()}
    free = sorted((needed | (profile_names_of(fit.dist) - {"step"})) - set(at))
    if len(free) != 1 or covariate not in (None, *free):
        raise ValueError(
            f"one covariate must vary, and at= must hold the rest; not held are {free}"
        )
    ax, (name,), data = axes(ax), free, fit.data
    here = np.asarray(data.count) > 0
    for other in needed & set(at):
        here &= np.isclose(data.covariates[other], at[other])
    # In a step-stress test no unit stays at one level, so there are no points to draw.
    tested = np.asarray(data.covariates[name] if name in needed else fit.dist.stresses[name])
    ends = np.append(tested, [] if use is None else use)
    grid = np.linspace(ends.min(), ends.max(), 60)
    color = None
    for index, share in enumerate(shares):
        quantity = Quantile(share).at(**at, **{name: grid})
        life, lower, upper = fit.interval(quantity, level=level or 0.95)
        style = {"color": color, "linestyle": ("-", "--", ":", "-.")[index % 4]}
        color = ax.plot(grid, life, label=f"{100 * share:g}% failed", **style)[0].get_color()
        if level is not None and index == 0:
            ax.fill_between(grid, lower, upper, color=color, **BAND)
    if name in needed:
        working = np.isinf(data.upper)
        times = np.where(working, data.lower, data.upper)
        for label, rows, marker in (("Failed", ~working, "o"), ("Still working", working, "^")):
            if np.any(here & rows):
                look = POINTS | {
                    "marker": marker,
                    "color": "0.2" if marker == "o" else "C1",
                    "markersize": 6,
                }
                ax.plot(tested[here & rows], times[here & rows], label=label, **look)
    if np.min(ax.dataLim.intervaly) > 0:
        logarithmic(ax.yaxis)
    return finish(ax, name, "Life", "upper right")
