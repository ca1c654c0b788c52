"""The sampling distribution of one log rate, or of the log ratio of two.

With u for that contrast, u + log_scale is the log of a gamma variable, or the logit of a beta
one. Poisson and binomial tails are gamma and beta tails, with a shape raised by 1 on one side.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.record import Record, static
from reliajax._numerics.special.incomplete_beta import log_beta_quantile, log_beta_tails
from reliajax._numerics.special.incomplete_gamma import log_gamma_quantile, log_gamma_tails
from reliajax._numerics.special.logspace import softplus

Shapes = tuple[Array, ...]

# A Poisson count is taken never to exceed its mean by this many standard deviations plus this
# margin. The probability of more is far below any test's size.
_COUNT_DEVIATIONS, _COUNT_MARGIN = 40.0, 200.0
_BRACKET_ULPS = 4  # floats cannot halve a narrower bracket around a very large count


class CriticalRegion(NamedTuple):
    """Where an exact test rejects: if `statistic` is below `lower` or above `upper`.

    Attributes:
        statistic: The observed total T; for two rates, the second total over the first; and for
            Bartholomew tests the count, or the second count given the sum of both.
        lower: The least value of the statistic that the test accepts.
        upper: The greatest such value, which is inf if the test has no upper tail.

    Example:
        At the rate 0.01, 2 × 0.01 × T is χ²(6), whose central 95% runs from 1.237 to 14.449.

        >>> region = rj.exact(rj.Exponential(), [40, 70, 90]).critical_region("rate", 0.01)
        >>> [round(float(x), 1) for x in region]
        [200.0, 61.9, 722.5]
    """

    statistic: Array
    lower: Array
    upper: Array


class TailProbabilities(NamedTuple):
    """The chances of rejecting in favour of a greater, and of a lesser, u."""

    greater: Array
    less: Array


def _cdf_and_sf(shapes: Shapes, w: Array) -> tuple[Array, Array]:
    """The CDF and the survival function, where a shape of 0 puts all the mass at an end."""
    safe = [jnp.where(shape == 0, 1.0, shape) for shape in shapes]
    if len(shapes) == 1:
        cdf, sf = log_gamma_tails(safe[0], w)
    else:
        cdf, sf = log_beta_tails(safe[0], safe[1], -softplus(-w), -softplus(w))
    cdf = jnp.where(shapes[0] == 0, 1.0, jnp.exp(cdf))
    return cdf, jnp.where(shapes[-1] == 0, 1.0, jnp.exp(sf))


def _shapes_by_side(shapes: Shapes, poisson: bool, like: Array) -> Shapes:
    """The shapes for a lower and for an upper bound, along a new last axis."""
    increments = ((0.0, 1.0), (1.0, 0.0)) if poisson else ((0.0, 0.0),) * 2
    return tuple(
        jnp.asarray(shape, like.dtype)[..., None] + jnp.array(increment)
        for shape, increment in zip(shapes, increments, strict=False)
    )


@functools.partial(jax.jit, static_argnums=1)
def pivot_bounds(shapes: Shapes, poisson: bool, below: Array, above: Array) -> Array:
    """Along a last axis, the two values of u + log_scale that leave these tails outside."""
    tails = jnp.stack(jnp.broadcast_arrays(below, above), axis=-1)
    shapes, upper = _shapes_by_side(shapes, poisson, tails), jnp.array([False, True])
    is_infinite = (tails == 0) | (jnp.where(upper, shapes[-1], shapes[0]) == 0)
    tails = jnp.where(tails == 0, 0.5, tails)
    tail, complement = jnp.log(tails), jnp.log1p(-tails)
    logs = jnp.where(upper, complement, tail), jnp.where(upper, tail, complement)
    safe = [jnp.where(shape == 0, 1.0, shape) for shape in shapes]
    if len(shapes) == 1:
        bounds = log_gamma_quantile(safe[0], *logs)
    else:
        bounds = jnp.subtract(*log_beta_quantile(safe[0], safe[1], *logs))
    return jnp.where(is_infinite, jnp.where(upper, jnp.inf, -jnp.inf), bounds)


class Pivot(Record):
    """For a ratio of rates, the numerator's shape comes first."""

    shapes: Shapes
    log_scale: Array
    poisson: bool = static()

    def statistic(self, u: Array) -> Array:
        """Chi-squared or F at the true u; or the count."""
        if self.poisson:
            return self.shapes[0] + jnp.zeros_like(u)
        factor = 2.0 if len(self.shapes) == 1 else self.shapes[1] / self.shapes[0]
        return factor * jnp.exp(u + self.log_scale)

    def pvalues(self, u: Array) -> TailProbabilities:
        if not self.poisson:
            return TailProbabilities(*_cdf_and_sf(self.shapes, u + self.log_scale))
        cdf, sf = _cdf_and_sf(
            _shapes_by_side(self.shapes, True, u), (u + self.log_scale)[..., None]
        )
        return TailProbabilities(cdf[..., 0], sf[..., 1])

    def region(self, u: Array, sizes: TailProbabilities) -> CriticalRegion:
        """In terms of the total, the ratio of totals, or the count."""
        if self.poisson:
            return CriticalRegion(self.statistic(u), *self._accepted_counts(u, sizes))
        bounds = jnp.exp(pivot_bounds(self.shapes, False, *sizes) - u[..., None])
        observed = jnp.exp(self.log_scale) + jnp.zeros_like(u)
        return CriticalRegion(observed, bounds[..., 0], bounds[..., 1])

    def power(self, u: Array, actual: Array, sizes: TailProbabilities) -> Array:
        if not self.poisson:
            shifted = pivot_bounds(self.shapes, False, *sizes) + (actual - u)[..., None]
            cdf, sf = _cdf_and_sf(_shapes_by_side(self.shapes, False, u), shifted)
            return cdf[..., 0] + sf[..., 1]
        lower, upper = self._accepted_counts(u, sizes)
        largest = self._largest_count(u)
        edges = jnp.stack([jnp.maximum(lower - 1.0, 0.0), jnp.minimum(upper + 1.0, largest)])
        beyond = self._with_count(edges).pvalues(actual)
        too_few = jnp.where(lower > 0, beyond.less[0], 0.0)
        return too_few + jnp.where(upper < largest, beyond.greater[1], 0.0)

    def _with_count(self, count: Array) -> "Pivot":
        """For another outcome. Two counts keep their sum, on which the test is conditional."""
        complement = (sum(self.shapes) - count,) * (len(self.shapes) - 1)
        return self._replace(shapes=(count, *complement))

    def _largest_count(self, u: Array) -> Array:
        if len(self.shapes) == 2:
            return self.shapes[0] + self.shapes[1] + jnp.zeros_like(u)
        mean = jnp.exp(u + self.log_scale)
        return jnp.ceil(mean + _COUNT_DEVIATIONS * jnp.sqrt(mean) + _COUNT_MARGIN)

    def _accepted_counts(self, u: Array, sizes: TailProbabilities) -> tuple[Array, Array]:
        """The least and the greatest count that the test accepts, by bisection."""
        pivot, u, sizes = jax.lax.stop_gradient((self, u, sizes))

        def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            below, above = bracket
            middle = jnp.ceil(0.5 * (below + above))
            p = pivot._with_count(jnp.clip(middle, 0.0, largest)).pvalues(u)
            is_past = jnp.stack([p.less[0] > sizes.less, p.greater[1] <= sizes.greater])
            is_past |= middle == above
            return jnp.where(is_past, below, middle), jnp.where(is_past, middle, above)

        def is_open(bracket: tuple[Array, Array]) -> Array:
            return jnp.any(
                bracket[1] - bracket[0] > jnp.maximum(1.0, _BRACKET_ULPS * epsilon() * bracket[1])
            )

        largest = pivot._largest_count(u)
        ones = jnp.ones((2, *u.shape))
        _, first = jax.lax.while_loop(is_open, halve, (-ones, ones * (largest + 1.0)))
        lower = jnp.where(sizes.less == 0, 0.0, first[0])
        return lower, jnp.where(sizes.greater == 0, jnp.inf, first[1] - 1.0)
