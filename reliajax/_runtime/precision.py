"""Float64 inside a concrete call on one data set, whatever JAX's precision is.

The result has JAX's dtype. A record in it also remembers its unrounded values, outside the pytree,
and a later concrete call works from those. JAX's transformations see only the rounded leaves.
"""

import functools
import inspect
import numbers
import re
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar, overload

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from reliajax._core.arrays import float_dtype
from reliajax._core.record import UNROUNDED, Record
from reliajax._core.types import PyTree
from reliajax._core.warnings import warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NARROWER = {"float64": np.float32, "complex128": np.complex64, "int64": np.int32}
_PLATFORMS_WITH_FLOAT64 = ("cpu", "gpu")
# A longer list that begins with a number is taken for data, and not searched for records.
_LONGEST_SEARCHED_LIST = 64

with jax.core.eval_context():
    _TOP_LEVEL = get_opaque_trace_state()


@overload
def in_float64(function: Callable[Arguments, Result], /) -> Callable[Arguments, Result]: ...
@overload
def in_float64(
    *, batched: Callable[..., bool]
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]: ...
def in_float64(
    function: Callable[Arguments, Result] | None = None,
    /,
    *,
    batched: Callable[..., bool] | None = None,
) -> Callable[..., Result | Callable[Arguments, Result]]:
    """Decorate a public function or method. Batched and traced calls keep JAX's precision.

    A call is batched if a record among its arguments has a `batch_shape`, or if the argument
    named `data` is a plain array of several samples. `@in_float64(batched=rule)` replaces that
    test by `rule`, which gets the call's arguments by name.
    """
    if function is None:
        return functools.partial(_decorated, batched=batched)
    return _decorated(function, batched)


def _decorated(
    function: Callable[Arguments, Result], batched: Callable[..., bool] | None
) -> Callable[Arguments, Result]:
    names = list(inspect.signature(function).parameters)

    def is_batch(args: tuple[PyTree, ...], kwargs: dict[str, PyTree]) -> bool:
        named = dict(zip(names, args, strict=False)) | kwargs
        return batched(**named) if batched else has_batch(list(named.values()), named.get("data"))

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        traced = get_opaque_trace_state() != _TOP_LEVEL
        if float_dtype() == np.float64:
            args, kwargs = _map_records(_renewed if traced else _widened, (args, kwargs))
        elif traced:
            args, kwargs = _map_records(_renewed, (args, kwargs))
        elif jax.default_backend() in _PLATFORMS_WITH_FLOAT64 and not is_batch(args, kwargs):
            return _call_in_float64(function, args, kwargs)
        return function(*args, **kwargs)

    return call


def has_batch(arguments: PyTree, data: PyTree = None) -> bool:
    """Whether any record among the arguments is a batch, or `data` holds an array of samples."""
    records: list[Record] = []
    _map_records(records.append, arguments)
    if any(getattr(record, "batch_shape", ()) for record in records):
        return True
    event_axes = max((getattr(record, "_event_axes", 0) for record in records), default=0)
    samples = data if isinstance(data, tuple) else (data,)
    return any(_count_axes(sample) > 1 + event_axes for sample in samples)


def _count_axes(value: PyTree) -> int:
    if isinstance(value, list | tuple):
        return 1 + _count_axes(value[0]) if value else 1
    return getattr(value, "ndim", 0)


def _call_in_float64(
    function: Callable[..., Result], args: tuple[PyTree, ...], kwargs: dict[str, PyTree]
) -> Result:
    try:
        with jax.enable_x64(True):
            wide_args, wide_kwargs = _map_records(_renewed, (args, kwargs))
            result = function(*wide_args, **wide_kwargs)
    except (TypeError, ValueError) as error:
        if not _mixes_precisions(error):
            raise
        result = function(*args, **kwargs)
        warn(
            "this ran in float32, because a function that it was given works only with that "
            f"type. In float64 it raised: {str(error).splitlines()[0]}"
        )
        return result
    return _rounded(result)


def _mixes_precisions(error: Exception) -> bool:
    """Whether JAX refused two widths in one operation, such as the branches of a cond."""
    return all(re.search(rf"(float|int|xf){bits}\b", str(error)) for bits in (32, 64))


def _map_records(change: Callable[[Record], Record | None], value: PyTree) -> PyTree:
    """Apply `change` to the records in nested containers, and leave a list of numbers unread."""
    if isinstance(value, Record):
        return change(value)
    if type(value) is dict:
        return {key: _map_records(change, item) for key, item in value.items()}
    if type(value) in (tuple, list) and value and not _is_numbers(value):
        return type(value)(_map_records(change, item) for item in value)
    return value


def _is_numbers(items: Sequence[PyTree]) -> bool:
    return len(items) > _LONGEST_SEARCHED_LIST and isinstance(items[0], numbers.Number)


def _widened(record: Record) -> Record:
    """The record in float64: its unrounded values, or else its float32 ones converted."""
    record = record.__dict__.get(UNROUNDED, record)
    if not any(map(_is_float32, jax.tree.leaves(record))):
        return record

    def widen(leaf: PyTree) -> PyTree:
        if isinstance(leaf, Record):
            return _widened(leaf)
        return leaf.astype(np.float64) if _is_float32(leaf) else leaf

    return _map_fields(widen, record)


def _is_float32(leaf: object) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray) and leaf.dtype == np.float32


def _renewed(record: Record) -> Record:
    """The record in the precision now in force, with each NumPy array as a new object.

    JAX reuses its last conversion of an array object, even one to another precision.
    """
    record = _widened(record) if float_dtype() == np.float64 else record
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, record)


def _map_fields(change: Callable[[PyTree], PyTree], record: Record) -> Record:
    """Apply `change` to the arrays of a record, and to the records directly below it."""
    return jax.tree.map(
        change, record, is_leaf=lambda node: node is not record and isinstance(node, Record)
    )


def _rounded(result: PyTree) -> PyTree:
    """`result` in JAX's 32-bit types. It warns of a number that it returns as infinite."""
    if type(result) is dict:  # JAX would sort its keys.
        return {key: _rounded(item) for key, item in result.items()}
    leaves, structure = jax.tree.flatten(result, lambda node: isinstance(node, Record))
    for leaf in leaves:
        if isinstance(leaf, jax.Array) and leaf.dtype == np.float64:
            _warn_of_overflow(np.asarray(leaf))
        elif hasattr(leaf, "_warn_of_rounding"):
            leaf._warn_of_rounding()
    return jax.tree.unflatten(structure, map(_narrowed, leaves))


def _narrowed(value: PyTree) -> PyTree:
    """A leaf or a record in 32 bits. Integers that would not fit stay as they are, in NumPy."""
    if isinstance(value, Record):
        rounded = _map_fields(_narrowed, value)
        rounded.__dict__[UNROUNDED] = value
        return rounded
    if type(value) is np.ndarray:
        return value.view()
    if not isinstance(value, jax.Array) or value.dtype.name not in _NARROWER:
        return value
    with np.errstate(over="ignore"):  # NumPy has nothing to compile.
        narrow: np.ndarray = np.asarray(value).astype(_NARROWER[value.dtype.name])
    if narrow.dtype == np.int32 and not np.array_equal(narrow, value):
        return np.asarray(value)
    return jax.device_put(narrow, value.sharding if value.committed else None)


def _warn_of_overflow(values: np.ndarray) -> None:
    beyond = np.isfinite(values) & (np.abs(values) > np.finfo(np.float32).max)
    if beyond.any():
        warn(
            f"{values[beyond].flat[0]:.6g} is too large for float32, and is returned as infinite; "
            "call rj.enable_x64() first"
        )
