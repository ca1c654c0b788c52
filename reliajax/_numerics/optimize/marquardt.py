"""The Levenberg-Marquardt method, to come near a maximum when the variables' scales are unknown.

Each variable is measured in units of its own curvature, so the steps do not depend on its scale.
The method does not judge whether there is a maximum: `newton.maximize` does that afterwards.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.types import PyTree
from reliajax._numerics.derivatives import Quadratic, quadratic_model
from reliajax._numerics.eigen import symmetric_eigen, times_vector
from reliajax._numerics.optimize.newton import TermsFunction
from reliajax._runtime.batching import select
from reliajax._runtime.queue import iterate

_MAX_STEPS = 150
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-2, 10.0
_MAX_DAMPING = 1e12  # a step that fails even with this much is blocked by rounding or by a kink
# In log-likelihood. Stopping this early leaves a climb to an asymptote visible to Newton's method.
_SMALL_INCREASE = 3e-3
# A log or a logit moves by this much in a step, or else doubles, so that it seldom overflows.
_MAX_LOG_STEP = 4.0
# Any other variable may grow by this factor. The bound matters only where it has no curvature.
_MAX_GROWTH = 1e3


class Approach(NamedTuple):
    point: Array
    local: Quadratic  # its value is −inf if the start could not be evaluated
    converged: Array


class _DampedSearch(NamedTuple):
    trial: Array
    best: Approach
    damping: Array
    steps: Array
    done: Array


def before_any_step(start: Array) -> Approach:
    """A result that any finite value improves on."""
    value, identity = jnp.asarray(-jnp.inf, start.dtype), jnp.diag(jnp.ones_like(start))
    return Approach(start, Quadratic(value, jnp.zeros_like(start), identity), jnp.asarray(False))


def approach(terms: TermsFunction, start: Array, arguments: PyTree, is_log: Array) -> Approach:
    """Climb the sum of `terms(point, arguments)`. `is_log` marks the logs and the logits.

    `terms` must close over no traced value. Not differentiable.
    """
    damping = jnp.asarray(_FIRST_DAMPING, start.dtype)
    first = _DampedSearch(start, before_any_step(start), damping, jnp.int32(0), jnp.asarray(False))
    return iterate(jax.jit(functools.partial(_step, terms)), first, (arguments, is_log)).best


def _step(
    terms: TermsFunction, state: _DampedSearch, constants: tuple[PyTree, Array]
) -> _DampedSearch:
    arguments, is_log = constants
    found = quadratic_model(lambda point: terms(point, arguments), state.trial)
    finite = jnp.isfinite(found.value + jnp.sum(found.gradient) + jnp.sum(found.neg_hessian))
    accepted = finite & (found.value > state.best.local.value)
    point, local = select(accepted, (state.trial, found), (state.best.point, state.best.local))

    size = jnp.abs(point)
    longest = jnp.where(is_log, jnp.maximum(size, _MAX_LOG_STEP), _MAX_GROWTH * (size + 1.0))
    curvature = jnp.maximum(
        jnp.abs(jnp.diagonal(local.neg_hessian)), jnp.abs(local.gradient) / longest
    )
    unit = jax.lax.rsqrt(jnp.where(curvature > 0, curvature, 1.0))
    eigenvalues, eigenvectors = symmetric_eigen(unit[:, None] * local.neg_hessian * unit)
    # Their sizes, so that a step goes uphill along a convex direction too.
    eigenvalues = jnp.abs(eigenvalues) + epsilon()
    slopes = times_vector(eigenvectors.T, unit * local.gradient)

    raised = jnp.maximum(_DAMPING_FACTOR * state.damping, jnp.min(eigenvalues))
    damping = jnp.where(accepted, state.damping / _DAMPING_FACTOR, raised)
    step = unit * times_vector(eigenvectors, slopes / (eigenvalues + damping))
    step /= jnp.maximum(jnp.max(jnp.abs(step) / longest), 1.0)

    evaluated = local.value > -jnp.inf
    converged = evaluated & (jnp.sum(slopes**2 / eigenvalues) < _SMALL_INCREASE)
    done = converged | ~evaluated | (damping > _MAX_DAMPING) | (state.steps >= _MAX_STEPS)
    return _DampedSearch(
        point + step, Approach(point, local, converged), damping, state.steps + 1, done
    )
