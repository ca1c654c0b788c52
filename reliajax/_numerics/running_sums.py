"""Running sums that keep twice the digits of their type.

A number at risk is a difference of two running counts, and the hazard within an interval is a
difference of two cumulative hazards. Plain sums lose five units beside 1e8 in float32.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class TailSums(NamedTuple):
    """Entry i of `rounded + correction` is the sum of values[i:]. The last entry is 0."""

    rounded: Array
    correction: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        rounded = jnp.append(sum_from(values), 0.0)
        values, own, later = jax.lax.stop_gradient((values, rounded[:-1], rounded[1:]))
        # Knuth's two-sum gives the rounding error of one addition exactly.
        added = later + values
        part = added - later
        lost = (later - (added - part)) + (values - part)
        return cls(rounded, jnp.append(sum_from((added - own) + lost), 0.0))

    def take(self, start: ArrayLike | slice) -> Self:
        """The sums that begin at these indices."""
        return type(self)(self.rounded[start], self.correction[start])

    @property
    def value(self) -> Array:
        return self.rounded + self.correction

    def less(self, other: Self) -> Array:
        """These sums minus the others, without the cancellation of their rounded parts."""
        return (self.rounded - other.rounded) + (self.correction - other.correction)

    def between(self, start: ArrayLike, stop: ArrayLike) -> Array:
        """The sum of values[start:stop]."""
        return self.take(start).less(self.take(stop))


def sum_from(values: Array) -> Array:
    """The sum of each entry and all after it."""
    return jax.lax.cumsum(values, reverse=True)


def run_bounds(begins: Array) -> tuple[Array, Array]:
    """For each entry, the start and the stop of its run, given where new runs begin."""
    size = len(begins)
    index = jnp.arange(size)
    later = jnp.append(jnp.where(begins, index, size)[1:], size)
    return jax.lax.cummax(jnp.where(begins, index, 0)), jax.lax.cummin(later, reverse=True)
