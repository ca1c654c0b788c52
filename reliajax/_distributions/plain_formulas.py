"""Formulas of a plain array of times, such as `cumhazard(x)`, as hooks that take a `Point`."""

import operator
from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._distributions.protocol import DistributionLike
from reliajax._model.point import Point
from reliajax._runtime.user_code import needing_jax, with_own_constants

PlainFormula: TypeAlias = Callable[[DistributionLike, Array], ArrayLike]
Formula: TypeAlias = Callable[[DistributionLike, Point], Array]

# The hook that each plain formula gives.
HOOK_OF = {
    "logpdf": "_logpdf",
    "logcdf": "_logcdf",
    "logsf": "_logsf",
    "cumhazard": "_logsf",
    "exposure": "_log_exposure",
}


def as_hook(family_name: str, name: str, formula: PlainFormula) -> Formula:
    """The hook `HOOK_OF[name]`, from the plain formula of this name."""
    if name == "exposure":
        return lambda dist, t: jnp.log(plain_exposure(dist, t))
    checked = jax_formula(f"{family_name}.{name}", formula)
    if name == "cumhazard":
        return lambda dist, t: -checked(dist, t.x)
    return lambda dist, t: checked(dist, t.x)


def plain_exposure(dist: DistributionLike, t: Point) -> Array:
    """A(x) from the family's method `exposure`, which is not shown the rate."""
    label, rate = f"{type(dist).__name__}.exposure", str(dist._rate_field)
    exposure = jax_formula(label, operator.attrgetter("exposure")(type(dist)))
    try:
        return exposure(dist._replace(**{rate: None}), t.x)
    except TypeError as error:
        if "None" not in str(error):
            raise
        raise TypeError(f"{label} must not use the rate, {rate}") from error


def jax_formula(label: str, formula: Callable[..., ArrayLike]) -> Callable[..., Array]:
    """`formula`, with a plain message for the commonest mistakes. Its last argument is the time."""

    def checked(*arguments: Array) -> Array:
        with needing_jax(label):
            value = formula(*arguments)
        if value is None or jnp.iscomplexobj(value):
            raise TypeError(f"{label} must return real numbers; got {value!r}")
        return jnp.asarray(value, float) + jnp.zeros(jnp.shape(arguments[-1]))

    return lambda *arguments: with_own_constants(lambda: checked(*arguments))
