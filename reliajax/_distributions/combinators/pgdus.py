"""F = ((e^G − 1)/(e − 1))^theta."""

import math
from typing import Any

from jax import Array

from reliajax._distributions.combinators.generated import Generated
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    cdf_power_slope,
)
from reliajax._distributions.combinators.tilt import tilt, tilt_hazard_ratio, tilt_slope, untilt
from reliajax._model.fields import Value, positive
from reliajax._numerics.special.wide_log import wide_log

_LOG_LAST_SLOPE = -math.log(-math.expm1(-1.0))  # of the tilt, at G = 1


class PGDUS(Generated):
    """The power generalized DUS law: F = ((e^G − 1)/(e − 1))^theta, for the CDF G of `base`."""

    theta: Value = positive()

    def _forward(self, base: Tails) -> Tails:
        # `cdf_power` reads the survival only far out, where the tilt just multiplies it.
        far_sf = base.log_sf + _LOG_LAST_SLOPE
        return cdf_power(tilt(base, 1.0)._replace(log_sf=far_sf), self.theta)

    def _backward(self, tails: Tails) -> Tails:
        return untilt(cdf_power(tails, 1.0 / self.theta), 1.0)

    def _log_slope(self, base: Tails) -> Array:
        return tilt_slope(base, 1.0) + cdf_power_slope(tilt(base, 1.0), self.theta)

    def _log_hazard_ratio(self, base: Tails) -> Array:
        return tilt_hazard_ratio(base, 1.0) + cdf_power_hazard_ratio(tilt(base, 1.0), self.theta)

    def _tail_powers(self) -> tuple[Any, Any]:
        return self.theta, 1.0

    def _log_tail_factors(self) -> tuple[Any, Any]:
        return self.theta * (_LOG_LAST_SLOPE - 1.0), wide_log(self.theta) + _LOG_LAST_SLOPE
