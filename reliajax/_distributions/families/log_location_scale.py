"""Families in which z = (log x − mu)/sigma follows a standard distribution."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import VANISHING
from reliajax._distributions.families.standard import StandardDistribution
from reliajax._distributions.families.summaries import HEAVY_TAIL
from reliajax._distributions.protocol import Range, Tail
from reliajax._model.point import Point


class LogLocationScale(Distribution):
    """A subclass names its `_standard` distribution, and gives the first four methods.

    It writes them in its own parameters, as going through mu and sigma would lose digits.
    """

    _standard: ClassVar[StandardDistribution]

    def _standardised(self, t: Point) -> Array:
        """z(x)."""
        raise NotImplementedError

    def _log_slope(self, t: Point) -> Array:
        """log dz/dx."""
        raise NotImplementedError

    def _time_at(self, z: Array) -> Array:
        """The inverse of z(x)."""
        raise NotImplementedError

    def _mu_and_sigma(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _logpdf(self, t: Point) -> Array:
        return self._standard.logpdf(self._standardised(t)) + self._log_slope(t)

    def _logcdf(self, t: Point) -> Array:
        return self._standard.logcdf(self._standardised(t))

    def _logsf(self, t: Point) -> Array:
        return self._standard.logsf(self._standardised(t))

    def _log_hazard(self, t: Point) -> Array:
        return self._standard.log_hazard(self._standardised(t)) + self._log_slope(t)

    def _log_cumhazard(self, t: Point) -> Array:
        return self._standard.log_cumhazard(self._standardised(t))

    def _quantile(self, log_h: Array) -> Array:
        return self._time_at(self._standard.quantile(log_h))

    def _sample(self, key: Array, shape: Shape) -> Array:
        return self._time_at(self._standard.sample(key, shape))

    def _log_moment(self, r: Array) -> Array:
        mu, sigma = self._mu_and_sigma()
        return mu * r + self._standard.cgf(sigma * r)

    def _start_tail(self) -> Tail:
        return VANISHING

    def _moment_range(self) -> Range:
        return self._standard.scaled_cgf_range(self._mu_and_sigma()[1])

    def _cgf_range(self) -> Range:
        return HEAVY_TAIL

    def _entropy(self) -> Array:
        mu, sigma = self._mu_and_sigma()
        return self._standard.entropy + jnp.log(sigma) + mu + sigma * self._standard.mean
