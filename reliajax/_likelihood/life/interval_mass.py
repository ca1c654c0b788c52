"""The log probability of failing within an interval, however narrow it is."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.base import Distribution
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import LOG_2, log1mexp

# A probability whose log is this far below another's is lost beside it, since exp(−800) is 0.
UNDERFLOW = 800.0
# Over a share s of a tail, a difference of tails has a relative error of epsilon / s, and the
# midpoint rule one of about s². They are equal near this multiple of epsilon to this power.
_NARROW_MULTIPLE, _NARROW_POWER = 4.0, 1 / 3
# The two rules agree if they differ by no more than this many epsilons of what was rounded.
_AGREEMENT_EPSILONS = 16


class Intervals(NamedTuple):
    """The interval-censored and left-censored rows."""

    lower: Point
    upper: Point
    count: Array  # type: ignore[assignment]
    has_lower: Array  # False where the interval reaches back to the start of the support.
    narrow: Array  # True where the difference of two probabilities may cancel.
    width: Point  # That of a narrow interval, and 1 for any other.


def narrow_share() -> float:
    """Below this share of a tail, the midpoint rule is better than a difference of tails."""
    return _NARROW_MULTIPLE * epsilon() ** _NARROW_POWER


def log_mass(dist: Distribution, rows: Intervals, logpdf_at_middle: Array) -> Array:
    """log(S(lower) − S(upper)), taken on the tail that keeps its digits.

    Where neither tail does, it is the density at the middle times the width.
    """
    logsf_lower = jnp.where(rows.has_lower, dist._logsf(rows.lower), 0.0)
    on_upper_tail = logsf_lower < -LOG_2
    larger = jnp.where(on_upper_tail, logsf_lower, dist._logcdf(rows.upper))
    smaller = jnp.where(on_upper_tail, dist._logsf(rows.upper), dist._logcdf(rows.lower))
    by_midpoint = logpdf_at_middle + rows.width.log
    cancels = _cancels(*jax.lax.stop_gradient((rows, larger, smaller, by_midpoint)))
    matters = rows.has_lower & ~cancels & (smaller - larger > -UNDERFLOW)
    log_share = jnp.where(matters, log1mexp(jnp.where(matters, smaller - larger, -1.0)), 0.0)
    return jnp.where(cancels, by_midpoint, larger + log_share)


def _cancels(rows: Intervals, larger: Array, smaller: Array, by_midpoint: Array) -> Array:
    """Whether the interval holds a tiny share of its tail, on which the two rules agree.

    They disagree by more than rounding where the density jumps or has a spike inside it.
    """
    share, log_ratio = jnp.exp(by_midpoint - larger), larger - smaller
    time_in_widths = jnp.abs(rows.upper.x) * (1.0 + jnp.abs(rows.upper.log)) / rows.width.x
    rounding = _AGREEMENT_EPSILONS * epsilon() * (1.0 + jnp.abs(larger) + share * time_in_widths)
    # To second order, the difference of tails gives a share of r (1 − r/2), for a log ratio r.
    agree = jnp.abs(log_ratio * (1.0 - 0.5 * log_ratio) - share) <= rounding
    return rows.narrow & (share > 0) & (share < narrow_share()) & agree
