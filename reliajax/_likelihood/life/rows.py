"""The terms of the likelihood of life data.

A row adds count × (log f(x) if exact, else log(S(lower) − S(upper))) − count × log S(entry).
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import ObservationWindow, observation_window
from reliajax._distributions.base import Distribution
from reliajax._distributions.protocol import Scalar
from reliajax._distributions.support import inner_point, is_unbounded, magnitude
from reliajax._likelihood.life.checks import count_violations
from reliajax._likelihood.life.interval_mass import UNDERFLOW, Intervals, log_mass, narrow_share
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._runtime.batching import gate_gradient

# The derivatives of a term below this are far from overflow.
_MODERATE_TERM = 1e6
# A term below epsilon to this power is too near 0 to matter, even if many rows are like it.
_CERTAIN_POWER = 1.5


class TruncatedRows(NamedTuple):
    """The window in which each row's units could be observed, and how many were truncated."""

    start: Point
    count: Array  # type: ignore[assignment]


class Rows(NamedTuple):
    """A sample sorted by kind of row, with all that does not depend on the parameters done.

    Each kind spans every row: a row of another kind has count 0 there, and a stand-in time at
    which its term is finite.
    """

    time: Point  # Of an exact or a right-censored row, or the middle of a narrow interval.
    failed: Array
    count: Array  # type: ignore[assignment]  # Of the exact and the right-censored rows.
    intervals: Intervals | None
    truncated: TruncatedRows | None
    covariates: dict[str, Array]


def row_terms(dist: Distribution, rows: Rows) -> Array:
    """Each row's contribution to the log-likelihood."""
    weighted = _weighted_with_covariates if covariate_models_of(dist) else _weighted
    dist = at_covariates(dist, rows.covariates)
    logpdf = dist._logpdf(rows.time)
    plain = jnp.where(rows.failed, logpdf, dist._logsf(rows.time))
    if rows.intervals is None:
        terms = weighted(rows.count, plain, rows.failed)
    else:
        terms = weighted(rows.count, jnp.where(rows.intervals.narrow, 0.0, plain), rows.failed)
        terms += weighted(rows.intervals.count, log_mass(dist, rows.intervals, logpdf), False)
    if rows.truncated is not None:
        log_probability = _log_window_probability(dist, rows.truncated)
        terms -= weighted(rows.truncated.count, log_probability, False)
    return terms


def _log_window_probability(dist: Distribution, rows: TruncatedRows) -> Array:
    """The log of the chance that a unit's life lies in the window where it can be observed."""
    return dist._logsf(rows.start)


def _weighted(count: Array, term: Array, is_density: Array | bool) -> Array:
    return count * term


def _weighted_with_covariates(count: Array, term: Array, is_density: Array | bool) -> Array:
    """As `_weighted`, but with no NaN where an extreme covariate makes a parameter overflow.

    Such a row's outcome is all but certain, so it passes no derivative; or the row has count 0 and
    is all but impossible, so it is left out.
    """
    absent = (count == 0) & ~(jnp.abs(term) < _MODERATE_TERM)
    certain = _is_certain(jnp.maximum(count, 1.0) * term) & jnp.logical_not(is_density)
    return count * jnp.where(absent, 0.0, gate_gradient(~certain, term))


def _is_certain(log_probability: Array) -> Array:
    return jnp.abs(log_probability) < epsilon() ** _CERTAIN_POWER


def sort_rows(model: Distribution, data: LifeData, included: AnyArray | None = None) -> Rows:
    """Prepare data for `row_terms`. Only `included` rows count: by default, those with units."""
    window = observation_window(data)
    rows = _classify(model, data, window, included)
    # Wherever the likelihood is finite, so is the survival at each time that it uses, under the
    # covariates of that time's row. So those are safe stand-ins for the rows that do not count.
    used = jnp.where(rows.in_interval, rows.upper, -jnp.inf)
    used = jax.lax.stop_gradient(jnp.where(rows.included & rows.after_start, rows.lower, used))
    covariates = _with_stand_in_covariates(used, rows.included, data.covariates)
    stand_in = _stand_in_times(model, used, by_row=bool(covariates))

    time, intervals, truncated = _times(rows.plain, rows.lower, stand_in), None, None
    if data._has_intervals:
        intervals, time = _interval_rows(rows, used, stand_in)
    if window is not None:
        late = rows.included & (window.start > model.support[0])
        entry = _times(late, window.start, stand_in)
        truncated = TruncatedRows(entry, jnp.where(late, rows.count, 0.0))
    plain_count = jnp.where(rows.plain, rows.count, 0.0)
    return Rows(time, rows.plain & rows.exact, plain_count, intervals, truncated, covariates)


class _Classified(NamedTuple):
    """The columns of a table, and the kind of each row."""

    lower: Array
    upper: Array
    count: Array  # type: ignore[assignment]
    lost_width: Array  # The true width of an interval that float32 cannot hold, or else 0.
    included: AnyArray
    exact: Array
    after_start: Array  # Whether `lower` is past the start of the support.
    plain: Array  # Included, and exact or right-censored after that start.
    in_interval: Array  # Included, and interval-censored or left-censored.


def _classify(
    model: Distribution,
    data: LifeData,
    window: ObservationWindow | None,
    included: AnyArray | None,
) -> _Classified:
    start, end = model.support
    lower, upper, count = (
        jnp.asarray(column, float_dtype()) for column in (data.lower, data.upper, data.count)
    )
    included = count > 0 if included is None else included
    exact = lower == upper
    lost_width = jnp.asarray(0.0 if data._lost_width is None else data._lost_width, float_dtype())
    if data._lost_width is not None:
        exact &= lost_width == 0
    if window is not None:
        # A unit that entered within its interval was still alive then.
        enters_within = window.start > lower
        lost_width = jnp.where(enters_within, 0.0, lost_width)
        lower = jnp.where(enters_within, window.start, lower)
    if model.includes_start:
        lower = jnp.where(exact & (lower == start), lower + _tiny_step(start), lower)
    after_start = lower > start
    in_interval = ~exact & included & (upper < end)
    plain = ~in_interval & included & (exact | after_start)
    return _Classified(
        lower, upper, count, lost_width, included, exact, after_start, plain, in_interval
    )


