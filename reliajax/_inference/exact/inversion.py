"""Exact intervals and tests: a pivot's answers, carried over to a monotone quantity.

Each kernel works on one member of a batch, and returns its answer and the code of any refusal.
It begins by stopping the derivatives of a member that is not `ok`, as they may be NaN.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Alternative, Side, Tree
from reliajax._inference.exact.contrasts import (
    Contrast,
    Direction,
    direction_along,
    solve_for_contrast,
)
from reliajax._inference.exact.pivot import CriticalRegion, TailProbabilities
from reliajax._inference.exact.problem import RateProblem, value_at
from reliajax._inference.exact.refusals import Refusal, first_refusal, nan_where_refused
from reliajax._inference.results import Interval, Test, pvalue_from_tails
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import gate_gradient, nan_unless, select

Contrasts: TypeAlias = tuple[Contrast, ...]


def interval(
    problem: RateProblem,
    pivots: tuple[Array, ...],
    quantity: Quantity,
    *,
    contrasts: Contrasts,
    side: Side,
) -> tuple[Interval, Array]:
    """`pivots` holds the `pivot_bounds` of each contrast."""
    problem, pivots, quantity = gate_gradient(problem.ok, (problem, pivots, quantity))
    least, most = LINKS[quantity._link(problem.at())].inverse(jnp.array([-jnp.inf, jnp.inf]))

    def bounds(contrast: Contrast, direction: Direction) -> tuple[Array, Array]:
        def value_at_contrast(u: Array) -> Array:
            return value_at(problem, quantity, contrast.log_rates(problem, u))

        ends = pivots[contrasts.index(contrast)] - contrast.pivot(problem).log_scale
        values = jax.vmap(value_at_contrast)(ends)
        # Where u is infinite and the quantity has no value, the end of its range is the bound.
        is_open = jnp.isinf(ends).reshape(2, *(1,) * (values.ndim - 1)) & jnp.isnan(values)

        def bound(if_rising: int, range_end: Array, wanted: bool) -> Array:
            choices = ((values[i], is_open[i]) for i in (if_rising, 1 - if_rising))
            value, open_ = select(direction > 0, *choices)
            return jnp.where(open_ | (not wanted), range_end, value)

        return bound(0, least, side != "upper"), bound(1, most, side != "lower")

    ends, refusal = _along_contrast(bounds, problem, quantity, contrasts, Refusal.UNDEFINED)
    estimate = value_at(problem, quantity, problem.log_mle)
    return nan_where_refused(Interval(estimate, *ends), problem.ok, refusal)


def test(
    problem: RateProblem,
    quantity: Quantity,
    null: Array,
    *,
    contrasts: Contrasts,
    alternative: Alternative,
) -> tuple[Test, Array]:
    problem, quantity, null = gate_gradient(problem.ok, (problem, quantity, null))

    def answer(contrast: Contrast, direction: Direction) -> Test:
        pivot = contrast.pivot(problem)
        u = solve_for_contrast(contrast, problem, quantity, direction, null)
        p = pivot.pvalues(u)
        greater, less = select(direction > 0, (p.greater, p.less), (p.less, p.greater))
        result = Test(pivot.statistic(u), pvalue_from_tails(less, greater, alternative))
        return nan_unless(~jnp.isnan(u), result)

    result, refusal = _along_contrast(answer, problem, quantity, contrasts, Refusal.OUT_OF_REACH)
    return nan_where_refused(result, problem.ok, refusal)


def critical_region(
    problem: RateProblem,
    quantity: Quantity,
    null: Array,
    alpha: Array,
    *,
    contrasts: Contrasts,
    alternative: Alternative,
) -> tuple[CriticalRegion, Array]:
    problem, quantity, null, alpha = gate_gradient(problem.ok, (problem, quantity, null, alpha))

    def answer(contrast: Contrast, direction: Direction) -> CriticalRegion:
        u = solve_for_contrast(contrast, problem, quantity, direction, null)
        region = contrast.pivot(problem).region(u, _tail_sizes(alpha, alternative, direction))
        return nan_unless(~jnp.isnan(u), region)

    result, refusal = _along_contrast(answer, problem, quantity, contrasts, Refusal.OUT_OF_REACH)
    return nan_where_refused(result, problem.ok, refusal)


def power(
    problem: RateProblem,
    quantity: Quantity,
    null: Array,
    actual: Array,
    alpha: Array,
    *,
    contrasts: Contrasts,
    alternative: Alternative,
) -> tuple[Array, Array]:
    inputs = problem, quantity, null, actual, alpha
    problem, quantity, null, actual, alpha = gate_gradient(problem.ok, inputs)
    shape = jax.eval_shape(lambda: quantity(problem.at())).shape
    values = jnp.stack(jnp.broadcast_arrays(null, actual, jnp.zeros(shape))[:2])

    def answer(contrast: Contrast, direction: Direction) -> Array:
        u, actual_u = solve_for_contrast(contrast, problem, quantity, direction, values)
        sizes = _tail_sizes(alpha, alternative, direction)
        return nan_unless(
            ~jnp.isnan(u + actual_u), contrast.pivot(problem).power(u, actual_u, sizes)
        )

    result, refusal = _along_contrast(answer, problem, quantity, contrasts, Refusal.OUT_OF_REACH)
    return nan_where_refused(result, problem.ok, refusal)


def _along_contrast(
    answer: Callable[[Contrast, Direction], Tree],
    problem: RateProblem,
    quantity: Quantity,
    contrasts: Contrasts,
    if_nan: Refusal,
) -> tuple[Tree, Array]:
    """answer(contrast, direction) for the first contrast in which each entry is monotone."""
    *earlier, last = contrasts
    direction, found = direction_along(last, problem, quantity)
    result = answer(last, direction)
    for contrast in reversed(earlier):
        direction, usable = direction_along(contrast, problem, quantity)
        result, found = select(usable, answer(contrast, direction), result), found | usable
    defined = ~jnp.isnan(sum(jnp.abs(leaf) for leaf in jax.tree.leaves(result)))
    return result, first_refusal((found, Refusal.NOT_MONOTONE), (defined, if_nan))


def _tail_sizes(alpha: Array, alternative: Alternative, direction: Direction) -> TailProbabilities:
    """How a test of the quantity divides its size between a greater and a lesser u."""
    if alternative == "two-sided":
        return TailProbabilities(0.5 * alpha, 0.5 * alpha)
    upward = (direction > 0) == (alternative == "greater")
    return TailProbabilities(jnp.where(upward, alpha, 0.0), jnp.where(upward, 0.0, alpha))
