"""A posterior's density, and the paths of its chains."""

from typing import Any

import numpy as np

from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import BAND, GUIDE, Axes, axes, finish, name_of, require_single

_BINS = 400


@in_float64
def posterior(
    result: Any, quantity: Any, *, level: float = 0.95, kind: str = "hpd", ax: Axes = None
) -> Axes:
    """The posterior density of a quantity, from `rj.bayes`, with its interval shaded."""
    draws, weights = _draws(result, quantity).ravel(), np.ravel(result.weights)
    ax = axes(ax)
    grid, density = _smoothed(draws[weights > 0], weights[weights > 0])
    (line,) = ax.plot(grid, density)
    estimate, lower, upper = map(float, result.interval(quantity, kind=kind, level=level))
    label = (
        f"{100 * level:g}% {'HPD' if kind == 'hpd' else kind} interval ({lower:.4g}, {upper:.4g})"
    )
    inside = (grid >= lower) & (grid <= upper)
    ax.fill_between(
        grid, density, where=inside, color=line.get_color(), label=label, **BAND | {"alpha": 0.25}
    )
    if np.isfinite(estimate):
        ax.vlines(
            estimate, 0, np.interp(estimate, grid, density), label=f"Mean {estimate:.4g}", **GUIDE
        )
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0.0, 1.25 * density.max()))
    return finish(ax, name_of(quantity), "Posterior density", "upper right")


@in_float64
def trace(result: Any, quantity: Any, *, ax: Axes = None) -> Axes:
    """Each chain's draws of a quantity, in order."""
    if result.method not in ("gibbs", "nuts"):
        raise ValueError(f"only 'gibbs' and 'nuts' have chains to trace, not {result.method!r}")
    chains, ax = _draws(result, quantity), axes(ax)
    for index, chain in enumerate(chains):
        ax.plot(chain, linewidth=0.5, alpha=0.75, label=f"Chain {index}")
    low, high = ax.get_ylim()
    ax.set(xlim=(0, chains.shape[1]), ylim=(low, high + 0.1 * (high - low)))
    finish(ax, "Draw", name_of(quantity))
    ax.legend(loc="upper center", ncols=4, fontsize="small", edgecolor="none")
    return ax


def _draws(result: Any, quantity: Any) -> np.ndarray:
    require_single(result)
    draws = np.asarray(result.draws_of(quantity))
    if draws.ndim != 2 or np.isnan(draws).all():
        raise ValueError("this plot needs a proper posterior, and a quantity that is one number")
    return draws


def _smoothed(draws: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate, reflected at the ends so that a bounded range keeps its mass."""
    shares = [0.0005, *np.linspace(0.05, 0.95, 19), 0.9985]
    low, *inner, high = np.quantile(draws, shares, weights=weights, method="inverted_cdf")
    # With several peaks the quartiles may lie on different ones, so the densest fifth of the mass,
    # which in a normal law is half a standard deviation wide, also limits the spread.
    spread = min((inner[14] - inner[4]) / 1.34, 3.0 * np.min(np.subtract(inner[4:], inner[:-4])))
    counts, edges = np.histogram(draws, _BINS, (low, high), weights=weights / weights.sum())
    step = edges[1] - edges[0]
    effective = min(weights.sum() ** 2 / np.sum(weights**2), 2000.0)  # chains are correlated
    width = max(spread * effective**-0.2 / step, 1.0)
    kernel = np.exp(-0.5 * (np.arange(-_BINS, _BINS + 1) / width) ** 2)
    smooth = np.convolve(np.pad(counts, _BINS, "symmetric"), kernel / kernel.sum(), "valid")
    return edges[:-1] + step / 2, smooth / step
