"""A posterior in words and tables."""

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.table import Table
from reliajax._inference.bayes.priors import is_improper
from reliajax._inference.bayes.representation import Draws, Representation, with_divergence_flag
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._model.holes import holes
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import nan_unless

if TYPE_CHECKING:
    from reliajax._inference.bayes.posterior import Posterior

LEAST_ESS = 400
LARGEST_RHAT = 1.01
LARGEST_DRIFT = 1.0  # of Lindley's posterior mean from the MLE, in standard errors
LARGEST_PRIOR_CURVATURE = 1.0  # over the likelihood's, which alone gives Lindley's spread

_COLUMNS = ["mean", "std", "median", "lower 95%", "upper 95%"]
_FAULTS = {
    PosteriorStatus.INVALID_INPUT: "the data, a known parameter or a prior holds a value that is not allowed",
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


def message(posterior: "Posterior") -> str:
    ok = np.asarray(posterior.ok)
    if ok.all():
        return "no problem found"
    if posterior.batch_shape:
        index = tuple(map(int, np.argwhere(~ok)[0]))
        return (
            f"{np.sum(~ok)} of {ok.size} posteriors are not ok. In the first, at index "
            f"{index[0] if len(index) == 1 else index}, {message(posterior[index])}"
        )
    status = PosteriorStatus(int(posterior._representation.status))
    if status is PosteriorStatus.IMPROPER:
        names = [h.name for h in holes(posterior.model) if is_improper(posterior.prior[h.name], h)]
        return (
            "the posterior is improper, so every answer is NaN: the data do not make up for the "
            f"improper prior on {', '.join(names)}. Use a proper one, such as a Gamma or "
            "LogUniform(lower, upper)"
        )
    if status is not PosteriorStatus.OK:
        return f"every answer is NaN, as {_FAULTS[status]}"
    if getattr(posterior._representation, "missed_mass", False):
        return missed_mass(posterior)
    if posterior.method == "lindley":
        return (
            "Lindley's expansion is not to be trusted, as it moves the estimates by more than a "
            "standard error, or the prior says more than the data: the sample is too small, or the "
            "prior too strong. Use another method"
        )
    return _poor_mixing(posterior)


def missed_mass(posterior: "Posterior") -> str:
    jumps = posterior.method in ("importance", "gibbs")
    return (
        f"the posterior has several modes, and method={posterior.method!r} misses some of its "
        "mass. Check whether the priors conflict with the data, and "
        + ("use firmer priors" if jumps else "use method='gibbs', which moves between modes")
    )


def _poor_mixing(posterior: "Posterior") -> str:
    found = [
        f"the effective sample size of {name} is {np.min(ess):.0f} (below {LEAST_ESS})"
        for name, ess in jax.device_get(posterior.ess).items()
        if not np.all(ess >= LEAST_ESS)
    ]
    found += [
        f"R-hat of {name} is {np.max(rhat):.3f} (above {LARGEST_RHAT})"
        for name, rhat in jax.device_get(posterior.rhat).items()
        if not np.all(rhat <= LARGEST_RHAT)
    ]
    if divergences := int(posterior.divergences):
        found.append(f"{divergences} trajectories diverged")
    other = "nuts" if posterior.method == "gibbs" else "gibbs"
    return (
        f"the draws may not represent the posterior: {'; '.join(found)}. Raise draws= and "
        f"warmup=, try method={other!r}, or use firmer priors"
    )


def _name_of(quantity: Quantity | str) -> str:
    """A traced quantity has no values to show."""
    return "a quantity" if is_traced(quantity) else repr(quantity)


def no_bounds(quantity: Quantity | str) -> str:
    return (
        f"a bound of the credible interval for {_name_of(quantity)} is NaN: the quantity is "
        "undefined on a part of the posterior, the level is out of range, or the search for the "
        "bound failed. kind='central' needs no search"
    )


def no_estimate(posterior: "Posterior", quantity: Quantity | str) -> str:
    doubt = {"conjugate": "converges too slowly to compute", "lindley": "defeats the expansion"}
    return (
        f"the answer for {_name_of(quantity)} is NaN: the quantity or the loss is undefined on a "
        "part of the posterior, or an expectation that it needs does not exist or "
        f"{doubt.get(posterior.method, 'rests on too few draws')}. The median, loss='absolute', "
        "needs no expectation"
    )


def remote_divergence(posterior: "Posterior", quantity: Quantity | str) -> str:
    # The other methods give NaN where the tail is more probable than this.
    tail = "" if posterior.method == "lindley" else " with a probability below 1e-7"
    return (
        f"an expectation that the answer for {_name_of(quantity)} needs does not exist, or is "
        f"ruled by a tail of the posterior{tail}. The value given leaves that tail out. The "
        "median, loss='absolute', needs no expectation; a prior with a lighter tail may give one"
    )


def summary(posterior: "Posterior") -> Table:
    """Each parameter of one posterior, or the spread of a batch's posterior means."""
    representation, shape = posterior._representation, posterior.batch_shape
    how = f"by {posterior.method} in {jnp.result_type(float)}"
    if isinstance(representation, Draws):
        how += ", {} chains of {} draws".format(*representation.log_weights.shape[-2:])
    notes = [] if np.all(posterior.ok) else [f"Warning: {message(posterior)}"]
    entries, doubts = _entries(posterior)
    notes += [f"Warning: {doubt}" for doubt in doubts]
    if shape:
        model = posterior[(0,) * len(shape)].model
        rows = [[name, *_spread(columns["mean"])] for name, columns in entries.items()]
        title = f"The means of a batch {shape} of posteriors such as that of {model!r}, {how}"
        return Table(["parameter", "median", "2.5%", "97.5%"], rows, title, notes)
    rows = [[name, *(c.item() for c in columns.values())] for name, columns in entries.items()]
    priors = ", ".join(f"{name} ~ {posterior.prior[name]!r}" for name in posterior.ess)
    notes = [f"HPD intervals. Priors: {priors}", *notes]
    header = ["parameter", *next(iter(entries.values()))]
    return Table(header, rows, f"Posterior of {posterior.model!r}, {how}", notes)


def batch_rows(posterior: "Posterior") -> Table:
    """A row for each member of a batch."""
    columns = {
        name if label == "mean" else f"{name}_{label.split()[0]}": column.ravel()
        for name, entry in _entries(posterior)[0].items()
        for label, column in entry.items()
    }
    columns["ok"] = np.ravel(posterior.ok)
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def doubts(posterior: "Posterior") -> list[str]:
    """What speaks against the means and standard deviations in the tables."""
    return _entries(posterior)[1]


def _spread(means: np.ndarray) -> list[float]:
    means = means[np.isfinite(means)]
    return list(np.quantile(means, [0.5, 0.025, 0.975])) if means.size else [math.nan] * 3


def _entries(posterior: "Posterior") -> tuple[dict[str, dict[str, np.ndarray]], list[str]]:
    """The columns for each scalar parameter, and any doubts about their moments."""
    entries, axes = {}, len(posterior.batch_shape)
    described, diverges = jax.device_get(posterior._each(_describe))
    for name in posterior.ess:
        columns = dict(zip(_COLUMNS, np.moveaxis(described[name], -1, 0), strict=True))
        if isinstance(posterior._representation, Draws):
            columns["ess"] = np.round(np.asarray(posterior.ess[name], float))
            columns["rhat"] = np.round(np.asarray(posterior.rhat[name], float), 3)
        for index in np.ndindex(described[name].shape[axes:-1]):
            label = ".".join([name, *map(str, index)])
            entries[label] = {k: np.asarray(column)[..., *index] for k, column in columns.items()}
    sound = np.asarray(posterior._representation.status) == PosteriorStatus.OK
    missing = [name for name in posterior.ess if np.isnan(described[name][sound][..., :2]).any()]
    doubts = [no_estimate(posterior, name) for name in missing]
    divergent = [name for name in posterior.ess if diverges[name].any()]
    doubts += [remote_divergence(posterior, name) for name in divergent]
    return entries, doubts


def _describe(representation: Representation) -> tuple[dict[str, Array], dict[str, Array]]:
    def moments(law: Any) -> Array:
        return jnp.stack([law.mean(), law.std()])

    def quantiles(law: Any) -> Array:
        return jnp.append(law.quantile(jnp.asarray(0.5)), law.shortest(jnp.asarray(0.025)))

    described, diverges = {}, {}
    for hole in holes(representation.model):
        quantity = as_quantity(hole.name, representation.model)
        values, doubt = representation.expectations(quantity, with_divergence_flag(moments), False)
        described[hole.name] = jnp.concatenate(
            [values, representation.quantiles(quantity, quantiles)], -1
        )
        doubt = jnp.reshape(doubt, (*values.shape[:-1], -1)) & ~jnp.isnan(values)
        diverges[hole.name] = jnp.any(doubt) & (representation.status == PosteriorStatus.OK)
    return nan_unless(representation.status == PosteriorStatus.OK, described), diverges
