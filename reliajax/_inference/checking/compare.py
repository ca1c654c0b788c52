"""`compare`: fitting several models to the same data, and ranking them."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, brief, require_choice
from reliajax._core.warnings import warn_if
from reliajax._data.life_data import LifeData, as_life_data
from reliajax._distributions.families.birnbaum_saunders import BirnbaumSaunders
from reliajax._distributions.families.exponential import Exponential
from reliajax._distributions.families.gamma import Gamma
from reliajax._distributions.families.largest_extreme_value import LargestExtremeValue
from reliajax._distributions.families.logistic import Logistic
from reliajax._distributions.families.loglogistic import LogLogistic
from reliajax._distributions.families.lognormal import LogNormal
from reliajax._distributions.families.normal import Normal
from reliajax._distributions.families.smallest_extreme_value import SmallestExtremeValue
from reliajax._distributions.families.weibull import Weibull
from reliajax._distributions.family import Family
from reliajax._inference.bootstrap.supremum import supremum
from reliajax._inference.checking.comparison import CRITERIA, DISTANCES, Comparison
from reliajax._inference.checking.gains import IMPRECISE, gain, is_resolved
from reliajax._inference.checking.goodness import goodness_of_fit, is_univariate, observed
from reliajax._inference.fit.fit import fit as fit_model
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._likelihood.inputs import require_possible_data
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._model.holes import members
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import has_batch, in_float64

_FOR_LIVES = (Exponential, Weibull, LogNormal, LogLogistic, Gamma, BirnbaumSaunders, Normal)
_FOR_ANY_SIGN = (Normal, Logistic, SmallestExtremeValue, LargestExtremeValue)


def _is_batch(models: Any = None, data: Any = None, **options: Any) -> bool:
    return has_batch([models, data], models if data is None else data)


@functools.partial(in_float64, batched=_is_batch)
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
    columns, criterion = _columns(scores), by if by in CRITERIA else "aic"
    if float_dtype() == np.float64:
        columns, rank = _ranked(columns, columns[criterion], True, by)
    else:
        shape = np.broadcast_shapes(*(fit.batch_shape for fit in fits if fit is not None))
        own = (tuple(_spread(fit, shape) for fit in fits),)
        relative, resolved = run_batch(_relative, shape, own, criterion=criterion)
        lost = warn_if(~resolved, IMPRECISE.format("the criteria and the weights are"))
        columns, rank = _ranked(columns, relative, ~lost[..., None], by)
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
            require_possible_data(fit.model, fit._given_likelihoods())
    except ValueError as error:
        return fit, str(error)
    return fit, ""


def _scores(fit: Fit | None, key: Array | None, replicates: int) -> dict[str, Array]:
    if fit is None:
        return {}
    scores = run_batch(_scores_of_one, fit.batch_shape, (fit._replace(data=None),))
    if (
        key is not None
        and is_univariate(fit.model)
        and (fit.batch_shape or is_traced(fit.status) or fit.ok)
    ):
        tests = goodness_of_fit(fit, DISTANCES, key=key, replicates=replicates)
        for name, test in tests.items():
            each = test.pvalue.reshape(*fit.batch_shape, -1)
            smallest = jnp.minimum(each.shape[-1] * jnp.min(each, axis=-1), 1.0)
            scores[f"{name}_p"] = nan_unless(fit.ok, smallest)
    return scores


def _scores_of_one(fit: Fit) -> dict[str, Array]:
    distances = jnp.full(len(DISTANCES), jnp.nan)
    if is_univariate(fit.model):
        distances = jnp.max(
            observed(fit.dist, life_tables(fit._likelihoods), names=DISTANCES), axis=0
        )
    criteria = {name: getattr(fit, name) for name in ("loglik", *CRITERIA)}
    return criteria | dict(zip(DISTANCES, distances, strict=True))


def _spread(fit: Fit | None, shape: tuple[int, ...]) -> Fit | None:
    """The fit over the whole batch, which another model's known parameters may have made."""
    if fit is None:
        return None
    own = fit.batch_shape
    return jax.tree.map(
        lambda leaf: (
            leaf if own == shape else jnp.broadcast_to(leaf, shape + leaf.shape[len(own) :])
        ),
        fit._replace(data=None),
    )


def _relative(fits: tuple[Fit | None, ...], *, criterion: str) -> tuple[Array, Array]:
    """Each criterion less the best one, row by row, and whether rounding leaves all the gaps."""
    tried = {index: fit for index, fit in enumerate(fits) if fit is not None}
    terms = {index: supremum(fit).terms for index, fit in tried.items()}
    gaps = jnp.full((len(fits),) * 2, jnp.nan)
    # A model that rounding spoiled might have been the best.
    resolved = jnp.all(
        jnp.stack([fit._estimation.status != Status.IMPRECISE for fit in tried.values()])
    )
    stored = jnp.stack([jnp.nan if fit is None else getattr(fit, criterion) for fit in fits])
    for (i, first), (j, second) in itertools.combinations(tried.items(), 2):
        rise, error = gain(terms[i], terms[j], first._likelihoods)
        gap = _penalty(second, criterion) - _penalty(first, criterion) - 2.0 * rise
        gaps = gaps.at[i, j].set(gap).at[j, i].set(-gap)
        resolved &= is_resolved(0.5 * jnp.abs(gap), error) | ~jnp.isfinite(stored[i] + stored[j])
    best = jnp.argmin(jnp.where(jnp.isnan(stored), np.inf, stored))
    relative = jax.lax.stop_gradient(gaps[best].at[best].set(0.0))
    # The stored totals have lost digits, but they carry the derivatives.
    relative += stored - jax.lax.stop_gradient(stored)
    return jnp.where(jnp.isfinite(stored), relative, stored), resolved


def _penalty(fit: Fit, criterion: str) -> Array:
    return getattr(
        fit._replace(_estimation=fit._estimation._replace(loglik=jnp.zeros(()))), criterion
    )


@jax.jit
def _columns(scores: list[dict[str, Array]]) -> dict[str, Array]:
    return {
        name: jnp.stack(jnp.broadcast_arrays(*(own.get(name, jnp.nan) for own in scores)), axis=-1)
        for name in max(scores, key=len)
    }


@functools.partial(jax.jit, static_argnums=3)
def _ranked(
    columns: dict[str, Array], criterion: Array, resolved: Any, by: str
) -> tuple[dict[str, Array], Array]:
    """`criterion` may be shifted by a constant. Where it is not resolved, it gives no rank."""
    support = jnp.exp(0.5 * (jnp.nanmin(criterion, axis=-1, keepdims=True) - criterion))
    weight = support / jnp.nansum(support, axis=-1, keepdims=True)
    criteria = {name: columns[name] for name in CRITERIA} | {"weight": weight}
    order = jnp.argsort(criterion if by in CRITERIA else columns[by], axis=-1)
    rank = jnp.where(resolved | (by not in CRITERIA), 1 + jnp.argsort(order, axis=-1), 0)
    return columns | nan_unless(resolved, criteria), rank
