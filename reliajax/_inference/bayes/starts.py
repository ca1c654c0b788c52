"""Where to look for a posterior's modes: near those of the likelihood and those of the prior."""

import itertools
import math
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.multi_component import MultiComponent
from reliajax._distributions.support import is_fixed
from reliajax._inference.bayes.priors import OnRate, PlainPrior, unwrap_prior
from reliajax._inference.bayes.rates import parameter_at, rate_owner
from reliajax._inference.bayes.target import Target
from reliajax._inference.bayes.values import ParameterValues, filled
from reliajax._likelihood.coordinates.coordinates import is_multimodal
from reliajax._likelihood.coordinates.exchangeable import peers
from reliajax._likelihood.types import Member, ModelLike
from reliajax._model.components import components_of
from reliajax._model.holes import Hole, holes, members
from reliajax._model.point import Point
from reliajax._runtime.batching import map_batch

# The distances and the counts are empirical.
_SCATTER = 1.5  # along each coordinate, for a mode of the likelihood that no guess foresees
_MOST_COMBINATIONS = 32  # of the priors' peaks; a random subset stands for any more
# Along each coordinate, from a prior's peak.
_LONG_STEPS = (-8.0, -6.0, -4.0, -2.5, -1.0, 0.0, 1.0, 2.5, 4.0, 6.0, 8.0)
_MOST_PERMUTED = 3  # more components have too many orders, so only pairs trade places
# The starts for a prior whose peaks are not known.
_QUANTILES = (0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999)
_GRID_POINTS, _GRID_ROUNDS = 33, 6  # each round narrows the search for a peak 16 times


def starting_points(target: Target) -> Array:
    """A row of coordinates for each search. The first is where a fit would begin."""
    of_likelihood = target.likelihood_starts()
    tables = [of_likelihood, *_relabelled(target.model, of_likelihood)]
    points = jax.vmap(target.unconstrain)(
        jax.tree.map(lambda *rows: jnp.concatenate(rows), *tables)
    )
    shifts = _SCATTER * np.concatenate([np.eye(target.size), -np.eye(target.size)])
    return jnp.concatenate([points, points[0] + shifts, _at_prior_peaks(target, points[0])])


def expects_several_modes(target: Target) -> bool:
    priors = (unwrap_prior(target.priors[hole.name]) for hole in target.free)
    return is_multimodal(target.model) or not all(map(_has_one_peak, priors))


def _relabelled(model: ModelLike, starts: ParameterValues) -> Iterator[ParameterValues]:
    """The starts with their components in other orders, one of which the priors may prefer."""
    names = {site.path: hole.name for hole in holes(model) for site in hole.sites}
    for prefix, node in _multi_component_nodes(members(model)):
        for order in _orders(len(node.components)):
            moved = dict(starts)
            for position, source in enumerate(order):
                to, from_ = (f"{prefix}components.{index}." for index in (position, source))
                for path, name in names.items():
                    if (
                        path.startswith(to)
                        and (counterpart := from_ + path.removeprefix(to)) in names
                    ):
                        moved[name] = starts[names[counterpart]]
            if all(source in peers(node, position) for position, source in enumerate(order)):
                if (weights := names.get(f"{prefix}weights")) is not None:
                    moved[weights] = starts[weights][:, np.array(order)]
                yield moved


def _multi_component_nodes(
    nodes: Sequence[tuple[str, Member]],
) -> Iterator[tuple[str, MultiComponent]]:
    for prefix, node in nodes:
        if isinstance(node, MultiComponent):
            yield prefix, node
        if isinstance(node, Distribution):
            children = [(f"{prefix}{path}.", child) for path, child in components_of(node)]
            yield from _multi_component_nodes(children)


def _orders(count: int) -> list[tuple[int, ...]]:
    if count <= _MOST_PERMUTED:
        return list(itertools.permutations(range(count)))[1:]
    pairs = itertools.combinations(range(count), 2)
    return [tuple({i: j, j: i}.get(k, k) for k in range(count)) for i, j in pairs]


