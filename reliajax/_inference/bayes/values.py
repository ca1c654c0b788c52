"""The values of a model's holes, by name."""

from collections.abc import Mapping
from typing import TypeAlias, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import holes
from reliajax._model.parametric import map_sites

ParameterValues: TypeAlias = dict[str, Array]
_Filled = TypeVar("_Filled", bound=ModelLike)


def filled(model: _Filled, values: Mapping[str, ArrayLike]) -> _Filled:
    """The model with these values in the holes of those names."""
    return map_sites(model, lambda s: s.value if s.known else values.get(s.name, s.value))


def filled_with_ones(model: _Filled) -> _Filled:
    """For questions about the model's structure, to which the values make no difference."""
    return filled(model, {hole.name: jnp.ones(hole.shape) for hole in holes(model)})
