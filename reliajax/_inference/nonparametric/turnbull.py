"""Turnbull's estimate: maximum likelihood over all distributions, for any kind of row."""

from typing import NamedTuple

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
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.innermost import InnermostIntervals
from reliajax._inference.nonparametric.turnbull_search import maximize, row_curvatures
from reliajax._likelihood.types import Sample
from reliajax._runtime.batching import bucket, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# Where rows span several steps, the information matrix is dense, and its inverse costs steps³.
# A traced curve has a lower limit, as it must make room for a step in every row.
_MOST_STEPS, _MOST_TRACED_STEPS = 16384, 4096
# This relative error in a variance moves a 95% bound by a twentieth of a standard error.
_LARGEST_VARIANCE_ERROR = 0.05
# With fewer rows the search takes less time than compiling it, so merging would save nothing.
_FEWEST_ROWS_TO_MERGE = 4096
_NOT_OPTIMAL = "Turnbull's estimate did not converge: it fails the Kuhn-Tucker conditions"


class _Information(NamedTuple):
    """The parts of the observed information."""

    jumps: Array  # of the cumulative hazard, in each innermost interval
    # By row: it adds its curvature for the intervals from `first` to just before `last`.
    first: Array
    last: Array
    curvatures: Array


class _TurnbullCurve(SurvivalCurve):
    """Its variance is costly, and so is computed only when an interval needs it."""

    def _variance(self) -> Array:
        rows, traced = self.times.shape[-1], is_traced(self)
        most = _MOST_TRACED_STEPS if traced else _MOST_STEPS
        size = min(rows, most if traced else _size_of_information(self._variance_inputs))
        variance = run_batch(_variance, self.batch_shape, (self._variance_inputs,), size=size)
        if traced and rows <= most and float_dtype() == np.float64:
            return variance
        lost = jnp.any(jnp.isnan(variance), axis=-1) & ~jnp.isnan(self.horizon)
        message = (
            f"the bounds on Turnbull's estimate are NaN: it has more than {most} steps, or "
            f"{float_dtype()} cannot invert its information matrix"
        )
        return nan_with_warning(lost[..., None], variance, message)


@in_float64
def turnbull(data: Sample) -> SurvivalCurve:
    """Turnbull's nonparametric maximum-likelihood estimate of reliability, for interval data.

    The data cannot say where between `starts[i]` and `times[i]` a step falls. There the estimate
    is a straight line, and a confidence interval spans both ends. Confidence intervals come from
    the observed information, and so suit units that share a few inspection times.

    Args:
        data: One sample or a batch, with any mix of exact, left-, right- and interval-censored
            rows. Counts and left truncation are allowed, with the risk sets of `kaplan_meier`.
            Covariates are ignored.

    Returns:
        A `SurvivalCurve`. Its `at_risk` and `failures` are effective numbers.

    Raises:
        ValueError: If `data` is a tuple of samples, has no units, or holds NaN.
        FitError: If the estimate from one concrete sample fails the Kuhn-Tucker conditions. A
            batched or traced one is then NaN, with a warning.

    References:
        Turnbull (1976), The empirical distribution function with arbitrarily grouped, censored
        and truncated data, JRSS B 38, 290-295. For truncation, Frydman (1994), JRSS B 56, 71-74.

    Example:
        Of four units, one failed in (0, 1], two in (1, 2], and one was still working at 2.

        >>> data = rj.LifeData.interval([0, 1, 1, 2], [1, 2, 2, np.inf])
        >>> np.asarray(rj.turnbull(data).reliability)[:2].round(4).tolist()
        [0.75, 0.25]
    """
    table = one_table("turnbull", data, intervals=True)
    curve, unconverged = run_batch(_checked_curve, table.batch_shape, (_merge_equal_rows(table),))
    curve = _pad_steps(curve, table.lower.shape[-1])
    message = _NOT_OPTIMAL + ". In float32, call rj.enable_x64()" * (float_dtype() == np.float32)
    if not table.batch_shape and not is_traced(curve) and np.isnan(curve.horizon):
        require("data", unconverged, "holds a time or a count that is NaN")
        raise FitError(message)
    unconverged = warn_if(unconverged, message)
    if not is_traced(unconverged):
        return curve
    # Compiled code warns only if its result depends on the flag.
    cumhazard = nan_unless(~unconverged[..., None], curve.cumhazard)
    return curve._replace(cumhazard=cumhazard, horizon=nan_unless(~unconverged, curve.horizon))


def _merge_equal_rows(table: LifeData) -> LifeData:
    """Merge the equal rows of one long concrete sample, as each iteration visits every row."""
    rows = table.lower.shape[-1]
    if table.batch_shape or is_traced(table) or rows < _FEWEST_ROWS_TO_MERGE:
        return table
    host = jax.device_get(table)
    ends = np.stack([host.lower, host.upper, *truncation_of(host).values()])
    order = np.lexsort(ends)
    differs = np.any(ends[:, order[1:]] != ends[:, order[:-1]], axis=0)
    run_starts = np.flatnonzero(np.append(True, differs))
    if bucket(len(run_starts)) >= rows:
        return table
    merged = jax.tree.map(lambda column: column[order[run_starts]], host)
    count = np.add.reduceat(host.count[order].astype(float), run_starts)
    return merged._replace(count=count)._padded(bucket(len(run_starts)))


