"""Quantities of a unit that can fail from any of several independent causes."""

from typing import cast

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import as_whole, brief
from reliajax._core.record import static
from reliajax._core.types import LinkName
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.competing_risks import CompetingRisks
from reliajax._model.parametric import ParametricTree
from reliajax._quantities.base import DerivedQuantity, Quantity
from reliajax._quantities.standard import Parameter, as_quantity, as_times


def _as_system(dist: ParametricTree, caller: str) -> CompetingRisks:
    if isinstance(dist, CompetingRisks):
        return dist
    if not isinstance(dist, tuple | list):
        raise ValueError(
            f"{caller} needs a tuple of distributions, one for each cause, or a CompetingRisks; "
            f"got {brief(dist)}"
        )
    return CompetingRisks(cast(tuple[Distribution, ...], tuple(dist)))


class AllCauses(DerivedQuantity):
    """A quantity of the life that ends at the first of a tuple of causes.

    `AllCauses(Reliability(t))` is the system's reliability, for a fit to `split_by_cause` data.

    Args:
        quantity: A quantity of one distribution, or a function of one. It is applied to the
            `CompetingRisks` of the tuple's members.

    Raises:
        ValueError: If `quantity` is a parameter, which belongs to one cause.

    Example:
        >>> causes = rj.Exponential(0.1), rj.Exponential(0.4)
        >>> round(float(rj.AllCauses(rj.Reliability(2.0))(causes)), 4)  # exp(−1)
        0.3679
    """

    def __post_init__(self) -> None:
        if isinstance(self.quantity, str | Parameter):
            raise ValueError("a parameter belongs to one cause: name it by its path, as '0.shape'")
        self._set(quantity=as_quantity(self.quantity, ()))

    def _derive(self, dist: ParametricTree) -> ParametricTree:
        return _as_system(dist, "AllCauses")


class CumulativeIncidence(Quantity):
    """The chance of failing by `t` from the cause with this index, while all the causes act.

    It is a quantity of a `CompetingRisks`, or of a tuple with a distribution for each cause. For
    cause j it is the integral of hⱼ(u) R(u) up to t, where R is the reliability under all causes.
    Its natural scale is the logit.

    Args:
        t: A time or an array of times, in the units of the data.
        cause: The position of the cause among the components, from 0.

    Raises:
        ValueError: If a time is NaN, or `cause` is not a whole number of at least 0. When it is
            used, if there is no such cause.

    Example:
        >>> causes = rj.Exponential(0.1), rj.Exponential(0.4)
        >>> round(float(rj.CumulativeIncidence(2.0, cause=1)(causes)), 4)  # 0.8 (1 − exp(−1))
        0.5057
    """

    t: ArrayLike
    cause: int = static()

    def __post_init__(self) -> None:
        self._set(t=as_times(self.t), cause=as_whole("cause", self.cause, minimum=0))

    def __call__(self, dist: ParametricTree) -> Array:
        system = _as_system(dist, "CumulativeIncidence")
        if self.cause >= len(system.components):
            raise ValueError(
                f"cause must be below {len(system.components)}, the number of causes; "
                f"got {self.cause}"
            )
        return jnp.minimum(system.cumulative_incidence(self.t)[self.cause], 1.0)

    def _link(self, dist: ParametricTree) -> LinkName:
        return "logit"
