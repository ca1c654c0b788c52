"""The one objective: a log-likelihood as a function of unconstrained coordinates.

Fits, profiles, Bayes and the bootstrap work on this, whatever the model and the kind of data.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from reliajax._core.types import PyTree
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.likelihood import Likelihoods, Terms
from reliajax._likelihood.starts.points import starting_points
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import members
from reliajax._model.parametric import in_domain
from reliajax._numerics.derivatives import total

# A vector of coordinates, or its entries, which a search differentiates one at a time.
Position: TypeAlias = Array | Sequence[Array]


class Objective(NamedTuple):
    """A model without batch axes, held in its coordinates, and the terms of each sample."""

    coordinates: Coordinates
    samples: tuple[Terms, ...]

    @classmethod
    def prepared(cls, coordinates: Coordinates, likelihoods: Likelihoods) -> "Objective":
        """For many evaluations. For derivatives in the data, give the likelihoods as they are."""
        return cls(coordinates, prepared_terms(coordinates.model, likelihoods))

    def terms(self, point: Position) -> list[Array]:
        """For each sample, a vector with each row's contribution to the log-likelihood."""
        return self.terms_at(self.coordinates.constrain(point))

    def terms_at(self, dist: ModelLike) -> list[Array]:
        """As `terms`, for the model with values in its holes."""
        triples = zip(self.samples, members(self.coordinates.model), members(dist), strict=True)
        return [sample.terms(model, own) for sample, (_, model), (_, own) in triples]

    def loglik(self, point: Position) -> Array:
        return total(self.terms(point))

    @property
    def n_events(self) -> Array:
        return jnp.asarray(sum(sample.n_events for sample in self.samples))

    @property
    def rounding_scale(self) -> Array:
        return jnp.asarray(sum(sample.rounding_scale for sample in self.samples))


def objective_terms(
    point: Position, objective: tuple[Coordinates, tuple[Terms, ...]]
) -> list[Array]:
    """`Objective.terms`, in the form that the maximisers take."""
    return Objective(*objective).terms(point)


class Problem(NamedTuple):
    """An objective whose coordinates suit its data, and where to begin a search of it."""

    objective: Objective
    starts: Array  # a row for each start. With initial values, those give the first
    summaries: list[PyTree]


def set_up(
    model: ModelLike, likelihoods: Likelihoods, init: ModelLike | None = None, alone: bool = True
) -> Problem:
    """`alone` says that nothing but the data, such as a prior, bears on the parameters."""
    samples = prepared_terms(model, likelihoods)
    models = [member for _, member in members(model)]
    inits = [None] * len(models) if init is None else [member for _, member in members(init)]
    summaries = [
        sample.summary(member, own_init, alone and len(models) == 1)
        for sample, member, own_init in zip(samples, models, inits, strict=True)
    ]
    objective = Objective(Coordinates.around(model, summaries), samples)
    starts = starting_points(objective.coordinates, summaries, init, objective.loglik)
    return Problem(objective, starts, summaries)


def prepared_terms(model: ModelLike, likelihoods: Likelihoods) -> tuple[Terms, ...]:
    pairs = zip(members(model), likelihoods, strict=True)
    return tuple(likelihood.prepared(member) for (_, member), likelihood in pairs)


def is_valid_input(model: ModelLike, likelihoods: Likelihoods) -> Array:
    """Whether the known values and the data, either of which may be traced, are allowed."""
    valid = in_domain(model)
    for (_, member), likelihood in zip(members(model), likelihoods, strict=True):
        valid &= likelihood.is_possible(member)
    return valid
