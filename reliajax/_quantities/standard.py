"""Quantities of one distribution."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.checks import as_floats, require
from reliajax._core.record import static
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import is_fixed
from reliajax._model.parametric import Site, sites
from reliajax._model.point import Point
from reliajax._quantities.base import FunctionQuantity, Quantity


def as_quantity(quantity: Any, model: Any) -> Quantity:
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


class Parameter(Quantity):
    """A parameter, by its path, raised to a power. A bare string is short for it."""

    name: str = static()
    power: Any = None

    def __init__(self, name: str, power: Any = 1) -> None:
        plain = isinstance(power, int | float) and power == 1
        self._set(name=name, power=None if plain else as_floats("power", power))

    def _site(self, dist: Any) -> Site:
        found = [site for site in sites(dist) if site.declared.estimable]
        for site in found:
            if self.name in (site.name, site.path):
                return site
        names = ", ".join(dict.fromkeys(repr(site.name) for site in found))
        raise ValueError(f"there is no parameter {self.name!r}; the parameters are {names}")

    def _bound_to(self, model: Any) -> Quantity:
        return self._replace(name=self._site(model).path)

    def __call__(self, dist: Any) -> Array:
        site = self._site(dist)
        if not site.known:
            raise ValueError(f"{self.name!r} is a hole in {dist!r}, and so has no value")
        value = jnp.asarray(site.value, float_dtype())
        return value if self.power is None else value**self.power

    def _link(self, dist: Any) -> str:
        link = self._site(dist).declared.domain.link
        return "log" if link == "logit" and self.power is not None else link


class UnivariateQuantity(Quantity):
    def _only(self, dist: Any) -> Distribution:
        if isinstance(dist, tuple | list):
            raise ValueError(
                f"{type(self).__name__} is a quantity of one distribution, but there are "
                f"{len(dist)}. Choose one, as in {type(self).__name__}(...).of(0)"
            )
        require_distribution(dist)
        return dist


class _AtTime(UnivariateQuantity):
    t: Any

    def __post_init__(self) -> None:
        self._set(t=as_floats("t", self.t))
        require("t", self.t == self.t, "must be a number", self.t)

    def _link(self, dist: Any) -> str:
        return "log"


class Reliability(_AtTime):
    """R(t) = P(X > t). Its natural scale is that of the log cumulative hazard."""

    def __call__(self, dist: Any) -> Array:
        return self._only(dist).sf(self.t)

    def _link(self, dist: Any) -> str:
        return "loglog"

    def _linked(self, dist: Any) -> Array:
        dist = self._only(dist)
        return -dist._anywhere(dist._log_cumhazard, Point.at(self.t), -np.inf, np.inf)


class Hazard(_AtTime):
    """The failure rate h(t)."""

    def __call__(self, dist: Any) -> Array:
        return self._only(dist).hazard(self.t)


class Density(_AtTime):
    """The density f(t)."""

    def __call__(self, dist: Any) -> Array:
        return self._only(dist).pdf(self.t)

    def _linked(self, dist: Any) -> Array:
        return self._only(dist).logpdf(self.t)


class _OnSupport(UnivariateQuantity):
    def _link(self, dist: Any) -> str:
        dist = self._only(dist)
        if all(map(is_fixed, dist.support)) and tuple(dist.support) == (0, 1):
            return "logit"
        return "log" if dist._on_log_scale else "identity"


class Quantile(_OnSupport):
    """The time by which a share `p` has failed. `Quantile(0.1)` is the B10 life."""

    p: Any

    def __post_init__(self) -> None:
        self._set(p=as_floats("p", self.p))
        require("p", (self.p >= 0) & (self.p <= 1), "must lie between 0 and 1", self.p)

    def __call__(self, dist: Any) -> Array:
        return self._only(dist).ppf(self.p)


class Mean(_OnSupport):
    """The mean life."""

    def __call__(self, dist: Any) -> Array:
        return self._only(dist).mean()
