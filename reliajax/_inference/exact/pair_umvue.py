"""UMVUEs of stress-strength reliability.

R(s, k) = Σ c_j·P(the least of j strengths > the stress), and the least of j strengths has the
strength's family with j times the rate. So its UMVUE is that of P with T/j in place of T. The c_j
alternate and grow, so each estimate comes with a bound on its rounding error.
"""

import math
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import evaluate_anywhere, point_from_line
from reliajax._inference.exact.conditional import ConditionalLife
from reliajax._inference.exact.problem import RateProblem
from reliajax._inference.exact.refusals import Refusal, first_refusal
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._model.point import Point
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
    PairQuantity,
    integrated_log_odds,
    log_exposure_ratio,
    system_strength,
)

MOST_COMPONENTS = 64  # past this the c_j leave no digit, and soon overflow
_ROUNDING_ULPS = 4.0  # the error that is assumed of each term (empirical)
# An estimate whose error may exceed these is refused. The manual states them.
_LARGEST_ERROR_FLOAT64, _LARGEST_ERROR_FLOAT32 = 1e-6, 1e-3
_LARGEST_RELATIVE_ERROR = 1e-3  # of a failure probability, which is wanted because it is small
_GAUSS_NODES_FLOAT64, _GAUSS_NODES_FLOAT32 = 24, 12  # empirical
_EXPONENT_SHARE = 0.9  # of the floats' range of exponents: the rest is room to multiply by j
_EXTRA_LOG_FALL = 2.0  # an integrand is cut off once it falls this far below epsilon, in logs


def pair_umvue(problem: RateProblem, quantity: PairQuantity) -> tuple[Array, Array]:
    """The UMVUE of `StressStrength` or `StressStrengthFailure`, and the code of any refusal."""
    s, k = quantity.s, quantity.k
    strength, stress = (
        ConditionalLife.of(m) if isinstance(m, SufficientStatistic) else m for m in problem.members
    )
    if problem.proportional and _is_exponential_type(strength) and _is_exponential_type(stress):
        log_ratio = problem.samples[1].log_total - problem.samples[0].log_total
        log_ratio -= log_exposure_ratio(*problem.dists())
        shapes = jnp.asarray(strength.remaining_shape), jnp.asarray(stress.remaining_shape)
        terms = _with_same_exposure(*shapes, log_ratio, np.arange(s, k + 1.0))
        holds, fails, error = _alternating_sums(*terms, s, k)
    elif k == 1 or not isinstance(strength, ConditionalLife):
        log_odds = integrated_log_odds(strength, stress, s, k)
        holds, fails, error = sigmoid(log_odds), sigmoid(-log_odds), jnp.zeros(())
    else:
        holds, fails, error = _by_quadrature(strength, stress, s, k)
    value = holds if quantity._sign > 0 else fails
    is_float64 = float_dtype() == np.float64
    accurate = error <= (_LARGEST_ERROR_FLOAT64 if is_float64 else _LARGEST_ERROR_FLOAT32)
    if quantity._sign < 0:
        accurate &= error <= _LARGEST_RELATIVE_ERROR * jnp.abs(value)
    return value, first_refusal((accurate & ~jnp.isnan(value), Refusal.INACCURATE))


def _is_exponential_type(dist: Distribution) -> TypeGuard[ConditionalLife]:
    """Whether it stands for a sample with ν = 1."""
    return isinstance(dist, ConditionalLife) and not dist.gamma_type


def _alternating_sums(holds: Array, fails: Array, s: int, k: int) -> tuple[Array, Array, Array]:
    """Σ c_j·holds_j, Σ c_j·fails_j, and a bound on their rounding error.

    The two add up to 1, so both come from the sum that cancels less.
    """
    if s == k:
        return holds[..., 0], fails[..., 0], jnp.zeros(holds.shape[:-1])
    coefficients = [
        (-1) ** (j - s) * math.comb(j - 1, s - 1) * math.comb(k, j) for j in range(s, k + 1)
    ]
    terms = jnp.stack([holds, fails]) * np.array(coefficients, float)
    sums, sizes = jnp.sum(terms, axis=-1), jnp.sum(jnp.abs(terms), axis=-1)
    direct = sizes[0] <= sizes[1]
    return (
        jnp.where(direct, sums[0], 1.0 - sums[1]),
        jnp.where(direct, 1.0 - sums[0], sums[1]),
        _ROUNDING_ULPS * epsilon() * jnp.min(sizes, axis=0),
    )


