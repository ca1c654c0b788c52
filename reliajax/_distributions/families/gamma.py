"""S(x) = Q(shape, rate·x)."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.families.gamma_type import GammaType, shape_for_spread
from reliajax._distributions.families.summaries import log_rising
from reliajax._distributions.protocol import Range
from reliajax._model import fields as declare
from reliajax._model.fields import Value, scales_time
from reliajax._model.sample_summary import SampleSummary


class Gamma(GammaType):
    """The gamma distribution, with mean shape/rate.

    S(x) = Q(shape, rate·x), where Q is the regularised upper incomplete gamma function.

    The support is (0, ∞). In SciPy it is `gamma(shape, scale=1/rate)`.

    Leave a parameter out for `rj.fit` to estimate it. Arrays broadcast to a batch.

    Args:
        shape: Positive. The hazard falls for a shape below 1, and rises for one above 1.
        rate: The limit of the hazard at a great age. Positive, per unit of time.

    Raises:
        ValueError: If a parameter is out of its range, or their shapes do not broadcast.

    Example:
        >>> round(float(rj.Gamma(shape=2.0, rate=0.002).sf(500.0)), 4)
        0.7358
    """

    shape: Value = declare.positive()
    rate: Value = scales_time("rate", declare.rate())

    _exponent = 1.0

    def _gamma_shape(self) -> Array:
        return self.shape

    def _mean(self) -> Array:
        return self.shape / self.rate

    def _variance(self) -> Array:
        return self._mean() / self.rate

    def _skewness(self) -> Array:
        return 2.0 / jnp.sqrt(self.shape)

    def _kurtosis(self) -> Array:
        return 6.0 / self.shape

    def _gini(self) -> Array:
        return jnp.exp(log_rising(self.shape, 0.5)) / (self.shape * math.sqrt(math.pi))

    def _cgf(self, t: Array) -> Array:
        return -self.shape * jnp.log1p(-t / self.rate)

    def _cgf_range(self) -> Range:
        return -math.inf, self.rate

    def _cf(self, t: Array) -> Array:
        ratio = t / self.rate
        return jnp.exp(self.shape * (1j * jnp.arctan(ratio) - 0.5 * jnp.log1p(ratio * ratio)))

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        return {"shape": shape_for_spread(summary.log_standardisation.spread, summary)}
