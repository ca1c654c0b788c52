"""The vector of 2 sinh(nuᵢ·log(Tᵢ/betaᵢ))/alphaᵢ is standard normal, with correlations `corr`."""

import math
import operator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import as_floats, as_key, as_shape, as_whole
from reliajax._core.record import Record, static
from reliajax._core.types import Shape
from reliajax._distributions.families.birnbaum_saunders import NuBirnbaumSaunders
from reliajax._distributions.families.standard import HALF_LOG_2PI
from reliajax._distributions.methods import compiled_method
from reliajax._model.fields import Declaration, Value, parameter
from reliajax._model.holes import require_no_holes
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

    The vector of 2 sinh(nuᵢ·log(Tᵢ/betaᵢ))/alphaᵢ is standard normal, with correlations `corr`.

    Each life has the support (0, ∞). With `nu=0.5` it is the multivariate Birnbaum-Saunders
    distribution. SciPy has no equivalent. Points, and the data that `rj.fit` takes, have a last
    axis over the lives. In a model, `nu=Shared("nu")` estimates one number for all lives, and
    likewise for the other parameters.

    Args:
        alpha: The shapes. Positive, with a last axis over the lives, or one number for all.
        beta: The medians, in the unit of time. Positive, and shaped like `alpha`.
        nu: The exponents. Positive, and shaped like `alpha`.
        corr: A positive definite correlation matrix, or one correlation for every pair.
        dimension: The number of lives, 2 or more. It is needed only if no parameter shows it.

    Raises:
        ValueError: If a parameter is out of its range, or they disagree on the number of lives.
            From any method, if a parameter has no value or a point has the wrong last axis.

    Example:
        >>> pair = rj.MultivariateNuBirnbaumSaunders(0.5, [1.0, 2.0], nu=0.5, corr=0.6)
        >>> round(float(pair.pdf([1.0, 2.0])), 4)
        0.3979
    """

    alpha: Value = parameter(PositiveVector(_dimension_of))
    beta: Value = parameter(PositiveVector(_dimension_of))
    nu: Value = parameter(PositiveVector(_dimension_of))
    corr: Value = parameter(Correlation(_dimension_of))
    dimension: int | None = static(default=None)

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
            self._set(**known)  # These are checked once the data shows the dimension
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
    def logpdf(self, x: ArrayLike) -> Array:
        """The log of the joint density.

        Args:
            x: Points, with a last axis over the lives.

        Returns:
            log f(x), which is −inf unless every life is positive and finite.
        """
        x = self._checked(x)
        inside = (x > 0) & (x < jnp.inf)
        value = self._log_density(jnp.log(jnp.where(inside | jnp.isnan(x), x, self.beta)))
        return jnp.where(jnp.all(inside | jnp.isnan(x), axis=-1), value, -jnp.inf)

    @compiled_method
    def logcdf(self, x: ArrayLike) -> Array:
        """The log of the joint distribution function.

        Args:
            x: Points, with a last axis over the lives.

        Returns:
            log P(every life is at most its x).
        """
        return log_orthant_probability(self._scores_anywhere(x), self.corr)

    @compiled_method
    def logsf(self, x: ArrayLike) -> Array:
        """The log of the joint survival function.

        Args:
            x: Points, with a last axis over the lives.

        Returns:
            log P(every life exceeds its x).
        """
        return log_orthant_probability(-self._scores_anywhere(x), self.corr)

    @compiled_method
    def pdf(self, x: ArrayLike) -> Array:
        """The joint density.

        Args:
            x: Points, with a last axis over the lives.

        Returns:
            f(x), which is 0 unless every life is positive and finite.
        """
        return jnp.exp(self.logpdf(x))

    @compiled_method
    def cdf(self, x: ArrayLike) -> Array:
        """The joint distribution function.

        Args:
            x: Points, with a last axis over the lives.

        Returns:
            P(every life is at most its x).
        """
        return jnp.exp(self.logcdf(x))

    @compiled_method
    def sf(self, x: ArrayLike) -> Array:
        """The joint survival function.

        Args:
            x: Points, with a last axis over the lives.

        Returns:
            P(every life exceeds its x), which is not 1 − cdf.
        """
        return jnp.exp(self.logsf(x))

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw independent vectors of lives.

        Args:
            key: One JAX random key.
            shape: The number of draws from each member of the batch, or their shape.

        Returns:
            An array of shape `shape + batch_shape + (dimension,)`.
        """
        require_no_holes(self)
        normal = jax.random.normal(as_key(key), (*as_shape(shape), *self.batch_shape, self._size))
        z = jnp.sum(jnp.linalg.cholesky(self.corr) * normal[..., None, :], axis=-1)
        return self.beta * jnp.exp(jnp.arcsinh(0.5 * self.alpha * z) / self.nu)

    def marginal(self, index: int | list[int]) -> NuBirnbaumSaunders | Self:
        """The distribution of one life, or the joint distribution of several.

        Args:
            index: The position of a life, or a list of different positions.

        Returns:
            A `NuBirnbaumSaunders` for one life, and otherwise a distribution of this class.

        Raises:
            ValueError: If a position is repeated.
            IndexError: If a position is out of range.
        """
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

    def _checked(self, x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        if x.shape[-1:] != (self._size,):
            raise ValueError(f"a point needs a last axis of {self._size} lives, got {x.shape}")
        return x

    def _scores(self, log_x: Array) -> Array:
        """The standard normal variable of each life."""
        return 2.0 * jnp.sinh(self.nu * (log_x - jnp.log(self.beta))) / self.alpha

    def _scores_anywhere(self, x: ArrayLike) -> Array:
        x = self._checked(x)
        below, above = x <= 0, x == jnp.inf
        scores = self._scores(jnp.log(jnp.where(below | above, self.beta, x)))
        return jnp.where(below, -jnp.inf, jnp.where(above, jnp.inf, scores))

    def _log_density(self, log_x: Array) -> Array:
        angle = self.nu * (log_x - jnp.log(self.beta))
        log_slopes = jnp.log(self.nu / self.alpha) + softplus(2.0 * angle) - angle - log_x
        cholesky = jnp.linalg.cholesky(self.corr)
        whitened = jnp.sum(jnp.linalg.inv(cholesky) * self._scores(log_x)[..., None, :], axis=-1)
        log_scales = jnp.log(jnp.diagonal(cholesky, axis1=-2, axis2=-1)) + HALF_LOG_2PI
        return jnp.sum(log_slopes - 0.5 * whitened**2 - log_scales, axis=-1)

    @property
    def _multimodal(self) -> bool:
        """Whether a fit should try all its starts."""
        return is_open(self.nu)


# `__init_subclass__` runs only for subclasses.
MultivariateNuBirnbaumSaunders._declared = declarations(MultivariateNuBirnbaumSaunders)
