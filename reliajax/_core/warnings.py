"""Warnings about numbers that could not be trusted, from concrete and from traced work."""

import functools
import inspect
import os
import warnings
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced

Tree = TypeVar("Tree")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class AccuracyWarning(RuntimeWarning):
    """A number could not be computed reliably, or does not fit JAX's floating-point type."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the line where the user called the library, however deep this call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_internal(frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(filename: str) -> bool:
    return filename.startswith(_PACKAGE) or filename == "<string>"  # a dataclass's __init__


def warn_if(flag: ArrayLike, message: str, category: type[Warning] = AccuracyWarning) -> Any:
    """Warn once if any entry of `flag` is true, and return `flag`.

    Compiled code warns when it runs, provided that its result depends on the returned flag.
    JAX keeps no such program on disk, so call this outside the library's own kernels.
    """
    if is_traced(flag):
        return _warn_if.bind(flag, message=message, category=category)
    if np.any(flag):
        warn(message, category)
    return flag


def nan_with_warning(
    flag: ArrayLike, tree: Tree, message: str, category: type[Warning] = AccuracyWarning
) -> Tree:
    """`tree` with NaN wherever `flag`, which broadcasts against its leaves, is true."""
    flag = warn_if(flag, message, category)
    if not is_traced(flag) and not np.any(flag):
        return tree
    return jax.tree.map(lambda leaf: jnp.where(flag, jnp.nan, leaf), tree)


def _call_back(flag: Array, *, message: str, category: type[Warning]) -> Array:
    def report() -> np.ndarray:
        warnings.warn(message, category, stacklevel=1)
        return np.asarray(True)

    on_host = functools.partial(jax.pure_callback, report, jax.ShapeDtypeStruct((), bool))
    return flag & jax.lax.cond(jnp.any(flag), on_host, lambda: jnp.asarray(False))


def _lower(context: Any, flag: Any, **options: Any) -> Any:
    if context.module_context.lowering_parameters.for_export:
        return [flag]  # an exported program has no Python to call
    return mlir.lower_fun(_call_back, multiple_results=False)(context, flag, **options)


# A primitive of its own, so that a whole batch makes one test and at most one call to the host.
_warn_if = Primitive("warn_if")
_warn_if.def_impl(warn_if)
_warn_if.def_abstract_eval(lambda flag, **options: flag)
batching.primitive_batchers[_warn_if] = lambda flags, axes, **options: (
    _warn_if.bind(*flags, **options),
    axes[0],
)
mlir.register_lowering(_warn_if, _lower, cacheable=False)
