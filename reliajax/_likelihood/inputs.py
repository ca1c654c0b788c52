"""Pairing each model with the likelihood of its data."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from reliajax._core.checks import brief
from reliajax._core.types import PyTree, Shape
from reliajax._data.joint_data import JointData
from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._likelihood.custom.likelihood import CustomLikelihood
from reliajax._likelihood.joint import JointLikelihood
from reliajax._likelihood.life.likelihood import LifeLikelihood
from reliajax._likelihood.likelihood import Likelihood, Likelihoods
from reliajax._likelihood.sharing import warn_of_lone_sharing
from reliajax._likelihood.types import DataLike, Member, ModelLike
from reliajax._model.holes import members
from reliajax._model.model import Model


def paired(model: ModelLike | list[Member], data: DataLike) -> tuple[ModelLike, Likelihoods]:
    """The model, or a tuple of them, and the likelihood of each one's sample."""
    several = isinstance(model, tuple | list)
    models = tuple(model) if isinstance(model, tuple | list) else (model,)
    for member in models:
        if isinstance(member, type) and issubclass(member, Member):
            raise ValueError(f"the model must be an instance: write {member.__name__}()")
        if not isinstance(member, Member):
            raise ValueError(
                f"the model comes first, as in (rj.Weibull(), data); got {brief(member)}"
            )
    samples = data if several else (data,)
    if not (isinstance(samples, tuple | list) and len(samples) == len(models) > 0):
        raise ValueError(f"{len(models)} models need a tuple of {len(models)} samples")
    if not several and isinstance(model, Distribution):
        _require_one_sample(data)
    models, likelihoods = zip(*map(likelihood_of, models, samples), strict=True)
    warn_of_lone_sharing(models, likelihoods)
    return (models if several else models[0]), likelihoods


def _require_one_sample(data: DataLike) -> None:
    if isinstance(data, tuple | list) and any(isinstance(item, LifeData) for item in data):
        raise ValueError(
            "several samples need a tuple of models, one for each. For a batch of separate fits "
            "use LifeData.stack, and to pool them use LifeData.concatenate"
        )
    if isinstance(data, tuple) and any(np.ndim(item) for item in data):
        raise ValueError("a tuple of samples needs a tuple of models, one for each")


def likelihood_of(model: Member, data: PyTree) -> tuple[Member, Likelihood]:
    """The likelihood that suits this kind of model; and the model, which its data may complete."""
    if isinstance(model, Model):
        return model, CustomLikelihood.of(model, data)
    if isinstance(model, MultivariateNuBirnbaumSaunders):
        joint = JointData.of(data, model.dimension)
        return dataclasses.replace(model, dimension=joint.lives.shape[-1]), JointLikelihood(joint)
    return model, LifeLikelihood.of(model, data)


def require_comparable(models: Iterable[ModelLike]) -> None:
    """Likelihoods of different kinds may differ by a constant, which would decide a comparison."""
    kinds = (Distribution, MultivariateNuBirnbaumSaunders, Model)
    found = {
        tuple(any(isinstance(member, kind) for _, member in members(model)) for kind in kinds)
        for model in models
    }
    if len({is_custom for *_, is_custom in found}) > 1:
        raise ValueError(
            "an rj.Model and a distribution do not compare, as their likelihoods may differ by a "
            "constant. Write both as an rj.Model"
        )
    if len(found) > 1:
        raise ValueError("models of one life and of several do not compare")


def common_batch_shape(what: str, *shapes: Shape) -> Shape:
    """`what` names the owners of the shapes, for the message if they do not broadcast."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the batch shapes of {what} differ: {list(shapes)}") from None


def require_possible_data(model: ModelLike, likelihoods: Likelihoods) -> None:
    """Raise a ValueError that names the first concrete row that the model cannot have produced."""
    for (_, member), likelihood in zip(members(model), likelihoods, strict=True):
        likelihood.require_possible(member)
