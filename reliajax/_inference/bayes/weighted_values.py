"""The law of a quantity, as weighted values: random draws, or the nodes of a quadrature rule."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.record import Record, static
from reliajax._inference.bayes.quantile_table import (
    LARGEST_MODE_SHORTFALL,
    argmin,
    link_range,
    log_from_link,
    log_link_jacobian,
)
from reliajax._quantities.links import LINKS

# A mean exists only for a tail index below 1, and the estimate of that index is rough.
_HEAVIEST_TAIL = 0.8
_LARGEST_PART = 0.25  # of a sum, for one draw
_MEDIAN_OF = 32  # terms, which is enough to find their bulk

# The most that one point in the far tail may add to a mean, as a share of the mean deviation.
_LARGEST_TAIL_SHARE = 0.1
_SMALLEST_DEVIATION = 1e-3  # that share is taken of this part of the mean, if that is more
# An expectation is NaN if it diverges on a part of the posterior with this log probability or more.
_LOG_WITHIN_REACH = -16.0
# A less probable divergence than this, which vague priors give most samples, is not reported.
LOG_NEGLIGIBLE_MASS = -60.0
_PEAK_WINDOW = 0.1  # the mass by which a peak's width is measured
_PEAK_WINDOW_WIDTH = 0.2513  # of that much of a normal law, in standard deviations
_PEAK_RADIUS = 4.0  # in standard deviations
_FARTHEST = 1e6  # the same: a draw beyond it adds nothing to a kernel, but could overflow it

# Gives log g, element by element, from q and log q.
LogFunction = Callable[[Array, Array], Array]


class TailValues(NamedTuple):
    """A quantity at points beyond the draws' reach, and about how much mass each stands for."""

    linked: Array
    log_masses: Array

    @staticmethod
    def none() -> "TailValues":
        return TailValues(jnp.zeros(0), jnp.zeros(0))


