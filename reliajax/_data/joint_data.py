"""Units that each have several lives, all of them observed."""

from typing import Self

import numpy as np
from jax.typing import ArrayLike

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record
from reliajax._core.types import AnyArray, Shape
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import is_truncated


class JointData(Record):
    """The data of a multivariate law."""

    lives: AnyArray  # its last axes run over the rows, and over the lives of one row
    count: AnyArray  # the units in each row: 0 for padding, and above 1 in a resample

    @classmethod
    def of(cls, data: ArrayLike | LifeData | Self, dimension: int | None) -> Self:
        """From an array with a column for each life: `dimension` of them, if that is known."""
        if isinstance(data, cls):
            return data
        if isinstance(data, LifeData):
            return cls._from_table(data, dimension)
        lives = as_floats("data", data)
        if lives.ndim < 2 or lives.shape[-1] != (dimension or max(lives.shape[-1], 2)):
            raise ValueError(
                f"data needs a row for each unit and a column for each life, got {lives.shape}"
            )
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

    # ---- The public `data` of a fit is a `LifeData`, which users may also pass back.

    def as_table(self) -> LifeData:
        """The first life as the time, and the others as columns "life 1", "life 2" and so on."""
        first = self.lives[..., 0]
        others = {f"life {i}": self.lives[..., i] for i in range(1, self.lives.shape[-1])}
        return LifeData._build(first, first, self.count, None, others, scheme=Scheme.COMPLETE)

    @classmethod
    def _from_table(cls, table: LifeData, dimension: int | None) -> Self:
        names = [f"life {index}" for index in range(1, dimension or 1)]
        if not names or set(table.covariates) != set(names) or is_truncated(table):
            raise ValueError("multivariate data is an array with a column for each life")
        exact = table.lower == table.upper
        require("multivariate data", exact, "must have no censored life")
        xp = namespace(table)
        first = xp.where(exact, table.lower, np.nan)
        return cls(xp.stack([first, *(table.covariates[name] for name in names)], -1), table.count)
