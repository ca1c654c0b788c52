"""What every quantity shares."""

from collections.abc import Callable
from typing import TypeAlias, cast

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype
from reliajax._core.checks import as_floats
from reliajax._core.record import Record, static
from reliajax._core.types import AnyArray, LinkName
from reliajax._distributions.base import Distribution
from reliajax._model.components import covariate_models_of, profile_names_of
from reliajax._model.covariate_model import require_condition
from reliajax._model.parametric import ParametricTree
from reliajax._quantities.links import LINKS
from reliajax._runtime.precision import in_float64
from reliajax._runtime.user_code import with_own_constants


class Quantity(Record):
    """A function of a distribution, or of a tuple of them, that knows its natural scale.

    This is the base class of `Reliability`, `Quantile` and the rest. Call a quantity on a
    distribution for its value, or pass it to a result's `estimate`, `interval` or `test`. A Wald
    interval is symmetric on the natural scale, and so stays within the quantity's range. Those
    methods also take a parameter's name, or any function of the distribution.

    Example:
        >>> pair = rj.Exponential(0.5), rj.Exponential(0.25)
        >>> round(float(rj.Mean().of(1)(pair)), 6)
        4.0
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__call__" in vars(cls):
            cls.__call__ = in_float64(cls.__call__)  # type: ignore[method-assign]

    def __call__(self, dist: ParametricTree) -> Array:
        """The value for a distribution with no holes, or for a tuple of them."""
        raise NotImplementedError

    def of(self, index: int) -> "Quantity":
        """This quantity for one member of a tuple of distributions.

        Args:
            index: The member's position, from 0. A negative one counts from the end.

        Returns:
            A quantity of the tuple.
        """
        return MemberQuantity(self, index)

    def at(self, **covariates: ArrayLike) -> "Quantity":
        """This quantity under the given conditions, for a model with life-stress laws.

        Args:
            **covariates: A value or an array for each covariate, in the units of the data.

        Returns:
            A quantity of the model, which is this one of `dist.at(**covariates)`.

        Raises:
            ValueError: If a value is not real numbers.
        """
        return QuantityAtCondition(
            self, {name: as_floats(name, v) for name, v in covariates.items()}
        )

    def _link(self, dist: ParametricTree) -> LinkName:
        """The name of the scale on which a Wald interval stays in range."""
        return "identity"

    def _linked(self, dist: ParametricTree) -> Array:
        """The value on that scale. Override it where the plain value would lose digits."""
        return LINKS[self._link(dist)].forward(self(dist))

    def _bound_to(self, model: ParametricTree) -> "Quantity":
        """Resolve names that only the model knows, such as those of shared parameters."""
        return self


class DerivedQuantity(Quantity):
    """A quantity of a distribution that is derived from the one given."""

    quantity: Quantity

    def _derive(self, dist: ParametricTree) -> ParametricTree:
        raise NotImplementedError

    def __call__(self, dist: ParametricTree) -> Array:
        return self.quantity(self._derive(dist))

    def _link(self, dist: ParametricTree) -> LinkName:
        return self.quantity._link(self._derive(dist))

    def _linked(self, dist: ParametricTree) -> Array:
        return self.quantity._linked(self._derive(dist))


class MemberQuantity(DerivedQuantity):
    """The result of `quantity.of(index)`."""

    index: int = static()

    def _derive(self, dist: ParametricTree) -> ParametricTree:
        if not isinstance(dist, tuple | list) or not -len(dist) <= self.index < len(dist):
            raise ValueError(f"{self!r} needs a tuple of distributions with that member")
        return dist[self.index]

    def __repr__(self) -> str:
        return f"{self.quantity!r}.of({self.index})"


class QuantityAtCondition(DerivedQuantity):
    """The result of `quantity.at(**covariates)`."""

    covariates: dict[str, AnyArray]

    def _bound_to(self, model: ParametricTree) -> Quantity:
        require_condition(model, self.covariates)
        return self

    def _derive(self, dist: ParametricTree) -> ParametricTree:
        if not isinstance(dist, tuple):
            return cast(Distribution, dist).at(**self.covariates)
        members = cast(tuple[Distribution, ...], dist)
        needed = set().union(*map(_covariate_names, members))
        if unused := sorted(set(self.covariates) - needed):
            raise ValueError(f"no parameter of any member depends on {unused}")
        return tuple(map(self._at_own_covariates, members))

    def _at_own_covariates(self, dist: Distribution) -> Distribution:
        names = _covariate_names(dist)
        return dist.at(**{name: v for name, v in self.covariates.items() if name in names})

    def __repr__(self) -> str:
        conditions = ", ".join(f"{name}={value}" for name, value in self.covariates.items())
        return f"{self.quantity!r}.at({conditions})"


def _covariate_names(dist: Distribution) -> set[str]:
    """The names that `dist.at` takes."""
    models = covariate_models_of(dist)
    return {name for model in models for name in model._covariate_names()} | profile_names_of(dist)


class FunctionQuantity(Quantity):
    """A plain function as a quantity.

    Each wrapper compiles anew. Caching by the function would silently give stale numbers once a
    variable that it closes over had changed.
    """

    function: Callable[..., ArrayLike] = static()
    token: object = static(default_factory=object)

    def __call__(self, dist: ParametricTree) -> Array:
        return with_own_constants(lambda: jnp.asarray(self.function(dist), float_dtype()))

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", "function")


# What users may pass as a quantity: a parameter's name, or a function of the fitted model.
QuantityLike: TypeAlias = str | Quantity | Callable[..., ArrayLike]
