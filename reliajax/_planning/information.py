"""Expected Fisher information.

Under any censoring that depends only on the past, it is ∫ g gᵀ · E[units at risk] · h dt, where
g is the gradient of the log hazard. Everything here is for one plan, with no batch axes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._designs.base import Design
from reliajax._designs.expected_state import cumhazard_at
from reliajax._designs.independent import Inspection
from reliajax._designs.time_quadrature import time_quadrature
from reliajax._distributions.base import Distribution
from reliajax._model.holes import holes, members
from reliajax._model.parametric import in_domain, map_sites, sites
from reliajax._model.point import Point
from reliajax._model.sample_summary import Standardisation
from reliajax._numerics.eigen import inverse_root
from reliajax._runtime.batching import gate_gradient

_NEGLIGIBLE_AT_ENDS = 1e-3


class Scores(NamedTuple):
    """The information is Σ weight · score scoreᵀ. NaN weights mark one that does not exist."""

    score: Array
    weight: Array
    failures: Array  # the expected number at each node
    time: Array

    def information(self, basis: Array | None = None) -> Array:
        score = self.score if basis is None else matmul(self.score, basis)
        return matmul(score.T * self.weight, score)


def matmul(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def origin(model: Any) -> Array:
    return jnp.zeros(sum(math.prod(hole.shape) for hole in holes(model)), float_dtype())


def moved(model: Any, truth: Any, step: Array) -> Any:
    """The truth, with the parameters that are holes in `model` moved by `step`."""
    values = {site.path: site.value for site in sites(truth)}
    unit, position = Standardisation(jnp.zeros(()), jnp.ones(())), 0
    for hole in holes(model):
        size = math.prod(hole.shape)
        own, position = step[position : position + size], position + size
        for path in (site.path for site in hole.sites):
            if hole.shape:
                values[path] = hole.domain.constrain(
                    hole.domain.unconstrain(values[path], unit) + own, unit
                )
            else:
                values[path] = values[path] + own[0]
    return map_sites(truth, lambda site: values[site.path])


def parameter_jacobian(model: Any, truth: Any) -> Array:
    """Of the entries that `labels` names, in the steps of `moved`."""

    def entries(step: Array) -> Array:
        values = {site.path: site.value for site in sites(moved(model, truth, step))}
        return jnp.concatenate(
            [h.domain.independent(values[h.sites[0].path]) for h in holes(model)]
        )

    return jax.jacfwd(entries)(origin(model))


def scores_by_arm(model: Any, truth: Any, designs: tuple[Design, ...]) -> list[Scores]:
    """One `Scores` for each level of stress of each sample."""
    valid = in_domain((truth, *designs))
    truth, designs = gate_gradient(valid, (truth, designs))
    found = []
    for index, design in enumerate(designs):
        for arm, covariates in design._subtests():

            def life(step: Array, index: int = index, covariates: Any = covariates) -> Distribution:
                return members(moved(model, truth, step))[index][1]._at(covariates)

            dist = life(origin(model))
            method = _inspected if isinstance(arm, Inspection) else _watched
            scores = method(arm, dist, life, origin(model))
            sound = valid & in_domain(dist) & arm._is_possible(dist)
            found.append(scores._replace(weight=scores.weight * jnp.where(sound, 1.0, jnp.nan)))
    return found


def pooled(arms: list[Scores]) -> Scores:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *arms)


def whitening(scores: Scores) -> Array:
    """A constant basis in which the information is near the identity; NaN if it is singular.

    It comes from the scores themselves, whose condition is the root of the information's.
    """
    weighted = jax.lax.stop_gradient(scores.score * jnp.sqrt(scores.weight)[:, None])
    size = weighted.shape[1]
    unit = jnp.max(jnp.abs(weighted), axis=0)
    unit *= jnp.linalg.norm(weighted / unit, axis=0)
    triangle = jnp.linalg.qr(jnp.pad(weighted / unit, ((0, size), (0, 0))), mode="r")
    basis = jax.scipy.linalg.solve_triangular(triangle, jnp.eye(size, dtype=unit.dtype))
    return jnp.where(jnp.max(jnp.abs(basis)) < epsilon() ** -0.6, basis / unit[:, None], jnp.nan)


def covariance_root(scores: Scores) -> Array:
    """A matrix R such that R Rᵀ is the inverse of the information."""
    basis = whitening(scores)
    return matmul(basis, inverse_root(scores.information(basis)))


def _watched(
    design: Design, dist: Distribution, life: Callable[[Array], Distribution], zero: Array
) -> Scores:
    floor = math.log(float(jnp.finfo(float_dtype()).tiny))

    def log_at_risk(t: Point) -> Array:
        return design._expected_state(t, cumhazard_at(dist, t), dist).log_at_risk

    def log_intensity(t: Point) -> Array:
        at_risk = log_at_risk(t)
        return jnp.where(at_risk < floor, -jnp.inf, at_risk + dist._log_hazard(t))

    line = time_quadrature(
        log_intensity, dist.support, (dist, *design._other_distributions()), design._breakpoints()
    )
    # Where no failure is expected a formula may overflow, so another time stands in.
    exposure = log_at_risk(line.t) + line.log_jacobian
    rough = jax.lax.stop_gradient(exposure + dist._log_hazard(line.t))
    dead = (exposure - line.log_jacobian < floor) | (rough < floor)
    busiest = jnp.argmax(jnp.where(dead, -jnp.inf, rough))
    t = line.t.where(~dead, jax.tree.map(lambda part: part[busiest], line.t))
    density = jnp.where(dead, 0.0, jnp.exp(exposure + dist._log_hazard(t)))
    score = jax.jacfwd(lambda step: life(step)._log_hazard(t))(zero)
    failures = line.weights * density

    # A threshold's information can diverge at the start of the support.
    unit = jnp.max(jnp.abs(score) * jnp.sqrt(density)[:, None], axis=0)
    squares = density[:, None] * (score / jnp.where(unit > 0, unit, 1.0)) ** 2
    open_end = jnp.where(line.t.x[-1] > design._time_limit * (1 - 64 * epsilon()), 0.0, 1.0)
    ends = squares[0] + open_end * squares[-1]
    converges = jnp.all(ends <= _NEGLIGIBLE_AT_ENDS * matmul(line.weights, squares))
    return Scores(score, failures * jnp.where(converges, 1.0, jnp.nan), failures, t.x)


def _inspected(
    design: Inspection, dist: Distribution, life: Callable[[Array], Distribution], zero: Array
) -> Scores:
    """Given the units that start an interval, the number that fail in it is binomial."""

    def increments(step: Array) -> Array:
        return jnp.diff(cumhazard_at(life(step), Point.at(design.times)), prepend=0.0)

    h, rise = cumhazard_at(dist, Point.at(design.times)), increments(zero)
    chance = -jnp.expm1(-rise)
    survivors = design.n * jnp.exp(-h)
    weight = jnp.where(chance > 0, survivors, 0.0) / jnp.where(chance > 0, chance, 1.0)
    failures = design.n * jnp.exp(-jnp.append(0.0, h[:-1])) * chance
    return Scores(jax.jacfwd(increments)(zero), weight, failures, design.times)
