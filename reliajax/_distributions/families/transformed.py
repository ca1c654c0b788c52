"""Families in which an increasing function of the time follows a standard law."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import VANISHING, PowerTail
from reliajax._distributions.families.guesses import given_value
from reliajax._distributions.families.standard_laws import LARGEST_EXTREME, StandardLaw
from reliajax._distributions.families.summaries import HEAVY_TAIL
from reliajax._distributions.protocol import Range
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.fields import Value, location, positive, scales_time
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary


class Transformed(Distribution):
    """A subclass names its `_standard` law, and gives the map z(x), its slope and its inverse."""

    _standard: ClassVar[StandardLaw]

    def _standardised(self, t: Point) -> Array:
        raise NotImplementedError

    def _log_slope(self, t: Point) -> Array:
        """log dz/dx."""
        raise NotImplementedError

    def _time_at(self, z: Array) -> Array:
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

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._time_at(self._standard.sample(key, shape))

    def _guess_line(
        self, summary: SampleSummary, mu: Any = None, sigma: Any = None
    ) -> tuple[Any, Any]:
        """Guess mu and sigma in z = (x − mu)/sigma, or in log x. Either may be known."""
        centre, spread = summary.standardisation_on(is_on_log_scale(self))
        mean, deviation = self._standard.failures(summary.log_units_per_failure)
        if sigma is None:
            sigma = spread / deviation
            if self._standard is LARGEST_EXTREME:
                # One very early failure would put the start far down a double exponential wall.
                first = summary.earliest(
                    summary.time.log if is_on_log_scale(self) else summary.time.x
                )
                sigma = jnp.maximum(sigma, (centre - first) / jnp.log(summary.failure_count + 20.0))
            if mu is not None:
                sigma = jnp.maximum(sigma, jnp.abs(centre - mu) / (1.0 + jnp.abs(mean)))
        return centre - sigma * mean, sigma


class MuSigma(Transformed):
    """z = (x − mu)/sigma, or the same in log x."""

    mu: Value = location()
    sigma: Value = positive()

    def _guess(self, summary: SampleSummary) -> dict[str, Any]:
        mu, sigma = self._guess_line(summary, given_value(self, "mu"), given_value(self, "sigma"))
        return {"mu": mu, "sigma": sigma}


class LocationScale(MuSigma):
    """z = (x − mu)/sigma, on the real line."""

    support = (-math.inf, math.inf)

    def _standardised(self, t: Point) -> Array:
        # A product with 1/sigma would square it in second derivatives, which overflows float32.
        return (t.x - self.mu) * jnp.exp(-jnp.log(self.sigma))

    def _log_slope(self, t: Point) -> Array:
        return -jnp.log(self.sigma)

    def _time_at(self, z: Array) -> Array:
        return self.mu + self.sigma * z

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
        return _divided(self._standard.cgf_range, self.sigma)


class LogLocationScale(Transformed):
    """z = (log x − mu)/sigma, where a subclass gives mu and sigma from its own parameters."""

    def _log_line(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _log_moment(self, r: Array) -> Array:
        mu, sigma = self._log_line()
        return mu * r + self._standard.cgf(sigma * r)

    def _start_tail(self) -> PowerTail:
        return VANISHING

    def _moment_range(self) -> Range:
        return _divided(self._standard.cgf_range, self._log_line()[1])

    def _cgf_range(self) -> Range:
        return HEAVY_TAIL

    def _entropy(self) -> Array:
        mu, sigma = self._log_line()
        return self._standard.entropy + jnp.log(sigma) + mu + sigma * self._standard.mean


def _divided(ends: Range, sigma: Array) -> Range:
    low, high = (end if math.isinf(end) else end / sigma for end in ends)
    return low, high


class ShapeScale(LogLocationScale):
    """z = shape·log(x/scale)."""

    shape: Value = positive()
    scale: Value = scales_time("scale", positive())

    def _standardised(self, t: Point) -> Array:
        return self.shape * (t.log - self._log_of("scale"))

    def _log_slope(self, t: Point) -> Array:
        return jnp.log(self.shape) - t.log

    def _time_at(self, z: Array) -> Array:
        return self.scale * jnp.exp(z / self.shape)

    def _log_line(self) -> tuple[Array, Array]:
        return jnp.log(self.scale), 1.0 / self.shape

    def _guess(self, summary: SampleSummary) -> dict[str, Any]:
        known = given_value(self, "scale", jnp.log), given_value(self, "shape", jnp.reciprocal)
        mu, sigma = self._guess_line(summary, *known)
        return {"shape": 1.0 / sigma, "scale": jnp.exp(mu)}
