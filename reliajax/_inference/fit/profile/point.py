"""One point of a profile: the maximum of the likelihood with some quantities held fixed.

Newton steps are taken within the surface on which the quantities are constant, and each trial is
projected back onto it. So a quantity never has to be solved for a parameter, and its scale does
not matter. The result says how much the likelihood may still rise, which is what callers check.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._inference.fit.estimation import length
from reliajax._likelihood.objective import Objective
from reliajax._numerics.derivatives import quadratic_model
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._quantities.base import Quantity
from reliajax._runtime.batching import fusion_barrier, select
from reliajax._runtime.queue import iterate

_MAX_STEPS = 120
_MAX_IDLE_STEPS = 4  # that neither raise the likelihood measurably nor near its maximum
_MAX_PROJECTIONS = 20
_FIRST_RADIUS, _MAX_RADIUS, _MIN_RADIUS = 1.0, 4.0, 1e-7  # in coordinates, which are of order one
_FLAT = 1e-2  # a curvature at which the data leave a coordinate free over ±10
_ROUNDINGS = 16  # the error of a long formula, in units of the floats' spacing


class Tolerances(NamedTuple):
    """Amounts of log-likelihood."""

    peak: float  # what a search may leave ungained at a maximum
    asymptote: float  # the same toward a boundary, which it must not near until rounding rules
    accepted: float  # the most that a point of the profile may be in doubt


def tolerances() -> Tolerances:
    return Tolerances(1e-11, 1e-7, 1e-4) if epsilon() < 1e-10 else Tolerances(1e-5, 1e-4, 5e-3)


class Problem(NamedTuple):
    """A likelihood, and the entries of a quantity to hold. The profile is of the last entry."""

    objective: Objective
    failures: Array
    quantity: Quantity
    entries: Array
    signs: Array  # chosen so that the profile is followed upward

    def terms(self, point: Any) -> list[Array]:
        return self.objective.terms(point)

    def held(self, point: Any) -> Array:
        """The signed entries, on the scale of the quantity's link."""
        linked = jnp.ravel(self.quantity._linked(self.objective.coordinates.constrain(point)))
        return self.signs * linked[self.entries]


class ProfilePoint(NamedTuple):
    """Rates are per unit of distance across the surfaces on which the quantity is constant."""

    point: Array
    held: Array
    shortfall: Array  # how much the likelihood may still rise here; inf if it cannot be evaluated
    fall_rate: Array  # of the profile
    quantity_rate: Array
    curvature: Array  # of minus the profile
    tangent: Array  # of the path of the constrained maxima
    weakest_curvature: Array  # among the free directions
    weakest_direction: Array
    neg_hessian: Array  # of the Lagrangian


class _Expansion(NamedTuple):
    """The Lagrangian about a point, along the principal axes of the free directions."""

    summary: ProfilePoint
    value: Array
    slopes: Array
    eigenvalues: Array
    axes: Array
    convex: Array


class _Search(NamedTuple):
    trial: Array
    low: Array  # the limits of the held values, which are equal after the first step
    high: Array
    best: _Expansion
    radius: Array
    step_norm: Array
    steps: Array
    idle_steps: Array
    done: Array


def unknown_point(point: Array, held: Array) -> ProfilePoint:
    """A point at which nothing has been evaluated yet."""
    zero, zeros = jnp.zeros((), point.dtype), jnp.zeros_like(point)
    square = jnp.outer(zeros, zeros)
    return ProfilePoint(point, held, zero + jnp.inf, zero, zero, zero, zeros, zero, zeros, square)


def constrained_maximum(
    problem: Problem, start: Array, low: Array, high: Array, spare_hessian: Array
) -> tuple[ProfilePoint, Array]:
    """Maximise with the held values as at `start`, clipped to lie between `low` and `high`.

    Also says whether the search ended by itself, within its allowance of steps. A start of NaN
    costs one step. `spare_hessian`, unless it is NaN, stands in for second derivatives that
    overflow, as they do at the square root of the largest float. Not differentiable.
    """
    zero, free = jnp.zeros((), start.dtype), len(start) - len(low)
    vector, axes = jnp.zeros(free, start.dtype), jnp.zeros((len(start), free), start.dtype)
    unknown = _Expansion(
        unknown_point(start, low), zero - jnp.inf, vector, vector, axes, vector > 0
    )
    count, radius = jnp.int32(0), zero + _FIRST_RADIUS
    first = _Search(start, low, high, unknown, radius, zero, count, count, jnp.asarray(False))
    last = iterate(_step, first, (problem, spare_hessian))
    return last.best.summary, last.steps < _MAX_STEPS


