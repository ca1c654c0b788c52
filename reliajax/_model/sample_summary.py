"""What a family sees of the data when it chooses its starting values."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total

GUMBEL_SD = 1.2825498301618641  # of the log of an exponential variable: π/√6


class Standardisation(NamedTuple):
    """The origin and the unit that make a search coordinate of order one."""

    centre: Array
    spread: Array


@dataclasses.dataclass(frozen=True)
class SampleSummary:
    """One sample as right-censored rows, each interval standing at its middle.

    Every time lies inside the support, also in rows of count 0.
    """

    time: Point
    count: Array
    failures: Array  # the count of a row that failed, else 0
    entry: Point | None
    entered: Array | None  # the count of a row that is truncated, else 0
    first_failure: Array  # some unit is known to have failed by this time
    covariates: dict[str, Array]
    left_censored: Array | None = None

    @cached_property
    def failure_count(self) -> Array:
        return total(self.failures)

    @cached_property
    def thinning(self) -> Array:
        """The log of the number of units for each failure: 0 for a complete sample."""
        return jnp.log(total(self.count) / self.failure_count)

    @cached_property
    def log_frame(self) -> Standardisation:
        """About the mean and standard deviation of the log failure times."""
        return self.frame_of(self.time.log, logs=True)

    @cached_property
    def frame(self) -> Standardisation:
        """About the mean and standard deviation of the failure times."""
        return self.frame_of(self.time.x, logs=False)

    @cached_property
    def covariate_weights(self) -> Array:
        """Each row's share in what the data say about covariates, which comes from failures.

        Left-censored units beyond all others on a covariate tell as little as survivors do.
        """
        weights = self.or_all_failed().failures
        if self.left_censored is not None:
            others, inner = (self.count > 0) & ~self.left_censored, weights
            for values in self.covariates.values():
                low = jnp.min(jnp.where(others, values, jnp.inf))
                high = jnp.max(jnp.where(others, values, -jnp.inf))
                inner = jnp.where((values >= low) & (values <= high), inner, 0.0)
            weights = jnp.where(jnp.any(inner > 0), inner, weights)
        return weights / jnp.sum(weights)

    @property
    def weibull_shape(self) -> Array:
        return GUMBEL_SD / self.log_frame.spread

    def or_all_failed(self) -> "SampleSummary":
        """For a sample that may have no failures, but shares its parameters with others."""
        none = self.failure_count == 0
        return dataclasses.replace(self, failures=jnp.where(none, self.count, self.failures))

    def earliest(self, values: Array) -> Array:
        """The least of these values, one for each row, among the failures."""
        return jnp.min(jnp.where(self.failures > 0, values, jnp.inf))

    def frame_of(self, values: Array, logs: bool) -> Standardisation:
        """The frame of any increasing function of the times. `logs` says that it has no unit."""
        centre = total(self.failures * values) / self.failure_count
        deviation = values - centre
        # In units of the centre, as the squares of raw times can leave the range of float32.
        unit = 1.0 if logs else jnp.where(centre == 0, 1.0, jnp.abs(centre))
        variance = total(self.failures * (deviation / unit) ** 2) / self.failure_count
        # Survivors far past a tight group of failures show that the law is wider than the group.
        reach = jnp.max(jnp.where(self.count > 0, deviation, 0.0))
        room = 2.0 + jnp.log(total(self.count) / self.failure_count + 30.0)
        spread = jnp.maximum(unit * jnp.sqrt(variance), GUMBEL_SD * reach / room)
        tied = spread <= 8 * epsilon() * jnp.abs(centre)
        return Standardisation(centre, jnp.where(tied, 0.5 * unit, spread))
