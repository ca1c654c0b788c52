"""The rate θ of a family, in S = exp(−θ A(x)), or in A(X) ~ Gamma(ν, rate θ).

The parameter declared with `rate` gives θ = parameter^power. A is the family's exposure.
"""

from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.protocol import DistributionLike, Scalar
from reliajax._numerics.special.wide_log import wide_log

Dist = TypeVar("Dist", bound=DistributionLike)


def rate_power_of(dist: DistributionLike) -> Scalar:
    power = dist._declared[str(dist._rate_field)].rate_power
    assert power is not None
    return power(dist) if callable(power) else power


def log_rate_of(dist: DistributionLike) -> Array:
    """log θ."""
    return rate_power_of(dist) * wide_log(getattr(dist, str(dist._rate_field)))


def with_log_rate(dist: Dist, log_rate: Array) -> Dist:
    """`dist` with the parameter that gives this log θ."""
    return dist._replace(**{str(dist._rate_field): jnp.exp(log_rate / rate_power_of(dist))})


def log_gamma_shape_of(dist: DistributionLike) -> Scalar:
    """log ν, which is 0 where S = exp(−θ A(x))."""
    shape = dist._gamma_shape()
    return 0.0 if shape is None else jnp.log(shape)


def declared_gamma_shape(dist: DistributionLike) -> Array | None:
    """The ν given to `rate`, if any."""
    if dist._rate_field is None:
        return None
    shape = dist._declared[dist._rate_field].gamma_shape
    return None if shape is None else jnp.asarray(shape(dist) if callable(shape) else shape, float)
