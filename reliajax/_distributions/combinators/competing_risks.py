"""S = Π S of a component."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import as_floats, as_key
from reliajax._distributions.combinators.combinator import log_cure
from reliajax._distributions.combinators.incidence import cumulative_incidence
from reliajax._distributions.combinators.multi_component import MultiComponent, extreme
from reliajax._distributions.combinators.tails import log_sum
from reliajax._distributions.ends import PowerTail, end_tail_of, shares_of_sum, sum_of_tails
from reliajax._distributions.methods import compiled_method
from reliajax._distributions.support import evaluate_anywhere, is_on_log_scale, is_unbounded
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp_neg_exp
from reliajax._runtime.batching import gate_gradient


class CompetingRisks(MultiComponent):
    """The first of independent lives, one for each cause of failure: a series system.

    As a model it fits failures whose causes are unknown. For known causes, see `split_by_cause`.
    """

    @property
    def support(self) -> tuple[Any, Any]:
        starts, ends = zip(*(member.support for member in self.components), strict=True)
        return extreme(starts, -1), extreme(ends, -1)

    @property
    def _may_be_defective(self) -> bool:
        return all(member._may_be_defective for member in self.components)

    def _inner_logsf(self, t: Point) -> Array:
        return jnp.asarray(sum(member._logsf_anywhere(t) for member in self.components))

    def _log_failure_shares(self, t: Point) -> list[Array]:
        return self._log_hazards(t)

    def _inner_log_hazard(self, t: Point) -> Array:
        return log_sum(self._log_hazards(t))

    def _inner_logpdf(self, t: Point) -> Array:
        log_sf = self._inner_logsf(t)
        return jnp.where(log_sf == -jnp.inf, -jnp.inf, self._inner_log_hazard(t) + log_sf)

    def _log_cumhazard(self, t: Point) -> Array:
        return log_sum(
            self._each(lambda d, t: evaluate_anywhere(d, d._log_cumhazard, t, -jnp.inf, jnp.inf), t)
        )

    def _inner_logcdf(self, t: Point) -> Array:
        return log1mexp_neg_exp(self._log_cumhazard(t))

    def _log_cure(self) -> Array:
        return jnp.asarray(sum(map(log_cure, self.components)))

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        pairs = zip(self.components, jax.random.split(key, len(self.components)), strict=True)
        return functools.reduce(jnp.minimum, (member._sample(k, shape) for member, k in pairs))

    def _start_tail(self) -> PowerTail:
        return sum_of_tails(self._start_tails())

    def _end_tail(self) -> PowerTail:
        end = jnp.asarray(self.support[1])

        def factor(member: Any) -> PowerTail:
            surviving = PowerTail(0.0, member._logsf_anywhere(Point.at(end)))
            if is_unbounded(member.support[1]):
                return surviving
            return end_tail_of(member).where(member.support[1] == end, surviving)

        powers, logs = zip(*map(factor, self.components), strict=True)
        return PowerTail(sum(powers), sum(logs))

    def _moment_range(self) -> tuple[Any, Any] | None:
        return self._of_the_first("_moment_range") if is_on_log_scale(self) else None

    def _cgf_range(self) -> tuple[Any, Any] | None:
        return self._of_the_first("_cgf_range")

    def _of_the_first(self, hook: str) -> tuple[Any, Any] | None:
        """The heaviest lower tail rules, and the upper tails multiply."""
        ranges = self._ranges(hook)
        return None if ranges is None else (extreme(ranges[0], 1), sum(ranges[1]))

    # ---- Causes

    @compiled_method
    def cumulative_incidence(self, x: Array) -> Array:
        """P(X ≤ x, and the cause is k), with the causes along a new first axis.

        They sum to `cdf(x)`. At x = inf they are the shares of the units that each cause takes.
        """
        x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, self.batch_shape))
        return cumulative_incidence(self.components, x)

    @compiled_method
    def cause_probabilities(self, x: Array) -> Array:
        """P(the cause is k, given a failure at x), with the causes along a new first axis.

        At the start of the support it is the limit, and it is NaN where no failure can happen.
        """
        logs = self._log_hazards(Point.at(x))
        total = log_sum(logs)
        chances = [jnp.exp(log - total) for log in logs]
        if is_unbounded(start := self.support[0]):
            return jnp.stack(chances)
        limits = shares_of_sum(gate_gradient(jnp.any(x == start), self)._start_tails())
        pairs = zip(limits, chances, strict=True)
        return jnp.stack([jnp.where(x == start, limit, chance) for limit, chance in pairs])

    def sample_causes(self, key: Array, times: ArrayLike) -> Array:
        """The index of a cause for a failure at each time, or −1 where none can happen.

        Applied to the `lower` column of data from any design, it simulates known causes.
        """
        chances = self.cause_probabilities(times)
        drawn = jax.random.categorical(as_key(key), jnp.log(chances), axis=0)
        # A `lower` at the start of the support stands for an unknown time, and not for a failure.
        possible = ~jnp.isnan(chances[0]) & (as_floats("times", times) > self.support[0])
        return jnp.where(possible, drawn, -1)
