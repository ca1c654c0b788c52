"""F = ((e^G − 1)/(e − 1))^theta."""

from typing import Any, ClassVar

from jax import Array

from reliajax.distributions._fields import Value, positive
from reliajax.distributions.combinators._generated import Generated
from reliajax.distributions.combinators._tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    cdf_power_slope,
)
from reliajax.distributions.combinators._tilt import tilt, tilt_hazard_ratio, tilt_slope, untilt


class PGDUS(Generated):
    """The power generalized DUS law: F = ((e^G − 1)/(e − 1))^theta, for the CDF G of `base`."""

    theta: Value = positive()

    _trials: ClassVar[dict[str, tuple[float, ...]]] = {"theta": (1.0, 8.0, 0.2)}

    def _forward(self, base: Tails) -> Tails:
        return cdf_power(tilt(base, 1.0), self.theta)

    def _backward(self, tails: Tails) -> Tails:
        return untilt(cdf_power(tails, 1.0 / self.theta), 1.0)

    def _log_slope(self, base: Tails) -> Array:
        return tilt_slope(base, 1.0) + cdf_power_slope(tilt(base, 1.0), self.theta)

    def _log_hazard_ratio(self, base: Tails) -> Array:
        return tilt_hazard_ratio(base, 1.0) + cdf_power_hazard_ratio(tilt(base, 1.0), self.theta)

    def _tail_powers(self) -> tuple[Any, Any]:
        return self.theta, 1.0
