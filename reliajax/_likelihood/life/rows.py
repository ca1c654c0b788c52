"""The terms of the likelihood of life data.

A row adds count × (log f(x) if exact, else log(S(lower) − S(upper))) − count × log S(entry).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.truncation import observation_window
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import inner_point, is_unbounded
from reliajax._likelihood.life.checks import row_checks
from reliajax._likelihood.life.interval_mass import UNDERFLOW, Intervals, log_mass, narrow_share
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._runtime.batching import gate_gradient

_MODERATE_TERM = 1e6  # the derivatives of a term below this are far from overflow


class TruncatedRows(NamedTuple):
    """The window in which each row's units could be observed, and how many were truncated."""

    start: Point
    count: Array  # type: ignore[assignment]


class Rows(NamedTuple):
    """A sample sorted by kind of row, with all that does not depend on the parameters done.

    Each kind spans every row: a row of another kind has count 0 there, and a harmless time.
    """

    time: Point  # also the middle of a narrow interval
    failed: Array
    count: Array  # type: ignore[assignment]  # of the exact and the right-censored rows
    intervals: Intervals | None
    truncated: TruncatedRows | None
    covariates: dict[str, Array]


def row_terms(dist: Distribution, rows: Rows) -> Array:
    """Each row's contribution to the log-likelihood."""
    counted = _counted_with_covariates if covariate_models_of(dist) else _counted
    dist = at_covariates(dist, rows.covariates)
    logpdf = dist._logpdf(rows.time)
    plain = jnp.where(rows.failed, logpdf, dist._logsf(rows.time))
    if rows.intervals is None:
        terms = counted(rows.count, plain, rows.failed)
    else:
        terms = counted(rows.count, jnp.where(rows.intervals.narrow, 0.0, plain), rows.failed)
        terms += counted(rows.intervals.count, log_mass(dist, rows.intervals, logpdf), False)
    if rows.truncated is not None:
        terms -= counted(rows.truncated.count, _log_window_probability(dist, rows.truncated), False)
    return terms


def _log_window_probability(dist: Distribution, rows: TruncatedRows) -> Array:
    """The log of the chance that a unit's life lies in the window where it can be observed."""
    return dist._logsf(rows.start)


def _counted(count: Array, term: Array, is_density: Any) -> Array:
    return count * term


def _counted_with_covariates(count: Array, term: Array, is_density: Any) -> Array:
    """Far out on a covariate, a parameter or its derivatives overflow, and must not give NaN.

    There a row's outcome is all but certain, and a row of count 0 may be all but impossible.
    """
    absent = (count == 0) & ~(jnp.abs(term) < _MODERATE_TERM)
    certain = _is_certain(jnp.maximum(count, 1.0) * term) & jnp.logical_not(is_density)
    return count * jnp.where(absent, 0.0, gate_gradient(~certain, term))


def _is_certain(log_probability: Array) -> Array:
    """Whether a term is too near 0 to matter, even if millions of rows are like it."""
    return jnp.abs(log_probability) < epsilon() ** 1.5


def sort_rows(model: Distribution, data: LifeData, live: Any = None) -> Rows:
    """Prepare data for `row_terms`. Only the `live` rows count: by default, those with units."""
    start, end = model.support
    lower, upper, count = (
        jnp.asarray(c, float_dtype()) for c in (data.lower, data.upper, data.count)
    )
    live = count > 0 if live is None else live
    exact = lower == upper
    lost = jnp.asarray(0.0 if data._lost_width is None else data._lost_width, float_dtype())
    if data._lost_width is not None:
        exact &= lost == 0
    window = observation_window(data)
    if window is not None:
        lost = jnp.where(window.start > lower, 0.0, lost)
        lower = jnp.where(window.start > lower, window.start, lower)
    within = live & ~exact & (upper < end)
    plain = live & ~within & (exact | (lower > start))
    if model.includes_start:
        lower = jnp.where(exact & (lower == start), lower + _nudge(start), lower)

    # Wherever the likelihood is finite, so is the survival at each time that it uses, under the
    # covariates of that time's row.
    used = jnp.where(live & (lower > start), lower, jnp.where(within, upper, -jnp.inf))
    used = jax.lax.stop_gradient(used)
    latest = jnp.max(used, axis=-1, keepdims=True)
    covariates = _from_used_rows(used, live, data.covariates)
    if covariates:
        latest = jnp.where(used > -jnp.inf, used, latest)
    harmless = jnp.where((latest > start) & (latest < end), latest, inner_point(model.support).x)

    def times(keep: Array, values: AnyArray) -> Point:
        return Point.at(jnp.where(keep, values, harmless))

    time, intervals, truncated = times(plain, lower), None, None
    if data._has_intervals:
        closed = within & (lower > start)
        low, high = times(closed, lower), times(within, upper)
        span = high.x - low.x
        width = jnp.where(lost > 0, jax.lax.stop_gradient(lost - span) + span, span)
        reach = jnp.max(jnp.where(used > -jnp.inf, jnp.abs(used), 0.0), axis=-1, keepdims=True)
        narrow = closed & (width < narrow_share() * reach)
        time = times(plain | narrow, jnp.where(narrow, low.x + 0.5 * span, lower))
        widths = Point.at(jnp.where(narrow, width, 1.0))
        intervals = Intervals(low, high, jnp.where(within, count, 0.0), closed, narrow, widths)
    if window is not None:
        late = live & (window.start > start)
        truncated = TruncatedRows(times(late, window.start), jnp.where(late, count, 0.0))
    plain_count = jnp.where(plain, count, 0.0)
    return Rows(time, plain & exact, plain_count, intervals, truncated, covariates)


