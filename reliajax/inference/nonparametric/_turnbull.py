"""Turnbull's estimate: maximum likelihood over all distributions, for any kind of row.

Mass can lie only in the innermost intervals, here called cells. In the cumulative hazard λ ≥ 0
that each cell adds, the log-likelihood is concave, under truncation too:
Σ_rows count·log(1 − exp(−Σ_{its cells} λ)) − Σ_cells survivors·λ.
It is maximised by alternating an EM step with a step of the iterative convex minorant.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.data._life_data import LifeData
from reliajax.inference._status import FitError
from reliajax.inference.nonparametric._curve import SurvivalCurve
from reliajax.inference.nonparametric._risk import is_sound, one_table, sum_from
from reliajax.numerics._arrays import epsilon, float_dtype, is_traced, require
from reliajax.numerics._batching import bucket, nan_unless
from reliajax.numerics._compile import for_each

_MOST_STEPS = 2000
_STEP_LENGTHS = np.append(0.5 ** np.arange(8), 0.0)


class _Cells(NamedTuple):
    starts: Array
    ends: Array
    survivors: Array  # the units known to have lived through each cell
    fatal: Array  # cells that no unit is known to have survived, where λ is infinite
    # By row: `units` failed in the cells from `first` to just before `last`.
    first: Array
    last: Array
    units: Array


class _TurnbullCurve(SurvivalCurve):
    def _variance(self) -> Array:
        # The information matrix is dense, so it spans only the cells with mass where it can.
        size = self.times.shape[-1]
        if not is_traced(self):
            size = min(size, bucket(int(np.max(np.sum(np.asarray(self._spread[0]) > 0, axis=-1)))))
        return for_each(_inverse_information, self.batch_shape, self._spread, size=size)


def turnbull(data: Any) -> SurvivalCurve:
    """The nonparametric maximum-likelihood estimate of reliability, for interval data.

    Any mix of exact, left-, right- and interval-censored rows will do, with counts and left
    truncation. The data cannot say where between `starts[i]` and `times[i]` a step falls: there
    the estimate is a straight line, and an interval spans both ends. Intervals come from the
    observed information, and so suit units that share a few inspection times.
    """
    table = one_table("turnbull", data, intervals=True)
    curve = for_each(turnbull_curve, table.batch_shape, (table,))
    if not table.batch_shape and not is_traced(curve) and np.isnan(curve.horizon):
        require("data", is_sound(table, intervals=True), "holds a time or a count that is NaN")
        raise FitError("Turnbull's estimate did not converge; in float32, call rj.enable_x64()")
    return curve


def turnbull_curve(data: LifeData) -> SurvivalCurve:
    """For one sample."""
    data = jax.lax.stop_gradient(data)
    cells, reaching = _innermost(data)
    jumps, converged = _maximise(cells)
    finite = cells.ends < np.inf
    steps = jnp.where(finite, jnp.where(cells.fatal, np.inf, jumps), 0.0)
    cumhazard = jnp.cumsum(steps)
    # The numbers that would give these steps if all units had been inspected together.
    at_risk = jnp.where(cells.fatal, reaching, cells.survivors * jnp.exp(jumps))
    failures = -at_risk * jnp.expm1(-steps)
    latest = jnp.where(data.upper < np.inf, data.upper, data.lower)
    horizon = jnp.max(jnp.where(data.count > 0, latest, -np.inf))
    horizon = jnp.where(cumhazard[-1] == np.inf, np.inf, horizon)
    numbers = (jnp.where(finite, cells.starts, np.inf), cells.ends, cumhazard, at_risk, failures)
    sound = is_sound(data, intervals=True) & converged
    spread = jumps, cells.first, cells.last, _bends(cells, jumps)
    starts, times, cumhazard, at_risk, failures, horizon = nan_unless(sound, (*numbers, horizon))
    return _TurnbullCurve(starts, times, cumhazard, at_risk, failures, horizon, spread, "Turnbull")


def _innermost(data: LifeData) -> tuple[_Cells, Array]:
    """The cells, and the units last seen working just before each: the failed ones, if any."""
    rows, count = len(data.lower), jnp.asarray(data.count, float_dtype())
    entry = jnp.full(rows, -np.inf) if data.entry is None else data.entry
    exact = data.lower == data.upper
    # An entry ends a cell as an upper end does (Frydman). At equal times, an exact failure
    # opens first, then all close, then intervals open: they exclude their lower end.
    times = jnp.concatenate([jnp.maximum(data.lower, entry), data.upper, entry])
    times = jnp.where(jnp.tile(count > 0, 3), times, np.inf)
    ranks = jnp.concatenate([jnp.where(exact & (count > 0), 0, 2), jnp.ones(2 * rows, int)])
    times, ranks, order = jax.lax.sort((times, ranks, jnp.arange(3 * rows)), num_keys=2)
    closes = jnp.append(False, (ranks[:-1] != 1) & (ranks[1:] == 1))
    closed = jnp.cumsum(closes)
    slot = jnp.where(closes, closed - 1, rows)
    starts, ends = (
        jnp.full(rows, np.inf).at[slot].set(t, mode="drop") for t in (jnp.roll(times, 1), times)
    )
    first, last, entered = jnp.zeros_like(closed).at[order].set(closed).reshape(3, rows)

    survivors = _spread_over(jnp.minimum(entered, first), first, count)
    lived = _spread_over(jnp.minimum(entered, first), first, (count > 0).astype(int))
    fatal = lived == 0
    fatal_before = _running(fatal)
    informative = fatal_before[last] == fatal_before[first]
    cells = _Cells(starts, ends, survivors, fatal, first, last, jnp.where(informative, count, 0.0))
    failed, everyone = (
        jax.ops.segment_sum(units, first, rows) for units in (count * (data.upper < np.inf), count)
    )
    return cells, jnp.where(failed > 0, failed, everyone)


def _running(values: Array) -> Array:
    return jnp.append(0, jnp.cumsum(values))


def _spread_over(first: Array, last: Array, weights: Array) -> Array:
    """For each cell, the total weight of the rows that span it."""
    changes = jnp.zeros(len(first) + 1, weights.dtype).at[last].add(weights).at[first].add(-weights)
    return sum_from(changes)[1:]


def _within(cells: _Cells, jumps: Array, otherwise: float = 1.0) -> Array:
    """The hazard that each row's cells add up to."""
    total = _running(jumps)
    return jnp.where(cells.units > 0, total[cells.last] - total[cells.first], otherwise)


