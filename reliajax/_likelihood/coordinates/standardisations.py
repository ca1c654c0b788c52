"""The origin and the unit of each node's coordinates, taken from the data that it sees."""

import functools
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.shifted import Shifted
from reliajax._distributions.families.gompertz import Gompertz
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._distributions.support import is_on_log_scale, is_unbounded
from reliajax._likelihood.coordinates.transforms import Ceiling
from reliajax._likelihood.joint import LogLives
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.parametric import Parametric, is_open
from reliajax._model.sample_summary import SampleSummary, Standardisation

# One for all the parameters of a node, or one for each by name.
Standardisations: TypeAlias = Standardisation | dict[str, Standardisation]

# The share of the base's centre that is kept if the typical gap would cancel it. It is empirical.
_LEAST_CENTRE_SHARE = 0.1


@functools.singledispatch
def standardise(node: Parametric, summary: SampleSummary) -> Standardisations:
    """The standardisation of a node's parameters. A new kind of model registers its own."""
    raise NotImplementedError(f"{type(node).__name__} has no search coordinates")


def for_field(standardisations: Standardisations, field: str) -> Standardisation:
    return standardisations[field] if isinstance(standardisations, dict) else standardisations


@standardise.register
def _of_distribution(node: Distribution, summary: SampleSummary) -> Standardisation:
    return summary.standardisation_on(log_scale=is_on_log_scale(node))


@standardise.register
def _of_gompertz(node: Gompertz, summary: SampleSummary) -> Standardisation:
    # log H is nearly linear in the time itself, so the mean time is the place to anchor it.
    mean, deviation = summary.standardisation
    return Standardisation(jnp.log(mean), deviation / mean)


@standardise.register
def of_multivariate(node: MultivariateNuBirnbaumSaunders, summary: LogLives) -> Standardisation:
    """The mean and the standard deviation of each log life."""
    logs, weights = summary
    centre = jnp.average(logs, axis=0, weights=weights)
    variance = jnp.average((logs - centre) ** 2, axis=0, weights=weights)
    return Standardisation(centre, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)))


@standardise.register
def _of_threshold(node: Shifted, summary: SampleSummary) -> Standardisation:
    start = node.base.support[0]
    if is_unbounded(start):
        return summary.standardisation
    # The first failure is no ceiling if another component can account for it, or if the
    # threshold depends on covariates.
    unbounded = summary.is_shared or isinstance(node.threshold, CovariateModel)
    kind = Standardisation if unbounded or not is_open(node.threshold) else Ceiling
    return kind(summary.first_failure - start, typical_gap(summary))


def typical_gap(summary: SampleSummary) -> Array:
    """The geometric mean distance from the first failure to the others."""
    distance = summary.time.x - summary.earliest(summary.time.x)
    weight = jnp.where(distance > 0, summary.failures, 0.0)
    logs = jnp.log(jnp.where(weight > 0, distance, 1.0))
    mean = jnp.exp(jnp.sum(weight * logs) / jnp.sum(weight))
    return jnp.where(jnp.any(weight > 0), mean, summary.standardisation.spread)


def follow_threshold(
    own: Standardisation, log_scale: bool, threshold: Array, ceiling: Ceiling
) -> Standardisation:
    """Keep the standardisation of a shifted distribution on the data as the threshold moves.

    `own` was taken with the threshold one typical gap below its ceiling. Following the threshold
    straightens the likelihood's ridge.
    """
    if isinstance(own, Ceiling):
        return own
    gap = ceiling.centre - threshold
    if not log_scale:
        return Standardisation(own.centre + gap - ceiling.spread, own.spread)
    centre = jnp.exp(own.centre)
    moved = jnp.maximum(centre - ceiling.spread, _LEAST_CENTRE_SHARE * centre) + gap
    return Standardisation(jnp.log(moved), own.spread * centre / moved)
