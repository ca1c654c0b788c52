"""What every quantity shares."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype
from reliajax._core.checks import as_floats
from reliajax._core.record import Record, static
from reliajax._model.covariate_model import require_condition
from reliajax._quantities.links import LINKS
from reliajax._runtime.precision import in_float64
from reliajax._runtime.user_code import with_own_constants


class Quantity(Record):
    """A function of a distribution, or of a tuple of them, that knows its natural scale."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__call__" in vars(cls):
            cls.__call__ = in_float64(cls.__call__)  # type: ignore[method-assign]

    def __call__(self, dist: Any) -> Array:
        raise NotImplementedError

    def of(self, index: int) -> "Quantity":
        """This quantity for one member of a tuple of distributions."""
        return MemberQuantity(self, index)

    def at(self, **covariates: Any) -> "Quantity":
        """This quantity under the given conditions, for a model with life-stress laws."""
        return QuantityAtCondition(
            self, {name: as_floats(name, v) for name, v in covariates.items()}
        )

    def _link(self, dist: Any) -> str:
        """The name of the scale on which a Wald interval stays in range."""
        return "identity"

    def _linked(self, dist: Any) -> Array:
        """The value on that scale. Override it where the plain value would lose digits."""
        return LINKS[self._link(dist)].forward(self(dist))

    def _bound_to(self, model: Any) -> "Quantity":
        """Resolve names that only the model knows, such as those of shared parameters."""
        return self


class DerivedQuantity(Quantity):
    """A quantity of a distribution that is derived from the one given."""

    quantity: Quantity

    def _derive(self, dist: Any) -> Any:
        raise NotImplementedError

    def __call__(self, dist: Any) -> Array:
        return self.quantity(self._derive(dist))

    def _link(self, dist: Any) -> str:
        return self.quantity._link(self._derive(dist))

    def _linked(self, dist: Any) -> Array:
        return self.quantity._linked(self._derive(dist))


class MemberQuantity(DerivedQuantity):
    index: int = static()

    def _derive(self, dist: Any) -> Any:
        if not isinstance(dist, tuple | list) or not -len(dist) <= self.index < len(dist):
            raise ValueError(f"{self!r} needs a tuple of distributions with that member")
        return dist[self.index]

    def __repr__(self) -> str:
        return f"{self.quantity!r}.of({self.index})"


class QuantityAtCondition(DerivedQuantity):
    covariates: dict[str, Any]

    def _bound_to(self, model: Any) -> Quantity:
        require_condition(model, self.covariates)
        return self

    def _derive(self, dist: Any) -> Any:
        if isinstance(dist, tuple):
            needed = set().union(*map(_conditions_of, dist))
            if unused := sorted(set(self.covariates) - needed):
                raise ValueError(f"no parameter of any member depends on {unused}")
            return tuple(
                member.at(
                    **{n: v for n, v in self.covariates.items() if n in _conditions_of(member)}
                )
                for member in dist
            )
        return dist.at(**self.covariates)

    def __repr__(self) -> str:
        conditions = ", ".join(f"{name}={value}" for name, value in self.covariates.items())
        return f"{self.quantity!r}.at({conditions})"


def _conditions_of(dist: Any) -> set[str]:
    return {
        name for law in dist._covariate_models() for name in law._covariate_names()
    } | dist._profile_names()


class FunctionQuantity(Quantity):
    """A plain function as a quantity.

    Each wrapper compiles anew. Caching by the function would give stale numbers, without a
    word, once a variable that it closes over had changed.
    """

    function: Callable[[Any], Any] = static()
    token: object = static(default_factory=object)

    def __call__(self, dist: Any) -> Array:
        return with_own_constants(lambda: jnp.asarray(self.function(dist), float_dtype()))

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", "function")


# What users may pass as a quantity: a parameter's name, or a function of the fitted model.
QuantityLike: TypeAlias = str | Quantity | Callable[..., ArrayLike]
