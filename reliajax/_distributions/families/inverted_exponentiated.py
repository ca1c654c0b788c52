"""S(x) = (1 − exp(−lam·g(x)))^alpha, where g falls from infinity to 0."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import VANISHING
from reliajax._distributions.families.guesses import given_value
from reliajax._distributions.families.standard import swap_tails
from reliajax._distributions.families.summaries import HEAVY_TAIL
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._model.sample_summary import GUMBEL_SD, SampleSummary
from reliajax._numerics.special.logspace import (
    LOG_2,
    log1mexp_neg_exp,
    log_expm1_exp,
    log_softplus,
    softplus,
)
from reliajax._numerics.special.wide_log import wide_log


class _InvertedExponentiated(Distribution):
    """A subclass gives g, its slope and its inverse, all in logs."""

    alpha: Value = rate()
    lam: Value = positive()

    def _log_g(self, log_x: Array) -> Array:
        raise NotImplementedError

    def _log_neg_slope(self, log_x: Array) -> Array:
        """log(−dg/dx)."""
        raise NotImplementedError

    def _log_time_at(self, log_g: Array) -> Array:
        raise NotImplementedError

    def _log_q(self, t: Point) -> Array:
        """log(lam·g(x))."""
        return wide_log(self.lam) + self._log_g(t.log)

    def _log_cumhazard(self, t: Point) -> Array:
        return wide_log(self.alpha) + swap_tails(self._log_q(t))

    def _logsf(self, t: Point) -> Array:
        return self.alpha * log1mexp_neg_exp(self._log_q(t))

    def _log_hazard(self, t: Point) -> Array:
        constant = wide_log(self.alpha) + wide_log(self.lam)
        return constant + self._log_neg_slope(t.log) - log_expm1_exp(self._log_q(t))

    def _quantile(self, log_h: Array) -> Array:
        log_q = swap_tails(log_h - wide_log(self.alpha))
        return jnp.exp(self._log_time_at(log_q - wide_log(self.lam)))

    def _start_tail(self) -> Tail:
        return VANISHING

    def _cgf_range(self) -> Range:
        return HEAVY_TAIL

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        # Where lam·g is large, it is the slope of log H against −log g. The guess makes lam·g
        # equal to 1 more than that slope at the first failure.
        rising = -self._log_g(summary.time.log)
        slope = GUMBEL_SD / summary.standardisation_of(rising, logs=True).spread
        if (alpha := given_value(self, "alpha")) is not None:
            slope = jnp.log1p(alpha * jnp.sum(summary.count))
        return {"lam": (1.0 + slope) * jnp.exp(summary.earliest(rising))}


class InvertedExponentiatedExponential(_InvertedExponentiated):
    """The life whose reciprocal follows an exponentiated exponential distribution.

    S(x) = (1 − e^(−lam/x))^alpha.

    The support is (0, ∞). SciPy has no equivalent.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The factor of the hazard. Positive. Only moments of a lower order exist.
        lam: The scale. Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.InvertedExponentiatedExponential(alpha=2.0, lam=1000.0).sf(500.0)), 4)
        0.7476
    """

    def _log_g(self, log_x: Array) -> Array:
        return -log_x

    def _log_neg_slope(self, log_x: Array) -> Array:
        return -2.0 * log_x

    def _log_time_at(self, log_g: Array) -> Array:
        return -log_g

    def _moment_range(self) -> Range:
        return -math.inf, self.alpha


class InvertedExponentiatedRayleigh(_InvertedExponentiated):
    """The life whose reciprocal follows an exponentiated Rayleigh distribution.

    S(x) = (1 − e^(−lam/x²))^alpha.

    The support is (0, ∞). SciPy has no equivalent.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The factor of the hazard. Positive. Only moments of an order below 2·alpha exist.
        lam: The square of the scale. Positive, in the square of the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.InvertedExponentiatedRayleigh(alpha=2.0, lam=4.0).sf(3.0)), 4)
        0.1288
    """

    def _log_g(self, log_x: Array) -> Array:
        return -2.0 * log_x

    def _log_neg_slope(self, log_x: Array) -> Array:
        return LOG_2 - 3.0 * log_x

    def _log_time_at(self, log_g: Array) -> Array:
        return -0.5 * log_g

    def _moment_range(self) -> Range:
        return -math.inf, 2.0 * self.alpha


class InvertedExponentiatedPareto(_InvertedExponentiated):
    """The life whose reciprocal follows an exponentiated Pareto distribution.

    S(x) = (1 − (1 + 1/x)^−lam)^alpha.

    The support is (0, ∞). SciPy has no equivalent. There is no scale parameter, so a fit depends on
    the unit of time.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        alpha: The factor of the hazard. Positive. Only moments of a lower order exist.
        lam: The power of x with which the CDF rises from 0. Positive.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.InvertedExponentiatedPareto(alpha=2.0, lam=4.0).sf(3.0)), 4)
        0.4673
    """

    def _log_g(self, log_x: Array) -> Array:
        return log_softplus(-log_x)

    def _log_neg_slope(self, log_x: Array) -> Array:
        return -log_x - softplus(log_x)

    def _log_time_at(self, log_g: Array) -> Array:
        return -log_expm1_exp(log_g)

    def _start_tail(self) -> Tail:
        return self.lam, wide_log(self.alpha)

    def _moment_range(self) -> Range:
        return -self.lam, self.alpha
