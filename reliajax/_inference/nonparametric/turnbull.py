"""Turnbull's estimate: maximum likelihood over all distributions, for any kind of row."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype, is_traced
from reliajax._core.checks import require
from reliajax._core.warnings import nan_with_warning, warn_if
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import is_sound, one_table
from reliajax._data.truncation import truncation_of
from reliajax._inference.fit.status import FitError
from reliajax._inference.nonparametric.cells import Cells
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.turnbull_search import maximise, row_curvatures
from reliajax._runtime.batching import bucket, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# Where rows span several steps, the information matrix is dense, and its inverse costs steps³.
_MOST_STEPS, _MOST_TRACED_STEPS = 16384, 4096
_LARGEST_VARIANCE_ERROR = 0.05  # which moves a 95% bound by a twentieth of a standard error
_FEWEST_ROWS_TO_MERGE = 4096  # below which the search takes less time than compiling it
_NOT_OPTIMAL = "Turnbull's estimate did not converge: it fails the Kuhn-Tucker conditions"


class _TurnbullCurve(SurvivalCurve):
    def _variance(self) -> Array:
        rows, traced = self.times.shape[-1], is_traced(self)
        most = _MOST_TRACED_STEPS if traced else _MOST_STEPS
        size = min(rows, most if traced else _size_of_information(*self._spread))
        variance = run_batch(_variance, self.batch_shape, self._spread, size=size)
        if traced and rows <= most and float_dtype() == np.float64:
            return variance
        lost = jnp.any(jnp.isnan(variance), axis=-1) & ~jnp.isnan(self.horizon)
        message = (
            f"the bounds on Turnbull's estimate are NaN: it has more than {most} steps, or "
            f"{float_dtype()} cannot invert its information matrix"
        )
        return nan_with_warning(lost[..., None], variance, message)


@in_float64
def turnbull(data: Any) -> SurvivalCurve:
    """The nonparametric maximum-likelihood estimate of reliability, for interval data.

    Any mix of exact, left-, right- and interval-censored rows will do, with counts and left
    truncation, and the units at risk are those of `kaplan_meier`. The data cannot say where
    between `starts[i]` and `times[i]` a step falls: there the estimate is a straight line, and an
    interval spans both ends. Intervals come from the observed information, and so suit units
    that share a few inspection times.

    The estimate is checked against the Kuhn-Tucker conditions. If it fails them, one concrete
    sample raises `FitError`, and any other gives NaN with a warning.
    """
    table = one_table("turnbull", data, intervals=True)
    curve, stuck = run_batch(_checked_curve, table.batch_shape, (_merged(table),))
    curve = _lengthened(curve, table.lower.shape[-1])
    message = _NOT_OPTIMAL + ". In float32, call rj.enable_x64()" * (float_dtype() == np.float32)
    if not table.batch_shape and not is_traced(curve) and np.isnan(curve.horizon):
        require("data", stuck, "holds a time or a count that is NaN")
        raise FitError(message)
    stuck = warn_if(stuck, message)
    if not is_traced(stuck):
        return curve
    # Compiled code warns only if its result depends on the flag.
    cumhazard = nan_unless(~stuck[..., None], curve.cumhazard)
    return curve._replace(cumhazard=cumhazard, horizon=nan_unless(~stuck, curve.horizon))


def _merged(table: LifeData) -> LifeData:
    """One long concrete sample with its equal rows as one, as every step passes over all rows."""
    rows = table.lower.shape[-1]
    if table.batch_shape or is_traced(table) or rows < _FEWEST_ROWS_TO_MERGE:
        return table
    host = jax.device_get(table)
    ends = np.stack([host.lower, host.upper, *truncation_of(host).values()])
    order = np.lexsort(ends)
    heads = np.flatnonzero(np.append(True, np.any(ends[:, order[1:]] != ends[:, order[:-1]], 0)))
    if bucket(len(heads)) >= rows:
        return table
    merged = jax.tree.map(lambda column: column[order[heads]], host)
    count = np.add.reduceat(host.count[order].astype(float), heads)
    return merged._replace(count=count)._padded(bucket(len(heads)))


def _lengthened(curve: SurvivalCurve, rows: int) -> SurvivalCurve:
    """With spare steps, so that there is one for each row of the data."""
    spare = (0, rows - curve.times.shape[-1])
    if not spare[1]:
        return curve
    padded = jax.tree.map(lambda leaf: jnp.pad(leaf, spare) if leaf.ndim else leaf, curve)
    starts, times = (jnp.pad(t, spare, constant_values=np.inf) for t in (curve.starts, curve.times))
    cumhazard = jnp.pad(curve.cumhazard, spare, "edge")
    return padded._replace(starts=starts, times=times, cumhazard=cumhazard)


def _checked_curve(data: LifeData) -> tuple[SurvivalCurve, Array]:
    curve = turnbull_curve(data)
    return curve, is_sound(data, intervals=True) & jnp.isnan(curve.horizon)


def turnbull_curve(data: LifeData) -> SurvivalCurve:
    """For one sample. It is NaN unless it meets the conditions of a maximum."""
    data = jax.lax.stop_gradient(data)
    cells = Cells.of(data)
    jumps, converged = maximise(cells)
    finite = cells.ends < np.inf
    # In a gap where no unit is watched, any step is as likely as none. Kaplan-Meier takes none.
    may_fail = cells.spanning(1.0 * ((data.count > 0) & (data.upper < np.inf))).value > 0
    steps = jnp.where(finite & may_fail, jnp.where(cells.fatal, np.inf, jumps), 0.0)
    cumhazard = jnp.cumsum(steps)
    # The numbers that would give these steps if all units had been inspected together.
    failed, everyone = (
        jax.ops.segment_sum(units, cells.first, len(jumps))
        for units in (data.count * (data.upper < np.inf), data.count)
    )
    reaching = jnp.where(failed > 0, failed, everyone)
    at_risk = jnp.where(cells.fatal, reaching, cells.survivors.value * jnp.exp(jumps))
    failures = -at_risk * jnp.expm1(-steps)
    latest = jnp.where(data.upper < np.inf, data.upper, data.lower)
    horizon = jnp.max(jnp.where(data.count > 0, latest, -np.inf))
    horizon = jnp.where(cumhazard[-1] == np.inf, np.inf, horizon)
    numbers = (jnp.where(finite, cells.starts, np.inf), cells.ends, cumhazard, at_risk, failures)
    sound = is_sound(data, intervals=True) & converged
    spread = jumps, cells.first, cells.last, row_curvatures(cells, cells.within(jumps))
    starts, times, cumhazard, at_risk, failures, horizon = nan_unless(sound, (*numbers, horizon))
    return _TurnbullCurve(starts, times, cumhazard, at_risk, failures, horizon, spread, "Turnbull")


def _size_of_information(jumps: Array, first: Array, last: Array, curvatures: Array) -> int:
    """For concrete curves: room for their steps, or 0 if no row spans more than one."""
    level = np.insert(np.cumsum(np.asarray(jumps) > 0, axis=-1), 0, 0, axis=-1)
    low, high = (np.take_along_axis(level, np.asarray(end), -1) for end in (first, last))
    if not np.any((high > low + 1) & (np.asarray(curvatures) > 0)):
        return 0
    size = bucket(int(level.max()))
    return size if size <= _MOST_STEPS else 0


def _variance(jumps: Array, first: Array, last: Array, curvatures: Array, *, size: int) -> Array:
    """The variance of the cumulative hazard after each cell, with empty cells held empty."""
    level = jnp.append(0, jnp.cumsum(jumps > 0))
    low, high, steps = level[first], level[last], level[-1]

    def independent() -> Array:
        information = jax.ops.segment_sum(curvatures, low, len(jumps))
        return jnp.cumsum(jnp.where(jumps > 0, 1.0 / information[level[:-1]], 0.0))

    def dependent() -> Array:
        if not size:
            return jnp.full_like(jumps, jnp.nan)
        variance = _inverse_information(low, high, curvatures, steps, size)
        return nan_unless(steps <= size, jnp.append(0.0, variance)[level[1:]])

    return jax.lax.cond(jnp.any((high > low + 1) & (curvatures > 0)), dependent, independent)


def _inverse_information(
    low: Array, high: Array, curvatures: Array, steps: Array, size: int
) -> Array:
    """Its diagonal, given that each row links the cumulative hazards at two levels."""
    links = jnp.zeros((size + 1, size + 1)).at[low, high].add(curvatures)
    links += links.T
    diagonal = jnp.where(jnp.arange(size) < steps, jnp.sum(links, axis=0)[1:], 1.0)
    factor = jnp.linalg.cholesky(jnp.diag(diagonal) - links[1:, 1:])
    inverse = jax.scipy.linalg.solve_triangular(factor, jnp.eye(size), lower=True)
    variance = jnp.sum(inverse**2, axis=0)
    # To first order, this is the relative error that rounding the diagonal causes.
    return nan_unless(epsilon() * jnp.sum(variance * diagonal) < _LARGEST_VARIANCE_ERROR, variance)
