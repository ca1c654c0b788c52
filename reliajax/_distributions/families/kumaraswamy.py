"""S(x) = (1 − x^a)^b on (0, 1)."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.summaries import EVERYWHERE, log_factorial, log_rising
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import log1mexp, log1mexp_neg_exp, log_neg_log1mexp
from reliajax._numerics.special.wide_log import wide_log


class Kumaraswamy(Distribution):
    """Kumaraswamy's distribution of a proportion.

    S(x) = (1 − x^a)^b.

    The support is (0, 1). SciPy has no equivalent.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        a: The power with which the CDF rises from 0. Positive.
        b: The power with which the survival function falls to 0 at x = 1. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Kumaraswamy(a=2.0, b=3.0).sf(0.5)), 4)
        0.4219
    """

    a: Value = positive()
    b: Value = rate()

    support = (0.0, 1.0)

    def _log_cumhazard(self, t: Point) -> Array:
        return wide_log(self.b) + log_neg_log1mexp(self.a * t.log)

    def _logsf(self, t: Point) -> Array:
        return self.b * log1mexp(self.a * t.log)

    def _log_hazard(self, t: Point) -> Array:
        log_power = self.a * t.log
        return jnp.log(self.a) + wide_log(self.b) + log_power - t.log - log1mexp(log_power)

    def _quantile(self, log_h: Array) -> Array:
        return jnp.exp(log1mexp_neg_exp(log_h - wide_log(self.b)) / self.a)

    def _log_moment(self, r: Array) -> Array:
        return log_factorial(r / self.a) - log_rising(1.0 + self.b, r / self.a)

    def _start_tail(self) -> Tail:
        return self.a, wide_log(self.b)

    def _end_tail(self) -> Tail:
        return self.b, self.b * jnp.log(self.a)

    def _moment_range(self) -> Range:
        return -self.a, math.inf

    def _cgf_range(self) -> Range:
        return EVERYWHERE

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        return {"a": 1.0 / summary.log_standardisation.spread}
