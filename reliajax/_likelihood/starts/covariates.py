"""The starting values of a covariate model's coefficients."""

import jax.numpy as jnp
from jax import Array

from reliajax._likelihood.coordinates.covariates import (
    open_slopes,
    standardise_coefficients,
    typical_effect,
)
from reliajax._likelihood.coordinates.transforms import UNSTANDARDISED, unconstrain
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.domains import Domain
from reliajax._model.parametric import Node, children, is_open
from reliajax._model.sample_summary import SampleSummary


def with_covariate_models(filled: Node, model: Node, summary: SampleSummary) -> Node:
    """Put back the covariate models of `model`, where `filled` has a typical value for each."""
    started = {
        name: _start_at(child, getattr(filled, name), model._declared[name].domain, summary)
        for name, child in children(model)
        if isinstance(child, CovariateModel)
    }
    return filled._replace(**started)


def with_zero_slopes(model: CovariateModel) -> CovariateModel:
    """With 0 for each slope that is a hole."""
    return model._replace(**dict.fromkeys(open_slopes(model), jnp.zeros(())))


def _start_at(
    model: CovariateModel, value: Array, domain: Domain, summary: SampleSummary
) -> CovariateModel:
    """Fill the holes so that the parameter is `value` at the typical condition."""
    features = standardise_coefficients(model, summary, UNSTANDARDISED)
    slopes, flat = open_slopes(model), with_zero_slopes(model)
    gap = unconstrain(domain, value, UNSTANDARDISED) - typical_effect(flat, features)
    if is_open(model._intercept):
        return flat._replace(intercept=gap)
    # The least change in the slopes, each in units of its feature's spread, that closes the gap.
    centres = {name: features[name].centre / features[name].spread for name in slopes}
    step = (gap - model._intercept) / sum((centre**2 for centre in centres.values()), 1.0)
    return flat._replace(**{name: step * centres[name] / features[name].spread for name in slopes})
