"""Whether two fits are of the same data."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData
from reliajax.inference._estimation import Tables
from reliajax.inference.nonparametric._sums import TailSums, run_bounds
from reliajax.inference.resampling._strata import changes
from reliajax.numerics._arrays import epsilon, float_dtype

_ROUNDINGS_IN_A_COUNT = 4  # in units of epsilon, for counts that were split or summed


def same_units(first: Tables, second: Tables) -> Array:
    """Whether both hold the same units, however those are ordered, grouped or split up."""
    tables = (*first, *second)
    names = [name for name in tables[0].covariates if all(name in t.covariates for t in tables)]

    def columns(table: LifeData) -> Array:
        entry = jnp.full(table.lower.shape, -np.inf) if table.entry is None else table.entry
        covariates = (table.covariates[name] for name in names)
        rows = jnp.stack([table.count, table.lower, table.upper, entry, *covariates])
        return jnp.where(table.count == 0, 0.0, rows).astype(float_dtype())

    ours, theirs = (
        jax.lax.stop_gradient(jnp.concatenate(list(map(columns, side)), axis=-1))
        for side in (first, second)
    )
    if ours.shape != theirs.shape:
        return _balanced(ours, theirs)
    return jax.lax.cond(jnp.all(ours == theirs), lambda *_: True, _balanced, ours, theirs)


def _balanced(ours: Array, theirs: Array) -> Array:
    """Sorted together, with the second's counts negated, each run of equal rows must sum to 0."""
    count, *keys = jnp.concatenate([ours, theirs.at[0].multiply(-1.0)], axis=-1)
    *keys, count = jax.lax.sort((*keys, count), num_keys=len(keys))
    start, stop = run_bounds(changes(*keys))
    # Whole counts are exact. Only the others have a tolerance, and only within their own run.
    rounded = (count != jnp.round(count)) | (jnp.abs(count) * epsilon() > 2.0)
    size = jax.ops.segment_sum(jnp.abs(count) * rounded, start, len(count))[start]
    # The running sums keep twice the digits of their type, and no more.
    slack = _ROUNDINGS_IN_A_COUNT * epsilon() * (size + epsilon() * jnp.sum(jnp.abs(count)))
    return jnp.all(jnp.abs(TailSums.of(count).between(start, stop)) <= slack)
