"""Drawing many new samples and refitting them, in bounded memory."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import PyTree, Tree
from reliajax._inference.fit.fit import fit as fit_model
from reliajax._inference.fit.result import Fit
from reliajax._likelihood.coordinates.coordinates import is_multimodal
from reliajax._likelihood.likelihood import Likelihoods, Sampler
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import like, members
from reliajax._runtime.batching import chunk_width, map_batch

Samples: TypeAlias = tuple[PyTree, ...]  # new data for each member of a model

# This many chunks are refitted together, so that the fit's queue can group its slow members.
_CHUNKS_OF_A_FIT = 16
_MOST_ELEMENTS = 2**24  # the rows of all the samples that are held at once, which bounds the memory
# With no more parameters and one mode, a model's own start is as good as a warm one, and cheaper.
_MOST_PARAMETERS_FOR_OWN_START = 2


def parametric_samplers(
    dist: ModelLike, likelihoods: Likelihoods, design: PyTree = None, max_units: int | None = None
) -> tuple[Sampler, ...]:
    """A sampler for each sample. `design` is one for all of them, or a tuple with one for each."""
    designs = tuple(design) if isinstance(design, tuple | list) else (design,) * len(likelihoods)
    if len(designs) != len(likelihoods):
        raise ValueError(f"{len(likelihoods)} samples need as many designs, got {len(designs)}")
    triples = zip(likelihoods, members(dist), designs, strict=True)
    return tuple(
        each.parametric_sampler(own, given, max_units) for each, (_, own), given in triples
    )


def refit(fit: Fit, samples: Samples, *, warm_start: bool = True) -> Fit:
    """Fit the same model by the same method to new data. A warm start is at the estimates."""
    # A warm start also keeps the labels of a mixture's components.
    is_hard = len(fit.labels) > _MOST_PARAMETERS_FOR_OWN_START or is_multimodal(fit.model)
    data, init = like(fit.model, samples), fit.params if warm_start and is_hard else None
    return fit_model(fit.model, data, method=fit.method, init=init, throw=False)


def replicate(
    key: Array,
    samplers: Sequence[Sampler],
    dist: ModelLike,
    replicates: int,
    analyse: Callable[[Samples], Tree],
) -> Tree:
    """`analyse` of each new sample, along a new first axis. Nothing here has batch axes.

    A replicate's draws depend only on `key` and its index, not on how many replicates there are.
    """
    draws = [s.prepare(member) for s, (_, member) in zip(samplers, members(dist), strict=True)]

    def samples(index: Array) -> Samples:
        keys = jax.random.split(jax.random.fold_in(key, index), len(draws))
        return tuple(draw(k) for draw, k in zip(draws, keys, strict=True))

    rows = sum(
        max(leaf.size for leaf in jax.tree.leaves(sample))
        for sample in jax.eval_shape(samples, np.uint32(0))
    )
    at_once = min(_CHUNKS_OF_A_FIT * chunk_width(rows), max(_MOST_ELEMENTS // rows, 1))
    indices = jnp.arange(replicates, dtype=jnp.uint32)
    return map_batch(lambda i: analyse(samples(i)), (replicates,), indices, at_once=at_once)
