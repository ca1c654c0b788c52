"""Ranks and weights from the scores of several fits, also where float32 has rounded them."""

import functools
import itertools
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.types import Shape
from reliajax._core.warnings import warn_if
from reliajax._inference.bootstrap.supremum import supremum
from reliajax._inference.checking.comparison import CRITERIA, Criterion, RankBy
from reliajax._inference.checking.loglik_difference import (
    UNRESOLVED_MESSAGE,
    is_resolved,
    loglik_difference,
)
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._runtime.batching import nan_unless
from reliajax._runtime.compile import run_batch

Scores: TypeAlias = dict[str, Array]


def rank_fits(
    fits: tuple[Fit | None, ...], scores: list[Scores], by: RankBy
) -> tuple[Scores, Array]:
    """The scores as columns with an entry for each fit, weights among them, and the ranks."""
    columns = _columns(scores)
    criterion = by if by in CRITERIA else "aic"
    if float_dtype() == np.float64:
        return _ranked(columns, columns[criterion], True, by)
    shape = np.broadcast_shapes(*(fit.batch_shape for fit in fits if fit is not None))
    own = (tuple(_broadcast_fit(fit, shape) for fit in fits),)
    relative, resolved = run_batch(_relative_criteria, shape, own, criterion=criterion)
    lost = warn_if(~resolved, UNRESOLVED_MESSAGE.format("the criteria and the weights are"))
    return _ranked(columns, relative, ~lost[..., None], by)


def _broadcast_fit(fit: Fit | None, shape: Shape) -> Fit | None:
    """The fit over the whole batch, which another model's known parameters may have made."""
    if fit is None:
        return None
    axes, fit = len(fit.batch_shape), fit._replace(data=None)
    if fit.batch_shape == shape:
        return fit
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + leaf.shape[axes:]), fit)


def _relative_criteria(
    fits: tuple[Fit | None, ...], *, criterion: Criterion
) -> tuple[Array, Array]:
    """Each criterion less the best one, and whether all the differences survive rounding.

    The log-likelihoods are subtracted row by row, which keeps more digits than their totals have.
    """
    tried = {index: fit for index, fit in enumerate(fits) if fit is not None}
    terms = {index: supremum(fit).terms for index, fit in tried.items()}
    gaps = jnp.full((len(fits),) * 2, jnp.nan)
    # A model whose fit failed through rounding might have been the best.
    precise = [fit._estimation.status != Status.IMPRECISE for fit in tried.values()]
    resolved = jnp.all(jnp.stack(precise))
    stored = jnp.stack([jnp.nan if fit is None else getattr(fit, criterion) for fit in fits])
    for (i, first), (j, second) in itertools.combinations(tried.items(), 2):
        increase, error = loglik_difference(terms[i], terms[j], first._likelihoods)
        gap = _penalty(second, criterion) - _penalty(first, criterion) - 2.0 * increase
        gaps = gaps.at[i, j].set(gap).at[j, i].set(-gap)
        resolved &= is_resolved(0.5 * jnp.abs(gap), error) | ~jnp.isfinite(stored[i] + stored[j])
    best = jnp.argmin(jnp.where(jnp.isnan(stored), np.inf, stored))
    relative = jax.lax.stop_gradient(gaps[best].at[best].set(0.0))
    # The stored totals have lost digits, but they carry the derivatives.
    relative += stored - jax.lax.stop_gradient(stored)
    return jnp.where(jnp.isfinite(stored), relative, stored), resolved


def _penalty(fit: Fit, criterion: Criterion) -> Array:
    """The criterion of a fit with a log-likelihood of 0."""
    estimation = fit._estimation._replace(loglik=jnp.zeros(()))
    return getattr(fit._replace(_estimation=estimation), criterion)


@jax.jit
def _columns(scores: list[Scores]) -> Scores:
    """Each score with a last axis over the models. It is NaN for a model that lacks it."""
    return {
        name: jnp.stack(jnp.broadcast_arrays(*(own.get(name, jnp.nan) for own in scores)), axis=-1)
        for name in max(scores, key=len)
    }


@functools.partial(jax.jit, static_argnums=3)
def _ranked(
    columns: Scores, criterion: Array, resolved: Array | bool, by: RankBy
) -> tuple[Scores, Array]:
    """`criterion` may be shifted by a constant. Where it is not resolved, it gives no rank."""
    likelihood = jnp.exp(0.5 * (jnp.nanmin(criterion, axis=-1, keepdims=True) - criterion))
    weight = likelihood / jnp.nansum(likelihood, axis=-1, keepdims=True)
    criteria: Scores = {name: columns[name] for name in CRITERIA}
    order = jnp.argsort(criterion if by in CRITERIA else columns[by], axis=-1)
    rank = jnp.where(resolved | (by not in CRITERIA), 1 + jnp.argsort(order, axis=-1), 0)
    return columns | nan_unless(resolved, criteria | {"weight": weight}), rank
