"""One point of a profile: the maximum of the likelihood with some quantities held fixed.

Newton steps are taken within the surface on which the quantities are constant, and each trial is
projected back onto it. So a quantity never has to be solved for a parameter, and its scale does
not matter. The result says how much the likelihood may still rise, which is what callers check.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._inference.fit.profile.projection import project, split_directions
from reliajax._likelihood.objective import Objective, Position
from reliajax._numerics.derivatives import quadratic_model
from reliajax._numerics.eigen import length, symmetric_eigen, times_matrix, times_vector
from reliajax._numerics.optimize.step import FIRST_RADIUS, MAX_RADIUS, VALUE_NOISE, adapted_radius
from reliajax._quantities.base import Quantity
from reliajax._runtime.batching import fusion_barrier, select
from reliajax._runtime.queue import iterate

# A search gives up after this many steps, or once rejections have shrunk its radius to this.
_MAX_STEPS, _MIN_RADIUS = 120, 1e-7
# It also ends after this many steps that neither raise the likelihood nor approach its maximum.
_MAX_IDLE_STEPS = 4
# A step approaches the maximum if it leaves less than this share of the remaining increase.
_APPROACH_SHARE = 0.5
# Far out, the radius may grow to this share of the distance, so that few steps go a long way.
FAR_RADIUS_SHARE = 0.25
# Below this curvature a direction is flat: the data leave its coordinate free over ±10.
_FLAT_CURVATURE = 1e-2
# This many times `Tolerances.asymptote` is added to each curvature in the path's tangent, which
# keeps a coordinate that has run to a boundary from running farther.
_TANGENT_DAMPING = 10


class Tolerances(NamedTuple):
    """Amounts of log-likelihood."""

    maximum: float  # The increase that a search may leave at a maximum.
    asymptote: float  # The same towards a boundary, where it must stop before rounding takes over.
    accepted: float  # The largest error that a point of the profile may have.


def tolerances() -> Tolerances:
    if float_dtype() == np.float64:
        return Tolerances(maximum=1e-11, asymptote=1e-7, accepted=1e-4)
    return Tolerances(maximum=1e-5, asymptote=1e-4, accepted=5e-3)


class ProfileProblem(NamedTuple):
    """A likelihood, and the entries of a quantity to hold. The profile is of the last entry."""

    objective: Objective
    n_events: Array  # Those of the objective, summed outside the loops.
    quantity: Quantity
    entries: Array  # Indices into the flattened quantity.
    signs: Array  # These multiply the entries, so that a profile is always followed upward.

    def held(self, point: Position) -> Array:
        """The signed entries, on the scale of the quantity's link."""
        linked = jnp.ravel(self.quantity._linked(self.objective.coordinates.constrain(point)))
        return self.signs * linked[self.entries]


class ConstrainedMaximum(NamedTuple):
    """Where a search ended, and the derivatives of the profile there.

    Rates are per unit of distance across the surfaces on which the quantity is constant. The free
    directions are those within such a surface.
    """

    point: Array
    held: Array
    remaining_increase: Array  # How much the likelihood may still rise; inf if it is not finite.
    drop_rate: Array
    quantity_rate: Array
    drop_curvature: Array
    tangent: Array  # The direction of the path of constrained maxima.
    least_curvature: Array  # Among the free directions.
    flattest_direction: Array  # The free direction that has that curvature.
    neg_hessian: Array  # Of the Lagrangian.

    @classmethod
    def unevaluated(cls, point: Array, held: Array) -> "ConstrainedMaximum":
        """A point at which nothing is known yet."""
        zero, zeros = jnp.zeros((), point.dtype), jnp.zeros_like(point)
        square = jnp.outer(zeros, zeros)
        return cls(point, held, zero + jnp.inf, zero, zero, zero, zeros, zero, zeros, square)


class _Expansion(NamedTuple):
    """The Lagrangian about a point. Vectors have an entry for each free eigenvector."""

    maximum: ConstrainedMaximum  # The result, if the search ends here.
    value: Array
    gradient: Array
    eigenvalues: Array  # Of minus the Hessian, so all are positive at a maximum.
    eigenvectors: Array
    is_convex: Array


class _SearchState(NamedTuple):
    trial: Array
    low: Array  # The limits of the held values, which are equal after the first step.
    high: Array
    best: _Expansion
    radius: Array
    step_norm: Array
    steps: Array
    idle_steps: Array
    done: Array


