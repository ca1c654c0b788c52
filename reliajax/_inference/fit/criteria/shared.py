"""What the criteria other than the likelihood have in common."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import is_truncated, untruncated_rows
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_unbounded
from reliajax._numerics.derivatives import row_sum, total
from reliajax._numerics.eigen import inverse_factor
from reliajax._numerics.optimize.newton import Optimum, TermsFunction


def uncensored(model: Distribution, table: LifeData) -> AnyArray:
    """Whether each row is an exact failure that was watched from the start, or padding."""
    plain = table.lower == table.upper
    if is_truncated(table):
        plain = plain & untruncated_rows(table, real_line=is_unbounded(model.support[0]))
    return plain | (table.count == 0)


def sandwich_root(
    objective: TermsFunction, optimum: Optimum, arguments_at: Callable[[Any], Any], noise: Any
) -> Array:
    """A root of the estimate's covariance, by the delta method.

    `arguments_at(shocks)` gives the objective's arguments when the data is disturbed by
    independent shocks, a pytree like `noise`, which holds their variances.
    """

    def gradient(shocks: Any) -> Array:
        arguments = arguments_at(shocks)
        return jax.jacfwd(lambda point: total(objective(list(point), arguments)))(optimum.point)

    effects = jax.jacrev(gradient)(jax.tree.map(jnp.zeros_like, noise))
    pairs = zip(jax.tree.leaves(effects), jax.tree.leaves(noise), strict=True)
    # Not a matrix product, which jaxlib 0.12.1 miscompiles for one parameter and many rows.
    meat = sum(row_sum((effect * variance)[:, None] * effect) for effect, variance in pairs)
    with jax.default_matmul_precision("highest"):
        bread = inverse_factor(optimum.neg_hessian)
        # R Rᵀ = M⁻¹ makes M R a root of M.
        return bread @ bread.T @ meat @ inverse_factor(meat)  # type: ignore[arg-type]
