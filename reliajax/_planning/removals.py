"""The best progressive removal scheme.

Each scheme sees some of the n order statistics, each with a known chance. So one quadrature
serves all schemes: a scheme's information is that of the order statistics, weighted by its chances.
A scheme is a row of r numbers: the units to remove at each failure.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.checks import as_floats, require
from reliajax._designs.expected_state import cumhazard_at, log_binomial_pmf, next_state
from reliajax._designs.independent import Complete
from reliajax._designs.progressive import Progressive, TypeII, at_risk
from reliajax._distributions.base import Distribution
from reliajax._model.point import Point
from reliajax._planning.criterion import log_variance, optional_quantity, quantity_gradient
from reliajax._planning.information import matmul, scores_by_subtest, whitening_basis
from reliajax._planning.inputs import checked_inputs, require_one_concrete
from reliajax._planning.plan import Plan, plan
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# From a stack of schemes to the loss of each, which is infinite for one that is not allowed.
_Losses: TypeAlias = Callable[[np.ndarray], np.ndarray]

# These bound the memory and the time of trying every scheme. One scheme is n·r units of work.
_MOST_SCHEMES_TO_LIST = 200_000
_MOST_WORK = 2 * 10**9
# Schemes are evaluated this many at a time, so that one compiled kernel serves any number.
_CHUNK = 256
# Losses within this many epsilons of each other differ only by rounding.
_TIE_EPSILONS = 256
# A move takes all the units of one stage, or a half, a quarter and so on, down to one unit.
_MOVE_DIVISORS = 2 ** np.arange(32)


class _OrderStatistics(NamedTuple):
    """What each order statistic of the n lives would give, if the test saw it."""

    information: Array  # a flattened matrix for each
    mean: Array
    quantity_gradient: Array | None  # the same for all, and in the basis of the information


@in_float64
def best_removals(
    truth: Distribution,
    quantity: QuantityLike | None = None,
    *,
    n: int,
    r: int,
    model: Distribution | None = None,
    max_duration: float | None = None,
) -> Plan:
    """The plan of the best `Progressive` test of `n` units that stops at failure number `r`.

    Best means the least asymptotic variance of `quantity` on its natural scale, such as the log
    of a quantile, summed if it has several entries. Up to 200,000 schemes are all tried, or
    fewer if n·r exceeds 10,000; past that the optimum is a local one.

    Args:
        truth: The planning values: one concrete distribution.
        quantity: What the test should estimate: a parameter's name, a `Quantity`, or a function
            of the distribution. Left out, the determinant of the information is maximised.
        n: The number of units put on test.
        r: The number of failures to be seen, from 1 to `n`.
        model: The model to be fitted, if some parameters are known or `Shared`, as in `rj.plan`.
        max_duration: The longest expected duration allowed, in the units of the lives.

    Returns:
        The `Plan`, with the units to remove at each failure in `.design.removed`.

    Raises:
        ValueError: If `r` exceeds `n`; if the truth is batched or traced; if no scheme is as quick
            as `max_duration`; if `rj.plan` refuses the arguments; or if the quantity has no
            finite variance.

    Example:
        All schemes estimate an exponential rate equally well, so the quickest is chosen.

        >>> best = rj.best_removals(rj.Exponential(0.01), "rate", n=7, r=3)
        >>> [int(units) for units in best.design.removed]
        [0, 0, 4]
    """
    quickest = TypeII(n, r)
    n, r = quickest.n, quickest.r
    inputs = checked_inputs(truth, Complete(n), model)
    require_one_concrete("best_removals", inputs)
    limit = _duration_limit(max_duration, quickest, truth)
    statistics = run_batch(_order_statistics, (), inputs, optional_quantity(quantity, inputs.model))

    def losses(schemes: np.ndarray) -> np.ndarray:
        loss, duration = _evaluate_in_chunks(statistics, schemes)
        # The quickest scheme is known to meet the limit, whatever rounding does to its duration.
        in_time = (duration <= limit) | (schemes[:, -1] == n - r) | (limit == math.inf)
        return np.where(in_time & ~np.isnan(loss), loss, np.inf)

    can_list = math.comb(n - 1, r - 1) <= min(_MOST_SCHEMES_TO_LIST, _MOST_WORK // (n * r))
    schemes = _all_schemes(n, r) if can_list else _local_optima(losses, n, r)
    found = losses(schemes)
    # Of schemes that tie, as all do for an exponential life, the last listed ends soonest.
    best = schemes[np.flatnonzero(found <= found.min() + _TIE_EPSILONS * epsilon())[-1]]
    result = plan(truth, Progressive(best), model=model)
    if not np.isfinite(found.min()):
        raise ValueError(f"no best scheme was found: {quantity!r} has no finite variance")
    return result


def _duration_limit(max_duration: float | None, quickest: TypeII, truth: Distribution) -> float:
    if max_duration is None:
        return math.inf
    limit = float(as_floats("max_duration", max_duration))
    least = float(quickest.expected_duration(truth))
    requirement = f"must be at least {least:.6g}, the duration of the quickest scheme"
    require("max_duration", limit >= least, requirement, limit)
    return limit


def _order_statistics(
    model: Distribution, truth: Distribution, designs: tuple[Complete], quantity: Quantity | None
) -> _OrderStatistics:
    (scores,), n = scores_by_subtest(model, truth, designs), designs[0].n
    basis = whitening_basis(scores)
    cumhazard = cumhazard_at(truth, Point.at(scores.time))
    # The chance that a failure at each node has each rank, times the failures expected there.
    chance = jnp.exp(log_binomial_pmf(n, cumhazard) + cumhazard[:, None]) * (1.0 - np.arange(n) / n)
    mass = jnp.where(scores.weight[:, None] == 0, 0.0, scores.weight[:, None] * chance).T
    score = matmul(scores.score, basis)
    outer_products = (score[:, :, None] * score[:, None, :]).reshape(len(score), -1)
    gradient = quantity_gradient(model, truth, quantity, basis)
    return _OrderStatistics(matmul(mass, outer_products), matmul(mass, scores.time), gradient)


def _evaluate_in_chunks(statistics: _OrderStatistics, schemes: np.ndarray) -> np.ndarray:
    """As `_evaluate`, for any number of schemes."""
    count, r = schemes.shape
    padded = np.pad(schemes, ((0, -count % _CHUNK), (0, 0)), "edge").astype(float)
    found = [_evaluate(statistics, chunk) for chunk in padded.reshape(-1, _CHUNK, r)]
    return np.concatenate(found, axis=1)[:, :count]


@jax.jit
def _evaluate(statistics: _OrderStatistics, schemes: Array) -> Array:
    """Two rows: the loss of each scheme, and its expected duration."""
    on_test, n = at_risk(schemes).T, len(statistics.mean)

    def next_rank(state: Array, alive: Array) -> tuple[Array, Array]:
        """The chances that the next of the n lives to end is seen, and is the test's last."""
        seen = state * on_test / alive
        return next_state(state, on_test, alive), jnp.stack([seen.sum(axis=0), seen[-1]])

    # The state holds the chance of each number of failures seen so far.
    first = jnp.zeros_like(on_test).at[0].set(1.0)
    seen, last = jax.lax.scan(next_rank, first, n - jnp.arange(float(n)))[1].swapaxes(0, 1)
    size = math.isqrt(statistics.information.shape[-1])
    information = matmul(seen.T, statistics.information).reshape(-1, size, size)
    loss = jax.vmap(log_variance, (0, None))(information, statistics.quantity_gradient)
    return jnp.stack([loss, matmul(statistics.mean, last)])


