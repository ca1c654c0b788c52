"""The compiled core of a fit: from one sample to its estimates and their covariance."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._data.life_data import LifeData
from reliajax._distributions.combinators.multi_component import has_multiple_components
from reliajax._inference.fit.rounding import is_representable, is_steady, may_hide_a_maximum
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates, is_multimodal
from reliajax._likelihood.coordinates.ordering import ordered_by_median
from reliajax._likelihood.inputs import is_possible
from reliajax._likelihood.life.rows import (
    Rows,
    differentiable_rows,
    sample_terms,
    sort_rows,
    summary_of,
)
from reliajax._likelihood.starts.points import starting_points
from reliajax._model.holes import holes, members
from reliajax._model.parametric import in_domain, map_sites
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import inverse_root, times_vector
from reliajax._numerics.optimize.first_order import ascend
from reliajax._numerics.optimize.newton import (
    Optimum,
    Outcome,
    TermsFunction,
    maximize,
    with_implicit_derivatives,
)
from reliajax._runtime.batching import gate_gradient, nan_unless

Tables = tuple[LifeData, ...]


class Estimation(NamedTuple):
    """What a fit found. The tuples follow the model's holes."""

    status: Array
    dist: Any
    estimates: tuple[Array, ...]
    stderr: tuple[Array, ...]
    covariance: Array
    loglik: Array
    coordinates: Coordinates
    optimum: Optimum
    root: Array  # R, where R Rᵀ is the covariance of the search coordinates
    bits: Array  # the precision that the fit ran in, which its arrays may no longer have

    @property
    def ok(self) -> Array:
        return self.status == Status.OK

    def guarded(self) -> tuple[Coordinates, Array]:
        """The space and the point, through which a failed fit passes no derivative."""
        return gate_gradient(self.ok, self.coordinates), jnp.where(self.ok, self.optimum.point, 0.0)


def likelihood_of_rows(point: Any, arguments: tuple[Coordinates, tuple[Rows, ...]]) -> list[Array]:
    coordinates, rows = arguments
    return sample_terms(coordinates.constrain(point), rows)


def likelihood_of_tables(point: Any, arguments: tuple[Coordinates, Tables]) -> list[Array]:
    """Slower than `likelihood_of_rows`, and differentiable in the data."""
    coordinates, tables = arguments
    dist = coordinates.constrain(point)
    triples = zip(members(coordinates.model), tables, members(dist), strict=True)
    return sample_terms(dist, tuple(differentiable_rows(m, t, d) for (_, m), t, (_, d) in triples))


def sorted_tables(model: Any, tables: Tables) -> tuple[Rows, ...]:
    return tuple(sort_rows(m, table) for (_, m), table in zip(members(model), tables, strict=True))


class Setting(NamedTuple):
    """What a search needs, whatever it maximises. No derivative passes through it."""

    coordinates: Coordinates
    rows: tuple[Rows, ...]
    starts: Array
    failures: Array
    possible: Array
    exhaustive: bool
    guided: int  # how many of the first starts come from the user's initial values
    coarse: Array | None  # in float32, whether rounding may hide a maximum

    def maximize(self, objective: TermsFunction, arguments: Any) -> Optimum:
        starts = jnp.where(self.possible & (self.failures > 0), self.starts, jnp.nan)
        return maximize(objective, starts, arguments, self.failures, self.exhaustive)

    def coordinates_of(self, model: Any, optimum: Optimum) -> Coordinates:
        """The space of the result, which is differentiable in the model's known values."""
        coordinates = self.coordinates._replace(model=model)
        if not any(has_multiple_components(member) for _, member in members(model)):
            return coordinates
        # Initial values say which component is which.
        named = jnp.any(jnp.all(self.starts[: self.guided] == optimum.origin, axis=1))
        wanted = (optimum.outcome == Outcome.MAXIMUM) & ~named
        return ordered_by_median(coordinates, optimum.point, wanted)

    def status(self, optimum: Optimum) -> Array:
        status = jnp.where(self.failures > 0, status_of(optimum), Status.NO_FAILURES)
        return jnp.where(self.possible, status, Status.INVALID_DATA)

    def checked_for_rounding(
        self, status: Array, objective: TermsFunction, optimum: Optimum, arguments: Any, root: Array
    ) -> Array:
        """`status`, or IMPRECISE where float32 cannot be trusted with this sample."""
        if self.coarse is None:
            return status
        searched = self.possible & (self.failures > 0)
        unsteady = ~is_steady(objective, optimum, arguments, root)
        imprecise = jnp.where(status == Status.OK, unsteady, searched & self.coarse)
        return jnp.where(imprecise, Status.IMPRECISE, status)


