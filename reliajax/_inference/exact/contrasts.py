"""The unknowns that have a pivot, and whether a quantity is a monotone function of one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._distributions.rates import rate_power_of
from reliajax._inference.exact.pivot import Pivot
from reliajax._inference.exact.problem import (
    PAIR_QUANTITIES,
    RateProblem,
    have_proportional_exposures,
)
from reliajax._inference.exact.refusals import USE_PIVOTS, Refusal
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._numerics.optimize.roots import increasing_root
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import Density, Hazard, Mean, Parameter, Quantile, Reliability
from reliajax._runtime.batching import map_batch

# A greater rate makes life shorter in the likelihood-ratio order, which settles these.
_DIRECTIONS: dict[type, float] = {Reliability: -1.0, Quantile: -1.0, Mean: -1.0, Hazard: 1.0}
_GRID = np.sinh(np.linspace(-2.0, 2.0, 49)) / np.sinh(2.0)


class Contrast(NamedTuple):
    """One sample's log rate; or, with two, the first's less the second's."""

    indices: tuple[int, ...]

    def samples(self, problem: RateProblem) -> list[SufficientStatistic]:
        return [problem.samples[index] for index in self.indices]

    def pivot(self, problem: RateProblem) -> Pivot:
        first, *rest = samples = self.samples(problem)
        log_scale = first.log_total - sum(sample.log_total for sample in rest)
        return Pivot(tuple(sample.shape for sample in samples), log_scale, first.poisson)

    def typical(self, problem: RateProblem) -> Array:
        first, *rest = self.samples(problem)
        return first.log_typical - sum(sample.log_typical for sample in rest)

    def log_rates(self, problem: RateProblem, u: Array) -> Array:
        """Rates at which this unknown is u, and all else suits the data."""
        first, *rest = self.indices
        rates = [sample.log_typical for sample in problem.samples]
        rates[first] = u + sum(rates[index] for index in rest)
        return jnp.stack(rates)


def candidate_contrasts(problem: RateProblem, quantity: Quantity) -> tuple[Contrast, ...]:
    """Those on which the quantity may depend alone. Raises if its kind shows there is none."""
    samples = problem.samples
    ratio = (Contrast((1, 0)),) * (len(samples) == 2 and samples[0].poisson == samples[1].poisson)
    if type(quantity) is Density:
        raise ValueError(f"{quantity!r} {Refusal.NOT_MONOTONE.value}")
    if type(quantity) not in PAIR_QUANTITIES or len(samples) == 1:
        return (*(Contrast((index,)) for index in range(len(samples))), *ratio)
    if not ratio or problem.proportional is False:
        cause = "have different A(x)" if ratio else "are one Bartholomew test and one other"
        raise ValueError(
            f"{quantity!r} has no exact interval or test when the samples {cause}. {USE_PIVOTS}"
        )
    return ratio


def direction_along(contrast: Contrast, problem: RateProblem, quantity: Any) -> tuple[Any, Any]:
    """+1 or −1 as the quantity rises or falls; and whether it does so, and hangs on no more."""
    if type(quantity) in _DIRECTIONS:
        return _DIRECTIONS[type(quantity)], True
    if type(quantity) is Parameter:
        power = 1.0 if quantity.power is None else quantity.power
        return jnp.where(power * rate_power_of(problem.at()) < 0, -1.0, 1.0), True
    if type(quantity) not in PAIR_QUANTITIES:
        return _direction_on_grid(contrast, *jax.lax.stop_gradient((problem, quantity)))
    if len(contrast.indices) == 1:
        return quantity._sign * (
            -1.0 if isinstance(problem.members[0], SufficientStatistic) else 1.0
        ), True
    return quantity._sign, problem.proportional or have_proportional_exposures(*problem.at())


def _direction_on_grid(
    contrast: Contrast, problem: RateProblem, quantity: Quantity
) -> tuple[Array, Array]:
    """On a grid over every rate that the data leave possible: 8 standard errors and more."""
    variance = sum(1.0 / sample.information for sample in contrast.samples(problem))
    reach = 8.0 * jnp.sqrt(variance) + 4.0 * variance
    grid = contrast.typical(problem) + reach * constant(_GRID)
    rates = jax.vmap(lambda u: contrast.log_rates(problem, u))(grid)
    # Moves of the rates that leave this unknown as it is.
    ratio, size = len(contrast.indices) == 2, len(problem.samples)
    aside = np.array([1.0 if ratio else (i not in contrast.indices) * 0.8**i for i in range(size)])
    moves = np.array([0.0, 1.1, -0.7] if size > 1 else [0.0])[:, None, None] * aside
    values = map_batch(lambda r: quantity(problem.at(r)), (len(moves), len(_GRID)), rates + moves)

    along, steps = values[0], jnp.diff(values[0], axis=0)
    change = jnp.nan_to_num(jnp.abs(steps), posinf=0.0)
    noise = 64 * epsilon() * jnp.nan_to_num(jnp.abs(along[1:]), posinf=0.0)
    noise += epsilon() ** 0.6 * change[len(_GRID) // 2]
    rises, falls = ~jnp.any(steps < -noise, axis=0), ~jnp.any(steps > noise, axis=0)
    strays = jnp.abs(values - along)[:, 1:] > noise + epsilon() ** 0.4 * change
    seen = ~jnp.any(jnp.isnan(values[:, len(_GRID) // 2]), axis=0)
    return jnp.where(rises, 1.0, -1.0), (rises | falls) & seen & ~jnp.any(strays, axis=(0, 1))


def solve_for_contrast(
    contrast: Contrast, problem: RateProblem, quantity: Quantity, direction: Any, value: Array
) -> Array:
    """The unknown at which each entry of the quantity has the given value, or NaN."""
    link = LINKS[quantity._link(problem.at())]
    start = contrast.typical(problem)

    def linked(u: Array) -> Array:
        return quantity._linked(problem.at(contrast.log_rates(problem, u)))

    def root(entry: Array, sign: Array, target: Array) -> Array:
        return increasing_root(lambda u: sign * (jnp.ravel(linked(u))[entry] - target), start)

    own = jax.eval_shape(linked, start)
    entries = np.arange(own.size).reshape(own.shape)
    columns = jnp.broadcast_arrays(entries, direction, link.forward(value))
    return map_batch(root, columns[0].shape, *columns)
