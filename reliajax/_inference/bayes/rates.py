"""Rates whose posterior, given the other parameters, is a gamma distribution.

Only a lifetime distribution with life data has such a rate. Other models are passed over.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import entry_times, is_truncated
from reliajax._distributions.base import Distribution
from reliajax._distributions.families.exponential import Exponential
from reliajax._distributions.families.gamma import Gamma
from reliajax._distributions.families.generalized_gamma import GeneralizedGamma
from reliajax._distributions.families.inverse_weibull import InverseWeibull
from reliajax._distributions.families.rayleigh import Rayleigh
from reliajax._distributions.families.weibull import Weibull
from reliajax._distributions.rates import log_gamma_shape_of, log_rate_of, rate_power_of
from reliajax._inference.bayes.priors import (
    OnRate,
    PowerPrior,
    Prior,
    Priors,
    unwrap_prior,
)
from reliajax._inference.bayes.values import filled, filled_with_ones
from reliajax._inference.exact.sufficient import log_total_exposure
from reliajax._likelihood.life.likelihood import LifeLikelihood
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import ModelLike
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.holes import Hole, holes, members
from reliajax._model.parametric import Site, sites

_EXPONENT_SHARE = 0.9  # of the floats' range of exponents: the rest is room to compute with a value


class LifeSample(NamedTuple):
    dist: Distribution  # with or without holes
    data: LifeData


class GammaParameters(NamedTuple):
    """A density proportional to θ^(shape − 1)·exp(−rate·θ)."""

    shape: Array
    log_rate: Array


def life_samples(model: ModelLike, likelihoods: Likelihoods) -> dict[str, LifeSample]:
    """The members that are distributions with life data, by the prefix of their paths."""
    return {
        prefix: LifeSample(member, likelihood.data)
        for (prefix, member), likelihood in zip(members(model), likelihoods, strict=True)
        if isinstance(member, Distribution) and isinstance(likelihood, LifeLikelihood)
    }


def why_not_conjugate(
    model: ModelLike, likelihoods: Likelihoods, hole: Hole, prior: Prior
) -> str | None:
    """Why a hole has no conjugate update, or None if it has one."""
    samples = life_samples(model, likelihoods)
    for site in hole.sites:
        if not site.prefix.startswith(tuple(samples)):
            return "is not a parameter of a univariate lifetime distribution"
        if site.prefix not in samples or site.declared.rate_power is None:
            return "is not its family's rate"
        family, data = samples[site.prefix]
        if callable(site.declared.rate_power) and (
            covariate_models_of(family) or len(hole.sites) > 1
        ):
            return "is not the same power of the rate in every row"
        if site.declared.rate_power != hole.sites[0].declared.rate_power:
            return "is not the same power of the rate in every sample"
        if data._has_intervals:
            return "has left- or interval-censored data"
        if _is_gamma_type(family) and not _is_complete(data):
            return "belongs to a gamma-type family, and its sample is not complete"
    if not _is_conjugate(prior, hole.sites[0]):
        return (
            "has a prior that is no gamma law of the rate; use LogUniform(), or "
            f"{'Gamma(a, b)' if hole.sites[0].declared.rate_power == 1 else 'OnRate(Gamma(a, b))'}"
        )
    return None


def _is_gamma_type(family: Distribution) -> bool:
    def gamma_shape(family: Distribution) -> Array | None:
        family = filled_with_ones(family)
        names = {name for each in covariate_models_of(family) for name in each._covariate_names()}
        return at_covariates(family, dict.fromkeys(names, jnp.ones(())))._gamma_shape()

    return jax.eval_shape(gamma_shape, family) is not None


def _is_complete(sample: LifeData) -> bool:
    if is_truncated(sample):
        return False
    if sample._scheme is Scheme.COMPLETE or is_traced(sample):
        return sample._scheme is Scheme.COMPLETE
    return bool(np.all(np.equal(sample.lower, sample.upper) | np.equal(sample.count, 0)))


def _gamma_power(prior: Distribution) -> ArrayLike | None:
    """The c for which the prior makes x^c a gamma variable, if there is one."""
    if type(prior) in (Gamma, Exponential):
        return 1.0
    if type(prior) is Rayleigh:
        return 2.0
    if type(prior) is GeneralizedGamma:
        return prior.power
    if type(prior) is InverseWeibull:
        return -prior.shape
    return prior.shape if type(prior) is Weibull else None


def _known_rate_power(site: Site) -> ArrayLike | None:
    """The power of the parameter that is the rate, or None if it depends on a hole."""
    if not callable(site.declared.rate_power):
        return site.declared.rate_power
    # A NaN in each hole shows whether the power depends on one.
    family = site.owner
    assert isinstance(family, Distribution)
    probe = filled(family, {hole.name: np.float64(np.nan) for hole in holes(family)})
    with jax.ensure_compile_time_eval():
        power = rate_power_of(probe)
    return None if is_traced(power) or np.any(np.isnan(power)) else power


def _is_conjugate(prior: Prior, site: Site) -> bool:
    needed = 1.0 if isinstance(prior, OnRate) else _known_rate_power(site)
    prior = unwrap_prior(prior)
    if isinstance(prior, PowerPrior):
        unbounded = prior.lower is None and prior.upper is None
        return unbounded and (prior._exponent == 0 or needed is not None)
    own = _gamma_power(prior)
    if own is None or needed is None or is_traced(own):
        return False
    return bool(np.all(np.asarray(own) == np.asarray(needed)))


def _gamma_prior(prior: Prior, owner: Distribution) -> GammaParameters:
    """A conjugate prior, as the gamma distribution of the rate of `owner`."""
    plain = unwrap_prior(prior)
    shape: ArrayLike
    log_rate: ArrayLike
    if isinstance(plain, PowerPrior):
        power = 1.0 if isinstance(prior, OnRate) else rate_power_of(owner)
        shape, log_rate = plain._exponent / power, -math.inf
    elif isinstance(plain, InverseWeibull):
        shape, log_rate = 1.0, plain.shape * jnp.log(plain.scale)
    else:
        shape = jnp.exp(log_gamma_shape_of(plain))
        log_rate = log_rate_of(plain) - (math.log(2.0) if isinstance(plain, Rayleigh) else 0.0)
    return GammaParameters(jnp.asarray(shape, float_dtype()), jnp.asarray(log_rate, float_dtype()))


def rate_owner(hole: Hole, dist: ModelLike) -> Distribution:
    """The distribution within `dist` whose rate this hole gives."""
    owner = next(site.owner for site in sites(dist) if site.path == hole.sites[0].path)
    assert isinstance(owner, Distribution)
    return owner


def gamma_posteriors(
    rates: list[Hole], priors: Priors, dist: ModelLike, likelihoods: Likelihoods
) -> dict[str, GammaParameters]:
    """Gamma(a₀ + a, b₀ + T) for each conjugate rate, over the samples that it governs."""
    posteriors = {}
    for hole in rates:
        gamma = _gamma_prior(priors[hole.name], rate_owner(hole, dist))
        for prefix, sample in life_samples(dist, likelihoods).items():
            if any(site.prefix == prefix for site in hole.sites):
                gamma = _conjugate_update(gamma, *sample)
        posteriors[hole.name] = gamma
    return posteriors


def _conjugate_update(
    gamma: GammaParameters, dist: Distribution, data: LifeData
) -> GammaParameters:
    dist = at_covariates(dist, data.covariates)
    row_shapes = data.count * jnp.exp(log_gamma_shape_of(dist))
    failed = (data.count > 0) & (data.upper < jnp.inf)
    shape = gamma.shape + jnp.sum(jnp.where(failed, row_shapes, 0.0))
    # Units that have not yet run say nothing, and leave the prior as it was.
    entry = entry_times(data, "a conjugate posterior")
    start = dist.support[0] if entry is None else jnp.maximum(entry, dist.support[0])
    exposed = jnp.any((data.count > 0) & (data.lower > start))
    log_total = jnp.where(exposed, log_total_exposure(dist, data), -jnp.inf)
    return GammaParameters(shape, jnp.logaddexp(gamma.log_rate, log_total))


def are_proper(gammas: dict[str, GammaParameters]) -> Array:
    proper = [(gamma.shape > 0) & jnp.isfinite(gamma.log_rate) for gamma in gammas.values()]
    return jnp.all(jnp.array(proper, bool))


def parameter_at(log_rate: Array, owner: Distribution) -> Array:
    """The parameter that gives this rate, held within the range of the floats."""
    limit = -_EXPONENT_SHARE * math.log(np.finfo(float_dtype()).tiny)
    return jnp.exp(jnp.clip(log_rate / rate_power_of(owner), -limit, limit))
