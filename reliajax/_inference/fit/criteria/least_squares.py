"""Least squares on plotting positions.

With m units at risk, a failure multiplies the expected survival by m/(m + 1). Tied failures
take successive positions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.checks import require
from reliajax._data.life_data import LifeData
from reliajax._data.risk_table import not_yet_entered
from reliajax._distributions.properties.paper import paper_for
from reliajax._distributions.support import is_on_log_scale
from reliajax._inference.fit.criteria.shared import sandwich_root
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.search import Search
from reliajax._inference.fit.status import Status
from reliajax._inference.nonparametric.positions import median_position
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._model.holes import members
from reliajax._model.point import Point
from reliajax._numerics.optimize.newton import TermsFunction
from reliajax._runtime.batching import gate_gradient


class _Plot(NamedTuple):
    """One slot for each failed unit, in order of time, and then spare ones."""

    time: Point
    used: Array
    at_risk: Array
    log_h: Array  # the log cumulative hazard at the plotting position


def check_plottable(model: Any, table: LifeData) -> None:
    if not table.batch_shape:
        reason = (
            "needs exact or right-censored rows with whole counts; use method='mle' for the row"
        )
        require("least squares", _plottable(table), reason)


def by_least_squares(search: Search) -> Estimation:
    """Match the cumulative hazard to that of the mean ranks: the "shape-first" fit."""
    return _regress(_cumhazard_misses, search, medians=False)


def by_rank_regression(search: Search) -> Estimation:
    """Regress the time, or its log for a positive life, on median ranks."""
    return _regress(_time_misses, search, medians=True)


def by_rank_regression_on_y(search: Search) -> Estimation:
    """Regress median ranks, on the scale of the family's probability paper, on time."""
    return _regress(_height_misses, search, medians=True)


def _regress(misses: TermsFunction, search: Search, medians: bool) -> Estimation:
    tables = life_tables(search.likelihoods)
    for table in tables:
        has_room = table.n_failures <= len(table.count)
        search = search.requiring(jnp.all(_plottable(table)) & has_room)
    plots = tuple(_plot(table, medians) for table in tables)
    solution = search.maximize(misses, plots)
    coordinates, plots = gate_gradient(solution.status == Status.OK, (solution.coordinates, plots))
    solution = solution._replace(coordinates=coordinates).differentiable((coordinates, plots))

    def arguments_at(shocks: list[Array]) -> Any:
        return coordinates, tuple(
            plot._replace(log_h=plot.log_h + jnp.cumsum(shock) * jnp.exp(-plot.log_h))
            for plot, shock in zip(plots, shocks, strict=True)
        )

    # The true cumulative hazard rises between failures by independent amounts of variance 1/m².
    noise = [jnp.where(plot.used, plot.at_risk**-2.0, 0.0) for plot in plots]
    return search.conclude(solution, sandwich_root(misses, solution.optimum, arguments_at, noise))


def _plottable(table: LifeData) -> Any:
    plain = (table.lower == table.upper) | (table.upper == np.inf)
    return (plain & (table.count == table.count.round())) | (table.count == 0)


def _plot(table: LifeData, medians: bool) -> _Plot:
    count = jax.lax.stop_gradient(jnp.asarray(table.count))
    time = jnp.where(count > 0, table.lower, jnp.inf)
    failed = (table.lower == table.upper) & (count > 0)
    order = jnp.lexsort((~failed, time))
    failures = jnp.where(failed, count, 0.0)[order]
    failed_so_far = jnp.cumsum(failures)
    slots = jnp.arange(len(count))
    used = slots < failed_so_far[-1]
    slots = jnp.where(used, slots, 0)
    row = jnp.searchsorted(failed_so_far, slots, side="right")
    times = time[order][row]
    units = jnp.sum(count)
    waiting = not_yet_entered(jax.lax.stop_gradient(table), times)
    at_risk = jnp.maximum(units - slots - jnp.cumsum(count[order] - failures)[row] - waiting, 1.0)
    cumhazard = jnp.cumsum(jnp.where(used, jnp.log1p(1.0 / at_risk), 0.0))
    if medians:
        cumhazard = -jnp.log1p(-median_position(-jnp.expm1(-cumhazard), units, at_risk, waiting))
    return _Plot(Point.at(times), used, at_risk, jnp.log(cumhazard))


def _each(
    point: Any, arguments: tuple[Coordinates, tuple[_Plot, ...]], miss: Any, unit: Any = 1.0
) -> list[Array]:
    coordinates, plots = arguments
    pairs = zip(members(coordinates.constrain(point)), plots, strict=True)
    return [-0.5 * plot.used * (miss(dist, plot) / unit) ** 2 for (_, dist), plot in pairs]


def _cumhazard_misses(point: Any, arguments: Any) -> list[Array]:
    def miss(dist: Any, plot: _Plot) -> Array:
        return dist._logsf(plot.time) + jnp.exp(plot.log_h)

    # In units of the last position, so that heavy censoring does not flatten the objective.
    unit = jax.lax.stop_gradient(jnp.exp(arguments[1][0].log_h[-1]))
    return _each(point, arguments, miss, unit)


def _time_misses(point: Any, arguments: Any) -> list[Array]:
    def miss(dist: Any, plot: _Plot) -> Array:
        fitted = dist._quantile(plot.log_h)
        return jnp.log(fitted) - plot.time.log if is_on_log_scale(dist) else fitted - plot.time.x

    coordinates = arguments[0]
    return _each(
        point,
        arguments,
        miss,
        coordinates.standardisations[members(coordinates.model)[0][0]].spread,
    )


def _height_misses(point: Any, arguments: Any) -> list[Array]:
    def miss(dist: Any, plot: _Plot) -> Array:
        height = paper_for(dist).height
        return height(dist._log_cumhazard(plot.time)) - height(plot.log_h)

    return _each(point, arguments, miss)