def _tiny_step(start: Scalar) -> Scalar:
    """A step into the support that is too small to change the density."""
    precision = np.finfo(float_dtype())
    return magnitude(start) * float(precision.eps) + float(precision.tiny) ** 0.5


def _stand_in_times(model: Distribution, used: Array, by_row: bool) -> Array:
    """The latest time that the likelihood uses; or, if `by_row`, a row's own where it has one."""
    start, end = model.support
    latest = jnp.max(used, axis=-1, keepdims=True)
    if by_row:
        latest = jnp.where(used > -jnp.inf, used, latest)
    return jnp.where((latest > start) & (latest < end), latest, inner_point(model.support).x)


def _with_stand_in_covariates(
    used: Array, included: AnyArray, covariates: Mapping[str, AnyArray]
) -> dict[str, Array]:
    """The covariates, with those of the latest row in each row that does not count."""
    if not covariates:
        return {}
    latest = jnp.argmax(used, axis=-1, keepdims=True)

    def filled(column: AnyArray) -> Array:
        column = jnp.broadcast_to(column, used.shape)
        stand_in = jnp.take_along_axis(jax.lax.stop_gradient(column), latest, axis=-1)
        return jnp.where(included, column, stand_in)

    return {name: filled(column) for name, column in covariates.items()}


def _times(keep: AnyArray, values: AnyArray, stand_in: Array) -> Point:
    return Point.at(jnp.where(keep, values, stand_in))


def _interval_rows(rows: _Classified, used: Array, stand_in: Array) -> tuple[Intervals, Point]:
    """The intervals; and `Rows.time`, with the middle of each narrow one."""
    has_lower = rows.in_interval & rows.after_start
    lower = _times(has_lower, rows.lower, stand_in)
    upper = _times(rows.in_interval, rows.upper, stand_in)
    span = upper.x - lower.x
    # A lost width gives the value, and the rounded ends still give the derivative.
    restored = jax.lax.stop_gradient(rows.lost_width - span) + span
    width = jnp.where(rows.lost_width > 0, restored, span)
    largest_time = jnp.max(jnp.where(used > -jnp.inf, jnp.abs(used), 0.0), axis=-1, keepdims=True)
    narrow = has_lower & (width < narrow_share() * largest_time)
    time = _times(
        rows.plain | narrow, jnp.where(narrow, lower.x + 0.5 * span, rows.lower), stand_in
    )
    widths = Point.at(jnp.where(narrow, width, 1.0))
    count = jnp.where(rows.in_interval, rows.count, 0.0)
    return Intervals(lower, upper, count, has_lower, narrow, widths), time


def differentiable_rows(model: Distribution, data: LifeData, dist: Distribution) -> Rows:
    """As `sort_rows`, but right for derivatives in the data at `dist`.

    A row of count 0 stays if its term is moderate, as the derivative in its count is that term.
    An upper end at which the survival underflows becomes open, as inf × 0 would give NaN. For the
    same reason, a censored row that its covariates make certain is left out.
    """
    fixed_dist, table = jax.lax.stop_gradient((dist, data))
    with_unit_counts = table._replace(count=jnp.ones_like(table.count))
    allowed = count_violations(model, with_unit_counts) == 0
    probe = sort_rows(model, with_unit_counts, included=allowed)
    terms = row_terms(fixed_dist, probe)
    included = (data.count > 0) | (allowed & (jnp.abs(terms) < _MODERATE_TERM))
    if covariate_models_of(model):
        included &= probe.failed | ~allowed | ~_is_certain(jnp.maximum(table.count, 1.0) * terms)
    if (intervals := probe.intervals) is not None:
        logsf = at_covariates(fixed_dist, probe.covariates)._logsf
        log_ratio = logsf(intervals.lower) * intervals.has_lower - logsf(intervals.upper)
        beyond = (intervals.count > 0) & (log_ratio > UNDERFLOW)
        upper = jnp.where(beyond, jnp.inf, data.upper)
        data = data._replace(upper=upper, _lost_width=data._lost_width)
    return sort_rows(model, data, included=included)


def summary_of(model: Distribution, rows: Rows) -> SampleSummary:
    """The sample as the starts see it, with each interval as a failure at its middle."""
    time, count = rows.time, rows.count
    failures = jnp.where(rows.failed, count, 0.0)
    failed_by = jnp.where(failures > 0, time.x, jnp.inf)
    left_censored = None
    if rows.intervals is not None:
        lower, upper, n_within, has_lower, *_ = rows.intervals
        left_censored = (n_within > 0) & ~has_lower
        start = model.support[0]
        middle_from_start = upper.x if is_unbounded(start) else 0.5 * (start + upper.x)
        middle = Point.at(jnp.where(has_lower, 0.5 * (lower.x + upper.x), middle_from_start))
        time = middle.where(n_within > 0, time)
        count, failures = count + n_within, failures + n_within
        failed_by = jnp.where(n_within > 0, upper.x, failed_by)
    first_failure = jnp.min(failed_by)
    entry, entered = (None, None) if rows.truncated is None else rows.truncated
    return SampleSummary(
        time, count, failures, entry, entered, first_failure, rows.covariates, left_censored
    )
