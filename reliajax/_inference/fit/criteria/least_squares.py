"""Least squares on plotting positions.

With m units at risk, a failure multiplies the expected survival by m/(m + 1). Tied failures
take successive positions.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.checks import require
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import not_yet_entered
from reliajax._distributions.base import Distribution
from reliajax._distributions.properties.paper import paper_for
from reliajax._distributions.support import is_on_log_scale
from reliajax._inference.fit.criteria.shared import sandwich_factor
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.search import Search
from reliajax._inference.fit.status import Status
from reliajax._inference.nonparametric.positions import median_position
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._likelihood.objective import Position
from reliajax._model.holes import members
from reliajax._model.point import Point
from reliajax._model.sample_summary import Standardisation
from reliajax._numerics.optimize.optimum import TermsFunction
from reliajax._runtime.batching import gate_gradient


class _Positions(NamedTuple):
    """One slot for each failed unit, in order of time, and then spare ones."""

    time: Point
    used: Array  # False in a spare slot.
    at_risk: Array
    log_cumhazard: Array  # At the plotting position.


_Arguments: TypeAlias = tuple[Coordinates, tuple[_Positions, ...]]


def check_plottable(model: Distribution, table: LifeData) -> None:
    if not table.batch_shape:
        reason = (
            "needs exact or right-censored rows with whole counts; use method='mle' for the row"
        )
        require("least squares", _plottable(table), reason)


def by_least_squares(search: Search) -> Estimation:
    """Match the cumulative hazard to that of the mean ranks: the "shape-first" fit."""
    return _regress(_cumhazard_criterion, search, medians=False)


def by_rank_regression(search: Search) -> Estimation:
    """Regress the time, or its log for a positive life, on median ranks."""
    return _regress(_time_criterion, search, medians=True)


def by_rank_regression_on_y(search: Search) -> Estimation:
    """Regress median ranks, on the scale of the family's probability paper, on time."""
    return _regress(_height_criterion, search, medians=True)


def _regress(criterion: TermsFunction, search: Search, medians: bool) -> Estimation:
    tables = life_tables(search.likelihoods)
    for table in tables:
        has_room = table.n_failures <= len(table.count)
        search = search.requiring(jnp.all(_plottable(table)) & has_room)
    samples = tuple(_positions(table, medians) for table in tables)
    solution = search.maximize(criterion, samples)
    coordinates, samples = gate_gradient(
        solution.status == Status.OK, (solution.coordinates, samples)
    )
    solution = solution._replace(coordinates=coordinates).differentiable((coordinates, samples))

    def arguments_at(errors: list[Array]) -> _Arguments:
        return coordinates, tuple(map(_disturbed, samples, errors))

    # The true cumulative hazard rises between failures by independent amounts of variance 1/m².
    variances = [jnp.where(each.used, each.at_risk**-2.0, 0.0) for each in samples]
    factor = sandwich_factor(criterion, solution.optimum, arguments_at, variances)
    return search.conclude(solution, factor)


def _disturbed(positions: _Positions, errors: Array) -> _Positions:
    """To first order, with these errors added to the rises of the cumulative hazard."""
    log_cumhazard = positions.log_cumhazard
    change = jnp.cumsum(errors) * jnp.exp(-log_cumhazard)
    return positions._replace(log_cumhazard=log_cumhazard + change)


def _plottable(table: LifeData) -> AnyArray:
    """Whether each row is exact or right-censored with a whole count, or is padding."""
    plain = (table.lower == table.upper) | (table.upper == np.inf)
    return (plain & (table.count == table.count.round())) | (table.count == 0)


def _positions(table: LifeData, medians: bool) -> _Positions:
    """At the mean ranks of the failures, or at their median ranks."""
    count = jax.lax.stop_gradient(jnp.asarray(table.count))
    time = jnp.where(count > 0, table.lower, jnp.inf)
    failed = (table.lower == table.upper) & (count > 0)
    order = jnp.lexsort((~failed, time))
    failures = jnp.where(failed, count, 0.0)[order]
    failed_so_far = jnp.cumsum(failures)
    slots = jnp.arange(len(count))
    used = slots < failed_so_far[-1]
    slots = jnp.where(used, slots, 0)
    # The row, in order of time, that holds each slot's failure.
    row = jnp.searchsorted(failed_so_far, slots, side="right")
    times = time[order][row]
    units = jnp.sum(count)
    waiting = not_yet_entered(jax.lax.stop_gradient(table), times)
    censored_so_far = jnp.cumsum(count[order] - failures)[row]
    at_risk = jnp.maximum(units - slots - censored_so_far - waiting, 1.0)
    cumhazard = jnp.cumsum(jnp.where(used, jnp.log1p(1.0 / at_risk), 0.0))
    if medians:
        cumhazard = -jnp.log1p(-median_position(-jnp.expm1(-cumhazard), units, at_risk, waiting))
    return _Positions(Point.at(times), used, at_risk, jnp.log(cumhazard))


def _squares(
    point: Position,
    arguments: _Arguments,
    residual: Callable[[Distribution, _Positions], Array],
    unit: Array | float = 1.0,
) -> list[Array]:
    """For each sample, minus half the square of each residual, in this unit."""
    coordinates, samples = arguments
    pairs = zip(members(coordinates.constrain(point)), samples, strict=True)
    return [-0.5 * each.used * (residual(dist, each) / unit) ** 2 for (_, dist), each in pairs]


def _cumhazard_criterion(point: Position, arguments: _Arguments) -> list[Array]:
    def residual(dist: Distribution, positions: _Positions) -> Array:
        return dist._logsf(positions.time) + jnp.exp(positions.log_cumhazard)

    # In units of the last position, so that heavy censoring does not flatten the criterion.
    _, (first_sample, *_) = arguments
    unit = jax.lax.stop_gradient(jnp.exp(first_sample.log_cumhazard[-1]))
    return _squares(point, arguments, residual, unit)


def _time_criterion(point: Position, arguments: _Arguments) -> list[Array]:
    def residual(dist: Distribution, positions: _Positions) -> Array:
        fitted = dist._quantile(positions.log_cumhazard)
        time = positions.time
        return jnp.log(fitted) - time.log if is_on_log_scale(dist) else fitted - time.x

    coordinates, _ = arguments
    first_prefix, _ = members(coordinates.model)[0]
    standardisation = coordinates.standardisations[first_prefix]
    assert isinstance(standardisation, Standardisation)  # A distribution has just one.
    return _squares(point, arguments, residual, standardisation.spread)


def _height_criterion(point: Position, arguments: _Arguments) -> list[Array]:
    def residual(dist: Distribution, positions: _Positions) -> Array:
        height = paper_for(dist).height
        return height(dist._log_cumhazard(positions.time)) - height(positions.log_cumhazard)

    return _squares(point, arguments, residual)
