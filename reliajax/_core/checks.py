"""Checking and converting what users pass. A traced value cannot be checked, and passes."""

import numbers
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.types import AnyArray, Shape

# A longer value would bury the rest of an error message.
_LONGEST_SHOWN = 200
# What NumPy's kinds of dtype hold, for those that must not be converted to floats.
_NOT_REAL = {
    "c": "complex numbers",
    "m": "durations: divide by a unit, such as np.timedelta64(1, 'h')",
    "M": "dates: subtract the start, and divide by a unit such as np.timedelta64(1, 'D')",
    "S": "text",
    "U": "text",
}


def brief(value: object) -> str:
    """For an error message: the value, or its type if it prints as a table or at length."""
    text = repr(value)
    is_long = "\n" in text or len(text) > _LONGEST_SHOWN
    return f"a value of type {type(value).__name__}" if is_long else text


def as_floats(name: str, value: object) -> AnyArray:
    """`value` as a float64 NumPy array, or as a JAX array if it is traced."""
    if isinstance(value, jax.core.Tracer):
        return jnp.asarray(value, dtype=float_dtype())
    if isinstance(value, np.ma.MaskedArray):
        require(name, ~np.ma.getmaskarray(value), "must have no masked values")
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind in _NOT_REAL:
            raise TypeError(f"got {'None' if value is None else _NOT_REAL[array.dtype.kind]}")
        # A copy, so that later changes to the caller's array cannot reach ours.
        return np.array(array, dtype=np.float64)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value, dtype=float_dtype())
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be real numbers in a regular array, with none missing ({error})"
        ) from None


def as_whole(name: str, value: Any, minimum: int = 1) -> int:
    """A Python integer that sets an array's size, and so cannot be traced."""
    if is_traced(value):
        raise ValueError(f"{name} sets the size of an array, so it cannot be traced")
    number = value.item() if getattr(value, "shape", None) == () else value
    is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not (is_number and float(number).is_integer() and number >= minimum):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(number)


def require(name: str, holds: ArrayLike, requirement: str, values: ArrayLike | None = None) -> None:
    """Raise a ValueError at the first index where `holds` is false. Traced checks pass."""
    if isinstance(holds, jax.core.Tracer) or np.all(holds):
        return
    holds = np.asarray(holds)
    index = np.unravel_index(np.argmin(holds), holds.shape)
    found = ""
    if values is not None and not is_traced(values):
        value = np.broadcast_to(values, holds.shape)[index]
        found = ": got " + ("NaN" if np.isnan(value) else f"{value:.10g}")
    position = tuple(map(int, index))
    where = f" at index {position[0] if len(position) == 1 else position}" if position else ""
    raise ValueError(f"{name} {requirement}{found}{where}")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise a ValueError, which lists the choices, unless `value` is one of them."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def as_key(key: jax.Array | None) -> jax.Array:
    """One typed random key, from a typed or a raw one."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if key is not None and dtype is not None:
        if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
            return key
        if dtype == np.uint32 and shape == (2,):
            return jax.random.wrap_key_data(key)
    raise ValueError(f"key must be one JAX random key, such as jax.random.key(0); got {brief(key)}")


def as_shape(shape: int | Collection[int]) -> Shape:
    """The shape of a sample, from one size or several."""
    sizes = shape if isinstance(shape, Collection) else (shape,)
    return tuple(as_whole("shape", size, minimum=0) for size in sizes)
