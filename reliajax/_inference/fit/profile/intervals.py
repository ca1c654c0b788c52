"""Profile-likelihood intervals and tests for any quantity.

A bound is a checked point of the profile at the cut, or the end of the range where the profile
was followed and stayed above the cut. Each result comes with a flag for the entries that are
neither, which the caller turns into NaN with a warning.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.warnings import nan_with_warning
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.profile.point import Problem
from reliajax._inference.fit.profile.walk import Ending, Station, walk
from reliajax._inference.fit.wald import Linearised, linearise, on_own_scale
from reliajax._inference.results import Interval, Test, normal_test
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.objective import Objective
from reliajax._model.holes import holes
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import Parameter
from reliajax._runtime.batching import gate_gradient, map_batch

_MOST_ERROR = 0.1  # in standard errors
_LEAST_ROOT = 1e-4  # a bound nearer to the estimate than this many standard errors is Wald's


class _OneOf(Quantity):
    """A parameter that is chosen by a traced index."""

    parameters: tuple[Parameter, ...]
    index: Any

    def __call__(self, dist: Any) -> Array:
        return jnp.stack([parameter(dist) for parameter in self.parameters])[self.index]

    def _link(self, dist: Any) -> str:
        return self.parameters[0]._link(dist)


def sharing_kernels(quantity: Quantity, model: Any) -> Quantity:
    """The same quantity, in a form that lets the parameters of one range share compiled code."""
    if type(quantity) is not Parameter or quantity.power is not None:
        return quantity
    link = quantity._link(model)
    scalars = [hole for hole in holes(model) if not hole.sites[0].declared.domain.ndim]
    paths = [hole.sites[0].path for hole in scalars if hole.domain.link == link]
    if quantity.name not in paths:
        return quantity
    return _OneOf(tuple(map(Parameter, paths)), np.int32(paths.index(quantity.name)))


def profile_interval(
    estimation: Estimation, likelihoods: Likelihoods, quantity: Quantity, tail: Array, *, side: str
) -> tuple[Interval, tuple[Array, Array]]:
    """The interval, and whether the search for each bound failed."""
    local = linearise(estimation, quantity, None)
    z = -ndtri(tail)
    signs = jnp.array({"two": [-1.0, 1.0], "lower": [-1.0], "upper": [1.0]}[side])
    signs = signs.reshape(-1, *(1,) * local.centre.ndim)
    cut = 0.5 * jnp.maximum(z**2, _LEAST_ROOT**2)

    def bound(entry: Array, sign: Array, stderr: Array) -> Array:
        station, ending = _follow(
            estimation, likelihoods, quantity, entry, sign, stderr > 0, cut, jnp.inf
        )
        crosses, bounded = ending == Ending.AT_CUT, ending == Ending.BOUNDED
        value, drop = _differentiable(
            crosses | bounded, estimation, likelihoods, quantity, entry, sign, station
        )
        # One last Newton step, which also carries the derivatives (the envelope theorem).
        slope = jnp.where(crosses, station.slope, 1.0)
        value += jnp.where(crosses, (cut - drop) / slope, 0.0)
        # A bounded quantity nears its end exponentially, so its rate is also what remains.
        value += jnp.where(bounded, station.at.quantity_rate, 0.0)
        error = _error_of_drop(station, slope) / slope
        sound = bounded | (crosses & (error <= _MOST_ERROR * stderr))
        endless = (ending == Ending.ENDLESS) | (ending == Ending.UNBOUNDED_LIKELIHOOD)
        return sign * jnp.where(sound, value, jnp.where(endless, jnp.inf, jnp.nan))

    bounds = _over_entries(bound, local, jnp.where(z < 0, -signs, signs), local.stderr)
    by_wald = local.centre + signs * z * local.stderr
    bounds = jnp.where((local.stderr == 0) | (jnp.abs(z) < _LEAST_ROOT), by_wald, bounds)
    interval = on_own_scale(local, bounds[0], bounds[-1], side)
    return interval, (
        estimation.ok & jnp.isnan(interval.lower),
        estimation.ok & jnp.isnan(interval.upper),
    )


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
    alternative: str,
) -> tuple[Test, Array]:
    """The test by ±√(2 × drop), positive where the estimate exceeds `null`; and whether it failed.

    The statistic is 0 where the likelihood is higher under the null than at a local maximum.
    """
    drop, wald = profile_drop(estimation, likelihoods, quantity, null)
    drop = jnp.where(drop == -jnp.inf, jnp.nan, drop)  # an unbounded likelihood gives no ratio
    root = jnp.where(drop <= 0, 0.0, jnp.sqrt(2.0 * jnp.where(drop <= 0, 1.0, drop)))
    # So close to the estimate, the drop is lost in rounding, and the two statistics agree.
    close = (jnp.abs(wald) < epsilon() ** (1 / 3)) & (root < _MOST_ERROR)
    statistic = jnp.where(close, wald, jnp.where(wald < 0, -root, root))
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

    def drop_at(entry: Array, sign: Array, stderr: Array, target: Array) -> Array:
        limit = sign * target
        station, ending = _follow(
            estimation, likelihoods, quantity, entry, sign, stderr > 0, jnp.inf, limit
        )
        arrived, level = ending == Ending.AT_LIMIT, ending == Ending.ENDLESS
        value, drop = _differentiable(
            arrived | level, estimation, likelihoods, quantity, entry, sign, station
        )
        slope = jnp.where(arrived, station.slope, 0.0)
        drop += slope * (limit - value)
        root = jnp.sqrt(2.0 * jnp.abs(drop))
        # The error allowed in the root is absolute near the estimate, and relative far from it.
        allowed = jnp.maximum(_MOST_ERROR, epsilon() ** 0.5 * root)
        precise = _error_of_drop(station, slope) <= allowed * (root + 0.5 * allowed)
        beyond = (ending == Ending.BOUNDED) & (limit > value + 2.0 * station.at.quantity_rate)
        otherwise = jnp.where(ending == Ending.UNBOUNDED_LIKELIHOOD, -jnp.inf, jnp.nan)
        return jnp.where((arrived | level) & precise, drop, jnp.where(beyond, jnp.inf, otherwise))

    wald = (local.centre - linked_null) / local.stderr
    signs = jnp.where(wald > 0, -1.0, 1.0)
    drops = _over_entries(drop_at, local, signs, local.stderr, linked_null)
    return jnp.where(jnp.isinf(wald), jnp.inf, drops), wald


def problem_of(
    estimation: Estimation,
    likelihoods: Likelihoods,
    quantity: Quantity,
    entries: Array,
    signs: Array,
) -> Problem:
    objective = Objective.prepared(*jax.lax.stop_gradient((estimation.coordinates, likelihoods)))
    return Problem(objective, objective.n_events, quantity, entries, signs)


def _not_found(what: str) -> str:
    advice = "Try method='wald' or rj.bootstrap"
    if float_dtype() != jnp.float64:
        advice = "Rounding in float32 may be the cause: call rj.enable_x64() first"
    return (
        f"{what} is NaN, because the likelihood has no maximum that could be found accurately "
        f"with the quantity held there. {advice}"
    )


def _over_entries(function: Callable[..., Array], local: Linearised, *columns: Array) -> Array:
    """function(entry, *columns) for each entry of the quantity, broadcast against the columns."""
    entries = jnp.arange(local.centre.size).reshape(local.centre.shape)
    arrays = jnp.broadcast_arrays(entries, *columns)
    return map_batch(function, arrays[0].shape, *arrays)


def _follow(
    estimation: Estimation,
    likelihoods: Likelihoods,
    quantity: Quantity,
    entry: Array,
    sign: Array,
    varies: Array,
    cut: Any,
    limit: Any,
) -> tuple[Station, Array]:
    problem = problem_of(estimation, likelihoods, quantity, entry[None], sign[None])
    peak = estimation.optimum.point
    start = jnp.where(estimation.ok & varies, peak, jnp.nan)
    return walk(problem, peak, start, *(jnp.asarray(goal, peak.dtype) for goal in (cut, limit)))


def _differentiable(
    usable: Array,
    estimation: Estimation,
    likelihoods: Likelihoods,
    quantity: Quantity,
    entry: Array,
    sign: Array,
    station: Station,
) -> tuple[Array, Array]:
    """The quantity and the drop at a station, with their derivatives at that fixed point."""
    inputs = gate_gradient(
        usable, (estimation.coordinates, likelihoods, quantity, estimation.loglik)
    )
    coordinates, likelihoods, quantity, peak = inputs
    point = station.at.point
    value = sign * jnp.ravel(quantity._linked(coordinates.constrain(point)))[entry]
    # A difference of totals has too few digits for the value, and serves only for derivatives.
    rough = peak - Objective(coordinates, likelihoods).loglik(point)
    return value, station.drop + (rough - jax.lax.stop_gradient(rough))


def _error_of_drop(station: Station, slope: Array) -> Array:
    """From rounding in the likelihood and in the quantity, and from an unfinished search."""
    resolution = epsilon() * (jnp.abs(station.value) + station.at.quantity_rate)
    return station.rounding + station.at.shortfall + jnp.abs(slope) * resolution
