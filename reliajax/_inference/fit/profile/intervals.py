"""Profile-likelihood intervals and tests for any quantity.

A bound is a checked point of the profile at the cutoff, or the end of the range if the profile
was followed there and stayed inside the cutoff. Each result comes with a flag for the entries
that are neither, which the caller turns into NaN with a warning.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import Alternative, LinkName, Side
from reliajax._core.warnings import nan_with_warning
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.profile.constrained import ProfileProblem
from reliajax._inference.fit.profile.follow import follow_profile
from reliajax._inference.fit.profile.path import ProfilePoint, Termination
from reliajax._inference.fit.wald import Linearised, linearise, on_own_scale
from reliajax._inference.results import Interval, Test, normal_test
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.objective import Objective
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import holes
from reliajax._model.parametric import ParametricTree
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import Parameter
from reliajax._runtime.batching import gate_gradient, map_batch

# A bound or a statistic is given only if its error is below this many standard errors.
_LARGEST_ERROR = 0.1
# Far from the estimate, a statistic may instead have a relative error of epsilon to this power.
_RELATIVE_ERROR_POWER = 0.5
# Close to the estimate, rounding hides the drop and Wald's answer is the same. That holds for a
# bound within this many standard errors, and for a statistic below epsilon to this power.
_WALD_BOUND_DISTANCE, _WALD_STATISTIC_POWER = 1e-4, 1 / 3
# A null value is outside a bounded quantity's range if it is this many times as far as its end.
_OUT_OF_RANGE_MARGIN = 2.0

_SIGNS: dict[Side, list[float]] = {"two": [-1.0, 1.0], "lower": [-1.0], "upper": [1.0]}


class _IndexedParameter(Quantity):
    """One of several parameters. The index is traced, so all of them share one compiled kernel."""

    parameters: tuple[Parameter, ...]
    index: Array | np.int32

    def __call__(self, dist: ParametricTree) -> Array:
        return jnp.stack([parameter(dist) for parameter in self.parameters])[self.index]

    def _link(self, dist: ParametricTree) -> LinkName:
        return self.parameters[0]._link(dist)


def sharing_kernels(quantity: Quantity, model: ModelLike) -> Quantity:
    """The same quantity, in a form that lets the parameters of one link share compiled code."""
    if type(quantity) is not Parameter or quantity.power is not None:
        return quantity
    link = quantity._link(model)
    scalars = [hole for hole in holes(model) if not hole.sites[0].declared.domain.ndim]
    paths = [hole.sites[0].path for hole in scalars if hole.domain.link == link]
    if quantity.name not in paths:
        return quantity
    return _IndexedParameter(tuple(map(Parameter, paths)), np.int32(paths.index(quantity.name)))


def profile_interval(
    estimation: Estimation, likelihoods: Likelihoods, quantity: Quantity, tail: Array, *, side: Side
) -> tuple[Interval, tuple[Array, Array]]:
    """The interval, and whether the search for each bound failed."""
    local = linearise(estimation, quantity, None)
    z = -ndtri(tail)
    signs = jnp.array(_SIGNS[side]).reshape(-1, *(1,) * local.centre.ndim)
    cutoff = 0.5 * jnp.maximum(z**2, _WALD_BOUND_DISTANCE**2)

    def bound(entry: Array, sign: Array, stderr: Array) -> Array:
        return _bound(_HalfProfile(estimation, likelihoods, quantity, entry, sign), stderr, cutoff)

    # At a one-sided level below a half, the bound lies on the other side of the estimate.
    bounds = _map_entries(bound, local, jnp.where(z < 0, -signs, signs), local.stderr)
    by_wald = local.centre + signs * z * local.stderr
    bounds = jnp.where((local.stderr == 0) | (jnp.abs(z) < _WALD_BOUND_DISTANCE), by_wald, bounds)
    interval = on_own_scale(local, bounds[0], bounds[-1], side)
    failed = estimation.ok & jnp.isnan(interval.lower), estimation.ok & jnp.isnan(interval.upper)
    return interval, failed


def checked_interval(interval: Interval, failed: tuple[Array, Array]) -> Interval:
    """Warn of the bounds that were not found. Call it outside a compiled kernel."""
    bounds = (
        nan_with_warning(flag, bound, _not_found(f"the {name} bound of a profile interval"))
        for name, flag, bound in zip(("lower", "upper"), failed, interval[1:], strict=True)
    )
    return Interval(interval.estimate, *bounds)


def profile_test(
    estimation: Estimation,
    likelihoods: Likelihoods,
    quantity: Quantity,
    null: Array,
    *,
    alternative: Alternative,
) -> tuple[Test, Array]:
    """The test by ±√(2 × drop), positive where the estimate exceeds `null`; and whether it failed.

    The statistic is 0 where the likelihood is higher under the null than at a local maximum.
    """
    drop, wald = profile_drop(estimation, likelihoods, quantity, null)
    drop = jnp.where(drop == -jnp.inf, jnp.nan, drop)  # An unbounded likelihood gives no ratio.
    root = jnp.where(drop <= 0, 0.0, jnp.sqrt(2.0 * jnp.where(drop <= 0, 1.0, drop)))
    is_close = (jnp.abs(wald) < epsilon() ** _WALD_STATISTIC_POWER) & (root < _LARGEST_ERROR)
    statistic = jnp.where(is_close, wald, jnp.where(wald < 0, -root, root))
    return normal_test(statistic, alternative), estimation.ok & jnp.isnan(statistic)


def checked_test(test: Test, failed: Array) -> Test:
    """Warn of the statistics that were not found. Call it outside a compiled kernel."""
    return nan_with_warning(failed, test, _not_found("the statistic of a profile test"))


def profile_drop(
    estimation: Estimation, likelihoods: Likelihoods, quantity: Quantity, null: Array
) -> tuple[Array, Array]:
    """ℓ̂ − ℓ_profile(null), or NaN where it was not found; and Wald's statistic."""
    local = linearise(estimation, quantity, None)
    linked_null = local.link.forward(gate_gradient(estimation.ok, null))

    def drop(entry: Array, sign: Array, stderr: Array, null: Array) -> Array:
        half = _HalfProfile(estimation, likelihoods, quantity, entry, sign)
        return _drop_at(half, stderr, sign * null)

    wald = (local.centre - linked_null) / local.stderr
    signs = jnp.where(wald > 0, -1.0, 1.0)
    drops = _map_entries(drop, local, signs, local.stderr, linked_null)
    return jnp.where(jnp.isinf(wald), jnp.inf, drops), wald


