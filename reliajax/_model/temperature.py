"""Units of temperature, and the signs that numbers taken as kelvin are in another unit."""

import re
from typing import Literal, TypeAlias

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced
from reliajax._core.warnings import warn

TemperatureUnit: TypeAlias = Literal["kelvin", "celsius", "fahrenheit"]

# For each unit, absolute zero and the size of a degree in kelvin.
_UNITS = {"kelvin": (0.0, 1.0), "celsius": (-273.15, 1.0), "fahrenheit": (-459.67, 5.0 / 9.0)}
_SYMBOLS = {"kelvin": "K", "celsius": "°C", "fahrenheit": "°F"}

# In kelvin. Colder values than these more likely are in another unit.
_COLDEST_USE = 200.0  # −73 °C, which is below the usual ratings of equipment
_COLDEST_TEST = 230.0  # −43 °C
_FREEZING = 273.15

# Patterns for the words of a covariate's name that suggest each unit.
_NAMES = {
    "kelvin": r"kelvin|\b(temp|temperature|deg|degrees?)?k\b",
    "celsius": r"cel[sc]ius|centigrade|℃|\b(t|temp|temperature|deg|degrees?)?c\b",
    "fahrenheit": r"fah?renheit|℉|\b(temp|temperature|deg|degrees?)?f\b",
}


def in_kelvin(values: Array, unit: TemperatureUnit | None) -> Array:
    if unit is None or unit == "kelvin":
        return values
    zero, degree = _UNITS[unit]
    return (values - zero) * degree


def above_absolute_zero(unit: TemperatureUnit | None) -> tuple[float, str]:
    """The bound that a temperature must exceed, and the words of that requirement."""
    if unit is None:
        advice = "unless the law is given unit='celsius' or 'fahrenheit'"
        return 0.0, f"is an absolute temperature {advice}, and must be above 0 kelvin"
    zero = _UNITS[unit][0]
    return zero, f"must be finite and above absolute zero, {zero:g} {_SYMBOLS[unit]}"


def warn_unless_kelvin(name: str, values: ArrayLike, tested: bool) -> None:
    """For a life-stress law with no stated unit. `tested` values are all the levels of a test."""
    named = _unit_in_name(name)
    if named not in (None, "kelvin"):
        reason = f"its name suggests {str(named).capitalize()}"
    elif not is_traced(values) and _is_too_cold(np.asarray(values), tested and named is None):
        reason = "its values are so low that they suggest Celsius or Fahrenheit"
    else:
        return
    warn(
        f"the covariate {name!r} is taken to be in kelvin, but {reason}. State its unit in the "
        "life-stress law: unit='celsius', unit='fahrenheit' or unit='kelvin'",
        UserWarning,
    )


def _unit_in_name(name: str) -> str | None:
    """As in "kelvin", "temp_c", "tempF" and "T (°C)"."""
    words = re.sub(r"[_\d]|(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return next((unit for unit, pattern in _NAMES.items() if re.search(pattern, words)), None)


def _is_too_cold(values: np.ndarray, strict: bool) -> bool:
    """Heat accelerates a test, so its levels are held to a stricter limit than a use condition."""
    values = values[values > 0]  # the others are refused
    if strict and values.size:
        return bool(values.min() < _COLDEST_TEST or values.max() < _FREEZING)
    return bool(np.any(values < _COLDEST_USE))
