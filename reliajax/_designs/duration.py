"""The mean time of a test's last observation: the integral of the chance that it still runs."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._designs.expected_state import cumhazard_at
from reliajax._designs.time_quadrature import reach, time_quadrature
from reliajax._distributions.base import Distribution
from reliajax._model.parametric import in_domain
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp
from reliajax._runtime.batching import gate_gradient

_VANISHED = -1e5  # a log so low that its differences are rounding errors


def mean_duration(design: Any, dist: Distribution) -> Array:
    """For a design and a distribution with no batch axes."""
    valid = in_domain((design, dist))
    design, dist = gate_gradient(valid, (design, dist))
    arms = [(arm, dist._at(covariates)) for arm, covariates in design._subtests()]
    laws = [law for arm, life in arms for law in (life, *arm._other_distributions())]
    support = (0.0 if all(law._on_log_scale for law in laws) else -math.inf, math.inf)

    def log_running(t: Point) -> Array:
        logs = [
            arm._expected_state(t, cumhazard_at(life, t), life).log_running for arm, life in arms
        ]
        return _log_any(logs)

    kinks = [time for arm, _ in arms for time in arm._breakpoints()]
    line = time_quadrature(log_running, support, laws, kinks)
    far = jnp.log(reach(support)[1]) - jnp.array([1.0, 0.0])
    logs = log_running(jax.tree.map(jnp.append, line.t, Point.from_log(far)))
    body = jnp.sum(line.weights * jnp.exp(logs[:-2] + line.log_stretch))
    first = line.t.x[0]
    duration = first + body + _power_tail(*(logs[-2:] + far))
    # A heavy tail towards −inf would start the integral so early that it kept no digits.
    typical = jnp.max(jnp.abs(jax.lax.stop_gradient(arms[0][1])._quantile(jnp.array([-1.0, 1.0]))))
    valid &= ~(jnp.abs(first) * epsilon() > 1e-4 * typical)
    for arm, life in arms:
        valid &= arm._is_possible(life)
    return jnp.where(valid, jnp.where(_diverges(*(logs[-2:] + far)), jnp.inf, duration), jnp.nan)


def _log_any(logs: list[Array]) -> Array:
    """The log of the chance of at least one of some independent events."""
    total = jnp.maximum(logs[0], 2 * _VANISHED)
    for log_p in logs[1:]:
        log_none = log1mexp(jnp.minimum(total, -(epsilon() ** 2)))
        total = jnp.logaddexp(total, log_none + log_p)
    return total


def _diverges(before: Array, last: Array) -> Array:
    """From log(x·P(duration > x)) at two far times, a factor of e apart."""
    return (last > _VANISHED) & (before - last < 4096 * epsilon())


def _power_tail(before: Array, last: Array) -> Array:
    counts = (last > _VANISHED) & ~_diverges(before, last)
    return jnp.exp(jnp.where(counts, last, -jnp.inf)) / jnp.where(counts, before - last, 1.0)
