"""The coordinates of a covariate model's coefficients.

A fit searches over the linear predictor at a typical condition, and over its change per standard
deviation of each feature. So a covariate such as 20000 ± 10 is as easy as a centred one.
"""

from collections.abc import Mapping
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._likelihood.coordinates.feature_spreads import feature_spreads
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.parametric import is_open
from reliajax._model.sample_summary import SampleSummary, Standardisation

# That of each feature by its coefficient, and that of the linear predictor under "intercept".
ByCoefficient: TypeAlias = dict[str, Standardisation]


def typical_condition(summary: SampleSummary) -> dict[str, Array]:
    """The mean covariates of the failures, which is where the data say most."""
    return {
        name: jnp.sum(summary.covariate_weights * values)
        for name, values in summary.covariates.items()
    }


def open_slopes(model: CovariateModel) -> list[str]:
    """The coefficients, other than the intercept, that are holes."""
    names = (term.coefficient for term in model._terms)
    return [name for name in names if is_open(getattr(model, name))]


def standardise_coefficients(
    model: CovariateModel, summary: SampleSummary, predictor: Standardisation
) -> ByCoefficient:
    """`predictor` is the standardisation of the linear predictor."""
    if not model._terms:
        return {"intercept": predictor}
    typical, slopes = typical_condition(summary), open_slopes(model)
    features = jnp.stack([model._feature(term, summary.covariates) for term in model._terms])
    estimated = [index for index, term in enumerate(model._terms) if term.coefficient in slopes]
    spreads = feature_spreads(features, summary, estimated)
    return {"intercept": predictor} | {
        term.coefficient: Standardisation(model._feature(term, typical), spread)
        for term, spread in zip(model._terms, spreads, strict=True)
    }


def standardise_shared_coefficient(
    model: CovariateModel, field: str, standardisations: ByCoefficient
) -> Standardisation:
    """For a coefficient that other covariate models share, and that so cannot be centred."""
    predictor = standardisations["intercept"]
    if field != "intercept":
        return Standardisation(jnp.zeros(()), predictor.spread / standardisations[field].spread)
    features = [standardisations[name] for name in open_slopes(model)]
    widening = sum((abs(centre) / spread for centre, spread in features), 1.0)
    return Standardisation(predictor.centre, predictor.spread * widening)


def constrain_coefficients(
    model: CovariateModel, coordinates: Mapping[str, Array], standardisations: ByCoefficient
) -> CovariateModel:
    """The covariate model with the coefficients that have these coordinates filled."""
    predictor = standardisations["intercept"]
    slopes = {
        name: coordinate * predictor.spread / standardisations[name].spread
        for name, coordinate in coordinates.items()
        if name != "intercept"
    }
    filled = model._replace(**slopes)
    if "intercept" not in coordinates:
        return filled
    typical = predictor.centre + predictor.spread * coordinates["intercept"]
    return with_typical_predictor(filled, typical, standardisations)


def unconstrain_coefficients(
    model: CovariateModel, standardisations: ByCoefficient
) -> dict[str, Array]:
    """The coordinate of every coefficient of a filled covariate model."""
    predictor = standardisations["intercept"]
    values = {name: getattr(model, name) * own.spread for name, own in standardisations.items()}
    typical = model._intercept + typical_effect(model, standardisations)
    values["intercept"] = typical - predictor.centre
    return {name: value / predictor.spread for name, value in values.items()}


def with_typical_predictor(
    model: CovariateModel, value: Array, standardisations: ByCoefficient
) -> CovariateModel:
    """With the intercept that gives the linear predictor this value at the typical condition."""
    return model._replace(intercept=value - typical_effect(model, standardisations))


def typical_effect(model: CovariateModel, standardisations: ByCoefficient) -> ArrayLike:
    """Σ coefficient × feature, at the typical condition."""
    names = [term.coefficient for term in model._terms]
    return sum(getattr(model, name) * standardisations[name].centre for name in names)
