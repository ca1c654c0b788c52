"""F = I_G(r, n − r + 1)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_whole
from reliajax._core.record import static
from reliajax._distributions.combinators.generated import Generated
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    sf_power,
)
from reliajax._numerics.special.incomplete_beta import log_beta_quantile, log_beta_tails


class OrderStatistic(Generated):
    """The time of failure `r` among `n` independent units whose lives follow `base`.

    r = 1 is a series system and r = n a parallel one. A system that needs k of its units to
    work has r = n − k + 1.
    """

    r: int = static()  # type: ignore[misc]
    n: int = static()  # type: ignore[misc]

    def __post_init__(self) -> None:
        self._set(r=as_whole("r", self.r), n=as_whole("n", self.n))
        if self.r > self.n:
            raise ValueError(f"r must not exceed n: there is no failure {self.r} among {self.n}")
        super().__post_init__()

    @property
    def includes_start(self) -> bool:
        return self.r == 1 and self.base.includes_start

    def _tail_powers(self) -> tuple[Any, Any]:
        return float(self.r), float(self.n - self.r + 1)

    def _log_tail_factors(self) -> tuple[Any, Any]:
        return self._log_choices(self.r), self._log_choices(self.r - 1)

    def _log_choices(self, k: int) -> float:
        return math.lgamma(self.n + 1) - math.lgamma(k + 1) - math.lgamma(self.n - k + 1)

    def _forward(self, base: Tails) -> Tails:
        if self.r in (1, self.n):
            return (sf_power if self.r == 1 else cdf_power)(base, float(self.n))
        return Tails(*log_beta_tails(*self._tail_powers(), *base))

    def _backward(self, tails: Tails) -> Tails:
        if self.r in (1, self.n):
            return (sf_power if self.r == 1 else cdf_power)(tails, 1.0 / self.n)
        return Tails(*log_beta_quantile(*self._tail_powers(), *tails))

    def _log_slope(self, base: Tails) -> Array:
        earlier, later = self.r - 1, self.n - self.r
        ways = math.lgamma(self.n + 1) - math.lgamma(earlier + 1) - math.lgamma(later + 1)
        factors = zip((earlier, later), base, strict=True)
        return ways + jnp.asarray(sum(power * log_p for power, log_p in factors if power))

    def _log_hazard_ratio(self, base: Tails) -> Array:
        if self.r == 1:
            return jnp.asarray(math.log(self.n))
        if self.r == self.n:
            return cdf_power_hazard_ratio(base, float(self.n))
        # This far out the ratio has reached its limit, n − r + 1, and the terms would cancel.
        floor = math.log(jnp.finfo(base.log_sf.dtype).eps / self.n)
        base = Tails(base.log_cdf, jnp.maximum(base.log_sf, floor))
        return self._log_slope(base) + base.log_sf - self._forward(base).log_sf
