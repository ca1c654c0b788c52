"""The kinds of model and of data that users may pass."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from jax.typing import ArrayLike

from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._model.model import Model

# The model of one sample, with or without holes.
Member: TypeAlias = Distribution | MultivariateNuBirnbaumSaunders | Model
# Several samples take a tuple, with a model for each.
ModelLike: TypeAlias = Member | tuple[Member, ...]

Sample: TypeAlias = LifeData | ArrayLike | Sequence[float]
# The data of an `rj.Model` is any pytree, of which these are the usual roots.
DataLike: TypeAlias = Sample | Sequence[object] | Mapping[str, object]
