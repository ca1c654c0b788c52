"""Starting values for components: what each should see of the data, and lists of starts."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.support import Support, inner_point
from reliajax._model.parametric import (
    add_batch_axis,
    batch_shape,
    broadcast,
    hole_names,
    map_batch_axes,
)
from reliajax._model.point import Point
from reliajax._model.sample_summary import Sketch


def starts_of(model: Any, sketch: Sketch) -> Any:
    return model._starts(sketch) if hole_names(model) else model


def starts_for_each(starts: Callable[[Any], Any], options: Any) -> Any:
    """All the starts of each option in turn. The options lie along the first axis."""

    def listed(option: Any) -> Any:
        found = starts(option)
        return broadcast(found, batch_shape(found) or (1,))

    return map_batch_axes(jax.vmap(listed)(options), lambda a, one: jnp.reshape(a, (-1, *one)))


def likeliest_start(model: Any, sketch: Sketch) -> Any:
    """The one of the model's starts that fits the sketch best."""
    starts = starts_of(model, sketch)
    return likeliest_of(starts, sketch) if batch_shape(starts) else starts


def likeliest_of(starts: Any, sketch: Sketch, groups: Any = True) -> Any:
    """The likeliest of a list of starts; or of each group, given as a row of flags."""
    starts = broadcast(starts, batch_shape(starts))
    dist = add_batch_axis(starts)._at(sketch.covariates)
    terms = [
        (sketch.failures, dist._logpdf(sketch.time)),
        (sketch.count - sketch.failures, dist._logsf(sketch.time)),
    ]
    if sketch.entry is not None and sketch.entered is not None:
        terms.append((sketch.entered, -dist._logsf(sketch.entry)))
    scores = sum(jnp.sum(jnp.where(n > 0, n * term, 0.0), axis=-1) for n, term in terms)
    scores = jnp.where(jnp.isfinite(scores), scores, jnp.finfo(jnp.result_type(scores)).min)
    best = jnp.argmax(jnp.where(groups, scores, -jnp.inf), axis=-1)
    return map_batch_axes(starts, lambda a, one: a[best])


def reweighted(sketch: Sketch, failures: Array, survivors: Array) -> Sketch:
    """The same times, with these numbers of units."""
    count, entered = failures + survivors, sketch.entered
    if entered is not None:
        entered = jnp.where(entered > 0, count, 0.0)
    return dataclasses.replace(sketch, count=count, failures=failures, entered=entered)


def retimed(sketch: Sketch, change: Callable[[Point], Point]) -> Sketch:
    """The same units, with an increasing map applied to every time."""
    return dataclasses.replace(
        sketch,
        time=change(sketch.time),
        entry=None if sketch.entry is None else change(sketch.entry),
        first_failure=change(Point.at(sketch.first_failure)).x,
    )


def restricted(sketch: Sketch, support: Support) -> Sketch:
    """Without the rows that lie outside a component's support."""

    def is_inside(t: Point) -> Array:
        return (t.x > support[0]) & (t.x < support[1])

    inside = is_inside(sketch.time)
    # An empty row far past a steep component's own would swamp its exposure.
    used = inside & (sketch.count > 0)
    used = jnp.where(jnp.any(used & (sketch.failures > 0)), used, inside)
    latest = jnp.max(jnp.where(used, sketch.time.x, -jnp.inf))
    harmless = Point.at(latest).where(jnp.any(inside), inner_point(support))
    failures = jnp.where(inside, sketch.failures, 0.0)
    survivors = jnp.where(inside, sketch.count - sketch.failures, 0.0)
    # A component that saw no failure still needs a frame and a start.
    failures = jnp.where(jnp.any(failures > 0), failures, 0.5 / failures.size)
    sketch = reweighted(sketch, failures, survivors)
    if sketch.entry is not None and sketch.entered is not None:
        late = used & is_inside(sketch.entry)
        entry, entered = sketch.entry.where(late, harmless), jnp.where(late, sketch.entered, 0.0)
        sketch = dataclasses.replace(sketch, entry=entry, entered=entered)
    return dataclasses.replace(sketch, time=sketch.time.where(used, harmless))
