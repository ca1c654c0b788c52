"""Saying in words why a fit failed, and what to try."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.components import covariate_models_of
from reliajax._model.holes import holes, members
from reliajax._quantities.links import LINKS


def diagnose(estimation: Estimation, likelihoods: Likelihoods) -> str:
    """For one concrete fit."""
    status = Status(int(estimation.status))
    if status is Status.OK:
        return "converged"
    if status is Status.INVALID_DATA:
        return "the data holds a time or a count that the model cannot have produced"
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
    describe = {Status.NO_MAXIMUM: _climb, Status.NOT_IDENTIFIED: _ridge}.get(status)
    advice = ""
    if estimation.bits == 32:
        advice = ". This ran in float32; float64 may cure it: call rj.enable_x64() first"
    return (describe(estimation) if describe else _stuck(estimation, likelihoods)) + advice


def _climb(estimation: Estimation) -> str:
    coordinates, optimum = estimation.coordinates, estimation.optimum
    first, last = (_linked(coordinates, point)[0] for point in (optimum.origin, optimum.point))
    units = np.linalg.norm(_linked(coordinates, optimum.origin)[1], axis=1)
    logged = np.array([link != "identity" for link in _links(coordinates)])
    moved = np.nan_to_num((np.asarray(last) - first) / np.where(logged, 1.0, units))
    moved = np.clip(moved, -20.0, 20.0)
    trends = [
        f"{name} {'rises' if move > 0 else 'falls'}"
        for name, move in zip(coordinates.labels, moved, strict=True)
        if abs(move) >= 0.25 * np.max(np.abs(moved))
    ]
    return (
        f"the likelihood has no maximum: it keeps climbing as {' and '.join(trends)}. Either the "
        "data is too thin for this model (ties, or too few failures), or a limiting family fits "
        f"better. Fix one of those parameters, or fit a simpler model{_out_of_range(estimation, last)}"
    )


def _out_of_range(estimation: Estimation, linked: Array) -> str:
    coordinates, limit = (
        estimation.coordinates,
        0.8 * np.log(np.finfo(f"float{estimation.bits}").max),
    )
    for name, link, value in zip(
        coordinates.labels, _links(coordinates), np.asarray(linked), strict=True
    ):
        if link == "log" and abs(value) > limit:
            return (
                f". The search ended where {name} leaves the range of the floats; if the unit "
                "of time makes it so extreme, rescale the times"
            )
    return ""


def _ridge(estimation: Estimation) -> str:
    bend, axes = np.linalg.eigh(np.asarray(estimation.optimum.neg_hessian, float))
    eps = np.finfo(f"float{estimation.bits}").eps
    flat = axes[:, np.abs(bend) <= max(np.min(np.abs(bend)), eps**0.6 * np.max(np.abs(bend)))]
    jacobian = np.asarray(_linked(estimation.coordinates, estimation.optimum.point)[1])
    share = np.linalg.norm(jacobian @ flat, axis=1) / np.linalg.norm(jacobian, axis=1)
    names = [
        name
        for name, part in zip(estimation.coordinates.labels, share, strict=True)
        if part > eps**0.3
    ]
    subject = names[0] if len(names) == 1 else f"{', '.join(names)} separately"
    advice = ""
    if any(covariate_models_of(member) for _, member in members(estimation.coordinates.model)):
        advice = ", and check that no covariate is constant or collinear with the others"
    return (
        f"the data does not determine {subject}: other values give the same likelihood. "
        f"Give {flat.shape[1]} of them a known value{advice}"
    )


def _stuck(estimation: Estimation, likelihoods: Likelihoods) -> str:
    if not np.isfinite(estimation.optimum.value):
        pairs = zip(members(estimation.coordinates.model), likelihoods, strict=True)
        hints = [likelihood.why_not_finite(member) for (_, member), likelihood in pairs]
        return (
            "the log-likelihood is NaN or infinite at every starting point. "
            + "".join(f"{hint}. " for hint in hints if hint)
            + "Check the known parameters against the data, or pass starting values with init="
        )
    return "the search did not converge. Pass starting values with init=, or fix a parameter"


def _links(coordinates: Coordinates) -> list[str]:
    return [h.domain.link for h in holes(coordinates.model) for _ in range(int(np.prod(h.shape)))]


@jax.jit
def _linked(coordinates: Coordinates, point: Array) -> tuple[Array, Array]:
    """The parameters on the scales of their links, and the Jacobian of those."""

    def linked(point: Array) -> Array:
        values = coordinates.independent(coordinates.estimates(coordinates.constrain(point)))
        return jnp.stack(
            [LINKS[n].forward(v) for n, v in zip(_links(coordinates), values, strict=True)]
        )

    return linked(point), jax.jacfwd(linked)(point)
