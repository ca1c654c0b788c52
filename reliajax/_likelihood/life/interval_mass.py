"""The log probability of failing within an interval, however narrow it is."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.base import Distribution
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import LOG_2, log1mexp

UNDERFLOW = 800.0  # a probability this far below another, in logs, is lost beside it


class Intervals(NamedTuple):
    lower: Point
    upper: Point
    count: Array  # type: ignore[assignment]
    closed: Array  # false where the interval reaches back to the start of the support
    narrow: Array  # true where the difference of two probabilities may cancel
    width: Point  # of a narrow interval, else 1


def narrow_share() -> float:
    """Below this share of a tail, the midpoint rule is better than a difference of tails."""
    return 4.0 * epsilon() ** (1 / 3)


def log_mass(dist: Distribution, rows: Intervals, logpdf_at_middle: Array) -> Array:
    """log(S(lower) − S(upper)), taken on the tail that keeps its digits.

    Where neither tail does, it is the density at the middle times the width.
    """
    sf_lower = jnp.where(rows.closed, dist._logsf(rows.lower), 0.0)
    late = sf_lower < -LOG_2
    larger = jnp.where(late, sf_lower, dist._logcdf(rows.upper))
    smaller = jnp.where(late, dist._logsf(rows.upper), dist._logcdf(rows.lower))
    by_midpoint = logpdf_at_middle + rows.width.log
    cancels = _cancels(*jax.lax.stop_gradient((rows, larger, smaller, by_midpoint)))
    matters = rows.closed & ~cancels & (smaller - larger > -UNDERFLOW)
    share = jnp.where(matters, log1mexp(jnp.where(matters, smaller - larger, -1.0)), 0.0)
    return jnp.where(cancels, by_midpoint, larger + share)


def _cancels(rows: Intervals, larger: Array, smaller: Array, by_midpoint: Array) -> Array:
    """Whether the interval holds a tiny share of its tail, on which the two rules agree.

    They disagree by more than rounding where the density jumps or has a spike inside it.
    """
    share, drop = jnp.exp(by_midpoint - larger), larger - smaller
    time_in_widths = jnp.abs(rows.upper.x) * (1.0 + jnp.abs(rows.upper.log)) / rows.width.x
    rounding = 16 * epsilon() * (1.0 + jnp.abs(larger) + share * time_in_widths)
    agree = jnp.abs(drop * (1.0 - 0.5 * drop) - share) <= rounding
    return rows.narrow & (share > 0) & (share < narrow_share()) & agree
