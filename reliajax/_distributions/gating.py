"""Keeping the derivative of an unused branch, which may be NaN, away from the parameters."""

from jax import Array

from reliajax._core.types import Shape, Tree
from reliajax._model.parametric import map_batch_axes
from reliajax._runtime.batching import gate_gradient


def gate_parameters(is_open: Array, dist: Tree) -> Tree:
    """`dist`, with no derivative (not even NaN) passing where `is_open` is false."""

    def gate(array: Array, event_shape: Shape) -> Array:
        return gate_gradient(is_open.reshape(is_open.shape + (1,) * len(event_shape)), array)

    return map_batch_axes(dist, gate)
