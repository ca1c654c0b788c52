"""The starting points of a search, as coordinates: the user's, and the model's own."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import brief
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.starts.batches import cycled
from reliajax._likelihood.starts.families import starts
from reliajax._likelihood.types import ModelLike
from reliajax._model.fields import Value
from reliajax._model.holes import like, members
from reliajax._model.parametric import (
    Site,
    batch_shape,
    checked_value,
    hole_names,
    is_parametric,
    map_sites,
    sites,
)
from reliajax._model.sample_summary import SampleSummary
from reliajax._runtime.batching import map_batch

# Each start may cost a whole search. A longer list than this is a grid of blind guesses or a
# product of lists, and only its likeliest few are kept.
_MOST_STARTS = 12
_KEPT_FROM_MANY = 6


def with_initial_values(model: ModelLike, init: Mapping[str, ArrayLike] | ModelLike) -> ModelLike:
    """The model with some or all of its holes filled from a dict, or from a distribution."""
    values = init if isinstance(init, Mapping) else _values_in_holes(model, init)
    if unknown := [name for name in values if name not in hole_names(model)]:
        raise ValueError(f"init names {unknown}, but the model estimates {hole_names(model)}")

    def fill(site: Site) -> Value:
        if site.known or site.name not in values:
            return site.value
        return checked_value(site.owner, site.field, values[site.name])

    return map_sites(model, fill)


def _values_in_holes(model: ModelLike, init: ModelLike) -> dict[str, Array]:
    if not all(is_parametric(member) for _, member in members(init)):
        raise ValueError(f"init must be a dict of values, or a distribution; got {brief(init)}")
    if [site.path for site in sites(init)] != [site.path for site in sites(model)]:
        raise ValueError(f"init {init!r} does not have the form of the model {model!r}")
    given = {site.path: site.value for site in sites(init) if site.known}
    return {
        site.name: given[site.path]
        for site in sites(model)
        if not site.known and site.path in given
    }


def starting_points(
    coordinates: Coordinates,
    summaries: Sequence[SampleSummary],
    init: ModelLike | None,
    score: Callable[[Array], Array],
) -> Array:
    """One row of coordinates for each start, the user's first.

    `init` comes from `with_initial_values`. `score` ranks a long list, and higher is better.
    """
    points = _points(coordinates, coordinates.model, summaries, score)
    if init is None:
        return points
    return jnp.concatenate([_points(coordinates, init, summaries, score)[:1], points])


def _points(
    coordinates: Coordinates,
    model: ModelLike,
    summaries: Sequence[SampleSummary],
    score: Callable[[Array], Array],
) -> Array:
    pairs = zip(members(model), summaries, strict=True)
    filled = [starts(member, summary) for (_, member), summary in pairs]
    counts = [shape[0] for member in filled if (shape := batch_shape(member))]
    if not counts:
        return coordinates.unconstrain(like(model, filled))[None]
    count = max(counts)
    points = map_batch(coordinates.unconstrain, (count,), cycled(like(model, filled), count))
    if count <= _MOST_STARTS:
        return points
    scores = jax.vmap(score)(points)
    return points[jnp.argsort(jnp.where(jnp.isfinite(scores), -scores, jnp.inf))[:_KEPT_FROM_MANY]]
