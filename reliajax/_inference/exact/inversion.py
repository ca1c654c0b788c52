"""Exact intervals and tests: a pivot's answers, carried over to a monotone quantity."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._inference.exact.axes import Axis, direction_along, solve
from reliajax._inference.exact.faults import Fault, first_fault, withheld
from reliajax._inference.exact.pivot import CriticalRegion, Sizes
from reliajax._inference.exact.setting import Setting, value_at
from reliajax._inference.results import Interval, Test, pvalue_from_tails
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import nan_unless, select

Axes = tuple[Axis, ...]


def _on_its_axis(
    answer: Callable[[Axis, Any], Any], setting: Setting, quantity: Quantity, axes: Axes, nan: Fault
) -> tuple[Any, Array]:
    """answer(axis, direction) for the first axis along which each entry is monotone."""
    result, found = None, False
    for axis in reversed(axes):
        direction, usable = direction_along(axis, setting, quantity)
        here = answer(axis, direction)
        result, found = here if result is None else select(usable, here, result), found | usable
    defined = ~jnp.isnan(sum(jnp.abs(leaf) for leaf in jax.tree.leaves(result)))
    return result, first_fault((found, Fault.NOT_MONOTONE), (defined, nan))


def interval(
    setting: Setting, pivots: tuple[Array, ...], quantity: Quantity, *, axes: Axes, side: str
) -> tuple[Interval, Array]:
    """`pivots` holds the `pivot_bounds` of each axis."""
    setting, pivots, quantity = setting.guarded(pivots, quantity)
    least, most = LINKS[quantity._link(setting.at())].inverse(jnp.array([-jnp.inf, jnp.inf]))

    def bounds(axis: Axis, direction: Any) -> tuple[Array, Array]:
        ends = pivots[axes.index(axis)] - axis.pivot(setting).log_scale
        values = jax.vmap(lambda u: value_at(setting, quantity, axis.log_rates(setting, u)))(ends)
        endless = jnp.isinf(ends).reshape(2, *(1,) * (values.ndim - 1)) & jnp.isnan(values)

        def end(rising: int, limit: Array, wanted: bool) -> Array:
            value, lost = select(
                direction > 0, *((values[i], endless[i]) for i in (rising, 1 - rising))
            )
            return jnp.where(lost | (not wanted), limit, value)

        return end(0, least, side != "upper"), end(1, most, side != "lower")

    (lower, upper), fault = _on_its_axis(bounds, setting, quantity, axes, Fault.UNDEFINED)
    estimate = value_at(setting, quantity, setting.log_mle)
    return withheld(Interval(estimate, lower, upper), setting.ok, fault)


def test(
    setting: Setting, quantity: Quantity, null: Array, *, axes: Axes, alternative: str
) -> tuple[Test, Array]:
    setting, quantity, null = setting.guarded(quantity, null)

    def answer(axis: Axis, direction: Any) -> Test:
        pivot, u = axis.pivot(setting), solve(axis, setting, quantity, direction, null)
        p = pivot.pvalues(u)
        greater, less = select(direction > 0, tuple(p), p[::-1])
        return _unless_nan(
            u, Test(pivot.statistic(u), pvalue_from_tails(less, greater, alternative))
        )

    result, fault = _on_its_axis(answer, setting, quantity, axes, Fault.OUT_OF_REACH)
    return withheld(result, setting.ok, fault)


def critical_region(
    setting: Setting, quantity: Quantity, null: Array, alpha: Array, *, axes: Axes, alternative: str
) -> tuple[CriticalRegion, Array]:
    setting, quantity, null, alpha = setting.guarded(quantity, null, alpha)

    def answer(axis: Axis, direction: Any) -> CriticalRegion:
        u = solve(axis, setting, quantity, direction, null)
        return _unless_nan(u, axis.pivot(setting).region(u, _sizes(alpha, alternative, direction)))

    result, fault = _on_its_axis(answer, setting, quantity, axes, Fault.OUT_OF_REACH)
    return withheld(result, setting.ok, fault)


def power(
    setting: Setting,
    quantity: Quantity,
    null: Array,
    actual: Array,
    alpha: Array,
    *,
    axes: Axes,
    alternative: str,
) -> tuple[Array, Array]:
    setting, quantity, null, actual, alpha = setting.guarded(quantity, null, actual, alpha)
    own = jax.eval_shape(lambda: quantity(setting.at()))
    values = jnp.stack(jnp.broadcast_arrays(null, actual, jnp.zeros(own.shape))[:2])

    def answer(axis: Axis, direction: Any) -> Array:
        u, truth = solve(axis, setting, quantity, direction, values)
        sizes = _sizes(alpha, alternative, direction)
        return _unless_nan(u + truth, axis.pivot(setting).power(u, truth, sizes))

    result, fault = _on_its_axis(answer, setting, quantity, axes, Fault.OUT_OF_REACH)
    return withheld(result, setting.ok, fault)


def _sizes(alpha: Array, alternative: str, direction: Any) -> Sizes:
    if alternative == "two-sided":
        return Sizes(0.5 * alpha, 0.5 * alpha)
    upward = (direction > 0) == (alternative == "greater")
    return Sizes(jnp.where(upward, alpha, 0.0), jnp.where(upward, 0.0, alpha))


def _unless_nan(u: Array, result: Any) -> Any:
    return nan_unless(~jnp.isnan(u), result)
