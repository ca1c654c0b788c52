"""Units that each have several lives, all of them observed."""

from typing import Self

import numpy as np
from jax.typing import ArrayLike, DTypeLike

from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record
from reliajax._core.types import AnyArray, Shape


class JointData(Record):
    """The data of a multivariate fit. `np.asarray` gives the array that it was made from."""

    lives: AnyArray  # its last axes run over the rows, and over the lives of one row
    count: AnyArray  # the units in each row: 0 for padding, and above 1 only in a resample

    @classmethod
    def of(cls, data: ArrayLike | Self, dimension: int | None) -> Self:
        """From an array with a column for each life: `dimension` of them, if that is known."""
        lives = data.lives if isinstance(data, JointData) else as_floats("data", data)
        if lives.ndim < 2 or lives.shape[-1] != (dimension or max(lives.shape[-1], 2)):
            raise ValueError(
                f"data needs a row for each unit and a column for each life, got {lives.shape}"
            )
        if isinstance(data, cls):
            return data
        if lives.shape[-2] == 0:
            raise ValueError("data is empty")
        require("data", (lives > 0) & (lives < np.inf), "must be positive and finite", lives)
        return cls(lives, np.ones(lives.shape[:-1]))

    @property
    def batch_shape(self) -> Shape:
        return self.count.shape[:-1]

    @property
    def n_units(self) -> AnyArray:
        return self.count.sum(axis=-1)

    @property
    def n_failures(self) -> AnyArray:
        return self.n_units

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.lives, dtype, copy=copy)
