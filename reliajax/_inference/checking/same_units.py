"""Whether two fits are of the same data."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._likelihood.life.likelihood import LifeLikelihood
from reliajax._likelihood.likelihood import Likelihoods, Observations
from reliajax._numerics.running_sums import TailSums, run_bounds

# A count that was split or summed may be off by this many epsilons, relatively.
_ROUNDINGS_IN_A_COUNT = 4


def same_units(first: Likelihoods, second: Likelihoods) -> tuple[Array, Array]:
    """Whether both hold the same units, however those are ordered, grouped or split up.

    Columns that only some samples have, such as covariates, are left out. One side may be the
    other's float32 copy, as a fit under `jit` has. The second result is about how far that can
    move a log-likelihood.
    """
    # Samples that are not all life data may have no columns in common, and so go in pairs.
    if len(first) == len(second) > 1 and not all(isinstance(s, LifeLikelihood) for s in first):
        pairs = zip(first, second, strict=True)
        same, errors = zip(*(_same_when_pooled((a,), (b,)) for a, b in pairs), strict=True)
        return jnp.all(jnp.stack(same)), jnp.sum(jnp.stack(errors))
    return _same_when_pooled(first, second)


def _same_when_pooled(first: Likelihoods, second: Likelihoods) -> tuple[Array, Array]:
    sides = [
        [each.observations() for each in side] for side in jax.lax.stop_gradient((first, second))
    ]
    samples = [*sides[0], *sides[1]]
    names = [name for name in samples[0].columns if all(name in s.columns for s in samples)]
    error = jnp.zeros(())
    if not names:
        return jnp.asarray(False), error

    def stacked(sample: Observations) -> Array:
        rows = jnp.stack([sample.count, *(sample.columns[name] for name in names)])
        return jnp.where(sample.count == 0, 0.0, rows).astype(float_dtype())

    ours, theirs = (jnp.concatenate(list(map(stacked, side)), axis=-1) for side in sides)
    if float_dtype() == np.float64:
        ours, theirs, mixed = _at_one_precision(ours, theirs)
        sensitivity = sum(sample.sensitivity for sample in sides[0])
        error = jnp.where(mixed, float(np.finfo(np.float32).eps) * sensitivity, 0.0)
    if ours.shape != theirs.shape:
        return _counts_match(ours, theirs), error
    return jax.lax.cond(
        jnp.all(ours == theirs), lambda *_: True, _counts_match, ours, theirs
    ), error


def _at_one_precision(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Round each column that only one side has in float32, and say if there was one."""
    single = np.finfo(np.float32)

    def rounded(columns: Array) -> Array:
        bits = jax.lax.reduce_precision(columns[1:], np.finfo(np.float64).nexp, single.nmant)
        return columns.at[1:].set(bits)

    first, second = (jnp.all(rounded(c) == c, axis=-1, keepdims=True) for c in (ours, theirs))
    mixed = first != second
    ours, theirs = (jnp.where(mixed, rounded(side), side) for side in (ours, theirs))
    return ours, theirs, jnp.any(mixed)


def _counts_match(ours: Array, theirs: Array) -> Array:
    """Sorted together, with the second's counts negated, each run of equal rows must sum to 0."""
    count, *keys = jnp.concatenate([ours, theirs.at[0].multiply(-1.0)], axis=-1)
    *keys, count = jax.lax.sort((*keys, count), num_keys=len(keys))
    differs = jnp.any(jnp.stack([key[1:] != key[:-1] for key in keys]), axis=0)
    start, stop = run_bounds(jnp.append(True, differs))
    # Whole counts up to 2/epsilon are exact. Only the others have a tolerance, in their own run.
    rounded = (count != jnp.round(count)) | (jnp.abs(count) * epsilon() > 2.0)
    size = jax.ops.segment_sum(jnp.abs(count) * rounded, start, len(count))[start]
    # The running sums keep twice the digits of their type, and no more.
    tolerance = _ROUNDINGS_IN_A_COUNT * epsilon() * (size + epsilon() * jnp.sum(jnp.abs(count)))
    return jnp.all(jnp.abs(TailSums.of(count).between(start, stop)) <= tolerance)
