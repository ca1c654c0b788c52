"""`compare`: fitting several models to the same data, and ranking them."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData, as_life_data
from reliajax.distributions._family import Family
from reliajax.distributions.families._birnbaum_saunders import BirnbaumSaunders
from reliajax.distributions.families._exponential import Exponential
from reliajax.distributions.families._gamma import Gamma
from reliajax.distributions.families._largest_extreme_value import LargestExtremeValue
from reliajax.distributions.families._logistic import Logistic
from reliajax.distributions.families._loglogistic import LogLogistic
from reliajax.distributions.families._lognormal import LogNormal
from reliajax.distributions.families._normal import Normal
from reliajax.distributions.families._smallest_extreme_value import SmallestExtremeValue
from reliajax.distributions.families._weibull import Weibull
from reliajax.inference._fit import fit as fit_model
from reliajax.inference._fit_result import Fit
from reliajax.inference._inputs import require_possible
from reliajax.inference._space import members
from reliajax.inference.checking._comparison import CRITERIA, DISTANCES, Comparison
from reliajax.inference.checking._goodness import goodness_of_fit, is_univariate, observed
from reliajax.inference.resampling._simulation import samples_of
from reliajax.numerics._arrays import as_key, brief, is_traced, require_choice
from reliajax.numerics._compile import for_each

_FOR_LIVES = (Exponential, Weibull, LogNormal, LogLogistic, Gamma, BirnbaumSaunders, Normal)
_FOR_ANY_SIGN = (Normal, Logistic, SmallestExtremeValue, LargestExtremeValue)


def compare(
    models: Any = None,
    data: Any = None,
    *,
    by: str = "aic",
    key: Array | None = None,
    replicates: int = 999,
) -> Comparison:
    """Fit each model by maximum likelihood, and rank them. One that fails is listed with why.

    Args:
        models: A list of models, or a dict of them by name. For a tuple of samples, each is a
            tuple of models. Left out, as in `compare(data)`, common families are tried.
        by: "aic", "aicc", "bic", "caic", "ks", "cvm" or "ad". The smallest ranks first.
        key: Given a key, each of the last three gets a bootstrap p-value, from `replicates`
            refits. Of a tuple of samples the table has the largest distance, and the smallest
            p-value times the number of samples.
    """
    require_choice("by", by, (*CRITERIA, *DISTANCES))
    if data is None:
        models, data = None, models
    if data is None or any(map(_is_model, _listed(data))):
        raise ValueError("compare needs data: call it as compare(models, data) or compare(data)")
    named = _named(_usual_models(data) if models is None else models)
    if len(set(map(is_univariate, named.values()))) > 1:
        raise ValueError("models of one life and of several do not compare")
    keys = [None] * len(named) if key is None else jax.random.split(as_key(key), len(named))

    fits, refusals = zip(*(_attempt(model, data) for model in named.values()), strict=True)
    if all(fit is None for fit in fits):
        raise ValueError(f"no model could be tried: {refusals[0]}")
    scores = [_scores(fit, k, replicates) for fit, k in zip(fits, keys, strict=True)]
    columns, rank = _ranked(scores, by)
    return Comparison(columns, rank, fits, tuple(named), by, refusals)


def _listed(items: Any) -> list[Any]:
    if isinstance(items, Mapping):
        return list(items.values())
    return list(items) if isinstance(items, list | tuple) else [items]


def _is_model(item: Any) -> bool:
    return all(isinstance(member, Family) for _, member in members(item)) and item != ()


def _usual_models(data: Any) -> dict[str, Any]:
    several = isinstance(data, tuple | list) and any(isinstance(d, LifeData) for d in data)
    several |= isinstance(data, tuple) and not several and any(map(np.ndim, data))
    samples = list(map(as_life_data, data if several else [data]))
    signed = not is_traced(samples) and any(np.any(np.less(s.upper, 0)) for s in samples)
    families = _FOR_ANY_SIGN if signed else _FOR_LIVES
    return {
        family.__name__: (family(),) * len(samples) if several else family() for family in families
    }


def _named(models: Any) -> dict[str, Any]:
    items = _listed(models)
    if not items:
        raise ValueError("models is empty")
    for item in items:
        if not _is_model(item):
            raise ValueError(f"models must be instances, such as rj.Weibull(); got {brief(item)}")
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    named: dict[str, Any] = {}
    for position, model in enumerate(items):
        name = repr(model).replace("()", "")
        named[f"{name} #{position}" if name in named else name] = model
    return named


def _attempt(model: Any, data: Any) -> tuple[Fit | None, str]:
    """The fit, and any complaint about the data that says more than its status can."""
    fit = None
    try:
        fit = fit_model(model, data, throw=False)
        if not fit.batch_shape:
            for (_, member), sample in zip(members(model), samples_of(fit), strict=True):
                require_possible(member, sample)
    except ValueError as error:
        return fit, str(error)
    return fit, ""


def _scores(fit: Fit | None, key: Array | None, replicates: int) -> dict[str, Array]:
    if fit is None:
        return {}
    scores = for_each(_scores_of_one, fit.batch_shape, (fit._replace(data=None),))
    if (
        key is not None
        and is_univariate(fit.model)
        and (fit.batch_shape or is_traced(fit.status) or fit.ok)
    ):
        tests = goodness_of_fit(fit, DISTANCES, key=key, replicates=replicates)
        for name, test in tests.items():
            each = test.pvalue.reshape(*fit.batch_shape, -1)
            scores[f"{name}_p"] = jnp.minimum(each.shape[-1] * jnp.min(each, axis=-1), 1.0)
    return scores


def _scores_of_one(fit: Fit) -> dict[str, Array]:
    distances = jnp.full(len(DISTANCES), jnp.nan)
    if is_univariate(fit.model):
        distances = jnp.max(observed(fit.dist, fit._tables, names=DISTANCES), axis=0)
    criteria = {name: getattr(fit, name) for name in ("loglik", *CRITERIA)}
    return criteria | dict(zip(DISTANCES, distances, strict=True))


@functools.partial(jax.jit, static_argnums=1)
def _ranked(scores: list[dict[str, Array]], by: str) -> tuple[dict[str, Array], Array]:
    columns = {
        name: jnp.stack(jnp.broadcast_arrays(*(own.get(name, jnp.nan) for own in scores)), axis=-1)
        for name in max(scores, key=len)
    }
    criterion = columns[by if by in CRITERIA else "aic"]
    support = jnp.exp(0.5 * (jnp.nanmin(criterion, axis=-1, keepdims=True) - criterion))
    columns["weight"] = support / jnp.nansum(support, axis=-1, keepdims=True)
    return columns, 1 + jnp.argsort(jnp.argsort(columns[by], axis=-1), axis=-1)
