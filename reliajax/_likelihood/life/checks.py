"""Finding life data that a model cannot have produced."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced, namespace
from reliajax._core.checks import require
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import observation_window
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_fixed
from reliajax._model.components import covariate_models_of


class RowCheck(NamedTuple):
    """One requirement, and the rows that do not meet it."""

    violated: AnyArray
    column: str
    requirement: str
    values: AnyArray


def row_checks(model: Distribution, data: LifeData) -> Iterator[RowCheck]:
    """Each way in which rows can be impossible. Concrete data is checked in NumPy."""
    start, end = model.support
    xp = namespace(data, start, end)
    lower, upper, count = (xp.asarray(column) for column in (data.lower, data.upper, data.count))
    has_units, exact = count != 0, lower == upper
    name = type(model).__name__
    ends = f" ({start:g}, {end:g})" if xp is np and np.ndim(start) == np.ndim(end) == 0 else ""

    yield RowCheck(~((count >= 0) & (count < np.inf)), "count", "must be finite, from 0 up", count)
    ordered = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    yield RowCheck(
        has_units & ~ordered, "times", "must be numbers, with lower not above upper", lower
    )
    if is_fixed(start) and start >= 0:
        negative = (lower < 0) & (lower > -np.inf)
        yield RowCheck(has_units & negative, "times", f"must not be negative for {name}", lower)
    if not model.includes_start:
        reason = (
            f"holds a failure at the very start of the support, where {name}'s density is zero or "
            "infinite. If it is a rounded time, give it as an interval with LifeData.interval"
        )
        yield RowCheck(has_units & exact & (lower == start), "times", reason, lower)
    outside = (lower >= end) | (upper < start) | (~exact & (upper == start))
    yield RowCheck(has_units & outside, "times", f"must lie inside {name}'s support{ends}", lower)
    if (window := observation_window(data)) is not None:
        entry = xp.asarray(window.start)
        in_time = (entry <= lower) | ((entry < upper) & (upper < np.inf))
        if is_fixed(start) and start >= 0:
            in_time &= (entry >= 0) | (entry == -np.inf)
        yield RowCheck(
            has_units & ~in_time, "entry", "must lie between 0 and the unit's own time", entry
        )
    for covariate_model in covariate_models_of(model):
        for column, allowed, requirement, values in covariate_model._requirements(data.covariates):
            yield RowCheck(has_units & ~allowed, column, requirement, values)


def count_violations(model: Distribution, data: LifeData) -> AnyArray:
    """How many requirements each row fails."""
    first, *others = (check.violated for check in row_checks(model, data))
    return sum(others, first.astype(int))


def is_possible(model: Distribution, data: LifeData) -> Array:
    """Whether each sample could have come from the model."""
    return ~jnp.any(count_violations(model, data), axis=-1)


def require_possible(model: Distribution, data: LifeData) -> None:
    """Raise a ValueError that names the first impossible row of concrete data."""
    if is_traced(data, model.support):
        return
    for check in row_checks(model, data):
        require(check.column, ~check.violated, check.requirement, check.values)
    if float_dtype() == np.float32:
        with np.errstate(over="ignore", under="ignore"):
            rounded = jax.tree.map(lambda column: np.asarray(column, np.float32), data._table())
        advice = "would be impossible once rounded to float32; call rj.enable_x64() first"
        for check in row_checks(model, rounded):
            require("times", ~check.violated, advice, data.lower)
