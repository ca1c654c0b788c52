"""The components and the covariate models of any record that declares parameters.

A distribution whose stress changes over time registers its own case of each single-dispatch
function, as its profile, and not the data, gives some of its covariates.
"""

import functools
from typing import Any

from jax.typing import ArrayLike

from reliajax._model.covariate_model import CovariateModel, Covariates
from reliajax._model.model import Model
from reliajax._model.parametric import Node, Parametric, children, map_children


def components_of(model: Parametric) -> list[tuple[str, Any]]:
    """The records directly below `model` that are not covariate models, by relative path.

    An `rj.Model` has none: what a distribution in one of its fields means, only its `loglik` knows.
    """
    if isinstance(model, Model):
        return []
    return [(path, c) for path, c in children(model) if not isinstance(c, CovariateModel)]


@functools.singledispatch
def covariate_models_of(model: Parametric) -> list[CovariateModel]:
    """The covariate models anywhere in `model` that still need covariates."""
    own = [child for _, child in children(model) if isinstance(child, CovariateModel)]
    return own + [each for _, part in components_of(model) for each in covariate_models_of(part)]


def at_covariates(model: Node, covariates: Covariates) -> Node:
    """`model` with each covariate model replaced by its value at these covariates."""
    if (seen := covariates_seen_by(model, covariates)) is None:
        return model
    logs = {}

    def evaluated(path: str, child: Parametric) -> Parametric | ArrayLike:
        if not isinstance(child, CovariateModel):
            return at_covariates(child, seen)
        if isinstance(predictor := child._predictor(seen), CovariateModel):
            return predictor
        domain = model._declared[path].domain
        value = domain.invert_link(predictor)
        if domain.link == "log":
            logs[path] = value, predictor
        return value

    filled = map_children(model, evaluated)
    # `Distribution._log_of` reads these, which stay finite where the values overflow.
    return filled._replace(_known_logs=logs) if logs else filled


@functools.singledispatch
def covariates_seen_by(model: Parametric, covariates: Covariates) -> Covariates | None:
    """The covariates that reach the covariate models in `model`, or None if it needs none."""
    return covariates


@functools.singledispatch
def profile_names_of(model: Parametric) -> set[str]:
    """The stresses that change over time, which `held_at` can hold constant."""
    return {name for _, part in components_of(model) for name in profile_names_of(part)}


@functools.singledispatch
def held_at(model: Parametric, condition: Covariates) -> Any:
    """`model` with each stress profile replaced by this constant condition."""
    return map_children(
        model, lambda _, c: c if isinstance(c, CovariateModel) else held_at(c, condition)
    )
