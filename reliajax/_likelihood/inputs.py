"""Pairing models with data, and finding data that a model cannot have produced."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced, namespace
from reliajax._core.checks import brief, require
from reliajax._core.warnings import warn
from reliajax._data.life_data import LifeData, as_life_data
from reliajax._data.truncation import observation_window
from reliajax._distributions.base import Distribution
from reliajax._distributions.family import Family
from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._distributions.support import is_fixed
from reliajax._likelihood.sharing import warn_of_lone_sharing
from reliajax._model.parametric import sites


def paired(model: Any, data: Any) -> tuple[Any, tuple[LifeData, ...]]:
    """A model or a tuple of models, and one `LifeData` for each."""
    several = isinstance(model, tuple | list)
    models = tuple(model) if several else (model,)
    for member in models:
        if isinstance(member, type) and issubclass(member, Family):
            raise ValueError(f"the model must be an instance: write {member.__name__}()")
        if not isinstance(member, Family):
            raise ValueError(
                f"the model comes first, as in (rj.Weibull(), data); got {brief(member)}"
            )
    listed = isinstance(data, tuple | list)
    if several and not (listed and len(data) == len(models) > 0):
        raise ValueError(f"{len(models)} models need a tuple of {len(models)} samples")
    if not several and listed and any(isinstance(item, LifeData) for item in data):
        raise ValueError(
            "several samples need a tuple of models, one for each. For a batch of separate fits "
            "use LifeData.stack, and to pool them use LifeData.concatenate"
        )
    joint = isinstance(model, MultivariateNuBirnbaumSaunders)
    if not (several or joint) and isinstance(data, tuple) and any(np.ndim(item) for item in data):
        raise ValueError("a tuple of samples needs a tuple of models, one for each")
    models, samples = zip(*map(_with_table, models, data if several else (data,)), strict=True)
    for member, sample in zip(models, samples, strict=True):
        for law in member._covariate_models():
            law._check_covariates(sample.covariates)
            law._check_units(sample.covariates)
    warn_of_lone_sharing(models, samples)
    return (models if several else models[0]), samples


def _with_table(model: Any, data: Any) -> tuple[Any, LifeData]:
    if not isinstance(model, MultivariateNuBirnbaumSaunders):
        return model, as_life_data(data)
    if isinstance(data, LifeData):  # a multivariate fit's own data, on its way back
        if model.dimension is None or len(data.covariates) != model.dimension - 1:
            raise ValueError("multivariate data is an array with a column for each life")
        return model, data
    model, first, others = model._as_columns(data)
    return model, LifeData.complete(first, covariates=others)


def warn_of_a_column(model: Distribution, data: LifeData) -> None:
    """A network's last layer gives a value for each row as a column, which broadcasts instead."""
    rows = data.lower.shape[-1]
    for site in sites(model):
        shape = np.shape(site.value)[: np.ndim(site.value) - site.declared.domain.ndim]
        if rows > 1 and shape[-2:] == (rows, 1) and len(shape) > len(data.batch_shape) + 1:
            warn(
                f"{site.path} has the shape {shape}, and the data has {rows} rows. That tries "
                f"{rows} laws, each on all rows, and gives {rows} totals. To give each row its "
                "own law, drop the last axis, as in values[..., 0]. To try them all with no "
                "warning, use jax.vmap",
                UserWarning,
            )
            return


class Fault(NamedTuple):
    rows: Any
    column: str
    requirement: str
    values: Any


def row_faults(model: Distribution, data: LifeData) -> Iterator[Fault]:
    """Each way in which rows can be impossible. Concrete data is checked in NumPy."""
    start, end = model.support
    xp = namespace(data, start, end)
    lower, upper, count = (xp.asarray(column) for column in (data.lower, data.upper, data.count))
    live, exact = count != 0, lower == upper
    name = type(model).__name__
    ends = f" ({start:g}, {end:g})" if xp is np and np.ndim(start) == np.ndim(end) == 0 else ""

    yield Fault(~((count >= 0) & (count < np.inf)), "count", "must be finite, from 0 up", count)
    ordered = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    yield Fault(live & ~ordered, "times", "must be numbers, with lower not above upper", lower)
    if is_fixed(start) and start >= 0:
        negative = (lower < 0) & (lower > -np.inf)
        yield Fault(live & negative, "times", f"must not be negative for {name}", lower)
    if not model.includes_start:
        reason = (
            f"holds a failure at the very start of the support, where {name}'s density is zero or "
            "infinite. If it is a rounded time, give it as an interval with LifeData.interval"
        )
        yield Fault(live & exact & (lower == start), "times", reason, lower)
    outside = (lower >= end) | (upper < start) | (~exact & (upper == start))
    yield Fault(live & outside, "times", f"must lie inside {name}'s support{ends}", lower)
    if (window := observation_window(data)) is not None:
        entry = xp.asarray(window.start)
        in_time = (entry <= lower) | ((entry < upper) & (upper < np.inf))
        if is_fixed(start) and start >= 0:
            in_time &= (entry >= 0) | (entry == -np.inf)
        yield Fault(live & ~in_time, "entry", "must lie between 0 and the unit's own time", entry)
    for law in model._covariate_models():
        for column, allowed, requirement, values in law._requirements(data.covariates):
            yield Fault(live & ~allowed, column, requirement, values)


def is_possible(model: Distribution, data: LifeData) -> Array:
    """Whether each sample could have come from the model."""
    faulty = sum(fault.rows for fault in row_faults(model, data))
    return ~jnp.any(faulty, axis=-1)


def require_possible(model: Distribution, data: LifeData) -> None:
    """Raise a ValueError that names the first impossible row of concrete data."""
    if is_traced(data, model.support):
        return
    for fault in row_faults(model, data):
        require(fault.column, ~fault.rows, fault.requirement, fault.values)
    if float_dtype() == np.float32:
        with np.errstate(over="ignore", under="ignore"):
            rounded = jax.tree.map(lambda column: np.asarray(column, np.float32), data._table())
        advice = "would be impossible once rounded to float32; call rj.enable_x64() first"
        for fault in row_faults(model, rounded):
            require("times", ~fault.rows, advice, data.lower)
