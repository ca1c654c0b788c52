"""The look that all plots share. It is set on each Axes, and never in matplotlib's globals."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np

from reliajax._core.lazy_types import Axes, XAxis, YAxis
from reliajax._core.table import import_extra
from reliajax._quantities.base import QuantityLike

_LegendPlace: TypeAlias = Literal["best", "upper left", "upper right", "lower right"]

# Keyword arguments for matplotlib: of observations, of confidence bands, and of reference lines.
POINTS: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 4.5,
    "markeredgecolor": "white",
    "markeredgewidth": 0.5,
    "zorder": 3,
}
LINKED_POINTS: dict[str, Any] = POINTS | {"linestyle": "-"}
BAND: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.9, "zorder": 1}

# A log axis that spans few decades has too few powers of ten to read. Below these spans, which
# are empirical, it gets evenly spaced ticks, or ticks at 1, 2 and 5.
_EVEN_TICKS_DECADES = 0.8
_ONE_TWO_FIVE_DECADES = 2.7


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    new: Axes = pyplot.subplots(figsize=(6.0, 4.2), layout="constrained")[1]
    new.spines[["top", "right"]].set_visible(False)
    new.grid(color="0.9", linewidth=0.6)
    new.set_axisbelow(True)
    return new


def escaped(label: Hashable) -> str:
    """A user's label. Matplotlib would read $ as mathematics, and hide one that starts with _."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def quantity_label(quantity: QuantityLike) -> str:
    return quantity if isinstance(quantity, str) else getattr(quantity, "__name__", repr(quantity))


def with_labels(ax: Axes, x: str, y: str, legend_at: _LegendPlace = "best") -> Axes:
    """Name both axes, and add a legend if anything drawn has a label."""
    ax.set(xlabel=escaped(x), ylabel=escaped(y))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend_at, fontsize="small", framealpha=0.9, edgecolor="none")
    return ax


def use_log_scale(axis: XAxis | YAxis) -> None:
    """A log scale with plain numbers on it."""
    from matplotlib import ticker

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < _EVEN_TICKS_DECADES:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < _ONE_TWO_FIVE_DECADES:
        axis.set_major_locator(ticker.LogLocator(subs=(1.0, 2.0, 5.0)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.8g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
