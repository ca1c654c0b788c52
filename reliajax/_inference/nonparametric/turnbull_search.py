"""The search for Turnbull's estimate, and the check that it has arrived.

In the cumulative hazard λ ≥ 0 that each cell adds, the log-likelihood is concave, under
truncation too: Σ_rows count·log(1 − exp(−Σ_{its cells} λ)) − Σ_cells survivors·λ.
So λ is the maximum exactly if it meets the Kuhn-Tucker conditions: the slope is 0 in each cell
with mass, and not positive in the others. A step of the iterative convex minorant alternates
with an EM step until they hold.

A violation is measured by the Newton step that would mend it, in standard errors. That means the
same for ten units and for 1e8, and for a cell of any mass.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._inference.nonparametric.cells import Cells
from reliajax._numerics.running_sums import TailSums, run_bounds, sum_from

_MOST_STEPS = 2000
_STEP_LENGTHS = np.append(0.5 ** np.arange(8), 0.0)
_LARGEST_VIOLATION = 0.02  # in standard errors, summed in squares over all cells
_ROUNDINGS_IN_A_SLOPE = 8  # in units of epsilon, relative to each row's term
_NEGLIGIBLE_SHARE = 0.01  # of the smallest row's units


class _Derivatives(NamedTuple):
    slope: Array  # of the log-likelihood in each cell's λ
    curvature: Array  # minus the second derivative in it
    row_hazard: Array
    row_curvature: Array


def maximise(cells: Cells) -> tuple[Array, Array]:
    """Each cell's λ, and whether the Kuhn-Tucker conditions hold there."""
    failing = jnp.maximum(cells.spanning(cells.units).value, 0.0)
    exposed = jnp.where(cells.fatal, 1.0, cells.survivors.value + failing)
    tolerance = _tolerance(jnp.sum(cells.units))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        jumps, _, steps = state
        local = _derivatives(cells, jumps, failing)
        move = _minorant_move(cells, jumps, local)
        # One move shifts the curve from a cell on, and the other shifts mass between cells.
        alone = jnp.maximum(local.slope / local.curvature, -jumps)
        violation = jnp.sqrt(jnp.maximum(*(jnp.sum(local.slope * m) for m in (alone, move))))
        moved = jnp.maximum(jumps + _step_length(cells, local, move) * move, 0.0)
        moved += moved * _slope(cells, cells.within(moved)) / exposed
        return jnp.where(violation > tolerance, moved, jumps), violation, steps + 1

    start = jnp.where(cells.fatal, 0.0, 1.0 / jnp.maximum(sum_from(1.0 - cells.fatal), 1.0))
    jumps, violation, _ = jax.lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < _MOST_STEPS),
        step,
        (start, jnp.asarray(np.inf, start.dtype), jnp.int32(0)),
    )
    # Where the slope at 0 is exactly 0, the search leaves a trace of mass that is no step.
    smallest = jnp.min(jnp.where(cells.units > 0, cells.units, np.inf))
    trace = jumps * exposed < jnp.minimum(_NEGLIGIBLE_SHARE * smallest, tolerance * failing**0.5)
    return jnp.where(trace, 0.0, jumps), violation <= tolerance


def row_curvatures(cells: Cells, row_hazard: Array) -> Array:
    """Minus the second derivative of each row's term in the hazard within it."""
    return cells.units / (2.0 * jnp.sinh(0.5 * row_hazard)) ** 2


def _tolerance(failures: Array) -> Array:
    """As close as rounding lets the search come, but never beyond `_LARGEST_VIOLATION`."""
    wanted = jnp.sqrt(epsilon() * jnp.minimum(failures, 1.0))
    rounding = _ROUNDINGS_IN_A_SLOPE * epsilon() * jnp.sqrt(failures)
    return jnp.minimum(jnp.maximum(wanted, rounding), _LARGEST_VIOLATION)


