"""Starts for a cure fraction, which differ in how many of the survivors will yet fail."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.cure_fraction import CureFraction
from reliajax._likelihood.starts.batches import starts_for_each
from reliajax._likelihood.starts.families import starts, starts_if_open, with_guesses
from reliajax._likelihood.starts.summaries import restricted, reweighted, summary_for
from reliajax._model.sample_summary import SampleSummary

# For each start, the survivors that are still to fail, as a multiple of the failures seen.
_STILL_TO_FAIL = (0.05, 0.5, 3.0)
# A complete sample is taken to have this share of survivors, so that no start has none cured.
_LEAST_SURVIVING_SHARE = 0.01


@summary_for.register
def _summary_for(model: CureFraction, path: str, summary: SampleSummary) -> SampleSummary:
    return _seen_by_base(model, summary, 0.0) if path == "base" else summary


@starts.register
def _starts(model: CureFraction, summary: SampleSummary) -> CureFraction:
    units = jnp.sum(summary.count)
    survivors = jnp.maximum(units - summary.failure_count, _LEAST_SURVIVING_SHARE * units)

    def starts_at(multiple: Array) -> CureFraction:
        still_to_fail = multiple * summary.failure_count
        susceptible = still_to_fail / (still_to_fail + survivors)
        base = starts_if_open(model.base, _seen_by_base(model, summary, susceptible))
        cured = (1.0 - susceptible) * survivors / units
        return with_guesses(model._replace(base=base), {"cured": cured}, summary)

    return starts_for_each(starts_at, jnp.array(_STILL_TO_FAIL))


def _seen_by_base(
    model: CureFraction, summary: SampleSummary, susceptible: Array | float
) -> SampleSummary:
    """`susceptible` is the share of the survivors that will fail."""
    survivors = susceptible * (summary.count - summary.failures)
    return restricted(reweighted(summary, summary.failures, survivors), model.base.support)
