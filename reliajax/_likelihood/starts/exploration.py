"""Starts and units for a likelihood of which nothing is known but how to evaluate it.

A grid over many orders of magnitude gives a few promising points. A rough search climbs from each,
and the likelihood around the best one gives each coordinate its unit.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._likelihood.coordinates import transforms
from reliajax._likelihood.coordinates.feature_spreads import excess_inflation
from reliajax._likelihood.coordinates.rescaling import ModelSummary, Rescaling
from reliajax._likelihood.coordinates.transforms import UNSTANDARDISED
from reliajax._likelihood.likelihood import Terms
from reliajax._likelihood.starts.families import starts
from reliajax._model.holes import Hole, holes
from reliajax._model.model import Model
from reliajax._model.parametric import map_sites, sites
from reliajax._model.sample_summary import Standardisation
from reliajax._numerics.derivatives import total
from reliajax._numerics.optimize.marquardt import Approach, approach
from reliajax._runtime.batching import map_batch

# The sizes that the grid tries, each with both signs, on the scale of each link. Later ones are
# more extreme, and are charged that many times `_PENALTY`, so that a plateau does not attract.
_REAL_SIZES = (1.0, 0.1, 10.0, 1e2, 1e-3, 1e3, 1e4, 1e-6, 1e6, 1e9)
_LOG_SIZES = (0.7, 2.3, 4.6, 6.9, 9.2, 11.5, 13.8, 17.3, 20.7, 27.6)
_LOGIT_SIZES = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 9.0, 12.0)
_PENALTY = 0.5
_MIXED_POINTS = 64  # of the grid, with a size drawn for each coordinate
_POINTS_AT_ONCE = 8  # which bounds the memory, as each point reads all the data
_CLIMBS = 4
_RUNAWAY = 10.0  # in a log, and so a factor of some 20,000
_HALVINGS = 9  # which find a distance to within a factor of 2, anywhere in the range of the floats


@starts.register
def _starts(model: Model, summary: ModelSummary) -> Model:
    return summary.starts


def explore(model: Model, sample: Terms[Model], init: Model | None) -> ModelSummary:
    """With `init`, the first start comes from the values that it gives."""
    model, sample, init = jax.lax.stop_gradient((model, sample, init))
    open_holes = holes(model)
    if not open_holes:
        return ModelSummary({}, model)
    links = [hole.domain.link for hole in open_holes for _ in range(math.prod(hole.shape))]
    is_log = np.array([link != "identity" for link in links])
    arguments = (model, sample)

    def scores(points: Array) -> Array:
        values = map_batch(
            lambda point: _loglik(point, arguments),
            points.shape[:1],
            points,
            at_once=_POINTS_AT_ONCE,
        )
        return jnp.where(jnp.isfinite(values), values - penalties, -jnp.inf)

    grid, penalties = _grid(links)
    on_grid = scores(grid)
    # The origin always climbs if it can: most regressions converge from there.
    on_grid = on_grid.at[0].set(jnp.where(on_grid[0] > -jnp.inf, jnp.inf, -jnp.inf))
    chosen = grid[jnp.argsort(-on_grid)[:_CLIMBS]]
    if init is not None:
        given, values = _given_coordinates(model, init)
        guided = jnp.where(given, values, grid)
        first = guided[0] if given.all() else guided[jnp.argmax(scores(guided))]
        chosen = jnp.concatenate([first[None], chosen])

    climbs = jax.vmap(lambda start: approach(_terms, start, arguments, jnp.asarray(is_log)))(chosen)
    climbs = jax.vmap(lambda climb, start: _back_from_a_runaway(climb, start, is_log))(
        climbs, chosen
    )
    order = _best_first(climbs, keep_first=init is not None)
    best = jax.tree.map(lambda leaf: leaf[order[0]], climbs)
    rescalings = _by_site(open_holes, best.point, _units(best, arguments, is_log))
    return ModelSummary(rescalings, _filled_batch(model, climbs.point[order]))


def at_origin(model: Model) -> Model:
    """With 0 in each real hole, 1 in each positive one, and ½ in each probability."""
    size = sum(math.prod(hole.shape) for hole in holes(model))
    return _filled(model, jnp.zeros(size))


# ---- The likelihood on the scales of the links


def _split(open_holes: Sequence[Hole], point: Array | Sequence[Array]) -> list[Array]:
    entries = iter(point)
    return [
        jnp.stack([next(entries) for _ in range(hole.shape[0])]) if hole.shape else next(entries)
        for hole in open_holes
    ]


def _filled(model: Model, point: Array | Sequence[Array]) -> Model:
    open_holes = holes(model)
    values = {
        hole.name: transforms.constrain(hole.domain, linked, UNSTANDARDISED)
        for hole, linked in zip(open_holes, _split(open_holes, point), strict=True)
    }
    return map_sites(model, lambda site: site.value if site.known else values[site.name])


def _filled_batch(model: Model, points: Array) -> Model:
    return jax.vmap(lambda point: _filled(model, point))(points)


def _terms(point: Array | Sequence[Array], arguments: tuple[Model, Terms[Model]]) -> Array:
    model, sample = arguments
    return sample.terms(model, _filled(model, point))


def _loglik(point: Array, arguments: tuple[Model, Terms[Model]]) -> Array:
    return total(_terms(point, arguments))


# ---- Where to climb from


def _grid(links: Sequence[str]) -> tuple[Array, Array]:
    """The points, of which the origin is first, and the penalty of each."""
    count = len(links)
    levels = np.array([k for size in range(1, len(_REAL_SIZES) + 1) for k in (size, -size)])
    directions = np.unique(np.vstack([np.eye(count, dtype=int), np.ones(count, int)]), axis=0)
    parts = [np.zeros((1, count), int), np.kron(directions, levels[:, None])]
    if count > 1:
        parts.append(np.random.default_rng(0).choice([0, *levels], (_MIXED_POINTS, count)))
    indices = np.vstack(parts)
    by_link = {"identity": _REAL_SIZES, "log": _LOG_SIZES}
    sizes = np.array([(0.0, *by_link.get(link, _LOGIT_SIZES)) for link in links])
    points = np.sign(indices) * sizes[np.arange(count), np.abs(indices)]
    penalties = _PENALTY * np.abs(indices).sum(axis=1)
    return jnp.asarray(points, float_dtype()), jnp.asarray(penalties, float_dtype())


def _given_coordinates(model: Model, init: Model) -> tuple[np.ndarray, Array]:
    """Whether `init` gives each coordinate, and its value if so."""
    known = {site.path: site.value for site in sites(init) if site.known}
    given, values = [], []
    for hole in holes(model):
        path, linked = hole.sites[0].path, jnp.zeros(hole.shape)
        if path in known:
            linked = transforms.unconstrain(hole.domain, known[path], UNSTANDARDISED)
        given += [path in known] * linked.size
        values.append(jnp.ravel(linked))
    return np.array(given), jnp.concatenate(values)


def _back_from_a_runaway(climb: Approach, start: Array, is_log: np.ndarray) -> Approach:
    """A log that ran off without end goes back to its start, for the fit to see that climb."""
    ran_off = is_log & ~climb.converged & (jnp.abs(climb.point - start) > _RUNAWAY)
    return climb._replace(point=jnp.where(ran_off, start, climb.point))


def _best_first(climbs: Approach, keep_first: bool) -> Array:
    """A climb that did not converge may be on a spike, so it comes last however high it is."""
    values = climbs.local.value
    users_own = (jnp.arange(len(values)) == 0) & (values > -jnp.inf) & keep_first
    return jnp.lexsort((-values, ~climbs.converged, ~users_own))


# ---- The unit of each coordinate


def _units(best: Approach, arguments: tuple[Model, Terms[Model]], is_log: np.ndarray) -> Array:
    """About the standard error that one observation would give. A log's unit is at least 1."""
    alone = _distances_to_a_drop(best, arguments)
    curvature = jnp.abs(jnp.diagonal(best.local.neg_hessian))
    scale = jnp.where(curvature > 0, jax.lax.rsqrt(curvature), 0.0)
    correlation = scale[:, None] * best.local.neg_hessian * scale
    inflation = jnp.where(best.converged, excess_inflation(correlation), 1.0)
    of_logs = jnp.maximum(jnp.minimum(alone, 1.0) * inflation, 1.0)
    # A parameter with no effect, or a likelihood that is nowhere finite, gives no distance.
    of_reals = jnp.where(jnp.isfinite(alone), alone * inflation, jnp.abs(best.point) + 1.0)
    return jnp.where(is_log, of_logs, of_reals)


