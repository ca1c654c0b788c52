"""What happens when a subclass of `Distribution` is defined, in this package or by a user.

Each function takes the new class, and some take `base`, which is `Distribution` itself.
"""

import numbers
from collections.abc import Callable

from reliajax._distributions.derived import TAIL_FORMULAS
from reliajax._distributions.plain_formulas import HOOK_OF, as_hook
from reliajax._distributions.protocol import DistributionLike, Range
from reliajax._model.parametric import Parametric, declarations, hole_names
from reliajax._model.vector_domains import Vector

_FORMULAS = TAIL_FORMULAS | {"_logpdf", "_log_hazard", "_log_exposure"}
_WHAT_TO_DEFINE = "cumhazard, or logpdf with logcdf or logsf, or exposure"


def require_scalar_parameters(cls: type[Parametric]) -> None:
    for name, declared in cls._declared.items():
        if isinstance(declared.domain, Vector):
            raise TypeError(f"{cls.__name__}'s {name} must be one number: size= is for an rj.Model")


def find_rate_field(cls: type) -> str | None:
    """The name of the parameter that is declared with `rate`."""
    rates = [name for name, d in declarations(cls).items() if d.rate_power is not None]
    if len(rates) > 1:
        raise TypeError(f"{cls.__name__} declares more than one rate: {rates}")
    return rates[0] if rates else None


def adopt_formulas(cls: type, base: type) -> frozenset[str]:
    """Turn any plain formulas into hooks, and return the names of all the formulas given.

    The public method that a plain formula hid is put back, as it handles the support and lists.
    """
    plain = _plain_formulas(cls, base)
    for name in plain:
        setattr(cls, HOOK_OF[name], as_hook(cls.__name__, name, getattr(cls, name)))
        if name != "exposure":
            setattr(cls, name, getattr(base, name))
    if plain and "_may_be_defective" not in vars(cls):
        # A cumulative hazard may level off, which only its values can show.
        _set(cls, _may_be_defective=True)
    given = {name for name in _FORMULAS if getattr(cls, name) is not getattr(base, name)}
    inherited = any("exposure" in _given_by(parent) for parent in cls.__bases__)
    if "exposure" in plain or (inherited and "_log_exposure" not in vars(cls)):
        given.add("exposure")
    _require_rate_to_match(cls, given)
    return frozenset(given)


def require_complete(cls: type) -> None:
    """Refuse to build a distribution of a class whose formulas do not determine one."""
    if not _is_complete(cls):
        raise TypeError(f"{cls.__name__} must define {_WHAT_TO_DEFINE}")


def adopt_support(cls: type) -> None:
    """Check a constant support now, and one that is a property whenever it is read."""
    support = vars(cls).get("support")
    if isinstance(support, property):
        _set(cls, support=property(_checked_support(support.__get__), doc=support.__doc__))
    elif support is not None:
        pair = isinstance(support, tuple | list) and len(support) == 2
        if not (pair and all(isinstance(end, numbers.Real) for end in support)):
            raise TypeError(
                f"{cls.__name__}.support must be two numbers, such as (0, 1) or "
                f"(-math.inf, math.inf), or a property; got {support!r}"
            )
        if not support[0] < support[1]:
            raise TypeError(f"{cls.__name__}.support must start below its end; got {support!r}")
        _set(cls, support=tuple(map(float, support)))


def _set(cls: type, **members: bool | property | tuple[float, ...]) -> None:
    for name, member in members.items():
        setattr(cls, name, member)


def _given_by(cls: type) -> frozenset[str]:
    return getattr(cls, "_given_formulas", frozenset())


def _is_complete(cls: type) -> bool:
    return "_log_exposure" in _given_by(cls) or bool(_given_by(cls) & TAIL_FORMULAS)


def _plain_formulas(cls: type, base: type) -> list[str]:
    """The names of the plain formulas that this class adds. They must not contradict others."""
    extends_family = any(map(_is_complete, cls.__bases__))
    names = [name for name in HOOK_OF if getattr(cls, name, None) is not getattr(base, name, None)]
    if extends_family and "exposure" in names and "exposure" not in vars(cls):
        names.remove("exposure")  # The parent's, which stays in place as it hides no method.
    if names and extends_family:
        raise TypeError(
            f"{cls.__name__} redefines {', '.join(names)} of a complete family, whose other "
            "methods would no longer agree with it. Subclass rj.Distribution instead"
        )
    twice = [HOOK_OF[name] for name in names if HOOK_OF[name] in vars(cls)]
    if twice or {"cumhazard", "logsf"} <= set(names) or ("exposure" in names and len(names) > 1):
        listed = " and ".join(names + twice)
        raise TypeError(f"{cls.__name__} defines {listed}; give {_WHAT_TO_DEFINE}")
    return names


def _require_rate_to_match(cls: type, given: set[str]) -> None:
    rate = find_rate_field(cls)
    if rate is None:
        if "_log_exposure" in given and not given & TAIL_FORMULAS:
            raise TypeError(
                f"{cls.__name__} defines exposure, so one parameter must be an rj.rate()"
            )
    elif declarations(cls)[rate].gamma_shape is not None and given and "_log_exposure" not in given:
        raise TypeError(f"{cls.__name__} declares a gamma_shape, so it must define exposure alone")


def _checked_support(
    read: Callable[[DistributionLike], Range],
) -> Callable[[DistributionLike], Range]:
    def support(model: DistributionLike) -> Range:
        try:
            start, end = read(model)
            if all(isinstance(e, numbers.Real) or hasattr(e, "ndim") for e in (start, end)):
                return start, end
        except TypeError:
            if not hole_names(model):
                raise
        raise ValueError(
            f"the support of {model!r} depends on a parameter that has no value. An end of the "
            "support cannot be estimated this way: give it, or for a threshold use rj.Shifted"
        )

    return support
