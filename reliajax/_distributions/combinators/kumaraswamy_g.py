"""S = (1 − G^a)^b."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.generated import Generated
from reliajax._distributions.combinators.tails import (
    Tails,
    cdf_power,
    cdf_power_hazard_ratio,
    sf_power,
)
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._numerics.special.wide_log import wide_log


class KumaraswamyG(Generated):
    """S = (1 − G^a)^b, where G is the CDF of `base`. With all else known, b has exact inference."""

    a: Value = positive()
    b: Value = rate()

    @property
    def _multimodal(self) -> bool:
        return True

    def _forward(self, base: Tails) -> Tails:
        return sf_power(cdf_power(base, self.a), self.b)

    def _backward(self, tails: Tails) -> Tails:
        return cdf_power(sf_power(tails, 1.0 / self.b), 1.0 / self.a)

    def _log_hazard_ratio(self, base: Tails) -> Array:
        return wide_log(self.b) + cdf_power_hazard_ratio(base, self.a)

    def _inner_logpdf(self, t: Point) -> Array:
        # Through the hazard: with a small b, the base's density and (1 − G^a)^(b−1) would cancel.
        log_sf = self._inner_logsf(t)
        return jnp.where(log_sf == -jnp.inf, -jnp.inf, self._inner_log_hazard(t) + log_sf)

    def _tail_powers(self) -> tuple[Any, Any]:
        return self.a, self.b

    def _log_tail_factors(self) -> tuple[Any, Any]:
        return wide_log(self.b), self.b * wide_log(self.a)
