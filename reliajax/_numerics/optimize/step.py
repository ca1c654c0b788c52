"""A trust-region Newton step: accepting the last trial point, and proposing the next.

The step is taken along the eigenvectors of the Hessian, and each component is held within the
trust radius, so a flat or convex direction cannot spoil the step in the others. Everything here
is a function of quadratic models, and knows no objective.

Coordinates are of order one, and lengths are maximum norms. `size` is about the number of terms
in the objective, which scales its rounding error. The thresholds' values are empirical.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reliajax._numerics.derivatives import Quadratic
from reliajax._numerics.eigen import symmetric_eigen, times_vector
from reliajax._numerics.optimize.optimum import Optimum, Outcome
from reliajax._numerics.special.elementary import log
from reliajax._runtime.batching import fusion_barrier, select

# Many coordinates are logarithms, so a step changes a parameter by a factor of e at first, and
# never by more than e⁴.
FIRST_RADIUS, MAX_RADIUS = 1.0, 4.0
# The radius grows after an accepted step that reached it, and shrinks below a rejected step.
_RADIUS_GROWTH, _RADIUS_SHRINKAGE = 2.0, 0.3
# A step of this share of a limit has reached it, but for rounding.
NEARLY_ALL = 0.99

# The rounding errors of the value and of the gradient, in epsilons of what was summed.
VALUE_NOISE, _GRADIENT_NOISE = 16, 4
# A step shorter than epsilon to this power gains about its square, which rounding can hide.
SHORT_STEP_POWER = 0.3
# A curvature or an increase below epsilon to this power, relative to what was summed, counts as
# zero. That leaves a third of the digits for errors in the terms themselves.
NEGLIGIBLE_POWER = 2 / 3
# Where the gradient is below this share of a convex curvature, the point is a saddle, which
# steps in proportion to the gradient would leave only slowly.
_SADDLE_GRADIENT = 1e-3

# An increase that is slight beside the 2 or so that a likelihood needs to tell two points apart.
SLIGHT_INCREASE = 0.1
# Towards an asymptote such as −exp(−x), Newton's steps keep one length and each gains 1/e of the
# last. These are the least such length, its largest relative change, and the largest such ratio.
_ASYMPTOTE_STEP, _ASYMPTOTE_STEP_CHANGE, _ASYMPTOTE_INCREASE_RATIO = 0.2, 0.1, 0.75

# Over so few entries, unrolled operations fuse, where reductions would each be a kernel.
sum_of = functools.partial(functools.reduce, jnp.add)
max_of = functools.partial(functools.reduce, jnp.maximum)
all_of = functools.partial(functools.reduce, jnp.logical_and)
any_of = functools.partial(functools.reduce, jnp.logical_or)


class NewtonState(NamedTuple):
    """A search between two evaluations of the objective."""

    trial: Array  # Where the objective is to be evaluated next.
    point: Array  # The best point so far.
    quadratic: Quadratic  # The objective's expansion about `point`.
    radius: Array
    step_norm: Array  # The length of the step from `point` to `trial`.
    newton_step_norm: Array  # Its length before any extrapolation.
    steps: Array
    redundant: Array  # Whether some direction has had no effect from the start.
    outcome: Array  # What the outcome would be if the search ended now.
    done: Array
    start_index: Array
    best: Optimum | None  # The best end of the earlier starts, if there are several starts.


class Iterate(NamedTuple):
    """Where a search stands once its trial point has been accepted or rejected."""

    point: Array
    quadratic: Quadratic
    radius: Array
    accepted: Array
    trial_is_finite: Array  # Whether the value and the derivatives were finite at the trial point.
    actual_increase: Array  # From the previous point to the trial point.


class ProposedStep(NamedTuple):
    """A step and what it was made from. Vectors have an entry for each eigenvector."""

    step: Array
    step_norm: Array
    predicted_increase: Array  # To first order.
    eigenvalues: Array  # Of minus the Hessian, so all are positive at a maximum.
    eigenvectors: Array
    abs_eigenvalues: Array
    abs_gradient: Array
    curvature_noise: Array  # An eigenvalue no larger than this counts as zero.
    is_flat: Array  # Whether the eigenvalue counts as zero.
    is_stationary: Array  # Whether the gradient is within its rounding error.


def epsilon_of(array: Array) -> float:
    return float(jnp.finfo(array.dtype).eps)


def negligible_increase(size: Array, eps: float) -> Array:
    """An increase of the objective that is not worth another step."""
    return eps**NEGLIGIBLE_POWER * size


def initial_state(start: Array, start_index: Array, best: Optimum | None) -> NewtonState:
    """A search whose first trial point is `start`, which any finite value will get accepted."""
    scalar = functools.partial(jnp.asarray, dtype=start.dtype)
    unknown = Quadratic(scalar(-jnp.inf), jnp.zeros_like(start), jnp.diag(jnp.ones_like(start)))
    return NewtonState(
        trial=start,
        point=start,
        quadratic=unknown,
        radius=scalar(FIRST_RADIUS),
        step_norm=scalar(jnp.inf),
        newton_step_norm=scalar(jnp.inf),
        steps=jnp.int32(0),
        redundant=jnp.asarray(True),
        outcome=jnp.int32(Outcome.STUCK),
        done=jnp.asarray(False),
        start_index=start_index,
        best=best,
    )


def optimum_of(state: NewtonState, origin: Array) -> Optimum:
    """The result of a search. At a maximum it takes the last step, which needs no check."""
    point = jnp.where(state.outcome == Outcome.MAXIMUM, state.trial, state.point)
    return Optimum(point, state.quadratic.value, state.quadratic.neg_hessian, state.outcome, origin)


def accept(state: NewtonState, at_trial: Quadratic, size: Array) -> Iterate:
    """Move to the trial point unless the objective fell there, and adapt the trust radius."""
    eps = epsilon_of(state.point)
    value, gradient, neg_hessian = at_trial
    is_finite = jnp.isfinite(value + sum_of(gradient) + sum_of(sum_of(neg_hessian)))
    increase = value - state.quadratic.value
    noise = VALUE_NOISE * eps * (size + jnp.abs(value))
    is_short = state.step_norm < eps**SHORT_STEP_POWER
    # Only a full Newton step may go unchecked, and not one that the radius cut short.
    goes_unchecked = is_short & (state.step_norm < NEARLY_ALL * state.radius)
    accepted = fusion_barrier(is_finite & ((increase >= -noise) | goes_unchecked))
    point = jnp.where(accepted, state.trial, state.point)
    quadratic = select(accepted, at_trial, state.quadratic)

    radius = adapted_radius(state.radius, state.step_norm, accepted, may_grow=state.steps > 0)
    return Iterate(point, quadratic, radius, accepted, is_finite, increase)


def adapted_radius(
    radius: Array,
    step_norm: Array,
    accepted: Array,
    largest: Array | float = MAX_RADIUS,
    may_grow: Array | None = None,
) -> Array:
    """The trust radius after a step of this length has been accepted or rejected."""
    grows = step_norm >= NEARLY_ALL * radius
    if may_grow is not None:
        grows &= may_grow
    grown = jnp.minimum(jnp.where(grows, _RADIUS_GROWTH * radius, radius), largest)
    return jnp.where(accepted, grown, _RADIUS_SHRINKAGE * step_norm)


def propose(quadratic: Quadratic, radius: Array, size: Array) -> ProposedStep:
    """Newton's step along each eigenvector, but always uphill and at most `radius` long."""
    eps = epsilon_of(radius)
    eigenvalues, eigenvectors = symmetric_eigen(quadratic.neg_hessian)
    gradient = fusion_barrier(times_vector(eigenvectors.T, quadratic.gradient))
    abs_gradient, abs_eigenvalues = jnp.abs(gradient), jnp.abs(eigenvalues)
    # The magnitude of what was summed, and so may have cancelled, along each eigenvector.
    loadings = (eigenvectors * eigenvectors).T
    magnitude = fusion_barrier(
        size + times_vector(loadings, jnp.abs(jnp.diagonal(quadratic.neg_hessian)))
    )
    curvature_noise = eps**NEGLIGIBLE_POWER * magnitude
    is_stationary = abs_gradient <= _GRADIENT_NOISE * eps * magnitude
    is_flat = abs_eigenvalues <= curvature_noise

    curvature = jnp.maximum(abs_eigenvalues, abs_gradient / radius)
    step = gradient / jnp.maximum(curvature, eps * eps * size)  # The floor only avoids 0/0.
    step = jnp.where(is_stationary & is_flat, 0.0, step)
    is_convex = eigenvalues < -curvature_noise
    at_saddle = is_convex & (max_of(abs_gradient) < _SADDLE_GRADIENT * abs_eigenvalues)
    step = fusion_barrier(jnp.where(at_saddle, radius, step))
    return ProposedStep(
        step=step,
        step_norm=max_of(jnp.abs(step)),
        predicted_increase=sum_of(jnp.abs(gradient * step)),
        eigenvalues=eigenvalues,
        eigenvectors=eigenvectors,
        abs_eigenvalues=abs_eigenvalues,
        abs_gradient=abs_gradient,
        curvature_noise=curvature_noise,
        is_flat=is_flat,
        is_stationary=is_stationary,
    )