def _distances_to_a_drop(best: Approach, arguments: tuple[Model, Terms[Model]]) -> Array:
    """Along each axis, the shorter way to a log-likelihood that is lower by ½ an observation.

    The curvature would give the same near a maximum, but it vanishes on a climb to an asymptote.
    """
    level = _loglik(best.point, arguments) - 0.5 * arguments[1].n_events
    limit = 0.9 * math.log2(np.finfo(float_dtype()).max) / 2  # so that a square does not overflow

    def distance(direction: Array) -> Array:
        def halve(_: int, exponents: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = exponents
            middle = 0.5 * (low + high)
            above = _loglik(best.point + 2.0**middle * direction, arguments) > level
            return jnp.where(above, middle, low), jnp.where(above, high, middle)

        ends = jnp.asarray(-limit, float_dtype()), jnp.asarray(limit, float_dtype())
        _, high = jax.lax.fori_loop(0, _HALVINGS, halve, ends)
        return jnp.where((high < limit) & (level > -jnp.inf), 2.0**high, jnp.inf)

    axes = jnp.eye(len(best.point))
    directions = jnp.stack([axes, -axes])
    both = map_batch(distance, directions.shape[:2], directions, at_once=_POINTS_AT_ONCE)
    return jnp.min(both, axis=0)


def _by_site(open_holes: Sequence[Hole], centre: Array, units: Array) -> dict[str, Standardisation]:
    triples = zip(open_holes, _split(open_holes, centre), _split(open_holes, units), strict=True)
    return {
        site.path: Rescaling(own_centre, unit)
        for hole, own_centre, unit in triples
        for site in hole.sites
    }