def _slope(cells: Cells, row_hazard: Array) -> Array:
    gain = cells.spanning(cells.units / jnp.expm1(row_hazard))
    return jnp.where(cells.fatal, 0.0, gain.less(cells.survivors))


def _derivatives(cells: Cells, jumps: Array, failing: Array) -> _Derivatives:
    row_hazard = cells.within(jumps)
    slope, row_curvature = _slope(cells, row_hazard), row_curvatures(cells, row_hazard)
    # Curvatures can span more digits than their sums keep. This bound is Cauchy and Schwarz's.
    gain = jnp.maximum(slope + cells.survivors.value, 0.0)
    least = gain * (1.0 + gain / jnp.where(failing > 0, failing, np.inf))
    curvature = jnp.maximum(cells.spanning(row_curvature).value, least)
    return _Derivatives(slope, jnp.maximum(curvature, _tiny(jumps)), row_hazard, row_curvature)


def _minorant_move(cells: Cells, jumps: Array, local: _Derivatives) -> Array:
    """A diagonal Newton step in the cumulative hazard, made monotone, as a change in each λ.

    Neighbours that fall out of order are pooled into a block, all at once, until none is left.
    Everything is measured from the end of a block, so that a tiny λ keeps its digits.
    """
    size = len(jumps)
    index, hazard, slope = jnp.arange(size), TailSums.of(jumps), jnp.append(local.slope, 0.0)
    free = ~cells.fatal & ((jumps > 0) | (local.slope > 0))
    ends = jnp.append(cells.first, cells.last)
    weights = jax.ops.segment_sum(jnp.tile(local.row_curvature, 2), ends, size + 1)[1:]
    # With the slope among the weights, no block moves by more than 1.
    weights += jnp.where(free, jnp.abs(local.slope - slope[run_bounds(free)[1]]) + _tiny(jumps), 0)

    def pool(state: tuple[Array, Array]) -> tuple[Array, Array]:
        heads = state[0] & (jumps + state[1] >= 0)
        start, stop = run_bounds(heads)
        rest = hazard.between(index + 1, stop)
        weight, moment = (
            jax.ops.segment_sum(v, start, size, indices_are_sorted=True)[start]
            for v in (weights, weights * rest)
        )
        shift = (slope[start] - slope[stop] - moment) / weight
        # The cells before the first head are pooled with the hazard of 0 that precedes them.
        shift = jnp.where(heads[start], shift, -hazard.between(0, stop))
        return heads, jnp.where(heads, rest + shift - jnp.append(0.0, shift[:-1]), -jumps)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return state[2] | jnp.any(jumps + state[1] < 0)

    first = free, jnp.zeros_like(jumps), jnp.asarray(True)
    return jax.lax.while_loop(unfinished, lambda s: (*pool(s[:2]), jnp.asarray(False)), first)[1]


def _step_length(cells: Cells, local: _Derivatives, move: Array) -> Array:
    """The best of a few. The linear part of the gain comes from the slope, which cancels less."""
    lengths = jnp.asarray(_STEP_LENGTHS, move.dtype)
    rise, odds = lengths[:, None] * cells.within(move, 0.0), jnp.expm1(local.row_hazard)
    change = -jnp.expm1(-rise) / odds
    # For a slight change the second-order term is all that is left, and subtracting would lose it.
    slight = jnp.maximum(jnp.abs(change), jnp.abs(rise)) < epsilon() ** (1 / 3)
    beyond_linear = jnp.where(
        slight,
        -0.5 * local.row_curvature * rise**2,
        cells.units * (jnp.log1p(change) - rise / odds),
    )
    # No row may lose nearly all its probability, or rounding could take the rest.
    gains = jnp.sum(jnp.where(change > -0.99, beyond_linear, -np.inf), axis=-1)
    return lengths[jnp.argmax(gains + lengths * jnp.sum(local.slope * move))]


def _tiny(like: Array) -> float:
    """A divisor that is too small to matter, and too large to overflow the quotient."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.5
