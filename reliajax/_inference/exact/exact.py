"""`exact`: checking its arguments, and reducing each sample."""

from typing import Any

import jax
import numpy as np

from reliajax._core.arrays import is_traced
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._inference.exact.problem import RateProblem, have_proportional_exposures
from reliajax._inference.exact.result import Exact
from reliajax._inference.exact.sufficient import (
    SufficientStatistic,
    known_gamma_shape,
    planned_failures,
    reduce_sample,
    with_stand_in_rate,
)
from reliajax._likelihood.inputs import paired
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._model.parametric import broadcast, hole_names, sites
from reliajax._quantities.stress_strength import share_exposure
from reliajax._runtime.precision import in_float64


@in_float64
def exact(model: Any, data: Any) -> Exact:
    """Unbiased estimates, and intervals and tests that are exact at any sample size.

    Args:
        model: A family whose rate is its only unknown parameter, such as `Weibull(shape=2.0)`;
            or a tuple of them. In a tuple, a distribution that is fully known takes None as data.
        data: A complete, Type II, progressive, record or Bartholomew sample, or a tuple with one
            for each model. Leading axes, of the data or of known parameters, make a batch.

    >>> data = rj.LifeData.type_ii([12.0, 30.0, 45.0], n=5)
    >>> round(float(rj.exact(rj.Exponential(), data).estimate("rate")), 6)  # 2 / 177
    0.011299
    """
    model, likelihoods = paired(model, _with_placeholders(model, data))
    samples = life_tables(likelihoods, "exact inference")
    is_tuple = isinstance(model, tuple)
    models = model if is_tuple else (model,)
    _require_separate_rates(model)
    shapes = [each.batch_shape for each in (*models, *samples)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the batch shapes of the model and the data differ: {shapes}") from None

    members, planned = [], []
    for member, sample in zip(models, samples, strict=True):
        if hole_names(member):
            members.append(reduce_sample(member, sample, shape))
            failures, nu = planned_failures(sample), known_gamma_shape(with_stand_in_rate(member))
            planned.append(None if failures is None or nu is None else failures * nu)
        else:
            require_distribution(member)
            members.append(broadcast(member, shape))
            planned.append(None)
    problem = RateProblem(tuple(members), is_tuple)
    if len(members) == 2 and all(isinstance(member, SufficientStatistic) for member in members):
        problem = problem._replace(proportional=_proportional(*models))
    return Exact(broadcast(model, shape), problem, tuple(planned))


def _with_placeholders(model: Any, data: Any) -> Any:
    """A known distribution needs no data, but the pairing expects some."""
    if not (isinstance(model, tuple | list) and isinstance(data, tuple | list)):
        return data
    known = {i for i, m in enumerate(model) if isinstance(m, Distribution) and not hole_names(m)}
    return tuple([1.0] if item is None and i in known else item for i, item in enumerate(data))


def _require_separate_rates(model: Any) -> None:
    open_sites = [site for site in sites(model) if not site.known]
    if not open_sites:
        raise ValueError(f"{model!r} has nothing to estimate: leave its rate out")
    rates = [
        site.name for site in open_sites if site.field == getattr(site.owner, "_rate_field", None)
    ]
    if len(set(rates)) < len(rates):
        raise ValueError(
            "samples that share a rate are one sample: pool them with LifeData.concatenate, or "
            "use rj.fit"
        )


def _proportional(first: Distribution, second: Distribution) -> bool | None:
    if share_exposure(first, second):
        return True
    if is_traced(first, second):
        return None
    with jax.ensure_compile_time_eval():
        each = np.asarray(
            have_proportional_exposures(with_stand_in_rate(first), with_stand_in_rate(second))
        )
    return True if each.all() else None if each.any() else False
