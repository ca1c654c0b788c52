"""The multivariate normal CDF, by Genz's separation of variables on a fixed rule."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from reliajax._numerics.special.normal import log_ndtr, ndtri_exp
from reliajax._runtime.batching import map_batch

# A product rule grows as a power of the number of axes, so more axes take Sobol points instead.
_NODES_AN_AXIS = {1: 801, 2: 101, 3: 41}
_SOBOL_POINTS = 2**16
# The tanh-sinh rule ends here, where its nodes are within 1e-13 of 0 and 1.
_LAST_STEP = 3.0
# This stands in for an infinite bound.
_FAR = 1e4


def log_orthant_probability(bounds: Array, corr: Array) -> Array:
    """log P(Z ≤ bounds) for standard normal Z with these correlations. Both broadcast."""
    size = bounds.shape[-1]
    shape = jnp.broadcast_shapes(bounds.shape[:-1], corr.shape[:-2])
    bounds = jnp.broadcast_to(bounds, (*shape, size))
    corr = jnp.broadcast_to(corr, (*shape, size, size))
    return map_batch(_log_probability, shape, bounds, corr, at_once=1)


def _log_probability(bounds: Array, corr: Array) -> Array:
    order = jnp.argsort(bounds)  # Taking the tightest bound first keeps the integrand flat.
    limits = jnp.clip(bounds[order], -_FAR, _FAR)
    cholesky = jnp.linalg.cholesky(corr[order][:, order])
    log_nodes, log_terms = (jnp.asarray(a.astype(cholesky.dtype)) for a in _rule(len(bounds) - 1))
    scores: list[Array] = []
    for axis, limit in enumerate(limits):
        shift = sum(cholesky[axis, earlier] * score for earlier, score in enumerate(scores))
        log_mass = log_ndtr((limit - shift) / cholesky[axis, axis])
        log_terms += log_mass
        if axis < len(log_nodes):
            scores.append(ndtri_exp(log_mass + log_nodes[axis]))
    return jnp.where(jnp.any(bounds == -jnp.inf), -jnp.inf, jnp.minimum(logsumexp(log_terms), 0.0))


@functools.cache
def _rule(axes: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of nodes in the unit cube, by axis, and the logs of their weights."""
    if axes not in _NODES_AN_AXIS:
        from scipy.stats import qmc  # It is slow to import.

        points = qmc.Sobol(axes, scramble=False).random(_SOBOL_POINTS) + 0.5 / _SOBOL_POINTS
        return np.log(points.T), np.full(_SOBOL_POINTS, -np.log(_SOBOL_POINTS))
    # The tanh-sinh rule, which is indifferent to the singularities at both ends.
    steps = np.linspace(-_LAST_STEP, _LAST_STEP, _NODES_AN_AXIS[axes])
    logit = np.pi * np.sinh(steps)
    log_nodes = -np.logaddexp(0.0, -logit)
    log_weights = np.log(np.cosh(steps)) + 2.0 * log_nodes - logit
    log_weights -= np.log(np.sum(np.exp(log_weights)))
    picks = np.array(list(itertools.product(range(len(steps)), repeat=axes))).T
    return log_nodes[picks], log_weights[picks].sum(axis=0)
