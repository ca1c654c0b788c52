"""New data for an `rj.Model`."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import static
from reliajax._core.types import PyTree
from reliajax._likelihood.custom.data import as_arrays
from reliajax._likelihood.likelihood import Draw, Sampler
from reliajax._model.model import Model
from reliajax._runtime.user_code import needing_jax


class Simulated(Sampler):
    """By the model's own `simulate`. With `sample`, it also serves as the design of a study."""

    data: PyTree

    @classmethod
    def of(cls, model: Model, data: PyTree) -> Self:
        if type(model).simulate is Model.simulate:
            raise ValueError(
                f"to draw new data, {type(model).__name__} must define simulate(self, key, data)"
            )
        return cls(data)

    def prepare(self, dist: Model) -> Draw:
        return lambda key: self.sample(key, dist)

    def sample(self, key: Array, model: Model) -> PyTree:
        label = f"{type(model).__name__}.simulate"
        with needing_jax(label):
            drawn = model.simulate(key, jax.tree.map(jnp.asarray, self.data))
        return as_arrays(drawn, f"the result of {label}")


class ObservedRows(Sampler):
    """The entries along the first axis of every array, drawn with replacement."""

    data: PyTree
    length: int = static()

    def prepare(self, dist: Model) -> Draw:
        def draw(key: Array) -> PyTree:
            rows = jax.random.randint(key, (self.length,), 0, self.length, jnp.int32)
            return jax.tree.map(lambda a: jnp.asarray(a)[rows] if a.ndim else a, self.data)

        return draw
