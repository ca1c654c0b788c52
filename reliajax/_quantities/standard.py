"""Quantities of one distribution."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype
from reliajax._core.checks import as_floats, require
from reliajax._core.record import static
from reliajax._core.types import AnyArray, LinkName
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import evaluate_anywhere, is_fixed, is_on_log_scale
from reliajax._model.parametric import ParametricTree, Site, sites
from reliajax._model.point import Point
from reliajax._quantities.base import FunctionQuantity, Quantity, QuantityLike


def as_quantity(quantity: QuantityLike, model: ParametricTree) -> Quantity:
    """What the user passed as a quantity of `model`: a name, a `Quantity` or any function."""
    if isinstance(quantity, str):
        quantity = Parameter(quantity)
    if isinstance(quantity, Quantity):
        return quantity._bound_to(model)
    if isinstance(quantity, type) or not callable(quantity):
        raise ValueError(
            "a quantity is a parameter's name, an object such as rj.Reliability(100.0) or "
            f"rj.Mean(), or a function of the distribution; got {quantity!r}"
        )
    return FunctionQuantity(quantity)


def as_times(t: ArrayLike) -> AnyArray:
    """The argument `t` of a quantity, which may be infinite but not NaN."""
    times = as_floats("t", t)
    require("t", times == times, "must be a number", times)
    return times


class Parameter(Quantity):
    """A parameter, by its path, raised to a power. A bare string is short for it.

    Its natural scale follows the parameter's range: the log for a positive one, for example.

    Args:
        name: A key of `fit.params`, such as "shape", "0.scale" or the name of a `Shared`.
        power: Any real exponent. With −1, a rate becomes a scale.

    Raises:
        ValueError: When it is used, if the model has no such parameter, or no value for it.

    Example:
        >>> round(float(rj.Parameter("rate", power=-1)(rj.Exponential(0.25))), 6)
        4.0
    """

    name: str = static()
    power: AnyArray | None = None

    def __init__(self, name: str, power: ArrayLike = 1) -> None:
        plain = isinstance(power, int | float) and power == 1
        self._set(name=name, power=None if plain else as_floats("power", power))

    def _site(self, dist: ParametricTree) -> Site:
        found = [site for site in sites(dist) if site.declared.estimable]
        for site in found:
            if self.name in (site.name, site.path):
                return site
        names = ", ".join(dict.fromkeys(repr(site.name) for site in found))
        raise ValueError(f"there is no parameter {self.name!r}; the parameters are {names}")

    def _bound_to(self, model: ParametricTree) -> Quantity:
        return self._replace(name=self._site(model).path)

    def __call__(self, dist: ParametricTree) -> Array:
        site = self._site(dist)
        if not site.known:
            raise ValueError(f"{self.name!r} is a hole in {dist!r}, and so has no value")
        value = jnp.asarray(site.value, float_dtype())
        return value if self.power is None else value**self.power

    def _link(self, dist: ParametricTree) -> LinkName:
        link = self._site(dist).declared.domain.link
        return "log" if link == "logit" and self.power is not None else link


class UnivariateQuantity(Quantity):
    """A quantity of one distribution, which refuses a tuple."""

    def _only(self, dist: ParametricTree) -> Distribution:
        if isinstance(dist, tuple | list):
            raise ValueError(
                f"{type(self).__name__} is a quantity of one distribution, but there are "
                f"{len(dist)}. Choose one, as in {type(self).__name__}(...).of(0)"
            )
        require_distribution(dist)
        return cast(Distribution, dist)


class _AtTime(UnivariateQuantity):
    """A positive function of time."""

    t: ArrayLike

    def __post_init__(self) -> None:
        self._set(t=as_times(self.t))

    def _link(self, dist: ParametricTree) -> LinkName:
        return "log"


class Reliability(_AtTime):
    """R(t) = P(X > t). Its natural scale is that of the log cumulative hazard.

    Args:
        t: A time or an array of times, in the units of the data.

    Raises:
        ValueError: If a time is NaN, or is not a real number.

    Example:
        >>> round(float(rj.Reliability(2.0)(rj.Exponential(0.5))), 4)  # exp(−1)
        0.3679
    """

    def __call__(self, dist: ParametricTree) -> Array:
        return self._only(dist).sf(self.t)

    def _link(self, dist: ParametricTree) -> LinkName:
        return "loglog"

    def _linked(self, dist: ParametricTree) -> Array:
        dist = self._only(dist)
        return -evaluate_anywhere(
            dist, dist._log_cumhazard, Point.at(cast(Array, self.t)), -np.inf, np.inf
        )


class Hazard(_AtTime):
    """The failure rate h(t) = f(t)/R(t). Its natural scale is the log.

    Args:
        t: A time or an array of times, in the units of the data.

    Raises:
        ValueError: If a time is NaN, or is not a real number.

    Example:
        >>> round(float(rj.Hazard(5.0)(rj.Weibull(shape=2.0, scale=10.0))), 6)
        0.1
    """

    def __call__(self, dist: ParametricTree) -> Array:
        return self._only(dist).hazard(self.t)


class Density(_AtTime):
    """The density f(t). Its natural scale is the log.

    Args:
        t: A time or an array of times, in the units of the data.

    Raises:
        ValueError: If a time is NaN, or is not a real number.

    Example:
        >>> round(float(rj.Density(2.0)(rj.Exponential(0.5))), 4)  # exp(−1)/2
        0.1839
    """

    def __call__(self, dist: ParametricTree) -> Array:
        return self._only(dist).pdf(self.t)

    def _linked(self, dist: ParametricTree) -> Array:
        return self._only(dist).logpdf(self.t)


class _OnSupport(UnivariateQuantity):
    """A quantity that is itself a time, and so lies in the support."""

    def _link(self, dist: ParametricTree) -> LinkName:
        dist = self._only(dist)
        if all(map(is_fixed, dist.support)) and tuple(dist.support) == (0, 1):
            return "logit"
        return "log" if is_on_log_scale(dist) else "identity"


class Quantile(_OnSupport):
    """The time by which a share `p` has failed. `Quantile(0.1)` is the B10 life.

    Its natural scale is the log for a positive life, the logit on (0, 1), and otherwise its own.

    Args:
        p: A probability from 0 to 1, or an array of them.

    Raises:
        ValueError: If `p` is outside that range.

    Example:
        >>> round(float(rj.Quantile(0.1)(rj.Exponential(0.01))), 3)  # −100 log 0.9
        10.536
    """

    p: ArrayLike

    def __post_init__(self) -> None:
        p = as_floats("p", self.p)
        require("p", (p >= 0) & (p <= 1), "must lie between 0 and 1", p)
        self._set(p=p)

    def __call__(self, dist: ParametricTree) -> Array:
        return self._only(dist).ppf(self.p)


class Mean(_OnSupport):
    """The mean life E[X], also called the mean time to failure. Its scale is that of `Quantile`.

    Example:
        >>> round(float(rj.Mean()(rj.Exponential(0.25))), 6)
        4.0
    """

    def __call__(self, dist: ParametricTree) -> Array:
        return self._only(dist).mean()
