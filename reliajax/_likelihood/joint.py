"""The likelihood of units with several dependent lives."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require
from reliajax._core.record import static
from reliajax._core.types import AnyArray, PyTree, Shape
from reliajax._data.joint_data import JointData
from reliajax._data.life_data import LifeData
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders as Joint
from reliajax._likelihood.broadcasting import broadcast_loglik, require_row_axis
from reliajax._likelihood.life.resampling.counts import count_resampler
from reliajax._likelihood.likelihood import Draw, Likelihood, Observations, Sampler
from reliajax._runtime.batching import bucket


class LogLives(NamedTuple):
    """The summary from which a multivariate fit takes its coordinates and starts."""

    logs: Array
    weights: Array


class JointLikelihood(Likelihood[Joint]):
    """A row adds its count times the log of the joint density."""

    data: JointData

    kind = "units with several lives"
    counts_failures = True

    @property
    def batch_shape(self) -> Shape:
        return self.data.batch_shape

    @property
    def n_rows(self) -> int:
        return self.data.count.shape[-1]

    @property
    def n_units(self) -> AnyArray:
        return self.data.n_units

    @property
    def n_events(self) -> AnyArray:
        return self.data.n_units

    def public_data(self) -> LifeData:
        return self.data.as_table()

    def with_public_data(self, data: LifeData) -> Self:
        return self._replace(data=JointData.of(data, self.data.lives.shape[-1]))

    def compact(self, pad: bool = True) -> Self:
        if not pad or self.batch_shape or is_traced(self):
            return self
        spare = (0, bucket(self.n_rows) - self.n_rows)
        lives = np.pad(self.data.lives, (spare, (0, 0)), mode="edge")
        return self._replace(data=JointData(lives, np.pad(self.data.count, spare)))

    def check_batch_axes(self, dist: Joint) -> None:
        require_row_axis(dist, self)

    def parametric_sampler(self, dist: Joint, design: PyTree, max_units: int | None) -> Sampler:
        if design is not None:
            raise ValueError("no design simulates a multivariate law: leave design= out")
        require("to be simulated, each count", self.data.count == 1, "must be 1")
        return _NewLives(self.data)

    def unit_sampler(self, spare_rows: bool = False) -> Sampler:
        single = not is_traced(self.data.count) and np.all(self.data.count == 1)
        return _ObservedUnits(self.data, self.n_rows if single else None)

    def terms(self, model: Joint, dist: Joint) -> Array:
        return jnp.asarray(self.data.count) * dist._log_density(self._logs())

    def summary(self, model: Joint, init: Joint | None, alone: bool) -> LogLives:
        return LogLives(self._logs(), jnp.asarray(self.data.count))

    def is_possible(self, model: Joint) -> Array:
        return jnp.all(self._are_positive(), axis=(-2, -1))

    def observations(self) -> Observations:
        columns = {f"life {index}": life for index, life in enumerate(self.data.lives.T)}
        return Observations(jnp.asarray(self.data.count), columns, jnp.asarray(self.n_units))

    def loglik(self, dist: Joint) -> Array:
        return broadcast_loglik(dist, self)

    def _are_positive(self) -> AnyArray:
        return (self.data.lives > 0) & (self.data.lives < np.inf)

    def _logs(self) -> Array:
        # An impossible life makes its sample invalid, and must not spoil the others' derivatives.
        return jnp.log(jnp.where(self._are_positive(), self.data.lives, 1.0))


class _NewLives(Sampler):
    data: JointData

    def prepare(self, dist: Joint) -> Draw:
        return lambda key: self.data._replace(lives=dist.sample(key, self.data.count.shape))


class _ObservedUnits(Sampler):
    data: JointData
    max_units: int | None = static()

    def prepare(self, dist: Joint) -> Draw:
        resample = count_resampler(jnp.asarray(self.data.count), self.max_units)
        return lambda key: self.data._replace(count=resample(key))
