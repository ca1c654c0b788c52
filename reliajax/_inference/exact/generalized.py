"""Generalized pivotal inference, for any quantity of the rates."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import require
from reliajax._core.record import Record
from reliajax._core.types import Alternative, AnyArray, LinkName, Shape, Side, Tree
from reliajax._distributions.families.draws import log_gamma_draws
from reliajax._inference.exact.problem import Distributions, RateProblem
from reliajax._inference.exact.refusals import (
    Refusal,
    first_refusal,
    nan_where_refused,
    raise_if_single,
)
from reliajax._inference.results import (
    Interval,
    Test,
    checked_null,
    pvalue_from_tails,
    tail_probability,
)
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import gate_gradient, map_batch, take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_DRAWS_AT_ONCE = 500  # a quantity may be a quadrature, with a thousand nodes for each draw
# A rank that is whole in truth must not round down. The second allows for float32.
_LEAST_RANK, _RANK_SLACK = 1 - 1e-9, 1e-6


class GeneralizedPivots(Record):
    """Draws of θ* = χ²(2a)/(2T) for each sample's rate, as `Exact.pivots` makes them.

    They serve any quantity. Their answers agree with the exact ones where those exist, up to
    Monte Carlo error, and elsewhere their coverage is approximate. Results have the batch axes
    first, and then the quantity's own.

    Attributes:
        model: The model with its holes, or the tuple of them.

    Example:
        Here θ* is Gamma(3, 200), with the mean 0.015.

        >>> pivots = rj.exact(rj.Exponential(), [40, 70, 90]).pivots(jax.random.key(0))
        >>> round(float(pivots.estimate("rate")), 3)
        0.015
    """

    model: Distributions
    _problem: RateProblem
    _log_rates: Array  # the batch axes, then draws, then samples

    @property
    def batch_shape(self) -> Shape:
        """The axes of a batch of analyses; () for one."""
        return self._log_rates.shape[:-2]

    @in_float64
    def values(self, quantity: QuantityLike) -> Array:
        """A quantity at every draw.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the filled model.

        Returns:
            An array with the batch axes, then the draws, then the quantity's own axes.

        Raises:
            ValueError: If the quantity is NaN at a draw. A batched or traced analysis gives NaN
                instead. The other methods do the same.
        """
        return self._run(_values, quantity)

    @in_float64
    def estimate(self, quantity: QuantityLike) -> Array:
        """A point estimate of a quantity.

        Args:
            quantity: As for `values`.

        Returns:
            The mean over the draws.
        """
        return self._run(_mean, quantity)

    @in_float64
    def interval(
        self, quantity: QuantityLike, *, level: ArrayLike = 0.95, side: Side = "two"
    ) -> Interval:
        """The generalized confidence interval for a quantity.

        Args:
            quantity: As for `values`.
            level: The confidence level, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            The mean of the draws, and their quantiles as bounds.

        Raises:
            ValueError: If an option is not allowed, or the draws are too few for this level.
        """
        tail, draws = tail_probability(level, side), self._log_rates.shape[-2]
        enough = (tail * (draws + 1) >= _LEAST_RANK) & ((1 - tail) * (draws + 1) >= _LEAST_RANK)
        require("level", enough, f"needs more than these {draws} draws", level)
        return self._run(_interval, quantity, tail, side=side)

    @in_float64
    def test(
        self, quantity: QuantityLike, null: ArrayLike, *, alternative: Alternative = "two-sided"
    ) -> Test:
        """The generalized test that a quantity equals `null`.

        Args:
            quantity: As for `values`.
            null: The quantity's value under the null hypothesis.
            alternative: "two-sided", "less" or "greater".

        Returns:
            The mean of the draws as the statistic. A one-sided p-value is the share of draws in
            the null hypothesis, and a two-sided one is twice the smaller of those.

        Raises:
            ValueError: If `null` is not finite, or `alternative` is unknown.
        """
        return self._run(_test, quantity, checked_null(null, alternative), alternative=alternative)

    def __getitem__(self, index: Any) -> Self:
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed")
        return take_members(self, self.batch_shape, index)

    def _run(
        self,
        summary: Callable[..., Tree],
        quantity: QuantityLike,
        *shared: AnyArray,
        **options: Any,
    ) -> Tree:
        resolved = self._problem.resolve_quantity(quantity, self.model)
        own = self._problem, self._log_rates
        result, refusal = run_batch(
            _summarise, self.batch_shape, own, resolved, *shared, summary=summary, **options
        )
        raise_if_single(refusal, resolved)
        return result


def draw_log_rates(problem: RateProblem, key: Array, *, draws: int) -> Array:
    """Log θ*, with the axes (draws, samples)."""
    problem = gate_gradient(problem.ok, problem)
    # A count has no pivot. Half a failure more lies midway between its two exact bounds.
    shapes = jnp.stack([sample.shape + 0.5 * sample.poisson for sample in problem.samples])
    shapes = jnp.where(problem.ok, shapes, 1.0)
    log_totals = jnp.stack([sample.log_total for sample in problem.samples])
    return log_gamma_draws(key, shapes, (draws, len(shapes))) - log_totals


def _summarise(
    problem: RateProblem,
    log_rates: Array,
    quantity: Quantity,
    *shared: Array,
    summary: Callable[..., Tree],
    **options: str,
) -> tuple[Tree, Array]:
    """summary(values, link, *shared, **options) of the quantity's draws, and any refusal."""
    problem, log_rates, quantity = gate_gradient(problem.ok, (problem, log_rates, quantity))
    values = map_batch(
        lambda rates: quantity(problem.at(rates)),
        (len(log_rates),),
        log_rates,
        at_once=_DRAWS_AT_ONCE,
    )
    refusal = first_refusal((~jnp.any(jnp.isnan(values), axis=0), Refusal.UNDEFINED))
    link = quantity._link(problem.at())
    return nan_where_refused(summary(values, link, *shared, **options), problem.ok, refusal)


def _values(values: Array, link: LinkName) -> Array:
    return values


def _mean(values: Array, link: LinkName) -> Array:
    # Measure from one of the draws, as a float32 sum of many nearly equal numbers drifts.
    origin = jax.lax.stop_gradient(jnp.where(jnp.isfinite(values[0]), values[0], 0.0))
    return origin + jnp.mean(values - origin, axis=0)


def _interval(values: Array, link: LinkName, tail: Array, *, side: Side) -> Interval:
    # Of B draws, the j-th smallest leaves j/(B + 1) below it on average.
    draws, ordered = len(values), jnp.sort(values, axis=0)
    rank = jnp.floor(tail * (draws + 1) * (1.0 + _RANK_SLACK)).astype(int)
    ends = LINKS[link].inverse(jnp.array([-jnp.inf, jnp.inf]))
    lower = jnp.where((rank < 1) | (side == "upper"), ends[0], ordered[rank - 1])
    upper = jnp.where((rank < 1) | (side == "lower"), ends[1], ordered[draws - rank])
    return Interval(_mean(values, link), lower, upper)


def _test(values: Array, link: LinkName, null: Array, *, alternative: Alternative) -> Test:
    mean, values, null = _mean(values, link), jnp.moveaxis(values, 0, -1), null[..., None]
    less, greater = (jnp.mean(side, -1, values.dtype) for side in (values >= null, values <= null))
    statistic = jnp.broadcast_to(mean, less.shape)
    return Test(statistic, pvalue_from_tails(less, greater, alternative))
