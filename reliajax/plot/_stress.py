"""Strength against stress, and life against stress."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from reliajax._core.lazy_types import Axes
from reliajax._data.life_data import LifeData, as_life_data
from reliajax._distributions.base import Distribution
from reliajax._distributions.step_stress.step_stress import StepStress
from reliajax._inference.fit.result import Fit
from reliajax._model.components import profile_names_of
from reliajax._model.parametric import sites
from reliajax._quantities.standard import Quantile
from reliajax._quantities.stress_strength import stress_strength_failure
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, POINTS, axes_or_new, use_log_scale, with_labels
from reliajax.plot._checks import fitted_distributions, require_single
from reliajax.plot._groups import covariate_names

# From 0.05% to 99.8%, evenly in the log odds, so that the grid follows a very skewed density too.
_GRID_PROBABILITIES = 1.0 / (1.0 + np.exp(-np.linspace(-7.6, 6.2, 200)))

# These empirical settings affect only the look.
_EVEN_LOADS = 300  # over the range of each distribution, and over both
# A density may have a pole at its start, so one in this many loads there does not set the height.
_ONE_IN_NEAR_START = 60
_HEADROOM = 1.3  # the top of the y axis over the highest point, which leaves room for the legend
_STRESS_POINTS = 60
_LINE_STYLES = ("-", "--", ":", "-.")


@in_float64
def stress_strength(
    strength: Distribution | Fit, stress: Distribution | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the densities of a strength and a stress, with the chance of failure as an area.

    The shading is the density of the stress times P(strength < that stress). Its area is
    P(stress > strength), and it shows at which loads the failures happen.

    Args:
        strength: The distribution of the strength, or one fit of the pair (strength, stress).
        stress: The distribution of the stress, in the same units. Leave it out with a fit.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If there are not two distributions, or one has holes or batch axes.
        FitError: If the fit failed.

    Example:
        >>> ax = rj.plot.stress_strength(rj.Exponential(1.0), rj.Exponential(3.0))
        >>> ax.get_legend_handles_labels()[1]
        ['Strength', 'Stress', 'P(stress > strength) = 0.25']
    """
    given = fitted_distributions(strength) if isinstance(strength, Fit) else [strength, stress]
    pair = [dist for dist in given if dist is not None]
    if len(pair) != 2:
        raise ValueError("this plot needs a strength and a stress, or a fit of those two")
    failure = stress_strength_failure(pair[0], pair[1])
    for dist in pair:
        require_single(dist)
    loads, past_start = _load_grid(pair)
    densities = np.array([dist.pdf(loads) for dist in pair])

    ax = axes_or_new(ax)
    ax.plot(loads, densities[0], label="Strength")
    (line,) = ax.plot(loads, densities[1], label="Stress")
    failing = densities[1] * np.asarray(pair[0].cdf(loads))
    label = f"P(stress > strength) = {float(failure):.3g}"
    ax.fill_between(loads, failing, color=line.get_color(), label=label, alpha=0.35, linewidth=0)
    ax.set(xlim=(loads[0], loads[-1]), ylim=(0.0, _HEADROOM * np.max(densities[:, past_start])))
    return with_labels(ax, "Load", "Density", "upper right")


