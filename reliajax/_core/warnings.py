"""Warnings about numbers that could not be trusted, from concrete and from traced work."""

import functools
import inspect
import os
import warnings
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced
from reliajax._core.types import Tree

Flag = TypeVar("Flag", bound=ArrayLike)

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class AccuracyWarning(RuntimeWarning):
    """A number could not be computed reliably, or does not fit JAX's floating-point type.

    The library returns NaN, with this warning, rather than a number that may be wrong. It also
    warns when a result that was computed in float64 overflows float32, and when a call had to
    fall back to float32. Where precision is the cause, `rj.enable_x64()` is the cure.

    Example:
        Turn the warning into an error:

        >>> import warnings
        >>> with warnings.catch_warnings(), jax.enable_x64(False):
        ...     warnings.simplefilter("error", rj.AccuracyWarning)
        ...     rj.Exponential(1e-40).mean()
        Traceback (most recent call last):
        reliajax.AccuracyWarning: 1e+40 is too large for float32, and is returned as infinite; ...
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the line where the user called the library, however deep this call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_internal(frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(filename: str) -> bool:
    return (
        filename.startswith(_PACKAGE) or filename == "<string>"
    )  # That is a dataclass's __init__.


def warn_if(flag: Flag, message: str, category: type[Warning] = AccuracyWarning) -> Flag:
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


def _lower(
    context: mlir.LoweringRuleContext, flag: mlir.ir.Value, *, message: str, category: type[Warning]
) -> Sequence[mlir.ir.Value]:
    if context.module_context.lowering_parameters.for_export:
        return [flag]  # An exported program has no Python to call.
    lower = mlir.lower_fun(_call_back, multiple_results=False)
    return lower(context, flag, message=message, category=category)


# A primitive of its own, so that a whole batch makes one test and at most one call to the host.
_warn_if = Primitive("warn_if")
_warn_if.def_impl(warn_if)
_warn_if.def_abstract_eval(lambda flag, **options: flag)
batching.primitive_batchers[_warn_if] = lambda flags, axes, **options: (
    _warn_if.bind(*flags, **options),
    axes[0],
)
mlir.register_lowering(_warn_if, _lower, cacheable=False)