def constrained_maximum(
    problem: ProfileProblem, start: Array, low: Array, high: Array, fallback_hessian: Array
) -> tuple[ConstrainedMaximum, Array]:
    """Maximise with the held values as at `start`, clipped to lie between `low` and `high`.

    Also says whether the search ended by itself, within its allowance of steps. A start of NaN
    costs one step. `fallback_hessian`, unless it is NaN, stands in for second derivatives that
    overflow, as they do at the square root of the largest float. Not differentiable.
    """
    zero, n_free = jnp.zeros((), start.dtype), len(start) - len(low)
    zeros = jnp.zeros(n_free, start.dtype)
    unknown = _Expansion(
        maximum=ConstrainedMaximum.unevaluated(start, low),
        value=zero - jnp.inf,
        gradient=zeros,
        eigenvalues=zeros,
        eigenvectors=jnp.zeros((len(start), n_free), start.dtype),
        is_convex=zeros > 0,
    )
    count, radius = jnp.int32(0), zero + FIRST_RADIUS
    first = _SearchState(start, low, high, unknown, radius, zero, count, count, jnp.asarray(False))
    last = iterate(_step, first, (problem, fallback_hessian))
    return last.best.maximum, last.steps < _MAX_STEPS


@jax.jit
def _step(state: _SearchState, constants: tuple[ProfileProblem, Array]) -> _SearchState:
    """Accept or reject the trial point, propose the next, and judge whether to stop."""
    problem, fallback_hessian = constants
    point, target, is_feasible = project(problem.held, state.trial, state.low, state.high)
    at_trial = _expand(problem, point, target, fallback_hessian)
    accepted, is_idle = _accept(state.best, at_trial, is_feasible, problem.n_events)
    best = select(accepted, at_trial, state.best)

    largest = jnp.maximum(MAX_RADIUS, FAR_RADIUS_SHARE * jnp.max(jnp.abs(best.maximum.point)))
    radius = adapted_radius(state.radius, state.step_norm, accepted, largest)
    step, converged = _propose(best, radius)
    idle_steps = state.idle_steps + (is_idle & ~jnp.any(best.is_convex))
    stalled = (radius < _MIN_RADIUS) | (idle_steps >= _MAX_IDLE_STEPS)
    return _SearchState(
        trial=best.maximum.point + times_vector(best.eigenvectors, step),
        low=target,
        high=target,
        best=best,
        radius=radius,
        step_norm=jnp.max(jnp.abs(step), initial=0.0),
        steps=state.steps + 1,
        idle_steps=idle_steps,
        done=fusion_barrier(converged | stalled | (state.steps + 1 >= _MAX_STEPS)),
    )


def _accept(
    best: _Expansion, trial: _Expansion, is_feasible: Array, n_events: Array
) -> tuple[Array, Array]:
    """Whether to move to the trial point, and whether that move makes no progress."""
    before, after = best.maximum.remaining_increase, trial.maximum.remaining_increase
    increase = trial.value - best.value
    noise = VALUE_NOISE * epsilon() * (n_events + jnp.abs(trial.value))
    is_finite = jnp.isfinite(trial.value + after + trial.maximum.drop_curvature)
    approaches = after < _APPROACH_SHARE * before
    # Rounding can hide the last increases before a maximum, but not the gradient's fall.
    is_final = approaches & (jnp.abs(increase) + before < tolerances().accepted)
    accepted = fusion_barrier(is_feasible & is_finite & ((increase >= -noise) | is_final))
    return accepted, accepted & (increase <= noise) & ~approaches


def _propose(local: _Expansion, radius: Array) -> tuple[Array, Array]:
    """Newton's step along each eigenvector, within the radius; and whether none is needed."""
    gradient, eigenvalues, is_convex = local.gradient, local.eigenvalues, local.is_convex
    limits = tolerances()
    increase = _predicted_increase(gradient, eigenvalues, is_convex)
    is_flat = jnp.abs(eigenvalues) < _FLAT_CURVATURE
    converged = ~is_convex & (increase <= jnp.where(is_flat, limits.asymptote, limits.maximum))
    step = gradient / jnp.maximum(jnp.abs(eigenvalues), jnp.abs(gradient) / radius)
    step = jnp.where((converged & is_flat) | (gradient == 0), 0.0, step)
    # A full step leaves a saddle, or a plateau near a boundary that is no longer the highest place.
    at_saddle = is_convex & (gradient**2 <= limits.accepted * jnp.abs(eigenvalues))
    return jnp.where(at_saddle, jnp.copysign(radius, gradient), step), jnp.all(converged)


