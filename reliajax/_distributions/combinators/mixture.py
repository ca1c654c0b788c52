"""F = Σ weight × F of a component."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.combinator import log_cure
from reliajax._distributions.combinators.multi_component import MultiComponent, extreme
from reliajax._distributions.combinators.tails import log_average, log_sum
from reliajax._distributions.ends import VANISHING, PowerTail, end_tail_of, sum_of_tails
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.fields import Value, parameter
from reliajax._model.point import Point
from reliajax._model.vector_domains import Simplex


class Mixture(MultiComponent):
    """A population in which the share `weights[k]` of the units follow `components[k]`.

    The weights are one parameter: a vector that sums to 1, along the last axis.
    """

    weights: Value = parameter(Simplex(lambda mixture: len(mixture.components)))

    def __post_init__(self) -> None:
        if isinstance(self.weights, CovariateModel):
            raise ValueError("Mixture's weights are a vector, which no life-stress law can give")
        super().__post_init__()

    @property
    def support(self) -> tuple[Any, Any]:
        starts, ends = zip(*(member.support for member in self.components), strict=True)
        return extreme(starts, -1), extreme(ends, 1)

    def _shares(self) -> list[Array]:
        weights = self.weights / jnp.sum(self.weights, axis=-1, keepdims=True)
        return list(jnp.moveaxis(weights, -1, 0))

    def _weighted(self, logs: list[Array]) -> list[Array]:
        return [jnp.log(share) + log for share, log in zip(self._shares(), logs, strict=True)]

    def _log_failure_shares(self, t: Point) -> list[Array]:
        return self._weighted(self._each(lambda d, t: d._logpdf_anywhere(t), t))

    def _inner_logpdf(self, t: Point) -> Array:
        return log_sum(self._log_failure_shares(t))

    def _inner_logcdf(self, t: Point) -> Array:
        return log_average(self._shares(), self._each(lambda d, t: d._logcdf_anywhere(t), t))

    def _inner_logsf(self, t: Point) -> Array:
        return log_average(self._shares(), self._each(lambda d, t: d._logsf_anywhere(t), t))

    def _inner_log_hazard(self, t: Point) -> Array:
        # The hazards averaged over the survivors, whose common factor is cancelled first.
        logs = self._each(lambda d, t: d._logsf_anywhere(t), t)
        top = jax.lax.stop_gradient(functools.reduce(jnp.maximum, logs))
        alive = self._weighted([log - top for log in logs])
        failing = [a + h for a, h in zip(alive, self._log_hazards(t), strict=True)]
        return log_sum(failing) - log_sum(alive)

    def _log_cure(self) -> Array:
        return log_average(self._shares(), [log_cure(member) for member in self.components])

    def _start_tail(self) -> PowerTail:
        return self._mixed(self._start_tails())

    def _end_tail(self) -> PowerTail:
        end = self.support[1]
        return self._mixed(
            [end_tail_of(m).where(m.support[1] == end, VANISHING) for m in self.components]
        )

    def _mixed(self, tails: list[PowerTail]) -> PowerTail:
        pairs = zip(self._shares(), tails, strict=True)
        return sum_of_tails([tail.times(jnp.log(share)) for share, tail in pairs])

    def _mean(self) -> Array:
        pairs = zip(self._shares(), self.components, strict=True)
        return jnp.asarray(sum(share * member.mean() for share, member in pairs))

    def _moment_range(self) -> tuple[Any, Any] | None:
        return self._narrowest("_moment_range")

    def _cgf_range(self) -> tuple[Any, Any] | None:
        return self._narrowest("_cgf_range")

    def _narrowest(self, hook: str) -> tuple[Any, Any] | None:
        ranges = self._ranges(hook)
        return None if ranges is None else (extreme(ranges[0], 1), extreme(ranges[1], -1))

    def _cgf(self, t: Array) -> Array:
        return log_sum(self._weighted([member.cgf(t) for member in self.components]))

    def _cf(self, t: Array) -> Array:
        pairs = zip(self._shares(), self.components, strict=True)
        return jnp.asarray(sum(share * member.cf(t) for share, member in pairs))
