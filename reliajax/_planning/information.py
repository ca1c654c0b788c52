"""Expected Fisher information.

Under any censoring that depends only on the past, it is ∫ g gᵀ · E[units at risk] · h dt, where
g is the gradient of the log hazard. Everything here is for one plan, with no batch axes.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import AnyArray
from reliajax._designs.base import Design
from reliajax._designs.expected_state import cumhazard_at
from reliajax._designs.independent import Inspection
from reliajax._designs.time_quadrature import time_quadrature
from reliajax._distributions.base import Distribution
from reliajax._model.components import at_covariates
from reliajax._model.holes import members
from reliajax._model.parametric import in_domain
from reliajax._model.point import Point
from reliajax._numerics.eigen import inverse_factor
from reliajax._planning.inputs import Distributions
from reliajax._planning.perturbation import perturbed, zero_step
from reliajax._runtime.batching import gate_gradient

# The life distribution in one subtest, as a function of a step away from the truth.
_DistAtStep: TypeAlias = Callable[[Array], Distribution]

# The integral counts as divergent if its integrand at the ends exceeds this empirical share of it.
_NEGLIGIBLE_AT_ENDS = 1e-3
# A node this many epsilons short of the test's time limit is that limit, but for rounding.
_TIME_LIMIT_EPSILONS = 64
# The information counts as singular if inverting the scores would lose over this share of the
# digits. The value is empirical.
_MOST_DIGITS_LOST = 0.6


class Scores(NamedTuple):
    """The information as a sum over nodes in time, Σ weight · score scoreᵀ."""

    score: Array  # a row for each node
    weight: Array  # NaN if the information does not exist
    failures: Array  # the expected number at each node
    time: Array

    def information(self, basis: Array | None = None) -> Array:
        """In the coordinates of the step, or in those whose axes are the columns of `basis`."""
        score = self.score if basis is None else matmul(self.score, basis)
        return matmul(score.T * self.weight, score)


def matmul(left: Array, right: Array) -> Array:
    """In full precision, which accelerators do not use by default."""
    return jnp.matmul(left, right, precision="highest")


def scores_by_subtest(
    model: Distributions, truth: Distributions, designs: tuple[Design, ...]
) -> list[Scores]:
    """One `Scores` for each level of stress of each sample."""
    valid = in_domain((truth, *designs))
    truth, designs = gate_gradient(valid, (truth, designs))

    def member_at(index: int, covariates: dict[str, AnyArray], step: Array) -> Distribution:
        _, member = members(perturbed(model, truth, step))[index]
        return at_covariates(member, covariates)

    found = []
    for index, design in enumerate(designs):
        for subtest, covariates in design._subtests():
            dist_at = functools.partial(member_at, index, covariates)
            dist = dist_at(zero_step(model))
            if isinstance(subtest, Inspection):
                scores = _inspection_scores(subtest, dist, dist_at, zero_step(model))
            elif subtest._has_intervals:
                raise NotImplementedError(
                    f"{type(subtest).__name__} has no scores for its intervals"
                )
            else:
                scores = _continuous_scores(subtest, dist, dist_at, zero_step(model))
            usable = valid & in_domain(dist) & subtest._is_possible(dist)
            found.append(scores._replace(weight=scores.weight * jnp.where(usable, 1.0, jnp.nan)))
    return found


def pooled(subtests: list[Scores]) -> Scores:
    """The scores of independent subtests together, whose informations add."""
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *subtests)


def whitening_basis(scores: Scores) -> Array:
    """A constant basis in which the information is near the identity; NaN if it is singular.

    It comes from a QR decomposition of the scores, whose condition number is only the square
    root of the information's.
    """
    weighted = jax.lax.stop_gradient(scores.score * jnp.sqrt(scores.weight)[:, None])
    size = weighted.shape[1]
    # Dividing by the largest entry first keeps the squares in each column's norm in range.
    norms = jnp.max(jnp.abs(weighted), axis=0)
    norms *= jnp.linalg.norm(weighted / norms, axis=0)
    # The padding keeps the triangle square when there are fewer nodes than parameters.
    triangle = jnp.linalg.qr(jnp.pad(weighted / norms, ((0, size), (0, 0))), mode="r")
    basis = jax.scipy.linalg.solve_triangular(triangle, jnp.eye(size, dtype=norms.dtype))
    regular = jnp.max(jnp.abs(basis)) < epsilon() ** -_MOST_DIGITS_LOST
    return jnp.where(regular, basis / norms[:, None], jnp.nan)


def covariance_factor(scores: Scores) -> Array:
    """A triangular matrix R such that R Rᵀ is the inverse of the information."""
    basis = whitening_basis(scores)
    return matmul(basis, inverse_factor(scores.information(basis)))


def _continuous_scores(
    design: Design, dist: Distribution, dist_at: _DistAtStep, zero: Array
) -> Scores:
    """For a test that sees each failure when it happens: the integral, by quadrature."""
    log_tiny = math.log(float(jnp.finfo(float_dtype()).tiny))

    def log_at_risk(t: Point) -> Array:
        return design._expected_state(t, cumhazard_at(dist, t), dist).log_at_risk

    def log_intensity(t: Point) -> Array:
        at_risk = log_at_risk(t)
        return jnp.where(at_risk < log_tiny, -jnp.inf, at_risk + dist._log_hazard(t))

    rule = time_quadrature(
        log_intensity, dist.support, (dist, *design._other_distributions()), design._breakpoints()
    )
    log_exposure = log_at_risk(rule.t) + rule.log_jacobian
    log_density = jax.lax.stop_gradient(log_exposure + dist._log_hazard(rule.t))
    # Where no failure is expected a formula may overflow, so the likeliest time is used instead.
    negligible = (log_exposure - rule.log_jacobian < log_tiny) | (log_density < log_tiny)
    likeliest = jnp.argmax(jnp.where(negligible, -jnp.inf, log_density))
    t = rule.t.where(~negligible, jax.tree.map(lambda part: part[likeliest], rule.t))
    density = jnp.where(negligible, 0.0, jnp.exp(log_exposure + dist._log_hazard(t)))
    score = jax.jacfwd(lambda step: dist_at(step)._log_hazard(t))(zero)
    failures = rule.weights * density

    reaches_limit = rule.t.x[-1] > design._time_limit * (1 - _TIME_LIMIT_EPSILONS * epsilon())
    converges = _converges(score, density, rule.weights, reaches_limit)
    return Scores(score, failures * jnp.where(converges, 1.0, jnp.nan), failures, t.x)


def _converges(score: Array, density: Array, weights: Array, reaches_limit: Array) -> Array:
    """Whether each parameter's integrand dies away at both ends. A threshold's may not.

    A time limit cuts the integral off, so then only the first node is looked at.
    """
    largest = jnp.max(jnp.abs(score) * jnp.sqrt(density)[:, None], axis=0)
    integrand = density[:, None] * (score / jnp.where(largest > 0, largest, 1.0)) ** 2
    at_ends = integrand[0] + jnp.where(reaches_limit, 0.0, 1.0) * integrand[-1]
    return jnp.all(at_ends <= _NEGLIGIBLE_AT_ENDS * matmul(weights, integrand))


def _inspection_scores(
    design: Inspection, dist: Distribution, dist_at: _DistAtStep, zero: Array
) -> Scores:
    """Given the units that start an interval, the number that fail in it is binomial."""

    def cumhazard_increments(step: Array) -> Array:
        return jnp.diff(cumhazard_at(dist_at(step), Point.at(design.times)), prepend=0.0)

    cumhazard = cumhazard_at(dist, Point.at(design.times))
    chance = -jnp.expm1(-cumhazard_increments(zero))
    survivors = design.n * jnp.exp(-cumhazard)
    weight = jnp.where(chance > 0, survivors, 0.0) / jnp.where(chance > 0, chance, 1.0)
    failures = design.n * jnp.exp(-jnp.append(0.0, cumhazard[:-1])) * chance
    return Scores(jax.jacfwd(cumhazard_increments)(zero), weight, failures, design.times)