def profile_problem(
    estimation: Estimation,
    likelihoods: Likelihoods,
    quantity: Quantity,
    entries: Array,
    signs: Array,
) -> ProfileProblem:
    objective = Objective.prepared(*jax.lax.stop_gradient((estimation.coordinates, likelihoods)))
    return ProfileProblem(objective, objective.n_events, quantity, entries, signs)


class _HalfProfile(NamedTuple):
    """The profile of one entry of a quantity, on one side of the estimate."""

    estimation: Estimation
    likelihoods: Likelihoods
    quantity: Quantity
    entry: Array
    sign: Array

    def follow(
        self, stderr: Array, cutoff: Array | float, limit: Array | float
    ) -> tuple[ProfilePoint, Array]:
        """As `follow_profile`. It fails at once if the fit did, or if the quantity is constant."""
        estimation, likelihoods, quantity, entry, sign = self
        problem = profile_problem(estimation, likelihoods, quantity, entry[None], sign[None])
        peak = estimation.optimum.point
        start = jnp.where(estimation.ok & (stderr > 0), peak, jnp.nan)
        goals = (jnp.asarray(goal, peak.dtype) for goal in (cutoff, limit))
        return follow_profile(problem, peak, start, *goals)

    def differentiable(self, reached: ProfilePoint, usable: Array) -> tuple[Array, Array]:
        """The value and the drop of `reached`, with derivatives that keep its coordinates fixed."""
        estimation = self.estimation
        coordinates, likelihoods, quantity, peak_loglik = gate_gradient(
            usable, (estimation.coordinates, self.likelihoods, self.quantity, estimation.loglik)
        )
        point = reached.maximum.point
        value = self.sign * jnp.ravel(quantity._linked(coordinates.constrain(point)))[self.entry]
        # A difference of totals has too few digits for the drop, and serves only for derivatives.
        rough_drop = peak_loglik - Objective(coordinates, likelihoods).loglik(point)
        return value, reached.drop + (rough_drop - jax.lax.stop_gradient(rough_drop))


