"""What the refits of one bootstrap say about a quantity. Their first axis runs over replicates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from reliajax._core.arrays import epsilon
from reliajax._inference.fit.estimation import Estimation, length
from reliajax._inference.fit.wald import linearise, on_own_scale, plug_in
from reliajax._inference.results import Interval
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import nan_unless

# On the way to a finite limit, a quantity's slope falls below this share of itself in a unit step.
_FADING = 0.9


class Refits(NamedTuple):
    original: Estimation
    each: Estimation
    escapes: Array | None  # see `escape`. It is None if it is known that no refit has one

    @property
    def at_limit(self) -> Array:
        """Whether a refit's estimate is a limit at an end of a parameter's range."""
        if self.escapes is None:
            return jnp.zeros_like(self.each.ok)
        return jnp.any(self.escapes != 0, axis=-1)

    @property
    def usable(self) -> Array:
        return self.each.ok | self.at_limit


def values(refits: Refits, quantity: Quantity) -> Array:
    draws = jax.vmap(plug_in, (0, None))(refits.each, quantity)
    if refits.escapes is None:
        return draws
    return jnp.where(_along_first(refits.at_limit, draws), _limits(refits, quantity)[0], draws)


def _limits(refits: Refits, quantity: Quantity) -> tuple[Array, Array]:
    """The quantity where each search was heading, and the same on its natural scale."""
    refits, quantity = jax.lax.stop_gradient((refits, quantity))
    assert refits.escapes is not None
    original = refits.original
    local = linearise(original, quantity, None)
    # A fit that is itself near the limit has huge standard errors, so a unit step caps them.
    unit_step = linearise(
        original._replace(covariance_factor=jnp.eye(len(original.covariance_factor))),
        quantity,
        None,
    )
    negligible = jnp.minimum(local.stderr, unit_step.stderr)

    def limit(refit: Estimation, escape: Array) -> tuple[Array, Array]:
        def linked(point: Array) -> Array:
            return quantity._linked(refit.coordinates.constrain(point))

        end = refit.optimum.point
        points = jnp.stack([end, end - escape / jnp.where(jnp.any(escape), length(escape), 1.0)])
        (centre, _), (drift, earlier) = jax.vmap(lambda p: jax.jvp(linked, (p,), (escape,)))(points)
        # A quantity that still moves where the likelihood no longer does goes on for ever.
        fades = jnp.abs(drift) < _FADING * jnp.abs(earlier)
        endless = (jnp.abs(drift) > negligible) & (negligible > 0) & ~fades
        centre = jnp.where(endless, drift * np.inf, centre)
        return local.link.inverse(centre), centre

    return jax.vmap(limit)(refits.each, refits.escapes)


def _with_moments(refits: Refits, draws: Array) -> Array:
    """Which draws go into a mean. An infinite limit does not."""
    ok, at_limit = (_along_first(flags, draws) for flags in (refits.each.ok, refits.at_limit))
    return ok | (at_limit & jnp.isfinite(draws))


def _infinite(refits: Refits, used: Array) -> Array:
    """The most refits that any entry of the quantity leaves out for their infinite limits."""
    return jnp.sum(refits.usable) - jnp.min(jnp.sum(used, axis=0), initial=len(used))


def standard_error(refits: Refits, quantity: Quantity) -> tuple[Array, Array]:
    draws = values(refits, quantity)
    used = _with_moments(refits, draws)
    n = jnp.sum(used, axis=0)
    variance = _mean((draws - _mean(draws, used)) ** 2, used) * n / (n - 1)
    return jnp.sqrt(variance), _infinite(refits, used)


def bias(refits: Refits, quantity: Quantity) -> tuple[Array, Array]:
    draws = values(refits, quantity)
    used = _with_moments(refits, draws)
    return _mean(draws - plug_in(refits.original, quantity), used), _infinite(refits, used)


def corrected(refits: Refits, quantity: Quantity, *, link: str) -> tuple[Array, Array]:
    forward, inverse = LINKS[link].forward, LINKS[link].inverse
    centre, draws = forward(plug_in(refits.original, quantity)), forward(values(refits, quantity))
    used = _with_moments(refits, draws)
    shift = _mean(jnp.where(draws == centre, 0.0, draws - centre), used)
    return inverse(centre - shift), _infinite(refits, used)


def interval(
    refits: Refits,
    scores: Array,
    quantity: Quantity,
    tail: Array,
    *,
    method: str,
    link: str | None,
    side: str,
) -> Interval:
    estimation, usable = refits.original, refits.usable
    local = linearise(estimation, quantity, link)
    centres, errors = jax.vmap(lambda refit: linearise(refit, quantity, link)[1:3])(refits.each)
    tails = _along_first(jnp.stack([tail, 1.0 - tail]), centres)
    if method == "t":
        pivots = jnp.where(centres == local.centre, 0.0, (local.centre - centres) / errors)
        lower, upper = local.centre + local.stderr * _quantiles(pivots, refits.each.ok, tails)
        return on_own_scale(local, lower, upper, side)
    if refits.escapes is not None:
        limits, linked = _limits(refits, quantity)
        linked = linked if link is None else local.link.forward(limits)
        centres = jnp.where(_along_first(refits.at_limit, centres), linked, centres)
    if method == "bca":
        below = 0.5 * (centres < local.centre) + 0.5 * (centres <= local.centre)
        shift = ndtri(_mean(below, usable))
        z = shift + ndtri(tails)
        stretch = 1.0 - _acceleration(estimation, scores, quantity) * z
        tails = jnp.where(stretch > 0, ndtr(shift + z / stretch), z > 0)
        tails = nan_unless(jnp.isfinite(shift + stretch), tails)
    lower, upper = _quantiles(centres, usable, tails)
    return on_own_scale(local, lower, upper, side)


def _acceleration(estimation: Estimation, scores: Array, quantity: Quantity) -> Array:
    """A sixth of the skewness of the score, in the least favourable direction (Efron, 1987).

    When units are resampled, this estimates what the infinitesimal jackknife gives.
    """
    coordinates, point = estimation.guarded()
    covariance = jnp.matmul(
        estimation.covariance_factor, estimation.covariance_factor.T, precision="highest"
    )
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
    index = jnp.floor(rank * (1.0 + 4 * epsilon())).astype(int)
    ordered = jnp.sort(draws, axis=0, stable=False)
    low, high = (jnp.take_along_axis(ordered, i, 0) for i in (index, jnp.minimum(index + 1, n - 1)))
    part = rank - index
    value = jnp.where((part <= 0) | (low == high), low, (1.0 - part) * low + part * high)
    return nan_unless((n > 1) & ~jnp.any(jnp.isnan(draws), axis=0) & ~jnp.isnan(rank), value)