def _pad_steps(curve: SurvivalCurve, rows: int) -> SurvivalCurve:
    """Add spare steps, so that there is one for each row of the data."""
    spare = (0, rows - curve.times.shape[-1])
    if not spare[1]:
        return curve
    padded = jax.tree.map(lambda leaf: jnp.pad(leaf, spare) if leaf.ndim else leaf, curve)
    starts, times = (jnp.pad(t, spare, constant_values=np.inf) for t in (curve.starts, curve.times))
    cumhazard = jnp.pad(curve.cumhazard, spare, "edge")
    return padded._replace(starts=starts, times=times, cumhazard=cumhazard)


def _checked_curve(data: LifeData) -> tuple[SurvivalCurve, Array]:
    """The curve, and whether the search failed to converge on valid data."""
    curve = turnbull_curve(data)
    return curve, is_sound(data, intervals=True) & jnp.isnan(curve.horizon)


def turnbull_curve(data: LifeData) -> SurvivalCurve:
    """For one sample. It is NaN unless it meets the conditions of a maximum."""
    data = jax.lax.stop_gradient(data)
    intervals = InnermostIntervals.of(data)
    jumps, converged = maximize(intervals)
    finite = intervals.ends < np.inf
    # In a gap where no unit is watched, any step is as likely as none. Kaplan-Meier takes none.
    failed = (data.count > 0) & (data.upper < np.inf)
    may_fail = intervals.total_of_spanning_rows(1.0 * failed).value > 0
    steps = jnp.where(finite & may_fail, jnp.where(intervals.no_survivors, np.inf, jumps), 0.0)
    cumhazard = jnp.cumsum(steps)
    at_risk = _effective_at_risk(data, intervals, jumps)
    failures = -at_risk * jnp.expm1(-steps)
    latest = jnp.where(data.upper < np.inf, data.upper, data.lower)
    horizon = jnp.max(jnp.where(data.count > 0, latest, -np.inf))
    horizon = jnp.where(cumhazard[-1] == np.inf, np.inf, horizon)
    starts = jnp.where(finite, intervals.starts, np.inf)
    valid = is_sound(data, intervals=True) & converged
    curvatures = row_curvatures(intervals, intervals.total_within_rows(jumps))
    information = _Information(jumps, intervals.first, intervals.last, curvatures)
    curve = _TurnbullCurve(
        starts, intervals.ends, cumhazard, at_risk, failures, horizon, None, "Turnbull"
    )
    return nan_unless(valid, curve)._replace(_variance_inputs=information)


def _effective_at_risk(data: LifeData, intervals: InnermostIntervals, jumps: Array) -> Array:
    """The numbers at risk that would give these jumps if all units had been inspected together."""
    failed, everyone = (
        jax.ops.segment_sum(units, intervals.first, len(jumps))
        for units in (data.count * (data.upper < np.inf), data.count)
    )
    reaching = jnp.where(failed > 0, failed, everyone)
    return jnp.where(intervals.no_survivors, reaching, intervals.survivors.value * jnp.exp(jumps))


def _size_of_information(information: _Information) -> int:
    """For concrete curves: the order of the matrix to invert, or 0 if it is diagonal or too big."""
    jumps, first, last, curvatures = information
    step_count = np.insert(np.cumsum(np.asarray(jumps) > 0, axis=-1), 0, 0, axis=-1)
    low, high = (np.take_along_axis(step_count, np.asarray(end), -1) for end in (first, last))
    if not np.any((high > low + 1) & (np.asarray(curvatures) > 0)):
        return 0
    size = bucket(int(step_count.max()))
    return size if size <= _MOST_STEPS else 0


def _variance(information: _Information, *, size: int) -> Array:
    """The variance of the cumulative hazard after each interval, with jumps of 0 held at 0."""
    jumps, first, last, curvatures = information
    step_count = jnp.append(0, jnp.cumsum(jumps > 0))
    low, high, steps = step_count[first], step_count[last], step_count[-1]

    def if_diagonal() -> Array:
        diagonal = jax.ops.segment_sum(curvatures, low, len(jumps))
        return jnp.cumsum(jnp.where(jumps > 0, 1.0 / diagonal[step_count[:-1]], 0.0))

    def if_dense() -> Array:
        if not size:
            return jnp.full_like(jumps, jnp.nan)
        variance = _diagonal_of_inverse(low, high, curvatures, steps, size)
        return nan_unless(steps <= size, jnp.append(0.0, variance)[step_count[1:]])

    return jax.lax.cond(jnp.any((high > low + 1) & (curvatures > 0)), if_dense, if_diagonal)


def _diagonal_of_inverse(
    low: Array, high: Array, curvatures: Array, steps: Array, size: int
) -> Array:
    """The variances, where each row couples the cumulative hazards after `low` and `high` steps."""
    couplings = jnp.zeros((size + 1, size + 1)).at[low, high].add(curvatures)
    couplings += couplings.T
    diagonal = jnp.where(jnp.arange(size) < steps, jnp.sum(couplings, axis=0)[1:], 1.0)
    factor = jnp.linalg.cholesky(jnp.diag(diagonal) - couplings[1:, 1:])
    inverse = jax.scipy.linalg.solve_triangular(factor, jnp.eye(size), lower=True)
    variance = jnp.sum(inverse**2, axis=0)
    # To first order, this is the relative error that rounding the diagonal causes.
    return nan_unless(epsilon() * jnp.sum(variance * diagonal) < _LARGEST_VARIANCE_ERROR, variance)
