"""What the refits of one bootstrap say about a quantity. Their first axis runs over replicates."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from reliajax.inference._estimation import Estimation
from reliajax.inference._results import Interval
from reliajax.inference._wald import linearise, on_own_scale, plug_in
from reliajax.numerics._arrays import epsilon
from reliajax.numerics._batching import nan_unless
from reliajax.quantities._base import Quantity
from reliajax.quantities._links import LINKS


def values(refits: Estimation, quantity: Quantity) -> Array:
    return jax.vmap(plug_in, (0, None))(refits, quantity)


def standard_error(refits: Estimation, quantity: Quantity) -> Array:
    draws = values(refits, quantity)
    n = jnp.sum(refits.ok)
    return jnp.sqrt(_mean((draws - _mean(draws, refits.ok)) ** 2, refits.ok) * n / (n - 1))


def bias(found: Estimation, refits: Estimation, quantity: Quantity) -> Array:
    return _mean(values(refits, quantity), refits.ok) - plug_in(found, quantity)


def corrected(found: Estimation, refits: Estimation, quantity: Quantity, *, link: str) -> Array:
    forward, inverse = LINKS[link].forward, LINKS[link].inverse
    centre = forward(plug_in(found, quantity))
    mean = _mean(forward(values(refits, quantity)), refits.ok)
    return inverse(jnp.where(mean == centre, centre, 2.0 * centre - mean))


def interval(
    found: Estimation,
    refits: Estimation,
    scores: Array,
    quantity: Quantity,
    tail: Array,
    *,
    method: str,
    link: str | None,
    side: str,
) -> Interval:
    local = linearise(found, quantity, link)
    centres, errors = jax.vmap(lambda refit: linearise(refit, quantity, link)[1:3])(refits)
    tails = _along_first(jnp.stack([tail, 1.0 - tail]), centres)
    if method == "t":
        pivots = jnp.where(centres == local.centre, 0.0, (local.centre - centres) / errors)
        lower, upper = local.centre + local.stderr * _quantiles(pivots, refits.ok, tails)
        return on_own_scale(local, lower, upper, side)
    if method == "bca":
        below = 0.5 * (centres < local.centre) + 0.5 * (centres <= local.centre)
        shift = ndtri(_mean(below, refits.ok))
        z = shift + ndtri(tails)
        stretch = 1.0 - _acceleration(found, scores, quantity) * z
        tails = jnp.where(stretch > 0, ndtr(shift + z / stretch), z > 0)
        tails = nan_unless(jnp.isfinite(shift + stretch), tails)
    lower, upper = _quantiles(centres, refits.ok, tails)
    return on_own_scale(local, lower, upper, side)


def _acceleration(found: Estimation, scores: Array, quantity: Quantity) -> Array:
    """A sixth of the skewness of the score, in the least favourable direction (Efron, 1987).

    When units are resampled, this estimates what the infinitesimal jackknife gives.
    """
    space, point = found.guarded()
    steps = jnp.matmul(scores, jnp.matmul(found.root, found.root.T, precision="highest"))
    centre, linear = jax.linearize(lambda point: quantity._linked(space.place(point)), point)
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
    return jnp.sum(jnp.where(_along_first(ok, draws), draws, 0.0), axis=0) / jnp.sum(ok)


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
