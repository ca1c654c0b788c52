"""`compare`: fitting several models to the same data, and ranking them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import as_key, brief, require_choice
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
from reliajax._inference.checking.comparison import CRITERIA, DISTANCES, Comparison, RankBy
from reliajax._inference.checking.goodness import goodness_of_fit, is_univariate, sample_statistics
from reliajax._inference.checking.ranking import Scores, rank_fits
from reliajax._inference.fit.fit import fit as fit_model
from reliajax._inference.fit.result import Fit
from reliajax._likelihood.inputs import require_comparable, require_possible_data
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._likelihood.types import DataLike, Member, ModelLike
from reliajax._model.holes import members
from reliajax._model.model import Model
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import has_batch, in_float64

Models: TypeAlias = ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]

# The families that `compare(data)` tries.
_FOR_LIVES = (Exponential, Weibull, LogNormal, LogLogistic, Gamma, BirnbaumSaunders, Normal)
_FOR_ANY_SIGN = (Normal, Logistic, SmallestExtremeValue, LargestExtremeValue)


def _is_batch(
    models: Models | DataLike | None = None, data: DataLike | None = None, **options: object
) -> bool:
    return has_batch([models, data], models if data is None else data)


@in_float64(batched=_is_batch)
def compare(
    models: Models | DataLike | None = None,
    data: DataLike | None = None,
    *,
    by: RankBy = "aic",
    key: Array | None = None,
    replicates: int = 999,
) -> Comparison:
    """Fit several models to the same data by maximum likelihood, and rank them.

    A model that fails ranks last, and is listed with the reason. The models may be `rj.Model`s,
    but not beside distributions, as the constants in their log-likelihoods may differ.

    Args:
        models: A list of models, or a dict of them by name. For a tuple of samples, each is a
            tuple of models. Left out, as in `compare(data)`, common families are tried.
        data: One sample, a tuple of samples, or a batch, as for `fit`.
        by: The criterion "aic", "aicc", "bic" or "caic", or the distance "ks", "cvm" or "ad" of
            `goodness_of_fit`. The smallest ranks first.
        key: A JAX random key. With one, each distance gets a bootstrap p-value. Of a tuple of
            samples the table has the largest distance, and the smallest p-value times the number
            of samples.
        replicates: The number of refits of each model, for those p-values.

    Returns:
        A `Comparison`.

    Raises:
        ValueError: If there is no data or no model, if `by` is unknown, if the models are of
            different kinds, or if none of them could be tried on this data.

    Example:
        >>> data = rj.datasets.load("ball_bearings")
        >>> ranking = rj.compare([rj.Exponential(), rj.Weibull()], data)
        >>> dict(zip(ranking.names, ranking.rank.tolist()))
        {'Exponential': 2, 'Weibull': 1}
    """
    require_choice("by", by, get_args(RankBy))
    if data is None:
        models, data = None, models
    if data is None or any(map(_is_model, _as_list(data))):
        raise ValueError("compare needs data: call it as compare(models, data) or compare(data)")
    named = _by_name(_default_models(data) if models is None else models)
    require_comparable(named.values())
    custom = any(isinstance(m, Model) for model in named.values() for _, m in members(model))
    if custom and (key is not None or by not in CRITERIA):
        raise ValueError(
            "an rj.Model has no distance from its data: rank by 'aic' or the like, with no key"
        )
    keys = [None] * len(named) if key is None else jax.random.split(as_key(key), len(named))

    fits, errors = zip(*(_try_fit(model, data) for model in named.values()), strict=True)
    if all(fit is None for fit in fits):
        raise ValueError(f"no model could be tried: {errors[0]}")
    scores = [_scores(fit, k, replicates) for fit, k in zip(fits, keys, strict=True)]
    columns, rank = rank_fits(fits, scores, by)
    return Comparison(columns, rank, fits, tuple(named), by, errors)


def _as_list(items: Any) -> list[Any]:
    if isinstance(items, Mapping):
        return list(items.values())
    return list(items) if isinstance(items, list | tuple) else [items]


def _is_model(item: ModelLike) -> bool:
    return all(isinstance(member, Member) for _, member in members(item)) and item != ()


def _default_models(data: Any) -> dict[str, ModelLike]:
    # Several samples are a sequence of tables, or a tuple of arrays.
    several = isinstance(data, tuple | list) and any(isinstance(d, LifeData) for d in data)
    several |= isinstance(data, tuple) and not several and any(map(np.ndim, data))
    samples = list(map(as_life_data, data if several else [data]))
    signed = not is_traced(samples) and any(np.any(np.less(s.upper, 0)) for s in samples)
    families = _FOR_ANY_SIGN if signed else _FOR_LIVES
    return {
        family.__name__: (family(),) * len(samples) if several else family() for family in families
    }


def _by_name(models: Any) -> dict[str, ModelLike]:
    """A model in a list is named as it prints, and also by its position if that name is taken."""
    items = _as_list(models)
    if not items:
        raise ValueError("models is empty")
    for item in items:
        if not _is_model(item):
            raise ValueError(f"models must be instances, such as rj.Weibull(); got {brief(item)}")
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    named: dict[str, ModelLike] = {}
    for position, model in enumerate(items):
        name = repr(model).replace("()", "")
        named[f"{name} #{position}" if name in named else name] = model
    return named


def _try_fit(model: ModelLike, data: DataLike) -> tuple[Fit | None, str]:
    """The fit, and the message of any error in the data, which says more than a status can."""
    fit = None
    try:
        fit = fit_model(model, data, throw=False)
        if not fit.batch_shape:
            require_possible_data(fit.model, fit._given_likelihoods())
    except ValueError as error:
        return fit, str(error)
    return fit, ""


def _scores(fit: Fit | None, key: Array | None, replicates: int) -> Scores:
    """A model's entry in each column of the table but the weight."""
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
            # Bonferroni's correction, for the smallest of the samples' p-values.
            each = test.pvalue.reshape(*fit.batch_shape, -1)
            smallest = jnp.minimum(each.shape[-1] * jnp.min(each, axis=-1), 1.0)
            scores[f"{name}_p"] = nan_unless(fit.ok, smallest)
    return scores


def _scores_of_one(fit: Fit) -> Scores:
    distances = jnp.full(len(DISTANCES), jnp.nan)
    if is_univariate(fit.model):
        by_sample = sample_statistics(fit.dist, life_tables(fit._likelihoods), names=DISTANCES)
        distances = jnp.max(by_sample, axis=0)
    criteria = {name: getattr(fit, name) for name in ("loglik", *CRITERIA)}
    return criteria | dict(zip(DISTANCES, distances, strict=True))
