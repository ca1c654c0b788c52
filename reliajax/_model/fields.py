"""How a record declares its parameters, its constants and its components."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

from jax import Array

from reliajax._core.checks import as_whole
from reliajax._core.record import Record, static
from reliajax._model.domains import LOCATION, POSITIVE, PROBABILITY, REAL, Domain
from reliajax._model.vector_domains import Vector

# An array, or in a model a hole: None, `Shared` or a covariate model. A constructor takes any of
# these, while a formula reads only arrays. A descriptor could say both, but mypy gives an
# inherited descriptor field the constructor's type.
Value: TypeAlias = Any
# A number, or a function of the distribution that holds the parameter.
Dependent: TypeAlias = float | Callable[[Any], float | Array]
# X/scale, rate × X, or X/exp(log scale) has a distribution that is free of the parameter.
TimeRole: TypeAlias = Literal["scale", "rate", "log scale"]

# A parameter of this name shortens life as it grows, whatever its declaration. The families that
# users write have no other way to say so, short of `rate()`.
_NAME_THAT_SHORTENS_LIFE = "rate"


class Shared(Record):
    """A hole that takes one estimate wherever its name appears.

    For an array, such as the `nu` of a multivariate distribution, a name that appears once gives
    one estimate for all the entries. A name that appears in several places gives them one array.

    Args:
        name: The parameter's name in `params` and in a fit. No other parameter may have it.

    Raises:
        ValueError: If `name` is not a string, or is empty.

    Example:
        >>> part = rj.Weibull(shape=rj.Shared("shape"))
        >>> list(rj.CompetingRisks((part, part)).params)
        ['shape', 'components.0.scale', 'components.1.scale']
    """

    name: str = static()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"Shared takes a name, such as Shared('shape'); got {self.name!r}")


class Declaration(NamedTuple):
    """What a record says about one of its arrays."""

    domain: Domain
    estimable: bool = True
    optional: bool = False  # for a constant, which may then be None
    rate_power: Dependent | None = None  # this and the next are the arguments of `rate`
    gamma_shape: Dependent | None = None
    shortens_life: bool = False  # as it grows; a rate with a positive power always does
    time_role: TimeRole | None = None


def declaration_of(field: dataclasses.Field[Value]) -> Declaration:
    """The declaration of a dataclass field, with the defaults applied."""
    declared = field.metadata.get("declared", Declaration(POSITIVE))
    named = field.name == _NAME_THAT_SHORTENS_LIFE
    return declared._replace(shortens_life=True) if named else declared


def is_component(field: dataclasses.Field[Value]) -> bool:
    return "component" in field.metadata


def _field(declared: Declaration) -> Value:
    return dataclasses.field(default=None, metadata={"declared": declared})


# ---- For the library's own classes


def parameter(domain: Domain) -> Value:
    return _field(Declaration(domain))


def _number_or_vector(domain: Domain, size: int | None) -> Value:
    return parameter(domain if size is None else Vector(domain, as_whole("size", size)))


def constant(domain: Domain, *, optional: bool = False, **options: Value) -> Value:
    """An array that may be traced and batched, but is never estimated.

    An optional one is None by default. `options` go to `dataclasses.field`.
    """
    declared = Declaration(domain, estimable=False, optional=optional)
    if optional:
        return _field(declared)
    return dataclasses.field(metadata={"declared": declared}, **options)


def component() -> Value:
    """A field that holds a distribution, or a tuple of them."""
    return dataclasses.field(metadata={"component": True})


def shortens_life(field: Value) -> Value:
    """Add to a declaration that a larger value means a shorter life."""
    return _field(field.metadata["declared"]._replace(shortens_life=True))


def scales_time(role: TimeRole, field: Value) -> Value:
    """Add to a declaration that the parameter only changes the unit of time."""
    return _field(field.metadata["declared"]._replace(time_role=role))


# ---- For users' classes too


def positive(*, size: int | None = None) -> Value:
    """Declare a positive parameter. A field with no declaration is one too.

    A fit searches over its log, and a life-stress law gives its log. If it is named `rate`,
    a physical law such as `Arrhenius` takes it to shorten life as it grows.

    Args:
        size: For an `rj.Model`, the length of a vector of such numbers.

    Returns:
        A field, to be the parameter's default in the class body.

    Example:
        >>> class Pareto(rj.Distribution):
        ...     index: float = rj.positive()
        ...
        ...     def cumhazard(self, x):
        ...         return self.index * jnp.log1p(x)
        >>> Pareto().params
        {'index': None}
    """
    return _number_or_vector(POSITIVE, size)


def real(*, size: int | None = None) -> Value:
    """Declare a parameter that may be any real number.

    In a distribution it should be of order one; see `location`. In an `rj.Model` any size serves.

    Args:
        size: For an `rj.Model`, the length of a vector of such numbers.

    Returns:
        A field, to be the parameter's default in the class body.

    Example:
        >>> class ConstantHazard(rj.Distribution):
        ...     log_hazard: float = rj.real()
        ...
        ...     def cumhazard(self, x):
        ...         return jnp.exp(self.log_hazard) * x
        >>> ConstantHazard(-2.0)
        ConstantHazard(log_hazard=-2)
    """
    return _number_or_vector(REAL, size)


def location() -> Value:
    """Declare a location: of the log time if the support is positive, else of the time.

    A fit measures it from the centre of the data, in units of their spread.

    Returns:
        A field, to be the parameter's default in the class body.

    Example:
        >>> class LogScaled(rj.Distribution):
        ...     mu: float = rj.location()
        ...
        ...     def cumhazard(self, x):
        ...         return x * jnp.exp(-self.mu)
        >>> LogScaled(-3.0)
        LogScaled(mu=-3)
    """
    return parameter(LOCATION)


def probability(*, size: int | None = None) -> Value:
    """Declare a parameter that lies strictly between 0 and 1.

    A fit searches over its logit, and a life-stress law gives its logit.

    Args:
        size: For an `rj.Model`, the length of a vector of such numbers.

    Returns:
        A field, to be the parameter's default in the class body.

    Example:
        >>> class TwoHazards(rj.Distribution):
        ...     share: float = rj.probability()
        ...
        ...     def cumhazard(self, x):
        ...         return self.share * x + (1 - self.share) * x**2
        >>> TwoHazards(0.25)
        TwoHazards(share=0.25)
    """
    return _number_or_vector(PROBABILITY, size)


def rate(power: Dependent = 1.0, *, gamma_shape: Dependent | None = None) -> Value:
    """Declare the positive parameter that gives θ = parameter**power in S = exp(−θ A(x)).

    A must not depend on the parameter. The family then has exact inference, and its fits start
    from the closed form of θ. A family declares at most one rate.

    Args:
        power: A finite number other than 0, or a function of the distribution that reads its
            other parameters. For a Weibull scale it is `lambda dist: -dist.shape`.
        gamma_shape: A positive number ν, or such a function. If it is given, A(X) is instead
            gamma with shape ν and rate θ. The family then defines A, as its method `exposure`,
            and nothing else.

    Returns:
        A field, to be the parameter's default in the class body.

    Raises:
        ValueError: If a number given for `power` or `gamma_shape` is outside its range.

    Example:
        >>> class Quadratic(rj.Distribution):
        ...     theta: float = rj.rate()
        ...
        ...     def cumhazard(self, x):
        ...         return self.theta * x**2
        >>> round(float(Quadratic(0.25).sf(2.0)), 4)
        0.3679
    """
    if not callable(power) and not (math.isfinite(power) and power != 0):
        raise ValueError(f"a rate's power must be finite and not 0; got {power!r}")
    if not (gamma_shape is None or callable(gamma_shape) or 0 < gamma_shape < math.inf):
        raise ValueError(f"gamma_shape must be positive and finite; got {gamma_shape!r}")
    return _field(Declaration(POSITIVE, rate_power=power, gamma_shape=gamma_shape))
