"""The starting value of a declared rate, which has a closed form given the other parameters."""

from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.gamma_type import GammaType
from reliajax._distributions.rates import log_gamma_shape_of, log_rate_of, with_log_rate
from reliajax._model.components import at_covariates
from reliajax._model.parametric import batch_shape
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary

Dist = TypeVar("Dist", bound=Distribution)

# Subtracting the exposure before entry can cancel, so at least this share of the total is kept.
_LEAST_EXPOSURE_SHARE = 1e-4


def with_matching_rate(model: Dist, summary: SampleSummary) -> Dist:
    """With the rate θ at which the expected number of failures is the observed one."""
    matched = with_log_rate(model, _log_failures_per_exposure(model, summary))
    if not isinstance(model, GammaType):
        return matched
    # The closed form charges each survivor a whole life, which is right only for shape 1.
    shape = model._gamma_shape()
    steepness = jnp.sqrt((1.0 + 0.4 * shape) / 1.4) / shape
    log_rate = log_rate_of(matched) + (1.0 - steepness) * summary.log_units_per_failure
    return with_log_rate(matched, log_rate)


def _log_failures_per_exposure(model: Distribution, summary: SampleSummary) -> Array:
    """Any covariates are taken at their means."""
    means = {
        name: jnp.average(values, weights=summary.count)
        for name, values in summary.covariates.items()
    }
    dist = at_covariates(model._replace(**{str(model._rate_field): None}), means)
    rows = (slice(None),) + (None,) * len(batch_shape(dist))

    def log_exposure(t: Point) -> Array:
        return dist._log_exposure(Point(t.x[rows], t.log[rows]))

    logs = log_exposure(summary.time)
    largest = jnp.max(logs, axis=0)
    total = jnp.sum(summary.count[rows] * jnp.exp(logs - largest), axis=0)
    if summary.entry is not None and summary.entered is not None:
        before = summary.entered[rows] * jnp.exp(log_exposure(summary.entry) - largest)
        total = jnp.maximum(total - jnp.sum(before, axis=0), _LEAST_EXPOSURE_SHARE * total)
    return jnp.log(summary.failure_count / total) - largest + log_gamma_shape_of(dist)
