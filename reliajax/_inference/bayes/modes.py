"""A posterior's distinct modes, each with Laplace's approximation around it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._numerics.eigen import symmetric_eigen
from reliajax._numerics.optimize.newton import Optimum, Outcome

MATERIAL_SHARE = 1e-3  # of the posterior's mass: a method that misses this much is not ok
# Two log densities or log masses clearly differ if they are this far apart, besides rounding.
CLEAR_LOG_GAP = 1.0
_NEGLIGIBLE_SHARE = 1e-9  # of the main mode's mass: no feasible sample would visit a smaller mode
# A flatter peak is over 5 coordinate units wide, and its curvature says nothing of its spread.
_LEAST_CURVATURE = 0.04
_SAME_HEIGHT = 1e-3  # in log density, between two labellings of one distribution (empirical)


class Modes(NamedTuple):
    """The first axis runs from the largest mass down. An unused slot repeats the first mode."""

    points: Array
    # R, with orthogonal columns, where R Rᵀ is about the covariance around a mode.
    covariance_factors: Array
    log_shares: Array  # of the mass; −inf in an unused slot
    max_log_density: Array  # the highest log density among them
    overflowed: Array  # whether a material mode found no slot

    def nearest(self, point: Array) -> Array:
        """The index of the mode that is the fewest standard deviations from `point`."""
        distances = jax.vmap(squared_distance)(point - self.points, self.covariance_factors)
        return jnp.argmin(jnp.where(self.log_shares > -jnp.inf, distances, jnp.inf))


def squared_distance(offsets: Array, factor: Array) -> Array:
    """The Mahalanobis distance, squared, along a last axis. `factor` has orthogonal columns."""
    along = jnp.sum(offsets[..., None] * factor, axis=-2)
    return jnp.sum((along / jnp.sum(factor**2, axis=0)) ** 2, axis=-1)


def distinct_modes(optima: Optimum, most: int, rounding: Array, has_labels: bool) -> Modes:
    """At most `most` modes, from the ends of many searches.

    With `has_labels`, modes of one height and one mass differ only in the order of components
    that model and prior treat alike. The first of them then stands for all.
    """
    converged = optima.outcome == Outcome.MAXIMUM
    eigenvalues, eigenvectors = jax.vmap(symmetric_eigen)(optima.neg_hessian)
    eigenvalues = jnp.where(converged[:, None], eigenvalues, jnp.maximum(jnp.abs(eigenvalues), 1.0))
    eigenvalues = jnp.maximum(eigenvalues, _LEAST_CURVATURE)
    factors = eigenvectors / jnp.sqrt(eigenvalues)[:, None]
    max_log_density = jnp.max(optima.value)
    log_masses = optima.value - max_log_density - 0.5 * jnp.sum(jnp.log(eigenvalues), axis=1)
    # A search that stopped short counts only if it got higher than all that converged.
    highest_converged = jnp.max(jnp.where(converged, optima.value, -jnp.inf))
    above = optima.value > highest_converged + CLEAR_LOG_GAP + rounding
    usable = (converged | (above & (optima.value == max_log_density))) & jnp.isfinite(log_masses)

    def take_largest(remaining: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.argmax(remaining)
        offsets = optima.point - optima.point[best]
        # Two ends are one mode if each is within a standard deviation of the other. One such test
        # is not enough, as a narrow peak may stand on a broad one.
        same = squared_distance(offsets, factors[best]) < 1.0
        same &= jax.vmap(squared_distance)(offsets, factors) < 1.0
        same &= jnp.abs(log_masses - log_masses[best]) < CLEAR_LOG_GAP + rounding
        if has_labels:
            gaps = (
                jnp.abs(optima.value - optima.value[best]),
                jnp.abs(log_masses - log_masses[best]),
            )
            same |= jnp.maximum(*gaps) < _SAME_HEIGHT + rounding
        first = jnp.argmax(same & (remaining > -jnp.inf))
        return jnp.where(same, -jnp.inf, remaining), (first, remaining[best])

    remaining, (chosen, kept_log_masses) = jax.lax.scan(
        take_largest, jnp.where(usable, log_masses, -jnp.inf), length=most
    )
    used = kept_log_masses - kept_log_masses[0] > math.log(_NEGLIGIBLE_SHARE) - rounding
    chosen = jnp.where(used, chosen, chosen[0])
    log_shares = jax.nn.log_softmax(
        jnp.where(used, kept_log_masses - kept_log_masses[0], -jnp.inf).at[0].set(0.0)
    )
    overflowed = jnp.max(remaining) - kept_log_masses[0] + log_shares[0] > math.log(MATERIAL_SHARE)
    return Modes(optima.point[chosen], factors[chosen], log_shares, max_log_density, overflowed)
