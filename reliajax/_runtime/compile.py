"""`jax.jit`, with the CPU compiler set to suit the work."""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._runtime.batching import map_batch

Option = bool | int | str

_LARGEST_LIGHT_BATCH = 256


class Workload(enum.Enum):
    TINY = enum.auto()  # compiling is nearly all of the cost
    LIGHT = enum.auto()
    HEAVY = enum.auto()


_OPTIONS: dict[Workload, dict[str, Option]] = {
    Workload.TINY: {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0},
    Workload.LIGHT: {"xla_cpu_use_fusion_emitters": False},  # compiles twice as fast
    Workload.HEAVY: {"xla_cpu_prefer_vector_width": 512},  # where the processor has it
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
    function: Callable[..., Any], workload: Workload, **options: Any
) -> Callable[..., Any]:
    """Only the outermost `jit` may set compiler options, so a nested call goes without."""
    nested = jax.jit(function, **options)

    @functools.cache
    def outermost(precision: np.dtype) -> Callable[..., Any]:
        return jax.jit(function, compiler_options=compiler_options(workload), **options)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if is_traced(arguments) or is_tracing():
            return nested(*arguments)
        return outermost(float_dtype())(*arguments)

    return call


def for_each(
    function: Callable[..., Any],
    batch_shape: tuple[int, ...],
    own: Any,
    *shared: Any,
    **options: Any,
) -> Any:
    """function(*own, *shared, **options) for each member of a batch, as one compiled kernel.

    Only the leaves of `own` have the batch axes. `function` and the options key the cache.
    """
    kernel = _light if math.prod(batch_shape) <= _LARGEST_LIGHT_BATCH else _heavy
    return kernel(function, batch_shape, tuple(options.items()), own, shared)


def _for_each(function: Any, shape: tuple[int, ...], options: Any, own: Any, shared: Any) -> Any:
    return map_batch(lambda *own: function(*own, *shared, **dict(options)), shape, *own)


_light, _heavy = (
    compiled(_for_each, w, static_argnums=(0, 1, 2)) for w in (Workload.LIGHT, Workload.HEAVY)
)
