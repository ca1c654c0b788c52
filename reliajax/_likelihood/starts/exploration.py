"""Starts and units for a likelihood of which nothing is known but how to evaluate it.

A rough search climbs from a few promising points. If the best climb ends where some parameter has
no effect, as when a mixture's components coincide, more climbs start from changes to that end. The
likelihood around the best one gives each coordinate its unit.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import LinkName, PyTree
from reliajax._likelihood.coordinates import transforms
from reliajax._likelihood.coordinates.feature_spreads import excess_inflation
from reliajax._likelihood.coordinates.rescaling import ModelSummary, Rescaling
from reliajax._likelihood.coordinates.transforms import UNSTANDARDISED
from reliajax._likelihood.likelihood import Terms
from reliajax._likelihood.starts import candidates
from reliajax._likelihood.starts.families import starts
from reliajax._model.holes import Hole, holes
from reliajax._model.model import Model
from reliajax._model.parametric import map_sites, sites
from reliajax._model.sample_summary import Standardisation
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._numerics.optimize.marquardt import Approach, approach, before_any_step
from reliajax._runtime.batching import map_batch, take_members

_POINTS_AT_ONCE = 8  # which bounds the memory, as each point reads all the data
_CLIMBS, _MAX_ROUNDS = 4, 6  # the climbs in a round go together
# A climb starts at the likeliest of some draws. With many, that is often on a plateau, so two of
# the climbs choose among few.
_DRAWS_FOR_A_CLIMB = (4, 8, 32, 32)
# A later climb must be higher by this much to come first. So of several on one asymptote, the
# first one leads, and not the one that happened to go farthest.
_TIE = 0.01
# With less curvature than this, a log or a logit has a standard error above 4, and is undetermined.
_LEAST_CURVATURE = 0.05
# A variance inflation above this may mean a ridge, and so is worth further rounds.
_LARGEST_INFLATION = 1e3
_RUNAWAY = 10.0  # in a log, and so a factor of some 20,000
_HALVINGS = 9  # which find a distance to within a factor of 2, anywhere in the range of the floats


_Arguments = tuple[Model, Terms[Model]]


@starts.register
def _starts(model: Model, summary: ModelSummary) -> Model:
    return summary.starts


def explore(model: Model, sample: Terms[Model], data: PyTree, init: Model | None) -> ModelSummary:
    """`data` suggests sizes for the parameters. With `init`, its values give the first start."""
    model, sample, data, init = jax.lax.stop_gradient((model, sample, data, init))
    open_holes = holes(model)
    if not open_holes:
        return ModelSummary({}, model)
    links = [hole.domain.link for hole in open_holes for _ in range(math.prod(hole.shape))]
    is_log = np.array([link != "identity" for link in links])
    arguments = (model, sample)
    draws = candidates.draws_near_data(links, data, (_MAX_ROUNDS, _CLIMBS, max(_DRAWS_FOR_A_CLIMB)))
    climbs = _climb_in_rounds(
        _first_starts(links, init, arguments), draws, arguments, is_log, init is not None
    )
    best = take_members(climbs, (_CLIMBS,), 0)
    rescalings = _by_site(open_holes, best.point, _units(best, arguments, is_log))
    return ModelSummary(rescalings, _filled_batch(model, climbs.point))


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


def _terms(point: Array | Sequence[Array], arguments: _Arguments) -> Array:
    model, sample = arguments
    return sample.terms(model, _filled(model, point))


def _loglik(point: Array, arguments: _Arguments) -> Array:
    return total(_terms(point, arguments))


# ---- Where to climb from


def _likeliest(points: Array, arguments: _Arguments, penalties: Array | float = 0.0) -> Array:
    """The best point along the last axis but one."""
    loglik = functools.partial(_loglik, arguments=arguments)
    values = map_batch(loglik, points.shape[:-1], points, at_once=_POINTS_AT_ONCE)
    best = jnp.argmax(jnp.where(jnp.isfinite(values), values - penalties, -jnp.inf), axis=-1)
    return jnp.take_along_axis(points, best[..., None, None], axis=-2)[..., 0, :]


def _first_starts(links: Sequence[LinkName], init: Model | None, arguments: _Arguments) -> Array:
    """The user's start or else the origin, where most regressions converge; and the grid's best."""
    grid, penalties = candidates.grid(links)
    first = grid[0]
    if init is not None:
        given, values = _given_coordinates(arguments[0], init)
        guided = jnp.where(given, values, grid)
        first = values if given.all() else _likeliest(guided, arguments, penalties)
    return jnp.stack([first, _likeliest(grid, arguments, penalties)])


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


# ---- Climbing


def _climb_in_rounds(
    first_starts: Array, draws: Array, arguments: _Arguments, is_log: np.ndarray, guided: bool
) -> Approach:
    """The best climbs, in order. If `guided`, the first start is the user's, whose climb leads."""
    # In later rounds, a draw replaces about half of the coordinates of the best point so far.
    replaced = jnp.asarray(np.random.default_rng(2).random(draws.shape) < 0.5)
    unused = jnp.where(np.arange(draws.shape[2]) < np.c_[list(_DRAWS_FOR_A_CLIMB)], 0.0, jnp.inf)

    def climb(start: Array) -> Approach:
        end = approach(_terms, start, arguments, jnp.asarray(is_log))
        return _back_from_a_runaway(end, start, is_log)

    def one_round(state: tuple[Array, Approach, Array]) -> tuple[Array, Approach, Array]:
        number, kept, _ = state
        best, is_first = take_members(kept, (_CLIMBS,), 0), number == 0
        redrawn = is_first | replaced[number] | _is_undetermined(best, is_log)
        starts = _likeliest(jnp.where(redrawn, draws[number], best.point), arguments, unused)
        starts = jnp.where(is_first, starts.at[: len(first_starts)].set(first_starts), starts)
        new = jax.vmap(climb)(starts)

        leads = is_first & guided & (new.local.value[0] > -jnp.inf)
        climbs = jax.tree.map(lambda *both: jnp.concatenate(both), kept, new)
        order = _best_first(climbs, leader=jnp.where(leads, _CLIMBS, -1))[:_CLIMBS]
        kept = take_members(climbs, (2 * _CLIMBS,), order)
        best = take_members(kept, (_CLIMBS,), 0)
        settled = best.converged & ~jnp.any(_is_undetermined(best, is_log))
        return number + 1, kept, leads | settled | (number + 1 == _MAX_ROUNDS)

    nothing = jax.vmap(before_any_step)(jnp.broadcast_to(first_starts[0], (_CLIMBS, len(is_log))))
    first = (jnp.int32(0), nothing, jnp.asarray(False))
    return jax.lax.while_loop(lambda state: ~state[2], one_round, first)[1]


