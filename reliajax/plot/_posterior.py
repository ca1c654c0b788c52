"""A posterior's density and the paths of its chains, for any kind of model."""

from __future__ import annotations

import numpy as np

from reliajax._core.lazy_types import Axes
from reliajax._inference.bayes.answers import CredibleKind
from reliajax._inference.bayes.posterior import Posterior
from reliajax._quantities.base import QuantityLike
from reliajax._runtime.precision import in_float64
from reliajax.plot._axes import GUIDE, axes_or_new, quantity_label, with_labels
from reliajax.plot._checks import require_single

# These empirical settings affect only the look.
_BINS = 400
_SHOWN_PROBABILITIES = 0.0005, 0.9985  # The x axis runs between these quantiles.
_HEADROOM = 1.25  # the top of the y axis over the highest point, which leaves room for the legend
# Draws from a chain are correlated, so the bandwidth takes no more than this many as independent.
_MOST_EFFECTIVE_DRAWS = 2000.0


@in_float64
def posterior(
    result: Posterior,
    quantity: QuantityLike,
    *,
    level: float = 0.95,
    kind: CredibleKind = "hpd",
    ax: Axes | None = None,
) -> Axes:
    """Plot the posterior density of a quantity, with its mean and its credible interval.

    The density is a kernel estimate from `result.draws_of(quantity)` and their weights.

    Args:
        result: One result of `rj.bayes`, of any kind of model.
        quantity: One number: a parameter's name, a `Quantity`, or a function of the model.
        level: The posterior probability of the shaded interval, between 0 and 1.
        kind: "hpd" for the shortest interval, or "central" for equal tails.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If the posterior is a batch, is improper or has no draws, or if the quantity
            is an array.

    Example:
        >>> data, prior = rj.datasets.load("ball_bearings"), {"rate": rj.Gamma(2.0, 50.0)}
        >>> result = rj.bayes(rj.Exponential(), data, prior, method="conjugate")
        >>> rj.plot.posterior(result, "rate").get_legend_handles_labels()[1][1]
        'Mean 0.01461'
    """
    _require_one_posterior(result)
    draws, weights = _draws_by_chain(result, quantity).ravel(), np.ravel(result.weights)
    grid, density = _kernel_density(draws[weights > 0], weights[weights > 0])
    mean, lower, upper = map(float, result.interval(quantity, kind=kind, level=level))

    ax = axes_or_new(ax)
    (line,) = ax.plot(grid, density)
    name = "HPD" if kind == "hpd" else kind
    label = f"{100 * level:g}% {name} interval ({lower:.4g}, {upper:.4g})"
    inside = (grid >= lower) & (grid <= upper)
    color = line.get_color()
    ax.fill_between(
        grid, density, where=inside.tolist(), label=label, color=color, alpha=0.25, linewidth=0
    )
    if np.isfinite(mean):
        ax.vlines(mean, 0, np.interp(mean, grid, density), label=f"Mean {mean:.4g}", **GUIDE)
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0.0, _HEADROOM * density.max()))
    return with_labels(ax, quantity_label(quantity), "Posterior density", "upper right")


@in_float64
def trace(result: Posterior, quantity: QuantityLike, *, ax: Axes | None = None) -> Axes:
    """Plot each chain's draws of a quantity, in order.

    Args:
        result: One result of `rj.bayes` by "gibbs" or "nuts", of any kind of model.
        quantity: One number: a parameter's name, a `Quantity`, or a function of the model.
        ax: The Axes to draw on. Left out, a new figure is made.

    Returns:
        The Axes.

    Raises:
        ValueError: If the posterior is a batch, is improper or has no chains, or if the quantity
            is an array.

    Example:
        >>> data, prior = rj.datasets.load("ball_bearings"), {"rate": rj.Gamma(2.0, 50.0)}
        >>> result = rj.bayes(rj.Exponential(), data, prior, method="gibbs", key=jax.random.key(0))
        >>> rj.plot.trace(result, "rate").get_legend_handles_labels()[1]
        ['Chain 0', 'Chain 1', 'Chain 2', 'Chain 3']
    """
    _require_one_posterior(result)
    if result.method not in ("gibbs", "nuts"):
        raise ValueError(f"only 'gibbs' and 'nuts' have chains to trace, not {result.method!r}")
    chains = _draws_by_chain(result, quantity)

    ax = axes_or_new(ax)
    for index, chain in enumerate(chains):
        ax.plot(chain, linewidth=0.5, alpha=0.75, label=f"Chain {index}")
    low, high = ax.get_ylim()
    room_for_legend = 0.1 * (high - low)
    ax.set(xlim=(0, chains.shape[1]), ylim=(low, high + room_for_legend))
    with_labels(ax, "Draw", quantity_label(quantity))
    ax.legend(loc="upper center", ncols=4, fontsize="small", edgecolor="none")
    return ax


def _require_one_posterior(result: Posterior) -> None:
    if not isinstance(result, Posterior):
        raise ValueError(f"this plot takes the result of rj.bayes, got {type(result).__name__}")
    require_single(result)


def _draws_by_chain(result: Posterior, quantity: QuantityLike) -> np.ndarray:
    draws = np.asarray(result.draws_of(quantity))
    if draws.ndim != 2 or np.isnan(draws).all():
        raise ValueError("this plot needs a proper posterior, and a quantity that is one number")
    return draws


def _kernel_density(draws: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate, reflected at the ends so that a bounded range keeps its mass."""
    first, last = _SHOWN_PROBABILITIES
    probabilities = [first, *np.linspace(0.05, 0.95, 19), last]
    quantiles = np.quantile(draws, probabilities, weights=weights, method="inverted_cdf")
    limits = quantiles[0], quantiles[-1]
    masses, edges = np.histogram(draws, _BINS, limits, weights=weights / weights.sum())
    bin_width = edges[1] - edges[0]
    effective = min(weights.sum() ** 2 / np.sum(weights**2), _MOST_EFFECTIVE_DRAWS)
    bandwidth = max(_robust_spread(quantiles[1:-1]) * effective**-0.2 / bin_width, 1.0)  # in bins
    kernel = np.exp(-0.5 * (np.arange(-_BINS, _BINS + 1) / bandwidth) ** 2)
    smooth = np.convolve(np.pad(masses, _BINS, "symmetric"), kernel / kernel.sum(), "valid")
    return edges[:-1] + bin_width / 2, smooth / bin_width


def _robust_spread(quantiles: np.ndarray) -> float:
    """About the standard deviation of one peak, from the quantiles at 5%, 10%, ..., 95%.

    With several peaks the quartiles may lie on different ones. So the densest fifth of the mass,
    which in a normal distribution is half a standard deviation wide, also limits the spread.
    """
    interquartile = quantiles[14] - quantiles[4]
    densest_fifth = np.min(quantiles[4:] - quantiles[:-4])
    return min(interquartile / 1.34, 3.0 * densest_fifth)
