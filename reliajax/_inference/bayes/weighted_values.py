"""A quantity's marginal posterior, as weighted values: draws, or the nodes of a quadrature rule."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.record import Record, static
from reliajax._core.types import LinkName
from reliajax._inference.bayes.marginal import (
    Expectations,
    LogFunction,
    link_range,
    log_from_link,
    log_link_jacobian,
)
from reliajax._inference.bayes.minimize import GRID_POINTS, LARGEST_MODE_SHORTFALL, argmin
from reliajax._quantities.links import LINKS

# ---- Whether a mean exists. These limits are empirical.

# A mean exists only for a tail index below 1, and the estimate of that index is rough.
_LARGEST_TAIL_INDEX = 0.8
_FEWEST_TAIL_TERMS = 4  # from which that index is estimated
_LARGEST_SHARE_OF_ONE_TERM = 0.25  # of a sum, where there is no tail to measure
_TERMS_FOR_MEDIAN = 32  # a rough median is enough to find the bulk of the terms
_ROUNDING_ULPS = 64  # terms that differ by no more than this are a constant
# Terms may still change at the edge of a quadrature grid by this power of epsilon of their sum.
_EDGE_TOLERANCE_POWER = 0.4
# The most that one point in the far tail may add to a mean, as a share of the mean deviation.
_LARGEST_TAIL_SHARE = 0.1
_SMALLEST_DEVIATION = 1e-3  # of the mean: a smaller mean deviation counts as this much
# An expectation is NaN if it diverges on a part of the posterior with this log probability or more.
_LOG_NOTICEABLE_MASS = -16.0
# A less probable divergence than this, which vague priors give most samples, is not reported.
LOG_NEGLIGIBLE_MASS = -60.0

_SMALL_LOG = 0.1  # a log mean nearer to 0 than this keeps more digits if it is summed about 0

# ---- The kernel density that gives a mode

_MODE_GRID_ENDS = (0.002, 0.998)  # the search stays between these quantiles, where there are draws
_NORMAL_IQR = 1.349  # in standard deviations
_PEAK_WINDOW = 0.1  # the mass by which a peak's width is measured
_PEAK_WINDOW_WIDTH = 0.2513  # of that much of a normal distribution, in standard deviations
_NARROW_PEAK = 0.6  # of the quartiles' spread: a narrower peak is one of several (empirical)
_PEAK_RADIUS = 4.0  # in standard deviations: draws beyond it belong to another peak
_FARTHEST_DRAW = 1e6  # the same unit: a draw beyond it adds nothing, but could overflow a kernel


class TailValues(NamedTuple):
    """A quantity at points that no draw would reach, and about how much mass each stands for."""

    linked: Array
    log_masses: Array

    @staticmethod
    def none() -> "TailValues":
        return TailValues(jnp.zeros(0), jnp.zeros(0))

    @property
    def is_counted(self) -> Array:
        return jnp.isfinite(self.log_masses) & ~jnp.isnan(self.linked)


class WeightedValues(Record):
    """Values on the scale of the link, with weights that sum to 1.

    It gives both `Expectations` and `Quantiles`.
    """

    linked: Array
    log_weights: Array
    surely_has_mean: Array
    tail_values: TailValues
    link: LinkName = static()
    least_log_mass: float = static(default=_LOG_NOTICEABLE_MASS)  # of a tail value that counts

    @property
    def values(self) -> Array:
        return LINKS[self.link].inverse(self.linked)

    # ---- Expectations

    def diverges_in_far_tail(self, summary: Callable[[Expectations], Array]) -> Array:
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
        tail_logs = jnp.log(jnp.abs(LINKS[self.link].inverse(self.tail_values.linked) - mean))
        exists = self._converges(values, mean) & ~self._tail_dominates(values, mean, tail_logs)
        return jnp.where(self.surely_has_mean | exists, mean, jnp.nan)

    def std(self) -> Array:
        mean = self.mean()
        # In units of the mean deviation, the squares cannot overflow or underflow.
        unit = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(self.values - mean))
        squares = self._transformed(lambda q: ((q - mean) / jnp.where(unit == 0, 1.0, unit)) ** 2)
        return unit * jnp.sqrt(squares.mean())

    def weighted_mean(self, weight: Callable[[Array], Array]) -> Array:
        unbounded = self._replace(surely_has_mean=jnp.asarray(False))
        denominator = unbounded._transformed(weight)
        numerator = unbounded._transformed(lambda q: weight(q) * q)
        allowed = jnp.all(denominator.linked >= 0)
        return jnp.where(allowed, numerator.mean() / denominator.mean(), jnp.nan)

    def log_expectation(self, log_function: LogFunction) -> Array:
        logs, tail_logs = (
            log_function(LINKS[self.link].inverse(linked), log_from_link(self.link, linked))
            for linked in (self.linked, self.tail_values.linked)
        )
        rough = jax.nn.logsumexp(self.log_weights + logs)
        # The logarithm of a sum has only absolute accuracy, which a second pass makes up for.
        shift = jax.lax.stop_gradient(jnp.where(jnp.abs(rough) < _SMALL_LOG, 0.0, rough))
        weights, small = jnp.exp(self.log_weights), logs - shift < 1.0
        excess = jnp.expm1(jnp.where(small, logs - shift, 0.0))
        excess = jnp.where(
            small, weights * excess, jnp.exp(self.log_weights + logs - shift) - weights
        )
        result = shift + jnp.log1p(jnp.sum(excess))
        dominated = self._tail_dominates(jnp.exp(logs - rough), jnp.ones(()), tail_logs - rough)
        return jnp.where(self._log_converges(logs, rough) & ~dominated, result, jnp.nan)

    def _transformed(self, function: Callable[[Array], Array]) -> Self:
        """The marginal of function(q)."""
        in_tail = function(LINKS[self.link].inverse(self.tail_values.linked))
        tail_values = self.tail_values._replace(linked=in_tail)
        return self._replace(linked=function(self.values), tail_values=tail_values, link="identity")

    def _tail_dominates(self, terms: Array, mean: Array, tail_logs: Array) -> Array:
        """Whether a point in the far tail, where a term has this log size, would move the mean."""
        deviation = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(terms - mean))
        limit = _LARGEST_TAIL_SHARE * jnp.maximum(deviation, _SMALLEST_DEVIATION * jnp.abs(mean))
        log_masses = self.tail_values.log_masses
        counts = log_masses > self.least_log_mass
        return jnp.any(counts & (log_masses + tail_logs > jnp.log(limit)))

    def _log_converges(self, logs: Array, log_mean: Array) -> Array:
        """Whether the mean of exp(logs) can be trusted."""
        return self._converges(jnp.exp(logs - log_mean), jnp.ones(()))

    def _converges(self, terms: Array, mean: Array) -> Array:
        """Whether the mean of the terms can be trusted, by the index of their weighted tail."""
        tail_size = max(int(math.sqrt(terms.size)), _FEWEST_TAIL_TERMS)
        terms = jax.lax.stop_gradient(terms).ravel()
        # Measure from a median, since a mean that a few terms dominate would hide all the others.
        thinned = jnp.sort(terms[:: max(terms.size // _TERMS_FOR_MEDIAN, 1)])
        deviations = jnp.abs(terms - thinned[len(thinned) // 2])
        sizes = jax.lax.stop_gradient(jnp.exp(self.log_weights)).ravel() * deviations
        largest = jax.lax.top_k(sizes, tail_size + 1)[0]
        index = _hill_estimate(largest)
        # Where nearly all terms are equal there is no tail to measure, but a few may dominate.
        is_light = jnp.where(
            largest[-1] > 0,
            index < _LARGEST_TAIL_INDEX,
            largest[0] < _LARGEST_SHARE_OF_ONE_TERM * jnp.sum(sizes),
        )
        is_constant = jnp.max(deviations) <= _ROUNDING_ULPS * epsilon() * jnp.abs(mean)
        return jnp.isfinite(mean) & (is_light | is_constant)

    # ---- Quantiles

    def quantile(self, p: Array) -> Array:
        ordered, cdf = self._sorted()
        return ordered[jnp.minimum(jnp.searchsorted(cdf, p), len(cdf) - 1)]

    def central(self, tail: Array) -> Array:
        return self.quantile(jnp.stack([tail, 1.0 - tail]))

    def shortest(self, tail: Array) -> Array:
        """By Chen and Shao's method: the shortest window of the sorted values."""
        ordered, cdf = self._sorted()
        return ordered[_shortest_window(ordered, cdf, 1.0 - 2.0 * tail)]

    def mode(self) -> Array:
        """The peak of a kernel density, smoothed on the scale of the link."""
        weights = jnp.exp(self.log_weights)
        grid, centre, spread = self._grid_and_main_peak()
        # In units of the spread. It falls as n^(−1/7), the best rate for estimating a mode.
        bandwidth = jnp.sum(weights**2) ** (1 / 7)
        # The main peak's values shrink inward, so that smoothing leaves its variance as it was.
        offsets = jnp.clip(self.linked - centre, -_FARTHEST_DRAW * spread, _FARTHEST_DRAW * spread)
        in_main_peak = jnp.exp(-((offsets / (_PEAK_RADIUS * spread)) ** 4))
        shrunk = offsets * (1.0 - in_main_peak * (1.0 - jnp.sqrt(1.0 - bandwidth**2)))

        def neg_log_density(y: Array) -> Array:
            logs = self.log_weights - 0.5 * ((y - shrunk) / (bandwidth * spread)) ** 2
            return log_link_jacobian(self.link, centre + y) - jax.nn.logsumexp(logs)

        best, shortfall, on_grid = argmin(neg_log_density, grid - centre)
        # In a ragged density, the densest of the grid's quantiles is all that the draws show.
        best = jnp.where(shortfall <= LARGEST_MODE_SHORTFALL, best, on_grid)
        return LINKS[self.link].inverse(centre + jnp.where(spread > 0, best, 0.0))

    def _grid_and_main_peak(self) -> tuple[Array, Array, Array]:
        """On the link's scale: a grid of quantiles, and the densest peak's centre and spread."""
        ordered, cdf = self._replace(link="identity")._sorted()
        grid = ordered[jnp.searchsorted(cdf, jnp.linspace(*_MODE_GRID_ENDS, GRID_POINTS))]
        quarter = GRID_POINTS // 4
        median, spread = grid[2 * quarter], (grid[3 * quarter] - grid[quarter]) / _NORMAL_IQR
        # With several peaks the quartiles may lie on different ones, so the densest sets the scale.
        low, high = ordered[_shortest_window(LINKS[self.link].inverse(ordered), cdf, _PEAK_WINDOW)]
        local_spread = (high - low) / _PEAK_WINDOW_WIDTH
        several = local_spread < _NARROW_PEAK * spread
        centre = jnp.where(several, 0.5 * (low + high), median)
        return grid, centre, jnp.where(several, local_spread, spread)

    def _sorted(self) -> tuple[Array, Array]:
        """The values in order, and the weight up to each. All are NaN if any value is."""
        pair = self.values.ravel(), jnp.exp(self.log_weights).ravel()
        ordered, weights = jax.lax.sort(pair, num_keys=1)
        cdf = jnp.cumsum(weights)
        return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, ordered), cdf / cdf[-1]