def _load_grid(pair: list[Distribution]) -> tuple[np.ndarray, np.ndarray]:
    """Loads that follow both densities, and which of them lie past any pole at the start."""
    quantiles = np.array([dist.ppf(_GRID_PROBABILITIES * float(dist.cdf(np.inf))) for dist in pair])
    ranges = [*quantiles[:, [0, -1]], (quantiles.min(), quantiles.max())]
    even = np.unique([np.linspace(first, last, _EVEN_LOADS) for first, last in ranges])
    loads = np.union1d(even, quantiles)
    return loads, loads >= even[len(even) // _ONE_IN_NEAR_START]


@in_float64
def life_stress(
    fit: Fit,
    covariate: str | None = None,
    *,
    use: float | None = None,
    shares: Sequence[float] = (0.1, 0.5, 0.9),
    level: float | None = 0.95,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot quantiles of life against one covariate, over the data.

    Args:
        fit: One fit to one sample of life data, whose model has a life-stress law.
        covariate: The name of the covariate on the x axis. Left out, it is the one not in `at`.
        use: A value of that covariate, such as the use condition, that the lines should reach.
        shares: For each line, the share of units that have failed, between 0 and 1.
        level: The confidence level of a band of pointwise Wald intervals about the first line,
            between 0 and 1. None leaves the band out.
        at: The value of each other covariate. Only the units tested there are shown.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If the fit is a batch, has several samples or is not of life data; or if `at`
            does not leave exactly one covariate to vary.
        FitError: If the fit failed.

    Example:
        The mean lives are 80 at 2 volts and 20 at 4, so at 1 volt the median is 320·log 2.

        >>> volts = {"volts": [2.0, 2.0, 4.0, 4.0]}
        >>> data = rj.LifeData.complete([50.0, 110.0, 10.0, 30.0], covariates=volts)
        >>> fit = rj.fit(rj.Exponential(rj.InversePower("volts")), data)
        >>> ax = rj.plot.life_stress(fit, use=1.0, shares=[0.5])
        >>> ax.lines[0].get_xydata()[0].round(1).tolist()
        [1.0, 221.8]
    """
    dist, *_ = fitted_distributions(fit)
    if isinstance(fit.dist, tuple):
        raise ValueError("life_stress takes a fit of one sample")
    held, data = dict(at or {}), as_life_data(fit.data)
    name = _varying_covariate(dist, covariate, held)
    in_steps = name not in covariate_names(dist)
    tested = np.asarray(_step_levels(dist, name) if in_steps else data.covariates[name])
    ends = np.append(tested, [] if use is None else use)
    grid = np.linspace(ends.min(), ends.max(), _STRESS_POINTS)

    ax, color = axes_or_new(ax), None
    for index, share in enumerate(shares):
        quantity = Quantile(share).at(**held, **{name: grid})
        life, lower, upper = fit.interval(quantity, level=level or 0.95)
        label, style = f"{100 * share:g}% failed", _LINE_STYLES[index % len(_LINE_STYLES)]
        color = ax.plot(grid, life, label=label, color=color, linestyle=style)[0].get_color()
        if level is not None and index == 0:
            ax.fill_between(grid, lower, upper, color=color, **BAND)
    # In a step-stress test no unit stays at one level, so there are no points to draw.
    if not in_steps:
        _draw_units(ax, data, name, {n: held[n] for n in covariate_names(dist) if n in held})
    if np.min(ax.dataLim.intervaly) > 0:
        use_log_scale(ax.yaxis)
    return with_labels(ax, name, "Life", "upper right")


def _varying_covariate(dist: Distribution, asked: str | None, held: dict[str, float]) -> str:
    names = set(covariate_names(dist)) | (profile_names_of(dist) - {"step"})
    free = sorted(names - set(held))
    if len(free) != 1 or asked not in (None, *free):
        raise ValueError(
            f"one covariate must vary, and at= must hold the rest; not held are {free}"
        )
    return free[0]


def _step_levels(dist: Distribution, name: str) -> np.ndarray:
    """The level of a stress in each step, where the `StepStress` may lie inside a combinator."""
    owners = (site.owner for site in sites(dist))
    steps = next(o for o in owners if isinstance(o, StepStress) and name in o.stresses)
    return np.asarray(steps.stresses[name])


def _draw_units(ax: Axes, data: LifeData, name: str, held: dict[str, float]) -> None:
    """A point for each row that was tested at the `held` values of the other covariates."""
    shown = np.asarray(data.count) > 0
    for other, value in held.items():
        shown &= np.isclose(data.covariates[other], value)
    stresses, working = np.asarray(data.covariates[name]), np.isinf(data.upper)
    times = np.where(working, data.lower, data.upper)
    for label, rows, marker, color in (
        ("Failed", shown & ~working, "o", "0.2"),
        ("Still working", shown & working, "^", "C1"),
    ):
        if np.any(rows):
            (points,) = ax.plot(stresses[rows], times[rows], label=label, color=color, **POINTS)
            points.set(marker=marker, markersize=6)
