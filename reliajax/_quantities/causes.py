"""Quantities of a unit that can fail from any of several independent causes."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_floats, as_whole, brief, require
from reliajax._core.record import static
from reliajax._distributions.combinators.competing_risks import CompetingRisks
from reliajax._quantities.base import DerivedQuantity, Quantity
from reliajax._quantities.standard import Parameter, as_quantity


def _as_system(dist: Any, caller: str) -> CompetingRisks:
    if isinstance(dist, CompetingRisks):
        return dist
    if not isinstance(dist, tuple | list):
        raise ValueError(
            f"{caller} needs a tuple of distributions, one for each cause, or a CompetingRisks; "
            f"got {brief(dist)}"
        )
    return CompetingRisks(tuple(dist))


class AllCauses(DerivedQuantity):
    """A quantity of the life that ends at the first of a tuple of causes.

    `AllCauses(Reliability(t))` is the system's reliability, for a fit to `split_by_cause` data.
    """

    def __post_init__(self) -> None:
        if isinstance(self.quantity, str | Parameter):
            raise ValueError("a parameter belongs to one cause: name it by its path, as '0.shape'")
        self._set(quantity=as_quantity(self.quantity, None))

    def _derive(self, dist: Any) -> Any:
        return _as_system(dist, "AllCauses")


class CumulativeIncidence(Quantity):
    """The chance of failing by `t` from the cause with this index, while all the causes act.

    It is a quantity of a `CompetingRisks`, or of a tuple with a distribution for each cause.
    """

    t: Any
    cause: int = static()

    def __post_init__(self) -> None:
        self._set(t=as_floats("t", self.t), cause=as_whole("cause", self.cause, minimum=0))
        require("t", self.t == self.t, "must be a number", self.t)

    def __call__(self, dist: Any) -> Array:
        system = _as_system(dist, "CumulativeIncidence")
        if self.cause >= len(system.components):
            raise ValueError(
                f"cause must be below {len(system.components)}, the number of causes; "
                f"got {self.cause}"
            )
        return jnp.minimum(system.cumulative_incidence(self.t)[self.cause], 1.0)

    def _link(self, dist: Any) -> str:
        return "logit"
