"""The search for Turnbull's estimate, and the check that it has converged.

Let λ ≥ 0 be the jump of the cumulative hazard in each innermost interval. The log-likelihood,
Σ_rows count·log(1 − exp(−Σ_{its intervals} λ)) − Σ_intervals survivors·λ, is concave in λ, under
truncation too. So λ is the maximum exactly if it meets the Kuhn-Tucker conditions: the gradient is
0 where λ > 0, and not positive elsewhere. A step of the iterative convex minorant (ICM) algorithm
alternates with an EM step until they hold.

A violation is measured by the Newton step that would remove it, in standard errors. That means
the same for ten units and for 1e8, and for a jump of any size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._inference.nonparametric.innermost import InnermostIntervals
from reliajax._numerics.running_sums import TailSums, run_bounds, sum_from

_MOST_ITERATIONS = 2000  # an empirical limit, after which the search reports failure
_STEP_LENGTHS = np.append(0.5 ** np.arange(8), 0.0)  # the line search tries all of these at once
# In standard errors, over all intervals together. More is not accepted, whatever the precision.
_LARGEST_VIOLATION = 0.02
# An empirical bound on the rounding error of each row's term of the gradient, in epsilons.
_ROUNDINGS_IN_A_GRADIENT = 8
# A jump that stands for less than this share of the smallest row's units is no real step.
_NEGLIGIBLE_SHARE = 0.01
# No step may take more than this share of a row's probability, or rounding could take the rest.
_LARGEST_LOSS = 0.99


class _Derivatives(NamedTuple):
    gradient: Array  # of the log-likelihood in each λ
    curvature: Array  # minus the second derivative in each λ
    row_hazard: Array  # the sum of λ over each row's intervals
    row_curvature: Array  # minus the second derivative of each row's term in that sum


class _State(NamedTuple):
    jumps: Array
    violation: Array
    iterations: Array


def maximize(intervals: InnermostIntervals) -> tuple[Array, Array]:
    """Each interval's λ, and whether the Kuhn-Tucker conditions hold there."""
    may_fail = jnp.maximum(intervals.total_of_spanning_rows(intervals.units).value, 0.0)
    exposed = jnp.where(intervals.no_survivors, 1.0, intervals.survivors.value + may_fail)
    tolerance = _tolerance(jnp.sum(intervals.units))

    def iterate(state: _State) -> _State:
        jumps = state.jumps
        local = _derivatives(intervals, jumps, may_fail)
        icm_step = _icm_step(intervals, jumps, local)
        # A Newton step in one λ shifts the whole curve after it. The ICM step moves probability
        # between neighbours. At the maximum, neither predicts an increase.
        newton_step = jnp.maximum(local.gradient / local.curvature, -jumps)
        increases = [jnp.sum(local.gradient * step) for step in (newton_step, icm_step)]
        violation = jnp.sqrt(jnp.maximum(*increases))
        moved = jnp.maximum(jumps + _step_length(intervals, local, icm_step) * icm_step, 0.0)
        moved += moved * _gradient(intervals, intervals.total_within_rows(moved)) / exposed  # EM
        jumps = jnp.where(violation > tolerance, moved, jumps)
        return _State(jumps, violation, state.iterations + 1)

    remaining = jnp.maximum(sum_from(1.0 - intervals.no_survivors), 1.0)
    start = jnp.where(intervals.no_survivors, 0.0, 1.0 / remaining)
    jumps, violation, _ = jax.lax.while_loop(
        lambda state: (state.violation > tolerance) & (state.iterations < _MOST_ITERATIONS),
        iterate,
        _State(start, jnp.asarray(np.inf, start.dtype), jnp.int32(0)),
    )
    # Where the gradient at λ = 0 is exactly 0, the search leaves a tiny jump in place of none.
    fewest = jnp.min(jnp.where(intervals.units > 0, intervals.units, np.inf))
    failures = jumps * exposed
    negligible = failures < jnp.minimum(_NEGLIGIBLE_SHARE * fewest, tolerance * may_fail**0.5)
    return jnp.where(negligible, 0.0, jumps), violation <= tolerance


def row_curvatures(intervals: InnermostIntervals, row_hazard: Array) -> Array:
    """Minus the second derivative of each row's term in the hazard within it."""
    return intervals.units / (2.0 * jnp.sinh(0.5 * row_hazard)) ** 2


def _tolerance(failures: Array) -> Array:
    """As close as rounding lets the search come, but never beyond `_LARGEST_VIOLATION`."""
    # A violation of √epsilon changes the log-likelihood by about epsilon.
    wanted = jnp.sqrt(epsilon() * jnp.minimum(failures, 1.0))
    rounding = _ROUNDINGS_IN_A_GRADIENT * epsilon() * jnp.sqrt(failures)
    return jnp.minimum(jnp.maximum(wanted, rounding), _LARGEST_VIOLATION)


