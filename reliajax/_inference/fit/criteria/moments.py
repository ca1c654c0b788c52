"""The method of moments, for complete samples.

With p holes, the first p of the mean, the deviation, the skewness and the kurtosis match the
sample's, whose divisor is n. That equates the same raw moments, without their cancellation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.checks import require
from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._inference.fit.criteria.shared import sandwich_factor, uncensored
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.search import Arguments, Search
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._likelihood.objective import Position
from reliajax._model.fields import Shared
from reliajax._model.holes import holes, members
from reliajax._model.parametric import sites
from reliajax._numerics.derivatives import row_sum
from reliajax._numerics.optimize.step import negligible_increase
from reliajax._runtime.batching import gate_gradient

_MOST_MOMENTS = 4  # A distribution gives its mean, deviation, skewness and kurtosis.
# The moments are matched if the criterion is within this multiple of what a search may leave.
_NOISE_MULTIPLE = 100
# However large that is, they must match to about a tenth of a standard error, which costs this.
_LARGEST_MISMATCH = 0.5 * 0.1**2
# Times that vary by no more than this many epsilons of their mean count as all equal.
_TIE_EPSILONS = 4


class _SampleMoments(NamedTuple):
    size: Array
    mean: Array
    unit: Array  # A unit of time: the mean absolute deviation or, if all times are equal, the mean.
    std: Array
    skewness: Array
    kurtosis: Array  # In excess of the normal distribution's.


def check_moments(model: Distribution, table: LifeData) -> None:
    if _n_unknowns(model) > _MOST_MOMENTS:
        raise ValueError(f"method='moments' fits at most {_MOST_MOMENTS} parameters a sample")
    if any(isinstance(site.value, Shared) for site in sites(model)):
        raise ValueError("method='moments' cannot fit a Shared parameter; use method='mle'")
    if not table.batch_shape:
        reason = "needs a complete sample; use method='mle' for the censored or truncated row"
        require("method='moments'", uncensored(model, table), reason)


def by_moments(search: Search) -> Estimation:
    tables = life_tables(search.likelihoods)
    pairs = zip(members(search.model), tables, strict=True)
    complete = [uncensored(member, table) for (_, member), table in pairs]
    search = search.requiring(jnp.all(jnp.concatenate(complete)))
    solution = search.maximize(_mismatch, tuple(map(_sample_moments, tables)))
    # Where no member of the family has these moments, the closest one is not an answer.
    noise = _NOISE_MULTIPLE * negligible_increase(search.n_events, epsilon())
    unmatched = solution.optimum.value < -jnp.minimum(noise, _LARGEST_MISMATCH)
    status = jnp.where(unmatched & search.is_feasible, Status.NO_MAXIMUM, solution.status)

    def arguments_at(errors: Sequence[Array | float]) -> Arguments:
        """The errors are relative changes of the rows' counts."""
        gated, coordinates = gate_gradient(status == Status.OK, (tables, solution.coordinates))
        reweighted = (
            table._replace(count=table.count * (1 + error))
            for table, error in zip(gated, errors, strict=True)
        )
        return coordinates, tuple(map(_sample_moments, reweighted))

    solution = solution._replace(status=status).differentiable(arguments_at([0.0] * len(tables)))
    # The infinitesimal jackknife: each unit's weight has an error of variance 1.
    variances = [1.0 / jnp.where(table.count > 0, table.count, jnp.inf) for table in tables]
    factor = sandwich_factor(_mismatch, solution.optimum, arguments_at, variances)
    return search.conclude(solution, factor)


def _n_unknowns(model: Distribution) -> int:
    return sum(math.prod(hole.shape) for hole in holes(model))


def _sample_moments(table: LifeData) -> _SampleMoments:
    count = jnp.asarray(table.count)
    size = row_sum(count)
    weights, times = count / size, jnp.where(table.count > 0, table.lower, 0.0)
    mean = row_sum(weights * times)
    unit = jax.lax.stop_gradient(row_sum(weights * jnp.abs(times - mean)))
    varies = unit > _TIE_EPSILONS * epsilon() * jnp.abs(mean)
    unit = jnp.where(varies, unit, jax.lax.stop_gradient(jnp.abs(mean)))
    deviations = jnp.where(table.count > 0, (times - mean) / unit, 0.0)
    second, third, fourth = (row_sum(weights * deviations**power) for power in (2, 3, 4))
    second = jnp.where(varies, second, jnp.nan)
    std, skewness, kurtosis = unit * jnp.sqrt(second), third / second**1.5, fourth / second**2 - 3.0
    return _SampleMoments(size, mean, unit, std, skewness, kurtosis)


def _mismatch(
    point: Position, arguments: tuple[Coordinates, Sequence[_SampleMoments]]
) -> list[Array]:
    """The criterion: −n/2 times the square of each gap, which scales it as a log-likelihood."""
    coordinates, samples = arguments
    terms = []
    triples = zip(
        members(coordinates.model), members(coordinates.constrain(point)), samples, strict=True
    )
    for (_, model), (_, dist), sample in triples:
        orders = range(1, _n_unknowns(model) + 1)
        terms += [-0.5 * sample.size * _gap(dist, sample, order) ** 2 for order in orders]
    return terms


def _gap(dist: Distribution, sample: _SampleMoments, order: int) -> Array:
    """How far a moment is from the sample's, on a scale that keeps a wild one moderate."""
    if order == 1:
        return jnp.arcsinh((dist.mean() - sample.mean) / sample.unit)
    if order == 2:
        return jnp.log(dist.std() / sample.std)
    if order == 3:
        return jnp.arcsinh(dist.skewness()) - jnp.arcsinh(sample.skewness)
    return jnp.arcsinh(dist.kurtosis()) - jnp.arcsinh(sample.kurtosis)
