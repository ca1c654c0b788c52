"""The priors that are not lifetime distributions, and the checks on a dict of priors."""

import math
from collections.abc import Mapping
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record
from reliajax._core.types import Shape
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import is_fixed
from reliajax._likelihood.types import ModelLike
from reliajax._model.components import covariate_models_of
from reliajax._model.holes import Hole, holes
from reliajax._model.parametric import broadcast, in_domain, params
from reliajax._model.point import Point
from reliajax._quantities.links import LINKS


class PowerPrior(Record):
    """A density proportional to x^(exponent − 1) between two ends. An open end is None."""

    lower: Array | float | None = None
    upper: Array | float | None = None

    _exponent: ClassVar[float]
    _lowest_value: ClassVar[float]  # what an open lower end stands for

    def __post_init__(self) -> None:
        for name, open_end in (("lower", self._lowest_value), ("upper", math.inf)):
            end, label = getattr(self, name), f"{type(self).__name__}'s {name}"
            if end is not None:
                end = as_floats(label, end)
                if not is_traced(end) and np.all(end == open_end):
                    end = None
                else:
                    inside = (end > self._lowest_value) & (end < math.inf)
                    require(label, inside, f"must lie between {self._lowest_value:g} and inf", end)
            self._set(**{name: end})
        start, end = self.support
        require(f"{type(self).__name__}'s lower", start < end, "must be below upper", start)

    @property
    def support(self) -> tuple[Array | float, Array | float]:
        """The two ends, with a number in place of an open one."""
        start = self._lowest_value if self.lower is None else self.lower
        return start, math.inf if self.upper is None else self.upper

    @property
    def batch_shape(self) -> Shape:
        """The shape of the ends, which as arrays make a batch of priors."""
        return np.broadcast_shapes(*map(np.shape, self.support))

    def _logpdf_anywhere(self, t: Point) -> Array:
        start, end = self.support
        return jnp.where((t.x > start) & (t.x < end), (self._exponent - 1.0) * t.log, -jnp.inf)


class LogUniform(PowerPrior):
    """The prior 1/x on the positive numbers, which is uniform in log x.

    It is improper unless both ends are given.

    Args:
        lower: The least value, or None for 0.
        upper: The greatest value, or None for no limit.

    Raises:
        ValueError: If an end is negative or NaN, or `lower` is not below `upper`.

    Example:
        The posterior is Gamma(3, 200), whose mean is the maximum-likelihood estimate.

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.LogUniform()})
        >>> round(float(posterior.estimate("rate")), 6)
        0.015
    """

    _exponent = 0.0
    _lowest_value = 0.0


class Flat(PowerPrior):
    """A constant prior over a parameter's range, or between two ends.

    It is improper where that range is unbounded.

    Args:
        lower: The least value, or None for the start of the parameter's range.
        upper: The greatest value, or None for the end of that range.

    Raises:
        ValueError: If an end is NaN, or `lower` is not below `upper`.

    Example:
        The posterior is Gamma(4, 200).

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Flat()})
        >>> round(float(posterior.estimate("rate")), 6)
        0.02
    """

    _exponent = 1.0
    _lowest_value = -math.inf


PlainPrior: TypeAlias = Distribution | PowerPrior


class OnRate(Record):
    """A prior for the rate θ in S = exp(−θ A(x)), where the parameter is another power of θ.

    It stands under the name of that parameter. For a Weibull `scale`, θ is scale^−shape.

    Args:
        prior: The prior of θ: a distribution with all its values, `LogUniform` or `Flat`. A gamma
            distribution is conjugate.

    Raises:
        ValueError: If `prior` is none of those.

    Example:
        Here θ is scale^−2, and its posterior is Gamma(2 + 3, 6 + 1² + 2² + 3²).

        >>> prior = {"scale": rj.OnRate(rj.Gamma(2.0, 6.0))}
        >>> posterior = rj.bayes(rj.Weibull(shape=2.0), [1, 2, 3], prior)
        >>> round(float(posterior.estimate(rj.Parameter("scale", -2))), 6)
        0.25
    """

    prior: PlainPrior

    def __post_init__(self) -> None:
        _require_prior("OnRate's prior", self.prior)

    @property
    def batch_shape(self) -> Shape:
        """That of `prior`."""
        return self.prior.batch_shape


Prior: TypeAlias = PlainPrior | OnRate
Priors: TypeAlias = dict[str, Prior]  # by the name of each hole


