"""The supremum of a likelihood, which may lie at an end of a parameter's range.

A fit of a cure model whose best `cured` is 0 fails with NO_MAXIMUM. Yet its likelihood has levelled
off, and the search stopped at a distribution as good as the limit. Such samples are not a random
subset of all samples, so a test or an interval that left them out would be biased.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._likelihood.objective import Objective
from reliajax._likelihood.types import ModelLike
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import symmetric_eigen, times_vector
from reliajax._numerics.optimize.newton import Outcome
from reliajax._runtime.batching import select

# These thresholds are empirical. Distances are in the coordinates of the search.
# A slope with no curvature, as in an unbounded likelihood, is taken to go on for this far.
_LONGEST_STEP = 100.0
# A bounded likelihood has less than this left to rise, even in float32. An unbounded one has more.
_BOUNDED_INCREASE = 0.5
# With less left to rise, the estimates are typically within a tenth of a standard error.
_NEGLIGIBLE_INCREASE = 0.05
# The data determines a direction that has more curvature, which is a standard error of about 30.
_LEAST_CURVATURE = 1e-3
# A quantity with no finite limit moves by at least this many standard errors in a unit step.
_LEAST_DRIFT = 0.01
# The estimate of how far a quantity with a finite limit can still move is rough, so it is widened.
_SAFETY_FACTOR = 3.0


class Supremum(NamedTuple):
    """How near the end of a search is to the supremum of the likelihood."""

    terms: Array  # each row's log-likelihood, where the search ended
    remaining_increase: Array  # about how much higher the log-likelihood can go
    is_finite: Array  # whether the search found a maximum, or a likelihood that levels off
    at_limit: Array  # whether it levels off, and the remaining increase is negligible
    imprecise: Array  # whether rounding stopped the search short of that, or made the fit fail


def supremum(fit: Fit) -> Supremum:
    """For one fit, with no derivative. A method other than 'mle' is never at a limit."""
    estimation, likelihoods = fit._estimation, fit._likelihoods
    if fit.method != "mle":
        imprecise = estimation.status == Status.IMPRECISE
        return Supremum(jnp.zeros(0), jnp.zeros(()), estimation.ok, jnp.asarray(False), imprecise)
    coordinates, optimum, likelihoods = jax.lax.stop_gradient(
        (estimation.coordinates, estimation.optimum, likelihoods)
    )
    objective = Objective.prepared(coordinates, likelihoods)

    def loglik(point: Array) -> tuple[Array, Array]:
        terms = objective.terms(point)
        return total(terms), jnp.concatenate(terms)

    gradient, terms = jax.jacfwd(loglik, has_aux=True)(optimum.point)
    eigenvalues, eigenvectors = symmetric_eigen(optimum.neg_hessian)
    # Beside a huge eigenvalue, rounding ruins the small ones, but not the diagonal.
    remaining = jnp.maximum(
        _newton_decrement(times_vector(eigenvectors.T, gradient), eigenvalues),
        _newton_decrement(gradient, jnp.diagonal(optimum.neg_hessian)),
    )
    status = estimation.status
    no_peak = (status == Status.NO_MAXIMUM) | (status == Status.NOT_IDENTIFIED)
    levels_off = no_peak & (optimum.outcome != Outcome.MAXIMUM) & (remaining < _BOUNDED_INCREASE)
    remaining = jnp.where(jnp.isfinite(remaining), remaining, 0.0)
    at_limit = levels_off & (remaining < _NEGLIGIBLE_INCREASE)
    imprecise = (status == Status.IMPRECISE) | (levels_off & ~at_limit)
    return Supremum(terms, remaining, estimation.ok | levels_off, at_limit, imprecise)


def _newton_decrement(slopes: Array, curvatures: Array) -> Array:
    """Σ slope²/curvature, with no Newton step longer than `_LONGEST_STEP`.

    That is twice what a quadratic has left to gain, and exactly what an asymptote −exp(−x) has.
    """
    least_curvature = jnp.where(slopes == 0, 1.0, jnp.abs(slopes) / _LONGEST_STEP)
    return jnp.sum(slopes**2 / jnp.maximum(jnp.abs(curvatures), least_curvature))


def dist_at_supremum(estimation: Estimation, highest: Supremum) -> ModelLike:
    """The fitted distribution, or the limit that the search approached. With neither, it is NaN."""
    coordinates, point = jax.lax.stop_gradient((estimation.coordinates, estimation.optimum.point))
    return select(highest.at_limit, coordinates.constrain(point), estimation.dist)


def limit_direction(estimation: Estimation, highest: Supremum) -> Array:
    """The one direction in which the search was going toward a limit, or 0 if there is none.

    Its length is such that a step moves any quantity with a finite limit by under a standard error.
    """
    optimum = jax.lax.stop_gradient(estimation.optimum)
    eigenvalues, eigenvectors = symmetric_eigen(optimum.neg_hessian)
    flattest = jnp.argmin(jnp.abs(eigenvalues))
    others = jnp.where(jnp.arange(len(eigenvalues)) == flattest, np.inf, eigenvalues)
    at_limit = (estimation.status == Status.NO_MAXIMUM) & highest.at_limit
    at_limit &= jnp.all(others > _LEAST_CURVATURE)
    direction = eigenvectors[:, flattest]
    direction *= jnp.sign(jnp.sum(direction * (optimum.point - optimum.origin)))
    # A quantity can still move by about √(2·remaining increase) standard errors. On a very flat
    # peak no increase remains, and a unit step moves it by √curvature of them.
    movement = jnp.sqrt(2.0 * highest.remaining_increase + jnp.abs(eigenvalues[flattest]))
    return jnp.where(at_limit, direction / (_LEAST_DRIFT + _SAFETY_FACTOR * movement), 0.0)
