"""The best progressive removal scheme.

Each scheme sees some of the n order statistics, each with a known chance. So one quadrature
serves all schemes: the information is the sum of those of the order statistics, so weighted.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.checks import as_floats, require
from reliajax._designs.expected_state import cumhazard_at, log_binomial_pmf, next_state
from reliajax._designs.independent import Complete
from reliajax._designs.progressive import Progressive, TypeII, at_risk
from reliajax._model.point import Point
from reliajax._planning.information import matmul, scores_by_arm, whitening
from reliajax._planning.inputs import checked_inputs, require_one_concrete
from reliajax._planning.optimal import checked_goal, goal_gradient, log_loss
from reliajax._planning.plan import Plan, plan
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_MOST_SCHEMES_TO_LIST = 200_000
_MOST_WORK = 2 * 10**9
_CHUNK = 256


class _Ranks(NamedTuple):
    """What each order statistic of the n lives would give, if the test saw it."""

    information: Array
    mean: Array
    gradient: Array | None


@in_float64
def best_removals(
    truth: Any,
    quantity: Any = None,
    *,
    n: int,
    r: int,
    model: Any = None,
    max_duration: Any = None,
) -> Plan:
    """The plan of the best `Progressive` test of `n` units and `r` failures: `.design.removed`.

    Best is meant as in `best_changes`, among the schemes whose expected duration is at most
    `max_duration`. Up to 200,000 schemes are all tried, or fewer if n·r exceeds 10,000; past
    that the optimum is a local one.
    """
    shortest = TypeII(n, r)
    n, r = shortest.n, shortest.r
    inputs = checked_inputs(truth, Complete(n), model)
    require_one_concrete("best_removals", inputs)
    limit = math.inf if max_duration is None else float(as_floats("max_duration", max_duration))
    if max_duration is not None:
        least = float(shortest.expected_duration(truth))
        requirement = f"must be at least {least:.6g}, the duration of the quickest scheme"
        require("max_duration", limit >= least, requirement, limit)
    ranks = run_batch(_by_rank, (), inputs, checked_goal(quantity, inputs[0]))

    def losses(schemes: np.ndarray) -> np.ndarray:
        padded = np.pad(schemes, ((0, -len(schemes) % _CHUNK), (0, 0)), "edge").astype(float)
        found = [_judge(ranks, chunk) for chunk in padded.reshape(-1, _CHUNK, r)]
        loss, duration = np.concatenate(found, axis=1)[:, : len(schemes)]
        in_time = (duration <= limit) | (schemes[:, -1] == n - r) | (limit == math.inf)
        return np.where(in_time & ~np.isnan(loss), loss, np.inf)

    listed = math.comb(n - 1, r - 1) <= min(_MOST_SCHEMES_TO_LIST, _MOST_WORK // (n * r))
    schemes = _all_schemes(n, r) if listed else _local_optima(losses, n, r)
    found = losses(schemes)
    # Of schemes that tie, as all do for an exponential life, the last listed ends soonest.
    best = schemes[np.flatnonzero(found <= found.min() + 256 * epsilon())[-1]]
    result = plan(truth, Progressive(best), model=model)
    if not np.isfinite(found.min()):
        raise ValueError(f"no best scheme was found: {quantity!r} has no finite variance")
    return result


def _by_rank(model: Any, truth: Any, designs: tuple[Complete], goal: Any) -> _Ranks:
    (scores,), n = scores_by_arm(model, truth, designs), designs[0].n
    basis = whitening(scores)
    h = cumhazard_at(truth, Point.at(scores.time))
    # The chance that a failure at each node has each rank, times the failures expected there.
    share = jnp.exp(log_binomial_pmf(n, h) + h[:, None]) * (1.0 - np.arange(n) / n)
    mass = jnp.where(scores.weight[:, None] == 0, 0.0, scores.weight[:, None] * share).T
    score = matmul(scores.score, basis)
    squares = (score[:, :, None] * score[:, None, :]).reshape(len(score), -1)
    gradient = goal_gradient(model, truth, goal, basis)
    return _Ranks(matmul(mass, squares), matmul(mass, scores.time), gradient)


@jax.jit
def _judge(ranks: _Ranks, schemes: Array) -> Array:
    """The loss and the expected duration of each scheme."""
    on_test, n = at_risk(schemes).T, len(ranks.mean)

    def step(state: Array, alive: Array) -> tuple[Array, Array]:
        seen = state * on_test / alive
        return next_state(state, on_test, alive), jnp.stack([seen.sum(axis=0), seen[-1]])

    first = jnp.zeros_like(on_test).at[0].set(1.0)
    seen, last = jax.lax.scan(step, first, n - jnp.arange(float(n)))[1].swapaxes(0, 1)
    size = math.isqrt(ranks.information.shape[-1])
    information = matmul(seen.T, ranks.information).reshape(-1, size, size)
    loss = jax.vmap(log_loss, (0, None))(information, ranks.gradient)
    return jnp.stack([loss, matmul(ranks.mean, last)])


def _all_schemes(n: int, r: int) -> np.ndarray:
    """Ending with Type II censoring."""
    cuts = np.array(list(itertools.combinations(range(1, n), r - 1)), int)
    return np.diff(cuts, prepend=0, append=n)[::-1] - 1


def _local_optima(losses: Callable[[np.ndarray], np.ndarray], n: int, r: int) -> np.ndarray:
    """From removing all at the best single failure, and at the last, by moving units."""
    one_step = (n - r) * np.eye(r, dtype=int)
    starts = dict.fromkeys([int(np.argmin(losses(one_step))), r - 1])
    return np.stack([_improved(losses, one_step[start]) for start in starts])


def _improved(losses: Callable[[np.ndarray], np.ndarray], scheme: np.ndarray) -> np.ndarray:
    stages, lowest = np.eye(len(scheme), dtype=int), losses(scheme[None])[0]
    while True:
        moves = [
            scheme + units * (stages - stages[source])
            for source in np.flatnonzero(scheme)
            for units in np.unique(-(-scheme[source] // 2 ** np.arange(32)))
        ]
        neighbours = np.concatenate(moves)
        found = losses(neighbours)
        if not found.min() < lowest - 256 * epsilon():
            return scheme
        scheme, lowest = neighbours[np.argmin(found)], found.min()
