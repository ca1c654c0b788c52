"""Starts for a distribution F = T(G): trial values of T's parameters, each with a start of G."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.exponentiated import Exponentiated
from reliajax._distributions.combinators.generated import Generated
from reliajax._distributions.combinators.kumaraswamy_g import KumaraswamyG
from reliajax._distributions.combinators.pgdus import PGDUS
from reliajax._distributions.combinators.shifted import Shifted
from reliajax._distributions.support import is_fixed, is_on_log_scale
from reliajax._likelihood.starts.batches import starts_for_each
from reliajax._likelihood.starts.families import starts, starts_if_open, with_guesses
from reliajax._likelihood.starts.summaries import retimed
from reliajax._model.components import components_of
from reliajax._model.parametric import is_open
from reliajax._model.point import Point
from reliajax._model.sample_summary import GUMBEL_SD, SampleSummary

# For each parameter of T, its value in each start. The values are empirical.
_POWER_TRIALS = {"theta": (1.0, 8.0, 0.2)}
# No start has a = 1, where b and the rate of the base may have only their product identified. Two
# lie just beside it, as a maximum there can be too shallow to reach from afar.
_KUMARASWAMY_TRIALS = {
    "a": (2.0, 0.5, 2.0, 0.5, 8.0, 2.0, 0.5, 8.0, 0.9, 0.95),
    "b": (1.0, 1.0, 0.15, 0.15, 0.4, 6.0, 6.0, 6.0, 0.03, 0.4),
}
# An early, a middle and a late share of the failures, at which F and G are matched.
_MATCHED_SHARES = (0.15, 0.45, 0.85)


@starts.register
def _starts(model: Generated, summary: SampleSummary) -> Generated:
    def starts_at(trial: dict[str, Array]) -> Generated:
        base = starts_if_open(model.base, _seen_by_base(model._replace(**trial), summary))
        return with_guesses(model._replace(base=base), trial, summary)

    trials = {
        name: jnp.array(values)
        for name, values in _trial_values(model).items()
        if is_open(getattr(model, name))
    }
    return starts_for_each(starts_at, trials) if trials else starts_at({})


def _trial_values(model: Generated) -> dict[str, tuple[float, ...]]:
    if isinstance(model, KumaraswamyG):
        return dict(_KUMARASWAMY_TRIALS)
    return dict(_POWER_TRIALS) if isinstance(model, Exponentiated | PGDUS) else {}


def _seen_by_base(model: Generated, summary: SampleSummary) -> SampleSummary:
    """The sample, moved and stretched to about where the base alone would have put it.

    The log cumulative hazard is taken as linear in the time or its log, as a Weibull one is.
    """
    start, end = model.support
    unbounded = is_fixed(start) and is_fixed(end) and start in (0, -math.inf) and end == math.inf
    if not unbounded or _has_open_threshold(model):
        return summary
    centre, spread = summary.standardisation_on(is_on_log_scale(model))
    failed = summary.failure_count / jnp.sum(summary.count)
    log_h = jnp.log(-jnp.log1p(-failed * jnp.array(_MATCHED_SHARES)))
    base_log_h = model._base_log_cumhazard(log_h)
    stretch = (log_h[2] - log_h[0]) / (base_log_h[2] - base_log_h[0])
    shift = stretch * spread / GUMBEL_SD * (log_h[1] - base_log_h[1])

    def move(t: Point) -> Point:
        if start == 0:
            return Point.from_log(centre + shift + stretch * (t.log - centre))
        return Point.at(centre + shift + stretch * (t.x - centre))

    return retimed(summary, move)


def _has_open_threshold(model: Distribution) -> bool:
    """If so, the support will be narrower than the model reports."""
    own = isinstance(model, Shifted) and is_open(model.threshold)
    return own or any(_has_open_threshold(child) for _, child in components_of(model))
