"""Maximum likelihood."""

import jax.numpy as jnp

from reliajax._core.lazy_types import GradientTransformation
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.search import Search
from reliajax._likelihood.objective import objective_terms
from reliajax._numerics.eigen import inverse_factor
from reliajax._numerics.optimize.first_order import ascend


def by_likelihood(search: Search, optimizer: GradientTransformation | None = None) -> Estimation:
    """The covariance is the inverse of the observed information."""
    if optimizer is not None:
        search = _with_start_from(search, optimizer)
    solution = search.maximize(objective_terms, search.objective.samples)
    solution = solution.differentiable((solution.coordinates, search.likelihoods))
    optimum = solution.optimum
    return search.conclude(solution, inverse_factor(optimum.neg_hessian), optimum.value)


def _with_start_from(search: Search, optimizer: GradientTransformation) -> Search:
    """Newton's method then only confirms the maximum that the optimizer found."""
    first = ascend(optimizer, objective_terms, search.starts[0], search.objective, search.n_events)
    return search._replace(
        starts=jnp.concatenate([first[None], search.starts]),
        exhaustive=False,
        n_user_starts=2 * search.n_user_starts,
    )
