"""Type aliases that every layer uses."""

from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from jax import Array

# Nested containers of arrays, whose structure the type system cannot state.
PyTree: TypeAlias = Any
# A pytree that a function returns with the structure that it was given.
Tree = TypeVar("Tree")

# Concrete input stays in NumPy, and traced input in JAX.
AnyArray: TypeAlias = np.ndarray | Array
Shape: TypeAlias = tuple[int, ...]

Side: TypeAlias = Literal["two", "lower", "upper"]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
LinkName: TypeAlias = Literal["identity", "log", "logit", "loglog", "atanh"]