def _is_undetermined(climb: Approach, is_log: np.ndarray) -> Array:
    """Whether each coordinate has no effect, or one that others can nearly undo."""
    # A real number has no known unit, so only a curvature of 0 counts as flat.
    flat = jnp.diagonal(climb.local.neg_hessian) <= jnp.where(is_log, _LEAST_CURVATURE, 0.0)
    eigenvalues, eigenvectors = symmetric_eigen(_correlation(climb))
    inflation = jnp.sum(eigenvectors**2 / jnp.maximum(eigenvalues, epsilon()), axis=1)
    return flat | (inflation > _LARGEST_INFLATION)


def _correlation(climb: Approach) -> Array:
    """Minus the Hessian, scaled to a unit diagonal."""
    curvature = jnp.abs(jnp.diagonal(climb.local.neg_hessian))
    scale = jnp.where(curvature > 0, jax.lax.rsqrt(curvature), 0.0)
    return scale[:, None] * climb.local.neg_hessian * scale


def _back_from_a_runaway(climb: Approach, start: Array, is_log: np.ndarray) -> Approach:
    """A log that ran off without end goes back to its start, for the fit to see that climb."""
    ran_off = is_log & ~climb.converged & (jnp.abs(climb.point - start) > _RUNAWAY)
    return climb._replace(point=jnp.where(ran_off, start, climb.point))


def _best_first(climbs: Approach, leader: Array) -> Array:
    """A climb that did not converge may be on a spike, so it comes last however high it is."""
    indices = jnp.arange(len(climbs.point))
    return jnp.lexsort((_TIE * indices - climbs.local.value, ~climbs.converged, indices != leader))


# ---- The unit of each coordinate


def _units(best: Approach, arguments: _Arguments, is_log: np.ndarray) -> Array:
    """About the standard error that one observation would give. A log's unit is at least 1."""
    alone = _distances_to_a_drop(best, arguments)
    inflation = jnp.where(best.converged, excess_inflation(_correlation(best)), 1.0)
    of_logs = jnp.maximum(jnp.minimum(alone, 1.0) * inflation, 1.0)
    # A parameter with no effect, or a likelihood that is nowhere finite, gives no distance.
    of_reals = jnp.where(jnp.isfinite(alone), alone * inflation, jnp.abs(best.point) + 1.0)
    return jnp.where(is_log, of_logs, of_reals)


def _distances_to_a_drop(best: Approach, arguments: _Arguments) -> Array:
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
