"""The law that proposes points to a sampler: a mixture with a t law at each mode."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._inference.bayes.modes import squared_distance
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._runtime.batching import select

DEGREES_OF_FREEDOM = 4  # of freedom
_EVEN_SHARE = 0.2  # of the proposals, spread evenly over the modes whatever their masses


class MultivariateT(NamedTuple):
    """A multivariate t law. `factor` has orthogonal columns."""

    centre: Array
    factor: Array

    def spread(self, unit: Array) -> Array:
        return jnp.matmul(unit, self.factor.T, precision="highest")

    def log_density(self, points: Array) -> Array:
        """Up to a constant that all laws of this size share."""
        distance = squared_distance(points - self.centre, self.factor)
        log_volume = 0.5 * jnp.sum(jnp.log(jnp.sum(self.factor**2, axis=0)))
        return (
            -0.5
            * (DEGREES_OF_FREEDOM + len(self.centre))
            * jnp.log1p(distance / DEGREES_OF_FREEDOM)
            - log_volume
        )

    def refitted(self, points: Array, weights: Array, effective: Array) -> "MultivariateT":
        """Moved toward the mean and covariance of weighted points, as far as they deserve."""
        mean = jnp.sum(weights[:, None] * points, axis=0)
        apart = points - mean
        covariance = jnp.matmul(apart.T * weights, apart, precision="highest")
        trust = effective / (effective + 2.0 * len(mean) + 2.0)
        blend = trust * covariance + (1.0 - trust) * self.spread(self.factor)
        variances, axes = symmetric_eigen(blend)
        new = MultivariateT(self.centre + trust * (mean - self.centre), axes * jnp.sqrt(variances))
        return select(jnp.all(variances > 0), new, self)


class MixtureProposal(NamedTuple):
    """The first axis runs over the modes. One whose share is 0 is not in use."""

    laws: MultivariateT
    shares: Array

    @staticmethod
    def of(laws: MultivariateT, masses: Array, used: Array) -> "MixtureProposal":
        shares = (1.0 - _EVEN_SHARE) * masses + _EVEN_SHARE / jnp.sum(used)
        return MixtureProposal(laws, jnp.where(used, shares, 0.0))

    def from_normals(self, normals: Array) -> tuple[Array, Array]:
        """Draws, and steps for a random walk, each from (axes + `DEGREES_OF_FREEDOM`) standard normals."""
        size = self.laws.centre.shape[1]
        scale = jnp.sqrt(jnp.mean(normals[..., size:] ** 2, axis=-1, keepdims=True))
        # The angle of two normals is uniform, and independent of their length.
        uniform = 0.5 + jnp.arctan2(normals[..., -1], normals[..., -2]) / (2.0 * jnp.pi)
        ends = jnp.cumsum(self.shares)
        index = jnp.sum(uniform[..., None] * ends[-1] > ends[:-1], axis=-1)
        steps = jnp.sum(self.laws.factor[index] * normals[..., None, :size], axis=-1)
        return self.laws.centre[index] + steps / scale, steps

    def log_density(self, points: Array) -> Array:
        return jax.nn.logsumexp(self._log_parts(points), axis=0)

    def refitted(self, points: Array, weights: Array, effective: Any) -> "MixtureProposal":
        """One step of EM, for points that are worth `effective` independent ones."""
        parts = weights * jax.nn.softmax(self._log_parts(points), axis=0)
        masses = jnp.sum(parts, axis=1)
        laws = jax.vmap(MultivariateT.refitted, (0, None, 0, 0))(
            self.laws, points, parts / masses[:, None], effective * masses
        )
        return select(jnp.sum(masses) > 0, MixtureProposal.of(laws, masses, self.shares > 0), self)

    def _log_parts(self, points: Array) -> Array:
        each = jax.vmap(MultivariateT.log_density, (0, None))(self.laws, points)
        return jnp.log(self.shares)[:, None] + each
