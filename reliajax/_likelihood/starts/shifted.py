"""Starts for a threshold: several gaps below the first failure, each with a start of the base."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.shifted import Shifted
from reliajax._distributions.support import is_unbounded
from reliajax._likelihood.coordinates.standardisations import typical_gap
from reliajax._likelihood.starts.batches import starts_for_each
from reliajax._likelihood.starts.families import starts, starts_if_open, with_guesses
from reliajax._likelihood.starts.summaries import restricted, retimed, summary_for
from reliajax._model.components import at_covariates
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.parametric import hole_names, is_open
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary

# How far below the first failure each start puts the threshold, in typical gaps. It is empirical.
_GAPS = (0.4, 0.03, 3.0, 0.002)
# The log cumulative hazard near the median: log log 2, to one digit.
_CENTRAL_LOG_CUMHAZARD = -0.4


@summary_for.register
def _summary_for(model: Shifted, path: str, summary: SampleSummary) -> SampleSummary:
    if path != "base":
        return summary
    return _seen_by_base(model, summary, _threshold_at(model, 1.0, summary))


@starts.register
def _starts(model: Shifted, summary: SampleSummary) -> Shifted:
    def starts_at(gaps: Array | float) -> Shifted:
        threshold = _threshold_at(model, gaps, summary)
        base = starts_if_open(model.base, _seen_by_base(model, summary, threshold))
        return with_guesses(model._replace(base=base), {"threshold": threshold}, summary)

    return starts_for_each(starts_at, jnp.array(_GAPS)) if _is_estimated(model) else starts_at(1.0)


def _is_estimated(model: Shifted) -> bool:
    """Whether the threshold, or a coefficient of its covariate model, is a hole."""
    if isinstance(model.threshold, CovariateModel):
        return bool(hole_names(model.threshold))
    return is_open(model.threshold)


def _threshold_at(model: Shifted, gaps: Array | float, summary: SampleSummary) -> Array:
    """The threshold if it is known, else a guess this many typical gaps below the failures."""
    if not _is_estimated(model):
        return at_covariates(model._replace(base=None), summary.covariates).threshold
    start, end = model.base.support
    times = summary.time.x
    if is_unbounded(start) and is_unbounded(end):
        base = at_covariates(starts_if_open(model.base, summary), summary.covariates)
        centre = summary.standardisation.centre
        return centre - jnp.mean(base._quantile(jnp.asarray(_CENTRAL_LOG_CUMHAZARD)))
    if is_unbounded(start):
        return summary.latest(times) - end + gaps * summary.standardisation.spread
    gap = gaps * typical_gap(summary)
    if not is_unbounded(end):
        room = (end - start) - (summary.latest(times) - summary.earliest(times))
        gap = gap * room / (gap + room)
    return summary.earliest(times) - start - gap


def _seen_by_base(model: Shifted, summary: SampleSummary, threshold: Array) -> SampleSummary:
    moved = retimed(summary, lambda t: Point.at(t.x - jnp.min(threshold)))
    return restricted(moved, model.base.support)