def differentiable_rows(model: Distribution, data: LifeData, dist: Distribution) -> Rows:
    """As `sort_rows`, but right for derivatives in the data at `dist`.

    A row of count 0 stays if its term is moderate, as the derivative in its count is that term.
    An upper end at which the survival underflows becomes open, as inf × 0 would give NaN. For the
    same reason, a censored row that its covariates make certain is left out.
    """
    fixed, table = jax.lax.stop_gradient((dist, data))
    ones = table._replace(count=jnp.ones_like(table.count))
    allowed = sum(check.violated for check in row_checks(model, ones)) == 0
    probe = sort_rows(model, ones, live=allowed)
    terms = row_terms(fixed, probe)
    live = (data.count > 0) | (allowed & (jnp.abs(terms) < _MODERATE_TERM))
    if covariate_models_of(model):
        live &= probe.failed | ~allowed | ~_is_certain(jnp.maximum(table.count, 1.0) * terms)
    if probe.intervals is not None:
        logsf = at_covariates(fixed, probe.covariates)._logsf
        drop = logsf(probe.intervals.lower) * probe.intervals.closed - logsf(probe.intervals.upper)
        beyond = (probe.intervals.count > 0) & (drop > UNDERFLOW)
        upper = jnp.where(beyond, jnp.inf, data.upper)
        data = data._replace(upper=upper, _lost_width=data._lost_width)
    return sort_rows(model, data, live=live)


def summary_of(model: Distribution, rows: Rows) -> SampleSummary:
    time, count = rows.time, rows.count
    failures = jnp.where(rows.failed, count, 0.0)
    failed_by = jnp.where(failures > 0, time.x, jnp.inf)
    left_censored = None
    if rows.intervals is not None:
        lower, upper, inside, closed, *_ = rows.intervals
        left_censored = (inside > 0) & ~closed
        start = model.support[0]
        alone = upper.x if is_unbounded(start) else 0.5 * (start + upper.x)
        middle = Point.at(jnp.where(closed, 0.5 * (lower.x + upper.x), alone))
        time = middle.where(inside > 0, time)
        count, failures = count + inside, failures + inside
        failed_by = jnp.where(inside > 0, upper.x, failed_by)
    first = jnp.min(failed_by)
    entry, entered = (None, None) if rows.truncated is None else rows.truncated
    return SampleSummary(
        time, count, failures, entry, entered, first, rows.covariates, left_censored
    )


def _nudge(start: Any) -> Any:
    """A step into the support that is too small to change the density."""
    precision = np.finfo(float_dtype())
    return abs(start) * float(precision.eps) + float(precision.tiny) ** 0.5


def _from_used_rows(used: Array, live: Array, covariates: dict[str, Any]) -> dict[str, Array]:
    """The covariates, with those of the latest row in each row that does not count."""
    if not covariates:
        return {}
    latest = jnp.argmax(used, axis=-1, keepdims=True)

    def filled(column: Any) -> Array:
        column = jnp.broadcast_to(column, used.shape)
        stand_in = jnp.take_along_axis(jax.lax.stop_gradient(column), latest, axis=-1)
        return jnp.where(live, column, stand_in)

    return {name: filled(column) for name, column in covariates.items()}
