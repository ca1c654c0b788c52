"""What a component sees of a sample. Its starts and the origin of its coordinates come from it."""

import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.support import Support, inner_point
from reliajax._model.parametric import Parametric
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary

# A component that saw no failure still needs a start, so this many are spread over its rows.
_STAND_IN_FAILURES = 0.5


@functools.singledispatch
def summary_for(model: Parametric, path: str, summary: SampleSummary) -> SampleSummary:
    """The sample as the model's child at this relative path should see it."""
    return summary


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
    # An empty row far past a steep component's own rows would swamp its exposure.
    used = inside & (summary.count > 0)
    used = jnp.where(jnp.any(used & (summary.failures > 0)), used, inside)
    latest = jnp.max(jnp.where(used, summary.time.x, -jnp.inf))
    stand_in = Point.at(latest).where(jnp.any(inside), inner_point(support))
    failures = jnp.where(inside, summary.failures, 0.0)
    survivors = jnp.where(inside, summary.count - summary.failures, 0.0)
    failures = jnp.where(jnp.any(failures > 0), failures, _STAND_IN_FAILURES / failures.size)
    summary = reweighted(summary, failures, survivors)
    if summary.entry is not None and summary.entered is not None:
        late = used & is_inside(summary.entry)
        entry, entered = summary.entry.where(late, stand_in), jnp.where(late, summary.entered, 0.0)
        summary = dataclasses.replace(summary, entry=entry, entered=entered)
    return dataclasses.replace(summary, time=summary.time.where(used, stand_in))
