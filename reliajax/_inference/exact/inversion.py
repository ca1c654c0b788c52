"""Exact intervals and tests: a pivot's answers, carried over to a monotone quantity."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._inference.exact.contrasts import Contrast, direction_along, solve_for_contrast
from reliajax._inference.exact.pivot import CriticalRegion, TailProbabilities
from reliajax._inference.exact.problem import RateProblem, value_at
from reliajax._inference.exact.refusals import Refusal, first_refusal, nan_where_refused
from reliajax._inference.results import Interval, Test, pvalue_from_tails
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import nan_unless, select

Contrasts = tuple[Contrast, ...]


def _along_contrast(
    answer: Callable[[Contrast, Any], Any],
    problem: RateProblem,
    quantity: Quantity,
    contrasts: Contrasts,
    nan: Refusal,
) -> tuple[Any, Array]:
    """answer(contrast, direction) for the first contrast along which each entry is monotone."""
    result, found = None, False
    for contrast in reversed(contrasts):
        direction, usable = direction_along(contrast, problem, quantity)
        here = answer(contrast, direction)
        result, found = here if result is None else select(usable, here, result), found | usable
    defined = ~jnp.isnan(sum(jnp.abs(leaf) for leaf in jax.tree.leaves(result)))
    return result, first_refusal((found, Refusal.NOT_MONOTONE), (defined, nan))


def interval(
    problem: RateProblem,
    pivots: tuple[Array, ...],
    quantity: Quantity,
    *,
    contrasts: Contrasts,
    side: str,
) -> tuple[Interval, Array]:
    """`pivots` holds the `pivot_bounds` of each contrast."""
    problem, pivots, quantity = problem.guarded(pivots, quantity)
    least, most = LINKS[quantity._link(problem.at())].inverse(jnp.array([-jnp.inf, jnp.inf]))

    def bounds(contrast: Contrast, direction: Any) -> tuple[Array, Array]:
        ends = pivots[contrasts.index(contrast)] - contrast.pivot(problem).log_scale
        values = jax.vmap(lambda u: value_at(problem, quantity, contrast.log_rates(problem, u)))(
            ends
        )
        endless = jnp.isinf(ends).reshape(2, *(1,) * (values.ndim - 1)) & jnp.isnan(values)

        def end(rising: int, limit: Array, wanted: bool) -> Array:
            value, lost = select(
                direction > 0, *((values[i], endless[i]) for i in (rising, 1 - rising))
            )
            return jnp.where(lost | (not wanted), limit, value)

        return end(0, least, side != "upper"), end(1, most, side != "lower")

    (lower, upper), refusal = _along_contrast(
        bounds, problem, quantity, contrasts, Refusal.UNDEFINED
    )
    estimate = value_at(problem, quantity, problem.log_mle)
    return nan_where_refused(Interval(estimate, lower, upper), problem.ok, refusal)


def test(
    problem: RateProblem, quantity: Quantity, null: Array, *, contrasts: Contrasts, alternative: str
) -> tuple[Test, Array]:
    problem, quantity, null = problem.guarded(quantity, null)

    def answer(contrast: Contrast, direction: Any) -> Test:
        pivot, u = (
            contrast.pivot(problem),
            solve_for_contrast(contrast, problem, quantity, direction, null),
        )
        p = pivot.pvalues(u)
        greater, less = select(direction > 0, tuple(p), p[::-1])
        return _unless_nan(
            u, Test(pivot.statistic(u), pvalue_from_tails(less, greater, alternative))
        )

    result, refusal = _along_contrast(answer, problem, quantity, contrasts, Refusal.OUT_OF_REACH)
    return nan_where_refused(result, problem.ok, refusal)


def critical_region(
    problem: RateProblem,
    quantity: Quantity,
    null: Array,
    alpha: Array,
    *,
    contrasts: Contrasts,
    alternative: str,
) -> tuple[CriticalRegion, Array]:
    problem, quantity, null, alpha = problem.guarded(quantity, null, alpha)

    def answer(contrast: Contrast, direction: Any) -> CriticalRegion:
        u = solve_for_contrast(contrast, problem, quantity, direction, null)
        return _unless_nan(
            u, contrast.pivot(problem).region(u, _sizes(alpha, alternative, direction))
        )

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
    alternative: str,
) -> tuple[Array, Array]:
    problem, quantity, null, actual, alpha = problem.guarded(quantity, null, actual, alpha)
    own = jax.eval_shape(lambda: quantity(problem.at()))
    values = jnp.stack(jnp.broadcast_arrays(null, actual, jnp.zeros(own.shape))[:2])

    def answer(contrast: Contrast, direction: Any) -> Array:
        u, truth = solve_for_contrast(contrast, problem, quantity, direction, values)
        sizes = _sizes(alpha, alternative, direction)
        return _unless_nan(u + truth, contrast.pivot(problem).power(u, truth, sizes))

    result, refusal = _along_contrast(answer, problem, quantity, contrasts, Refusal.OUT_OF_REACH)
    return nan_where_refused(result, problem.ok, refusal)


def _sizes(alpha: Array, alternative: str, direction: Any) -> TailProbabilities:
    if alternative == "two-sided":
        return TailProbabilities(0.5 * alpha, 0.5 * alpha)
    upward = (direction > 0) == (alternative == "greater")
    return TailProbabilities(jnp.where(upward, alpha, 0.0), jnp.where(upward, 0.0, alpha))


def _unless_nan(u: Array, result: Any) -> Any:
    return nan_unless(~jnp.isnan(u), result)
