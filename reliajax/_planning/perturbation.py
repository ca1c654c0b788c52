"""The coordinates of planning: a step away from the truth, with an entry for each unknown.

Every derivative in this package is taken with respect to that step, at a step of zero.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.types import LinkName
from reliajax._likelihood.coordinates.transforms import constrain, unconstrain
from reliajax._model.holes import holes
from reliajax._model.parametric import map_sites, sites
from reliajax._model.sample_summary import Standardisation
from reliajax._planning.inputs import Distributions
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS


def zero_step(model: Distributions) -> Array:
    return jnp.zeros(sum(math.prod(hole.shape) for hole in holes(model)), float_dtype())


def perturbed(model: Distributions, truth: Distributions, step: Array) -> Distributions:
    """The truth, with the parameters that are holes in `model` moved by `step`.

    A vector, such as a mixture's weights, moves in unconstrained coordinates to stay in its domain.
    """
    values = {site.path: site.value for site in sites(truth)}
    identity, position = Standardisation(jnp.zeros(()), jnp.ones(())), 0
    for hole in holes(model):
        size = math.prod(hole.shape)
        own_step, position = step[position : position + size], position + size
        for path in (site.path for site in hole.sites):
            if hole.shape:
                unconstrained = unconstrain(hole.domain, values[path], identity)
                values[path] = constrain(hole.domain, unconstrained + own_step, identity)
            else:
                values[path] = values[path] + own_step[0]
    return map_sites(truth, lambda site: values[site.path])


def parameter_jacobian(model: Distributions, truth: Distributions) -> Array:
    """The derivative in the step of the entries that `Plan.labels` names."""

    def entries(step: Array) -> Array:
        values = {site.path: site.value for site in sites(perturbed(model, truth, step))}
        return jnp.concatenate(
            [hole.domain.independent(values[hole.sites[0].path]) for hole in holes(model)]
        )

    return jax.jacfwd(entries)(zero_step(model))


def linked_value_and_gradient(
    model: Distributions, truth: Distributions, quantity: Quantity, link: LinkName | None
) -> tuple[Array, Array]:
    """The quantity on the link's scale, and its derivative in the step. None is its own link."""

    def linked(step: Array) -> tuple[Array, Array]:
        dist = perturbed(model, truth, step)
        if link is None or link == quantity._link(truth):
            value = quantity._linked(dist)
        else:
            value = LINKS[link].forward(quantity(dist))
        return value, value

    gradient, value = jax.jacfwd(linked, has_aux=True)(zero_step(model))
    # At an end of its range, as R(0) is, a quantity does not depend on the parameters.
    return value, jnp.where(jnp.isinf(value)[..., None], 0.0, gradient)
