"""The look that all plots share. It is set on each Axes, and never in matplotlib's globals."""

from typing import Any, TypeAlias

import numpy as np

from reliajax._core.table import import_extra

Axes: TypeAlias = Any  # matplotlib's, which may not be installed
POINTS = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 4.5,
    "markeredgecolor": "white",
    "markeredgewidth": 0.5,
    "zorder": 3,
}
BAND = {"alpha": 0.15, "linewidth": 0}
GUIDE = {"color": "0.4", "linestyle": "--", "linewidth": 0.9, "zorder": 1}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    ax = pyplot.subplots(figsize=(6.0, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def plain(text: Any) -> str:
    """A user's label, which matplotlib must neither read as mathematics nor hide."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def finish(ax: Axes, x: str, y: str, legend: str = "best") -> Axes:
    ax.set(xlabel=plain(x), ylabel=plain(y))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend, fontsize="small", framealpha=0.9, edgecolor="none")
    return ax


def logarithmic(axis: Any) -> None:
    """A log scale with plain numbers on it."""
    from matplotlib import ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < 2.7:
        axis.set_major_locator(ticker.LogLocator(subs=(1.0, 2.0, 5.0)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.8g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def require_single(what: Any) -> None:
    if what.batch_shape:
        raise ValueError(
            f"a plot shows one {type(what).__name__}, not a batch: pick one, as in [0]"
        )


def name_of(quantity: Any) -> str:
    return quantity if isinstance(quantity, str) else getattr(quantity, "__name__", repr(quantity))