@jax.jit
def _step(search: _Search, constants: tuple[Problem, Array]) -> _Search:
    """Accept or reject the trial point, propose the next, and judge whether to stop."""
    problem, spare_hessian = constants
    point, target, feasible = _project(problem, search.trial, search.low, search.high)
    found = _expand(problem, point, target, spare_hessian)
    gain = found.value - search.best.value
    rounding = _ROUNDINGS * epsilon() * (problem.failures + jnp.abs(found.value))
    finite = jnp.isfinite(found.value + found.summary.shortfall + found.summary.curvature)
    nearer = found.summary.shortfall < 0.5 * search.best.summary.shortfall
    # The last gains before a maximum can be lost in rounding, which the slopes are not.
    final = nearer & (jnp.abs(gain) + search.best.summary.shortfall < tolerances().accepted)
    accepted = fusion_barrier(feasible & finite & ((gain >= -rounding) | final))
    best = select(accepted, found, search.best)

    at_limit = search.step_norm >= 0.99 * search.radius
    longest = jnp.maximum(_MAX_RADIUS, 0.25 * jnp.max(jnp.abs(best.summary.point)))
    grown = jnp.minimum(jnp.where(at_limit, 2.0, 1.0) * search.radius, longest)
    radius = jnp.where(accepted, grown, 0.3 * search.step_norm)
    step, converged = _newton_step(best, radius)
    idle = accepted & (gain <= rounding) & ~nearer & ~jnp.any(best.convex)
    idle_steps = search.idle_steps + idle
    stalled = (radius < _MIN_RADIUS) | (idle_steps >= _MAX_IDLE_STEPS)
    return _Search(
        trial=best.summary.point + _times(best.axes, step),
        low=target,
        high=target,
        best=best,
        radius=radius,
        step_norm=jnp.max(jnp.abs(step), initial=0.0),
        steps=search.steps + 1,
        idle_steps=idle_steps,
        done=fusion_barrier(converged | stalled | (search.steps + 1 >= _MAX_STEPS)),
    )


def _newton_step(local: _Expansion, radius: Array) -> tuple[Array, Array]:
    """The step along each axis, within the radius, and whether none is needed."""
    limits = tolerances()
    increase = _predicted_increase(local.slopes, local.eigenvalues, local.convex)
    flat = jnp.abs(local.eigenvalues) < _FLAT
    settled = ~local.convex & (increase <= jnp.where(flat, limits.asymptote, limits.peak))
    step = local.slopes / jnp.maximum(jnp.abs(local.eigenvalues), jnp.abs(local.slopes) / radius)
    step = jnp.where((settled & flat) | (local.slopes == 0), 0.0, step)
    # This leaves a saddle, or a plateau near a boundary that is no longer the highest place.
    escapes = local.convex & (local.slopes**2 <= limits.accepted * jnp.abs(local.eigenvalues))
    return jnp.where(escapes, jnp.copysign(radius, local.slopes), step), jnp.all(settled)


def _predicted_increase(slopes: Array, eigenvalues: Array, convex: Array) -> Array:
    """Along each axis, within a unit step. Toward an asymptote, this is all that remains."""
    newton = slopes**2 / jnp.maximum(eigenvalues, jnp.abs(slopes))
    return jnp.where(slopes == 0, 0.0, newton) - jnp.where(convex, 0.5 * eigenvalues, 0.0)


