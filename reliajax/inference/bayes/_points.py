"""The law of a quantity, as weighted values: random draws, or the nodes of a quadrature rule."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax.inference.bayes._curve import argmin, log_of, log_stretch
from reliajax.numerics._arrays import epsilon
from reliajax.numerics._record import Record, static
from reliajax.quantities._links import LINKS

# A mean exists only for a tail index below 1, and the estimate of that index is rough.
_HEAVIEST_TAIL = 0.8

# Gives log g, element by element, from q and log q.
LogFunction = Callable[[Array, Array], Array]


class Points(Record):
    """Values on the scale of the link, with weights that sum to 1."""

    linked: Array
    log_weights: Array
    bounded: Array  # whether the quantity is sure to have a mean
    link: str = static()

    @property
    def values(self) -> Array:
        return LINKS[self.link].inverse(self.linked)

    def mean(self) -> Array:
        values, weights = self.values, jnp.exp(self.log_weights)
        mean = jnp.sum(weights * values)
        return jnp.where(self.bounded | self._converges(values, mean), mean, jnp.nan)

    def std(self) -> Array:
        mean = self.mean()
        unit = jnp.sum(jnp.exp(self.log_weights) * jnp.abs(self.values - mean))
        squares = ((self.values - mean) / jnp.where(unit == 0, 1.0, unit)) ** 2
        return unit * jnp.sqrt(self._replace(linked=squares, link="identity").mean())

    def weighted_mean(self, weight: Callable[[Array], Array]) -> Array:
        weights = weight(self.values)
        plain = self._replace(link="identity", bounded=jnp.asarray(False))
        above, below = (plain._replace(linked=g).mean() for g in (weights * self.values, weights))
        return jnp.where(jnp.all(weights >= 0), above / below, jnp.nan)

    def log_expectation(self, log_function: LogFunction) -> Array:
        """log E[g(q)], or NaN if it seems not to exist."""
        logs = log_function(self.values, log_of(self.link, self.linked))
        rough = jax.nn.logsumexp(self.log_weights + logs)
        # Near 0 the logarithm of a sum has only absolute accuracy.
        weights, small = jnp.exp(self.log_weights), logs < 1.0
        gain = jnp.expm1(jnp.where(small, logs, 0.0))
        gain = jnp.where(small, weights * gain, jnp.exp(self.log_weights + logs) - weights)
        result = jnp.where(jnp.abs(rough) < 0.1, jnp.log1p(jnp.sum(gain)), rough)
        return jnp.where(self._log_converges(logs, rough), result, jnp.nan)

    def _log_converges(self, logs: Array, log_mean: Array) -> Array:
        """Whether the mean of exp(logs) can be trusted."""
        return self._converges(jnp.exp(logs - log_mean), jnp.ones(()))

    def _converges(self, terms: Array, mean: Array) -> Array:
        """Hill's estimate of the tail index of the weighted terms."""
        depth = max(int(math.sqrt(terms.size)), 4)
        sizes = jax.lax.stop_gradient(jnp.exp(self.log_weights) * jnp.abs(terms - mean)).ravel()
        largest = jnp.log(jax.lax.top_k(sizes, depth + 1)[0])
        index = jnp.mean(largest[:-1]) - largest[-1]
        level = jnp.max(jnp.abs(terms - mean)) <= 64 * epsilon() * jnp.abs(mean)
        return jnp.isfinite(mean) & ((index < _HEAVIEST_TAIL) | level)

    def quantile(self, p: Array) -> Array:
        ordered, below = self._ordered()
        return ordered[jnp.minimum(jnp.searchsorted(below, p), len(below) - 1)]

    def central(self, tail: Array) -> Array:
        return self.quantile(jnp.stack([tail, 1.0 - tail]))

    def shortest(self, tail: Array) -> Array:
        """Chen and Shao: the shortest window of sorted values that leaves out 2 × tail."""
        ordered, below = self._ordered()
        before = jnp.concatenate([jnp.zeros(1), below[:-1]])
        last = jnp.searchsorted(below, before + 1.0 - 2.0 * tail)
        upper = ordered[jnp.minimum(last, len(below) - 1)]
        best = jnp.argmin(jnp.where(last < len(below), upper - ordered, jnp.inf))
        return jnp.stack([ordered[best], upper[best]])

    def mode(self) -> Array:
        """The peak of a kernel density, smoothed on the scale of the link."""
        weights = jnp.exp(self.log_weights)
        plain = self._replace(link="identity")
        start, low, middle, high, end = plain.quantile(jnp.array([0.002, 0.25, 0.5, 0.75, 0.998]))
        share = jnp.sum(weights**2) ** (1 / 7)
        width = share * (high - low) / 1.349
        # Drawn inward, so that smoothing leaves the variance as it was.
        centres = middle + (self.linked - middle) * jnp.sqrt(1.0 - share**2)

        def sparseness(y: Array) -> Array:
            logs = self.log_weights - 0.5 * ((y - centres) / width) ** 2
            return log_stretch(self.link, y) - jax.nn.logsumexp(logs)

        best = jnp.where(width > 0, argmin(sparseness, start, end), middle)
        return LINKS[self.link].inverse(best)

    def _ordered(self) -> tuple[Array, Array]:
        """The values in order, and the weight up to each. All are NaN if any value is."""
        pair = self.values.ravel(), jnp.exp(self.log_weights).ravel()
        ordered, weights = jax.lax.sort(pair, num_keys=1)
        below = jnp.cumsum(weights)
        return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, ordered), below / below[-1]


class Nodes(Points):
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
