"""The kinds of model and of data that users may pass."""

from collections.abc import Sequence
from typing import TypeAlias

from jax.typing import ArrayLike

from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders

# The model of one sample, with or without holes.
Member: TypeAlias = Distribution | MultivariateNuBirnbaumSaunders
# Several samples take a tuple, with a model for each.
ModelLike: TypeAlias = Member | tuple[Member, ...]

Sample: TypeAlias = LifeData | ArrayLike | Sequence[float]
DataLike: TypeAlias = Sample | Sequence[Sample]
