"""How a distribution behaves at the ends of its support: its tails, and the density's limits."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import constant, epsilon, float_dtype
from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.protocol import DistributionLike, Scalar
from reliajax._distributions.support import inner_point, is_fixed, is_unbounded
from reliajax._model.point import Point

# Powers this many roundings apart are equal, as 49 × (1/49) and 1 are.
_POWER_ROUNDINGS = 64
# The log density of a lognormal type has second differences that agree to within this share.
_EVEN_CURVATURE = 0.05
# A log density whose last step is below this share of the one before is still levelling off.
_LEVELLING = 0.5
# Steps of the log density below epsilon to this power are taken for rounding error.
_NOISE_POWER = 0.5
# The nearer and the further row of probes of an end at 0 stop at the smallest float, and at
# epsilon, to these powers. At the second, 1 − e⁻ˣ still has some digits.
_NEAR_DEPTH, _FAR_DEPTH = 0.9, 0.6
# The probes of any other end lie these multiples of the spacing of the floats from it.
_PROBE_SPACINGS = np.outer([2.0, 64.0], [512.0, 64.0, 8.0, 1.0])
# The survival function is probed for a final level at the largest float to these powers.
_CURE_PROBE_POWERS = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 0.9)
# Its log has come to rest once it is within this many roundings of the last probe's.
_CURE_ROUNDINGS = 8


class PowerTail(NamedTuple):
    """The probability within a small distance d of the end is coefficient × d^power."""

    power: Scalar
    log_coefficient: Scalar

    def log_density(self) -> Array:
        """The limit of the log density at the end. It is NaN if the power is."""
        power = jax.lax.stop_gradient(jnp.asarray(self.power))
        extreme = jnp.where(power > 1, -jnp.inf, jnp.where(power < 1, jnp.inf, jnp.nan))
        return jnp.where(_equal_powers(power, 1.0), self.log_coefficient, extreme)

    def times(self, log_factor: Scalar) -> "PowerTail":
        return PowerTail(self.power, self.log_coefficient + log_factor)

    def raised_to(self, exponent: Scalar) -> "PowerTail":
        return PowerTail(self.power * exponent, self.log_coefficient * exponent)

    def where(self, keep: ArrayLike, other: "PowerTail") -> "PowerTail":
        return PowerTail(*(jnp.where(keep, a, b) for a, b in zip(self, other, strict=True)))


VANISHING = PowerTail(math.inf, 0.0)  # thinner than every power, as a lognormal tail is at 0


def start_tail_of(dist: DistributionLike) -> PowerTail:
    """How the CDF rises from the start of the support, which must be finite."""
    stated = dist._start_tail()
    return probed_tail(dist, 1) if stated is None else PowerTail(*stated)


def end_tail_of(dist: DistributionLike) -> PowerTail:
    """How the survival function falls to the end of the support, which must be finite."""
    stated = dist._end_tail()
    return probed_tail(dist, -1) if stated is None else PowerTail(*stated)


def end_limits(dist: DistributionLike) -> list[tuple[Scalar, Array]]:
    """Each finite end of the support, with the limit of the log density there."""
    pairs = zip(dist.support, (start_tail_of, end_tail_of), strict=True)
    return [(end, tail(dist).log_density()) for end, tail in pairs if not is_unbounded(end)]


def poles_of(dist: DistributionLike) -> list[tuple[Scalar, Array]]:
    """The hook `_poles`, with the ends of the support too."""
    return [*dist._poles(), *((end, limit == jnp.inf) for end, limit in end_limits(dist))]


def landmarks(dist: DistributionLike) -> tuple[Scalar, ...]:
    """The times at which a function of the CDF may not be smooth: the kinks and the ends."""
    return (*dist._breakpoints(), *(end for end in dist.support if not is_unbounded(end)))


def probed_log_cure(dist: DistributionLike) -> Array:
    """log P(X = inf): the level, if any, at which the log survival function comes to rest."""
    if not is_unbounded(dist.support[1]):
        return jnp.asarray(-jnp.inf)
    largest = float(jnp.finfo(float_dtype()).max)
    times = jnp.asarray([largest**power for power in _CURE_PROBE_POWERS])
    column = Point.at(times.reshape(-1, *(1,) * len(dist.batch_shape)))
    levels = jax.lax.stop_gradient(dist)._logsf_anywhere(column)
    final = levels[-1]
    arrived = levels - final <= -_CURE_ROUNDINGS * epsilon() * final
    rests = arrived[-2] & (final < 0) & (final > -jnp.inf)
    # The earliest time that has arrived gives the derivative, as less can overflow there.
    time = Point.at(times[jnp.argmax(arrived, axis=0)])
    gated = gate_parameters(rests, dist)
    return jnp.where(rests, gated._logsf_anywhere(time), -jnp.inf)


def sum_of_tails(tails: Sequence[PowerTail]) -> PowerTail:
    """The tail of a sum of probabilities, in which only the terms of the least power count."""
    least, logs = _leading_terms(tails)
    return PowerTail(least, jax.nn.logsumexp(logs, axis=0))


def shares_of_sum(tails: Sequence[PowerTail]) -> Array:
    """The limit of each term's share, along a new first axis. NaN if all are `VANISHING`."""
    least, logs = _leading_terms(tails)
    return jnp.where(least < jnp.inf, jax.nn.softmax(logs, axis=0), jnp.nan)