def extrapolate(
    state: NewtonState, current: Iterate, proposal: ProposedStep, least_increase: Array
) -> tuple[Array, Array]:
    """The step, made several times as long on a steady climb to an asymptote, and that factor."""
    still_uphill = sum_of(current.quadratic.gradient * (current.point - state.point)) > 0
    # As each step gains 1/e of the last, the logarithm counts the steps that are still worthwhile.
    room = jnp.minimum(
        current.radius / proposal.step_norm, log(proposal.predicted_increase / least_increase)
    )
    is_climbing = still_uphill & _nears_asymptote(state, current, proposal)
    factor = fusion_barrier(jnp.where(is_climbing & (room > 1.0), room, 1.0))
    is_longest = jnp.abs(proposal.step) > NEARLY_ALL * proposal.step_norm
    return jnp.where(is_longest, factor * proposal.step, proposal.step), factor


def _nears_asymptote(state: NewtonState, current: Iterate, proposal: ProposedStep) -> Array:
    """Whether the steps keep their length while their increases shrink.

    Requiring shrinking increases excludes a thin curved valley, which a long step would leave.
    """
    length = proposal.step_norm
    is_steady = (length > _ASYMPTOTE_STEP) & (
        jnp.abs(length - state.newton_step_norm) < _ASYMPTOTE_STEP_CHANGE * length
    )
    most = jnp.minimum(_ASYMPTOTE_INCREASE_RATIO * current.actual_increase, SLIGHT_INCREASE)
    return is_steady & (proposal.predicted_increase < most)