def _gradient(intervals: InnermostIntervals, row_hazard: Array) -> Array:
    from_failures = intervals.total_of_spanning_rows(intervals.units / jnp.expm1(row_hazard))
    return jnp.where(intervals.no_survivors, 0.0, from_failures.less(intervals.survivors))


def _derivatives(intervals: InnermostIntervals, jumps: Array, may_fail: Array) -> _Derivatives:
    row_hazard = intervals.total_within_rows(jumps)
    gradient = _gradient(intervals, row_hazard)
    row_curvature = row_curvatures(intervals, row_hazard)
    # Curvatures can span more digits than their running sums keep, so a sum is raised to the
    # lower bound that the Cauchy-Schwarz inequality gives.
    from_failures = jnp.maximum(gradient + intervals.survivors.value, 0.0)
    lower_bound = from_failures * (1.0 + from_failures / jnp.where(may_fail > 0, may_fail, np.inf))
    curvature = jnp.maximum(intervals.total_of_spanning_rows(row_curvature).value, lower_bound)
    return _Derivatives(gradient, jnp.maximum(curvature, _tiny(jumps)), row_hazard, row_curvature)


def _icm_step(intervals: InnermostIntervals, jumps: Array, local: _Derivatives) -> Array:
    """A diagonal Newton step in the cumulative hazard, made monotone, as a change in each λ.

    Adjacent violators of the order are pooled into blocks, all at once, until none is left.
    Everything is measured from the end of a block, so that a tiny λ keeps its digits.
    """
    size = len(jumps)
    index, hazard, gradient = jnp.arange(size), TailSums.of(jumps), jnp.append(local.gradient, 0.0)
    free = ~intervals.no_survivors & ((jumps > 0) | (local.gradient > 0))
    ends = jnp.append(intervals.first, intervals.last)
    weights = jax.ops.segment_sum(jnp.tile(local.row_curvature, 2), ends, size + 1)[1:]
    # With the gradient among the weights, no block moves by more than 1.
    cumhazard_gradient = local.gradient - gradient[run_bounds(free)[1]]
    weights += jnp.where(free, jnp.abs(cumhazard_gradient) + _tiny(jumps), 0)

    def pool(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        block_starts, step, _ = state
        block_starts &= jumps + step >= 0
        start, stop = run_bounds(block_starts)
        rest = hazard.between(index + 1, stop)
        weight, moment = (
            jax.ops.segment_sum(v, start, size, indices_are_sorted=True)[start]
            for v in (weights, weights * rest)
        )
        shift = (gradient[start] - gradient[stop] - moment) / weight
        # The intervals before the first block are pooled with the hazard of 0 that precedes them.
        shift = jnp.where(block_starts[start], shift, -hazard.between(0, stop))
        step = jnp.where(block_starts, rest + shift - jnp.append(0.0, shift[:-1]), -jumps)
        return block_starts, step, jnp.asarray(False)

    def has_violators(state: tuple[Array, Array, Array]) -> Array:
        _, step, is_first_pass = state
        return is_first_pass | jnp.any(jumps + step < 0)

    initial = free, jnp.zeros_like(jumps), jnp.asarray(True)
    return jax.lax.while_loop(has_violators, pool, initial)[1]


def _step_length(intervals: InnermostIntervals, local: _Derivatives, step: Array) -> Array:
    """The best of `_STEP_LENGTHS`.

    The linear part of each increase comes from the gradient, which cancels less.
    """
    lengths = jnp.asarray(_STEP_LENGTHS, step.dtype)
    rise = lengths[:, None] * intervals.total_within_rows(step, 0.0)
    odds = jnp.expm1(local.row_hazard)
    change = -jnp.expm1(-rise) / odds  # relative, in each row's probability
    # The subtraction below has a relative error of about epsilon/change, and the second-order
    # term one of about the change itself. Under ∛epsilon the latter is used.
    small = jnp.maximum(jnp.abs(change), jnp.abs(rise)) < epsilon() ** (1 / 3)
    beyond_linear = jnp.where(
        small,
        -0.5 * local.row_curvature * rise**2,
        intervals.units * (jnp.log1p(change) - rise / odds),
    )
    increases = jnp.sum(jnp.where(change > -_LARGEST_LOSS, beyond_linear, -np.inf), axis=-1)
    return lengths[jnp.argmax(increases + lengths * jnp.sum(local.gradient * step))]


def _tiny(like: Array) -> float:
    """A divisor that is too small to matter, and too large to overflow the quotient."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.5
