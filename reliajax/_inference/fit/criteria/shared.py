"""What the criteria other than the likelihood have in common."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import is_truncated, untruncated_rows
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_unbounded
from reliajax._inference.fit.search import Arguments
from reliajax._numerics.derivatives import row_sum, total
from reliajax._numerics.eigen import inverse_factor
from reliajax._numerics.optimize.optimum import Optimum, TermsFunction


def uncensored(model: Distribution, table: LifeData) -> AnyArray:
    """Whether each row is an exact failure that was watched from the start, or padding."""
    plain = table.lower == table.upper
    if is_truncated(table):
        plain = plain & untruncated_rows(table, real_line=is_unbounded(model.support[0]))
    return plain | (table.count == 0)


def sandwich_factor(
    criterion: TermsFunction,
    optimum: Optimum,
    arguments_at: Callable[[list[Array]], Arguments],
    variances: list[Array],
) -> Array:
    """R, where R Rᵀ is the estimate's covariance by the delta method.

    `arguments_at(errors)` gives the criterion's arguments when the data is disturbed by independent
    errors, which have these `variances`. The covariance is H⁻¹ M H⁻¹, where H is minus the
    criterion's Hessian and M is the covariance of its gradient.
    """

    def gradient(errors: list[Array]) -> Array:
        arguments = arguments_at(errors)
        return jax.jacfwd(lambda point: total(criterion(list(point), arguments)))(optimum.point)

    effects = jax.jacrev(gradient)([jnp.zeros_like(variance) for variance in variances])
    pairs = zip(effects, variances, strict=True)
    # Not a matrix product, which jaxlib 0.12.1 miscompiles for one parameter and many rows.
    parts = (row_sum((effect * variance)[:, None] * effect) for effect, variance in pairs)
    gradient_covariance = functools.reduce(jnp.add, parts)
    with jax.default_matmul_precision("highest"):
        hessian_factor = inverse_factor(optimum.neg_hessian)
        inverse_hessian = hessian_factor @ hessian_factor.T
        # If F Fᵀ = M⁻¹, then (M F)(M F)ᵀ = M.
        return inverse_hessian @ gradient_covariance @ inverse_factor(gradient_covariance)
