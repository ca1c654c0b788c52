"""How a family declares its parameters."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from reliajax._core.record import Record, static
from reliajax._model.domains import LOCATION, POSITIVE, PROBABILITY, REAL, Domain

# An array, or in a model a hole: None, `Shared` or a life-stress law.
Value: TypeAlias = Any


class Shared(Record):
    """A hole that takes one estimate wherever its name appears.

    For an array, such as a multivariate law's `nu`, a name that appears once gives one estimate
    for all the entries. A name that appears in several places gives them one array.

    >>> models = (rj.Weibull(shape=rj.Shared("shape")), rj.Weibull(shape=rj.Shared("shape")))
    """

    name: str = static()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"Shared takes a name, such as Shared('shape'); got {self.name!r}")


class Declaration(NamedTuple):
    domain: Domain
    estimable: bool = True
    rate_power: float | Callable[[Any], Any] | None = None
    gamma_shape: float | Callable[[Any], Any] | None = None


def parameter(domain: Domain) -> Any:
    return dataclasses.field(default=None, metadata={"declared": Declaration(domain)})


def constant(domain: Domain, **options: Any) -> Any:
    """An array that may be traced and batched, but is never estimated."""
    return dataclasses.field(metadata={"declared": Declaration(domain, False)}, **options)


def component(**options: Any) -> Any:
    """A field that holds a distribution, or a tuple of them."""
    return dataclasses.field(metadata={"component": True}, **options)


def positive() -> Any:
    """Declare a positive parameter of a family. A field with no declaration is one too."""
    return parameter(POSITIVE)


def real() -> Any:
    """Declare a parameter that may be any real number, and is of order one."""
    return parameter(REAL)


def location() -> Any:
    """Declare a location: of the log time if the support is positive, else of the time."""
    return parameter(LOCATION)


def probability() -> Any:
    """Declare a parameter that lies between 0 and 1."""
    return parameter(PROBABILITY)


def rate(
    power: float | Callable[[Any], Any] = 1.0,
    *,
    gamma_shape: float | Callable[[Any], Any] | None = None,
) -> Any:
    """Declare the positive parameter that gives θ = parameter**power in S = exp(−θ A(x)).

    A must not depend on it. `power` may be a function of the distribution's other parameters.
    The family then has exact inference, and its fits start from θ's closed form.

    With `gamma_shape` ν, a number or such a function, A(X) is instead gamma with shape ν and
    rate θ. The family then defines A, as its method `exposure`, and nothing else.
    """
    if not callable(power) and not (math.isfinite(power) and power != 0):
        raise ValueError(f"a rate's power must be finite and not 0; got {power!r}")
    if not (gamma_shape is None or callable(gamma_shape) or 0 < gamma_shape < math.inf):
        raise ValueError(f"gamma_shape must be positive and finite; got {gamma_shape!r}")
    declared = Declaration(POSITIVE, rate_power=power, gamma_shape=gamma_shape)
    return dataclasses.field(default=None, metadata={"declared": declared})
