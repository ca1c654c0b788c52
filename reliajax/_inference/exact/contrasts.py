"""The contrasts of log rates that have a pivot, and whether a quantity is monotone in one.

Throughout, u is the value of a contrast.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._distributions.rates import rate_power_of
from reliajax._inference.exact.pivot import Pivot
from reliajax._inference.exact.problem import (
    RateProblem,
    have_proportional_exposures,
    is_stress_strength,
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
Direction: TypeAlias = Array | float  # +1 where a quantity rises with u, and −1 where it falls

# ---- Checking any other quantity on a grid. The sizes and the tolerances are empirical.

_GRID = np.sinh(np.linspace(-2.0, 2.0, 49)) / np.sinh(2.0)  # over (−1, 1), densest in the middle
# The grid reaches this many standard errors, and this many variances more, because the log of a
# gamma variable with a small shape has a long tail.
_GRID_STANDARD_ERRORS, _GRID_VARIANCES = 8.0, 4.0
# The other log rates move by these amounts, each by a different power of the ratio. They are
# irregular, so that a dependence on those rates does not cancel by chance.
_OTHER_MOVES, _OTHER_MOVE_RATIO = (0.0, 1.1, -0.7), 0.8
_ROUNDING_ULPS = 64  # of a value
# Powers of epsilon: a step the wrong way is noise below the first, as a share of the middle step,
# and the effect of the other rates is noise below the second, as a share of the local step.
_REVERSAL_TOLERANCE_POWER, _DEPENDENCE_TOLERANCE_POWER = 0.6, 0.4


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
        """The log rates at which this contrast is u, and the others are typical of the data."""
        first, *rest = self.indices
        rates = [sample.log_typical for sample in problem.samples]
        rates[first] = u + sum(rates[index] for index in rest)
        return jnp.stack(rates)


def candidate_contrasts(problem: RateProblem, quantity: Quantity) -> tuple[Contrast, ...]:
    """Those on which the quantity may depend alone. Raises if its kind shows there is none."""
    samples = problem.samples
    has_ratio = len(samples) == 2 and samples[0].poisson == samples[1].poisson
    ratio = (Contrast((1, 0)),) if has_ratio else ()
    if type(quantity) is Density:
        raise ValueError(f"{quantity!r} {Refusal.NOT_MONOTONE.value}")
    if not is_stress_strength(quantity) or len(samples) == 1:
        return (*(Contrast((index,)) for index in range(len(samples))), *ratio)
    if not ratio or problem.proportional is False:
        cause = "have different A(x)" if ratio else "are one Bartholomew test and one other"
        raise ValueError(
            f"{quantity!r} has no exact interval or test when the samples {cause}. {USE_PIVOTS}"
        )
    return ratio


def direction_along(
    contrast: Contrast, problem: RateProblem, quantity: Quantity
) -> tuple[Direction, Array | bool]:
    """The quantity's direction, and whether it is monotone in u and depends on nothing else."""
    if type(quantity) in _DIRECTIONS:
        return _DIRECTIONS[type(quantity)], True
    if type(quantity) is Parameter:
        power = 1.0 if quantity.power is None else quantity.power
        return jnp.where(power * rate_power_of(problem.samples[0].family) < 0, -1.0, 1.0), True
    if not is_stress_strength(quantity):
        return _direction_on_grid(contrast, *jax.lax.stop_gradient((problem, quantity)))
    if len(contrast.indices) == 1:
        strength_is_unknown = isinstance(problem.members[0], SufficientStatistic)
        return quantity._sign * (-1.0 if strength_is_unknown else 1.0), True
    return quantity._sign, problem.proportional or have_proportional_exposures(*problem.dists())


def _direction_on_grid(
    contrast: Contrast, problem: RateProblem, quantity: Quantity
) -> tuple[Array, Array]:
    """`direction_along`, by evaluating the quantity over all the rates that the data allow."""
    variance = sum(1.0 / sample.information for sample in contrast.samples(problem))
    half_width = _GRID_STANDARD_ERRORS * jnp.sqrt(variance) + _GRID_VARIANCES * variance
    grid = contrast.typical(problem) + half_width * constant(_GRID)
    rates = jax.vmap(lambda u: contrast.log_rates(problem, u))(grid)
    moves = _moves_at_fixed_contrast(contrast, len(problem.samples))
    values = map_batch(lambda r: quantity(problem.at(r)), (len(moves), len(_GRID)), rates + moves)

    along, steps, middle = values[0], jnp.diff(values[0], axis=0), len(_GRID) // 2
    change = jnp.nan_to_num(jnp.abs(steps), posinf=0.0)
    noise = _ROUNDING_ULPS * epsilon() * jnp.nan_to_num(jnp.abs(along[1:]), posinf=0.0)
    noise += epsilon() ** _REVERSAL_TOLERANCE_POWER * change[middle]
    rises, falls = ~jnp.any(steps < -noise, axis=0), ~jnp.any(steps > noise, axis=0)
    allowed = noise + epsilon() ** _DEPENDENCE_TOLERANCE_POWER * change
    depends_on_others = jnp.any(jnp.abs(values - along)[:, 1:] > allowed, axis=(0, 1))
    is_defined = ~jnp.any(jnp.isnan(values[:, middle]), axis=0)
    return jnp.where(rises, 1.0, -1.0), (rises | falls) & is_defined & ~depends_on_others


def _moves_at_fixed_contrast(contrast: Contrast, size: int) -> np.ndarray:
    """Changes of the log rates that leave u as it is, with the shape (moves, 1, size)."""
    if len(contrast.indices) == 2:
        direction = np.ones(size)
    else:
        direction = np.array(
            [(i not in contrast.indices) * _OTHER_MOVE_RATIO**i for i in range(size)]
        )
    return np.array(_OTHER_MOVES if size > 1 else [0.0])[:, None, None] * direction


def solve_for_contrast(
    contrast: Contrast, problem: RateProblem, quantity: Quantity, direction: Direction, value: Array
) -> Array:
    """The u at which each entry of the quantity has the given value, or NaN."""
    link = LINKS[quantity._link(problem.at())]
    start = contrast.typical(problem)

    def linked(u: Array) -> Array:
        return quantity._linked(problem.at(contrast.log_rates(problem, u)))

    def root(entry: Array, sign: Array, target: Array) -> Array:
        return increasing_root(lambda u: sign * (jnp.ravel(linked(u))[entry] - target), start)

    output = jax.eval_shape(linked, start)
    entries = np.arange(output.size).reshape(output.shape)
    columns = jnp.broadcast_arrays(entries, direction, link.forward(value))
    return map_batch(root, columns[0].shape, *columns)
