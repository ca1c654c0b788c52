"""Increasing maps from a quantity's range onto the real line."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Link(NamedTuple):
    """A map onto the line, its inverse, and the interval that it maps."""

    forward: Callable[..., Array]
    inverse: Callable[[Array], Array]
    range: tuple[float, float]


LINKS = {
    "identity": Link(lambda q: q, lambda y: y, (-math.inf, math.inf)),
    "log": Link(jnp.log, jnp.exp, (0, math.inf)),
    "logit": Link(lambda q: jnp.log(q) - jnp.log1p(-q), jax.nn.sigmoid, (0, 1)),
    "atanh": Link(jnp.arctanh, jnp.tanh, (-1, 1)),
    "loglog": Link(lambda q: -jnp.log(-jnp.log(q)), lambda y: jnp.exp(-jnp.exp(-y)), (0, 1)),
}
