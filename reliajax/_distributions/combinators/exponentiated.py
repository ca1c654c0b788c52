"""F = G^theta."""

from typing import Any

from jax import Array

from reliajax._distributions.combinators.generated import Generated
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    cdf_power_slope,
)
from reliajax._model.fields import Value, positive
from reliajax._numerics.special.wide_log import wide_log


class Exponentiated(Generated):
    """F = G^theta, where G is the CDF of `base`. Of a Weibull law, SciPy's `exponweib`."""

    theta: Value = positive()

    def _forward(self, base: Tails) -> Tails:
        return cdf_power(base, self.theta)

    def _backward(self, tails: Tails) -> Tails:
        return cdf_power(tails, 1.0 / self.theta)

    def _log_slope(self, base: Tails) -> Array:
        return cdf_power_slope(base, self.theta)

    def _log_hazard_ratio(self, base: Tails) -> Array:
        return cdf_power_hazard_ratio(base, self.theta)

    def _tail_powers(self) -> tuple[Any, Any]:
        return self.theta, 1.0

    def _log_tail_factors(self) -> tuple[Any, Any]:
        return 0.0, wide_log(self.theta)
