"""S(x) = Q(shape, (x/scale)^power)."""

from typing import Any

from jax import Array

from reliajax._distributions.families.gamma_type import FreePower
from reliajax._model.fields import Value, positive, rate
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.wide_log import wide_log


class GeneralizedGamma(FreePower):
    """Stacy's law: (X/scale)^power is gamma. SciPy's `gengamma(shape, power, scale=scale)`.

    It is Weibull for shape = 1 and gamma for power = 1, and tends to lognormal as shape grows.
    """

    shape: Value = positive()
    power: Value = positive()
    scale: Value = rate(power=lambda dist: -dist.power)

    @property
    def _exponent(self) -> Any:
        return self.power

    def _gamma_shape(self) -> Array:
        return self.shape

    def _log_z(self, t: Point) -> Array:
        return self.power * (t.log - self._log_of("scale", wide_log))

    def _guess(self, summary: SampleSummary) -> dict[str, Any]:
        shape, power = self._guess_pair(summary, self._given("shape"), self._given("power"))
        return {"shape": shape, "power": power}
