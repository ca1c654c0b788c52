"""S = (1 − G^a)^b."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.generated import Generated, Generator
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    sf_power,
)
from reliajax._distributions.protocol import Scalar
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._numerics.special.wide_log import wide_log


class KumaraswamyG(Generated):
    """S = (1 − G^a)^b, where G is the CDF of `base`. With all else known, b has exact inference.

    Args:
        base: Any distribution, or a model with holes.
        a: The positive power of G, which shapes the lower tail. Left out, it is a hole.
        b: The positive multiplier of the hazard. Left out, it is a hole.

    Raises:
        ValueError: If `base` is not one distribution, or `a` or `b` is not positive and finite.

    Example:
        >>> round(float(rj.KumaraswamyG(rj.Exponential(1.0), a=2.0, b=3.0).sf(1.0)), 4)
        0.2165

    References:
        A. Chaturvedi, PhD thesis, 2021, for its inference under censoring.
    """

    a: Value = positive()
    b: Value = rate()

    @property
    def _multimodal(self) -> bool:
        return True

    @property
    def _generator(self) -> Generator:
        return _TwoPowers(self.a, self.b)

    def _inner_logpdf(self, t: Point) -> Array:
        # With a small b, the logs of the base's density and of the generator's slope would
        # cancel. So the density comes from the hazard, and the generator needs no slope.
        log_sf = self._inner_logsf(t)
        return jnp.where(log_sf == -jnp.inf, -jnp.inf, self._inner_log_hazard(t) + log_sf)


@dataclasses.dataclass(frozen=True)
class _TwoPowers(Generator):
    a: Array
    b: Array

    def forward(self, base: Tails) -> Tails:
        return sf_power(cdf_power(base, self.a), self.b)

    def inverse(self, tails: Tails) -> Tails:
        return cdf_power(sf_power(tails, 1.0 / self.b), 1.0 / self.a)

    def log_hazard_ratio(self, base: Tails) -> Array:
        return wide_log(self.b) + cdf_power_hazard_ratio(base, self.a)

    def tail_powers(self) -> tuple[Scalar, Scalar]:
        return self.a, self.b

    def log_tail_factors(self) -> tuple[Scalar, Scalar]:
        return wide_log(self.b), self.b * wide_log(self.a)
