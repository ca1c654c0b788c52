"""What can be asked of the marginal posterior of one scalar quantity.

A marginal holds the quantity on the scale of its link, where it keeps its digits near the ends
of its range. Its answers are on the quantity's own scale.
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import LinkName
from reliajax._quantities.links import LINKS

# Gives log g(q), element by element, from q and log q.
LogFunction: TypeAlias = Callable[[Array, Array], Array]


class Expectations(Protocol):
    """A marginal that gives expectations. Each is NaN if it seems not to exist."""

    def mean(self) -> Array: ...

    def std(self) -> Array: ...

    def weighted_mean(self, weight: Callable[[Array], Array]) -> Array:
        """E[weight(q)·q]/E[weight(q)]."""

    def log_expectation(self, log_function: LogFunction) -> Array:
        """log E[g(q)]."""

    def diverges_in_far_tail(self, summary: Callable[["Expectations"], Array]) -> Array:
        """Whether `summary` would be NaN if it did not leave out a very improbable tail."""


class Quantiles(Protocol):
    """A marginal that gives quantiles. An interval is an array of its two ends."""

    @property
    def link(self) -> LinkName: ...

    def quantile(self, p: Array) -> Array: ...

    def central(self, tail: Array) -> Array:
        """The interval that leaves out the probability `tail` on each side."""

    def shortest(self, tail: Array) -> Array:
        """The shortest interval that leaves out 2 × tail in all."""

    def mode(self) -> Array: ...


def link_range(link: LinkName) -> Array:
    """The two ends of the range of a quantity with this link."""
    return LINKS[link].inverse(jnp.array([-jnp.inf, jnp.inf]))


def log_from_link(link: LinkName, linked: Array) -> Array:
    """log q from q on the scale of its link, with the digits that q itself has lost."""
    if link == "log":
        return linked
    if link == "loglog":
        return -jnp.exp(-linked)
    if link == "logit":
        return jax.nn.log_sigmoid(linked)
    return jnp.log(LINKS[link].inverse(linked))


def log_link_jacobian(link: LinkName, linked: Array) -> Array:
    """The log of the derivative of q with respect to its linked value."""
    if link == "identity":
        return jnp.zeros_like(linked)
    if link == "log":
        return linked
    if link == "atanh":  # tanh y = 2·sigmoid(2y) − 1
        return math.log(4.0) + log_link_jacobian("logit", 2.0 * linked)
    log_q = log_from_link(link, linked)
    return log_q + (-linked if link == "loglog" else jax.nn.log_sigmoid(-linked))
