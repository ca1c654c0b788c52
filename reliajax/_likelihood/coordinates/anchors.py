"""Anchors: coordinates that straighten the ridges of a family's likelihood.

Censored data determine the CDF near their centre far better than any one parameter. So one
parameter of a family is anchored: its coordinate measures the CDF at the centre of the data, and
its value follows from that coordinate and from the other parameters.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.base import Distribution
from reliajax._distributions.families.birnbaum_saunders import NuBirnbaumSaunders
from reliajax._distributions.families.generalized_gamma import GeneralizedGamma
from reliajax._distributions.families.gpef import GPEF, WeightedGPEF
from reliajax._distributions.families.gumbel_ii import GumbelII
from reliajax._distributions.families.inverse_weibull import InverseWeibull
from reliajax._distributions.families.largest_extreme_value import LargestExtremeValue
from reliajax._distributions.families.logistic import Logistic
from reliajax._distributions.families.loglogistic import LogLogistic
from reliajax._distributions.families.lognormal import LogNormal
from reliajax._distributions.families.normal import Normal
from reliajax._distributions.families.smallest_extreme_value import SmallestExtremeValue
from reliajax._distributions.rates import log_gamma_shape_of, log_rate_of, with_log_rate
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.parametric import Parametric, is_open
from reliajax._model.point import Point
from reliajax._model.sample_summary import Standardisation
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import log_expm1, sigmoid, softplus

Dist = TypeVar("Dist", bound=Distribution)
_MuSigma: TypeAlias = Normal | Logistic | SmallestExtremeValue | LargestExtremeValue | LogNormal
_ShapeScale: TypeAlias = LogLogistic | InverseWeibull


class Anchor(NamedTuple, Generic[Dist]):
    """The anchored parameter, and the map from its coordinate to its value and back."""

    field: str
    constrain: Callable[[Dist, Array, Standardisation], Array]  # all other parameters are filled
    unconstrain: Callable[[Dist, Standardisation], Array]


@functools.singledispatch
def anchor_of(model: Parametric) -> Anchor | None:
    """The anchor of one node of a model, if it has one."""
    return None


# ---- A declared rate. The coordinate is the log cumulative hazard at the centre of the data,
# which the data determine whatever the shape and the unit of time are.


@anchor_of.register
def _of_rate(model: Distribution) -> Anchor | None:
    if model._rate_field is None:
        return None
    return Anchor(model._rate_field, _rate_at, _rate_coordinate)


def _rate_at(dist: Distribution, coordinate: Array, standardisation: Standardisation) -> Array:
    filled = with_log_rate(dist, coordinate - _log_central_exposure(dist, standardisation))
    return getattr(filled, str(dist._rate_field))


def _rate_coordinate(dist: Distribution, standardisation: Standardisation) -> Array:
    return log_rate_of(dist) + _log_central_exposure(dist, standardisation)


def _log_central_exposure(dist: Distribution, standardisation: Standardisation) -> Array:
    """log A at the centre of the data, less the log of any gamma shape."""
    centre = (Point.from_log if is_on_log_scale(dist) else Point.at)(standardisation.centre)
    return dist._log_exposure(centre) - log_gamma_shape_of(dist)


# ---- Location-scale families. The coordinate is the standardised time z at the centre.


@anchor_of.register
def _of_location(model: _MuSigma) -> Anchor | None:
    def mu_at(dist: _MuSigma, z: Array, standardisation: Standardisation) -> Array:
        return standardisation.centre - dist.sigma * z

    def central_z(dist: _MuSigma, standardisation: Standardisation) -> Array:
        return (standardisation.centre - dist.mu) / dist.sigma

    return Anchor("mu", mu_at, central_z) if is_open(model.sigma) else None


@anchor_of.register
def _of_scale(model: _ShapeScale) -> Anchor | None:
    def scale_at(dist: _ShapeScale, z: Array, standardisation: Standardisation) -> Array:
        return jnp.exp(standardisation.centre - z / dist.shape)

    return Anchor("scale", scale_at, _central_z) if is_open(model.shape) else None


@anchor_of.register
def _of_gumbel_ii(model: GumbelII) -> Anchor:
    def theta_at(dist: GumbelII, z: Array, standardisation: Standardisation) -> Array:
        return jnp.exp(dist.beta * standardisation.centre - z)

    return Anchor("theta", theta_at, _central_z)


def _central_z(dist: _ShapeScale | GumbelII, standardisation: Standardisation) -> Array:
    return dist._standardised(Point.from_log(standardisation.centre))


# ---- The ν-Birnbaum-Saunders family, whose alpha and nu fall together toward a lognormal limit.


@anchor_of.register
def _of_sinh_normal(model: NuBirnbaumSaunders) -> Anchor:
    def log_unit(dist: NuBirnbaumSaunders, standardisation: Standardisation) -> Array:
        """The log of the alpha that puts z = 1 one spread past the median."""
        angle = dist.nu * standardisation.spread
        return log_expm1(2.0 * angle) - angle

    def alpha_at(dist: NuBirnbaumSaunders, y: Array, standardisation: Standardisation) -> Array:
        return jnp.exp(y + log_unit(dist, standardisation))

    def coordinate_of(dist: NuBirnbaumSaunders, standardisation: Standardisation) -> Array:
        return jnp.log(dist.alpha) - log_unit(dist, standardisation)

    return Anchor("alpha", alpha_at, coordinate_of)


# ---- Generalized gamma families. As the shape grows and the exponent falls they tend to a
# lognormal distribution, and the other way to a power law with an upper end. The coordinate of the
# rate is standardised so that both ridges are straight.


@anchor_of.register
def _of_generalized_gamma(model: GeneralizedGamma) -> Anchor:
    return Anchor("scale", _gamma_rate_at, _gamma_rate_coordinate)


@anchor_of.register
def _of_gpef(model: GPEF | WeightedGPEF) -> Anchor:
    """The data determine only theta/beta, so beta is anchored where theta is not a hole."""

    def beta_at(dist: GPEF | WeightedGPEF, y: Array, standardisation: Standardisation) -> Array:
        return dist.theta / _gamma_rate_at(dist._replace(beta=1.0, theta=None), y, standardisation)

    if model.theta is None:
        return Anchor("theta", _gamma_rate_at, _gamma_rate_coordinate)
    return Anchor("beta", beta_at, _gamma_rate_coordinate)


def _gamma_rate_at(
    dist: Distribution, coordinate: Array, standardisation: Standardisation
) -> Array:
    origin, unit = _log_gamma_standardisation(dist)
    return _rate_at(dist, origin + unit * coordinate, standardisation)


def _gamma_rate_coordinate(dist: Distribution, standardisation: Standardisation) -> Array:
    origin, unit = _log_gamma_standardisation(dist)
    return (_rate_coordinate(dist, standardisation) - origin) / unit


def _log_gamma_standardisation(dist: Distribution) -> Standardisation:
    """For log(z/a): √a times it is normal for a large shape a, and F = zᵃ/a! for a small one."""
    a = jnp.asarray(dist._gamma_shape())
    log_a, log_gamma1p = jnp.log(a), log_gamma1p_and_peak(a)[0]
    origin = sigmoid(-4.0 * log_a) * (log_gamma1p / a - log_a)
    # Nearer the lognormal limit than this, rounding errors could look like a maximum.
    largest_shape = epsilon() ** -0.5
    origin = jnp.where(a < largest_shape, origin, jnp.nan)
    return Standardisation(origin, jnp.exp(softplus(4.0 * log_a) / 8.0 - log_a))
