"""The decorators of a distribution's public methods, and the checks that they make."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_floats
from reliajax._core.types import AnyArray, Tree
from reliajax._core.warnings import warn
from reliajax._model.components import covariate_models_of
from reliajax._model.holes import require_no_holes
from reliajax._model.parametric import Parametric, in_domain
from reliajax._runtime.precision import in_float64

Owner = TypeVar("Owner", bound=Parametric)
Arguments = ParamSpec("Arguments")
Method: TypeAlias = Callable[Concatenate[Owner, Arguments], Array]


class MethodDecorator(Protocol):
    """A decorator that keeps the signature of its method."""

    def __call__(self, method: Method[Owner, Arguments], /) -> Method[Owner, Arguments]: ...


def require_values(model: Parametric) -> None:
    """Raise if a parameter is a hole, or still depends on covariates."""
    require_no_holes(model)
    if waiting := covariate_models_of(model):
        names = dict.fromkeys(name for each in waiting for name in each._covariate_names())
        example = ", ".join(f"{name}=..." for name in names)
        raise ValueError(f"{model!r} depends on covariates: choose them with .at({example})")


def in_working_precision(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), tree)


def compiled_method(method: Method[Owner, Arguments]) -> Method[Owner, Arguments]:
    """Make a public method, which refuses holes, takes any array-like and runs as one kernel.

    The body receives JAX arrays. Traced parameters cannot be refused, so those outside their
    domain give NaN.
    """

    @jax.jit
    @functools.wraps(method)
    def kernel(self: Owner, /, *arrays: Arguments.args, **named: Arguments.kwargs) -> Array:
        self = in_working_precision(self)
        return jnp.where(in_domain(self), method(self, *arrays, **named), jnp.nan)

    @in_float64
    @functools.wraps(method)
    def public(self: Owner, /, *arrays: Arguments.args, **named: Arguments.kwargs) -> Array:
        require_values(self)
        label = f"the argument of {method.__name__}"
        return kernel(
            self,
            *(as_floats(label, array) for array in arrays),
            **{name: as_floats(name, array) for name, array in named.items()},
        )

    return public


def warns_of_nan(
    message: str, is_defined: Callable[..., AnyArray] | None = None
) -> MethodDecorator:
    """Decorate a public method to warn of a NaN where is_defined(dist, *arrays), if that is given.

    A traced result stays NaN without the warning, as fits trace these methods at trial values.
    """

    def decorate(method: Method[Owner, Arguments], /) -> Method[Owner, Arguments]:
        @functools.wraps(method)
        def public(self: Owner, /, *arrays: Arguments.args, **named: Arguments.kwargs) -> Array:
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
