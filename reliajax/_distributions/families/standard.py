"""The distributions on the real line, with no parameters, from which many families are made."""

import abc
import math

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Shape
from reliajax._distributions.base import unit_exponentials
from reliajax._distributions.families.summaries import EVERYWHERE, log_factorial
from reliajax._distributions.protocol import Range, Scalar
from reliajax._model.sample_summary import GUMBEL_SD
from reliajax._numerics.special.logspace import (
    log1mexp_neg_exp,
    log_expm1_exp,
    log_neg_log,
    log_softplus,
    softplus,
)
from reliajax._numerics.special.normal import log_mills_ratio, log_ndtr, ndtri_exp

EULER = 0.5772156649015329
HALF_LOG_2PI = 0.5 * math.log(2.0 * math.pi)
_GUMBEL_SKEWNESS = 1.1395470994046487  # 12√6·ζ(3)/π³


def swap_tails(log_h: Array) -> Array:
    """log(−log(1 − p)) from log(−log p). It is its own inverse."""
    return log_neg_log(log1mexp_neg_exp(log_h), -jnp.exp(log_h))


class StandardDistribution(abc.ABC):
    """The formulas of a distribution, as functions of a standardised time z. Its mode is 0."""

    mean: float
    variance: float
    skewness: float
    kurtosis: float
    entropy: float
    cgf_range: tuple[float, float]

    @abc.abstractmethod
    def logpdf(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def logcdf(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def logsf(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def log_hazard(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def quantile(self, log_h: Array) -> Array: ...

    @abc.abstractmethod
    def moments_of_failures(self, log_units_per_failure: Array) -> tuple[Scalar, Scalar]:
        """Roughly the mean and deviation of z among the failures of a right-censored sample.

        The formulas are empirical, and serve only for starting values.
        """

    @abc.abstractmethod
    def cgf(self, t: Array) -> Array: ...

    def scaled_cgf_range(self, sigma: Array) -> Range:
        """The range of the generating function of sigma·z."""
        low, high = (end if math.isinf(end) else end / sigma for end in self.cgf_range)
        return low, high

    def log_cumhazard(self, z: Array) -> Array:
        return log_neg_log(self.logsf(z), self.logcdf(z))

    def sample(self, key: Array, shape: Shape) -> Array:
        return self.quantile(jnp.log(unit_exponentials(key, shape)))


class _Normal(StandardDistribution):
    mean, variance, skewness, kurtosis = 0.0, 1.0, 0.0, 0.0
    entropy = HALF_LOG_2PI + 0.5
    cgf_range = EVERYWHERE

    def cgf(self, t: Array) -> Array:
        return 0.5 * t * t

    def logpdf(self, z: Array) -> Array:
        return -0.5 * z * z - HALF_LOG_2PI

    def logcdf(self, z: Array) -> Array:
        return log_ndtr(z)

    def logsf(self, z: Array) -> Array:
        return log_ndtr(-z)

    def log_hazard(self, z: Array) -> Array:
        return -log_mills_ratio(z)

    def quantile(self, log_h: Array) -> Array:
        early = log_h < 0
        z = ndtri_exp(jnp.where(early, log1mexp_neg_exp(log_h), -jnp.exp(log_h)))
        return jnp.where(early, z, -z)

    def sample(self, key: Array, shape: Shape) -> Array:
        return jax.random.normal(key, shape)

    def moments_of_failures(self, log_units_per_failure: Array) -> tuple[Scalar, Scalar]:
        deviation = 1.0 / jnp.sqrt(1.0 + log_units_per_failure)
        return -log_units_per_failure * deviation, deviation


class _Logistic(StandardDistribution):
    mean, variance, skewness, kurtosis = 0.0, math.pi**2 / 3.0, 0.0, 1.2
    entropy = 2.0
    cgf_range = (-1.0, 1.0)

    def cgf(self, t: Array) -> Array:
        return log_factorial(t) + log_factorial(-t)

    def logpdf(self, z: Array) -> Array:
        return z - 2.0 * softplus(z)

    def logcdf(self, z: Array) -> Array:
        return -softplus(-z)

    def logsf(self, z: Array) -> Array:
        return -softplus(z)

    def log_hazard(self, z: Array) -> Array:
        return -softplus(-z)

    def log_cumhazard(self, z: Array) -> Array:
        return log_softplus(z)

    def quantile(self, log_h: Array) -> Array:
        return log_expm1_exp(log_h)

    def moments_of_failures(self, log_units_per_failure: Array) -> tuple[Scalar, Scalar]:
        share = jnp.exp(-log_units_per_failure)
        return 0.7 * (share - 1.0) - log_units_per_failure, 1.0 + 0.8 * share


class _SmallestExtreme(StandardDistribution):
    mean, variance, skewness, kurtosis = -EULER, GUMBEL_SD**2, -_GUMBEL_SKEWNESS, 2.4
    entropy = 1.0 + EULER
    cgf_range = (-1.0, math.inf)

    def cgf(self, t: Array) -> Array:
        return log_factorial(t)

    def logpdf(self, z: Array) -> Array:
        return z - jnp.exp(z)

    def logcdf(self, z: Array) -> Array:
        return log1mexp_neg_exp(z)

    def logsf(self, z: Array) -> Array:
        return -jnp.exp(z)

    def log_hazard(self, z: Array) -> Array:
        return z

    def log_cumhazard(self, z: Array) -> Array:
        return z

    def quantile(self, log_h: Array) -> Array:
        return log_h

    def moments_of_failures(self, log_units_per_failure: Array) -> tuple[Scalar, Scalar]:
        return -EULER - log_units_per_failure, GUMBEL_SD


class _LargestExtreme(StandardDistribution):
    mean, variance, skewness, kurtosis = EULER, GUMBEL_SD**2, _GUMBEL_SKEWNESS, 2.4
    entropy = 1.0 + EULER
    cgf_range = (-math.inf, 1.0)

    def cgf(self, t: Array) -> Array:
        return log_factorial(-t)

    def logpdf(self, z: Array) -> Array:
        return -z - jnp.exp(-z)

    def logcdf(self, z: Array) -> Array:
        return -jnp.exp(-z)

    def logsf(self, z: Array) -> Array:
        return log1mexp_neg_exp(-z)

    def log_hazard(self, z: Array) -> Array:
        return -z - log_expm1_exp(-z)

    def quantile(self, log_h: Array) -> Array:
        return -swap_tails(log_h)

    def sample(self, key: Array, shape: Shape) -> Array:
        return -jnp.log(unit_exponentials(key, shape))

    def moments_of_failures(self, log_units_per_failure: Array) -> tuple[Scalar, Scalar]:
        return EULER - jnp.log1p(2.0 * log_units_per_failure), GUMBEL_SD / (
            1.0 + 1.3 * log_units_per_failure
        )


NORMAL, LOGISTIC = _Normal(), _Logistic()
SMALLEST_EXTREME, LARGEST_EXTREME = _SmallestExtreme(), _LargestExtreme()
