"""S(x) = Q(shape, (x/scale)^power)."""

from jax import Array

from reliajax._distributions.families.gamma_type import GammaType, guess_shape_and_exponent
from reliajax._distributions.families.guesses import given_value
from reliajax._distributions.protocol import Scalar
from reliajax._model.fields import Value, positive, rate, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.wide_log import wide_log


class GeneralizedGamma(GammaType):
    """Stacy's generalized gamma distribution: (X/scale)^power is gamma.

    S(x) = Q(shape, (x/scale)^power), where Q is the regularised upper incomplete gamma function.

    The support is (0, ∞). In SciPy it is `gengamma(shape, power, scale=scale)`. It is Weibull for
    shape = 1 and gamma for power = 1, and tends to a lognormal distribution as shape grows and
    power falls.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: The shape of the gamma variable. Positive.
        power: The exponent of the time. Positive.
        scale: Positive, in the unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.GeneralizedGamma(shape=2.0, power=1.5, scale=1000.0).sf(500.0)), 4)
        0.9504
    """

    shape: Value = positive()
    power: Value = positive()
    scale: Value = scales_time("scale", rate(power=lambda dist: -dist.power))

    _multimodal = True

    @property
    def _exponent(self) -> Scalar:
        return self.power

    def _gamma_shape(self) -> Array:
        return self.shape

    def _log_z(self, t: Point) -> Array:
        return self.power * (t.log - self._log_of("scale", wide_log))

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        shape, power = guess_shape_and_exponent(
            summary, given_value(self, "shape"), given_value(self, "power")
        )
        return {"shape": shape, "power": power}
