"""F = G^theta."""

import dataclasses

from jax import Array

from reliajax._distributions.combinators.generated import Generated, Generator
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    cdf_power_slope,
)
from reliajax._distributions.protocol import Scalar
from reliajax._model.fields import Value, positive
from reliajax._numerics.special.wide_log import wide_log


class Exponentiated(Generated):
    """F = G^theta, where G is the CDF of `base`. Of a Weibull base, it is SciPy's `exponweib`.

    Args:
        base: Any distribution, or a model with holes.
        theta: The power, which is positive. For a whole number, F is the life of that many units
            in parallel. Left out, it is a hole.

    Raises:
        ValueError: If `base` is not one distribution, or `theta` is not positive and finite.

    Example:
        >>> round(float(rj.Exponentiated(rj.Exponential(1.0), theta=2.0).cdf(1.0)), 4)
        0.3996
    """

    theta: Value = positive()

    @property
    def _generator(self) -> Generator:
        return _Power(self.theta)


@dataclasses.dataclass(frozen=True)
class _Power(Generator):
    theta: Array

    def forward(self, base: Tails) -> Tails:
        return cdf_power(base, self.theta)

    def inverse(self, tails: Tails) -> Tails:
        return cdf_power(tails, 1.0 / self.theta)

    def log_slope(self, base: Tails) -> Array:
        return cdf_power_slope(base, self.theta)

    def log_hazard_ratio(self, base: Tails) -> Array:
        return cdf_power_hazard_ratio(base, self.theta)

    def tail_powers(self) -> tuple[Scalar, Scalar]:
        return self.theta, 1.0

    def log_tail_factors(self) -> tuple[Scalar, Scalar]:
        return 0.0, wide_log(self.theta)