def _expand(problem: Problem, point: Array, target: Array, spare_hessian: Array) -> _Expansion:
    def entry(index: int, point: list[Array]) -> Array:
        return problem.held(point)[index]

    loglik = quadratic_model(problem.terms, point)
    parts = [quadratic_model(functools.partial(entry, i), point) for i in range(len(target))]
    held, jacobian, curvatures = (jnp.stack(each) for each in zip(*parts, strict=True))
    inverse, basis = _split_directions(jacobian)
    multipliers = _times(inverse.T, loglik.gradient)
    bending = jnp.sum(multipliers[:, None, None] * curvatures, axis=0)
    neg_hessian = loglik.neg_hessian - bending
    magnitudes = jnp.abs(jnp.diag(loglik.neg_hessian)) + jnp.abs(jnp.diag(bending))
    neg_hessian, magnitudes = select(
        jnp.isfinite(jnp.sum(neg_hessian)),
        (neg_hessian, magnitudes),
        (spare_hessian, jnp.abs(jnp.diag(spare_hessian))),
    )

    eigenvalues, axes = jnp.zeros(0, point.dtype), basis
    if basis.size:
        eigenvalues, vectors = symmetric_eigen(_product(basis.T, _product(neg_hessian, basis)))
        axes = _product(basis, vectors)
    slopes = fusion_barrier(_times(axes.T, loglik.gradient))
    rounding = _ROUNDINGS * epsilon() * (problem.failures + _times(axes.T**2, magnitudes))
    convex = eigenvalues < -rounding

    quantity_rate = 1.0 / length(inverse[:, -1])
    normal = inverse[:, -1] * quantity_rate
    # The floor keeps a coordinate that has run to a boundary from running farther.
    floor = 10 * tolerances().asymptote
    response = _times(axes.T, _times(neg_hessian, normal)) / (jnp.abs(eigenvalues) + floor)
    tangent = fusion_barrier(normal - _times(axes, response))
    weakest_curvature = jnp.min(eigenvalues, initial=jnp.inf)
    summary = ProfilePoint(
        point=point,
        held=held,
        shortfall=jnp.sum(_predicted_increase(slopes, eigenvalues, convex)),
        fall_rate=-jnp.sum(tangent * loglik.gradient),
        quantity_rate=quantity_rate,
        curvature=jnp.sum(tangent * _times(neg_hessian, tangent)),
        tangent=tangent,
        weakest_curvature=weakest_curvature,
        weakest_direction=_times(axes, (eigenvalues == weakest_curvature).astype(point.dtype)),
        neg_hessian=neg_hessian,
    )
    value = loglik.value + jnp.sum(multipliers * (target - held))
    return _Expansion(summary, value, slopes, eigenvalues, axes, convex)


def _project(problem: Problem, point: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A point near this one with the held values in their limits; those values; and success."""

    def correct(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, low, high, _, count = state
        jacobian, held = jax.jacfwd(lambda point: (problem.held(point),) * 2, has_aux=True)(point)
        target = jnp.clip(held, low, high)
        miss = jnp.where(jnp.abs(target - held) <= epsilon() * jnp.abs(held), 0.0, target - held)
        step = _times(_split_directions(jacobian)[0], miss)
        size = jnp.max(jnp.abs(step))
        return point + step / jnp.maximum(size / _MAX_RADIUS, 1.0), target, target, size, count + 1

    # The error that a Newton step leaves is about the square of its length.
    close = epsilon() ** 0.5
    first: tuple[Array, ...] = (point, low, high, jnp.asarray(jnp.inf, point.dtype), jnp.int32(0))
    point, target, _, size, _ = jax.lax.while_loop(
        lambda state: (state[3] > close) & (state[4] < _MAX_PROJECTIONS), correct, first
    )
    return point, target, size <= close


def _split_directions(jacobian: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of a few gradients, and an orthonormal basis of the other directions."""
    basis = jnp.eye(jacobian.shape[1], dtype=jacobian.dtype)
    columns: list[Array] = []
    for gradient in jacobian:
        within = _times(basis.T, gradient)
        norm = length(within)
        unit = within / norm
        column = _times(basis, unit) / norm
        columns = [*(other - column * jnp.sum(gradient * other) for other in columns), column]
        # Householder's reflection turns the first vector of the basis into this direction.
        mirror = unit.at[0].add(jnp.copysign(1.0, unit[0]))
        basis = (basis - jnp.outer(_times(basis, mirror), mirror) / jnp.abs(mirror[0]))[:, 1:]
    return jnp.stack(columns, axis=1), basis


# As sums, products this small fuse with their neighbours, and keep their digits on any device.
def _times(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector, axis=1)


def _product(left: Array, right: Array) -> Array:
    return jnp.sum(left[:, :, None] * right, axis=1)
