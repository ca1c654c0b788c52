"""The unknowns that have a pivot, and whether a quantity is a monotone function of one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._inference.exact.faults import USE_PIVOTS, Fault
from reliajax._inference.exact.pivot import Pivot
from reliajax._inference.exact.sample import Sample
from reliajax._inference.exact.setting import (
    PAIR_QUANTITIES,
    Setting,
    have_proportional_exposures,
)
from reliajax._numerics.optimize.roots import increasing_root
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import Density, Hazard, Mean, Parameter, Quantile, Reliability
from reliajax._runtime.batching import map_batch

# A greater rate makes life shorter in the likelihood-ratio order, which settles these.
_DIRECTIONS: dict[type, float] = {Reliability: -1.0, Quantile: -1.0, Mean: -1.0, Hazard: 1.0}
_GRID = np.sinh(np.linspace(-2.0, 2.0, 49)) / np.sinh(2.0)


class Axis(NamedTuple):
    """One sample's log rate; or, with two, the first's less the second's."""

    indices: tuple[int, ...]

    def samples(self, setting: Setting) -> list[Sample]:
        return [setting.samples[index] for index in self.indices]

    def pivot(self, setting: Setting) -> Pivot:
        first, *rest = samples = self.samples(setting)
        log_scale = first.log_total - sum(sample.log_total for sample in rest)
        return Pivot(tuple(sample.shape for sample in samples), log_scale, first.poisson)

    def typical(self, setting: Setting) -> Array:
        first, *rest = self.samples(setting)
        return first.log_typical - sum(sample.log_typical for sample in rest)

    def log_rates(self, setting: Setting, u: Array) -> Array:
        """Rates at which this unknown is u, and all else suits the data."""
        first, *rest = self.indices
        rates = [sample.log_typical for sample in setting.samples]
        rates[first] = u + sum(rates[index] for index in rest)
        return jnp.stack(rates)


def candidate_axes(setting: Setting, quantity: Quantity) -> tuple[Axis, ...]:
    """Those on which the quantity may depend alone. Raises if its kind shows there is none."""
    samples = setting.samples
    ratio = (Axis((1, 0)),) * (len(samples) == 2 and samples[0].poisson == samples[1].poisson)
    if type(quantity) is Density:
        raise ValueError(f"{quantity!r} {Fault.NOT_MONOTONE.value}")
    if type(quantity) not in PAIR_QUANTITIES or len(samples) == 1:
        return (*(Axis((index,)) for index in range(len(samples))), *ratio)
    if not ratio or setting.proportional is False:
        cause = "have different A(x)" if ratio else "are one Bartholomew test and one other"
        raise ValueError(
            f"{quantity!r} has no exact interval or test when the samples {cause}. {USE_PIVOTS}"
        )
    return ratio


def direction_along(axis: Axis, setting: Setting, quantity: Any) -> tuple[Any, Any]:
    """+1 or −1 as the quantity rises or falls; and whether it does so, and hangs on no more."""
    if type(quantity) in _DIRECTIONS:
        return _DIRECTIONS[type(quantity)], True
    if type(quantity) is Parameter:
        power = 1.0 if quantity.power is None else quantity.power
        return jnp.where(power * setting.at()._rate_power() < 0, -1.0, 1.0), True
    if type(quantity) not in PAIR_QUANTITIES:
        return _examined(axis, *jax.lax.stop_gradient((setting, quantity)))
    if len(axis.indices) == 1:
        return quantity._sign * (-1.0 if isinstance(setting.members[0], Sample) else 1.0), True
    return quantity._sign, setting.proportional or have_proportional_exposures(*setting.at())


def _examined(axis: Axis, setting: Setting, quantity: Quantity) -> tuple[Array, Array]:
    """On a grid over every rate that the data leave possible: 8 standard errors and more."""
    variance = sum(1.0 / sample.weight for sample in axis.samples(setting))
    reach = 8.0 * jnp.sqrt(variance) + 4.0 * variance
    grid = axis.typical(setting) + reach * constant(_GRID)
    rates = jax.vmap(lambda u: axis.log_rates(setting, u))(grid)
    # Moves of the rates that leave this unknown as it is.
    ratio, size = len(axis.indices) == 2, len(setting.samples)
    aside = np.array([1.0 if ratio else (i not in axis.indices) * 0.8**i for i in range(size)])
    moves = np.array([0.0, 1.1, -0.7] if size > 1 else [0.0])[:, None, None] * aside
    values = map_batch(lambda r: quantity(setting.at(r)), (len(moves), len(_GRID)), rates + moves)

    along, steps = values[0], jnp.diff(values[0], axis=0)
    change = jnp.nan_to_num(jnp.abs(steps), posinf=0.0)
    noise = 64 * epsilon() * jnp.nan_to_num(jnp.abs(along[1:]), posinf=0.0)
    noise += epsilon() ** 0.6 * change[len(_GRID) // 2]
    rises, falls = ~jnp.any(steps < -noise, axis=0), ~jnp.any(steps > noise, axis=0)
    strays = jnp.abs(values - along)[:, 1:] > noise + epsilon() ** 0.4 * change
    seen = ~jnp.any(jnp.isnan(values[:, len(_GRID) // 2]), axis=0)
    return jnp.where(rises, 1.0, -1.0), (rises | falls) & seen & ~jnp.any(strays, axis=(0, 1))


def solve(axis: Axis, setting: Setting, quantity: Quantity, direction: Any, value: Array) -> Array:
    """The unknown at which each entry of the quantity has the given value, or NaN."""
    link = LINKS[quantity._link(setting.at())]
    start = axis.typical(setting)

    def linked(u: Array) -> Array:
        return quantity._linked(setting.at(axis.log_rates(setting, u)))

    def root(entry: Array, sign: Array, target: Array) -> Array:
        return increasing_root(lambda u: sign * (jnp.ravel(linked(u))[entry] - target), start)

    own = jax.eval_shape(linked, start)
    entries = np.arange(own.size).reshape(own.shape)
    columns = jnp.broadcast_arrays(entries, direction, link.forward(value))
    return map_batch(root, columns[0].shape, *columns)
