"""Types from packages that are optional or slow to import.

Only a type checker imports them. At run time they are `Any`, so `typing.get_type_hints` works.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import XAxis, YAxis
    from matplotlib.typing import ColorType
    from optax import GradientTransformation
    from pandas import DataFrame
else:
    Axes = XAxis = YAxis = ColorType = GradientTransformation = DataFrame = Any

__all__ = ["Axes", "ColorType", "DataFrame", "GradientTransformation", "XAxis", "YAxis"]