class WeightedValues(Record):
    """Values on the scale of the link, with weights that sum to 1."""

    linked: Array
    log_weights: Array
    surely_has_mean: Array  # whether the quantity is sure to have a mean
    tail_values: TailValues
    link: str = static()
    least_log_mass: float = static(default=_LOG_WITHIN_REACH)  # of a remote point that counts

    @property
    def values(self) -> Array:
        return LINKS[self.link].inverse(self.linked)

    def diverges_in_far_tail(self, summary: Callable[["WeightedValues"], Array]) -> Array:
        """Whether `summary` gives NaN once even the least probable remote points count."""
        if not self.tail_values.linked.size:
            return jnp.asarray(False)
        return jnp.isnan(summary(self._replace(least_log_mass=LOG_NEGLIGIBLE_MASS)))

    def mean(self) -> Array:
        values, weights = self.values, jnp.exp(self.log_weights)
        # The second pass removes the rounding of the first, and that of the weights' sum.
        rough = jax.lax.stop_gradient(jnp.sum(weights * values))
        mean = rough + jnp.sum(weights * (values - rough))
        start, end = link_range(self.link)
        mean = jnp.where(mean < start, start, jnp.where(mean > end, end, mean))
        tail_values = jnp.log(jnp.abs(LINKS[self.link].inverse(self.tail_values.linked) - mean))
        exists = self._converges(values, mean) & ~self._is_outweighed(values, mean, tail_values)
        return jnp.where(self.surely_has_mean | exists, mean, jnp.nan)

    def std(self) -> Array:
        mean = self.mean()
        unit = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(self.values - mean))
        squares = self._mapped(lambda q: ((q - mean) / jnp.where(unit == 0, 1.0, unit)) ** 2)
        return unit * jnp.sqrt(squares.mean())

    def weighted_mean(self, weight: Callable[[Array], Array]) -> Array:
        plain = self._replace(surely_has_mean=jnp.asarray(False))
        below = plain._mapped(weight)
        above = plain._mapped(lambda q: weight(q) * q)
        return jnp.where(jnp.all(below.linked >= 0), above.mean() / below.mean(), jnp.nan)

    def log_expectation(self, log_function: LogFunction) -> Array:
        """log E[g(q)], or NaN if it seems not to exist."""
        logs, tail_values = (
            log_function(LINKS[self.link].inverse(linked), log_from_link(self.link, linked))
            for linked in (self.linked, self.tail_values.linked)
        )
        rough = jax.nn.logsumexp(self.log_weights + logs)
        # The logarithm of a sum has only absolute accuracy, which a second pass makes up for.
        shift = jax.lax.stop_gradient(jnp.where(jnp.abs(rough) < 0.1, 0.0, rough))
        weights, small = jnp.exp(self.log_weights), logs - shift < 1.0
        gain = jnp.expm1(jnp.where(small, logs - shift, 0.0))
        gain = jnp.where(small, weights * gain, jnp.exp(self.log_weights + logs - shift) - weights)
        result = shift + jnp.log1p(jnp.sum(gain))
        outweighed = self._is_outweighed(jnp.exp(logs - rough), jnp.ones(()), tail_values - rough)
        return jnp.where(self._log_converges(logs, rough) & ~outweighed, result, jnp.nan)

    def _mapped(self, function: Callable[[Array], Array]) -> "WeightedValues":
        """The law of function(q)."""
        tail_values = self.tail_values._replace(
            linked=function(LINKS[self.link].inverse(self.tail_values.linked))
        )
        return self._replace(linked=function(self.values), tail_values=tail_values, link="identity")

    def _is_outweighed(self, terms: Array, mean: Array, log_remote: Array) -> Array:
        """Whether a remote point, where a term has this log size, would change the mean."""
        deviation = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(terms - mean))
        limit = _LARGEST_TAIL_SHARE * jnp.maximum(deviation, _SMALLEST_DEVIATION * jnp.abs(mean))
        counts = self.tail_values.log_masses > self.least_log_mass
        return jnp.any(counts & (self.tail_values.log_masses + log_remote > jnp.log(limit)))

    def _log_converges(self, logs: Array, log_mean: Array) -> Array:
        """Whether the mean of exp(logs) can be trusted."""
        return self._converges(jnp.exp(logs - log_mean), jnp.ones(()))

    def _converges(self, terms: Array, mean: Array) -> Array:
        """By Hill's estimate of the tail index of the weighted terms."""
        depth = max(int(math.sqrt(terms.size)), 4)
        terms = jax.lax.stop_gradient(terms).ravel()
        # Measured from a median, since a mean that a few terms rule would hide all the others.
        some = jnp.sort(terms[:: max(terms.size // _MEDIAN_OF, 1)])
        apart = jnp.abs(terms - some[len(some) // 2])
        sizes = jax.lax.stop_gradient(jnp.exp(self.log_weights)).ravel() * apart
        largest = jax.lax.top_k(sizes, depth + 1)[0]
        # Under a power law these spacings are independent exponentials whose mean is the index.
        # The widest is left out, as it may be the gap between two modes.
        ranks = np.arange(1, depth + 1)
        spacings = -ranks * jnp.diff(jnp.log(largest))
        index = (jnp.sum(spacings) - jnp.max(spacings)) / (depth - np.sum(1 / ranks))
        # Where nearly all terms are equal there is no tail to measure, only a few that may rule.
        light = jnp.where(
            largest[-1] > 0, index < _HEAVIEST_TAIL, largest[0] < _LARGEST_PART * jnp.sum(sizes)
        )
        level = jnp.max(apart) <= 64 * epsilon() * jnp.abs(mean)
        return jnp.isfinite(mean) & (light | level)

    def quantile(self, p: Array) -> Array:
        ordered, below = self._ordered()
        return ordered[jnp.minimum(jnp.searchsorted(below, p), len(below) - 1)]

    def central(self, tail: Array) -> Array:
        return self.quantile(jnp.stack([tail, 1.0 - tail]))

    def shortest(self, tail: Array) -> Array:
        """Chen and Shao: the shortest window of sorted values that leaves out 2 × tail."""
        ordered, below = self._ordered()
        return ordered[_shortest_window(ordered, below, 1.0 - 2.0 * tail)]

    def mode(self) -> Array:
        """The peak of a kernel density, smoothed on the scale of the link."""
        weights = jnp.exp(self.log_weights)
        ordered, below = self._replace(link="identity")._ordered()
        grid = ordered[jnp.searchsorted(below, jnp.linspace(0.002, 0.998, 33))]
        middle, spread = grid[16], (grid[24] - grid[8]) / 1.349
        # With several peaks the quartiles may lie on different ones, so the densest sets the scale.
        low, high = ordered[
            _shortest_window(LINKS[self.link].inverse(ordered), below, _PEAK_WINDOW)
        ]
        local = (high - low) / _PEAK_WINDOW_WIDTH
        several = local < 0.6 * spread
        middle, spread = (
            jnp.where(several, 0.5 * (low + high), middle),
            jnp.where(several, local, spread),
        )
        share = jnp.sum(weights**2) ** (1 / 7)
        # Drawn inward, so that smoothing leaves the variance as it was. Other peaks stay in place.
        apart = jnp.clip(self.linked - middle, -_FARTHEST * spread, _FARTHEST * spread)
        nearness = jnp.exp(-((apart / (_PEAK_RADIUS * spread)) ** 4))
        centres = apart * (1.0 - nearness * (1.0 - jnp.sqrt(1.0 - share**2)))

        def sparseness(y: Array) -> Array:
            logs = self.log_weights - 0.5 * ((y - centres) / (share * spread)) ** 2
            return log_link_jacobian(self.link, middle + y) - jax.nn.logsumexp(logs)

        best, shortfall, on_grid = argmin(sparseness, grid - middle)
        # In a ragged density, the densest of the grid's quantiles is all that the draws show.
        best = jnp.where(shortfall <= LARGEST_MODE_SHORTFALL, best, on_grid)
        return LINKS[self.link].inverse(middle + jnp.where(spread > 0, best, 0.0))

    def _ordered(self) -> tuple[Array, Array]:
        """The values in order, and the weight up to each. All are NaN if any value is."""
        pair = self.values.ravel(), jnp.exp(self.log_weights).ravel()
        ordered, weights = jax.lax.sort(pair, num_keys=1)
        below = jnp.cumsum(weights)
        return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, ordered), below / below[-1]


def _shortest_window(ordered: Array, below: Array, mass: Any) -> Array:
    """The first and the last index of the narrowest run of sorted values with this mass."""
    before = jnp.concatenate([jnp.zeros(1), below[:-1]])
    last = jnp.searchsorted(below, before + mass)
    within = jnp.minimum(last, len(below) - 1)
    best = jnp.argmin(jnp.where(last < len(below), ordered[within] - ordered, jnp.inf))
    return jnp.stack([best, within[best]])


class QuadratureNodes(WeightedValues):
    """A grid with an axis for each rate, which reaches far enough to show a divergence."""

    def _log_converges(self, logs: Array, log_mean: Array) -> Array:
        def log_change(outer: Array, inner: Array) -> Array:
            gap = jnp.where(outer == inner, 0.0, jnp.abs(outer - inner))
            return jnp.maximum(outer, inner) + jnp.log(-jnp.expm1(-gap))

        return self._edge_sum(logs, log_change, log_mean) < epsilon() ** 0.4

    def _converges(self, terms: Array, mean: Array) -> Array:
        change = self._edge_sum(terms, lambda outer, inner: jnp.log(jnp.abs(outer - inner)))
        size = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(terms))
        return jnp.isfinite(mean) & (change <= epsilon() ** 0.4 * size)

    def _edge_sum(
        self, terms: Array, log_change: Callable[[Array, Array], Array], log_unit: Any = 0.0
    ) -> Array:
        """How much the terms still change at the edges of the grid, by their weights there."""
        result = jnp.zeros(())
        for axis in range(terms.ndim):
            along, log_weights = (jnp.moveaxis(a, axis, 0) for a in (terms, self.log_weights))
            for outer, inner in ((0, 1), (-1, -2)):
                logs = log_weights[outer] + log_change(along[outer], along[inner])
                result += jnp.sum(jnp.exp(logs - log_unit))
        return result
