"""Compiling kernels with the CPU compiler set to suit the work, and running them on batches."""

import enum
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.types import PyTree, Shape
from reliajax._runtime.batching import block_width, map_batch
from reliajax._runtime.blocks import map_blocks

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Option = bool | int | str

# Up to these empirical sizes, quicker compiling saves more time than the slower code loses.
_LARGEST_LIGHT_BATCH = 256
_MOST_TINY_ROWS = 64
_MOST_LIGHT_ROWS = 4096


class Workload(enum.Enum):
    """How much work a kernel does, which decides how hard the compiler should optimise it."""

    TINY = enum.auto()  # Compiling is nearly all of the cost.
    LIGHT = enum.auto()  # Compiling is most of the cost.
    HEAVY = enum.auto()  # Running is most of the cost.


_OPTIONS: dict[Workload, dict[str, Option]] = {
    Workload.TINY: {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0},
    Workload.LIGHT: {"xla_cpu_use_fusion_emitters": False},  # This compiles twice as fast.
    Workload.HEAVY: {"xla_cpu_prefer_vector_width": 512},  # If the processor has it.
}


def compiler_options(workload: Workload) -> dict[str, Any] | None:
    """Those options that this version of XLA knows. They change speed, and rounding at most."""
    if jax.default_backend() != "cpu":
        return None
    options = (_OPTIONS[workload] | _safeguards()).items()
    return {name: value for name, value in options if _is_known(name, value)} or None


def _safeguards() -> dict[str, Option]:
    """In jaxlib 0.12.1, a long float32 sum that is handed to YNNPACK can read unwritten memory.

    It does so where a reshaped term is used twice. So only matrix products are handed over.
    """
    if jax.__version_info__ < (0, 11) or float_dtype() == np.float64:
        return {}
    return {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """XLA adds and removes options between releases, and refuses one that it does not have."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except (RuntimeError, ValueError):
        return False
    return True


_probe = jax.jit(lambda: jax.lax.iota(np.int8, 1))


def is_tracing() -> bool:
    """Whether an enclosing `jit` would capture what runs now, even on concrete arguments."""
    return isinstance(_probe(), jax.core.Tracer)


def compiled(
    function: Callable[Arguments, Result], workload: Workload, static_argnums: Sequence[int] = ()
) -> Callable[Arguments, Result]:
    """`jax.jit`, with the compiler options of a workload.

    Only the outermost `jit` may set compiler options, so a nested call goes without them.
    """
    nested = jax.jit(function, static_argnums=static_argnums)

    @functools.cache
    def outermost(precision: np.dtype) -> Callable[Arguments, Result]:
        options = compiler_options(workload)
        return jax.jit(function, static_argnums=static_argnums, compiler_options=options)

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if is_traced(args, kwargs) or is_tracing():
            return nested(*args, **kwargs)
        return outermost(float_dtype())(*args, **kwargs)

    return call


def run_batch(
    function: Callable[..., Result],
    batch_shape: Shape,
    own: tuple[PyTree, ...],
    *shared: PyTree,
    one_at_a_time: bool = False,
    rows: int | None = None,
    **options: Hashable,
) -> Result:
    """Compile and run `function(*own, *shared, **options)` for each member of a batch.

    Args:
        function: Works on one member. It keys the cache of kernels, so it must not be a closure
            or a lambda that is made anew for each call.
        batch_shape: The leading axes of every leaf of `own`, and of the result. It may be ().
        own: The arguments that differ between members.
        *shared: The arguments that all members have in common.
        one_at_a_time: Whether each member is so much work, such as a whole simulation, that the
            members should go in turn.
        rows: The rows of data in a member, if its work grows with them, as a fit's does. They
            then set the workload, and a long concrete batch runs in blocks on every core.
        **options: Static arguments, which key the cache too.
    """
    size = math.prod(batch_shape)
    kernel = _KERNELS[_workload(batch_shape, one_at_a_time, rows)]
    task = _Task(function, tuple(options.items()), 1 if one_at_a_time else None)

    def run(shape: Shape, *own: PyTree) -> Result:
        return kernel(task, shape, own, shared)

    if rows is None or not _gains_from_blocks(size, rows) or is_traced(own, shared) or is_tracing():
        return run(batch_shape, *own)
    return map_blocks(run, batch_shape, block_width(rows), *own)


def _workload(batch_shape: Shape, one_at_a_time: bool, rows: int | None) -> Workload:
    if one_at_a_time:
        return Workload.HEAVY
    if rows is None:
        return Workload.LIGHT if math.prod(batch_shape) <= _LARGEST_LIGHT_BATCH else Workload.HEAVY
    if batch_shape or rows > _MOST_LIGHT_ROWS:
        return Workload.HEAVY
    return Workload.TINY if rows <= _MOST_TINY_ROWS else Workload.LIGHT


def _gains_from_blocks(size: int, rows: int) -> bool:
    """Whether a batch fills over half a block on a CPU. An accelerator takes it whole."""
    return jax.default_backend() == "cpu" and size > max(block_width(rows) // 2, 1)


class _Task(NamedTuple):
    """The static part of a call of `run_batch`."""

    function: Callable[..., PyTree]
    options: tuple[tuple[str, Hashable], ...]
    at_once: int | None


def _run_task(
    task: _Task, batch_shape: Shape, own: tuple[PyTree, ...], shared: tuple[PyTree, ...]
) -> PyTree:
    def run_member(*own: PyTree) -> PyTree:
        return task.function(*own, *shared, **dict(task.options))

    return map_batch(run_member, batch_shape, *own, at_once=task.at_once)


_KERNELS = {workload: compiled(_run_task, workload, (0, 1)) for workload in Workload}
