"""Turning the data of an `rj.Model` into a pytree of arrays."""

import numbers

import jax
import jax.numpy as jnp
import numpy as np

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_floats, require
from reliajax._core.types import AnyArray, PyTree


def as_arrays(data: PyTree, name: str = "data") -> PyTree:
    """A copy in which a list of numbers is an array, and a data frame is a dict of its columns.

    Integers and flags keep their type, so that they can index and select.
    """

    def convert(path: jax.tree_util.KeyPath, leaf: PyTree) -> PyTree:
        label = name + jax.tree_util.keystr(path)
        if getattr(leaf, "columns", None) is None:
            return _as_array(label, leaf)
        return {column: _as_array(f"{label}[{column!r}]", leaf[column]) for column in leaf.columns}

    arrays = jax.tree.map_with_path(convert, data, is_leaf=_is_list_of_values)
    if not jax.tree.leaves(arrays):
        raise ValueError(f"{name} holds no arrays")
    return arrays


def _is_list_of_values(node: PyTree) -> bool:
    """A list of arrays, in contrast, stays a list."""
    if not isinstance(node, list) or not node:
        return False
    first = node[0]
    scalar = isinstance(first, numbers.Number | str) or getattr(first, "shape", None) == ()
    return first is None or scalar or _is_list_of_values(first)


def _as_array(label: str, value: PyTree) -> AnyArray:
    # Narrow and unsigned integers would wrap around in the user's arithmetic.
    widest = np.iinfo(jax.dtypes.canonicalize_dtype(np.int64))
    if not isinstance(value, list) and is_traced(value):
        if jnp.issubdtype(value.dtype, jnp.floating):
            return jnp.asarray(value, float_dtype())
        is_integer = jnp.issubdtype(value.dtype, jnp.integer)
        if is_integer and value.dtype.itemsize < widest.dtype.itemsize:
            return value.astype(widest.dtype)
        if jnp.issubdtype(value.dtype, jnp.unsignedinteger):
            # Its values cannot be seen, so they may not fit in the signed type.
            raise ValueError(
                f"{label} is a traced {value.dtype}, whose differences wrap around: give it as "
                "signed integers or as floats"
            )
        return value
    floats = as_floats(label, value)
    if is_traced(floats):
        return floats
    array = np.array(value)
    if array.dtype.kind == "b":
        return array
    if array.dtype.kind not in "iu":
        return floats
    advice = f"does not fit in {widest.dtype}: give it as floats"
    require(label, np.abs(floats) <= widest.max, advice, floats)
    return array.astype(np.int64)
