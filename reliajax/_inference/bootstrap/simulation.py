"""Running an analysis on many new samples, in bounded memory."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import brief
from reliajax._core.types import PyTree
from reliajax._core.warnings import nan_with_warning, warn
from reliajax._inference.fit.fit import fit as fit_model
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import is_multimodal
from reliajax._likelihood.likelihood import Likelihoods, Sampler
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import like, members
from reliajax._runtime.batching import chunk_width, map_batch

Samples = tuple[PyTree, ...]  # new data for each member of a model

_CHUNKS_OF_A_FIT = 16  # so that a fit's queue has enough members to group its stragglers
_MOST_ELEMENTS = 2**24
_TOLERATED_SHARE_FAILED = 0.01
_TOLERATED_SHARE_IMPRECISE = 0.025  # as many as lie beyond a 95% bound


def require_fit(name: str, fit: Any, *, limits: bool = False) -> None:
    """One concrete fit must have succeeded or, with `limits`, may have one. Others give NaN."""
    if not isinstance(fit, Fit):
        raise ValueError(f"{name} must be a result of rj.fit; got {brief(fit)}")
    allowed = (Status.OK, Status.NO_MAXIMUM, Status.NOT_IDENTIFIED) if limits else (Status.OK,)
    if isinstance(fit.status, Status) and fit.status not in allowed:
        raise ValueError(f"{name} failed with {fit.status}: {fit.message}")


def parametric_samplers(
    dist: ModelLike, likelihoods: Likelihoods, design: PyTree = None, max_units: int | None = None
) -> tuple[Sampler, ...]:
    """One for each sample. `design` is one for all of them, or a tuple with one for each."""
    designs = tuple(design) if isinstance(design, tuple | list) else (design,) * len(likelihoods)
    if len(designs) != len(likelihoods):
        raise ValueError(f"{len(likelihoods)} samples need as many designs, got {len(designs)}")
    triples = zip(likelihoods, members(dist), designs, strict=True)
    return tuple(
        each.parametric_sampler(own, given, max_units) for each, (_, own), given in triples
    )


def refit(fit: Fit, samples: Samples, *, guided: bool = True) -> Fit:
    """The same model and method on new data. If `guided`, it may start from the estimates."""
    # A simple model's own start is as good, and cheaper. A mixture must keep its labels.
    hard = guided and (len(fit.labels) > 2 or is_multimodal(fit.model))
    data, init = like(fit.model, samples), fit.params if hard else None
    return fit_model(fit.model, data, method=fit.method, init=init, throw=False)


def replicate(
    key: Array,
    samplers: Sequence[Sampler],
    dist: Any,
    replicates: int,
    analyse: Callable[[Samples], Any],
) -> Any:
    """`analyse` of each new sample, along a new first axis. Nothing here has batch axes."""
    draws = [s.prepare(member) for s, (_, member) in zip(samplers, members(dist), strict=True)]

    def samples(index: Array) -> Samples:
        keys = jax.random.split(jax.random.fold_in(key, index), len(draws))
        return tuple(draw(k) for draw, k in zip(draws, keys, strict=True))

    rows = sum(
        max(leaf.size for leaf in jax.tree.leaves(sample))
        for sample in jax.eval_shape(samples, np.uint32(0))
    )
    most = min(_CHUNKS_OF_A_FIT * chunk_width(rows), max(_MOST_ELEMENTS // rows, 1))
    indices = jnp.arange(replicates, dtype=jnp.uint32)
    return map_batch(lambda index: analyse(samples(index)), (replicates,), indices, at_once=most)


def is_spoiled(imprecise: Array) -> Array:
    """Whether float32 lost so many refits, which are no random ones, that the rest mislead."""
    return (jnp.mean(imprecise) > _TOLERATED_SHARE_IMPRECISE) & (float_dtype() == np.float32)


def unless_spoiled(spoiled: Array, pvalue: Array) -> Array:
    """NaN with a warning where `is_spoiled`. Call it outside the compiled simulation."""
    if float_dtype() == np.float64:
        return pvalue
    message = "float32 could not refit many samples, so the p-value is NaN; call rj.enable_x64()"
    flag = spoiled.reshape(spoiled.shape + (1,) * (pvalue.ndim - spoiled.ndim))
    return nan_with_warning(flag, pvalue, message)


def warn_of_failures(
    failed: Any, replicates: int, consequence: str, *, fault: str = "failed"
) -> None:
    """Warn if more than a few refits are left out. Traced counts pass."""
    if is_traced(failed):
        return
    worst = int(np.max(failed, initial=0))
    if worst > _TOLERATED_SHARE_FAILED * replicates:
        count = f"up to {worst}" if np.ndim(failed) else worst
        message = f"{count} of {replicates} refits {fault}. They are left out, so {consequence}"
        warn(message, RuntimeWarning)
