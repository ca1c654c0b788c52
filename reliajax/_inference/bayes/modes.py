"""A posterior's distinct modes, each with Laplace's approximation around it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._numerics.eigen import symmetric_eigen
from reliajax._numerics.optimize.newton import Optimum, Outcome

MATERIAL_SHARE = 1e-3  # of the posterior's mass: a method that misses this much is not ok
_NEGLIGIBLE_SHARE = 1e-9
_LEAST_CURVATURE = 0.04  # beyond the width that this gives, a peak says nothing of the spread
_SAME_HEIGHT = 1e-3  # in log density, between two labellings of one law


class Modes(NamedTuple):
    """The first axis runs from the largest mass down. An unused place repeats the first mode."""

    points: Array
    covariance_factors: (
        Array  # R, with orthogonal columns, where R Rᵀ is about the covariance around a mode
    )
    log_shares: Array  # of the mass; −inf in an unused place
    max_log_density: Array  # the highest log density among them
    overflowed: Array  # whether a material mode found no place

    def nearest(self, point: Array) -> Array:
        """The index of the mode that is the fewest standard deviations from `point`."""
        distances = jax.vmap(squared_distance)(point - self.points, self.covariance_factors)
        return jnp.argmin(jnp.where(self.log_shares > -jnp.inf, distances, jnp.inf))


def squared_distance(apart: Array, factor: Array) -> Array:
    """Mahalanobis's, along the last axis of `apart`, for a `factor` with orthogonal columns."""
    along = jnp.sum(apart[..., None] * factor, axis=-2)
    return jnp.sum((along / jnp.sum(factor**2, axis=0)) ** 2, axis=-1)


def distinct_modes(found: Optimum, most: int, rounding: Array, has_labels: bool) -> Modes:
    """At most `most` modes, from the ends of many searches.

    With `has_labels`, modes of one height and one mass differ only in the order of components
    that model and prior treat alike. The first of them then stands for all.
    """
    converged = found.outcome == Outcome.MAXIMUM
    eigenvalues, eigenvectors = jax.vmap(symmetric_eigen)(found.neg_hessian)
    eigenvalues = jnp.where(converged[:, None], eigenvalues, jnp.maximum(jnp.abs(eigenvalues), 1.0))
    eigenvalues = jnp.maximum(eigenvalues, _LEAST_CURVATURE)
    covariance_factors = eigenvectors / jnp.sqrt(eigenvalues)[:, None]
    max_log_density = jnp.max(found.value)
    log_masses = found.value - max_log_density - 0.5 * jnp.sum(jnp.log(eigenvalues), axis=1)
    # A search that stopped short counts only if it got higher than all that converged.
    above = found.value > jnp.max(jnp.where(converged, found.value, -jnp.inf)) + 1.0 + rounding
    usable = (converged | (above & (found.value == max_log_density))) & jnp.isfinite(log_masses)

    def take_largest(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.argmax(left)
        same = squared_distance(found.point - found.point[best], covariance_factors[best]) < 1.0
        # A narrow peak may stand on a broad one, so each must be within the other's width.
        same &= (
            jax.vmap(squared_distance)(found.point - found.point[best], covariance_factors) < 1.0
        )
        same &= jnp.abs(log_masses - log_masses[best]) < 1.0 + rounding
        if has_labels:
            gaps = jnp.abs(found.value - found.value[best]), jnp.abs(log_masses - log_masses[best])
            same |= jnp.maximum(*gaps) < _SAME_HEIGHT + rounding
        first = jnp.argmax(same & (left > -jnp.inf))
        return jnp.where(same, -jnp.inf, left), (first, left[best])

    left, (chosen, kept) = jax.lax.scan(
        take_largest, jnp.where(usable, log_masses, -jnp.inf), length=most
    )
    used = kept - kept[0] > math.log(_NEGLIGIBLE_SHARE) - rounding
    chosen = jnp.where(used, chosen, chosen[0])
    log_shares = jax.nn.log_softmax(jnp.where(used, kept - kept[0], -jnp.inf).at[0].set(0.0))
    overflowed = jnp.max(left) - kept[0] + log_shares[0] > math.log(MATERIAL_SHARE)
    return Modes(
        found.point[chosen], covariance_factors[chosen], log_shares, max_log_density, overflowed
    )
