"""A quantity's marginal posterior, as a table of its quantiles at a few normal scores."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from reliajax._core.arrays import epsilon
from reliajax._core.record import Record, static
from reliajax._core.types import LinkName
from reliajax._inference.bayes.marginal import link_range, log_link_jacobian
from reliajax._inference.bayes.minimize import GRID_POINTS, LARGEST_MODE_SHORTFALL, argmin
from reliajax._quantities.links import LINKS

NORMAL_SCORES = tuple(step / 5 for step in range(-40, 41))
_STENCIL = 8  # knots under each interpolating polynomial
_ROUNDING_ULPS = 64  # how far a table's entry may lie from the true quantile (empirical)
_PARABOLA_SCORES = (-4.0, 0.0, 4.0)  # they span all but 1e-4 of the mass
# A shortest interval is sought up to this log ratio of the two tails that it leaves out. Within
# the margin of that limit one tail is as good as empty, so the interval reaches the range's end.
_LARGEST_LOG_TAIL_RATIO, _TAIL_RATIO_MARGIN = 20.0, 1.0
# A mode is sought up to this normal score, which is less in float32 as the tails lose their
# digits sooner. Within the margin of it, the density is taken to rise to the range's end.
_LARGEST_MODE_SCORE_FLOAT64, _LARGEST_MODE_SCORE_FLOAT32, _MODE_SCORE_MARGIN = 7.0, 4.5, 0.1
# A positive quantity with no link is tabulated by its logs if the quantiles two standard
# deviations to each side have a greater ratio than this (empirical).
_WIDE_RATIO = 4.0


class QuantileTable(Record):
    """The quantiles at the normal `scores` are `origin + offsets`, on the scale of the link."""

    scores: Array
    origin: Array
    offsets: Array
    holds_logs: Array  # whether those sums are instead the logs of the linked quantiles
    link: LinkName = static()

    @classmethod
    def through(cls, scores: Array, linked: Array, holds_logs: Array, link: LinkName) -> Self:
        """The table of these quantiles.

        In float32, rounding spoils the slopes in the table of a narrow marginal. So a parabola
        replaces any table that it fits to within rounding.
        """
        if linked.dtype == np.float64:
            return cls(scores, jnp.zeros(()), linked, holds_logs, link)
        left, middle, right = map(NORMAL_SCORES.index, _PARABOLA_SCORES)
        origin, z = linked[middle], scores - scores[middle]
        down, up = ((linked[index] - origin) / z[index] for index in (left, right))
        parabola = z * (up + (z - z[right]) * (up - down) / (z[right] - z[left]))
        misfit = jnp.max(jnp.abs(linked - origin - parabola)[left : right + 1])
        rounding = _ROUNDING_ULPS * epsilon()
        fits = misfit <= rounding * (1.0 + jnp.abs(origin))
        fits &= (link != "identity") | (misfit <= rounding * jnp.abs(origin))
        fits &= jnp.all(parabola[1:] > parabola[:-1])
        origin, offsets = jnp.where(fits, origin, 0.0), jnp.where(fits, parabola, linked)
        return cls(scores, origin, offsets, holds_logs, link)

    def quantile(self, p: Array) -> Array:
        return self._at(ndtri(p))

    def central(self, tail: Array) -> Array:
        return jax.vmap(self._at)(jnp.array([1.0, -1.0]) * ndtri(tail))

    def shortest(self, tail: Array) -> Array:
        """By a search over the ratio of the two tails; NaN if that fails."""

        def ends(log_ratio: Array) -> Array:
            signs = jnp.array([1.0, -1.0])
            return jax.vmap(self._at)(signs * ndtri(2.0 * tail * jax.nn.sigmoid(signs * log_ratio)))

        grid = _LARGEST_LOG_TAIL_RATIO * jnp.linspace(-1.0, 1.0, GRID_POINTS)
        best, shortfall, _ = argmin(lambda log_ratio: jnp.diff(ends(log_ratio))[0], grid)
        at_end = jnp.array([-1.0, 1.0]) * best > _LARGEST_LOG_TAIL_RATIO - _TAIL_RATIO_MARGIN
        limits = link_range(self.link)
        result = jnp.where(at_end & jnp.isfinite(limits), limits, ends(best))
        # Either the densities at the ends are equal, or any further gain is within rounding.
        rounding = _ROUNDING_ULPS * epsilon() * jnp.max(jnp.abs(result))
        return jnp.where((shortfall == 0) | (shortfall <= rounding), result, jnp.nan)

    def mode(self) -> Array:
        def neg_log_density(z: Array) -> Array:
            linked, slope = jax.jvp(self._linked_at, (z,), (jnp.ones_like(z),))
            return 0.5 * z**2 + jnp.log(slope) + log_link_jacobian(self.link, linked)

        is_float64 = self.offsets.dtype == np.float64
        largest = _LARGEST_MODE_SCORE_FLOAT64 if is_float64 else _LARGEST_MODE_SCORE_FLOAT32
        best, shortfall, _ = argmin(neg_log_density, largest * jnp.linspace(-1.0, 1.0, GRID_POINTS))
        best = jnp.where(shortfall <= LARGEST_MODE_SHORTFALL, best, jnp.nan)
        limit = link_range(self.link)[(best > 0).astype(int)]
        at_end = jnp.abs(best) > largest - _MODE_SCORE_MARGIN
        return jnp.where(at_end & jnp.isfinite(limit), limit, self._at(best))

    def _linked_at(self, score: Array) -> Array:
        value = self.origin + interpolate(score, self.scores, self.offsets)
        if self.link != "identity":
            return value
        return jnp.where(self.holds_logs, jnp.exp(jnp.where(self.holds_logs, value, 0.0)), value)

    def _at(self, score: Array) -> Array:
        return LINKS[self.link].inverse(self._linked_at(score))


def mixture_table(rows: Array, weights: Array, link: LinkName) -> QuantileTable:
    """Of a mixture whose components have the rising quantiles `rows`, at `NORMAL_SCORES`."""
    scores, holds_logs = jnp.asarray(NORMAL_SCORES), jnp.asarray(False)
    if link == "identity":
        # A user's function has no link, and no polynomial follows one over many decades.
        low, high = (rows[len(rows) // 2, NORMAL_SCORES.index(score)] for score in (-2.0, 2.0))
        holds_logs = jnp.all(rows >= 0) & (low > 0) & (high > _WIDE_RATIO * low)
        rows = jnp.where(holds_logs, jnp.log(jnp.maximum(rows, jnp.finfo(rows.dtype).tiny)), rows)
    # The middle component's quantiles are the knots, and the mixture's CDF gives their scores.
    knots = rows[len(rows) // 2]
    if len(rows) > 1:
        look_up = jax.vmap(jax.vmap(interpolate, (0, None, None)), (None, 0, None))
        own_scores = look_up(knots, rows, scores)
        cdf, sf = (jnp.sum(weights[:, None] * ndtr(sign * own_scores), axis=0) for sign in (1, -1))
        scores = jnp.where(cdf < sf, 1, -1) * ndtri(jnp.minimum(cdf, sf))
    return QuantileTable.through(scores, knots, holds_logs, link)


def interpolate(x: Array, knots: Array, values: Array) -> Array:
    """Look `x` up in a rising table, which is constant beyond its ends.

    The result is that of a polynomial through the nearest knots, or of a straight line where the
    polynomial overshoots.
    """
    x = jnp.clip(x, knots[0], knots[-1])
    cell = jnp.clip(jnp.sum(knots <= x) - 1, 0, len(knots) - 2)
    first = jnp.clip(cell + 1 - _STENCIL // 2, 0, len(knots) - _STENCIL)
    near, heights = (jax.lax.dynamic_slice_in_dim(a, first, _STENCIL) for a in (knots, values))
    diagonal = np.eye(_STENCIL, dtype=bool)
    factors = jnp.where(diagonal, 1.0, (x - near) / jnp.where(diagonal, 1.0, near[:, None] - near))
    low, high = values[cell], values[cell + 1]
    polynomial = low + jnp.sum(jnp.prod(factors, axis=1) * (heights - low))
    share = (x - knots[cell]) / (knots[cell + 1] - knots[cell])
    line = jnp.where((low == high) | ~(share > 0), low, low + share * (high - low))
    return jnp.where((polynomial >= low) & (polynomial <= high), polynomial, line)
