"""S(x) = (1 + (x/scale)^c)^−k."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.summaries import (
    HEAVY_TAIL,
    log_factorial,
    log_rising,
    root_of_positive,
)
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, rate, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import log_expm1_exp, log_softplus, softplus, softplus_pair
from reliajax._numerics.special.wide_log import wide_log


class BurrXII(Distribution):
    """Burr's distribution of type XII.

    S(x) = (1 + (x/scale)^c)^−k.

    The support is (0, ∞). In SciPy it is `burr12(c, k, scale=scale)`. It is log-logistic for k = 1
    and Lomax for c = 1.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        c: The exponent of the time. Positive.
        k: The factor of the hazard. Positive. Only moments of an order below c·k exist.
        scale: Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.BurrXII(c=2.0, k=3.0, scale=1000.0).sf(500.0)), 4)
        0.512
    """

    c: Value = positive()
    k: Value = rate()
    scale: Value = scales_time("scale", positive())

    def _log_power(self, t: Point) -> Array:
        return self.c * (t.log - self._log_of("scale"))

    def _log_cumhazard(self, t: Point) -> Array:
        return wide_log(self.k) + log_softplus(self._log_power(t))

    def _logsf(self, t: Point) -> Array:
        return -self.k * softplus(self._log_power(t))

    def _log_hazard(self, t: Point) -> Array:
        return wide_log(self.k) + jnp.log(self.c) - t.log - softplus_pair(self._log_power(t))[1]

    def _quantile(self, log_h: Array) -> Array:
        return self.scale * jnp.exp(log_expm1_exp(log_h - wide_log(self.k)) / self.c)

    def _log_moment(self, r: Array) -> Array:
        step = r / self.c
        return r * jnp.log(self.scale) + log_factorial(step) + log_rising(self.k, -step)

    def _start_tail(self) -> Tail:
        return self.c, wide_log(self.k) - self.c * jnp.log(self.scale)

    def _moment_range(self) -> Range:
        return -self.c, self.c * self.k

    def _cgf_range(self) -> Range:
        return HEAVY_TAIL

    def _mode(self) -> Array:
        return self.scale * root_of_positive((self.c - 1.0) / (self.c * self.k + 1.0), self.c)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        # The starts lie near the log-logistic case, the Pareto limit and the Weibull limit.
        centre, spread = summary.log_standardisation
        return {
            "c": jnp.array([1.8, 5.0, 1.3]) / spread,
            "scale": jnp.exp(centre + jnp.array([0.2, -0.9, 2.0]) * spread),
        }
