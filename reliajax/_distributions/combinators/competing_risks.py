"""S = Π S of a component."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import as_floats, as_key
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.guarded import log_cure
from reliajax._distributions.combinators.incidence import cumulative_incidence
from reliajax._distributions.combinators.multi_component import (
    MultiComponent,
    combined_range,
    least,
)
from reliajax._distributions.combinators.tails import log_sum
from reliajax._distributions.ends import PowerTail, end_tail_of, shares_of_sum, sum_of_tails
from reliajax._distributions.methods import compiled_method
from reliajax._distributions.protocol import Range
from reliajax._distributions.support import evaluate_anywhere, is_on_log_scale, is_unbounded
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp_neg_exp
from reliajax._runtime.batching import gate_gradient


class CompetingRisks(MultiComponent):
    """The first of independent lives, one for each cause of failure: a series system.

    S = Π S_k. As a model it fits failures whose causes are unknown. For known causes, see
    `split_by_cause`.

    Args:
        components: A tuple of two or more distributions, or of models with holes: the life under
            each cause if it acted alone.

    Raises:
        ValueError: If there are fewer than two distributions.

    Example:
        >>> system = rj.CompetingRisks((rj.Exponential(0.1), rj.Exponential(0.3)))
        >>> [round(p, 4) for p in system.cause_probabilities(1.0).tolist()]
        [0.25, 0.75]
    """

    @property
    def support(self) -> Range:
        """From the earliest start of a component's support to the earliest end."""
        starts, ends = zip(*(member.support for member in self.components), strict=True)
        return least(starts), least(ends)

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
            self._log_terms(
                lambda dist, t: evaluate_anywhere(dist, dist._log_cumhazard, t, -jnp.inf, jnp.inf),
                t,
            )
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

        def survival_tail(member: Distribution) -> PowerTail:
            surviving = PowerTail(0.0, member._logsf_anywhere(Point.at(end)))
            if is_unbounded(member.support[1]):
                return surviving
            return end_tail_of(member).where(member.support[1] == end, surviving)

        powers, logs = zip(*map(survival_tail, self.components), strict=True)
        return PowerTail(sum(powers), sum(logs))

    def _moment_range(self) -> Range | None:
        # The heaviest lower tail sets the lower limit, and the upper tails multiply.
        if not is_on_log_scale(self):
            return None
        return combined_range([member._moment_range() for member in self.components], sum)

    def _cgf_range(self) -> Range | None:
        return combined_range([member._cgf_range() for member in self.components], sum)

    # ---- Causes

    @compiled_method
    def cumulative_incidence(self, x: ArrayLike) -> Array:
        """P(X ≤ x, and the cause is k), for each cause k.

        Args:
            x: Times, which broadcast with the batch axes. At inf the result is the share of the
                units that each cause takes.

        Returns:
            The probabilities, with the causes along a new first axis. They sum to `cdf(x)`.
        """
        x = jnp.broadcast_to(x, jnp.broadcast_shapes(jnp.shape(x), self.batch_shape))
        return cumulative_incidence(self.components, x)

    @compiled_method
    def cause_probabilities(self, x: ArrayLike) -> Array:
        """P(the cause is k, given a failure at x), for each cause k.

        Args:
            x: Times, which broadcast with the batch axes.

        Returns:
            The probabilities, with the causes along a new first axis. At the start of the support
            they are the limits, and they are NaN where no failure can happen.
        """
        x = jnp.asarray(x)
        logs = self._log_hazards(Point.at(x))
        total = log_sum(logs)
        chances = [jnp.exp(log - total) for log in logs]
        if is_unbounded(start := self.support[0]):
            return jnp.stack(chances)
        limits = shares_of_sum(gate_gradient(jnp.any(x == start), self)._start_tails())
        pairs = zip(limits, chances, strict=True)
        return jnp.stack([jnp.where(x == start, limit, chance) for limit, chance in pairs])

    def sample_causes(self, key: Array, times: ArrayLike) -> Array:
        """Draw the cause of a failure at each time.

        Applied to the `lower` column of data from any design, it simulates known causes.

        Args:
            key: One JAX random key.
            times: The times of the failures.

        Returns:
            For each time, the index of a component; or −1 where no failure can happen.

        Raises:
            ValueError: If `key` is not one random key, or a parameter has no value.
        """
        chances = self.cause_probabilities(times)
        drawn = jax.random.categorical(as_key(key), jnp.log(chances), axis=0)
        # A `lower` at the start of the support stands for an unknown time, and not for a failure.
        possible = ~jnp.isnan(chances[0]) & (as_floats("times", times) > self.support[0])
        return jnp.where(possible, drawn, -1)