def _leading_terms(tails: Sequence[PowerTail]) -> tuple[Array, Array]:
    least = jax.lax.stop_gradient(functools.reduce(jnp.minimum, (tail.power for tail in tails)))
    logs = [jnp.where(_equal_powers(power, least), log, -jnp.inf) for power, log in tails]
    return jnp.asarray(least), jnp.stack(jnp.broadcast_arrays(*logs))


def _equal_powers(power: Scalar, other: Scalar) -> Array:
    return jnp.isclose(power, other, rtol=_POWER_ROUNDINGS * epsilon(), atol=0.0)


def probed_tail(dist: DistributionLike, side: int) -> PowerTail:
    """The tail that the density shows at four points very near an end of the support.

    `side` is +1 at the start of the support and −1 at its end. The power is NaN if the density
    neither follows a power nor has come to rest.
    """
    fixed = jax.lax.stop_gradient(dist)
    points, log_gaps = _points_near(fixed.support[side < 0], side, len(dist.batch_shape))
    logs = fixed._logpdf(points)
    # A formula may underflow or cancel at the nearest points, and the further ones then serve.
    near_row_is_finite = jnp.all(jnp.isfinite(logs[0]), axis=0)
    logs, log_gaps, x, log_x = (
        jnp.where(near_row_is_finite, a[0], a[1]) for a in (logs, log_gaps, *points)
    )
    # The points approach the end in turn, so point 3 and step 2 are the closest to it.
    steps = jnp.diff(logs, axis=0)
    power = 1.0 + steps[2] / (log_gaps[3] - log_gaps[2])
    log_coefficient = logs[3] - (power - 1.0) * log_gaps[3] - jnp.log(power)

    noise = epsilon() ** _NOISE_POWER
    level = jnp.abs(steps[2]) < noise
    earlier, later = jnp.diff(steps, axis=0)
    steepening = (later < -noise) & (jnp.abs(later - earlier) < -_EVEN_CURVATURE * later)
    vanishing = steepening | ~(power > 0) | ~jnp.all(jnp.isfinite(logs), axis=0)
    # A density that has just fallen by a factor of e is taken to go on falling.
    unsettled = (jnp.abs(steps[2]) < _LEVELLING * jnp.abs(steps[1])) & (steps[2] > -1.0)
    tail = PowerTail(jnp.where(unsettled, jnp.nan, power), log_coefficient)

    # Only a finite limit has a derivative, and elsewhere these points could make it NaN.
    usable = Point(x[3], log_x[3]).where(level, inner_point(fixed.support))
    return PowerTail(1.0, dist._logpdf(usable)).where(level, VANISHING.where(vanishing, tail))


def _points_near(end: Scalar, side: int, ndim: int) -> tuple[Point, Array]:
    """Two rows of four points, the nearer row first, and the logs of their distances to the end.

    Each row approaches the end in equal steps of that log.
    """
    floats = jnp.finfo(float_dtype())
    axes = (2, 4) + (1,) * ndim
    if is_fixed(end) and end == 0 and side > 0:
        depths = [_NEAR_DEPTH * math.log(floats.tiny), _FAR_DEPTH * math.log(floats.eps)]
        log_gaps = constant(np.outer(depths, [0.25, 0.5, 0.75, 1.0]).reshape(axes))
        return Point.from_log(log_gaps), log_gaps
    size = jnp.where(end == 0, floats.eps, jnp.abs(jnp.asarray(end, float_dtype())))
    spacing = jnp.nextafter(size, jnp.inf) - size
    gaps = spacing * constant(_PROBE_SPACINGS.reshape(axes))
    return Point.at(end + side * gaps), jnp.log(gaps)