def _all_schemes(n: int, r: int) -> np.ndarray:
    """Every scheme, with Type II censoring last."""
    cuts = np.array(list(itertools.combinations(range(1, n), r - 1)), int)
    return np.diff(cuts, prepend=0, append=n)[::-1] - 1


def _local_optima(losses: _Losses, n: int, r: int) -> np.ndarray:
    """The optima from two starts: removing all units at the best single failure, or at the last."""
    one_step = (n - r) * np.eye(r, dtype=int)
    starts = dict.fromkeys([int(np.argmin(losses(one_step))), r - 1])
    return np.stack([_descend(losses, one_step[start]) for start in starts])


def _descend(losses: _Losses, scheme: np.ndarray) -> np.ndarray:
    """Make the best move of units from one stage to another, until no move gains."""
    stages, lowest = np.eye(len(scheme), dtype=int), losses(scheme[None])[0]
    while True:
        moves = [
            scheme + units * (stages - stages[source])
            for source in np.flatnonzero(scheme)
            for units in np.unique(-(-scheme[source] // _MOVE_DIVISORS))  # rounded up
        ]
        neighbours = np.concatenate(moves)
        found = losses(neighbours)
        if not found.min() < lowest - _TIE_EPSILONS * epsilon():
            return scheme
        scheme, lowest = neighbours[np.argmin(found)], found.min()
