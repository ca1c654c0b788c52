"""The method of moments, for complete samples.

With p holes, the first p of the mean, the deviation, the skewness and the kurtosis match the
sample's, whose divisor is n. That equates the same raw moments, without their cancellation.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.checks import require
from reliajax._data.life_data import LifeData
from reliajax._inference.fit.criteria.shared import sandwich_root, uncensored
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.search import Search
from reliajax._inference.fit.status import Status
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._model.fields import Shared
from reliajax._model.holes import holes, members
from reliajax._model.parametric import sites
from reliajax._numerics.derivatives import row_sum
from reliajax._runtime.batching import gate_gradient

_MOST_MOMENTS = 4
_LARGEST_MISMATCH = 0.5 * 0.1**2  # what a gap of about a tenth of a standard error costs


def check_moments(model: Any, table: LifeData) -> None:
    if _unknowns(model) > _MOST_MOMENTS:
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
    solution = search.maximize(_mismatch, tuple(map(_summaries, tables)))
    # Where no law of the family has these moments, the closest one is not an answer.
    noise = 100 * epsilon() ** (2 / 3) * search.n_events
    unmatched = solution.optimum.value < -jnp.minimum(noise, _LARGEST_MISMATCH)
    status = jnp.where(unmatched & search.is_feasible, Status.NO_MAXIMUM, solution.status)

    def arguments_at(shocks: Any) -> Any:
        own, coordinates = gate_gradient(status == Status.OK, (tables, solution.coordinates))
        shaken = (t._replace(count=t.count * (1 + s)) for t, s in zip(own, shocks, strict=True))
        return coordinates, tuple(map(_summaries, shaken))

    solution = solution._replace(status=status).differentiable(arguments_at([0.0] * len(tables)))
    # The infinitesimal jackknife: each unit's weight is a shock of variance 1.
    variances = [1.0 / jnp.where(table.count > 0, table.count, jnp.inf) for table in tables]
    factor = sandwich_root(_mismatch, solution.optimum, arguments_at, variances)
    return search.conclude(solution, factor)


def _unknowns(model: Any) -> int:
    return sum(math.prod(hole.shape) for hole in holes(model))


def _summaries(table: LifeData) -> tuple[Array, ...]:
    """n, the mean, a unit of length, the deviation, the skewness and the excess kurtosis."""
    count = jnp.asarray(table.count)
    size = row_sum(count)
    weights, times = count / size, jnp.where(table.count > 0, table.lower, 0.0)
    mean = row_sum(weights * times)
    unit = jax.lax.stop_gradient(row_sum(weights * jnp.abs(times - mean)))
    varies = unit > 4 * epsilon() * jnp.abs(mean)
    unit = jnp.where(varies, unit, jax.lax.stop_gradient(jnp.abs(mean)))
    deviations = jnp.where(table.count > 0, (times - mean) / unit, 0.0)
    second, third, fourth = (row_sum(weights * deviations**power) for power in (2, 3, 4))
    second = jnp.where(varies, second, jnp.nan)
    return size, mean, unit, unit * jnp.sqrt(second), third / second**1.5, fourth / second**2 - 3.0


def _mismatch(point: Any, arguments: tuple[Coordinates, Any]) -> list[Array]:
    coordinates, summaries = arguments
    terms = []
    triples = zip(
        members(coordinates.model), members(coordinates.constrain(point)), summaries, strict=True
    )
    for (_, model), (_, dist), summary in triples:
        size, *sample = summary
        terms += [-0.5 * size * _gap(dist, n, *sample) ** 2 for n in range(_unknowns(model))]
    return terms


def _gap(
    dist: Any, order: int, mean: Array, unit: Array, std: Array, skewness: Array, kurtosis: Array
) -> Array:
    if order == 0:
        return jnp.arcsinh((dist.mean() - mean) / unit)
    if order == 1:
        return jnp.log(dist.std() / std)
    own, sample = (dist.skewness(), skewness) if order == 2 else (dist.kurtosis(), kurtosis)
    return jnp.arcsinh(own) - jnp.arcsinh(sample)
