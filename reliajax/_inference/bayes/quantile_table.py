"""The law of a quantity, as its quantile function at a few normal scores."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from reliajax._core.arrays import epsilon
from reliajax._core.record import Record, static
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import nan_unless

NORMAL_SCORES = tuple(step / 5 for step in range(-40, 41))
_STENCIL = 8
_MOST_UNEVEN = 20.0  # the log odds of the two tails outside a shortest interval
_ROUNDINGS = 64  # of the last digit, that may separate a table's entry from the true quantile
_BISECTIONS = 32
_WIDE_RATIO = 4.0  # of the quantiles two standard deviations to each side
LARGEST_MODE_SHORTFALL = 0.005  # in log density: a normal law's at a tenth of a standard deviation


class QuantileTable(Record):
    """The quantiles at the normal `scores` are `origin + offsets`, on the scale of the link."""

    scores: Array
    origin: Array
    offsets: Array
    logged: Array  # whether those sums are instead the logs of the linked quantiles
    link: str = static()

    @classmethod
    def through(cls, scores: Array, linked: Array, logged: Array, link: str) -> "QuantileTable":
        """In float32, rounding spoils the slopes of a narrow law's table, but not a parabola's."""
        if linked.dtype == np.float64:
            return cls(scores, jnp.zeros(()), linked, logged, link)
        left, middle, right = (NORMAL_SCORES.index(score) for score in (-4.0, 0.0, 4.0))
        origin, z = linked[middle], scores - scores[middle]
        down, up = ((linked[index] - origin) / z[index] for index in (left, right))
        parabola = z * (up + (z - z[right]) * (up - down) / (z[right] - z[left]))
        misfit = jnp.max(jnp.abs(linked - origin - parabola)[left : right + 1])
        narrow = misfit <= _ROUNDINGS * epsilon() * (1.0 + jnp.abs(origin))
        narrow &= (link != "identity") | (misfit <= _ROUNDINGS * epsilon() * jnp.abs(origin))
        narrow &= jnp.all(parabola[1:] > parabola[:-1])
        return cls(
            scores,
            jnp.where(narrow, origin, 0.0),
            jnp.where(narrow, parabola, linked),
            logged,
            link,
        )

    def quantile(self, p: Array) -> Array:
        return self._at(ndtri(p))

    def central(self, tail: Array) -> Array:
        return jax.vmap(self._at)(jnp.array([1.0, -1.0]) * ndtri(tail))

    def shortest(self, tail: Array) -> Array:
        """The ends of the shortest interval that leaves out 2 × tail; NaN if not found."""

        def ends(log_odds: Array) -> Array:
            signs = jnp.array([1.0, -1.0])
            return jax.vmap(self._at)(signs * ndtri(2.0 * tail * jax.nn.sigmoid(signs * log_odds)))

        grid = _MOST_UNEVEN * jnp.linspace(-1.0, 1.0, 33)
        best, shortfall, _ = argmin(lambda log_odds: jnp.diff(ends(log_odds))[0], grid)
        at_end = jnp.array([-1.0, 1.0]) * best > _MOST_UNEVEN - 1.0
        limits = link_range(self.link)
        result = jnp.where(at_end & jnp.isfinite(limits), limits, ends(best))
        # The densities at the ends are equal, or rounding hides what the interval could lose.
        found = (shortfall == 0) | (shortfall <= _ROUNDINGS * epsilon() * jnp.max(jnp.abs(result)))
        return jnp.where(found, result, jnp.nan)

    def mode(self) -> Array:
        def sparseness(z: Array) -> Array:
            linked, slope = jax.jvp(self._linked_at, (z,), (jnp.ones_like(z),))
            return 0.5 * z**2 + jnp.log(slope) + log_link_jacobian(self.link, linked)

        reach = 7.0 if self.offsets.dtype == np.float64 else 4.5
        best, shortfall, _ = argmin(sparseness, reach * jnp.linspace(-1.0, 1.0, 33))
        best = jnp.where(shortfall <= LARGEST_MODE_SHORTFALL, best, jnp.nan)
        limit = link_range(self.link)[(best > 0).astype(int)]
        return jnp.where((jnp.abs(best) > reach - 0.1) & jnp.isfinite(limit), limit, self._at(best))

    def _linked_at(self, score: Array) -> Array:
        value = self.origin + interpolate(score, self.scores, self.offsets)
        if self.link != "identity":
            return value
        return jnp.where(self.logged, jnp.exp(jnp.where(self.logged, value, 0.0)), value)

    def _at(self, score: Array) -> Array:
        return LINKS[self.link].inverse(self._linked_at(score))


def mixture_table(rows: Array, weights: Array, link: str) -> QuantileTable:
    """The law of a mixture whose components have the rising quantiles `rows`, at `NORMAL_SCORES`."""
    scores, logged = jnp.asarray(NORMAL_SCORES), jnp.asarray(False)
    if link == "identity":
        # A user's function has no link, and no polynomial follows one over many decades.
        low, high = (rows[len(rows) // 2, NORMAL_SCORES.index(score)] for score in (-2.0, 2.0))
        logged = jnp.all(rows >= 0) & (low > 0) & (high > _WIDE_RATIO * low)
        rows = jnp.where(logged, jnp.log(jnp.maximum(rows, jnp.finfo(rows.dtype).tiny)), rows)
    levels = rows[len(rows) // 2]
    if len(rows) == 1:
        return QuantileTable.through(scores, levels, logged, link)
    each = jax.vmap(jax.vmap(interpolate, (0, None, None)), (None, 0, None))(levels, rows, scores)
    below, above = (jnp.sum(weights[:, None] * ndtr(sign * each), axis=0) for sign in (1, -1))
    return QuantileTable.through(
        jnp.where(below < above, 1, -1) * ndtri(jnp.minimum(below, above)), levels, logged, link
    )


def link_range(link: str) -> Array:
    return LINKS[link].inverse(jnp.array([-jnp.inf, jnp.inf]))


def log_from_link(link: str, linked: Array) -> Array:
    """log q from q on the scale of its link, with the digits that q itself has lost."""
    if link == "identity":
        return jnp.log(linked)
    if link == "log":
        return linked
    return -jnp.exp(-linked) if link == "loglog" else jax.nn.log_sigmoid(linked)


def log_link_jacobian(link: str, linked: Array) -> Array:
    """The log of the derivative of q in its linked value."""
    if link == "identity":
        return jnp.zeros_like(linked)
    if link == "log":
        return linked
    return log_from_link(link, linked) + (
        -linked if link == "loglog" else jax.nn.log_sigmoid(-linked)
    )


def interpolate(x: Array, knots: Array, values: Array) -> Array:
    """Through the nearest knots of a rising table, by a polynomial, and level beyond its ends."""
    x = jnp.clip(x, knots[0], knots[-1])
    cell = jnp.clip(jnp.sum(knots <= x) - 1, 0, len(knots) - 2)
    first = jnp.clip(cell + 1 - _STENCIL // 2, 0, len(knots) - _STENCIL)
    near, heights = (jax.lax.dynamic_slice_in_dim(a, first, _STENCIL) for a in (knots, values))
    own = np.eye(_STENCIL, dtype=bool)
    factors = jnp.where(own, 1.0, (x - near) / jnp.where(own, 1.0, near[:, None] - near))
    low, high = values[cell], values[cell + 1]
    smooth = low + jnp.sum(jnp.prod(factors, axis=1) * (heights - low))
    share = (x - knots[cell]) / (knots[cell + 1] - knots[cell])
    straight = jnp.where((low == high) | ~(share > 0), low, low + share * (high - low))
    return jnp.where((smooth >= low) & (smooth <= high), smooth, straight)


class Minimum(NamedTuple):
    point: Array
    # How much farther the function may fall: 0 where its derivative changes sign and at an end
    # of the grid, and NaN if it or its derivative has no value.
    shortfall: Array
    on_grid: Array  # where the bisection began


def argmin(function: Callable[[Array], Array], grid: Array) -> Minimum:
    """The best point of a rising grid, refined by bisection on the sign of the derivative."""
    values = jax.vmap(function)(grid)
    best = jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
    low, start, high = (grid[jnp.clip(best + step, 0, len(grid) - 1)] for step in (-1, 0, 1))

    def bisect(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Array]:
        low, point, high = state
        slope = jax.jvp(function, (point,), (jnp.ones_like(point),))[1]
        low, high = jnp.where(slope > 0, low, point), jnp.where(slope < 0, high, point)
        return (low, 0.5 * (low + high), high), slope

    first: tuple[Array, ...] = (low, start, high)
    (_, point, _), slopes = jax.lax.scan(bisect, first, length=_BISECTIONS)
    found = (jnp.any(slopes < 0) & jnp.any(slopes > 0)) | (best == 0) | (best == len(grid) - 1)
    shortfall = jnp.where(found, 0.0, jnp.abs(slopes[-1]) * (high - low))
    return Minimum(*nan_unless(~jnp.isnan(values[best]), (point, shortfall, start)))
