"""Where a likelihood is highest, also if that is at an end of a parameter's range.

A fit of a cure model whose best `cured` is 0 fails with NO_MAXIMUM. Yet its likelihood has levelled
off, and the search stopped at a law as good as the limit. Such samples are no random part of all
samples, so a test or an interval that left them out would be biased.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._likelihood.objective import Objective
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import symmetric_eigen, times_vector
from reliajax._numerics.optimize.newton import Outcome
from reliajax._runtime.batching import select

# A slope that does not fade, as in an unbounded likelihood, is taken to go on for this far.
_LONGEST_CLIMB = 100.0
_BOUNDED_SHORTFALL = 0.5  # above what float32 leaves unclimbed, and below any unbounded climb's
_NEGLIGIBLE_SHORTFALL = 0.05  # which typically leaves under a tenth of a standard error to go
_LEAST_CURVATURE = 1e-3  # of a direction that the data determine: a standard error of 30
_LEAST_DRIFT = 0.01  # in standard errors for a unit step, of a quantity that has no finite limit
_SAFETY_FACTOR = 3.0  # on how far a quantity with a finite limit may still move


class Supremum(NamedTuple):
    terms: Array  # each row's log-likelihood, where the search ended
    shortfall: Array  # about how much higher the likelihood can go
    bounded: Array  # whether the search found a maximum, or a likelihood that levels off
    at_limit: Array  # whether it levels off, and the search came as good as all the way
    imprecise: Array  # whether rounding stopped the search short of that, or spoiled the fit


def supremum(fit: Fit) -> Supremum:
    """For one fit. No derivative passes through it. Only a likelihood is searched for limits."""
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
    # Beside a spike, rounding spoils the small eigenvalues, but not the diagonal.
    shortfall = jnp.maximum(
        _newton_decrement(times_vector(eigenvectors.T, gradient), eigenvalues),
        _newton_decrement(gradient, jnp.diagonal(optimum.neg_hessian)),
    )
    no_peak = (estimation.status == Status.NO_MAXIMUM) | (
        estimation.status == Status.NOT_IDENTIFIED
    )
    level = no_peak & (optimum.outcome != Outcome.MAXIMUM) & (shortfall < _BOUNDED_SHORTFALL)
    shortfall = jnp.where(jnp.isfinite(shortfall), shortfall, 0.0)
    at_limit = level & (shortfall < _NEGLIGIBLE_SHORTFALL)
    imprecise = (estimation.status == Status.IMPRECISE) | (level & ~at_limit)
    return Supremum(terms, shortfall, estimation.ok | level, at_limit, imprecise)


def _newton_decrement(slopes: Array, curvatures: Array) -> Array:
    least = jnp.where(slopes == 0, 1.0, jnp.abs(slopes) / _LONGEST_CLIMB)
    return jnp.sum(slopes**2 / jnp.maximum(jnp.abs(curvatures), least))


def best_law(estimation: Estimation, top: Supremum) -> Any:
    """The fitted distribution, or the limit that the search approached. Otherwise it has NaN."""
    coordinates, point = jax.lax.stop_gradient((estimation.coordinates, estimation.optimum.point))
    return select(top.at_limit, coordinates.constrain(point), estimation.dist)


def escape(estimation: Estimation, top: Supremum) -> Array:
    """The one direction in which a fit ran off to a limit, or else 0.

    Its length is such that a step moves any quantity with a finite limit by under a standard error.
    """
    optimum = jax.lax.stop_gradient(estimation.optimum)
    eigenvalues, eigenvectors = symmetric_eigen(optimum.neg_hessian)
    flattest = jnp.argmin(jnp.abs(eigenvalues))
    others = jnp.where(jnp.arange(len(eigenvalues)) == flattest, np.inf, eigenvalues)
    limit = (
        (estimation.status == Status.NO_MAXIMUM) & top.at_limit & jnp.all(others > _LEAST_CURVATURE)
    )
    direction = eigenvectors[:, flattest]
    direction *= jnp.sign(jnp.sum(direction * (optimum.point - optimum.origin)))
    # A quantity can still move by about √(2·shortfall) standard errors. Where the search stopped on
    # a very flat peak there is no shortfall, and a unit step moves it by √curvature of them.
    remaining = jnp.sqrt(2.0 * top.shortfall + jnp.abs(eigenvalues[flattest]))
    return jnp.where(limit, direction / (_LEAST_DRIFT + _SAFETY_FACTOR * remaining), 0.0)
