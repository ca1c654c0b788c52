"""Generalized pivotal inference, for any quantity of the rates."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import require
from reliajax._core.record import Record
from reliajax._distributions.families.draws import log_gamma_draws
from reliajax._inference.exact.problem import RateProblem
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
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import map_batch, take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_DRAWS_AT_ONCE = 500  # a quantity may be a quadrature, with a thousand nodes for each draw


class GeneralizedPivots(Record):
    """Draws of θ* = χ²(2a)/(2T) for each sample, as `Exact.pivots` makes them.

    Results for a quantity have the batch axes first, and then the quantity's own.
    """

    model: Any
    _problem: RateProblem
    _log_rates: Array  # the batch axes, then draws, then samples

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._log_rates.shape[:-2]

    @in_float64
    def values(self, quantity: Any) -> Array:
        """The quantity at every draw. The draws' axis follows the batch axes."""
        return self._each(_values, quantity)

    @in_float64
    def estimate(self, quantity: Any) -> Array:
        """The mean over the draws."""
        return self._each(_mean, quantity)

    @in_float64
    def interval(self, quantity: Any, *, level: Any = 0.95, side: str = "two") -> Interval:
        """The mean, and quantiles of the draws. `side` is "two", "lower" or "upper"."""
        tail, draws = tail_probability(level, side), self._log_rates.shape[-2]
        enough = (tail * (draws + 1) >= 1 - 1e-9) & ((1 - tail) * (draws + 1) >= 1 - 1e-9)
        require("level", enough, f"needs more than these {draws} draws", level)
        return self._each(_interval, quantity, tail, side=side)

    @in_float64
    def test(self, quantity: Any, null: Any, *, alternative: str = "two-sided") -> Test:
        """The generalized p-value: the share of draws in the null. The statistic is their mean."""
        null = checked_null(null, alternative)
        return self._each(_test, quantity, null, alternative=alternative)

    def __getitem__(self, index: Any) -> "GeneralizedPivots":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed")
        return take_members(self, self.batch_shape, index)

    def _each(self, function: Any, quantity: Any, *shared: Any, **options: Any) -> Any:
        quantity = self._problem.resolve_quantity(quantity, self.model)
        own = self._problem, self._log_rates
        shared = (quantity, *shared)
        result, refusal = run_batch(
            _summary, self.batch_shape, own, *shared, of=function, **options
        )
        raise_if_single(refusal, quantity)
        return result


def draw_log_rates(problem: RateProblem, key: Array, *, draws: int) -> Array:
    """A count has no pivot. Half a failure more lies midway between its two exact bounds."""
    (problem,) = problem.guarded()
    shapes = jnp.stack([sample.shape + 0.5 * sample.poisson for sample in problem.samples])
    shapes = jnp.where(problem.ok, shapes, 1.0)
    log_totals = jnp.stack([sample.log_total for sample in problem.samples])
    return log_gamma_draws(key, shapes, (draws, len(shapes))) - log_totals


def _summary(
    problem: RateProblem,
    log_rates: Array,
    quantity: Quantity,
    *shared: Any,
    of: Any,
    **options: Any,
) -> tuple[Any, Array]:
    problem, log_rates, quantity = problem.guarded(log_rates, quantity)
    values = map_batch(
        lambda rates: quantity(problem.at(rates)),
        (len(log_rates),),
        log_rates,
        at_once=_DRAWS_AT_ONCE,
    )
    refusal = first_refusal((~jnp.any(jnp.isnan(values), axis=0), Refusal.UNDEFINED))
    link = quantity._link(problem.at())
    return nan_where_refused(of(values, link, *shared, **options), problem.ok, refusal)


def _values(values: Array, link: str) -> Array:
    return values


def _mean(values: Array, link: str) -> Array:
    # From one of the draws, as a float32 sum of many nearly equal numbers drifts.
    origin = jax.lax.stop_gradient(jnp.where(jnp.isfinite(values[0]), values[0], 0.0))
    return origin + jnp.mean(values - origin, axis=0)


def _interval(values: Array, link: str, tail: Array, *, side: str) -> Interval:
    # Of B draws, the j-th smallest leaves j/(B + 1) below it on average.
    draws, ordered = len(values), jnp.sort(values, axis=0)
    rank = jnp.floor(tail * (draws + 1) * (1.0 + 1e-6)).astype(int)
    ends = LINKS[link].inverse(jnp.array([-jnp.inf, jnp.inf]))
    lower = jnp.where((rank < 1) | (side == "upper"), ends[0], ordered[rank - 1])
    upper = jnp.where((rank < 1) | (side == "lower"), ends[1], ordered[draws - rank])
    return Interval(_mean(values, link), lower, upper)


def _test(values: Array, link: str, null: Array, *, alternative: str) -> Test:
    mean, values, null = _mean(values, link), jnp.moveaxis(values, 0, -1), null[..., None]
    less, greater = (jnp.mean(side, -1, values.dtype) for side in (values >= null, values <= null))
    statistic = jnp.broadcast_to(mean, less.shape)
    return Test(statistic, pvalue_from_tails(less, greater, alternative))
