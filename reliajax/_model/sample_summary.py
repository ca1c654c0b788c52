"""What a family sees of the data when it guesses its starting values."""

import dataclasses
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total

GUMBEL_SD = 1.2825498301618641  # of the log of an exponential variable: π/√6

# A spread of no more rounding units than this means that the failures are all tied.
_TIE_ROUNDING_UNITS = 8
# Tied failures show no spread, so this share of their size stands in. It is empirical.
_SPREAD_OF_TIES = 0.5

Centring: TypeAlias = Literal["mean", "first failure", "last failure", "last time"]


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
    is_shared: bool = False  # among several components, so that any failure may be another's
    centring: Centring = "mean"  # where a standardisation has its centre

    @cached_property
    def failure_count(self) -> Array:
        return total(self.failures)

    @cached_property
    def log_units_per_failure(self) -> Array:
        """How heavy the censoring is: 0 for a complete sample."""
        return jnp.log(total(self.count) / self.failure_count)

    @cached_property
    def standardisation(self) -> Standardisation:
        """About the mean and standard deviation of the failure times."""
        return self.standardisation_of(self.time.x, logs=False)

    @cached_property
    def log_standardisation(self) -> Standardisation:
        """About the mean and standard deviation of the log failure times."""
        return self.standardisation_of(self.time.log, logs=True)

    def standardisation_on(self, log_scale: bool) -> Standardisation:
        return self.log_standardisation if log_scale else self.standardisation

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
        """The shape of a Weibull distribution with this spread of log times."""
        return GUMBEL_SD / self.log_standardisation.spread

    def or_all_failed(self) -> "SampleSummary":
        """For a sample that may have no failures, but shares its parameters with others."""
        none = self.failure_count == 0
        return dataclasses.replace(self, failures=jnp.where(none, self.count, self.failures))

    def earliest(self, values: Array) -> Array:
        """The least of these values, one for each row, among the failures."""
        return jnp.min(jnp.where(self.failures > 0, values, jnp.inf))

    def latest(self, values: Array) -> Array:
        """The greatest of these values, one for each row, among all units."""
        return jnp.max(jnp.where(self.count > 0, values, -jnp.inf))

    def standardisation_of(self, values: Array, logs: bool) -> Standardisation:
        """Of any increasing function of the times. `logs` says that it has no unit."""
        mean, spread = self._mean_and_spread(values, logs)
        match self.centring:
            case "mean":
                return Standardisation(mean, spread)
            case "first failure":
                return Standardisation(self.earliest(values), spread)
            case "last failure":
                return Standardisation(-self.earliest(-values), spread)
            case "last time":
                return Standardisation(self.latest(values), spread)

    def _mean_and_spread(self, values: Array, logs: bool) -> tuple[Array, Array]:
        mean = total(self.failures * values) / self.failure_count
        deviation = values - mean
        # In units of the mean, as the squares of raw times can leave the range of float32.
        unit = 1.0 if logs else jnp.where(mean == 0, 1.0, jnp.abs(mean))
        variance = total(self.failures * (deviation / unit) ** 2) / self.failure_count
        # Survivors far past a tight group of failures show that the distribution is wider than
        # the group. The bound is an empirical one on how far log H can rise up to the last unit.
        farthest = jnp.max(jnp.where(self.count > 0, deviation, 0.0))
        largest_rise = 2.0 + jnp.log(total(self.count) / self.failure_count + 30.0)
        spread = jnp.maximum(unit * jnp.sqrt(variance), GUMBEL_SD * farthest / largest_rise)
        tied = spread <= _TIE_ROUNDING_UNITS * epsilon() * jnp.abs(mean)
        return mean, jnp.where(tied, _SPREAD_OF_TIES * unit, spread)
