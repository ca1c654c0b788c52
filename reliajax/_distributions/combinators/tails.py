"""Probabilities held as the logs of both tails, and maps between them that keep the digits."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.protocol import Scalar
from reliajax._numerics.special.elementary import expm1, log
from reliajax._numerics.special.logspace import (
    LOG_2,
    log1mexp,
    log1mexp_neg_exp,
    log_neg_log,
    negligible_log,
)
from reliajax._numerics.special.wide_log import wide_log

# Below this, four even terms of the series of `log_exprel` reach the precision of float64.
_SERIES_LIMIT = 0.1


class Tails(NamedTuple):
    """One probability, as log F and log(1 − F)."""

    log_cdf: Array
    log_sf: Array

    @staticmethod
    def from_log_cumhazard(log_h: Array) -> "Tails":
        return Tails(log1mexp_neg_exp(log_h), -jnp.exp(log_h))

    @staticmethod
    def from_smaller(log_cdf: Array, log_sf: Array) -> "Tails":
        """Where each value is right only while it is the smaller of the two."""
        early = log_cdf < log_sf
        smaller = jnp.where(early, log_cdf, log_sf)
        larger = log1mexp(smaller)
        return Tails(jnp.where(early, smaller, larger), jnp.where(early, larger, smaller))

    def swapped(self) -> "Tails":
        return Tails(self.log_sf, self.log_cdf)

    def log_cumhazard(self) -> Array:
        return log_neg_log(self.log_sf, self.log_cdf)


def cdf_power(base: Tails, power: Scalar) -> Tails:
    """F = G^power."""
    negligible = 2.0 * negligible_log(base.log_sf)  # beside 1
    far, log_exponent = base.log_sf < negligible, base.log_sf + wide_log(power)
    tiny = far & (log_exponent < negligible)
    # Far out, log G may have underflowed, but it equals G − 1.
    log_cdf = jnp.where(far, -jnp.exp(jnp.where(far, log_exponent, 0.0)), power * base.log_cdf)
    return Tails(log_cdf, jnp.where(tiny, log_exponent, log1mexp(jnp.where(tiny, -1.0, log_cdf))))


def sf_power(base: Tails, power: Scalar) -> Tails:
    """1 − F = (1 − G)^power."""
    return cdf_power(base.swapped(), power).swapped()


def cdf_power_slope(base: Tails, power: Scalar) -> Array:
    """log dF/dG for `cdf_power`."""
    return wide_log(power) + (power - 1.0) * base.log_cdf


def cdf_power_hazard_ratio(base: Tails, power: Scalar) -> Array:
    """The log of F's hazard over G's for `cdf_power`, with the two survivals cancelled."""
    minus_log_cdf = -base.log_cdf
    return (
        (1.0 - power) * minus_log_cdf
        + log_exprel(-minus_log_cdf)
        - log_exprel(-power * minus_log_cdf)
    )


def log_exprel(y: Array) -> Array:
    """log((eʸ − 1)/y), for y below the overflow of eʸ."""
    small = jnp.abs(y) < _SERIES_LIMIT
    near, far = jnp.where(small, y, 0.0), jnp.where(small, 1.0, y)
    square = near * near
    even = 1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800))
    return jnp.where(small, 0.5 * near + square * even, log(expm1(far) / far))


def log_sum(logs: Sequence[Scalar]) -> Array:
    """log Σ exp(logs), with a derivative of 0, not NaN, where every term is 0."""
    largest = jax.lax.stop_gradient(functools.reduce(jnp.maximum, logs))
    largest = jnp.where(jnp.isfinite(largest), largest, 0.0)
    total = sum(jnp.exp(term - largest) for term in logs)
    return jnp.where(total == 0, -jnp.inf, largest + jnp.log(jnp.where(total == 0, 1.0, total)))


def log_average(weights: Sequence[Scalar], log_probabilities: Sequence[Scalar]) -> Array:
    """log Σ weight × probability, for weights that sum to 1. Accurate near 0 too."""
    pairs = list(zip(weights, log_probabilities, strict=True))
    direct = log_sum([jnp.log(weight) + log_p for weight, log_p in pairs])
    near_one = direct > -LOG_2
    shortfall = sum(weight * jnp.expm1(log_p) for weight, log_p in pairs)
    return jnp.where(near_one, jnp.log1p(jnp.where(near_one, shortfall, 0.0)), direct)