def _at_prior_peaks(target: Target, start: Array) -> Array:
    """`start` with one parameter, or all, moved to the peaks of their priors.

    A prior far from the data has a mode where another parameter, such as a spread, is extreme.
    So each start also takes the best of a few long steps along the other coordinates.
    """
    priors = {
        hole.name: prior
        for hole in target.free
        if not hole.domain.ndim
        and isinstance(prior := unwrap_prior(target.priors[hole.name]), Distribution)
    }
    if not priors:
        return jnp.zeros((0, target.size))
    moved = [hole for hole in target.free if hole.name in priors]
    peaks = [_peaks(prior) for prior in priors.values()]
    choices = _choices_of_peaks([len(each) for each in peaks])
    owners = np.array([[owner.name == hole.name for owner in target.owners] for hole in moved])

    def move_to_peaks(inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        choice, point = inputs
        values = target.values(point)
        # The parameter that gives a rate depends on the others, so those are set first.
        for column in sorted(range(len(moved)), key=lambda i: _is_on_rate(target, moved[i])):
            hole, peak = moved[column], peaks[column][choice[column]]
            if _is_on_rate(target, hole):
                owner = rate_owner(hole, filled(target.model, values))
                peak = parameter_at(jnp.log(peak), owner)
            values[hole.name] = jnp.where(choice[column] < 0, values[hole.name], peak)
        is_moved = jnp.any(owners & (choice >= 0)[:, None], axis=0)
        point = jnp.where(is_moved, target.unconstrain(values), point)
        return point, target.log_density(point) if target.size > 1 else jnp.zeros(())

    steps = np.kron(
        np.eye(target.size), np.array(_LONG_STEPS if target.size > 1 else [0.0])[:, None]
    )
    trials = np.repeat(choices, len(steps), axis=0), jnp.tile(start + steps, (len(choices), 1))
    points, log_densities = map_batch(
        move_to_peaks, (len(trials[0]),), trials, at_once=target.points_at_once
    )
    best = jnp.argmax(log_densities.reshape(len(choices), -1), axis=1)
    return points[len(steps) * np.arange(len(choices)) + best]


def _is_on_rate(target: Target, hole: Hole) -> bool:
    return isinstance(target.priors[hole.name], OnRate)


def _choices_of_peaks(counts: list[int]) -> np.ndarray:
    """Each row holds the index of a peak for each parameter, or −1 to keep the start's value."""
    one_at_a_time = [
        [index if other == column else -1 for other in range(len(counts))]
        for column, count in enumerate(counts)
        for index in range(count)
    ]
    return np.unique(np.concatenate([one_at_a_time, _combinations(counts)]), axis=0)


def _combinations(counts: list[int]) -> np.ndarray:
    if math.prod(counts) <= _MOST_COMBINATIONS:
        return np.array(list(np.ndindex(*counts)))
    return np.random.default_rng(0).integers(counts, size=(_MOST_COMBINATIONS, len(counts)))


def _has_one_peak(prior: PlainPrior) -> bool:
    """A family has a formula for its mode only if there is one mode."""
    if not isinstance(prior, Distribution):
        return True
    return not components_of(prior) and type(prior)._mode is not Distribution._mode


def _peaks(prior: Distribution) -> Array:
    """Values from which a climb reaches each of the prior's peaks."""
    if _has_one_peak(prior):
        return _highest_point(prior)[None]
    if isinstance(prior, MultiComponent):
        return jnp.concatenate([_peaks(member) for member in prior.components])
    return prior.ppf(jnp.asarray(_QUANTILES))


def _highest_point(prior: Distribution) -> Array:
    """By ever finer grids, which compile much faster than most families' quantiles.

    A positive variable's density is taken on the log scale, where it always has a peak.
    """
    positive = is_fixed(prior.support[0]) and prior.support[0] >= 0
    value_at = jnp.exp if positive else jnp.sinh

    def refine(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        centre, radius = state
        grid = centre + radius * np.linspace(-1.0, 1.0, _GRID_POINTS)
        logs = prior._logpdf_anywhere(Point.at(value_at(grid))) + (grid if positive else 0.0)
        best = jnp.argmax(jnp.where(jnp.isnan(logs), -jnp.inf, logs))
        return grid[best], 2.0 * radius / (_GRID_POINTS - 1)

    widest = jnp.asarray(0.5 * math.log(np.finfo(np.float32).max))
    return value_at(jax.lax.fori_loop(0, _GRID_ROUNDS, refine, (jnp.zeros(()), widest))[0])
