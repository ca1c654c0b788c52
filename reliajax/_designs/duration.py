"""The mean time of a test's last observation: the integral of the chance that it still runs."""

import math
from collections.abc import Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.types import AnyArray
from reliajax._designs.expected_state import ExpectedState, cumhazard_at
from reliajax._designs.time_quadrature import time_quadrature, time_range
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.components import at_covariates
from reliajax._model.parametric import Parametric, in_domain
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp
from reliajax._runtime.batching import gate_gradient

_VANISHED = -1e5  # a log so low that its differences are rounding errors
# A tail that falls by fewer roundings than this over a factor of e in time is taken not to fall.
_ROUNDINGS_IN_A_FLAT_TAIL = 4096
# The largest rounding error of the integral's start that is accepted, relative to a typical life.
_LARGEST_ROUNDING = 1e-4


class _TimedDesign(Parametric, Protocol):
    """The hooks of `Design`, which imports this module."""

    def _subtests(self) -> Sequence[tuple["_TimedDesign", dict[str, AnyArray]]]: ...
    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState: ...
    def _breakpoints(self) -> tuple[Array, ...]: ...
    def _other_distributions(self) -> tuple[Distribution, ...]: ...
    def _is_possible(self, dist: Distribution) -> AnyArray | bool: ...


def mean_duration(design: _TimedDesign, dist: Distribution) -> Array:
    """The expected duration, for a design and a distribution with no batch axes."""
    valid = in_domain((design, dist))
    design, dist = gate_gradient(valid, (design, dist))
    tests = [(test, at_covariates(dist, covariates)) for test, covariates in design._subtests()]
    dists = [each for test, life in tests for each in (life, *test._other_distributions())]
    support = (0.0 if all(is_on_log_scale(each) for each in dists) else -math.inf, math.inf)

    def log_running(t: Point) -> Array:
        logs = [
            test._expected_state(t, cumhazard_at(life, t), life).log_running for test, life in tests
        ]
        return _log_any(logs)

    kinks = [time for test, _ in tests for time in test._breakpoints()]
    rule = time_quadrature(log_running, support, dists, kinks)
    # Beyond the rule, the integrand is extended as the power law through two far log times.
    far = jnp.log(time_range(support)[1]) - jnp.array([1.0, 0.0])
    logs = log_running(jax.tree.map(jnp.append, rule.t, Point.from_log(far)))
    body = jnp.sum(rule.weights * jnp.exp(logs[:-2] + rule.log_jacobian))
    first = rule.t.x[0]
    duration = first + body + _power_tail(*(logs[-2:] + far))
    # A heavy tail towards −inf would start the integral so early that it kept no digits.
    typical = jnp.max(jnp.abs(jax.lax.stop_gradient(tests[0][1])._quantile(jnp.array([-1.0, 1.0]))))
    valid &= ~(jnp.abs(first) * epsilon() > _LARGEST_ROUNDING * typical)
    for test, life in tests:
        valid &= test._is_possible(life)
    return jnp.where(valid, jnp.where(_diverges(*(logs[-2:] + far)), jnp.inf, duration), jnp.nan)


def _log_any(logs: list[Array]) -> Array:
    """The log of the chance of at least one of some independent events."""
    total = jnp.maximum(logs[0], 2 * _VANISHED)
    for log_p in logs[1:]:
        # The cap keeps the log of the complement finite, and is far below a rounding error.
        log_none = log1mexp(jnp.minimum(total, -(epsilon() ** 2)))
        total = jnp.logaddexp(total, log_none + log_p)
    return total


def _diverges(before: Array, last: Array) -> Array:
    """Whether the mean is infinite, from log(x·P(duration > x)) at far times x/e and x."""
    return (last > _VANISHED) & (before - last < _ROUNDINGS_IN_A_FLAT_TAIL * epsilon())


def _power_tail(before: Array, last: Array) -> Array:
    """The integral beyond x, from the same two values."""
    matters = (last > _VANISHED) & ~_diverges(before, last)
    return jnp.exp(jnp.where(matters, last, -jnp.inf)) / jnp.where(matters, before - last, 1.0)
