"""What the refits of one bootstrap say about a quantity. Their first axis runs over replicates."""

from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from reliajax._core.arrays import epsilon
from reliajax._core.types import LinkName, Side
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.wald import linearise, on_own_scale, plug_in
from reliajax._inference.results import Interval
from reliajax._numerics.eigen import length
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import nan_unless

IntervalMethod: TypeAlias = Literal["percentile", "bca", "t"]

# Empirically, a quantity that nears a finite limit keeps less of its slope over a unit step.
_LARGEST_SLOPE_RATIO = 0.9
# A rank that should be whole may have been rounded down by this many epsilons.
_ROUNDINGS_IN_A_RANK = 4


class Refits(NamedTuple):
    """A fit and its refits."""

    original: Estimation
    replicates: Estimation
    limit_directions: Array | None  # None if it is known that no refit is at a limit

    @property
    def at_limit(self) -> Array:
        """Whether a refit's estimate is a limit at an end of a parameter's range."""
        if self.limit_directions is None:
            return jnp.zeros_like(self.replicates.ok)
        return jnp.any(self.limit_directions != 0, axis=-1)

    @property
    def usable(self) -> Array:
        """Whether a refit succeeded or is at a limit."""
        return self.replicates.ok | self.at_limit


def values(refits: Refits, quantity: Quantity) -> Array:
    """The quantity at each refit, or its limit there."""
    draws = jax.vmap(plug_in, (0, None))(refits.replicates, quantity)
    if refits.limit_directions is None:
        return draws
    return jnp.where(_along_first(refits.at_limit, draws), _limits(refits, quantity)[0], draws)


def _limits(refits: Refits, quantity: Quantity) -> tuple[Array, Array]:
    """The limit of the quantity along each search, and that limit on its natural link's scale."""
    refits, quantity = jax.lax.stop_gradient((refits, quantity))
    assert refits.limit_directions is not None
    original = refits.original
    local = linearise(original, quantity, None)
    # A fit that is itself near the limit has huge standard errors, so a unit step caps them.
    unit_errors = original._replace(covariance_factor=jnp.eye(len(original.covariance_factor)))
    unit_step = linearise(unit_errors, quantity, None)
    negligible = jnp.minimum(local.stderr, unit_step.stderr)

    def limit(refit: Estimation, direction: Array) -> tuple[Array, Array]:
        def linked(point: Array) -> Array:
            return quantity._linked(refit.coordinates.constrain(point))

        def with_slope(point: Array) -> tuple[Array, Array]:
            return jax.jvp(linked, (point,), (direction,))

        end = refit.optimum.point
        step_before = end - direction / jnp.where(jnp.any(direction), length(direction), 1.0)
        (centre, _), (slope, earlier_slope) = jax.vmap(with_slope)(jnp.stack([end, step_before]))
        # A quantity that keeps its slope where the likelihood is flat has an infinite limit.
        levels_off = jnp.abs(slope) < _LARGEST_SLOPE_RATIO * jnp.abs(earlier_slope)
        diverges = (jnp.abs(slope) > negligible) & (negligible > 0) & ~levels_off
        centre = jnp.where(diverges, slope * np.inf, centre)
        return local.link.inverse(centre), centre

    return jax.vmap(limit)(refits.replicates, refits.limit_directions)


def _used_in_moments(refits: Refits, draws: Array) -> Array:
    """Which draws go into a mean. An infinite limit does not."""
    ok, at_limit = (_along_first(flags, draws) for flags in (refits.replicates.ok, refits.at_limit))
    return ok | (at_limit & jnp.isfinite(draws))


def _count_infinite(refits: Refits, used: Array) -> Array:
    """The most refits that any entry of the quantity leaves out for their infinite limits."""
    return jnp.sum(refits.usable) - jnp.min(jnp.sum(used, axis=0), initial=len(used))


def standard_error(refits: Refits, quantity: Quantity) -> tuple[Array, Array]:
    """The standard deviation over the refits, and how many were left out as infinite."""
    draws = values(refits, quantity)
    used = _used_in_moments(refits, draws)
    n = jnp.sum(used, axis=0)
    variance = _mean((draws - _mean(draws, used)) ** 2, used) * n / (n - 1)
    return jnp.sqrt(variance), _count_infinite(refits, used)


def bias(refits: Refits, quantity: Quantity) -> tuple[Array, Array]:
    """The mean over the refits less the estimate, and how many were left out as infinite."""
    draws = values(refits, quantity)
    used = _used_in_moments(refits, draws)
    return _mean(draws - plug_in(refits.original, quantity), used), _count_infinite(refits, used)


