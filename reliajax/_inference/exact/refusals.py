"""Reasons to give no answer that show only in the numbers, and so inside compiled code."""

import enum

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.types import Tree
from reliajax._quantities.base import Quantity
from reliajax._runtime.batching import nan_unless

USE_PIVOTS = "Use the generalized pivots, .pivots(key), which take any quantity"
_USE_MLE = 'Use method="mle"'


class Refusal(enum.Enum):
    """Each value is the message that follows the quantity's name.

    Compiled code reports a refusal by a code: 0 for none, or else its position here from 1.
    """

    NO_UMVUE = f"has no known UMVUE in this model. {_USE_MLE}"
    TOO_FEW_FAILURES = f"has no UMVUE with too few failures, as here. {_USE_MLE}"
    NOT_A_WHOLE_POWER = (
        "has no UMVUE under Bartholomew sampling, where among powers of the rate only the whole "
        f"positive ones have one. {_USE_MLE}"
    )
    PAST_THE_EXPOSURE = (
        f"has no sensible UMVUE at a time whose A(t) exceeds the test's exposure. {_USE_MLE}"
    )
    INACCURATE = (
        f"has a UMVUE that cannot be computed accurately here, for its terms cancel. {_USE_MLE}"
    )
    NO_FAILURES = "has no estimate from a test with no failures. Use .interval for a bound"
    NO_MATCHING_MEAN = f"has no moment estimate: no rate gives the sample's mean. {_USE_MLE}"
    NOT_MONOTONE = (
        "has no exact interval or test: it is not a monotone function of one rate, or of the "
        f"ratio of two. {USE_PIVOTS}"
    )
    OUT_OF_REACH = "takes the given value at no rate"
    UNDEFINED = "is NaN at rates that the data allow"


_REFUSALS = list(Refusal)


def first_refusal(*checks: tuple[ArrayLike, Refusal]) -> Array:
    """For each entry, the code of the first check that does not hold, or 0."""
    code = jnp.zeros((), jnp.int32)
    for holds, refusal in reversed(checks):
        code = jnp.where(holds, code, _REFUSALS.index(refusal) + 1)
    return code


def nan_where_refused(result: Tree, ok: Array, code: Array) -> tuple[Tree, Array]:
    """The result with NaN in each entry that is refused, and the code of one refusal."""
    result = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), result)
    return nan_unless(ok & (code == 0), result), jnp.max(code, initial=0)


def raise_if_single(code: Array, quantity: Quantity) -> None:
    """One concrete analysis raises. A batched or traced one keeps its NaN."""
    if is_traced(code) or code.ndim or not code:
        return
    refusal = _REFUSALS[int(code) - 1]
    needs_float64 = refusal is Refusal.INACCURATE and float_dtype() == "float32"
    advice = ", or call rj.enable_x64() first" if needs_float64 else ""
    raise ValueError(f"{quantity!r} {refusal.value}{advice}")