def _predicted_increase(gradient: Array, eigenvalues: Array, is_convex: Array) -> Array:
    """Along each eigenvector, within a unit step. Towards an asymptote, it is all that remains."""
    newton = gradient**2 / jnp.maximum(eigenvalues, jnp.abs(gradient))
    return jnp.where(gradient == 0, 0.0, newton) - jnp.where(is_convex, 0.5 * eigenvalues, 0.0)


def _expand(
    problem: ProfileProblem, point: Array, target: Array, fallback_hessian: Array
) -> _Expansion:
    """The Lagrangian to second order, at a point whose held values are close to `target`."""

    def held_entry(index: int, point: Position) -> Array:
        return problem.held(point)[index]

    loglik = quadratic_model(problem.objective.terms, point)
    entries = [quadratic_model(functools.partial(held_entry, i), point) for i in range(len(target))]
    held, jacobian, held_neg_hessians = (jnp.stack(each) for each in zip(*entries, strict=True))
    pseudo_inverse, basis = split_directions(jacobian)
    multipliers = times_vector(pseudo_inverse.T, loglik.gradient)
    constraint_term = jnp.sum(multipliers[:, None, None] * held_neg_hessians, axis=0)
    neg_hessian, magnitudes = _lagrangian_hessian(
        loglik.neg_hessian, constraint_term, fallback_hessian
    )

    eigenvalues, eigenvectors = _eigen_within(neg_hessian, basis)
    gradient = fusion_barrier(times_vector(eigenvectors.T, loglik.gradient))
    magnitude = problem.n_events + times_vector(eigenvectors.T**2, magnitudes)
    is_convex = eigenvalues < -(VALUE_NOISE * epsilon() * magnitude)

    quantity_rate = 1.0 / length(pseudo_inverse[:, -1])
    normal = pseudo_inverse[:, -1] * quantity_rate
    tangent = _path_tangent(normal, neg_hessian, eigenvalues, eigenvectors)
    least_curvature = jnp.min(eigenvalues, initial=jnp.inf)
    is_flattest = (eigenvalues == least_curvature).astype(point.dtype)
    maximum = ConstrainedMaximum(
        point=point,
        held=held,
        remaining_increase=jnp.sum(_predicted_increase(gradient, eigenvalues, is_convex)),
        drop_rate=-jnp.sum(tangent * loglik.gradient),
        quantity_rate=quantity_rate,
        drop_curvature=jnp.sum(tangent * times_vector(neg_hessian, tangent)),
        tangent=tangent,
        least_curvature=least_curvature,
        flattest_direction=times_vector(eigenvectors, is_flattest),
        neg_hessian=neg_hessian,
    )
    value = loglik.value + jnp.sum(multipliers * (target - held))
    return _Expansion(maximum, value, gradient, eigenvalues, eigenvectors, is_convex)


def _lagrangian_hessian(
    of_loglik: Array, of_constraints: Array, fallback: Array
) -> tuple[Array, Array]:
    """Minus that Hessian, and the magnitude of what may have cancelled on its diagonal."""
    neg_hessian = of_loglik - of_constraints
    magnitudes = jnp.abs(jnp.diag(of_loglik)) + jnp.abs(jnp.diag(of_constraints))
    is_finite = jnp.isfinite(jnp.sum(neg_hessian))
    return select(is_finite, (neg_hessian, magnitudes), (fallback, jnp.abs(jnp.diag(fallback))))


def _eigen_within(matrix: Array, basis: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors within the span of a basis, which may be empty."""
    if not basis.size:
        return jnp.zeros(0, matrix.dtype), basis
    eigenvalues, eigenvectors = symmetric_eigen(times_matrix(basis.T, times_matrix(matrix, basis)))
    return eigenvalues, times_matrix(basis, eigenvectors)


def _path_tangent(
    normal: Array, neg_hessian: Array, eigenvalues: Array, eigenvectors: Array
) -> Array:
    """A unit step across the surface, with the move within it that keeps the point a maximum."""
    damping = _TANGENT_DAMPING * tolerances().asymptote
    coupling = times_vector(eigenvectors.T, times_vector(neg_hessian, normal))
    response = coupling / (jnp.abs(eigenvalues) + damping)
    return fusion_barrier(normal - times_vector(eigenvectors, response))
