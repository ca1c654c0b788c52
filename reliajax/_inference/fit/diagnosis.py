"""Saying in words why a fit failed, and what to try."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.types import LinkName
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.components import covariate_models_of
from reliajax._model.holes import holes, members
from reliajax._quantities.links import LINKS

# These empirical values decide only which parameters a message names.
# A parameter runs away if it moved this share as far as the one that moved most. No move counts
# for more than the second number, so that one extreme parameter does not hide the others.
_RUNAWAY_SHARE, _LARGEST_MOVE = 0.25, 20.0
# Beyond this power of the largest float, a parameter is leaving the range of the floats.
_OVERFLOW_POWER = 0.8
# A direction is flat if its curvature is below epsilon to this power, relative to the largest.
_FLAT_POWER = 0.6
# A parameter is undetermined if flat directions hold more of its gradient than epsilon to this
# power, which is more than rounding puts there.
_UNDETERMINED_POWER = 0.3


def diagnose(estimation: Estimation, likelihoods: Likelihoods) -> str:
    """The message of one concrete fit."""
    status = Status(int(estimation.status))
    if status is Status.OK:
        return "converged"
    if status is Status.INVALID_DATA:
        return (
            "the data holds a value that the model cannot have produced, or a known parameter is "
            "out of its range"
        )
    if status is Status.NO_FAILURES:
        return (
            "no unit failed, so the likelihood only rises as life gets longer. Such data can "
            "support a bound on reliability (a demonstration test) or a Bayesian analysis"
        )
    if status is Status.IMPRECISE:
        return (
            "float32 cannot place the estimates within a tenth of their standard errors, as the "
            "sample is so large or its times so close together. Call rj.enable_x64() first, or "
            "fit this sample alone and outside jit, which works in float64"
        )
    if status is Status.NO_MAXIMUM:
        reason = _why_no_maximum(estimation)
    elif status is Status.NOT_IDENTIFIED:
        reason = _why_not_identified(estimation)
    else:
        reason = _why_not_converged(estimation, likelihoods)
    if np.isfinite(estimation.optimum.value):
        advice = dict.fromkeys(each.advice for each in likelihoods if each.advice)
        reason = ". ".join([reason, *advice])
    if estimation.precision_bits == 32:
        reason += ". This ran in float32; float64 may cure it: call rj.enable_x64() first"
    return reason


def _why_no_maximum(estimation: Estimation) -> str:
    """Name the parameters that moved most between the start of the search and its end."""
    coordinates, optimum = estimation.coordinates, estimation.optimum
    first, jacobian = map(np.asarray, _on_link_scales(coordinates, optimum.origin))
    last = np.asarray(_on_link_scales(coordinates, optimum.point)[0])
    # A move without a link has a unit, and is measured against a unit step of the coordinates.
    has_link = np.array([link != "identity" for link in _links(coordinates)])
    units = np.where(has_link, 1.0, np.linalg.norm(jacobian, axis=1))
    with np.errstate(all="ignore"):
        moves = np.clip(np.nan_to_num((last - first) / units), -_LARGEST_MOVE, _LARGEST_MOVE)
    trends = [
        f"{name} {'rises' if move > 0 else 'falls'}"
        for name, move in zip(coordinates.labels, moves, strict=True)
        if abs(move) >= _RUNAWAY_SHARE * np.max(np.abs(moves))
    ]
    return (
        f"the likelihood has no maximum: it keeps climbing as {' and '.join(trends)}. Either the "
        "data is too thin for this model (ties, or too few events), or a limiting model fits "
        "better. Fix one of those parameters, or fit a simpler model"
    ) + _overflow_advice(estimation, last)


def _overflow_advice(estimation: Estimation, linked: np.ndarray) -> str:
    coordinates = estimation.coordinates
    limit = _OVERFLOW_POWER * np.log(_float_info(estimation).max)
    for name, link, value in zip(coordinates.labels, _links(coordinates), linked, strict=True):
        if link == "log" and abs(value) > limit:
            return (
                f". The search ended where {name} leaves the range of the floats; if the unit "
                "of time makes it so extreme, rescale the times"
            )
    return ""


def _why_not_identified(estimation: Estimation) -> str:
    """Name the parameters that change along the directions in which the likelihood is flat."""
    coordinates, optimum = estimation.coordinates, estimation.optimum
    eps = _float_info(estimation).eps
    eigenvalues, eigenvectors = np.linalg.eigh(np.asarray(optimum.neg_hessian, float))
    curvatures = np.abs(eigenvalues)
    flat = eigenvectors[:, curvatures <= max(curvatures.min(), eps**_FLAT_POWER * curvatures.max())]
    jacobian = np.asarray(_on_link_scales(coordinates, optimum.point)[1])
    shares = np.linalg.norm(jacobian @ flat, axis=1) / np.linalg.norm(jacobian, axis=1)
    pairs = zip(coordinates.labels, shares, strict=True)
    names = [name for name, share in pairs if share > eps**_UNDETERMINED_POWER]
    subject = names[0] if len(names) == 1 else f"{', '.join(names)} separately"
    advice = ""
    if any(covariate_models_of(member) for _, member in members(coordinates.model)):
        advice = ", and check that no covariate is constant or collinear with the others"
    return (
        f"the data does not determine {subject}: other values give the same likelihood. "
        f"Give {flat.shape[1]} of them a known value{advice}"
    )


def _why_not_converged(estimation: Estimation, likelihoods: Likelihoods) -> str:
    if not np.isfinite(estimation.optimum.value):
        pairs = zip(members(estimation.coordinates.model), likelihoods, strict=True)
        hints = [likelihood.why_not_finite(member) for (_, member), likelihood in pairs]
        return (
            "the log-likelihood is NaN or infinite at every starting point. "
            + "".join(f"{hint}. " for hint in hints if hint)
            + "Check the known parameters against the data, or pass starting values with init="
        )
    return "the search did not converge. Pass starting values with init=, or fix a parameter"


def _float_info(estimation: Estimation) -> np.finfo:
    """Of the type that the fit ran in."""
    return np.finfo(f"float{estimation.precision_bits}")


def _links(coordinates: Coordinates) -> list[LinkName]:
    """The link of each of the `labels`."""
    return [h.domain.link for h in holes(coordinates.model) for _ in range(int(np.prod(h.shape)))]


@jax.jit
def _on_link_scales(coordinates: Coordinates, point: Array) -> tuple[Array, Array]:
    """The parameters on the scales of their links, and the Jacobian of those."""

    def linked(point: Array) -> Array:
        values = coordinates.independent(coordinates.estimates(coordinates.constrain(point)))
        return jnp.stack(
            [LINKS[n].forward(v) for n, v in zip(_links(coordinates), values, strict=True)]
        )

    return linked(point), jax.jacfwd(linked)(point)
