"""`exact`: checking its arguments, and reducing each sample."""

import jax
import numpy as np

from reliajax._core.arrays import is_traced
from reliajax._core.types import Shape
from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._inference.exact.problem import (
    Distributions,
    RateProblem,
    have_proportional_exposures,
)
from reliajax._inference.exact.result import Exact
from reliajax._inference.exact.sufficient import (
    SufficientStatistic,
    known_gamma_shape,
    planned_failures,
    reduce_sample,
    with_stand_in_rate,
)
from reliajax._likelihood.inputs import common_batch_shape, paired
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._likelihood.types import DataLike, Member, ModelLike
from reliajax._model.holes import like, members
from reliajax._model.parametric import broadcast, hole_names, sites
from reliajax._quantities.stress_strength import share_exposure
from reliajax._runtime.precision import in_float64


@in_float64
def exact(model: Distributions, data: DataLike) -> Exact:
    """Unbiased estimates, and intervals and tests that are exact at any sample size.

    The family has S = exp(−θ A(x)), or makes A(X) gamma with a known shape and the rate θ. Then
    θ·T has a gamma distribution, where T = Σ count·A(x). In a Bartholomew test, the number of
    failures is Poisson instead.

    Args:
        model: A family whose rate is its only unknown parameter, such as `Weibull(shape=2.0)`;
            or a tuple of them. In a tuple, a distribution that is fully known takes None as data.
        data: A complete, Type II, progressive, record or Bartholomew sample, or a tuple with one
            for each model. Leading axes, of the data or of known parameters, make a batch.

    Returns:
        An `Exact`, whose methods give the estimates, intervals and tests.

    Raises:
        ValueError: If a parameter other than a rate is unknown, the samples share a rate, the
            data are of another design, or one concrete sample is impossible or says nothing of
            its rate.

    Example:
        Three failures in 177 hours on test give the unbiased estimate 2/177.

        >>> data = rj.LifeData.type_ii([12.0, 30.0, 45.0], n=5)
        >>> round(float(rj.exact(rj.Exponential(), data).estimate("rate")), 6)
        0.011299
    """
    checked, likelihoods = paired(model, _with_placeholders(model, data))
    samples = life_tables(likelihoods, "exact inference")
    dists = [_as_distribution(member) for _, member in members(checked)]
    _require_separate_rates(checked)
    shapes = [dist.batch_shape for dist in dists] + [sample.batch_shape for sample in samples]
    shape = common_batch_shape("the model and the data", *shapes)

    pairs = list(zip(dists, samples, strict=True))
    reduced = tuple(_reduce_member(dist, sample, shape) for dist, sample in pairs)
    problem = RateProblem(reduced, isinstance(checked, tuple))
    if len(dists) == len(problem.samples) == 2:
        problem = problem._replace(proportional=_proportional(*dists))
    planned = tuple(_planned_shape(dist, sample) for dist, sample in pairs)
    return Exact(broadcast(like(checked, dists), shape), problem, planned)


def _with_placeholders(model: Distributions, data: DataLike) -> DataLike:
    """A known distribution needs no data, but the pairing expects some."""
    if not (isinstance(model, tuple | list) and isinstance(data, tuple | list)):
        return data
    known = {i for i, m in enumerate(model) if isinstance(m, Distribution) and not hole_names(m)}
    return tuple([1.0] if item is None and i in known else item for i, item in enumerate(data))


def _as_distribution(member: Member) -> Distribution:
    if not isinstance(member, Distribution):
        raise ValueError(f"{type(member).__name__} has no exact inference. Use rj.fit")
    return member


def _reduce_member(
    dist: Distribution, data: LifeData, shape: Shape
) -> SufficientStatistic | Distribution:
    if hole_names(dist):
        return reduce_sample(dist, data, shape)
    require_distribution(dist)
    return broadcast(dist, shape)


def _planned_shape(dist: Distribution, data: LifeData) -> float | None:
    """The a in θT ~ Gamma(a), if the design and the model fix it for a whole batch."""
    if not hole_names(dist):
        return None
    failures, nu = planned_failures(data), known_gamma_shape(with_stand_in_rate(dist))
    return None if failures is None or nu is None else failures * nu


def _require_separate_rates(model: ModelLike) -> None:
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
    """Whether the two A differ only by a factor; None if that is traced or varies in a batch."""
    if share_exposure(first, second):
        return True
    if is_traced(first, second):
        return None
    with jax.ensure_compile_time_eval():
        each = np.asarray(
            have_proportional_exposures(with_stand_in_rate(first), with_stand_in_rate(second))
        )
    return True if each.all() else None if each.any() else False
