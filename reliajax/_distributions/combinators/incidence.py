"""The chance of failing by a time, and from one cause, among independent causes.

For cause k it is ∫ S dH_k. The variable is z = log H_k, on which that cause's own density is
always exp(z − eᶻ). The panels also end at quantiles of every other cause, so that none of their
survivals can fall between two nodes, however steep it is.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.guarded import log_cure
from reliajax._distributions.support import evaluate_anywhere
from reliajax._model.point import Point

# Log cumulative hazards of each cause at which panels end. Past the last, all have failed.
_LEVELS = np.array([-36, -27, -20, -14, -10, -7, -4.5, -2.5, -1, 0, 1, 1.8, 2.5, 3.1, 3.7])
# Panels also end at these distances below the upper limit of z.
# What lies past the last is lost in rounding.
_DEPTHS = np.array([1e-4, 1e-3, 1e-2, 0.1, 0.5, 1.5, 3, 6, 10, 15, 21, 28, 36, 45])
_NODES = 12  # of the Gauss-Legendre rule in each panel


def cumulative_incidence(causes: Sequence[Distribution], x: Array) -> Array:
    """With the causes along a new first axis. `x` has all their batch axes."""
    levels = jnp.broadcast_to(_column(_LEVELS, x), (len(_LEVELS), *x.shape))
    fixed = jax.lax.stop_gradient(list(causes))
    quantiles = [cause._quantile(levels) for cause in fixed]
    last_failure = jnp.min(jnp.stack([times[-1] for times in quantiles]), axis=0)
    x = jnp.where(x >= last_failure, last_failure, x)
    kinks = [jnp.broadcast_to(k, (1, *x.shape)) for cause in fixed for k in cause._breakpoints()]
    breakpoints = jnp.concatenate(quantiles + kinks)
    return jnp.stack([_of_cause(causes, k, x, breakpoints) for k in range(len(causes))])


def _of_cause(causes: Sequence[Distribution], index: int, x: Array, breakpoints: Array) -> Array:
    own = causes[index]
    upper = _log_cumhazard(own, x)
    begun = upper != -jnp.inf
    upper = jnp.where(begun, jnp.minimum(upper, _LEVELS[-1]), -1.0)
    inner = jnp.concatenate([_log_cumhazard(own, breakpoints), upper - _column(_DEPTHS, x)])
    inner = jnp.sort(jax.lax.stop_gradient(jnp.maximum(inner, upper - _DEPTHS[-1])), axis=0)
    edges = jnp.concatenate([jnp.where(inner < upper, inner, upper), upper[None]])

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    half = 0.5 * jnp.diff(edges, axis=0)
    z = edges[:-1] + half * (1.0 + _column(nodes, half))
    times = Point.at(own._quantile(z))
    others = sum(cause._logsf_anywhere(times) for k, cause in enumerate(causes) if k != index)
    terms = _column(weights, half) * half * jnp.exp(z - jnp.exp(z) + others)
    return jnp.where(begun, jnp.sum(terms, axis=(0, 1)), 0.0)


def _log_cumhazard(cause: Distribution, x: Array) -> Array:
    limit = jnp.log(-log_cure(cause)) if cause._may_be_defective else jnp.inf
    return evaluate_anywhere(cause, cause._log_cumhazard, Point.at(x), -jnp.inf, limit)


def _column(values: np.ndarray, like: Array) -> Array:
    """`values` along a new axis before those of `like`."""
    return jnp.asarray(values.astype(like.dtype)).reshape((-1,) + (1,) * like.ndim)
