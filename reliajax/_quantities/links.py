"""Increasing maps from a quantity's range onto the real line."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import LinkName

Values = TypeVar("Values", Array, np.ndarray)


class Link(NamedTuple, Generic[Values]):
    """A map onto the line, its inverse, and the interval that it maps."""

    forward: Callable[..., Values]
    inverse: Callable[[Values], Values]
    inverse_slope: Callable[[Values], Values]  # The inverse's derivative, given its value.
    range: tuple[float, float]


def _links(xp: ModuleType, sigmoid: Callable[[Values], Values]) -> dict[LinkName, Link[Values]]:
    return {
        "identity": Link(lambda q: q, lambda y: y, xp.ones_like, (-math.inf, math.inf)),
        "log": Link(xp.log, xp.exp, lambda q: q, (0, math.inf)),
        "logit": Link(lambda q: xp.log(q) - xp.log1p(-q), sigmoid, lambda q: q * (1 - q), (0, 1)),
        "atanh": Link(xp.arctanh, xp.tanh, lambda q: 1 - q**2, (-1, 1)),
        "loglog": Link(
            lambda q: -xp.log(-xp.log(q)),
            lambda y: xp.exp(-xp.exp(-y)),
            lambda q: -q * xp.log(q),
            (0, 1),
        ),
    }


LINKS: dict[LinkName, Link[Array]] = _links(jnp, jax.nn.sigmoid)
# The same for concrete values, where compiling would take far longer than the arithmetic.
NUMPY_LINKS: dict[LinkName, Link[np.ndarray]] = _links(np, lambda y: 1 / (1 + np.exp(-y)))
