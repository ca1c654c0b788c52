"""What makes a plan the best: the least variance of a quantity, or the largest determinant.

A quantity of None stands for the determinant of the information, which is D-optimality.
"""

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._planning.information import matmul
from reliajax._planning.inputs import Distributions
from reliajax._planning.perturbation import linked_value_and_gradient
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.standard import as_quantity


def optional_quantity(quantity: QuantityLike | None, model: Distributions) -> Quantity | None:
    return None if quantity is None else as_quantity(quantity, model)


def quantity_gradient(
    model: Distributions, truth: Distributions, quantity: Quantity | None, basis: Array
) -> Array | None:
    """A row for each entry of the quantity, on its natural scale and in the given basis."""
    if quantity is None:
        return None
    _, gradient = linked_value_and_gradient(model, truth, quantity, None)
    return matmul(gradient.reshape(-1, len(basis)), basis)


def log_variance(information: Array, gradient: Array | None) -> Array:
    """The log of the summed variance, or of the generalized variance; NaN if it is singular."""
    lower = jnp.linalg.cholesky(information)
    if gradient is None:
        return -2.0 * jnp.sum(jnp.log(jnp.diagonal(lower)))
    return jnp.log(jnp.sum(jax.scipy.linalg.solve_triangular(lower, gradient.T, lower=True) ** 2))
