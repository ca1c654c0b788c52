"""Derivatives of a maximum with respect to the objective's arguments, such as its data."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import PyTree
from reliajax._numerics.derivatives import Quadratic, quadratic_model
from reliajax._numerics.eigen import inverse_factor, times_vector
from reliajax._numerics.optimize.optimum import Optimum, Outcome, TermsFunction
from reliajax._runtime.batching import gate_gradient


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_implicit_derivatives(
    objective: TermsFunction, optimum: Optimum, arguments: PyTree
) -> Optimum:
    """`optimum`, made differentiable in `arguments` by the implicit function theorem.

    Derivatives of any order and mode work. They are 0 unless the outcome is MAXIMUM.
    """
    return optimum


@with_implicit_derivatives.defjvp
def _implicit_jvp(
    objective: TermsFunction, primals: tuple[Optimum, PyTree], tangents: tuple[Optimum, PyTree]
) -> tuple[Optimum, Optimum]:
    """The gradient stays zero, so the point moves by (−Hessian)⁻¹ times the gradient's change."""
    optimum = with_implicit_derivatives(objective, *primals)
    arguments, d_arguments = primals[1], tangents[1]
    is_maximum = optimum.outcome == Outcome.MAXIMUM

    def expand(point: Array, arguments: PyTree) -> Quadratic:
        arguments = gate_gradient(is_maximum, arguments)
        return quadratic_model(lambda point: objective(point, arguments), point)

    _, direct = jax.jvp(functools.partial(expand, optimum.point), (arguments,), (d_arguments,))
    factor = inverse_factor(optimum.neg_hessian)
    d_point = times_vector(factor, times_vector(factor.T, direct.gradient))
    _, indirect = jax.jvp(lambda point: expand(point, arguments), (optimum.point,), (d_point,))
    changes = (d_point, direct.value, direct.neg_hessian + indirect.neg_hessian)
    d_point, d_value, d_neg_hessian = jax.tree.map(lambda d: jnp.where(is_maximum, d, 0.0), changes)
    return optimum, tangents[0]._replace(point=d_point, value=d_value, neg_hessian=d_neg_hessian)