def _bound(half: _HalfProfile, stderr: Array, cutoff: Array) -> Array:
    """Where the drop reaches the cutoff, on the scale of the link; NaN if that was not found."""
    reached, termination = half.follow(stderr, cutoff, jnp.inf)
    at_cutoff = termination == Termination.AT_CUTOFF
    is_bounded = termination == Termination.QUANTITY_BOUNDED
    value, drop = half.differentiable(reached, at_cutoff | is_bounded)
    # One last Newton step, which also carries the derivatives (the envelope theorem).
    slope = jnp.where(at_cutoff, reached.slope, 1.0)
    value += jnp.where(at_cutoff, (cutoff - drop) / slope, 0.0)
    # A bounded quantity nears its end exponentially, so its rate is also what remains.
    value += jnp.where(is_bounded, reached.maximum.quantity_rate, 0.0)
    error = _error_of_drop(reached, slope) / slope
    is_accurate = is_bounded | (at_cutoff & (error <= _LARGEST_ERROR * stderr))
    is_infinite = (termination == Termination.QUANTITY_UNBOUNDED) | (
        termination == Termination.LIKELIHOOD_UNBOUNDED
    )
    return half.sign * jnp.where(is_accurate, value, jnp.where(is_infinite, jnp.inf, jnp.nan))


def _drop_at(half: _HalfProfile, stderr: Array, limit: Array) -> Array:
    """The drop where the signed quantity equals `limit`; NaN if that was not found.

    It is inf beyond the quantity's range, and −inf if the likelihood is unbounded on the way.
    """
    reached, termination = half.follow(stderr, jnp.inf, limit)
    at_limit = termination == Termination.AT_LIMIT
    is_known = at_limit | (termination == Termination.QUANTITY_UNBOUNDED)
    value, drop = half.differentiable(reached, is_known)
    slope = jnp.where(at_limit, reached.slope, 0.0)
    drop += slope * (limit - value)
    root = jnp.sqrt(2.0 * jnp.abs(drop))
    allowed = jnp.maximum(_LARGEST_ERROR, epsilon() ** _RELATIVE_ERROR_POWER * root)
    is_accurate = _error_of_drop(reached, slope) <= allowed * (root + 0.5 * allowed)
    past_end = value + _OUT_OF_RANGE_MARGIN * reached.maximum.quantity_rate
    out_of_range = (termination == Termination.QUANTITY_BOUNDED) & (limit > past_end)
    otherwise = jnp.where(termination == Termination.LIKELIHOOD_UNBOUNDED, -jnp.inf, jnp.nan)
    return jnp.where(is_known & is_accurate, drop, jnp.where(out_of_range, jnp.inf, otherwise))


def _error_of_drop(reached: ProfilePoint, slope: Array) -> Array:
    """From rounding in the likelihood and in the quantity, and from an unfinished search."""
    resolution = epsilon() * (jnp.abs(reached.value) + reached.maximum.quantity_rate)
    return reached.drop_rounding + reached.maximum.remaining_increase + jnp.abs(slope) * resolution


def _map_entries(function: Callable[..., Array], local: Linearised, *columns: Array) -> Array:
    """function(entry, *columns) for each entry of the quantity, broadcast against the columns."""
    entries = jnp.arange(local.centre.size).reshape(local.centre.shape)
    arrays = jnp.broadcast_arrays(entries, *columns)
    return map_batch(function, arrays[0].shape, *arrays)


def _not_found(what: str) -> str:
    advice = "Try method='wald' or rj.bootstrap"
    if float_dtype() != jnp.float64:
        advice = "Rounding in float32 may be the cause: call rj.enable_x64() first"
    return (
        f"{what} is NaN, because the likelihood has no maximum that could be found accurately "
        f"with the quantity held there. {advice}"
    )
