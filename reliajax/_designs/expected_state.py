"""How many units a test is expected to have left, once the cumulative hazard has reached h.

Let all n units run to failure, also those that the test removes. The number k that have failed
is binomial. The next is equally likely to be any of the n − k left, so the test sees it with
probability (units on test)/(n − k), whatever the distribution. That gives the state of the test
for each k by a recursion of positive terms, where the textbook sums alternate and cancel.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, xlog1py, xlogy

from reliajax._core.arrays import float_dtype
from reliajax._core.types import AnyArray
from reliajax._distributions.base import Distribution
from reliajax._model.point import Point
from reliajax._numerics.special.incomplete_beta import log_beta_tails
from reliajax._numerics.special.log_gamma import log_beta
from reliajax._numerics.special.logspace import log1mexp, log1mexp_neg_exp, log_neg_log1mexp
from reliajax._runtime.batching import gate_gradient, map_batch

# The units on test before each failure, and weights with a row for each number of failures seen.
_Plan: TypeAlias = tuple[AnyArray, Array]

# Cumulative hazards are kept between these powers of the smallest and of the largest float, which
# leaves room for the products that derivatives form. The exponents are empirical.
_POWER_OF_TINY, _POWER_OF_MAX = 0.7, 0.3


class ExpectedState(NamedTuple):
    """The logs of the chance that a test still runs, and of the mean number of units on it."""

    log_running: Array
    log_at_risk: Array

    def where(self, keep: Array, other: "ExpectedState") -> "ExpectedState":
        return ExpectedState(*(jnp.where(keep, a, b) for a, b in zip(self, other, strict=True)))


ENDED = ExpectedState(-np.inf, -np.inf)  # type: ignore[arg-type]


def cumhazard_at(dist: Distribution, t: Point) -> Array:
    """The cumulative hazard, kept off 0 and inf, where a state or its slope would be NaN."""
    limits = jnp.finfo(float_dtype())
    least, most = float(limits.tiny) ** _POWER_OF_TINY, float(limits.max) ** _POWER_OF_MAX

    def at(t: Point) -> Array:
        unclipped = jax.lax.stop_gradient(-dist._logsf_anywhere(t))
        inside = (unclipped > least) & (unclipped < most)
        gated, t = gate_gradient(inside, (dist, t))
        return jnp.where(inside, -gated._logsf_anywhere(t), jnp.clip(unclipped, least, most))

    return map_batch(at, jnp.shape(t.x), t)


def independent_state(n: int, h: Array) -> ExpectedState:
    """The state of `n` units that each stay on test with probability exp(−h)."""
    log_n = np.log(float(n))
    return ExpectedState(log1mexp_neg_exp(log_n + log_neg_log1mexp(-h)), log_n - h)


def type_ii_state(n: AnyArray | int, r: AnyArray | int, h: Array) -> ExpectedState:
    """A unit is on test while it works and fewer than `r` of the others have failed."""

    def fewer_than_r(among: AnyArray | float) -> Array:
        return log_beta_tails(r, jnp.maximum(among - r + 1.0, 1.0), log1mexp(-h), -h)[1]

    others = jnp.where(n > r, fewer_than_r(n - 1.0), 0.0)
    return ExpectedState(fewer_than_r(n), jnp.log(1.0 * n) - h + others)


def progressive_state(at_risk: AnyArray, h: Array) -> ExpectedState:
    """`at_risk` holds the number of units on test before each failure."""
    weights = jnp.stack([jnp.ones_like(at_risk), at_risk], axis=-1)
    logs = _elementwise(_log_mean_weights, jax.lax.stop_gradient((at_risk, weights)), h)
    return ExpectedState(logs[..., 0], logs[..., 1])


def adaptive_state(at_risk: AnyArray, h: Array, h_threshold: Array) -> ExpectedState:
    """Past the threshold, each state that the test may then be in starts a Type II test."""
    r, late = len(at_risk), h > h_threshold
    plan = jax.lax.stop_gradient((at_risk, jnp.eye(r, dtype=at_risk.dtype)))
    state = _elementwise(_log_mean_weights, plan, h_threshold)
    since = jnp.where(late, h - h_threshold, 1.0)[..., None]
    rest = type_ii_state(at_risk, r - np.arange(r, dtype=float), since)
    after = ExpectedState(*(logsumexp(state + part, axis=-1) for part in rest))
    return after.where(late, progressive_state(at_risk, h))


def random_removals_state(n: int, r: int, p: Array | None, h: Array) -> ExpectedState:
    """The state is the number of failures seen and of spare units still on test."""
    spare = np.arange(n - r + 1.0)
    on_test = jnp.asarray(np.arange(r, 0.0, -1.0)[:, None] + spare, float_dtype())
    thinning = None if p is None else _binomial_thinning(spare, p)

    def remove(chance: Array) -> Array:
        if thinning is None:
            return jax.lax.cumsum(chance / (spare + 1.0), axis=1, reverse=True)
        return jnp.matmul(chance, thinning, precision="highest")

    def step(state: Array, alive: Array) -> tuple[Array, Array]:
        totals = jnp.stack([jnp.sum(state), jnp.sum(state * on_test)])
        return next_state(state, on_test, alive, remove), totals

    first = jnp.zeros_like(on_test).at[0, -1].set(1.0)
    totals = jax.lax.scan(jax.checkpoint(step), first, n - jnp.arange(float(n)))[1]
    terms = log_binomial_pmf(n, h)[..., None] + _safe_log(totals)
    logs = logsumexp(terms, axis=-2)
    return ExpectedState(logs[..., 0], logs[..., 1])


def next_state(
    state: Array, on_test: AnyArray, alive: Array, remove: Callable[[Array], Array] = lambda x: x
) -> Array:
    """One of the `alive` units fails. The first axis of `state` counts the failures seen."""
    seen = remove(state * jnp.minimum(on_test / alive, 1.0))
    unseen = state * jnp.maximum(alive - on_test, 0.0) / alive
    return unseen.at[1:].add(seen[:-1])


def log_binomial_pmf(n: int, h: Array) -> Array:
    """The chance that 0, 1, ..., n − 1 of `n` units have failed, along a new last axis."""
    k, h = np.arange(float(n)), h[..., None]
    return _log_choose(n, k) + k * log1mexp(-h) - (n - k) * h


def _log_choose(n: AnyArray | int, k: AnyArray) -> Array:
    return -jnp.log1p(1.0 * n) - log_beta(k + 1.0, n - k + 1.0)


def _binomial_thinning(spare: np.ndarray, p: Array) -> Array:
    """The transition matrix of the number of spare units, when each leaves with chance `p`."""
    before, after = spare[:, None], np.minimum(spare, spare[:, None])
    logs = _log_choose(before, after) + xlogy(before - after, p) + xlog1py(after, -p)
    return jnp.tril(jnp.exp(logs))


def _safe_log(value: Array) -> Array:
    """The logarithm, with a derivative of 0, and not NaN, at 0."""
    return jnp.where(value == 0, -jnp.inf, jnp.log(jnp.where(value == 0, 1.0, value)))


def _log_mean_weights(plan: _Plan, h: Array) -> Array:
    """log E[weights[failures seen]], where the weights are 0 once the test is over.

    The number of units may be traced, so this is a loop whose length is not known in advance.
    """
    at_risk, weights = plan
    n, h = at_risk[0], h[..., None]
    log_failed = log1mexp(-h)

    def add_term(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, state, top, total = carry
        weight = _safe_log(jnp.sum(state[:, None] * weights, axis=0))
        term = weight + _log_choose(n, k) + k * log_failed - (n - k) * h
        higher = jax.lax.stop_gradient(jnp.maximum(top, term))
        total = total * jnp.exp(top - higher) + jnp.exp(term - higher)
        return k + 1.0, next_state(state, at_risk, n - k), higher, total

    zeros = jnp.zeros(jnp.broadcast_shapes(h.shape, weights.shape[1:]), h.dtype)
    first = jnp.zeros_like(at_risk).at[0].set(1.0)
    _, _, top, total = jax.lax.while_loop(
        lambda carry: (carry[0] < n) & (n < jnp.inf) & jnp.any(carry[1] > 0),
        add_term,
        (jnp.zeros_like(n), first, zeros + jnp.finfo(h.dtype).min, zeros),
    )
    return top + _safe_log(total)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _elementwise(function: Callable[..., Array], constants: _Plan, h: Array) -> Array:
    """`function(constants, h)`, differentiated in each element of `h` alone.

    Tangents then stay out of the function's loop, which reverse mode could not transpose.
    """
    return function(constants, h)


@_elementwise.defjvp
def _elementwise_jvp(
    function: Callable[..., Array], primals: tuple[_Plan, Array], tangents: tuple[_Plan, Array]
) -> tuple[Array, Array]:
    def slope(constants: _Plan, h: Array) -> Array:
        return jax.jvp(functools.partial(function, constants), (h,), (jnp.ones_like(h),))[1]

    return _elementwise(function, *primals), _elementwise(slope, *primals) * tangents[1][..., None]
