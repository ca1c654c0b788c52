"""F = Σ weight × F of a component."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.guarded import log_cure
from reliajax._distributions.combinators.multi_component import (
    MultiComponent,
    combined_range,
    greatest,
    least,
)
from reliajax._distributions.combinators.tails import log_average, log_sum
from reliajax._distributions.ends import VANISHING, PowerTail, end_tail_of, sum_of_tails
from reliajax._distributions.protocol import Range
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.fields import Value, parameter
from reliajax._model.point import Point
from reliajax._model.vector_domains import Simplex


class Mixture(MultiComponent):
    """A population in which the share `weights[k]` of the units follow `components[k]`.

    F = Σ weights[k]·F_k. A fit returns exchangeable components in order of their medians.

    Args:
        components: A tuple of two or more distributions, or of models with holes.
        weights: One parameter: a vector of positive shares that sum to 1, along the last axis.
            Left out, it is a hole. No life-stress law can give it.

    Raises:
        ValueError: If there are fewer than two distributions, or the weights are not a share for
            each.

    Example:
        >>> weak, strong = rj.Exponential(1.0), rj.Exponential(0.1)
        >>> round(float(rj.Mixture((weak, strong), weights=[0.2, 0.8]).sf(1.0)), 4)
        0.7974
    """

    weights: Value = parameter(Simplex(lambda mixture: len(mixture.components)))

    def __post_init__(self) -> None:
        if isinstance(self.weights, CovariateModel):
            raise ValueError("Mixture's weights are a vector, which no life-stress law can give")
        super().__post_init__()

    @property
    def support(self) -> Range:
        """From the earliest start of a component's support to the latest end."""
        starts, ends = zip(*(member.support for member in self.components), strict=True)
        return least(starts), greatest(ends)

    def _normalised_weights(self) -> list[Array]:
        weights = self.weights / jnp.sum(self.weights, axis=-1, keepdims=True)
        return list(jnp.moveaxis(weights, -1, 0))

    def _weighted(self, logs: list[Array]) -> list[Array]:
        pairs = zip(self._normalised_weights(), logs, strict=True)
        return [jnp.log(share) + log for share, log in pairs]

    def _log_failure_shares(self, t: Point) -> list[Array]:
        return self._weighted(self._log_terms(lambda dist, t: dist._logpdf_anywhere(t), t))

    def _inner_logpdf(self, t: Point) -> Array:
        return log_sum(self._log_failure_shares(t))

    def _inner_logcdf(self, t: Point) -> Array:
        return log_average(
            self._normalised_weights(), self._log_terms(lambda dist, t: dist._logcdf_anywhere(t), t)
        )

    def _inner_logsf(self, t: Point) -> Array:
        return log_average(
            self._normalised_weights(), self._log_terms(lambda dist, t: dist._logsf_anywhere(t), t)
        )

    def _inner_log_hazard(self, t: Point) -> Array:
        # The hazards averaged over the survivors, whose common factor is cancelled first.
        logs = self._log_terms(lambda dist, t: dist._logsf_anywhere(t), t)
        largest = jax.lax.stop_gradient(functools.reduce(jnp.maximum, logs))
        alive = self._weighted([log - largest for log in logs])
        failing = [a + h for a, h in zip(alive, self._log_hazards(t), strict=True)]
        return log_sum(failing) - log_sum(alive)

    def _log_cure(self) -> Array:
        return log_average(
            self._normalised_weights(), [log_cure(member) for member in self.components]
        )

    def _start_tail(self) -> PowerTail:
        return self._mixed(self._start_tails())

    def _end_tail(self) -> PowerTail:
        end = self.support[1]
        return self._mixed(
            [
                end_tail_of(member).where(member.support[1] == end, VANISHING)
                for member in self.components
            ]
        )

    def _mixed(self, tails: list[PowerTail]) -> PowerTail:
        pairs = zip(self._normalised_weights(), tails, strict=True)
        return sum_of_tails([tail.times(jnp.log(share)) for share, tail in pairs])

    def _mean(self) -> Array:
        pairs = zip(self._normalised_weights(), self.components, strict=True)
        return jnp.asarray(sum(share * member.mean() for share, member in pairs))

    def _moment_range(self) -> Range | None:
        return combined_range([member._moment_range() for member in self.components], least)

    def _cgf_range(self) -> Range | None:
        return combined_range([member._cgf_range() for member in self.components], least)

    def _cgf(self, t: Array) -> Array:
        return log_sum(self._weighted([member.cgf(t) for member in self.components]))

    def _cf(self, t: Array) -> Array:
        pairs = zip(self._normalised_weights(), self.components, strict=True)
        return jnp.asarray(sum(share * member.cf(t) for share, member in pairs))
