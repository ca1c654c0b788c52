"""Integrals over the course of a test, for any distribution and any unit of time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon, float_dtype
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import Support, is_unbounded, line_from_time, point_from_line
from reliajax._model.point import Point
from reliajax._numerics.quadrature.adaptive import adapted_rule
from reliajax._numerics.special.logspace import log1mexp

# The log cumulative hazards at which panels start. None is round, so none falls on a kink.
_PANEL_LOG_CUMHAZARDS = 0.0137 + np.array([
    -50, -36, -26, -19, -14, -10, -7, -5, -3.5, -2.2, -1, 0, 0.8, 1.5, 2.1, 2.8, 3.6, 4.6, 6, 9, 14,
])  # fmt: skip
_SPARE_PANELS = 40  # for the adaptive rule to split panels into. The number is empirical.
# The latest time is this power of the largest float, which leaves room for products.
_POWER_OF_MAX = 0.9
_ROUNDINGS_FROM_AN_END = 8  # so that a time near a finite end of the support cannot round onto it


class TimeQuadrature(NamedTuple):
    """A quadrature rule, whose first and last nodes are its ends and have weight 0.

    The integral of f over time is Σ weights · exp(log_jacobian) · f(t).
    """

    t: Point
    weights: Array
    log_jacobian: Array


def time_quadrature(
    log_integrand: Callable[[Point], Array],
    support: Support,
    dists: Sequence[Distribution],
    kinks: Sequence[Array | float],
) -> TimeQuadrature:
    """A rule adapted to this integrand, whose mass lies among the quantiles of `dists`."""
    quantiles = jax.lax.stop_gradient(jnp.concatenate([_panel_times(dist) for dist in dists]))
    typical = jnp.nanmedian(quantiles)
    quantiles = jnp.clip(jnp.where(jnp.isnan(quantiles), typical, quantiles), *time_range(support))
    edges = [jax.lax.stop_gradient(line_from_time(quantiles, support))]
    for dist in dists:
        kinks = [*kinks, *dist._breakpoints(), *dist.support]
    times = jnp.concatenate([jnp.ravel(jnp.asarray(kink, float_dtype())) for kink in kinks])
    inside = (times > support[0]) & (times < support[1])
    edges.append(line_from_time(jnp.where(inside, times, typical), support))
    ordered = jnp.sort(jnp.concatenate(edges))

    def on_line(y: Array) -> Array:
        t, log_jacobian = _time_and_log_jacobian(y, support)
        return jnp.exp(log_integrand(t) + log_jacobian)

    nodes, weights = adapted_rule(on_line, ordered, panels=len(ordered) + _SPARE_PANELS)
    t, log_jacobian = _time_and_log_jacobian(
        jnp.concatenate([ordered[:1], nodes, ordered[-1:]]), support
    )
    return TimeQuadrature(t, jnp.pad(weights, 1), log_jacobian)


def time_range(support: Support) -> tuple[Array, Array]:
    """The earliest and the latest times that floating point can tell from the support's ends."""
    far = float(jnp.finfo(float_dtype()).max) ** _POWER_OF_MAX
    start, end = support
    margin = _ROUNDINGS_FROM_AN_END * epsilon()
    # mypy cannot follow `abs` through a union of a float and an array.
    after_start, before_end = (margin * abs(bound) for bound in support)  # type: ignore[operator]
    return (
        jnp.asarray(-far if is_unbounded(start) else start + after_start + 1 / far),
        jnp.asarray(far if is_unbounded(end) else end - before_end - 1 / far),
    )


def _time_and_log_jacobian(y: Array, support: Support) -> tuple[Point, Array]:
    """The time at a point `y` of the real line, and log dt/dy."""
    t, slope = jax.jvp(lambda y: point_from_line(y, support), (y,), (jnp.ones_like(y),))
    return t, jnp.log(slope.x)


def _panel_times(dist: Distribution) -> Array:
    """Quantiles of the units that fail within `time_range`, which leaves out a cure fraction."""
    dist = jax.lax.stop_gradient(dist)
    first, last = time_range(dist.support)
    log_never = dist._logsf(Point.at(last))
    log_never = jnp.where(jnp.isnan(log_never), -jnp.inf, log_never)
    log_ever = log1mexp(log_never)
    h = jnp.exp(constant(_PANEL_LOG_CUMHAZARDS))
    early = jnp.log1p(jnp.exp(log_ever) * jnp.expm1(-h))
    logsf = jnp.where(h < 1, early, jnp.logaddexp(log_never, log_ever - h))
    times = dist._quantile(jnp.log(-logsf))
    return jnp.where(jnp.isfinite(times), jnp.clip(times, first, last), jnp.nan)
