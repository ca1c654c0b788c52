"""`bayes`: checking its arguments, choosing a method, and running it on each sample."""

import math
from collections.abc import Mapping
from typing import get_args

import jax
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import as_key, as_whole, require_choice
from reliajax._core.table import import_extra
from reliajax._core.types import Tree
from reliajax._core.warnings import warn
from reliajax._inference.bayes.conjugate import Conjugate
from reliajax._inference.bayes.lindley import LindleyExpansion
from reliajax._inference.bayes.methods import BayesMethod, SamplingMethod
from reliajax._inference.bayes.mode_search import find_modes
from reliajax._inference.bayes.posterior import Posterior, PosteriorWarning
from reliajax._inference.bayes.priors import Prior, Priors, broadcast_prior, checked_priors
from reliajax._inference.bayes.rates import why_not_conjugate
from reliajax._inference.bayes.representation import Draws, Representation
from reliajax._inference.bayes.rounding import has_unresolved_parameter
from reliajax._inference.bayes.samplers import SamplerConfig, sample
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.tails import probe_tails
from reliajax._inference.bayes.target import Target, unless_invalid
from reliajax._likelihood.coordinates.coordinates import is_multimodal
from reliajax._likelihood.inputs import common_batch_shape, paired, require_possible_data
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import DataLike, ModelLike
from reliajax._model.holes import holes, like
from reliajax._model.parametric import batch_shape, broadcast
from reliajax._runtime.batching import member_keys
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# With fewer, the split chains and the rounds of tuning would hold only a handful of draws each.
_FEWEST_DRAWS, _SHORTEST_WARMUP = 16, 20
# By default, importance sampling is used up to this many parameters. A t distribution at each
# mode covers such a posterior, but its weights grow uneven in more dimensions.
_MOST_PARAMETERS_FOR_IMPORTANCE = 2


@in_float64
def bayes(
    model: ModelLike,
    data: DataLike,
    prior: Mapping[str, Prior],
    *,
    method: BayesMethod | None = None,
    key: Array | None = None,
    draws: int = 2000,
    chains: int = 4,
    warmup: int = 1000,
) -> Posterior:
    """The posterior of the holes of `model`, given `data` and independent priors.

    Args:
        model: A model with parameters left out, or a tuple of them.
        data: What `fit` takes for that model, such as `LifeData` or a plain array of failure
            times; or a tuple with the data of each model. Leading axes, of the data, of known
            parameters or of priors, make a batch of posteriors.
        prior: For each hole, by name: a distribution, `LogUniform`, `Flat` or `OnRate`.
        method: "conjugate" for gamma posteriors of rates, "lindley" for Lindley's expansion, or
            one of the samplers "importance", "gibbs" and "nuts". Left out, it is "conjugate"
            where that applies, and else "gibbs" or "importance".
        key: A JAX random key, which the samplers need.
        draws: How many draws each chain keeps; at least 16.
        chains: How many chains there are.
        warmup: How many draws each chain spends on tuning first; at least 20.

    Returns:
        A `Posterior`. A concrete one that is improper, is poorly sampled or has a mode that the
        method misses gives a `PosteriorWarning`. A traced one has the flags `ok` and `proper`,
        and its answers warn of a missed mode or a missing expectation. The answers of an improper
        posterior are NaN, as are those of one too narrow for float32.

    Raises:
        ValueError: If the model has no hole, a prior is missing or does not suit its parameter,
            the model cannot have produced the data, "conjugate" is asked for where it does not
            apply, or a sampler has no key.
        ImportError: If the method is "nuts" and blackjax is not installed.

    Example:
        Three failures in 200 hours turn the prior Gamma(2, 50) into Gamma(5, 250).

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Gamma(2.0, 50.0)})
        >>> posterior.method, round(float(posterior.estimate("rate")), 6)
        ('conjugate', 0.02)
    """
    require_choice("method", method, (None, *get_args(BayesMethod)))
    model, samples = paired(model, data)
    if not holes(model):
        raise ValueError(f"{model!r} has nothing to estimate: leave a parameter out")
    priors = checked_priors(model, prior)
    config = SamplerConfig(
        as_whole("chains", chains),
        as_whole("draws", draws, _FEWEST_DRAWS),
        as_whole("warmup", warmup, _SHORTEST_WARMUP),
    )
    reasons = {h.name: why_not_conjugate(model, samples, h, priors[h.name]) for h in holes(model)}
    rates = tuple(name for name, reason in reasons.items() if reason is None)
    not_conjugate = next((f"{name!r} {reason}" for name, reason in reasons.items() if reason), None)
    method = _choose_method(method, model, rates, not_conjugate, has_key=key is not None)

    shapes = [batch_shape(model), *(each.batch_shape for each in (*samples, *priors.values()))]
    shape = common_batch_shape("the model, the data and the priors", *shapes)
    if shape:
        model, samples = broadcast(model, shape), tuple(s.broadcast_to(shape) for s in samples)
        priors = {name: broadcast_prior(each, shape) for name, each in priors.items()}
    else:
        require_possible_data(model, samples)
    likelihoods = tuple(each.compact() for each in samples)

    inputs = model, likelihoods, priors
    representation: Representation
    if method == "conjugate":
        representation = run_batch(Conjugate.of, shape, inputs).with_quantile_tables()
    elif method == "lindley":
        representation = run_batch(LindleyExpansion.of, shape, inputs, rates=rates)
    else:
        keys = member_keys(as_key(key), shape)
        rates = rates if method == "gibbs" else ()
        representation = run_batch(
            _draw, shape, (*inputs, keys), method=method, rates=rates, config=config
        ).with_diagnostics()
    shown_data = like(model, [each.public_data() for each in samples])
    posterior = Posterior(model, shown_data, priors, representation, method)
    if not is_traced(posterior) and not np.all(jax.device_get(posterior).ok):
        warn(posterior.message, PosteriorWarning)
    return posterior


