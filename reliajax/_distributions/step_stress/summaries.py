"""What each step sees of the data, when a fit chooses its starts."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._model.parametric import batch_shape, map_batch_axes, map_sites, sites
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary


def within_step(summary: SampleSummary, changes: Array, step: int) -> SampleSummary:
    """The units that reached a step, entering at its start and censored at its end.

    A step with no failures would have nothing to go by, so it sees the whole sample.
    """
    bounds = jnp.concatenate([jnp.array([-jnp.inf]), changes, jnp.array([jnp.inf])])
    start, end, time = bounds[step], bounds[step + 1], summary.time.x
    empty = ~jnp.any((summary.failures > 0) & (time > start) & (time <= end))
    start, end = jnp.where(empty, -jnp.inf, start), jnp.where(empty, jnp.inf, end)
    entry = jnp.maximum(_entry(summary, -jnp.inf), start)
    count = jnp.where((time > start) & (entry <= end), summary.count, 0.0)
    time, truncated = jnp.minimum(time, end), (count > 0) & (entry > -jnp.inf)
    return dataclasses.replace(
        summary,
        time=Point.at(time),
        count=count,
        failures=jnp.where((count > 0) & (summary.time.x <= end), summary.failures, 0.0),
        entry=Point.at(jnp.where(truncated, entry, time)),
        entered=jnp.where(truncated, count, 0.0),
    )


def step_rates(summary: SampleSummary, changes: Array) -> Array:
    """Failures per unit of time on test in each step, drawn a little toward the overall rate."""
    spans = _time_in_steps(summary.time.x, changes) - _time_in_steps(_entry(summary, 0.0), changes)
    exposure = jnp.sum(summary.count[:, None] * spans, axis=0)
    step = jnp.sum(summary.time.x[:, None] > changes, axis=-1, keepdims=True)
    failures = jnp.sum(summary.failures[:, None] * (step == jnp.arange(len(exposure))), axis=0)
    steps = len(exposure)
    return (failures + 0.5 / steps) / (exposure + 0.5 / steps * exposure.sum() / failures.sum())


def as_ages(summary: SampleSummary, changes: Array, step: int) -> SampleSummary:
    """The whole sample as if at one step's stress, were time to pass in step with `step_rates`."""
    rates = step_rates(summary, changes)

    def age(time: Array) -> Array:
        return jnp.sum(_time_in_steps(time, changes) * (rates / rates[step]), axis=-1)

    entry = None if summary.entry is None else Point.at(age(summary.entry.x))
    time, first = Point.at(age(summary.time.x)), age(summary.first_failure)
    return dataclasses.replace(summary, time=time, entry=entry, first_failure=first)


def in_turn(candidates: Sequence[Any]) -> Any:
    """Filled models, each one start or a batch of them, as one batch."""

    def lengthened(model: Any) -> dict[str, Array]:
        turn = np.arange(max(max(batch_shape(part), default=1) for part in _parts(model)))
        full = map_batch_axes(model, lambda a, one: _cycled(jnp.reshape(a, (-1, *one)), turn))
        return {site.path: site.value for site in sites(full)}

    values = [lengthened(model) for model in candidates]
    return map_sites(candidates[0], lambda site: jnp.concatenate([v[site.path] for v in values]))


def _parts(model: Any) -> list[Any]:
    """Steps of different families may offer different numbers of starts."""
    return list(model.steps) if isinstance(model.steps, tuple) else [model.steps]


def _cycled(array: Array, turn: np.ndarray) -> Array:
    return array[turn % len(array)]


def _entry(summary: SampleSummary, otherwise: float) -> Array:
    if summary.entry is None or summary.entered is None:
        return jnp.full_like(summary.time.x, otherwise)
    return jnp.where(summary.entered > 0, summary.entry.x, otherwise)


def _time_in_steps(time: Array, changes: Array) -> Array:
    starts, ends = jnp.append(0.0, changes), jnp.append(changes, jnp.inf)
    return jnp.clip(time[..., None], starts, ends) - starts
