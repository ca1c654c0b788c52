"""Rates whose posterior, given the other parameters, is a gamma law."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import entry_times, is_truncated
from reliajax._distributions.families.exponential import Exponential
from reliajax._distributions.families.gamma import Gamma
from reliajax._distributions.families.generalized_gamma import GeneralizedGamma
from reliajax._distributions.families.inverse_weibull import InverseWeibull
from reliajax._distributions.families.rayleigh import Rayleigh
from reliajax._distributions.families.weibull import Weibull
from reliajax._distributions.rates import log_gamma_shape_of, log_rate_of, rate_power_of
from reliajax._inference.bayes.priors import OnRate, PowerPrior, unwrap_prior
from reliajax._inference.exact.sufficient import log_total_exposure
from reliajax._likelihood.life.likelihood import LifeLikelihood
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.holes import Hole, holes, members
from reliajax._model.parametric import Site, map_sites, sites


class GammaParameters(NamedTuple):
    """A density proportional to θ^(shape − 1)·exp(−rate·θ)."""

    shape: Array
    log_rate: Array


def filled(model: Any, values: Mapping[str, Any]) -> Any:
    """The model with these values in the holes of those names."""
    return map_sites(model, lambda s: s.value if s.known else values.get(s.name, s.value))


def why_not_conjugate(model: Any, likelihoods: Likelihoods, hole: Hole, prior: Any) -> str | None:
    """Why a hole has no conjugate update, or None if it has one."""
    by_prefix = {
        prefix: likelihood.data
        for (prefix, _), likelihood in zip(members(model), likelihoods, strict=True)
        if isinstance(likelihood, LifeLikelihood)
    }
    for site in hole.sites:
        family: Any = site.owner
        if site.prefix not in by_prefix or site.declared.rate_power is None:
            return "is not its family's rate"
        if callable(site.declared.rate_power) and (
            covariate_models_of(family) or len(hole.sites) > 1
        ):
            return "is not the same power of the rate in every row"
        if site.declared.rate_power != hole.sites[0].declared.rate_power:
            return "is not the same power of the rate in every sample"
        if by_prefix[site.prefix]._has_intervals:
            return "has left- or interval-censored data"
        if _is_gamma_type(family) and not _is_complete(by_prefix[site.prefix]):
            return "belongs to a gamma-type family, and its sample is not complete"
    if not _is_conjugate(prior, hole.sites[0]):
        return (
            "has a prior that is no gamma law of the rate; use LogUniform(), or "
            f"{'Gamma(a, b)' if hole.sites[0].declared.rate_power == 1 else 'OnRate(Gamma(a, b))'}"
        )
    return None


def _is_gamma_type(family: Any) -> bool:
    def gamma_shape(family: Any) -> Any:
        family = filled(family, {h.name: jnp.ones(h.shape) for h in holes(family)})
        names = {name for law in covariate_models_of(family) for name in law._covariate_names()}
        return at_covariates(family, dict.fromkeys(names, jnp.ones(())))._gamma_shape()

    return jax.eval_shape(gamma_shape, family) is not None


def _is_complete(sample: LifeData) -> bool:
    if is_truncated(sample):
        return False
    if sample._scheme is Scheme.COMPLETE or is_traced(sample):
        return sample._scheme is Scheme.COMPLETE
    return bool(np.all(np.equal(sample.lower, sample.upper) | np.equal(sample.count, 0)))


def _power(prior: Any) -> Any:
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


def _known_power(site: Site) -> Any:
    """The power of the parameter that is the rate, or None if it depends on a hole."""
    if not callable(site.declared.rate_power):
        return site.declared.rate_power
    probe = filled(site.owner, {hole.name: np.float64(np.nan) for hole in holes(site.owner)})
    with jax.ensure_compile_time_eval():
        power = rate_power_of(probe)
    return None if is_traced(power) or np.any(np.isnan(power)) else power


def _is_conjugate(prior: Any, site: Site) -> bool:
    needed = 1.0 if isinstance(prior, OnRate) else _known_power(site)
    prior = unwrap_prior(prior)
    if isinstance(prior, PowerPrior):
        unbounded = prior.lower is None and prior.upper is None
        return unbounded and (prior._exponent == 0 or needed is not None)
    own = _power(prior)
    if own is None or needed is None or is_traced(own):
        return False
    return bool(np.all(np.asarray(own) == np.asarray(needed)))


def _gamma_prior(prior: Any, owner: Any) -> GammaParameters:
    """A conjugate prior as a law of the rate of `owner`."""
    law = unwrap_prior(prior)
    shape: Any
    log_rate: Any
    if isinstance(law, PowerPrior):
        power = 1.0 if isinstance(prior, OnRate) else rate_power_of(owner)
        shape, log_rate = law._exponent / power, -math.inf
    elif isinstance(law, InverseWeibull):
        shape, log_rate = 1.0, law.shape * jnp.log(law.scale)
    else:
        shape = jnp.exp(log_gamma_shape_of(law))
        log_rate = log_rate_of(law) - (math.log(2.0) if isinstance(law, Rayleigh) else 0.0)
    return GammaParameters(jnp.asarray(shape, float_dtype()), jnp.asarray(log_rate, float_dtype()))


def owner_of(hole: Hole, dist: Any) -> Any:
    """The family in `dist` that holds the hole's value."""
    return next(site.owner for site in sites(dist) if site.path == hole.sites[0].path)


def gamma_posteriors(
    rates: list[Hole], priors: Mapping[str, Any], dist: Any, likelihoods: Likelihoods
) -> dict[str, GammaParameters]:
    """Gamma(a₀ + a, b₀ + T) for each rate, over the samples that it governs."""
    laws = {}
    for hole in rates:
        shape, log_rate = _gamma_prior(priors[hole.name], owner_of(hole, dist))
        for (prefix, member), likelihood in zip(members(dist), likelihoods, strict=True):
            if any(site.prefix == prefix for site in hole.sites):
                table = likelihood.data
                member = at_covariates(member, table.covariates)
                each = table.count * jnp.exp(log_gamma_shape_of(member))
                shape += jnp.sum(jnp.where((table.count > 0) & (table.upper < jnp.inf), each, 0.0))
                # Units that have not yet run say nothing, and leave the prior as it was.
                start = member.support[0]
                entry = entry_times(table, "a conjugate posterior")
                start = start if entry is None else jnp.maximum(entry, start)
                exposed = jnp.any((table.count > 0) & (table.lower > start))
                log_total = jnp.where(exposed, log_total_exposure(member, table), -jnp.inf)
                log_rate = jnp.logaddexp(log_rate, log_total)
        laws[hole.name] = GammaParameters(shape, log_rate)
    return laws


def are_proper(laws: dict[str, GammaParameters]) -> Array:
    proper = [(law.shape > 0) & jnp.isfinite(law.log_rate) for law in laws.values()]
    return jnp.all(jnp.array(proper, bool))


def parameter_at(log_rate: Array, owner: Any) -> Array:
    """The parameter that gives this rate, held within the range of the floats."""
    limit = -0.9 * math.log(np.finfo(float_dtype()).tiny)
    return jnp.exp(jnp.clip(log_rate / rate_power_of(owner), -limit, limit))
