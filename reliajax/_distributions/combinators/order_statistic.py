"""F = I_G(r, n − r + 1)."""

import dataclasses
import math

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_whole
from reliajax._core.record import static
from reliajax._distributions.combinators.generated import Generated, Generator
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    sf_power,
)
from reliajax._numerics.special.incomplete_beta import log_beta_quantile, log_beta_tails


class OrderStatistic(Generated):
    """The time of failure `r` among `n` independent units whose lives follow `base`.

    F = I_G(r, n − r + 1), where I is the regularised incomplete beta function and G is the CDF of
    `base`. A system that needs k of its units to work has r = n − k + 1.

    Args:
        base: The life of one unit: any distribution, or a model with holes.
        r: Which failure, from 1 for a series system to `n` for a parallel one.
        n: The number of units. Neither it nor `r` can be estimated or traced.

    Raises:
        ValueError: If `base` is not one distribution, or `r` and `n` are not whole numbers with
            1 ≤ r ≤ n.

    Example:
        >>> two_of_three = rj.OrderStatistic(rj.Exponential(1.0), r=2, n=3)
        >>> round(float(two_of_three.sf(1.0)), 4)
        0.3064
    """

    r: int = static()  # type: ignore[misc]
    n: int = static()  # type: ignore[misc]

    def __post_init__(self) -> None:
        self._set(r=as_whole("r", self.r), n=as_whole("n", self.n))
        if self.r > self.n:
            raise ValueError(f"r must not exceed n: there is no failure {self.r} among {self.n}")
        super().__post_init__()

    @property
    def _generator(self) -> Generator:
        return _IncompleteBeta(self.r, self.n)

    @property
    def includes_start(self) -> bool:
        """Whether the failure may come at the very start of the support, as only the first can."""
        return self.r == 1 and self.base.includes_start


@dataclasses.dataclass(frozen=True)
class _IncompleteBeta(Generator):
    """For the first and the last failure it is a power, which is cheaper."""

    r: int
    n: int

    def forward(self, base: Tails) -> Tails:
        if self.r in (1, self.n):
            return (sf_power if self.r == 1 else cdf_power)(base, float(self.n))
        return Tails(*log_beta_tails(*self.tail_powers(), *base))

    def inverse(self, tails: Tails) -> Tails:
        if self.r in (1, self.n):
            return (sf_power if self.r == 1 else cdf_power)(tails, 1.0 / self.n)
        return Tails(*log_beta_quantile(*self.tail_powers(), *tails))

    def log_slope(self, base: Tails) -> Array:
        earlier, later = self.r - 1, self.n - self.r
        log_ways = math.lgamma(self.n + 1) - math.lgamma(earlier + 1) - math.lgamma(later + 1)
        factors = zip((earlier, later), base, strict=True)
        return log_ways + jnp.asarray(sum(power * log_p for power, log_p in factors if power))

    def log_hazard_ratio(self, base: Tails) -> Array:
        if self.r == 1:
            return jnp.asarray(math.log(self.n))
        if self.r == self.n:
            return cdf_power_hazard_ratio(base, float(self.n))
        # This far out the ratio has reached its limit, n − r + 1, and the terms would cancel.
        lowest_log_sf = math.log(jnp.finfo(base.log_sf.dtype).eps / self.n)
        base = Tails(base.log_cdf, jnp.maximum(base.log_sf, lowest_log_sf))
        return self.log_slope(base) + base.log_sf - self.forward(base).log_sf

    def tail_powers(self) -> tuple[float, float]:
        return float(self.r), float(self.n - self.r + 1)

    def log_tail_factors(self) -> tuple[float, float]:
        return self._log_binomial(self.r), self._log_binomial(self.r - 1)

    def _log_binomial(self, k: int) -> float:
        return math.lgamma(self.n + 1) - math.lgamma(k + 1) - math.lgamma(self.n - k + 1)
