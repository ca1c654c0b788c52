"""The samplers' proposal distribution: a mixture with a multivariate t at each mode."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._inference.bayes.modes import squared_distance
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._runtime.batching import select

DEGREES_OF_FREEDOM = 4  # few, so that the proposal's tails are heavier than most posteriors'
_EVEN_SHARE = 0.2  # of the proposals are spread evenly, so that a small mode is still visited


class MultivariateT(NamedTuple):
    """Its scale matrix is R Rᵀ, where R is `factor`, which has orthogonal columns."""

    centre: Array
    factor: Array

    def log_density(self, points: Array) -> Array:
        """Up to a constant that all t distributions of this dimension share."""
        distance = squared_distance(points - self.centre, self.factor)
        log_volume = 0.5 * jnp.sum(jnp.log(jnp.sum(self.factor**2, axis=0)))
        power = -0.5 * (DEGREES_OF_FREEDOM + len(self.centre))
        return power * jnp.log1p(distance / DEGREES_OF_FREEDOM) - log_volume

    def refitted(self, points: Array, weights: Array, ess: Array | float) -> "MultivariateT":
        """Moved toward the weighted points' mean and covariance; the more, the larger `ess` is."""
        mean = jnp.sum(weights[:, None] * points, axis=0)
        deviations = points - mean
        covariance = jnp.matmul(deviations.T * weights, deviations, precision="highest")
        # The present fit counts as 2(dimension + 1) points.
        share = ess / (ess + 2.0 * len(mean) + 2.0)
        present = jnp.matmul(self.factor, self.factor.T, precision="highest")
        variances, eigenvectors = symmetric_eigen(share * covariance + (1.0 - share) * present)
        centre = self.centre + share * (mean - self.centre)
        new = MultivariateT(centre, eigenvectors * jnp.sqrt(variances))
        return select(jnp.all(variances > 0), new, self)


class MixtureProposal(NamedTuple):
    """The first axis runs over the modes. One whose share is 0 is not in use."""

    components: MultivariateT
    shares: Array

    @staticmethod
    def of(components: MultivariateT, masses: Array, used: Array) -> "MixtureProposal":
        shares = (1.0 - _EVEN_SHARE) * masses + _EVEN_SHARE / jnp.sum(used)
        return MixtureProposal(components, jnp.where(used, shares, 0.0))

    def from_normals(self, normals: Array) -> tuple[Array, Array]:
        """Draws, and normal steps for a random walk.

        Each takes (dimension + `DEGREES_OF_FREEDOM`) standard normals, along the last axis.
        """
        size = self.components.centre.shape[1]
        scale = jnp.sqrt(jnp.mean(normals[..., size:] ** 2, axis=-1, keepdims=True))
        # The angle of two normals is uniform, and independent of their length.
        uniform = 0.5 + jnp.arctan2(normals[..., -1], normals[..., -2]) / (2.0 * jnp.pi)
        # That uniform variable picks the component.
        cumulative = jnp.cumsum(self.shares)
        index = jnp.sum(uniform[..., None] * cumulative[-1] > cumulative[:-1], axis=-1)
        steps = jnp.sum(self.components.factor[index] * normals[..., None, :size], axis=-1)
        return self.components.centre[index] + steps / scale, steps

    def log_density(self, points: Array) -> Array:
        return jax.nn.logsumexp(self._weighted_log_densities(points), axis=0)

    def refitted(self, points: Array, weights: Array, ess: Array | float) -> "MixtureProposal":
        """One step of EM, for points that are worth `ess` independent ones."""
        responsibilities = weights * jax.nn.softmax(self._weighted_log_densities(points), axis=0)
        masses = jnp.sum(responsibilities, axis=1)
        components = jax.vmap(MultivariateT.refitted, (0, None, 0, 0))(
            self.components, points, responsibilities / masses[:, None], ess * masses
        )
        return select(
            jnp.sum(masses) > 0, MixtureProposal.of(components, masses, self.shares > 0), self
        )

    def _weighted_log_densities(self, points: Array) -> Array:
        each = jax.vmap(MultivariateT.log_density, (0, None))(self.components, points)
        return jnp.log(self.shares)[:, None] + each
