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
from reliajax._model.sample_summary import SampleSummary


def starts_of(model: Any, summary: SampleSummary) -> Any:
    return model._starts(summary) if hole_names(model) else model


def starts_for_each(starts: Callable[[Any], Any], options: Any) -> Any:
    """All the starts of each option in turn. The options lie along the first axis."""

    def listed(option: Any) -> Any:
        found = starts(option)
        return broadcast(found, batch_shape(found) or (1,))

    return map_batch_axes(jax.vmap(listed)(options), lambda a, one: jnp.reshape(a, (-1, *one)))


def likeliest_start(model: Any, summary: SampleSummary) -> Any:
    """The one of the model's starts that fits the sketch best."""
    starts = starts_of(model, summary)
    return likeliest_of(starts, summary) if batch_shape(starts) else starts


def likeliest_of(starts: Any, summary: SampleSummary, groups: Any = True) -> Any:
    """The likeliest of a list of starts; or of each group, given as a row of flags."""
    starts = broadcast(starts, batch_shape(starts))
    dist = add_batch_axis(starts)._at(summary.covariates)
    terms = [
        (summary.failures, dist._logpdf(summary.time)),
        (summary.count - summary.failures, dist._logsf(summary.time)),
    ]
    if summary.entry is not None and summary.entered is not None:
        terms.append((summary.entered, -dist._logsf(summary.entry)))
    scores = sum(jnp.sum(jnp.where(n > 0, n * term, 0.0), axis=-1) for n, term in terms)
    scores = jnp.where(jnp.isfinite(scores), scores, jnp.finfo(jnp.result_type(scores)).min)
    best = jnp.argmax(jnp.where(groups, scores, -jnp.inf), axis=-1)
    return map_batch_axes(starts, lambda a, one: a[best])


def reweighted(summary: SampleSummary, failures: Array, survivors: Array) -> SampleSummary:
    """The same times, with these numbers of units."""
    count, entered = failures + survivors, summary.entered
    if entered is not None:
        entered = jnp.where(entered > 0, count, 0.0)
    return dataclasses.replace(summary, count=count, failures=failures, entered=entered)


def retimed(summary: SampleSummary, change: Callable[[Point], Point]) -> SampleSummary:
    """The same units, with an increasing map applied to every time."""
    return dataclasses.replace(
        summary,
        time=change(summary.time),
        entry=None if summary.entry is None else change(summary.entry),
        first_failure=change(Point.at(summary.first_failure)).x,
    )


def restricted(summary: SampleSummary, support: Support) -> SampleSummary:
    """Without the rows that lie outside a component's support."""

    def is_inside(t: Point) -> Array:
        return (t.x > support[0]) & (t.x < support[1])

    inside = is_inside(summary.time)
    # An empty row far past a steep component's own would swamp its exposure.
    used = inside & (summary.count > 0)
    used = jnp.where(jnp.any(used & (summary.failures > 0)), used, inside)
    latest = jnp.max(jnp.where(used, summary.time.x, -jnp.inf))
    harmless = Point.at(latest).where(jnp.any(inside), inner_point(support))
    failures = jnp.where(inside, summary.failures, 0.0)
    survivors = jnp.where(inside, summary.count - summary.failures, 0.0)
    # A component that saw no failure still needs a frame and a start.
    failures = jnp.where(jnp.any(failures > 0), failures, 0.5 / failures.size)
    summary = reweighted(summary, failures, survivors)
    if summary.entry is not None and summary.entered is not None:
        late = used & is_inside(summary.entry)
        entry, entered = summary.entry.where(late, harmless), jnp.where(late, summary.entered, 0.0)
        summary = dataclasses.replace(summary, entry=entry, entered=entered)
    return dataclasses.replace(summary, time=summary.time.where(used, harmless))
