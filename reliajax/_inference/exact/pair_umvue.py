"""UMVUEs of stress-strength reliability.

R(s, k) = Σ c_j·P(the least of j strengths > the stress), and the least of j strengths has the
strength's law with j times the rate. So its UMVUE is that of P with T/j in place of T. The c_j
alternate and grow, so each estimate comes with a bound on its rounding error.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.support import evaluate_anywhere, point_from_line
from reliajax._inference.exact.conditional import ConditionalLife
from reliajax._inference.exact.problem import RateProblem
from reliajax._inference.exact.refusals import Refusal, first_refusal
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._numerics.special.elementary import log1p
from reliajax._numerics.special.logspace import sigmoid
from reliajax._quantities import interference as quadrature
from reliajax._quantities.log_values import (
    LogValues,
    differentiable_log_values,
    log_values,
    log_zero,
)
from reliajax._quantities.stress_strength import (
    integrated_log_odds,
    log_exposure_ratio,
    system_strength,
)

MOST_COMPONENTS = 64  # past this the c_j leave no digit, and soon overflow
_ROUNDINGS = 4.0


def pair_umvue(problem: RateProblem, quantity: Any) -> tuple[Array, Array]:
    """Of `StressStrength` or `StressStrengthFailure`, and its fault."""
    s, k = quantity.s, quantity.k
    x, y = (
        ConditionalLife.of(m) if isinstance(m, SufficientStatistic) else m for m in problem.members
    )
    if problem.proportional and not (x.gamma_type or y.gamma_type):
        log_ratio = problem.members[1].log_total - problem.members[0].log_total
        log_ratio -= log_exposure_ratio(*problem.at())
        j = np.arange(s, k + 1.0)
        holds, fails, error = _combined(
            *_same_exposure(x.remaining_shape, y.remaining_shape, log_ratio, j), s, k
        )
    elif k == 1 or not isinstance(x, ConditionalLife):
        log_odds = integrated_log_odds(x, y, s, k)
        holds, fails, error = sigmoid(log_odds), sigmoid(-log_odds), jnp.zeros(())
    else:
        holds, fails, error = _integrated(x, y, s, k)
    value = holds if quantity._sign > 0 else fails
    accurate = error <= (1e-6 if float_dtype() == np.float64 else 1e-3)
    if quantity._sign < 0:  # it is asked for because it is small
        accurate &= error <= 1e-3 * jnp.abs(value)
    return value, first_refusal((accurate & ~jnp.isnan(value), Refusal.INACCURATE))


def _combined(holds: Array, fails: Array, s: int, k: int) -> tuple[Array, Array, Array]:
    """Σ c_j·holds_j and Σ c_j·fails_j, which add up to 1, from the one that cancels less."""
    if s == k:
        return holds[..., 0], fails[..., 0], jnp.zeros(holds.shape[:-1])
    ways = [(-1) ** (j - s) * math.comb(j - 1, s - 1) * math.comb(k, j) for j in range(s, k + 1)]
    terms = jnp.stack([holds, fails]) * np.array(ways, float)
    sums, sizes = jnp.sum(terms, axis=-1), jnp.sum(jnp.abs(terms), axis=-1)
    direct = sizes[0] <= sizes[1]
    return (
        jnp.where(direct, sums[0], 1.0 - sums[1]),
        jnp.where(direct, 1.0 - sums[0], sums[1]),
        _ROUNDINGS * epsilon() * jnp.min(sizes, axis=0),
    )


def _same_exposure(m: Array, n: Array, log_ratio: Array, j: Any) -> tuple[Array, Array]:
    """P(X > Y) and P(X < Y), where S_X = (1 − jx)^m and S_Y = (1 − x/ratio)^n.

    Name the laws so that Y ends first, at a share c of X's range. With the kernel
    K = (1 − v)^(n−1)·(1 − cv)^(m−1), the two are n∫K(1 − cv) and mc∫K(1 − v) over (0, 1). K falls
    at least exponentially, so one short Gauss rule serves any counts, and no term is negative.
    """
    c = j * jnp.exp(jnp.clip(log_ratio, *np.array([-0.9, 0.9]) * np.log(np.finfo(m.dtype).max)))
    swap = c > 1.0
    m, n, c = jnp.where(swap, n, m), jnp.where(swap, m, n), jnp.where(swap, 1.0 / c, c)
    depth = 2.0 - math.log(epsilon())
    reach = jax.lax.stop_gradient(depth / jnp.maximum(n - 1.0 + c * (m - 1.0), depth))
    roots, weights = np.polynomial.legendre.leggauss(24 if m.dtype == np.float64 else 12)
    v = reach[:, None] * (0.5 + 0.5 * roots)
    cv = c[:, None] * v
    kernel = weights * jnp.exp((n[:, None] - 1) * log1p(-v) + (m[:, None] - 1) * log1p(-cv))
    holds = n * jnp.sum(kernel * (1.0 - cv), axis=-1)
    fails = m * c * jnp.sum(kernel * (1.0 - v), axis=-1)
    # With n = 0, Y is a single point.
    log_survives = jnp.where(m == 0, 0.0, m * jnp.log1p(-jnp.where((n == 0) & (m > 0), c, 0.0)))
    total = jnp.where(n == 0, 1.0, holds + fails)
    holds = jnp.where(n == 0, jnp.exp(log_survives), holds / total)
    fails = jnp.where(n == 0, -jnp.expm1(log_survives), fails / total)
    return jnp.where(swap, fails, holds), jnp.where(swap, holds, fails)


def _integrated(x: ConditionalLife, y: Any, s: int, k: int) -> tuple[Array, Array, Array]:
    """The sum over j is taken at each node, so that it does not magnify the quadrature's error."""
    j = np.arange(s, k + 1.0)
    support = quadrature.common_support(x.support, y.support)
    kinks = jnp.array([*x._breakpoints(), *y._breakpoints()], float_dtype())
    breaks = quadrature.breaks_on_line(
        jnp.append(kinks, x.time_at_exposure_share(-np.log(j))), support
    )
    panels = _panels_for_the_sum(*jax.lax.stop_gradient((x, y, breaks)), s, k)
    points, log_weights = quadrature.rule(panels, breaks, support)

    stress = differentiable_log_values(y, support, points)
    shares = jnp.exp(quadrature.log_node_masses(stress, log_weights))
    before, after = (quadrature.outer_ends(panels, tail) for tail in (stress.cdf, stress.sf))
    t = point_from_line(points, support)
    plain = evaluate_anywhere(
        jax.lax.stop_gradient(x), jax.lax.stop_gradient(x).log_exposure_share, t, -jnp.inf, 0.0
    )
    live = (plain < 0) & (plain > log_zero())
    safe = jax.tree.map(lambda a: a.ravel()[jnp.argmax(live)], t)
    used = j * jnp.exp(jnp.where(live, x.log_exposure_share(t.where(live, safe)), plain))[..., None]
    log_holds = jnp.where(
        used < 1, x.remaining_shape * jnp.log1p(-jnp.where(used < 1, used, 0.0)), -jnp.inf
    )

    def mean(values: Array) -> Array:
        first, last = quadrature.outer_ends(panels, values)
        outside = jnp.exp(before[0]) * first + jnp.exp(after[1]) * last
        return jnp.sum(shares * values[:, 1:-1]) + outside

    holds, fails, error = map(mean, _combined(jnp.exp(log_holds), -jnp.expm1(log_holds), s, k))
    return holds, fails, error + jnp.sum(jnp.exp(panels.log_errors[0]))


def _panels_for_the_sum(x: Any, y: Any, breaks: Array, s: int, k: int) -> quadrature.Partition:
    """The sum is no survival function, but it turns only where one strength or the system does."""
    support = quadrature.common_support(x.support, y.support)

    def blend(points: Array) -> LogValues:
        one = log_values(x, support, points)
        return jax.tree.map(
            lambda a, b: jnp.logaddexp(a, b) - math.log(2), one, system_strength(one, s, k)
        )

    return quadrature.partition(support, blend, lambda at: log_values(y, support, at), breaks)
