"""Integrals over the course of a test, for any law and any unit of time."""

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
_LEVELS = 0.0137 + np.array(
    [
        -50,
        -36,
        -26,
        -19,
        -14,
        -10,
        -7,
        -5,
        -3.5,
        -2.2,
        -1,
        0,
        0.8,
        1.5,
        2.1,
        2.8,
        3.6,
        4.6,
        6,
        9,
        14,
    ]
)
_SPARE_PANELS = 40


class TimeQuadrature(NamedTuple):
    """A quadrature rule, whose first and last nodes are its ends and have weight 0.

    The integral of f over time is Σ weights · exp(log_stretch) · f(t).
    """

    t: Point
    weights: Array
    log_stretch: Array


def time_quadrature(
    log_integrand: Callable[[Point], Array],
    support: Support,
    laws: Sequence[Distribution],
    kinks: Sequence[Array],
) -> TimeQuadrature:
    """A rule that suits this integrand, which lives where the `laws` do."""
    levels = jax.lax.stop_gradient(jnp.concatenate([_level_times(law) for law in laws]))
    typical = jnp.nanmedian(levels)
    levels = jnp.clip(jnp.where(jnp.isnan(levels), typical, levels), *reach(support))
    edges = [jax.lax.stop_gradient(line_from_time(levels, support))]
    for law in laws:
        kinks = [*kinks, *law._breakpoints(), *law.support]
    times = jnp.concatenate([jnp.ravel(jnp.asarray(kink, float_dtype())) for kink in kinks])
    inside = (times > support[0]) & (times < support[1])
    edges.append(line_from_time(jnp.where(inside, times, typical), support))
    ordered = jnp.sort(jnp.concatenate(edges))

    def on_line(y: Array) -> Array:
        t, log_stretch = _stretched(y, support)
        return jnp.exp(log_integrand(t) + log_stretch)

    nodes, weights = adapted_rule(on_line, ordered, panels=len(ordered) + _SPARE_PANELS)
    t, log_stretch = _stretched(jnp.concatenate([ordered[:1], nodes, ordered[-1:]]), support)
    return TimeQuadrature(t, jnp.pad(weights, 1), log_stretch)


def reach(support: Support) -> tuple[Array, Array]:
    """The earliest and the latest times that floating point can tell from the support's ends."""
    far = float(jnp.finfo(float_dtype()).max) ** 0.9
    start, end = support
    return (
        jnp.asarray(-far if is_unbounded(start) else start + 8 * epsilon() * abs(start) + 1 / far),
        jnp.asarray(far if is_unbounded(end) else end - 8 * epsilon() * abs(end) - 1 / far),
    )


def _stretched(y: Array, support: Support) -> tuple[Point, Array]:
    t, slope = jax.jvp(lambda y: point_from_line(y, support), (y,), (jnp.ones_like(y),))
    return t, jnp.log(slope.x)


def _level_times(law: Distribution) -> Array:
    """Quantiles of the units that fail within reach, which leaves out a cure fraction."""
    law = jax.lax.stop_gradient(law)
    first, last = reach(law.support)
    log_never = law._logsf(Point.at(last))
    log_ever = log1mexp(log_never := jnp.where(jnp.isnan(log_never), -jnp.inf, log_never))
    h = jnp.exp(constant(_LEVELS))
    early = jnp.log1p(jnp.exp(log_ever) * jnp.expm1(-h))
    logsf = jnp.where(h < 1, early, jnp.logaddexp(log_never, log_ever - h))
    times = law._quantile(jnp.log(-logsf))
    return jnp.where(jnp.isfinite(times), jnp.clip(times, first, last), jnp.nan)
