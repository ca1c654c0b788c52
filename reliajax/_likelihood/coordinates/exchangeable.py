"""Which components of a mixture or of competing risks can be exchanged, and exchanging them."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.mixture import Mixture
from reliajax._distributions.combinators.multi_component import MultiComponent
from reliajax._model.fields import Shared
from reliajax._model.parametric import is_open
from reliajax._runtime.batching import select

Combined = TypeVar("Combined", bound=MultiComponent)


def peers(model: MultiComponent, index: int) -> list[int]:
    """The components of the same form as this one, which is among them."""
    forms: list[object] = [jax.tree.structure(component) for component in model.components]
    return [other for other, form in enumerate(forms) if form == forms[index]]


def are_alike(model: MultiComponent) -> bool:
    """Whether the components are all of one form, with no known values."""
    return len(peers(model, 0)) == len(model.components) and not jax.tree.leaves(model.components)


def exchangeable_pairs(model: MultiComponent) -> Array | None:
    """Whether exchanging each pair of components leaves the model as it is.

    It is None if the model's form alone rules out every pair.
    """
    places = range(len(model.components))
    if all(len(peers(model, index)) == 1 for index in places):
        return None

    def equal(i: int, j: int) -> Array:
        if j not in peers(model, i):
            return jnp.asarray(False)
        same = jax.tree.map(jnp.array_equal, model.components[i], model.components[j])
        return jnp.all(jnp.array(jax.tree.leaves(same), bool))

    pairs = jnp.array([[equal(i, j) for j in places] for i in places])
    if not isinstance(model, Mixture) or model.weights is None:
        return pairs
    if isinstance(model.weights, Shared):
        return None
    return pairs & (model.weights == model.weights[:, None])


def permuted(model: Combined, order: Array) -> Combined:
    """With the component `order[k]`, which must be one of its peers, in each place k."""
    if isinstance(model, Mixture) and not is_open(model.weights):
        model = model._replace(weights=jnp.asarray(model.weights)[order])
    components = list(model.components)
    for place in range(len(components)):
        for peer in peers(model, place):
            chosen = order[place] == peer
            components[place] = select(chosen, model.components[peer], components[place])
    return model._replace(components=tuple(components))
