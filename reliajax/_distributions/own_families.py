"""Turning the formulas in a user's subclass into the hooks of a family."""

import inspect
import numbers
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.family import Family
from reliajax._distributions.tail_mass import log_complement
from reliajax._model.parametric import hole_names
from reliajax._model.point import Point
from reliajax._numerics.special.incomplete_gamma import log_gamma_tails
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import log1mexp_neg_exp
from reliajax._runtime.user_code import with_own_constants

Formula = Callable[[Any, Array], Array]
Hooks = dict[str, Any]

_FORMULAS = ("logpdf", "logcdf", "logsf", "cumhazard", "exposure")
WHAT_TO_DEFINE = "cumhazard, or logpdf with logcdf or logsf, or exposure"


def require_free_names(cls: type, base: type) -> None:
    """A parameter is an attribute, and so would hide a method of the same name."""
    for name, annotation in inspect.get_annotations(cls).items():
        if "ClassVar" in str(annotation) or name.startswith("_") or not hasattr(base, name):
            continue
        advice = "call it something else"
        if name in ("support", "includes_start"):
            advice = f"set it with no annotation, as `{name} = ...`"
        raise TypeError(f"{cls.__name__}'s parameter {name!r} hides Distribution.{name}: {advice}")


def adopt_formulas(cls: type[Family], base: type) -> None:
    """Move a user's `logpdf` and the like behind the public methods, which handle the support."""
    _adopt_support(cls)
    given = {
        name: jax_formula(f"{cls.__name__}.{name}", getattr(cls, name))
        for name in _FORMULAS
        if getattr(cls, name, None) is not getattr(base, name, None)
        if name in cls.__dict__ or name != "exposure" or not is_complete(cls)
    }
    if not given:
        return
    if is_complete(cls):
        raise TypeError(
            f"{cls.__name__} redefines {', '.join(given)} of a complete family, whose other "
            "methods would no longer agree with it. Subclass rj.Distribution instead"
        )
    if {"cumhazard", "logsf"} <= set(given) or ("exposure" in given and len(given) > 1):
        raise TypeError(f"{cls.__name__} defines {' and '.join(given)}; give {WHAT_TO_DEFINE}")
    hooks = _from_exposure(cls, given["exposure"]) if "exposure" in given else _from_logs(given)
    if "exposure" not in given and _declared_gamma_shape(cls) is not None:
        raise TypeError(f"{cls.__name__} declares a gamma_shape, so it must define exposure alone")
    # A cumulative hazard may level off, which only its values can show.
    hooks["_may_be_defective"] = True
    for name in set(given) - {"exposure"}:
        setattr(cls, name, getattr(base, name))
    for name, hook in hooks.items():
        setattr(cls, name, hook)


def is_complete(cls: type) -> bool:
    return any(getattr(cls, name) is not getattr(Family, name) for name in ("_logcdf", "_logsf"))


def jax_formula(label: str, formula: Callable[..., Any]) -> Callable[..., Array]:
    """`formula`, with a plain message for the commonest mistakes. Its last argument is the time."""

    def checked(*arguments: Any) -> Array:
        try:
            value = formula(*arguments)
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise TypeError(
                f"{label} must be written with jax.numpy and jax.scipy, not with numpy, scipy or "
                "math, and with jnp.where in place of `if`"
            ) from error
        if value is None or jnp.iscomplexobj(value):
            raise TypeError(f"{label} must return real numbers; got {value!r}")
        return jnp.asarray(value, float) + jnp.zeros(jnp.shape(arguments[-1]))

    return lambda *arguments: with_own_constants(lambda: checked(*arguments))


def _from_logs(given: dict[str, Formula]) -> Hooks:
    hooks: Hooks = {f"_{name}": _on_points(formula) for name, formula in given.items()}
    if cumhazard := hooks.pop("_cumhazard", None):
        hooks["_logsf"] = lambda self, t: -cumhazard(self, t)
    logcdf, logsf = hooks.get("_logcdf"), hooks.get("_logsf")
    if "logpdf" in given:
        if logcdf and not logsf:
            hooks["_logsf"] = lambda self, t: log_complement(self, t, logcdf, side=1)
        if logsf and not logcdf:
            hooks["_logcdf"] = lambda self, t: log_complement(self, t, logsf, side=-1)
    elif logsf:
        hooks["_log_hazard"] = lambda self, t: _log_slope(lambda t: -logsf(self, t), t)
        hooks["_logpdf"] = lambda self, t: _log_product(self._log_hazard(t), logsf(self, t))
    elif logcdf:
        hooks["_logpdf"] = lambda self, t: _log_product(
            _log_slope(lambda t: logcdf(self, t), t), logcdf(self, t)
        )
    return hooks


