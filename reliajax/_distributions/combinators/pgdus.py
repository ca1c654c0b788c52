"""F = ((e^G − 1)/(e − 1))^theta."""

import dataclasses
import math

from jax import Array

from reliajax._distributions.combinators.generated import Generated, Generator
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    cdf_power_slope,
)
from reliajax._distributions.combinators.tilt import Tilt
from reliajax._distributions.protocol import Scalar
from reliajax._model.fields import Value, positive
from reliajax._numerics.special.wide_log import wide_log

_DUS = Tilt(1.0)
_LOG_LAST_SLOPE = -math.log(-math.expm1(-1.0))  # of the DUS map, at G = 1


class PGDUS(Generated):
    """The power generalized DUS distribution: F = ((e^G − 1)/(e − 1))^theta.

    G is the CDF of `base`.

    Args:
        base: Any distribution, or a model with holes.
        theta: The power, which is positive. At 1 this is `DUS(base)`. Left out, it is a hole.

    Raises:
        ValueError: If `base` is not one distribution, or `theta` is not positive and finite.

    Example:
        >>> round(float(rj.PGDUS(rj.Exponential(1.0), theta=2.0).cdf(1.0)), 4)
        0.2632

    References:
        B. Thomas, PhD thesis, 2023.
    """

    theta: Value = positive()

    @property
    def _generator(self) -> Generator:
        return _PowerOfTilt(self.theta)


@dataclasses.dataclass(frozen=True)
class _PowerOfTilt(Generator):
    theta: Array

    def forward(self, base: Tails) -> Tails:
        # `cdf_power` reads the survival only far out, where the tilt just multiplies it.
        far_sf = base.log_sf + _LOG_LAST_SLOPE
        return cdf_power(_DUS.forward(base)._replace(log_sf=far_sf), self.theta)

    def inverse(self, tails: Tails) -> Tails:
        return _DUS.inverse(cdf_power(tails, 1.0 / self.theta))

    def log_slope(self, base: Tails) -> Array:
        return _DUS.log_slope(base) + cdf_power_slope(_DUS.forward(base), self.theta)

    def log_hazard_ratio(self, base: Tails) -> Array:
        return _DUS.log_hazard_ratio(base) + cdf_power_hazard_ratio(_DUS.forward(base), self.theta)

    def tail_powers(self) -> tuple[Scalar, Scalar]:
        return self.theta, 1.0

    def log_tail_factors(self) -> tuple[Scalar, Scalar]:
        return self.theta * (_LOG_LAST_SLOPE - 1.0), wide_log(self.theta) + _LOG_LAST_SLOPE