def unwrap_prior(prior: Prior) -> PlainPrior:
    """The prior without any `OnRate` around it."""
    return prior.prior if isinstance(prior, OnRate) else prior


def checked_priors(model: ModelLike, prior: Mapping[str, Prior]) -> Priors:
    """One prior for each hole of the model, by name."""
    names = [hole.name for hole in holes(model)]
    if not isinstance(prior, Mapping):
        raise ValueError(f"prior must be a dict with a prior for each of {names}; got {prior!r}")
    for name in prior:
        if name not in names:
            reason = "has a known value" if name in params(model) else "is no parameter"
            raise ValueError(f"prior names {name!r}, which {reason}; the model estimates {names}")
    if missing := [name for name in names if name not in prior]:
        raise ValueError(
            f"prior has no entry for {', '.join(map(repr, missing))}. Give each a distribution, "
            "or the improper rj.LogUniform() or rj.Flat()"
        )
    for hole in holes(model):
        _require_suitable(hole, prior[hole.name])
    return {name: prior[name] for name in names}


def _require_prior(label: str, prior: PlainPrior) -> None:
    if isinstance(prior, type):
        raise ValueError(f"{label} must be an instance: write {prior.__name__}(...)")
    if not isinstance(prior, Distribution | PowerPrior):
        raise ValueError(
            f"{label} must be a distribution such as rj.Gamma(2.0, 1.0), or rj.LogUniform() or "
            f"rj.Flat(); got {prior!r}"
        )
    if isinstance(prior, Distribution):
        try:
            require_distribution(prior)
        except ValueError as error:
            raise ValueError(f"{label} needs a value for every parameter: {error}") from None


def _require_suitable(hole: Hole, prior: Prior) -> None:
    label = f"the prior for {hole.name!r}"
    _require_prior(label, unwrap_prior(prior))
    if isinstance(prior, OnRate):
        site = hole.sites[0]
        if not isinstance(site.owner, Distribution) or site.declared.rate_power is None:
            raise ValueError(f"{label} is OnRate, but that parameter is not its family's rate")
        if callable(site.declared.rate_power) and covariate_models_of(site.owner):
            raise ValueError(f"{label} is OnRate, but that rate varies with the covariates")
        if callable(site.declared.rate_power) and len(hole.sites) > 1:
            raise ValueError(f"{label} is OnRate, but the families that share it differ in rate")
    (start, end), (low, high) = unwrap_prior(prior).support, _parameter_range(hole)
    overlaps = (start < high) & (end > low)
    require(label, overlaps, f"has no mass in that parameter's range ({low:g}, {high:g})")
    if isinstance(prior, LogUniform) and prior.lower is None and low < 0:
        raise ValueError(
            f"{label} is LogUniform(), but that parameter may be 0, where 1/x leaves every "
            "posterior improper. Use rj.Flat(), or give LogUniform a lower end"
        )


def _parameter_range(hole: Hole) -> tuple[float, float]:
    return LINKS[hole.domain.link].range


def is_narrower(prior: Prior, hole: Hole) -> bool:
    """Whether the prior may rule out a part of the parameter's range."""
    (start, end), (low, high) = unwrap_prior(prior).support, _parameter_range(hole)
    return not (is_fixed(start) and start <= low and is_fixed(end) and end >= high)


def is_improper(prior: Prior, hole: Hole) -> bool:
    """Whether the prior has infinite mass on the parameter's range."""
    prior = unwrap_prior(prior)
    if not isinstance(prior, PowerPrior):
        return False
    low, high = _parameter_range(hole)
    infinite_below = prior.lower is None and (isinstance(prior, LogUniform) or low == -math.inf)
    return infinite_below or (prior.upper is None and high == math.inf)


def is_valid_prior(prior: Prior) -> Array:
    """The checks of a prior's constructor, which traced values escape."""
    prior = unwrap_prior(prior)
    if isinstance(prior, Distribution):
        return in_domain(prior)
    start, end = prior.support
    return jnp.asarray((start >= prior._lowest_value) & (start < end))


def broadcast_prior(prior: Prior, shape: Shape) -> Prior:
    if isinstance(prior, OnRate):
        return prior._replace(prior=broadcast_prior(prior.prior, shape))
    if isinstance(prior, Distribution):
        return broadcast(prior, shape)
    return jax.tree.map(lambda end: namespace(end).broadcast_to(end, shape), prior)
