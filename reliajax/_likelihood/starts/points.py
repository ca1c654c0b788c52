"""Where the search begins."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.checks import brief
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._model.holes import like, members
from reliajax._model.parametric import (
    Parametric,
    Site,
    batch_shape,
    hole_names,
    map_batch_axes,
    map_sites,
    sites,
)
from reliajax._model.sample_summary import SampleSummary
from reliajax._runtime.batching import map_batch

_MOST_STARTS = 12
_KEPT_FROM_MANY = 6


def with_initial_values(model: Any, init: Any) -> Any:
    """The model with some or all of its holes filled from a dict, or from a distribution."""
    if not isinstance(init, Mapping):
        if not all(isinstance(member, Parametric) for _, member in members(init)):
            raise ValueError(f"init must be a dict of values, or a distribution; got {brief(init)}")
        given = {site.path: site.value for site in sites(init) if site.known}
        if [site.path for site in sites(init)] != [site.path for site in sites(model)]:
            raise ValueError(f"init {init!r} does not have the form of the model {model!r}")
        init = {s.name: given[s.path] for s in sites(model) if not s.known and s.path in given}
    if unknown := [name for name in init if name not in hole_names(model)]:
        raise ValueError(f"init names {unknown}, but the model estimates {hole_names(model)}")

    def fill(site: Site) -> Any:
        if site.known or site.name not in init:
            return site.value
        return site.owner._checked_value(site.field, init[site.name])

    return map_sites(model, fill)


def starting_points(
    coordinates: Coordinates,
    summaries: Sequence[SampleSummary],
    init: Any,
    score: Callable[[Array], Array],
) -> Array:
    """One row of coordinates for each start, the user's first. `score` ranks a long list."""
    points = _points(coordinates, coordinates.model, summaries, score)
    if init is None:
        return points
    return jnp.concatenate([_points(coordinates, init, summaries, score)[:1], points])


def _points(
    coordinates: Coordinates,
    model: Any,
    summaries: Sequence[SampleSummary],
    score: Callable[[Array], Array],
) -> Array:
    pairs = zip(members(model), summaries, strict=True)
    filled = [member._starts(summary) for (_, member), summary in pairs]
    counts = [shape[0] for member in filled if (shape := batch_shape(member))]
    if not counts:
        return coordinates.unconstrain(like(model, filled))[None]
    turn = np.arange(max(counts))

    def spread(array: Array, one: tuple[int, ...]) -> Array:
        array = jnp.reshape(array, (-1, *one))
        return array[turn % len(array)]

    points = map_batch(
        coordinates.unconstrain, turn.shape, map_batch_axes(like(model, filled), spread)
    )
    if len(points) <= _MOST_STARTS:
        return points
    scores = jax.vmap(score)(points)
    return points[jnp.argsort(jnp.where(jnp.isfinite(scores), -scores, jnp.inf))[:_KEPT_FROM_MANY]]
