"""The distribution of one life given the total T: A(X)/T ~ Beta(ν, a − ν).

It does not depend on the rate, so by Rao-Blackwell its survival function, its density and its
mean are the UMVUEs of those of the family.
"""

from typing import Self

import jax.numpy as jnp
from jax import Array

from reliajax._core.record import static
from reliajax._distributions.base import Distribution
from reliajax._distributions.rates import log_rate_of
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._model.domains import REAL
from reliajax._model.fields import Value, component, constant
from reliajax._model.point import Point
from reliajax._numerics.special.incomplete_beta import log_beta_quantile, log_beta_tails
from reliajax._numerics.special.incomplete_gamma import log_gamma_tails
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import (
    log1mexp,
    log1mexp_neg_exp,
    log_neg_log,
    log_neg_log1mexp,
)


def log_gamma_ratio(a: Array, q: Array) -> Array:
    """log Γ(a)/Γ(a − q), without the cancellation of two large log gammas."""
    a, q = jnp.broadcast_arrays(a, q)
    _, peaks = log_gamma1p_and_peak(jnp.stack([a, a - q]))
    return q * (jnp.log(a) - 1.0) - (a - q) * jnp.log1p(-q / a) - peaks[0] + peaks[1]


class ConditionalLife(Distribution):
    """It keeps the family's support, but ends where A(x) = T. With a = ν, all its mass is there."""

    base: Distribution = component()  # the family, at any rate θ that keeps θT moderate
    log_scaled_total: Value = constant(REAL)  # log θT
    remaining_shape: Value = constant(REAL)  # a − ν; for a Poisson process, the count
    gamma_type: bool = static(default=False)

    @classmethod
    def of(cls, sample: SufficientStatistic) -> Self:
        nu = sample.family._gamma_shape() if sample.gamma_type else None
        remaining = sample.shape if sample.poisson else sample.shape - (1.0 if nu is None else nu)
        leaves = (
            sample.at(sample.log_typical),
            jnp.log(sample.information),
            jnp.maximum(remaining, 0.0),
        )
        return cls._unflatten((sample.gamma_type,), leaves)

    @property
    def support(self) -> tuple[Array | float, Array | float]:
        return self.base.support

    def log_exposure_share(self, t: Point) -> Array:
        """log A(t)/T."""
        return self.base._log_exposure(t) + log_rate_of(self.base) - self.log_scaled_total

    def time_at_exposure_share(self, log_share: Array) -> Array:
        log_z = log_share + self.log_scaled_total
        if not self.gamma_type:
            return self.base._quantile(log_z)
        log_cdf, log_sf = log_gamma_tails(self.base._gamma_shape(), log_z)
        return self.base._quantile(log_neg_log(log_sf, log_cdf))

    def _within(self, t: Point) -> tuple[Array, Array]:
        """Whether A(t) < T, and a log share that is safe to use either way."""
        log_share = self.log_exposure_share(t)
        inside = ~(log_share >= 0)
        return inside, jnp.where(inside, log_share, -1.0)

    def _log_tails_together(self, t: Point) -> tuple[Array, Array]:
        inside, log_share = self._within(t)
        is_continuous = self.remaining_shape > 0
        remaining = jnp.where(is_continuous, self.remaining_shape, 1.0)
        if self.gamma_type:
            cdf, sf = log_beta_tails(
                self.base._gamma_shape(),
                remaining,
                log_share,
                log1mexp(log_share),
            )
        else:
            cdf = log1mexp_neg_exp(jnp.log(remaining) + log_neg_log1mexp(log_share))
            sf = remaining * log1mexp(log_share)
        return (
            jnp.where(inside, jnp.where(is_continuous, cdf, -jnp.inf), 0.0),
            jnp.where(inside, jnp.where(is_continuous, sf, 0.0), -jnp.inf),
        )

    def _logcdf(self, t: Point) -> Array:
        return self._log_tails_together(t)[0]

    def _logsf(self, t: Point) -> Array:
        return self._log_tails_together(t)[1]

    def _logpdf(self, t: Point) -> Array:
        inside, log_share = self._within(t)
        remaining = jnp.where(self.remaining_shape > 0, self.remaining_shape, 1.0)
        if self.gamma_type and (nu := self.base._gamma_shape()) is not None:
            log_factor = self.base._logpdf(t) + jnp.exp(log_share + self.log_scaled_total)
            log_factor += log_gamma_ratio(remaining + nu, nu) - nu * self.log_scaled_total
        else:
            log_factor = self.base._log_hazard(t) + jnp.log(remaining) - self.log_scaled_total
        value = log_factor + (remaining - 1.0) * log1mexp(log_share)
        return jnp.where(inside & (self.remaining_shape > 0), value, -jnp.inf)

    def _quantile(self, log_h: Array) -> Array:
        remaining = jnp.where(self.remaining_shape > 0, self.remaining_shape, 1.0)
        if self.gamma_type:
            tails = log1mexp_neg_exp(log_h), -jnp.exp(log_h)
            log_share = log_beta_quantile(self.base._gamma_shape(), remaining, *tails)[0]
        else:
            log_share = log1mexp_neg_exp(log_h - jnp.log(remaining))
        return self.time_at_exposure_share(jnp.where(self.remaining_shape > 0, log_share, 0.0))

    def _breakpoints(self) -> tuple[Array | float, ...]:
        return (*self.base._breakpoints(), self.time_at_exposure_share(jnp.zeros(())))