def setting_of(model: Any, tables: Tables, init: Any) -> Setting:
    model, tables, init = jax.lax.stop_gradient((model, tables, init))
    models = [member for _, member in members(model)]
    rows = sorted_tables(model, tables)
    summaries = list(map(summary_of, models, rows))
    failures = sum(summary.failure_count for summary in summaries)
    summaries = [summary.or_all_failed() for summary in summaries] if len(models) > 1 else summaries
    coordinates = Coordinates.around(model, summaries)
    possible = in_domain(model)
    for member, table in zip(models, tables, strict=True):
        possible &= is_possible(member, table)
    starts = starting_points(
        coordinates,
        summaries,
        init,
        lambda point: total(likelihood_of_rows(point, (coordinates, rows))),
    )
    exhaustive = init is None and is_multimodal(model)
    guided = int(init is not None)
    coarse = may_hide_a_maximum(summaries) if float_dtype() == np.float32 else None
    return Setting(
        coordinates, rows, starts, jnp.asarray(failures), possible, exhaustive, guided, coarse
    )


def estimate(model: Any, tables: Tables, init: Any, optimizer: Any = None) -> Estimation:
    """Maximum likelihood for one sample, or one tuple of samples."""
    setting = setting_of(model, tables, init)
    arguments = (setting.coordinates, setting.rows)
    if optimizer is not None:
        ascended = ascend(
            optimizer, likelihood_of_rows, setting.starts[0], arguments, setting.failures
        )
        starts = jnp.concatenate([ascended[None], setting.starts])
        setting = setting._replace(starts=starts, exhaustive=False, guided=2 * setting.guided)
    optimum = setting.maximize(likelihood_of_rows, arguments)
    coordinates = setting.coordinates_of(model, optimum)
    optimum = with_implicit_derivatives(likelihood_of_tables, optimum, (coordinates, tables))
    root = inverse_root(optimum.neg_hessian)
    status = setting.status(optimum)
    status = setting.checked_for_rounding(status, likelihood_of_rows, optimum, arguments, root)
    return summarise(coordinates, optimum, status, root, optimum.value)


def status_of(optimum: Optimum) -> Array:
    status = jnp.where(optimum.outcome == Outcome.MAXIMUM, Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(optimum.outcome == Outcome.RIDGE, Status.NOT_IDENTIFIED, status)
    return jnp.where(optimum.outcome == Outcome.BOUNDARY, Status.NO_MAXIMUM, status)


def summarise(
    coordinates: Coordinates, optimum: Optimum, status: Array, root: Array, loglik: Array
) -> Estimation:
    """Carry a point and its covariance from the search coordinates to the parameters."""
    coordinates = gate_gradient(status == Status.OK, coordinates)
    dist, linear = jax.linearize(coordinates.constrain, optimum.point)
    shifts = jax.vmap(lambda column: coordinates.estimates(linear(column)), 1, -1)(root)
    values = coordinates.estimates(dist)
    names = [hole.name for hole in holes(coordinates.model)]
    stderr = {name: length(shifts[name]) for name in names}
    loadings = jax.vmap(coordinates.independent, -1, -1)(shifts)
    covariance = jax.vmap(times_vector, (None, 0))(loadings, loadings)

    # A law that has narrowed to the spacing of the floats can fake a peak out of rounding.
    far = jnp.max(jnp.abs(optimum.point - optimum.origin)) > -0.3 * math.log(epsilon())
    spike = jnp.asarray(False)
    for name in names:
        spike |= jnp.any(stderr[name] < 1e3 * epsilon() * jnp.abs(values[name]))
    status = jnp.where((status == Status.OK) & far & spike, Status.NO_MAXIMUM, status)
    if float_dtype() == np.float32:
        held = jnp.stack([is_representable(values[name], stderr[name]) for name in names]).all()
        status = jnp.where((status == Status.OK) & ~held, Status.IMPRECISE, status)

    ok = status == Status.OK
    estimated = {site.path for hole in holes(coordinates.model) for site in hole.sites}
    dist = map_sites(dist, lambda s: nan_unless(ok, s.value) if s.path in estimated else s.value)
    estimates, errors = (nan_unless(ok, tuple(d[n] for n in names)) for d in (values, stderr))
    covariance, loglik = nan_unless(ok, (covariance, loglik))
    status, bits = status.astype(jnp.int32), jnp.int32(8 * float_dtype().itemsize)
    return Estimation(
        status, dist, estimates, errors, covariance, loglik, coordinates, optimum, root, bits
    )


def length(vectors: Array) -> Array:
    """The norm along the last axis, with no overflow, and a derivative of 0 at 0."""
    unit = jax.lax.stop_gradient(jnp.max(jnp.abs(vectors), axis=-1, keepdims=True))
    scaled = jnp.where(unit == 0, 1.0, vectors / jnp.where(unit == 0, 1.0, unit))
    return unit[..., 0] * jnp.sqrt(jnp.sum(scaled**2, axis=-1))
