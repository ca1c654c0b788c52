"""F = (e^G − 1)/(e − 1)."""

import math
from typing import ClassVar

from jax import Array

from reliajax._distributions.combinators.generated import Generated
from reliajax._distributions.combinators.tails import Tails
from reliajax._distributions.combinators.tilt import tilt, tilt_hazard_ratio, tilt_slope, untilt


class Tilted(Generated):
    """F = (exp(cG) − 1)/(exp(c) − 1), for the c that a subclass sets."""

    _tilt: ClassVar[float]

    @property
    def includes_start(self) -> bool:
        return self.base.includes_start

    def _forward(self, base: Tails) -> Tails:
        return tilt(base, self._tilt)

    def _backward(self, tails: Tails) -> Tails:
        return untilt(tails, self._tilt)

    def _log_slope(self, base: Tails) -> Array:
        return tilt_slope(base, self._tilt)

    def _log_hazard_ratio(self, base: Tails) -> Array:
        return tilt_hazard_ratio(base, self._tilt)

    def _log_tail_factors(self) -> tuple[float, float]:
        first = math.log(self._tilt / math.expm1(self._tilt))
        return first, first + self._tilt


class DUS(Tilted):
    """F = (e^G − 1)/(e − 1), where G is the CDF of `base`. It adds no parameter.

    The generalized DUS law is `DUS(Exponentiated(base))`.
    """

    _tilt = 1.0
