"""Mixtures of an exponential and an Erlang distribution of one rate θ, with odds of θ to 1."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution, unit_exponentials
from reliajax._distributions.families.draws import differentiable_draws
from reliajax._distributions.families.summaries import log_factorial
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, shortens_life
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.log_gamma import polynomial
from reliajax._numerics.special.logspace import log1mexp, softplus

# For u < 1, the terms of the series after these are as small as the rounding of float64.
_SERIES_TERMS = 16


class ExponentialErlang(Distribution):
    """With u = θx and m `_stages`, f(x) = θ/(1 + θ)·(θ + u^(m−1)/(m − 1)!)·e⁻ᵘ."""

    theta: Value = shortens_life(positive())

    includes_start = True
    _stages: ClassVar[int]

    def _log_scaled_pdf(self, log_u: Array) -> Array:
        """log(f·eᵘ)."""
        log_theta = jnp.log(self.theta)
        odds = (self._stages - 1) * log_u - math.lgamma(self._stages) - log_theta
        return 2.0 * log_theta - jnp.log1p(self.theta) + softplus(odds)

    def _log_scaled_sf(self, log_u: Array) -> Array:
        """log(S·eᵘ) = log(1 + (u + … + u^(m−1)/(m − 1)!)/(1 + θ))."""
        log_sum = log_u - math.log(self._stages - 1)
        for n in range(self._stages - 2, 0, -1):
            log_sum = log_u - math.log(n) + softplus(log_sum)
        return softplus(log_sum - jnp.log1p(self.theta))

    def _tails(self, t: Point) -> tuple[Array, Array]:
        """log F and log S. Below u = 1 the formula for S cancels, and a series gives F."""
        log_u = jnp.log(self.theta) + t.log
        early = log_u < 0
        log_small, log_large = jnp.where(early, log_u, 0.0), jnp.where(early, 0.0, log_u)
        u, m = jnp.exp(log_small), self._stages
        rest = polynomial([1 / math.factorial(m + n) for n in range(_SERIES_TERMS)], u)
        head = sum(u ** (n - 1) / math.factorial(n) for n in range(1, m))
        log_series = jnp.log(head * (self.theta / (1.0 + self.theta)) + u ** (m - 1) * rest)
        direct = jnp.where(
            early, log_small - u + log_series, self._log_scaled_sf(log_large) - self.theta * t.x
        )
        other = log1mexp(direct)
        return jnp.where(early, direct, other), jnp.where(early, other, direct)

    def _logpdf(self, t: Point) -> Array:
        return self._log_scaled_pdf(jnp.log(self.theta) + t.log) - self.theta * t.x

    def _logcdf(self, t: Point) -> Array:
        return self._tails(t)[0]

    def _logsf(self, t: Point) -> Array:
        return self._tails(t)[1]

    def _log_hazard(self, t: Point) -> Array:
        log_u = jnp.log(self.theta) + t.log
        return self._log_scaled_pdf(log_u) - self._log_scaled_sf(log_u)

    def _sample(self, key: Array, shape: Shape) -> Array:
        for_stages, for_choice = jax.random.split(key)
        stages = unit_exponentials(for_stages, (self._stages, *shape))
        erlang = jax.random.uniform(for_choice, shape) * (1.0 + self.theta) < 1.0
        u = jnp.where(erlang, jnp.sum(stages, axis=0), stages[0])
        return differentiable_draws(self, u / self.theta)

    def _log_moment(self, r: Array) -> Array:
        erlang = math.prod(1.0 + r / n for n in range(1, self._stages))
        mixed = jnp.log((self.theta + erlang) / (1.0 + self.theta))
        return log_factorial(r) - r * jnp.log(self.theta) + mixed

    def _start_tail(self) -> Tail:
        return 1.0, 2.0 * jnp.log(self.theta) - jnp.log1p(self.theta)

    def _moment_range(self) -> Range:
        return -1.0, math.inf

    def _variance(self) -> Array:
        share, more = 1.0 / (1.0 + self.theta), self._stages - 1
        return (1.0 + more * share * (1.0 + more * self.theta * share)) / self.theta**2

    def _cgf(self, t: Array) -> Array:
        stage = -jnp.log1p(-t / self.theta)
        log_odds = jnp.log(self.theta)
        return stage + softplus((self._stages - 1) * stage - log_odds) - softplus(-log_odds)

    def _cgf_range(self) -> Range:
        return -math.inf, self.theta

    def _cf(self, t: Array) -> Array:
        stage = 1.0 / (1.0 - 1j * t / self.theta)
        return (self.theta * stage + stage**self._stages) / (1.0 + self.theta)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        # The mean life is 1/θ where it is short, and m/θ where it is long.
        mean = jnp.sum(summary.count * summary.time.x) / summary.failure_count
        return {"theta": 1.0 / mean + (self._stages - 1) / (1.0 + mean)}
