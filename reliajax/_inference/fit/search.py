"""The steps that every estimator shares: set up, maximise a criterion, and conclude."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.types import PyTree
from reliajax._distributions.combinators.multi_component import has_multiple_components
from reliajax._inference.fit.estimation import Estimation, summarise
from reliajax._inference.fit.rounding import is_steady, may_hide_a_maximum
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates, is_multimodal
from reliajax._likelihood.coordinates.ordering import ordered_by_median
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.objective import Objective, is_valid_input, set_up
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import members
from reliajax._numerics.optimize.newton import (
    Optimum,
    Outcome,
    TermsFunction,
    maximize,
    with_implicit_derivatives,
)
from reliajax._runtime.batching import gate_gradient

# What a criterion reads beside the point: the coordinates, and its own form of the data.
Arguments = tuple[Coordinates, PyTree]


class Solution(NamedTuple):
    """Where the search of a criterion ended."""

    coordinates: Coordinates  # differentiable in the model's known values
    optimum: Optimum
    status: Array
    criterion: TermsFunction
    arguments: Arguments  # as the search saw them

    def differentiable(self, arguments: Arguments) -> Self:
        """With the derivatives of the optimum in `arguments`, which give the same criterion."""
        optimum = with_implicit_derivatives(self.criterion, self.optimum, arguments)
        return self._replace(optimum=optimum)


class Search(NamedTuple):
    """One fit without batch axes, whatever it maximises."""

    model: ModelLike
    likelihoods: Likelihoods
    # No derivative passes through the fields below.
    objective: Objective
    starts: Array
    n_events: Array
    valid: Array
    exhaustive: bool  # whether to try every start, and not stop at the first maximum
    n_user_starts: int  # how many of the first starts come from the user's initial values
    coarse: Array | None  # in float32, whether rounding may hide a maximum

    @classmethod
    def of(cls, model: ModelLike, likelihoods: Likelihoods, init: ModelLike | None) -> Self:
        fixed_model, fixed_data, init = jax.lax.stop_gradient((model, likelihoods, init))
        problem = set_up(fixed_model, fixed_data, init)
        return cls(
            model,
            likelihoods,
            problem.objective,
            problem.starts,
            problem.objective.n_events,
            valid=is_valid_input(fixed_model, fixed_data),
            exhaustive=init is None and is_multimodal(model),
            n_user_starts=int(init is not None),
            coarse=may_hide_a_maximum(problem) if float_dtype() == np.float32 else None,
        )

    def requiring(self, condition: Array) -> Self:
        """The status is INVALID_DATA unless the condition holds too."""
        return self._replace(valid=self.valid & condition)

    @property
    def is_feasible(self) -> Array:
        """Whether there is anything to search for."""
        return self.valid & (self.n_events > 0)

    def maximize(self, criterion: TermsFunction, data: PyTree) -> Solution:
        """Maximise the sum of `criterion(point, (coordinates, data))`."""
        arguments = (self.objective.coordinates, data)
        starts = jnp.where(self.is_feasible, self.starts, jnp.nan)
        optimum = maximize(
            criterion, starts, arguments, self.objective.rounding_scale, self.exhaustive
        )
        status = jnp.where(self.n_events > 0, _status_of(optimum), Status.NO_FAILURES)
        status = jnp.where(self.valid, status, Status.INVALID_DATA)
        return Solution(self._coordinates_at(optimum), optimum, status, criterion, arguments)

    def conclude(
        self, solution: Solution, covariance_factor: Array, loglik: Array | None = None
    ) -> Estimation:
        """`covariance_factor` is R, where R Rᵀ is the covariance of the coordinates.

        `loglik` is the log-likelihood at the solution, if that is known already.
        """
        coordinates, optimum, status, criterion, arguments = solution
        if self.coarse is not None:
            unsteady = ~is_steady(criterion, optimum, arguments, covariance_factor)
            imprecise = jnp.where(status == Status.OK, unsteady, self.is_feasible & self.coarse)
            status = jnp.where(imprecise, Status.IMPRECISE, status)
        if loglik is None:
            objective = gate_gradient(status == Status.OK, Objective(coordinates, self.likelihoods))
            loglik = objective.loglik(optimum.point)
        return summarise(coordinates, optimum, status, covariance_factor, loglik)

    def _coordinates_at(self, optimum: Optimum) -> Coordinates:
        coordinates = self.objective.coordinates._replace(model=self.model)
        if not any(has_multiple_components(member) for _, member in members(self.model)):
            return coordinates
        # Initial values say which component is which.
        named = jnp.any(jnp.all(self.starts[: self.n_user_starts] == optimum.origin, axis=1))
        wanted = (optimum.outcome == Outcome.MAXIMUM) & ~named
        return ordered_by_median(coordinates, optimum.point, wanted)


def _status_of(optimum: Optimum) -> Array:
    status = jnp.where(optimum.outcome == Outcome.MAXIMUM, Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(optimum.outcome == Outcome.RIDGE, Status.NOT_IDENTIFIED, status)
    return jnp.where(optimum.outcome == Outcome.BOUNDARY, Status.NO_MAXIMUM, status)