def bias_corrected(refits: Refits, quantity: Quantity, *, link: LinkName) -> tuple[Array, Array]:
    """The estimate less its bias on the link's scale, and how many refits were infinite."""
    forward, inverse = LINKS[link].forward, LINKS[link].inverse
    centre, draws = forward(plug_in(refits.original, quantity)), forward(values(refits, quantity))
    used = _used_in_moments(refits, draws)
    shift = _mean(jnp.where(draws == centre, 0.0, draws - centre), used)
    return inverse(centre - shift), _count_infinite(refits, used)


def interval(
    refits: Refits,
    scores: Array,
    quantity: Quantity,
    tail: Array,
    *,
    method: IntervalMethod,
    link: LinkName | None,
    side: Side,
) -> Interval:
    """The interval that leaves the probability `tail` beyond each bound."""
    estimation, usable = refits.original, refits.usable
    local = linearise(estimation, quantity, link)
    centres, errors = jax.vmap(lambda refit: linearise(refit, quantity, link)[1:3])(
        refits.replicates
    )
    tails = _along_first(jnp.stack([tail, 1.0 - tail]), centres)
    if method == "t":
        pivots = jnp.where(centres == local.centre, 0.0, (local.centre - centres) / errors)
        lower, upper = local.centre + local.stderr * _quantiles(pivots, refits.replicates.ok, tails)
        return on_own_scale(local, lower, upper, side)
    if refits.limit_directions is not None:
        limits, linked = _limits(refits, quantity)
        linked = linked if link is None else local.link.forward(limits)
        centres = jnp.where(_along_first(refits.at_limit, centres), linked, centres)
    if method == "bca":
        below = 0.5 * (centres < local.centre) + 0.5 * (centres <= local.centre)
        tails = _bca_tails(tails, _mean(below, usable), _acceleration(estimation, scores, quantity))
    lower, upper = _quantiles(centres, usable, tails)
    return on_own_scale(local, lower, upper, side)


def _bca_tails(tails: Array, share_below: Array, acceleration: Array) -> Array:
    """Φ(z₀ + z/(1 − az)), where z = z₀ + Φ⁻¹(tail), and Φ(z₀) of the refits lie below the fit."""
    z0 = ndtri(share_below)
    z = z0 + ndtri(tails)
    denominator = 1.0 - acceleration * z
    tails = jnp.where(denominator > 0, ndtr(z0 + z / denominator), z > 0)
    return nan_unless(jnp.isfinite(z0 + denominator), tails)


def _acceleration(estimation: Estimation, scores: Array, quantity: Quantity) -> Array:
    """A sixth of the skewness of the score, in the least favourable direction (Efron, 1987).

    When units are resampled, this estimates what the infinitesimal jackknife gives.
    """
    coordinates, point = estimation.guarded()
    factor = estimation.covariance_factor
    covariance = jnp.matmul(factor, factor.T, precision="highest")
    steps = jnp.matmul(scores, covariance, precision="highest")
    centre, linear = jax.linearize(
        lambda point: quantity._linked(coordinates.constrain(point)), point
    )
    usable = jnp.all(jnp.isfinite(scores), axis=-1)
    influence = jax.vmap(linear)(steps)
    influence -= _mean(influence, usable)
    size = _mean(jnp.abs(influence), usable)
    influence /= size
    skewness = _mean(influence**3, usable) / _mean(influence**2, usable) ** 1.5
    return jnp.where((size == 0) | jnp.isinf(centre), 0.0, skewness / 6.0)


def _along_first(vector: Array, like: Array) -> Array:
    """Reshape a vector to broadcast along the first axis of `like`."""
    return vector.reshape(-1, *(1,) * (like.ndim - 1))


def _mean(draws: Array, ok: Array) -> Array:
    ok = _along_first(ok, draws) if ok.ndim == 1 else ok
    return jnp.sum(jnp.where(ok, draws, 0.0), axis=0) / jnp.sum(ok, axis=0)


def _quantiles(draws: Array, ok: Array, shares: Array) -> Array:
    """The order statistics of rank (n + 1)·share among the n good draws, interpolated."""
    n = jnp.sum(ok)
    draws = jnp.where(_along_first(ok, draws), draws, np.inf)
    rank = jnp.clip((n + 1) * shares - 1.0, 0.0, n - 1.0)
    rank = jnp.broadcast_to(rank, (len(shares), *draws.shape[1:]))
    index = jnp.floor(rank * (1.0 + _ROUNDINGS_IN_A_RANK * epsilon())).astype(int)
    ordered = jnp.sort(draws, axis=0, stable=False)
    low, high = (jnp.take_along_axis(ordered, i, 0) for i in (index, jnp.minimum(index + 1, n - 1)))
    part = rank - index
    value = jnp.where((part <= 0) | (low == high), low, (1.0 - part) * low + part * high)
    return nan_unless((n > 1) & ~jnp.any(jnp.isnan(draws), axis=0) & ~jnp.isnan(rank), value)