def _hill_estimate(largest: Array) -> Array:
    """Hill's estimate of the tail index, from the largest values in falling order."""
    # Under a power law these spacings are independent exponentials whose mean is the index.
    # The widest is left out, as it may be the gap between two modes.
    ranks = np.arange(1, len(largest))
    spacings = -ranks * jnp.diff(jnp.log(largest))
    return (jnp.sum(spacings) - jnp.max(spacings)) / (len(ranks) - np.sum(1 / ranks))


def _shortest_window(ordered: Array, cdf: Array, mass: Array | float) -> Array:
    """The first and the last index of the narrowest run of sorted values with this mass."""
    before = jnp.concatenate([jnp.zeros(1), cdf[:-1]])
    last = jnp.searchsorted(cdf, before + mass)
    within = jnp.minimum(last, len(cdf) - 1)
    best = jnp.argmin(jnp.where(last < len(cdf), ordered[within] - ordered, jnp.inf))
    return jnp.stack([best, within[best]])


class QuadratureNodes(WeightedValues):
    """A grid with an axis for each rate, which reaches far enough to show a divergence."""

    def _log_converges(self, logs: Array, log_mean: Array) -> Array:
        def log_change(outer: Array, inner: Array) -> Array:
            gap = jnp.where(outer == inner, 0.0, jnp.abs(outer - inner))
            return jnp.maximum(outer, inner) + jnp.log(-jnp.expm1(-gap))

        change = self._change_at_edges(logs, log_change, log_mean)
        return change < epsilon() ** _EDGE_TOLERANCE_POWER

    def _converges(self, terms: Array, mean: Array) -> Array:
        change = self._change_at_edges(terms, lambda outer, inner: jnp.log(jnp.abs(outer - inner)))
        size = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(terms))
        return jnp.isfinite(mean) & (change <= epsilon() ** _EDGE_TOLERANCE_POWER * size)

    def _change_at_edges(
        self,
        terms: Array,
        log_change: Callable[[Array, Array], Array],
        log_unit: Array | float = 0.0,
    ) -> Array:
        """How much the terms still change at the edges of the grid, by their weights there."""
        result = jnp.zeros(())
        for axis in range(terms.ndim):
            along, log_weights = (jnp.moveaxis(a, axis, 0) for a in (terms, self.log_weights))
            for outer, inner in ((0, 1), (-1, -2)):
                logs = log_weights[outer] + log_change(along[outer], along[inner])
                result += jnp.sum(jnp.exp(logs - log_unit))
        return result