def _pull(cells: _Cells, jumps: Array) -> Array:
    """The slope of the log-likelihood in λ, but for the term −survivors."""
    return _spread_over(cells.first, cells.last, cells.units / jnp.expm1(_within(cells, jumps)))


def _bends(cells: _Cells, jumps: Array) -> Array:
    return cells.units / (2.0 * jnp.sinh(0.5 * _within(cells, jumps))) ** 2


def _maximise(cells: _Cells) -> tuple[Array, Array]:
    failing = _spread_over(cells.first, cells.last, cells.units)
    exposed = jnp.where(cells.fatal, 1.0, cells.survivors + failing)
    tolerance = epsilon() ** 0.5 + 16 * epsilon() * len(failing)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        jumps = _minorant_step(cells, state[0])
        jumps = jnp.where(cells.fatal, 0.0, jumps * (_pull(cells, jumps) + failing) / exposed)
        slope = jnp.where(cells.fatal, 0.0, (_pull(cells, jumps) - cells.survivors) / exposed)
        return jumps, jnp.max(jnp.abs(jnp.minimum(jumps, -slope))), state[2] + 1

    start = jnp.where(cells.fatal, 0.0, 1.0 / jnp.maximum(sum_from(1.0 - cells.fatal), 1.0))
    jumps, error, _ = jax.lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < _MOST_STEPS),
        step,
        (start, jnp.asarray(np.inf, start.dtype), jnp.int32(0)),
    )
    return jnp.where(jumps > epsilon(), jumps, 0.0), error <= tolerance


def _minorant_step(cells: _Cells, jumps: Array) -> Array:
    """A diagonal Newton step in the cumulative hazard, made monotone, with a line search."""
    slope = jnp.where(cells.fatal, 0.0, _pull(cells, jumps) - cells.survivors)
    slope -= jnp.append(slope[1:], 0.0)
    bends = _bends(cells, jumps)
    weights = jnp.zeros(len(jumps) + 1).at[cells.first].add(bends).at[cells.last].add(bends)[1:]
    weights += jnp.abs(slope) + epsilon() * jnp.max(cells.survivors) + epsilon() ** 2
    target = jnp.maximum(_isotonic(jnp.cumsum(jumps) + slope / weights, weights), 0.0)
    move = jnp.where(cells.fatal, 0.0, jnp.diff(target, prepend=0.0) - jumps)

    lengths = jnp.asarray(_STEP_LENGTHS, move.dtype)
    change = -jnp.expm1(-lengths[:, None] * _within(cells, move, 0.0))
    change /= jnp.expm1(_within(cells, jumps))
    # No row may lose nearly all its probability, or rounding could take the rest.
    gains = jnp.sum(jnp.where(change > -0.99, cells.units * jnp.log1p(change), -np.inf), axis=-1)
    gains -= lengths * jnp.sum(cells.survivors * move)
    return jnp.maximum(jumps + lengths[jnp.argmax(gains)] * move, 0.0)


def _isotonic(values: Array, weights: Array) -> Array:
    """The nearest rising sequence, by pooling all adjacent violators at once until none is left."""

    def pool(state: tuple[Array, Array]) -> tuple[Array, Array]:
        opens = state[0] & (jnp.diff(state[1]) >= 0)
        block = _running(opens)
        total, weight = (
            jax.ops.segment_sum(v, block, len(values)) for v in (values * weights, weights)
        )
        return opens, (total / weight)[block]

    start = jnp.ones(len(values) - 1, bool), values
    return jax.lax.while_loop(lambda state: jnp.any(jnp.diff(state[1]) < 0), pool, start)[1]


def _inverse_information(
    jumps: Array, first: Array, last: Array, bends: Array, *, size: int
) -> Array:
    """The variance of the cumulative hazard after each cell, with empty cells held empty."""
    level = _running(jumps > 0)
    a, b = level[first], level[last]
    information = jnp.zeros((size + 1, size + 1))
    information = information.at[a, a].add(bends).at[b, b].add(bends)
    information = information.at[a, b].add(-bends).at[b, a].add(-bends)[1:, 1:]
    information += jnp.diag(jnp.arange(size) >= level[-1])
    root = jax.scipy.linalg.solve_triangular(
        jnp.linalg.cholesky(information), jnp.eye(size), lower=True
    )
    return jnp.append(0.0, jnp.sum(root**2, axis=0))[level[1:]]
