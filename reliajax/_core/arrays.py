"""The floating-point precision in force, and whether arrays are concrete or traced.

Concrete input stays in NumPy, because a JAX operation would compile anew for every length.
"""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from reliajax._core.types import PyTree


def enable_x64(enabled: bool = True) -> None:
    """Make JAX compute in float64, or return it to float32.

    A concrete call on one data set works in float64 in either case. Batches, studies and traced
    calls follow this setting, which is JAX's own and holds for the whole process. Changing it
    discards all compiled code, so call it once, at the start of a program.

    Args:
        enabled: True for float64, and False for float32.

    Example:
        >>> rj.enable_x64()
        >>> jnp.zeros(1).dtype.name
        'float64'
    """
    if bool(enabled) != (float_dtype() == np.float64):
        jax.clear_caches()  # Traces keep NumPy arrays in the old precision: see `constant`.
    jax.config.update("jax_enable_x64", enabled)


def float_dtype() -> np.dtype:
    """The floating-point type that JAX's precision setting selects."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def constant(table: np.ndarray) -> jax.Array:
    """A long-lived NumPy array, in the precision now in force.

    JAX 0.10 reuses its last conversion of the same array object, even one to another precision.
    """
    return jnp.asarray(table.astype(float_dtype()))


def epsilon() -> float:
    """The machine epsilon of the precision now in force."""
    return float(np.finfo(float_dtype()).eps)


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is a tracer of `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: PyTree) -> ModuleType:
    """`jax.numpy` if anything is traced, else `numpy`."""
    return jnp if is_traced(trees) else np
