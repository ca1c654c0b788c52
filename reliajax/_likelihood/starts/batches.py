"""Combining batches of starts. A batch is a filled model with one batch axis."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import Tree
from reliajax._model.parametric import Node, batch_shape, broadcast, map_batch_axes, sites


def starts_for_each(starts_of: Callable[[Tree], Node], options: Tree) -> Node:
    """All the starts of each option in turn. The options lie along the first axis."""

    def as_batch(option: Tree) -> Node:
        found = starts_of(option)
        return broadcast(found, batch_shape(found) or (1,))

    nested = jax.vmap(as_batch)(options)
    return map_batch_axes(nested, lambda array, event: jnp.reshape(array, (-1, *event)))


def cycled(model: Tree, length: int) -> Tree:
    """A batch of this length, in which each parameter with fewer starts begins again."""
    turn = np.arange(length)

    def lengthened(array: Array, event: tuple[int, ...]) -> Array:
        array = jnp.reshape(array, (-1, *event))
        return array[turn % len(array)]

    return map_batch_axes(model, lengthened)


def crossed(model: Node, guesses: Mapping[str, Array]) -> Node:
    """Pair every start of the model's components with every guess of its own parameters.

    Components with several starts advance together, and those with fewer begin again.
    """
    lengths = [
        jnp.shape(site.value)[0]
        for site in sites(model)
        if site.known and jnp.ndim(site.value) > site.declared.domain.ndim
    ]
    if (inner := max(lengths, default=1)) == 1:
        return model._replace(**guesses)
    several = {
        name: values
        for name, values in guesses.items()
        if values.ndim > model._declared[name].domain.ndim
    }
    turn = np.tile(np.arange(inner), max(map(len, several.values()), default=1))
    model = map_batch_axes(
        model,
        lambda array, event: array[turn % len(array)] if jnp.ndim(array) > len(event) else array,
    )
    repeated = {name: jnp.repeat(values, inner, axis=0) for name, values in several.items()}
    return model._replace(**{**guesses, **repeated})
