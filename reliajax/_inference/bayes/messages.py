"""The words of a posterior's warnings: what is wrong, and what to try."""

import jax
import numpy as np

from reliajax._core.arrays import is_traced
from reliajax._inference.bayes.diagnostics import LARGEST_RHAT, LEAST_ESS
from reliajax._inference.bayes.lindley import LindleyExpansion
from reliajax._inference.bayes.methods import BayesMethod
from reliajax._inference.bayes.priors import Priors, is_improper
from reliajax._inference.bayes.representation import Draws, Representation
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._model.holes import holes
from reliajax._model.parametric import hole_names
from reliajax._quantities.base import Quantity
from reliajax._runtime.batching import take_members

_WHY_NO_ANSWERS = {
    PosteriorStatus.INVALID_INPUT: (
        "the data, a known parameter or a prior holds a value that is not allowed"
    ),
    PosteriorStatus.NO_START: (
        "the posterior density is zero or undefined at every starting point. Check the priors "
        "and the known parameters against the data"
    ),
    PosteriorStatus.NO_EXPANSION: (
        "Lindley's expansion needs a maximum of the likelihood at which the prior is positive, "
        "and there is none. Use another method"
    ),
    PosteriorStatus.IMPRECISE: (
        "the sample is so large, or the posterior so narrow, that rounding would move the answers "
        "by a tenth of a standard deviation. If this is float32, call rj.enable_x64() first"
    ),
}


def why_not_ok(posterior: Representation, priors: Priors, method: BayesMethod) -> str:
    """The chief problem of a concrete posterior, or of the first member of a batch that has one."""
    ok = np.asarray(posterior.ok)
    if ok.all():
        return "no problem found"
    if posterior.batch_shape:
        index = tuple(map(int, np.argwhere(~ok)[0]))
        first, its_priors = take_members((posterior, priors), posterior.batch_shape, index)
        return (
            f"{np.sum(~ok)} of {ok.size} posteriors are not ok. In the first, at index "
            f"{index[0] if len(index) == 1 else index}, {why_not_ok(first, its_priors, method)}"
        )
    status = PosteriorStatus(int(posterior.status))
    if status is PosteriorStatus.IMPROPER:
        names = [
            hole.name for hole in holes(posterior.model) if is_improper(priors[hole.name], hole)
        ]
        return (
            "the posterior is improper, so every answer is NaN: the data do not make up for the "
            f"improper prior on {', '.join(names)}. Use a proper one, such as a Gamma or "
            "LogUniform(lower, upper)"
        )
    if status is not PosteriorStatus.OK:
        return f"every answer is NaN, as {_WHY_NO_ANSWERS[status]}"
    if isinstance(posterior, Draws | LindleyExpansion) and posterior.missed_mass:
        return missed_mass(method)
    if isinstance(posterior, Draws):
        return _poor_mixing(jax.device_get(posterior), method)
    return (
        "Lindley's expansion is not to be trusted, as it moves the estimates by more than a "
        "standard error, or the prior says more than the data: the sample is too small, or the "
        "prior too strong. Use another method"
    )


def missed_mass(method: BayesMethod) -> str:
    jumps = method in ("importance", "gibbs")
    return (
        f"the posterior has several modes, and method={method!r} misses some of its "
        "mass. Check whether the priors conflict with the data, and "
        + ("use firmer priors" if jumps else "use method='gibbs', which moves between modes")
    )


def _poor_mixing(draws: Draws, method: BayesMethod) -> str:
    names = hole_names(draws.model)
    problems = [
        f"the effective sample size of {name} is {np.min(draws.ess[name]):.0f} (below {LEAST_ESS})"
        for name in names
        if not np.all(draws.ess[name] >= LEAST_ESS)
    ]
    problems += [
        f"R-hat of {name} is {np.max(draws.rhat[name]):.3f} (above {LARGEST_RHAT})"
        for name in names
        if not np.all(draws.rhat[name] <= LARGEST_RHAT)
    ]
    if divergences := int(draws.divergences):
        problems.append(f"{divergences} trajectories diverged")
    other = "nuts" if method == "gibbs" else "gibbs"
    return (
        f"the draws may not represent the posterior: {'; '.join(problems)}. Raise draws= and "
        f"warmup=, try method={other!r}, or use firmer priors"
    )


def _name_of(quantity: Quantity | str) -> str:
    """A traced quantity has no values to show."""
    return "a quantity" if is_traced(quantity) else repr(quantity)


def no_bounds(quantity: Quantity) -> str:
    return (
        f"a bound of the credible interval for {_name_of(quantity)} is NaN: the quantity is "
        "undefined on a part of the posterior, the level is out of range, or the search for the "
        "bound failed. kind='central' needs no search"
    )


def no_estimate(method: BayesMethod, quantity: Quantity | str) -> str:
    causes = {"conjugate": "converges too slowly to compute", "lindley": "defeats the expansion"}
    return (
        f"the answer for {_name_of(quantity)} is NaN: the quantity or the loss is undefined on a "
        "part of the posterior, or an expectation that it needs does not exist or "
        f"{causes.get(method, 'rests on too few draws')}. The median, loss='absolute', "
        "needs no expectation"
    )


def divergence_in_far_tail(method: BayesMethod, quantity: Quantity | str) -> str:
    # The other methods give NaN where the tail is more probable than this.
    tail = "" if method == "lindley" else " with a probability below 1e-7"
    return (
        f"an expectation that the answer for {_name_of(quantity)} needs does not exist, or is "
        f"ruled by a tail of the posterior{tail}. The value given leaves that tail out. The "
        "median, loss='absolute', needs no expectation; a prior with a lighter tail may give one"
    )
