"""Tracing a user's function, which may run in both precisions in one process."""

import contextlib
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax import Array

from reliajax._runtime.compile import is_tracing


def with_own_constants(evaluate: Callable[[], Array]) -> Array:
    """`evaluate()`, with copies of the NumPy arrays that it closes over.

    While a compiled program holds such an array, JAX reuses its conversion, even in another
    precision. A user's table would then work in a single fit or in a float32 study, not in both.
    """
    if not is_tracing():
        return evaluate()
    program = jax.make_jaxpr(evaluate)()
    constants = [
        np.array(value, aval.dtype) if isinstance(value, np.ndarray) else value
        for value, aval in zip(
            program.consts, (var.aval for var in program.jaxpr.constvars), strict=True
        )
    ]
    return jax.core.eval_jaxpr(program.jaxpr, constants)[0]


@contextlib.contextmanager
def needing_jax(label: str) -> Iterator[None]:
    """Give a plain message if the user's function `label` does what a trace cannot follow."""
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            f"{label} must be written with jax.numpy and jax.scipy, not with numpy, scipy or "
            "math, and with jnp.where in place of `if`"
        ) from error