def _with_same_exposure(m: Array, n: Array, log_ratio: Array, j: np.ndarray) -> tuple[Array, Array]:
    """P(X > Y) and P(X < Y), where S_X = (1 − jx)^m and S_Y = (1 − x/ratio)^n.

    Name the two so that Y ends first, at a share c of X's range. With the kernel
    K = (1 − v)^(n−1)·(1 − cv)^(m−1), the two are n∫K(1 − cv) and mc∫K(1 − v) over (0, 1). K falls
    at least exponentially, so one short Gauss rule serves any counts, and no term is negative.
    """
    limit = _EXPONENT_SHARE * float(np.log(np.finfo(m.dtype).max))
    c = j * jnp.exp(jnp.clip(log_ratio, -limit, limit))
    swap = c > 1.0
    m, n, c = jnp.where(swap, n, m), jnp.where(swap, m, n), jnp.where(swap, 1.0 / c, c)
    log_fall = _EXTRA_LOG_FALL - math.log(epsilon())
    upper_limit = jax.lax.stop_gradient(log_fall / jnp.maximum(n - 1.0 + c * (m - 1.0), log_fall))
    count = _GAUSS_NODES_FLOAT64 if m.dtype == np.float64 else _GAUSS_NODES_FLOAT32
    roots, weights = np.polynomial.legendre.leggauss(count)
    v = upper_limit[:, None] * (0.5 + 0.5 * roots)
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


def _by_quadrature(
    x: ConditionalLife, y: Distribution, s: int, k: int
) -> tuple[Array, Array, Array]:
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
    log_holds = _log_survival_of_least(x, point_from_line(points, support), j)

    def mean(values: Array) -> Array:
        first, last = quadrature.outer_ends(panels, values)
        outside = jnp.exp(before[0]) * first + jnp.exp(after[1]) * last
        return jnp.sum(shares * values[:, 1:-1]) + outside

    holds, fails, error = map(
        mean, _alternating_sums(jnp.exp(log_holds), -jnp.expm1(log_holds), s, k)
    )
    return holds, fails, error + jnp.sum(jnp.exp(panels.log_errors[0]))


def _log_survival_of_least(x: ConditionalLife, t: Point, j: np.ndarray) -> Array:
    """log (1 − j·A(t)/T)^(a − 1), along a new last axis for j."""
    constant = jax.lax.stop_gradient(x)
    log_share = evaluate_anywhere(constant, constant.log_exposure_share, t, -jnp.inf, 0.0)
    # Derivatives are taken only where the share is strictly between 0 and 1, and so are finite.
    inside = (log_share < 0) & (log_share > log_zero())
    safe = jax.tree.map(lambda a: a.ravel()[jnp.argmax(inside)], t)
    log_share = jnp.where(inside, x.log_exposure_share(t.where(inside, safe)), log_share)
    shares = j * jnp.exp(log_share)[..., None]
    log_survival = x.remaining_shape * jnp.log1p(-jnp.where(shares < 1, shares, 0.0))
    return jnp.where(shares < 1, log_survival, -jnp.inf)


def _panels_for_the_sum(
    x: ConditionalLife, y: Distribution, breaks: Array, s: int, k: int
) -> quadrature.Partition:
    """Panels that suit both one strength and the system, as the sum varies only where those do."""
    support = quadrature.common_support(x.support, y.support)

    def even_mixture(points: Array) -> LogValues:
        one = log_values(x, support, points)
        return jax.tree.map(
            lambda a, b: jnp.logaddexp(a, b) - math.log(2), one, system_strength(one, s, k)
        )

    return quadrature.partition(
        support, even_mixture, lambda at: log_values(y, support, at), breaks
    )
