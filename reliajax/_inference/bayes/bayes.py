"""`bayes`: checking its arguments, choosing a method, and running it on each sample."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import as_key, as_whole, require_choice
from reliajax._core.table import import_extra
from reliajax._core.warnings import warn
from reliajax._inference.bayes.conjugate import Conjugate
from reliajax._inference.bayes.lindley import Lindley
from reliajax._inference.bayes.mode_search import find_modes
from reliajax._inference.bayes.posterior import Posterior, PosteriorWarning
from reliajax._inference.bayes.priors import broadcast_prior, checked_priors
from reliajax._inference.bayes.rates import why_not_conjugate
from reliajax._inference.bayes.representation import Draws, mixing
from reliajax._inference.bayes.rounding import has_unresolved_parameter
from reliajax._inference.bayes.samplers import SamplerConfig, sample
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.tails import probe_tails
from reliajax._inference.bayes.target import Target, are_valid_inputs
from reliajax._likelihood.coordinates.coordinates import is_multimodal
from reliajax._likelihood.inputs import common_batch_shape, paired, require_possible_data
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.holes import holes, like
from reliajax._model.parametric import batch_shape, broadcast
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_METHODS = ("conjugate", "lindley", "importance", "gibbs", "nuts")


@in_float64
def bayes(
    model: Any,
    data: Any,
    prior: Mapping[str, Any],
    *,
    method: str | None = None,
    key: Array | None = None,
    draws: int = 2000,
    chains: int = 4,
    warmup: int = 1000,
) -> Posterior:
    """The posterior of the holes of `model`, given `data`.

    Args:
        model: A distribution with parameters left out, or a tuple of them.
        data: `LifeData`, a plain array of failure times, or a tuple with one for each model.
            Leading axes, of the data, known parameters or priors, make a batch of posteriors.
        prior: For each hole, by name: a distribution, `LogUniform`, `Flat` or `OnRate`.
        method: "conjugate", "lindley", "importance", "gibbs" or "nuts". Left out, it is
            "conjugate" where that applies, and else "gibbs" or "importance".
        key: A JAX random key, for the last three methods.
        draws: How many draws each chain keeps.
        chains: How many chains there are.
        warmup: How many draws each chain spends on tuning first.

    A concrete posterior that is improper, is poorly sampled or has a mode that the method misses
    gives a `PosteriorWarning`. A traced one has the flags `ok` and `proper`, and its answers warn
    of a missed mode or a missing expectation. The answers of an improper posterior are NaN, as
    are those of one too narrow for float32.

    >>> data = rj.LifeData.right_censored([12, 30, 45, 60, 60], failed=[1, 1, 1, 0, 0])
    >>> posterior = rj.bayes(rj.Exponential(), data, {"rate": rj.Gamma(2.0, 43.0)})
    >>> round(float(posterior.estimate("rate")), 6)
    0.02
    """
    require_choice("method", method, (None, *_METHODS))
    model, samples = paired(model, data)
    if not holes(model):
        raise ValueError(f"{model!r} has nothing to estimate: leave a parameter out")
    priors = checked_priors(model, prior)
    config = SamplerConfig(
        as_whole("chains", chains), as_whole("draws", draws, 16), as_whole("warmup", warmup, 20)
    )
    reasons_not_conjugate = {
        h.name: why_not_conjugate(model, samples, h, priors[h.name]) for h in holes(model)
    }
    method = _chosen(method, model, reasons_not_conjugate, key)

    shapes = [batch_shape(model), *(each.batch_shape for each in (*samples, *priors.values()))]
    shape = common_batch_shape("the model, the data and the priors", *shapes)
    if shape:
        model, samples = broadcast(model, shape), tuple(s.broadcast_to(shape) for s in samples)
        priors = {name: broadcast_prior(each, shape) for name, each in priors.items()}
    else:
        require_possible_data(model, samples)
    likelihoods = tuple(each.compact() for each in samples)

    own, mixed = (model, likelihoods, priors), None
    rates = tuple(name for name, reason in reasons_not_conjugate.items() if reason is None)
    if method == "conjugate":
        representation = run_batch(Conjugate.of, shape, own).tabulated()
    elif method == "lindley":
        representation = run_batch(Lindley.of, shape, own, rates=rates)
    else:
        keys = jax.random.split(as_key(key), shape) if shape else as_key(key)
        rates = rates if method == "gibbs" else ()
        representation = run_batch(
            _draw, shape, (*own, keys), method=method, rates=rates, config=config
        )
        mixed = run_batch(mixing, shape, (representation,))
    posterior = Posterior(
        model, like(model, [each.data for each in samples]), priors, representation, mixed, method
    )
    if not is_traced(posterior) and not np.all(jax.device_get(posterior).ok):
        warn(posterior.message, PosteriorWarning)
    return posterior


def _chosen(
    method: str | None, model: Any, reasons_not_conjugate: dict[str, str | None], key: Any
) -> str:
    reasons = [f"{name!r} {reason}" for name, reason in reasons_not_conjugate.items() if reason]
    if method == "conjugate" and reasons:
        raise ValueError(f"method='conjugate' does not apply, as {reasons[0]}")
    why = f"method={method!r} samples"
    if method is None:
        if not reasons:
            return "conjugate"
        # A t law at each mode covers a posterior of few parameters and a simple likelihood.
        few = sum(math.prod(hole.shape) for hole in holes(model)) <= 2
        simple = few and not is_multimodal(model)
        method = "importance" if simple and len(reasons) == len(reasons_not_conjugate) else "gibbs"
        why = f"this posterior must be sampled ({reasons[0]})"
    if key is None and method not in ("conjugate", "lindley"):
        raise ValueError(f"{why}, so it needs a key: pass key=jax.random.key(0)")
    if method == "nuts":
        import_extra("blackjax", "nuts")
    return method


def _draw(
    model: Any,
    likelihoods: Likelihoods,
    priors: Any,
    key: Array,
    *,
    method: str,
    rates: tuple[str, ...],
    config: SamplerConfig,
) -> Draws:
    model, likelihoods, priors = _not_differentiable((model, likelihoods, priors))
    target = Target.of(model, likelihoods, priors, rates)
    tail_points, found = probe_tails(target, find_modes(target), minor_modes=method != "importance")
    status = fail_where(
        found.status, has_unresolved_parameter(target, found), PosteriorStatus.IMPRECISE
    )
    status = jnp.where(
        are_valid_inputs(model, likelihoods, priors), status, PosteriorStatus.INVALID_INPUT
    )
    found = found._replace(status=status)
    values, log_weights, divergences, missed = sample(method, key, target, found, config)
    missed |= found.missed_mass
    independent = method == "importance"
    return Draws(model, status, values, log_weights, divergences, tail_points, missed, independent)


@jax.custom_jvp
def _not_differentiable(inputs: Any) -> Any:
    return inputs


@_not_differentiable.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    # The derivative of the draws is not that of the posterior, though it would look like it.
    raise ValueError("a sampled posterior has no derivatives; use 'conjugate' or 'lindley'")
