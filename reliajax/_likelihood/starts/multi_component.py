"""Starts for mixtures and competing risks. Each comes from one partition of the units."""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.competing_risks import CompetingRisks
from reliajax._distributions.combinators.mixture import Mixture
from reliajax._distributions.combinators.multi_component import MultiComponent
from reliajax._likelihood.coordinates.exchangeable import Combined, are_alike
from reliajax._likelihood.starts.batches import starts_for_each
from reliajax._likelihood.starts.families import starts, starts_if_open
from reliajax._likelihood.starts.initial_partitions import Runs, initial_partitions
from reliajax._likelihood.starts.rates import Dist
from reliajax._likelihood.starts.summaries import restricted, reweighted, summary_for
from reliajax._model.components import at_covariates, components_of
from reliajax._model.parametric import (
    add_batch_axis,
    batch_shape,
    broadcast,
    is_open,
    map_batch_axes,
)
from reliajax._model.sample_summary import Centring, SampleSummary

# A narrow component of a mixture can own a few failures anywhere. The lengths are empirical.
_MIXTURE_RUNS = (
    Runs("first", (2, 3, 4)),
    Runs("last", (2, 3, 4)),
    Runs("inside", (2,)),
    Runs("inside", (3,)),
    Runs("inside", (4, 6)),
)
# No unit outlives a steep cause of failure, so it can only own the last failures.
_CAUSE_RUNS = (Runs("last", (1,)), Runs("last", (2,)), Runs("last", (3,)), Runs("last", (4, 6)))


@summary_for.register
def _summary_for(model: MultiComponent, path: str, summary: SampleSummary) -> SampleSummary:
    index = [own for own, _ in components_of(model)].index(path)
    # Under covariates, the extreme times belong to extreme conditions.
    centring = "mean" if summary.covariates else _centring(model, index)
    return _seen_by(model.components[index], summary, centring)


def _centring(model: MultiComponent, index: int) -> Centring:
    """Where a component would lie if it were steep.

    A steep component far from the origin of its coordinates lies in a narrow, curved valley of
    the likelihood, where a search is slow or seems to diverge.
    """
    if isinstance(model, CompetingRisks):
        return "last time"
    if not are_alike(model):
        return "mean"
    # The starts of alike components give early runs to the first, and late ones to the last.
    ends: dict[int, Centring] = {0: "first failure", len(model.components) - 1: "last failure"}
    return ends.get(index, "mean")


def _seen_by(
    component: Distribution, summary: SampleSummary, centring: Centring = "mean"
) -> SampleSummary:
    shared = dataclasses.replace(summary, is_shared=True, centring=centring)
    return restricted(shared, component.support)


@starts.register
def _of_mixture(model: Mixture, summary: SampleSummary) -> Mixture:
    def start_from(failures: Array, survivors: Array) -> Mixture:
        components = tuple(
            _likeliest_start(component, _seen_by(component, reweighted(summary, *units)))
            for component, *units in zip(model.components, failures, survivors, strict=True)
        )
        sizes = jnp.sum(failures + survivors, axis=-1)
        weights = sizes / jnp.sum(sizes) if is_open(model.weights) else model.weights
        return model._replace(components=components, weights=weights)

    return _starts_from_partitions(model, start_from, summary, _MIXTURE_RUNS)


@starts.register
def _of_competing_risks(model: CompetingRisks, summary: SampleSummary) -> CompetingRisks:
    def start_from(failures: Array, survivors: Array) -> CompetingRisks:
        # To one cause, the failures from the others are survivors.
        summaries = [reweighted(summary, own, jnp.abs(summary.count - own)) for own in failures]
        components = tuple(
            _likeliest_start(component, _seen_by(component, own))
            for component, own in zip(model.components, summaries, strict=True)
        )
        return model._replace(components=components)

    return _starts_from_partitions(model, start_from, summary, _CAUSE_RUNS)


def _starts_from_partitions(
    model: MultiComponent,
    start_from: Callable[[Array, Array], Combined],
    summary: SampleSummary,
    runs: Sequence[Runs],
) -> Combined:
    """The likeliest start_from(failures, survivors) in each group of partitions."""
    *units, groups = initial_partitions(summary, len(model.components), are_alike(model), runs)
    candidates = starts_for_each(lambda partition: start_from(*partition), units)
    return _likeliest_of(candidates, summary, groups)


def _likeliest_start(model: Distribution, summary: SampleSummary) -> Distribution:
    candidates = starts_if_open(model, summary)
    return _likeliest_of(candidates, summary) if batch_shape(candidates) else candidates


def _likeliest_of(
    candidates: Dist, summary: SampleSummary, groups: np.ndarray | bool = True
) -> Dist:
    """The likeliest of a batch of starts; or of each group, given as a row of flags."""
    candidates = broadcast(candidates, batch_shape(candidates))
    dist = at_covariates(add_batch_axis(candidates), summary.covariates)
    terms = [
        (summary.failures, dist._logpdf(summary.time)),
        (summary.count - summary.failures, dist._logsf(summary.time)),
    ]
    if summary.entry is not None and summary.entered is not None:
        terms.append((summary.entered, -dist._logsf(summary.entry)))
    loglik = sum(jnp.sum(jnp.where(n > 0, n * term, 0.0), axis=-1) for n, term in terms)
    loglik = jnp.where(jnp.isfinite(loglik), loglik, jnp.finfo(jnp.result_type(loglik)).min)
    best = jnp.argmax(jnp.where(groups, loglik, -jnp.inf), axis=-1)
    return map_batch_axes(candidates, lambda array, event: array[best])
