"""Whether two fits are of the same data."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import filled_truncation
from reliajax._inference.fit.estimation import Tables
from reliajax._likelihood.life.resampling.strata import changes
from reliajax._numerics.running_sums import TailSums, run_bounds

_ROUNDINGS_IN_A_COUNT = 4  # in units of epsilon, for counts that were split or summed


def same_units(first: Tables, second: Tables) -> tuple[Array, Array]:
    """Whether both hold the same units, however those are ordered, grouped or split up.

    One may be the other's float32 copy, as a fit under `jit` has. The second result is about how
    far that can move a log-likelihood.
    """
    tables = (*first, *second)
    names = [name for name in tables[0].covariates if all(name in t.covariates for t in tables)]

    def columns(table: LifeData) -> Array:
        limits = filled_truncation(table).values()
        covariates = (table.covariates[name] for name in names)
        exact = table.lower == table.upper
        if table._lost_width is not None:
            exact &= table._lost_width == 0
        rows = jnp.stack([table.count, table.lower, table.upper, exact, *limits, *covariates])
        return jnp.where(table.count == 0, 0.0, rows).astype(float_dtype())

    ours, theirs = (
        jax.lax.stop_gradient(jnp.concatenate(list(map(columns, side)), axis=-1))
        for side in (first, second)
    )
    error = jnp.zeros(())
    if float_dtype() == np.float64:
        ours, theirs, error = _at_one_precision(ours, theirs)
    if ours.shape != theirs.shape:
        return _balanced(ours, theirs), error
    return jax.lax.cond(jnp.all(ours == theirs), lambda *_: True, _balanced, ours, theirs), error


def _at_one_precision(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Round each column that only one side has in float32. Counts stay as they are."""
    single = np.finfo(np.float32)

    def rounded(columns: Array) -> Array:
        bits = jax.lax.reduce_precision(columns[1:], np.finfo(np.float64).nexp, single.nmant)
        return columns.at[1:].set(bits)

    first, second = (jnp.all(rounded(c) == c, axis=-1, keepdims=True) for c in (ours, theirs))
    mixed = first != second
    count, lower, upper = ours[:3]
    # The probability of an interval changes by the share that rounding adds to its width.
    in_widths = jnp.where(lower < upper, jnp.abs(upper) / (upper - lower), 0.0)
    sensitivity = jnp.sum(jnp.where(upper < np.inf, count * (1.0 + in_widths), 0.0))
    error = jnp.where(jnp.any(mixed), float(single.eps) * sensitivity, 0.0)
    return jnp.where(mixed, rounded(ours), ours), jnp.where(mixed, rounded(theirs), theirs), error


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