def _from_exposure(cls: type[Family], exposure: Formula) -> Hooks:
    """θ·A(X) is a gamma variable, or by default an exponential one."""
    if (rate := cls._rate_field) is None:
        raise TypeError(f"{cls.__name__} defines exposure, so one parameter must be an rj.rate()")
    shape = _declared_gamma_shape(cls)

    def plain_exposure(self: Any, t: Point) -> Array:
        try:
            return exposure(self._replace(**{rate: None}), t.x)
        except TypeError as error:
            if "None" not in str(error):
                raise
            raise TypeError(f"{cls.__name__}.exposure must not use the rate, {rate}") from error

    def log_z(self: Any, t: Point) -> Array:
        return self._log_rate() + self._log_exposure(t)

    def log_speed(self: Any, t: Point) -> Array:
        return self._log_rate() + _log_slope(lambda t: plain_exposure(self, t), t)

    def gamma_logpdf(self: Any, t: Point) -> Array:
        a, log = self._gamma_shape(), log_z(self, t)
        ratio = log - jnp.log(a)
        peaked = log_gamma1p_and_peak(a)[1] - a * (jnp.expm1(ratio) - ratio)
        return _log_product(log_speed(self, t) - log, peaked)

    hooks: Hooks = {"_log_exposure": lambda self, t: jnp.log(plain_exposure(self, t))}
    if shape is None:
        return hooks | {
            "_log_cumhazard": log_z,
            "_log_hazard": log_speed,
            "_logcdf": lambda self, t: log1mexp_neg_exp(log_z(self, t)),
            "_logsf": lambda self, t: -jnp.exp(log_z(self, t)),
            "_logpdf": lambda self, t: _log_product(log_speed(self, t), self._logsf(t)),
        }
    return hooks | {
        "_gamma_shape": lambda self: jnp.asarray(shape(self) if callable(shape) else shape, float),
        "_logcdf": lambda self, t: log_gamma_tails(self._gamma_shape(), log_z(self, t))[0],
        "_logsf": lambda self, t: log_gamma_tails(self._gamma_shape(), log_z(self, t))[1],
        "_logpdf": gamma_logpdf,
    }


def _declared_gamma_shape(cls: type[Family]) -> Any:
    return None if cls._rate_field is None else cls._declared[cls._rate_field].gamma_shape


def _on_points(formula: Formula) -> Callable[[Any, Point], Array]:
    return lambda self, t: formula(self, t.x)


def _log_slope(function: Callable[[Point], Array], t: Point) -> Array:
    x = jnp.asarray(t.x, float)
    return jnp.log(jax.jvp(lambda x: function(Point.at(x)), (x,), (jnp.ones_like(x),))[1])


def _log_product(log_rate: Array, log_tail: Array) -> Array:
    """A tail that has vanished outweighs a rate that has overflowed."""
    return jnp.where(log_tail == -jnp.inf, -jnp.inf, log_rate + log_tail)


def _adopt_support(cls: type[Family]) -> None:
    support = cls.__dict__.get("support")
    if isinstance(support, property):
        cls.support = property(lambda self: _support_of(self, support))  # type: ignore[assignment,method-assign]
    elif support is not None:
        pair = isinstance(support, tuple | list) and len(support) == 2
        if not (pair and all(isinstance(end, numbers.Real) for end in support)):
            raise TypeError(
                f"{cls.__name__}.support must be two numbers, such as (0, 1) or "
                f"(-math.inf, math.inf), or a property; got {support!r}"
            )
        if not support[0] < support[1]:
            raise TypeError(f"{cls.__name__}.support must start below its end; got {support!r}")
        cls.support = tuple(map(float, support))  # type: ignore[assignment,method-assign]


def _support_of(model: Any, support: Any) -> tuple[Any, Any]:
    try:
        ends = tuple(support.fget(model))
        if all(isinstance(end, numbers.Real) or hasattr(end, "ndim") for end in ends):
            return ends
    except TypeError:
        if not hole_names(model):
            raise
    raise ValueError(
        f"the support of {model!r} depends on a parameter that has no value. An end of the "
        "support cannot be estimated this way: give it, or for a threshold use rj.Shifted"
    )
