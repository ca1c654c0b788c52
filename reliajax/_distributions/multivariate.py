"""The vector of 2 sinh(nuᵢ·log(Tᵢ/betaᵢ))/alphaᵢ is standard normal, with correlations `corr`."""

import math
import operator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.checks import as_floats, as_key, as_shape, as_whole
from reliajax._core.record import Record, static
from reliajax._core.types import Shape
from reliajax._distributions.families.birnbaum_saunders import NuBirnbaumSaunders
from reliajax._distributions.methods import compiled_method, require_no_holes
from reliajax._model.fields import Declaration, Value, parameter
from reliajax._model.parametric import (
    batch_shape,
    check_parameters,
    declarations,
    declare_bare_fields,
    is_open,
    params,
)
from reliajax._model.vector_domains import Correlation, PositiveVector
from reliajax._numerics.special.logspace import softplus
from reliajax._numerics.special.orthant import log_orthant_probability

_VECTORS = ("alpha", "beta", "nu")
_dimension_of = operator.attrgetter("dimension")


class MultivariateNuBirnbaumSaunders(Record):
    """Several dependent lives, each of them ν-Birnbaum-Saunders.

    `alpha`, `beta` and `nu` have a last axis over the lives, or are one number for all; `nu=0.5`
    is the multivariate Birnbaum-Saunders law. `corr` is a correlation matrix, or one number for
    every pair. Points, and the data that `rj.fit` takes, have a last axis over the lives too.
    In a model, `nu=Shared("nu")` estimates one number for all lives, and so for the others.
    """

    alpha: Value = parameter(PositiveVector(_dimension_of))
    beta: Value = parameter(PositiveVector(_dimension_of))
    nu: Value = parameter(PositiveVector(_dimension_of))
    corr: Value = parameter(Correlation(_dimension_of))
    dimension: int | None = static(default=None)  # needed only where no parameter shows it

    _declared: ClassVar[dict[str, Declaration]]
    _event_axes = 1  # an observation is a vector, so a matrix of data is one sample

    def __init_subclass__(cls) -> None:
        declare_bare_fields(cls)
        super().__init_subclass__()
        cls._declared = declarations(cls)

    def __post_init__(self) -> None:
        known = {n: as_floats(n, v) for n in self._declared if not is_open(v := getattr(self, n))}
        sizes = {value.shape[-1] for value in known.values() if value.ndim}
        sizes |= set() if self.dimension is None else {as_whole("dimension", self.dimension, 2)}
        if len(sizes) > 1 or sizes & {0, 1}:
            raise ValueError(
                f"the parameters must agree on 2 or more lives; they give {sorted(sizes)}"
            )
        if not sizes and len(known) == len(self._declared):
            raise ValueError(
                "every parameter is one number: give the number of lives with dimension="
            )
        if not sizes:
            self._set(**known)  # to be checked once the data shows the dimension
            return
        size = sizes.pop()
        for name, value in known.items():
            if value.ndim == 0:
                unit = np.eye(size) if name == "corr" else np.zeros(size)
                known[name] = unit + (1.0 - unit) * value
        self._set(dimension=size, **known)
        check_parameters(self)

    @property
    def params(self) -> dict[str, Value]:
        """The parameters by name. A hole's value is None."""
        return params(self)

    @property
    def batch_shape(self) -> Shape:
        """The shape to which the parameters broadcast, less their axes over the lives."""
        return batch_shape(self)

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the support of each life."""
        return 0.0, math.inf

    @property
    def includes_start(self) -> bool:
        """False, as no life may be exactly 0."""
        return False

    @compiled_method
    def logpdf(self, x: Array) -> Array:
        """The log of the joint density."""
        inside = (self._checked(x) > 0) & (x < jnp.inf)
        value = self._log_density(jnp.log(jnp.where(inside | jnp.isnan(x), x, self.beta)))
        return jnp.where(jnp.all(inside | jnp.isnan(x), axis=-1), value, -jnp.inf)

    @compiled_method
    def logcdf(self, x: Array) -> Array:
        """log P(every life is at most its x)."""
        return log_orthant_probability(self._scores_anywhere(x), self.corr)

    @compiled_method
    def logsf(self, x: Array) -> Array:
        """log P(every life exceeds its x)."""
        return log_orthant_probability(-self._scores_anywhere(x), self.corr)

    @compiled_method
    def pdf(self, x: Array) -> Array:
        """The joint density."""
        return jnp.exp(self.logpdf(x))

    @compiled_method
    def cdf(self, x: Array) -> Array:
        """P(every life is at most its x)."""
        return jnp.exp(self.logcdf(x))

    @compiled_method
    def sf(self, x: Array) -> Array:
        """P(every life exceeds its x). This is not 1 − cdf."""
        return jnp.exp(self.logsf(x))

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Draws of shape `shape + batch_shape + (dimension,)`."""
        require_no_holes(self)
        normal = jax.random.normal(as_key(key), (*as_shape(shape), *self.batch_shape, self._size))
        z = jnp.sum(jnp.linalg.cholesky(self.corr) * normal[..., None, :], axis=-1)
        return self.beta * jnp.exp(jnp.arcsinh(0.5 * self.alpha * z) / self.nu)

    def marginal(self, index: int | list[int]) -> Any:
        """The law of one life, or the joint law of several."""
        require_no_holes(self)
        chosen = np.arange(self._size)[np.asarray(index)]
        if len(np.unique(chosen)) < chosen.size:
            raise ValueError(f"the lives of a marginal must differ, got {index}")
        chosen = chosen.item() if chosen.size == 1 else chosen
        vectors = {name: getattr(self, name)[..., chosen] for name in _VECTORS}
        if isinstance(chosen, int):
            return NuBirnbaumSaunders()._replace(**vectors)
        corr = self.corr[..., chosen[:, None], chosen]
        return self._replace(**vectors, corr=corr, dimension=len(chosen))

    @property
    def _size(self) -> int:
        assert self.dimension is not None
        return self.dimension

    def _checked(self, x: Array) -> Array:
        if x.shape[-1:] != (self._size,):
            raise ValueError(f"a point needs a last axis of {self._size} lives, got {x.shape}")
        return x

    def _scores(self, log_x: Array) -> Array:
        return 2.0 * jnp.sinh(self.nu * (log_x - jnp.log(self.beta))) / self.alpha

    def _scores_anywhere(self, x: Array) -> Array:
        below, above = self._checked(x) <= 0, x == jnp.inf
        scores = self._scores(jnp.log(jnp.where(below | above, self.beta, x)))
        return jnp.where(below, -jnp.inf, jnp.where(above, jnp.inf, scores))

    def _log_density(self, log_x: Array) -> Array:
        angle = self.nu * (log_x - jnp.log(self.beta))
        slopes = jnp.log(self.nu / self.alpha) + softplus(2.0 * angle) - angle - log_x
        root = jnp.linalg.cholesky(self.corr)
        white = jnp.sum(jnp.linalg.inv(root) * self._scores(log_x)[..., None, :], axis=-1)
        scale = jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)) + 0.5 * math.log(2.0 * math.pi)
        return jnp.sum(slopes - 0.5 * white**2 - scale, axis=-1)

    @property
    def _multimodal(self) -> bool:
        return is_open(self.nu)


MultivariateNuBirnbaumSaunders._declared = declarations(MultivariateNuBirnbaumSaunders)
