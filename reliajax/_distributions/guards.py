"""What a distribution must be before it is evaluated, and the wrapper that sees to it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_floats, brief
from reliajax._core.warnings import warn
from reliajax._distributions.family import Family
from reliajax._model.parametric import hole_names, in_domain
from reliajax._runtime.precision import in_float64


def require_filled(dist: Any) -> None:
    """Raise unless `dist` is a distribution with a value for every parameter."""
    if not isinstance(dist, Family):
        raise ValueError(
            "expected a distribution, such as rj.Weibull(2.0, 100.0) or a fit's .dist; "
            f"got {brief(dist)}"
        )
    if holes := hole_names(dist):
        raise ValueError(
            f"{dist!r} is a model with holes, not a distribution: no value for "
            f"{', '.join(holes)}. Give the values, or estimate them and use rj.fit(...).dist"
        )


def require_distribution(dist: Any) -> None:
    """As `require_filled`, and no parameter may wait for covariates."""
    require_filled(dist)
    if laws := dist._covariate_models():
        names = dict.fromkeys(name for law in laws for name in law._covariate_names())
        example = ", ".join(f"{name}=..." for name in names)
        raise ValueError(f"{dist!r} depends on covariates: choose them with .at({example})")


def in_working_precision(dist: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), dist)


def compiled_method(method: Callable[..., Array]) -> Callable[..., Array]:
    """Make a public method: it refuses holes, takes any array-like, and runs as one kernel.

    Traced parameters cannot be refused, so those outside their domain give NaN.
    """

    @jax.jit
    @functools.wraps(method)
    def kernel(self: Any, *arrays: Array, **named: Array) -> Array:
        self = in_working_precision(self)
        return jnp.where(in_domain(self), method(self, *arrays, **named), jnp.nan)

    @in_float64
    @functools.wraps(method)
    def public(self: Any, *arrays: Any, **named: Any) -> Array:
        require_distribution(self)
        label = f"the argument of {method.__name__}"
        return kernel(
            self,
            *(as_floats(label, array) for array in arrays),
            **{name: as_floats(name, array) for name, array in named.items()},
        )

    return public


def warns_of_nan(
    message: str, is_defined: Callable[..., Any] | None = None
) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    """Decorate a public method that is NaN, where is_defined(dist, *arrays), only if it failed.

    A traced result stays NaN without the warning: fits trace these methods at trial values.
    """

    def decorate(method: Callable[..., Array]) -> Callable[..., Array]:
        @functools.wraps(method)
        def public(self: Any, *arrays: Any, **named: Any) -> Array:
            value = method(self, *arrays, **named)
            if is_traced(value) or not value.is_fully_addressable:
                return value
            failed = np.isnan(value)
            if failed.any() and is_defined is not None:
                given = (as_floats("argument", array) for array in (*arrays, *named.values()))
                failed = failed & is_defined(self, *given)
            if failed.any() and np.any(failed & in_domain(self)):
                warn(f"{method.__name__} of {self!r} is NaN: {message}")
            return value

        return public

    return decorate
