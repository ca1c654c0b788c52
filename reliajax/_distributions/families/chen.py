"""S(x) = exp(−lam·(e^(x^beta) − 1))."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.summaries import EVERYWHERE
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.elementary import expm1
from reliajax._numerics.special.logspace import log_expm1_exp, log_softplus
from reliajax._numerics.special.wide_log import wide_log

# The guess of log beta is found by bisection. It starts this far below the log of the Weibull
# shape, and its steps halve from the first, so it ends within 0.02 of a root in a range of 16.
_START_BELOW, _FIRST_STEP, _HALVINGS = 7.5, 4.0, 9


class Chen(Distribution):
    """Chen's distribution, whose hazard may have the shape of a bathtub.

    S(x) = exp(−lam·(e^(x^beta) − 1)).

    The support is (0, ∞). SciPy has no equivalent. There is no scale parameter, so a fit depends on
    the unit of time.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        lam: The factor of the hazard. Positive.
        beta: The shape. Positive. The hazard is a bathtub below 1, and otherwise rises.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Chen(lam=0.1, beta=0.5).sf(4.0)), 4)
        0.5279
    """

    lam: Value = rate()
    beta: Value = positive()

    def _log_cumhazard(self, t: Point) -> Array:
        return wide_log(self.lam) + log_expm1_exp(self.beta * t.log)

    def _logsf(self, t: Point) -> Array:
        return -self.lam * expm1(jnp.exp(self.beta * t.log))

    def _log_hazard(self, t: Point) -> Array:
        log_power = self.beta * t.log
        # An infinite log hazard would make the density NaN where S has vanished.
        power = jnp.minimum(jnp.exp(log_power), jnp.finfo(log_power.dtype).max / 2)
        return wide_log(self.lam) + jnp.log(self.beta) + log_power - t.log + power

    def _quantile(self, log_h: Array) -> Array:
        return jnp.exp(log_softplus(log_h - wide_log(self.lam)) / self.beta)

    def _start_tail(self) -> Tail:
        return self.beta, wide_log(self.lam)

    def _moment_range(self) -> Range:
        return -self.beta, math.inf

    def _cgf_range(self) -> Range:
        return EVERYWHERE

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        # This is the beta at which log H rises across the data as much as a Weibull's would.
        centre, spread = summary.log_standardisation
        early, late = centre - spread, jnp.maximum(jnp.max(summary.time.log), centre + spread)
        rise = summary.weibull_shape * (late - early)

        def halve(step: int, log_beta: Array) -> Array:
            beta = jnp.exp(log_beta)
            too_small = log_expm1_exp(beta * late) - log_expm1_exp(beta * early) < rise
            return log_beta + jnp.where(too_small, _FIRST_STEP, -_FIRST_STEP) * 0.5**step

        log_beta = jax.lax.fori_loop(
            0, _HALVINGS, halve, jnp.log(summary.weibull_shape) - _START_BELOW
        )
        return {"beta": jnp.exp(log_beta)}
