"""S(x) = exp(−shape·(e^(rate·x) − 1))."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.guesses import given_value
from reliajax._distributions.families.summaries import EVERYWHERE
from reliajax._distributions.protocol import Range, Tail
from reliajax._model import fields as declare
from reliajax._model.fields import Value, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import GUMBEL_SD, SampleSummary
from reliajax._numerics.special.logspace import log_expm1_exp, log_softplus
from reliajax._numerics.special.wide_log import wide_log

# The guess of the rate is at least this share of the one for a Gumbel distribution of the same
# deviation, which keeps it positive where the data look exponential. The value is empirical.
_LEAST_RATE_SHARE = 0.2


class Gompertz(Distribution):
    """The Gompertz distribution, whose hazard grows exponentially.

    S(x) = exp(−shape·(e^(rate·x) − 1)).

    The support is [0, ∞). In SciPy it is `gompertz(shape, scale=1/rate)`. It tends to an
    exponential distribution as rate falls and shape grows.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: The hazard at age 0, divided by `rate`. Positive.
        rate: The growth rate of the hazard. Positive, per unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Gompertz(shape=0.1, rate=0.002).sf(500.0)), 4)
        0.8421
    """

    shape: Value = declare.rate()
    rate: Value = scales_time("rate", declare.positive())

    includes_start = True

    def _log_cumhazard(self, t: Point) -> Array:
        return wide_log(self.shape) + log_expm1_exp(jnp.log(self.rate) + t.log)

    def _log_hazard(self, t: Point) -> Array:
        return wide_log(self.shape) + jnp.log(self.rate) + self.rate * t.x

    def _quantile(self, log_h: Array) -> Array:
        return jnp.exp(log_softplus(log_h - wide_log(self.shape)) - jnp.log(self.rate))

    def _start_tail(self) -> Tail:
        return 1.0, wide_log(self.shape) + jnp.log(self.rate)

    def _moment_range(self) -> Range:
        return -1.0, math.inf

    def _cgf_range(self) -> Range:
        return EVERYWHERE

    def _mode(self) -> Array:
        return jnp.maximum(-wide_log(self.shape), 0.0) / self.rate

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        mean, deviation = summary.standardisation
        if (shape := given_value(self, "shape")) is not None:
            return {
                "rate": jnp.log1p(jnp.exp(-summary.log_units_per_failure) / shape)
                / (mean + deviation)
            }
        return {
            "rate": GUMBEL_SD
            * jnp.maximum(1.0 / deviation - 1.0 / mean, _LEAST_RATE_SHARE / deviation)
        }
