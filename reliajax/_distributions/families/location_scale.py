"""Families on the real line in which z = (x − mu)/sigma follows a standard distribution."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution
from reliajax._distributions.families.guesses import given_value, guess_location_and_scale
from reliajax._distributions.families.standard import StandardDistribution
from reliajax._distributions.protocol import Range
from reliajax._model.fields import Value, location, positive
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary


class LocationScale(Distribution):
    """A subclass names its `_standard` distribution."""

    mu: Value = location()
    sigma: Value = positive()

    support = (-math.inf, math.inf)
    _standard: ClassVar[StandardDistribution]

    def _standardised(self, t: Point) -> Array:
        # A product with 1/sigma would square it in second derivatives, which overflows float32.
        return (t.x - self.mu) * jnp.exp(-jnp.log(self.sigma))

    def _log_slope(self) -> Array:
        """log dz/dx."""
        return -jnp.log(self.sigma)

    def _time_at(self, z: Array) -> Array:
        return self.mu + self.sigma * z

    def _logpdf(self, t: Point) -> Array:
        return self._standard.logpdf(self._standardised(t)) + self._log_slope()

    def _logcdf(self, t: Point) -> Array:
        return self._standard.logcdf(self._standardised(t))

    def _logsf(self, t: Point) -> Array:
        return self._standard.logsf(self._standardised(t))

    def _log_hazard(self, t: Point) -> Array:
        return self._standard.log_hazard(self._standardised(t)) + self._log_slope()

    def _log_cumhazard(self, t: Point) -> Array:
        return self._standard.log_cumhazard(self._standardised(t))

    def _quantile(self, log_h: Array) -> Array:
        return self._time_at(self._standard.quantile(log_h))

    def _sample(self, key: Array, shape: Shape) -> Array:
        return self._time_at(self._standard.sample(key, shape))

    def _mean(self) -> Array:
        return self._time_at(jnp.asarray(self._standard.mean))

    def _variance(self) -> Array:
        return self._standard.variance * self.sigma**2

    def _skewness(self) -> Array:
        return jnp.asarray(self._standard.skewness)

    def _kurtosis(self) -> Array:
        return jnp.asarray(self._standard.kurtosis)

    def _mode(self) -> Array:
        return self.mu

    def _entropy(self) -> Array:
        return self._standard.entropy + jnp.log(self.sigma)

    def _cgf(self, t: Array) -> Array:
        return self.mu * t + self._standard.cgf(self.sigma * t)

    def _cgf_range(self) -> Range:
        return self._standard.scaled_cgf_range(self.sigma)

    def _guess(self, summary: SampleSummary) -> dict[str, Array]:
        given = given_value(self, "mu"), given_value(self, "sigma")
        mu, sigma = guess_location_and_scale(self, self._standard, summary, *given)
        return {"mu": mu, "sigma": sigma}
