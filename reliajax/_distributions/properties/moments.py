"""Raw and central moments, and the mean residual life."""

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.properties.expectation import expectation, scaled_expectation
from reliajax._distributions.protocol import DistributionLike, Scalar
from reliajax._distributions.support import inner_point, is_unbounded
from reliajax._model.point import Point
from reliajax._numerics.quadrature.adaptive import Scaled

# A residual life of fewer than this many roundings of the age has too few digits to report.
_LEAST_RESIDUAL_ROUNDINGS = 1e3


def mean(dist: DistributionLike) -> Array:
    exists = _has_moment(dist, 1.0)
    dist = _guarded(exists, dist)
    value = dist._mean()
    if value is None and (log := dist._log_moment(jnp.where(exists, 1.0, 0.0))) is not None:
        value = jnp.exp(log)
    if value is None:
        value = expectation(dist, lambda x: x)
    return jnp.where(exists, value, _odd_divergence(dist))


def moment(dist: DistributionLike, r: Array) -> Array:
    exists = _has_moment(dist, r)
    power = jnp.where(exists, r, 0.0)
    log = dist._log_moment(power)
    if log is None:
        value = scaled_expectation(dist, lambda x: _power(x, power)).value
    else:
        value = jnp.exp(log)
    divergent = jnp.where(r % 2 == 0, jnp.inf, _odd_divergence(dist))
    return jnp.where(jnp.isfinite(r), jnp.where(exists, value, divergent), jnp.nan)


def variance(dist: DistributionLike, root: bool = False) -> Array:
    """The variance, or its `root`, which stays finite where the variance itself overflows."""
    exists = _has_moment(dist, 2.0)
    dist = _guarded(exists, dist)
    value = dist._variance()
    if value is None:
        log_square, (first, _) = _about_median(dist, 2)
        log = jnp.where(log_square == jnp.inf, jnp.inf, log_square + jnp.log1p(-(first**2)))
        return jnp.where(exists, jnp.exp(0.5 * log if root else log), jnp.inf)
    return jnp.where(exists, jnp.sqrt(value) if root else value, jnp.inf)


def skewness(dist: DistributionLike) -> Array:
    exists = _has_moment(dist, 3.0)
    dist = _guarded(exists, dist)
    value = dist._skewness()
    if value is None:
        _, (first, _, third) = _about_median(dist, 3)
        value = (third - 3 * first + 2 * first**3) / (1 - first**2) ** 1.5
    divergent = jnp.where(_has_moment(dist, 2.0), _odd_divergence(dist), jnp.nan)
    return jnp.where(exists, value, divergent)


def kurtosis(dist: DistributionLike) -> Array:
    exists = _has_moment(dist, 4.0)
    dist = _guarded(exists, dist)
    value = dist._kurtosis()
    if value is None:
        _, (first, _, third, fourth) = _about_median(dist, 4)
        central = fourth - 4 * first * third + 6 * first**2 - 3 * first**4
        value = jnp.where(fourth == jnp.inf, jnp.inf, central / (1 - first**2) ** 2 - 3)
    return jnp.where(exists, value, jnp.where(_has_moment(dist, 2.0), jnp.inf, jnp.nan))


def mean_residual_life(dist: DistributionLike, x: Array) -> Array:
    start, end = dist.support
    exists = _has_moment(dist, 1.0)
    dist = _guarded(exists, dist)
    inside = (x > start) & (x < end)
    value = dist._mean_residual_life(Point.at(x).where(inside, inner_point(dist.support)))
    if value is None:
        age = jnp.where(jnp.isfinite(x) & (x < end), x, inner_point(dist.support).x)
        value = expectation(dist, lambda life: life - age, given_above=age)
        least = _LEAST_RESIDUAL_ROUNDINGS * jnp.finfo(value.dtype).eps * jnp.abs(age)
        value = jnp.where(value > least, value, jnp.nan)
    else:
        value = jnp.where(inside, value, mean(dist) - x)
    value = jnp.where(exists & (x > -jnp.inf), value, jnp.inf)
    return jnp.where(x < end, value, jnp.nan)


def _has_moment(dist: DistributionLike, r: Scalar) -> Array:
    """False if the family says that E|X|^r is infinite. Otherwise the quadrature will tell."""
    limits = dist._moment_range()
    if limits is None:
        return jnp.asarray(True)
    return jnp.asarray(((r > limits[0]) & (r < limits[1])) | (r == 0))


def _guarded(exists: Array, dist: DistributionLike) -> DistributionLike:
    """`dist`, passing no derivative where the moment does not exist."""
    return dist if dist._moment_range() is None else gate_parameters(exists, dist)


def _odd_divergence(dist: DistributionLike) -> float:
    """The value of an odd moment that diverges. On the real line it may be inf − inf."""
    return jnp.nan if is_unbounded(dist.support[0]) else jnp.inf


def _power(x: Array, r: Array) -> Scaled:
    """x^r, without overflow."""
    plain = (x != 0) & jnp.isfinite(x)
    safe = jnp.where(plain, x, 1.0)
    size = jax.lax.stop_gradient(jnp.abs(safe))
    sign = jnp.where(safe > 0, 1.0, jax.lax.stop_gradient((-1.0) ** r))
    factor = sign * jnp.exp(r * jnp.log(jnp.abs(safe) / size))
    return Scaled(jnp.where(plain, factor, jax.lax.stop_gradient(x**r)), r * jnp.log(size))


def _about_median(dist: DistributionLike, count: int) -> tuple[Array, Array]:
    """log m₂, and m_k/m₂^(k/2) for k from 1 to `count`, where m_k = E[(X − median)^k].

    The mean is within one deviation of the median, so central moments follow with no cancellation.
    """
    centre = median_of_failures(dist)
    powers = jnp.arange(1.0, count + 1).reshape(count, *(1,) * len(dist.batch_shape))
    factor, log = map(jnp.asarray, scaled_expectation(dist, lambda x: _power(x - centre, powers)))
    log_square = jnp.log(factor[1]) + log[1]
    return log_square, factor * jnp.exp(log - 0.5 * powers * log_square)


def median_of_failures(dist: DistributionLike) -> Array:
    """A constant about which to expand: the median of the units that do fail."""
    dist = jax.lax.stop_gradient(dist)
    half = -0.5 * jnp.expm1(dist._log_cure()) if dist._may_be_defective else jnp.asarray(0.5)
    return dist._quantile(jnp.log(-jnp.log1p(-half)))
