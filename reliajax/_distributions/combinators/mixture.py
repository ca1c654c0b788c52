"""F = Σ weight × F of a component."""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.combinator import log_cure
from reliajax._distributions.combinators.initial_partitions import Runs
from reliajax._distributions.combinators.multi_component import (
    AtFirstFailure,
    AtLastFailure,
    MultiComponent,
    SharedSummary,
    extreme,
    seen_by,
)
from reliajax._distributions.combinators.starts import likeliest_start, reweighted
from reliajax._distributions.combinators.tails import log_average, log_sum
from reliajax._distributions.ends import VANISHING, PowerTail, sum_of_tails
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.domains import Domain
from reliajax._model.fields import Shared, Value, parameter
from reliajax._model.parametric import is_open
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary, Standardisation

_RUNS = (
    Runs("first", (2, 3, 4)),
    Runs("last", (2, 3, 4)),
    Runs("inside", (2,)),
    Runs("inside", (3,)),
    Runs("inside", (4, 6)),
)


class _Simplex(Domain):
    """The coordinates are the logs of the other weights over the last."""

    requirement = "must be positive and sum to 1"
    link = "logit"
    ndim = 1

    def contains(self, value: Any) -> Any:
        return (value > 0).all(axis=-1) & (abs(value.sum(axis=-1) - 1.0) < 1e-4)

    def suffixes(self, owner: Any) -> tuple[str, ...]:
        return tuple(f".{index}" for index in range(len(owner.components) - 1))

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        return jax.nn.softmax(jnp.append(coordinate, 0.0))

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        return jnp.log(value[:-1]) - jnp.log(value[-1])

    def independent(self, value: Array) -> Array:
        return value[:-1]


class Mixture(MultiComponent):
    """A population in which the share `weights[k]` of the units follow `components[k]`.

    The weights are one parameter: a vector that sums to 1, along the last axis.
    """

    weights: Value = parameter(_Simplex())

    def __post_init__(self) -> None:
        if isinstance(self.weights, CovariateModel):
            raise ValueError("Mixture's weights are a vector, which no life-stress law can give")
        super().__post_init__()

    def _checked_value(self, name: str, value: Any) -> Any:
        value = super()._checked_value(name, value)
        if value.shape[-1] != len(self.components):
            raise ValueError(
                f"Mixture's weights must have one entry for each of the {len(self.components)} "
                f"components, got {value.shape[-1]}"
            )
        return value

    @property
    def support(self) -> tuple[Any, Any]:
        starts, ends = zip(*(member.support for member in self.components), strict=True)
        return extreme(starts, -1), extreme(ends, 1)

    def _shares(self) -> list[Array]:
        weights = self.weights / jnp.sum(self.weights, axis=-1, keepdims=True)
        return list(jnp.moveaxis(weights, -1, 0))

    def _weighted(self, logs: list[Array]) -> list[Array]:
        return [jnp.log(share) + log for share, log in zip(self._shares(), logs, strict=True)]

    def _log_claims(self, t: Point) -> list[Array]:
        return self._weighted(self._each(lambda d, t: d._logpdf_anywhere(t), t))

    def _inner_logpdf(self, t: Point) -> Array:
        return log_sum(self._log_claims(t))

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
            [m._end_tail().where(m.support[1] == end, VANISHING) for m in self.components]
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

    def _tradable(self) -> Array | None:
        tradable = super()._tradable()
        if tradable is None or isinstance(self.weights, Shared):
            return None
        if is_open(self.weights):
            return tradable
        return tradable & (self.weights == self.weights[:, None])

    def _in_order(self, order: Array) -> Self:
        weights = self.weights if is_open(self.weights) else jnp.asarray(self.weights)[order]
        return super()._in_order(order)._replace(weights=weights)

    def _view(self, index: int) -> type[SharedSummary]:
        # The starts of alike components give early runs to the first, and late ones to the last.
        ends = {0: AtFirstFailure, len(self.components) - 1: AtLastFailure} if self._alike else {}
        return ends.get(index, SharedSummary)

    def _starts(self, summary: SampleSummary) -> Self:
        def start(*allotment: Array) -> Any:
            components = tuple(
                likeliest_start(member, seen_by(member, reweighted(summary, failures, survivors)))
                for member, failures, survivors in zip(self.components, *allotment, strict=True)
            )
            units = jnp.sum(allotment[0] + allotment[1], axis=-1)
            weights = units / jnp.sum(units) if is_open(self.weights) else self.weights
            return self._replace(components=components, weights=weights)

        return self._starts_from(start, summary, _RUNS)
