"""Starts for a step-stress model, and what each of its steps sees of the data."""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.step_stress.step_stress import StepStress
from reliajax._distributions.support import is_fixed, is_unbounded
from reliajax._likelihood.starts.batches import cycled
from reliajax._likelihood.starts.covariates import with_zero_slopes
from reliajax._likelihood.starts.families import starts
from reliajax._likelihood.starts.summaries import summary_for
from reliajax._model.components import components_of
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.parametric import (
    Parametric,
    batch_shape,
    is_open,
    map_children,
    map_sites,
    sites,
)
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary

# This many failures at the overall rate are spread over the steps, so that no step's rate is 0.
_PRIOR_FAILURES = 0.5


@starts.register
def _starts(model: StepStress, summary: SampleSummary) -> StepStress:
    """First from what each step saw, and then as if the stress had no effect."""

    def seen_by(path: str) -> SampleSummary:
        return _summary_for(model, path, summary)

    if model._stress_names:
        return _filled_from(model, seen_by, None)
    rates = jnp.ones(model._step_count)
    if model._tampered and _on_positive_times(model):
        rates = _step_rates(summary, jnp.asarray(model.changes))
    separate = _filled_from(model, seen_by, rates[1:] / rates[0])
    pooled = _filled_from(model, lambda path: summary, jnp.ones(model._step_count - 1))
    return _concatenated([separate, pooled])


def _filled_from(
    model: StepStress, seen_by: Callable[[str], SampleSummary], factors: Array | None
) -> StepStress:
    def start(path: str, child: Parametric) -> Parametric:
        if isinstance(child, CovariateModel):
            return with_zero_slopes(child)
        return starts(child, seen_by(path))

    filled = map_children(model, start)
    wanted = model._tampered and factors is not None and is_open(model.factors)
    return filled._replace(factors=factors) if wanted else filled


def _concatenated(candidates: Sequence[StepStress]) -> StepStress:
    """Filled models, each one start or a batch of them, as one batch."""

    def by_path(model: StepStress) -> dict[str, Array]:
        # Steps of different families may offer different numbers of starts.
        length = max(max(batch_shape(step), default=1) for _, step in components_of(model))
        return {site.path: site.value for site in sites(cycled(model, length))}

    batches = [by_path(model) for model in candidates]
    return map_sites(
        candidates[0], lambda site: jnp.concatenate([batch[site.path] for batch in batches])
    )


# ---- What a step sees


@summary_for.register
def _summary_for(model: StepStress, path: str, summary: SampleSummary) -> SampleSummary:
    changes = jnp.asarray(model.changes)
    if model._stress_names:
        step = jnp.sum(summary.time.x[:, None] > changes, axis=-1)
        levels = {name: jnp.asarray(row)[step] for name, row in model.stresses.items()}
        return dataclasses.replace(summary, covariates=summary.covariates | levels)
    index = 0 if model._tampered else int(path.partition(".")[2])
    if _on_positive_times(model) and model.model != "failure-rate":
        return _as_ages(summary, changes, index)
    return summary if model._tampered else _within_step(summary, changes, index)


def _on_positive_times(model: StepStress) -> bool:
    """Whether every step's support is (0, inf), which a change of speed maps to itself."""
    supports = (step.support for _, step in components_of(model))
    return all(is_fixed(start) and start == 0 and is_unbounded(end) for start, end in supports)


def _within_step(summary: SampleSummary, changes: Array, step: int) -> SampleSummary:
    """The units that reached a step, entering at its start and censored at its end.

    A step with no failures would have nothing to go by, so it sees the whole sample.
    """
    bounds = jnp.concatenate([jnp.array([-jnp.inf]), changes, jnp.array([jnp.inf])])
    start, end, time = bounds[step], bounds[step + 1], summary.time.x
    empty = ~jnp.any((summary.failures > 0) & (time > start) & (time <= end))
    start, end = jnp.where(empty, -jnp.inf, start), jnp.where(empty, jnp.inf, end)
    entry = jnp.maximum(_entry_times(summary, -jnp.inf), start)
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


def _as_ages(summary: SampleSummary, changes: Array, step: int) -> SampleSummary:
    """The whole sample as if at one step's stress, were units to age at `_step_rates`."""
    rates = _step_rates(summary, changes)

    def age(time: Array) -> Array:
        return jnp.sum(_time_in_steps(time, changes) * (rates / rates[step]), axis=-1)

    entry = None if summary.entry is None else Point.at(age(summary.entry.x))
    time, first = Point.at(age(summary.time.x)), age(summary.first_failure)
    return dataclasses.replace(summary, time=time, entry=entry, first_failure=first)


def _step_rates(summary: SampleSummary, changes: Array) -> Array:
    """Failures per unit of time on test in each step, drawn a little toward the overall rate."""
    times = summary.time.x
    spans = _time_in_steps(times, changes) - _time_in_steps(_entry_times(summary, 0.0), changes)
    exposure = jnp.sum(summary.count[:, None] * spans, axis=0)
    step = jnp.sum(times[:, None] > changes, axis=-1, keepdims=True)
    failures = jnp.sum(summary.failures[:, None] * (step == jnp.arange(len(exposure))), axis=0)
    prior = _PRIOR_FAILURES / len(exposure)
    return (failures + prior) / (exposure + prior * exposure.sum() / failures.sum())


def _entry_times(summary: SampleSummary, otherwise: float) -> Array:
    if summary.entry is None or summary.entered is None:
        return jnp.full_like(summary.time.x, otherwise)
    return jnp.where(summary.entered > 0, summary.entry.x, otherwise)


def _time_in_steps(time: Array, changes: Array) -> Array:
    """How much of each time was spent in each step, along a new last axis."""
    begins, ends = jnp.append(0.0, changes), jnp.append(changes, jnp.inf)
    return jnp.clip(time[..., None], begins, ends) - begins