def _choose_method(
    method: BayesMethod | None,
    model: ModelLike,
    rates: tuple[str, ...],
    not_conjugate: str | None,
    has_key: bool,
) -> BayesMethod:
    """The method asked for, or the default. Raises unless it can run.

    `rates` are the conjugate holes, and `not_conjugate` says why the first of any others is not.
    """
    if method == "conjugate" and not_conjugate:
        raise ValueError(f"method='conjugate' does not apply, as {not_conjugate}")
    why = f"method={method!r} samples"
    if method is None:
        if not not_conjugate:
            return "conjugate"
        size = sum(math.prod(hole.shape) for hole in holes(model))
        is_simple = size <= _MOST_PARAMETERS_FOR_IMPORTANCE and not is_multimodal(model)
        method = "importance" if is_simple and not rates else "gibbs"
        why = f"this posterior must be sampled ({not_conjugate})"
    if not has_key and method in get_args(SamplingMethod):
        raise ValueError(f"{why}, so it needs a key: pass key=jax.random.key(0)")
    if method == "nuts":
        import_extra("blackjax", "nuts")
    return method


def _draw(
    model: ModelLike,
    likelihoods: Likelihoods,
    priors: Priors,
    key: Array,
    *,
    method: SamplingMethod,
    rates: tuple[str, ...],
    config: SamplerConfig,
) -> Draws:
    model, likelihoods, priors = _not_differentiable((model, likelihoods, priors))
    target = Target.of(model, likelihoods, priors, rates)
    independent = method == "importance"
    tail_points, search = probe_tails(target, find_modes(target), minor_modes=not independent)
    imprecise = has_unresolved_parameter(target, search)
    status = fail_where(search.status, imprecise, PosteriorStatus.IMPRECISE)
    status = unless_invalid(status, model, likelihoods, priors)
    drawn = sample(method, key, target, search._replace(status=status), config)
    return Draws(
        model,
        status,
        drawn.values,
        drawn.log_weights,
        drawn.divergences,
        tail_points,
        missed_mass=drawn.missed_mode | search.missed_mass,
        ess={},
        rhat={},
        independent=independent,
    )


@jax.custom_jvp
def _not_differentiable(inputs: Tree) -> Tree:
    return inputs


@_not_differentiable.defjvp
def _refuse(primals: Tree, tangents: Tree) -> tuple[Tree, Tree]:
    # The derivative of the draws is not that of the posterior, though it would look like it.
    raise ValueError("a sampled posterior has no derivatives; use 'conjugate' or 'lindley'")
