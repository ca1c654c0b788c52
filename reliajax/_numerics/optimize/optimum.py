"""What a maximiser takes, and what it returns."""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from jax import Array

from reliajax._core.types import PyTree

# objective(list of coordinates, arguments) gives a pytree of arrays, whose sum is to be maximised.
TermsFunction: TypeAlias = Callable[[list[Array], PyTree], PyTree]


class Outcome(enum.IntEnum):
    """How a search ended, from best to worst."""

    MAXIMUM = 0  # The gradient vanishes, and the Hessian is negative definite.
    RIDGE = 1  # The objective is level along some direction.
    BOUNDARY = 2  # The objective keeps rising as a coordinate goes to infinity.
    STUCK = 3  # The search stopped for none of these reasons.


class Optimum(NamedTuple):
    """The end of a search, whatever its outcome."""

    point: Array
    value: Array
    neg_hessian: Array
    outcome: Array
    origin: Array  # The start from which the search came here.
