"""The logs of the regularised incomplete gamma functions P and Q, and their inverse.

One sum of fixed length serves every argument, so there is no loop and no slow case. Up to
x = 2 it is the power series of P. Beyond, it is a quadrature of the tail that lies away from a,

    xᵃe⁻ˣ/Γ(a) · ∫ exp(as − x(eˢ − 1)) ds,    over s > 0 for Q and s < 0 for P.

Derivatives of every order are moments of the same terms. Up to x = 2, Q comes from 1 − P, so at a
tiny a the higher mixed derivatives of log Q cancel: ∂³/∂a²∂log x keeps 7 digits at a = 0.001.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._numerics.special.log_gamma import (
    common_floats,
    deviance,
    log_gamma1p_and_peak,
    polynomial,
)
from reliajax._numerics.special.logspace import log1mexp
from reliajax._numerics.special.normal import ndtri_exp
from reliajax._numerics.special.tail_inverse import root_tangent, solve_concave

# The series alternates, so it would cancel at a larger x.
_SERIES_END = 2.0
# This many terms or nodes reach the precision of float64, and of float32.
_TERMS_IN_FLOAT64, _TERMS_IN_FLOAT32 = 24, 16
# Crowding the nodes towards 0, where the integrand bends, saves a quarter of them.
_CROWDING = 0.8
# Below this |s|, eˢ − 1 − s cancels, and ten terms of its Taylor series are enough.
_TAYLOR_END = 0.2
# Below this shape, the Wilson-Hilferty approximation is a poor start in the upper tail.
_SMALL_SHAPE = 0.5

# Partial derivatives, by their order in a and in log x.
_Partials = dict[tuple[int, int], Array]


def _depth(x: Array) -> float:
    """How far the log of the integrand must fall before the rest is negligible."""
    return -math.log(float(jnp.finfo(x.dtype).eps))


def _rule(x: Array) -> tuple[np.ndarray, ...]:
    """Nodes and weights on (0, 1), and the powers and coefficients of the series."""
    size = _TERMS_IN_FLOAT64 if x.dtype == np.float64 else _TERMS_IN_FLOAT32
    nodes, weights = np.polynomial.legendre.leggauss(size)
    squeeze = 1.0 + _CROWDING * (1.0 - nodes) / 2.0
    powers = np.arange(1.0, size + 1.0)
    columns = (
        (nodes + 1.0) / (2.0 * squeeze),
        _depth(x) * weights * (1.0 + _CROWDING) / (2.0 * squeeze**2),
        powers,
        np.cumprod(-1.0 / powers),
    )
    return tuple(column.astype(x.dtype) for column in columns)


def _reach(a: Array, x: Array) -> Array:
    """A signed s, just past the one at which the integrand has fallen by `_depth`."""
    depth = _depth(x)
    gap, fall = (x - a) / x, depth / x
    quadratic = 2.0 * fall / (gap + jnp.sqrt(gap * gap + 2.0 * fall))
    right = jnp.log1p(fall + a / x * quadratic)
    # From e⁻ˢ − 1 + s ≥ s²/(2 + s).
    linear = (2.0 * (a - x) - depth) / a
    left = 4.0 * depth / a / (linear + jnp.sqrt(linear * linear + 8.0 * depth / a))
    return jnp.where(x >= a, right, -left)


def _exp_remainder(s: Array) -> Array:
    """eˢ − 1 − s. A large a multiplies it, and s is then small."""
    taylor = s * s * polynomial([1 / math.factorial(k) for k in range(2, 12)], s)
    return jnp.where(jnp.abs(s) < _TAYLOR_END, taylor, jnp.exp(s) - 1.0 - s)


def _stirling_number(n: int, k: int) -> int:
    """Of the second kind: if w′ = w, the n-th derivative of eʷ is eʷ Σ S(n, k) wᵏ."""
    return sum((-1) ** (k - i) * math.comb(k, i) * i**n for i in range(k + 1)) // math.factorial(k)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sums(order: int, a: Array, log_x: Array, x: Array, reach: Array) -> _Partials:
    """Σ (−x)ⁿ/(n!(a + n)) from n = 1, or the integral times depth/|reach|, with its partials."""
    series = x <= _SERIES_END
    nodes, weights, powers, coefficients = _rule(x)
    a, log_x, x, reach, in_series = (v[..., None] for v in (a, log_x, x, reach, series))
    s = reach * nodes
    remainder = _exp_remainder(s)
    w = -x * (s + remainder)
    inverse = 1.0 / (a + powers)
    terms = jnp.exp(jnp.where(in_series, powers * log_x, (a - x) * s - x * remainder))
    terms *= jnp.where(in_series, coefficients * inverse, weights)
    by_a, by_x = jnp.where(in_series, -inverse, s), jnp.where(in_series, powers, w)

    indices = [(j, k) for j in range(order + 1) for k in range(order + 1 - j)]
    moments = {(j, k): jnp.sum(terms * by_a**j * by_x**k, axis=-1) for j, k in indices}
    return {
        (j, k): jnp.where(
            series,
            math.factorial(j) * moments[j, k],
            sum((_stirling_number(k, i) * moments[j, i] for i in range(1, k)), moments[j, k]),
        )
        for j, k in indices
    }


@_sums.defjvp
def _sums_jvp(
    order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[_Partials, _Partials]:
    da, dlog_x, _, _ = tangents
    # The values come from the higher order too, so nested derivatives make one pass in all.
    higher = _sums(order + 1, *primals)
    values = {index: value for index, value in higher.items() if sum(index) <= order}
    return values, {(j, k): higher[j + 1, k] * da + higher[j, k + 1] * dlog_x for j, k in values}


@jax.jit
def _tails(a: Array, log_x: Array, x: Array) -> tuple[Array, Array]:
    """log P and log Q. Both forms of x are given so that neither is rounded twice."""
    a = jnp.where(a > 0, a, jnp.nan)
    at_zero, at_infinity = log_x == -jnp.inf, x == jnp.inf
    end = at_zero | at_infinity
    log_x, x = jnp.where(end, 0.0, log_x), jnp.where(end, 1.0, x)
    series = x <= _SERIES_END
    outer_x = jnp.where(series, _SERIES_END, x)

    reach = _reach(jax.lax.stop_gradient(a), jax.lax.stop_gradient(outer_x))
    total = _sums(0, a, log_x, x, reach)[0, 0]
    log_gamma1p, peak = log_gamma1p_and_peak(a)
    log_ratio = jnp.where(a < 1.0, log_x - jnp.log(a), jnp.log(outer_x / jnp.maximum(a, 0.5)))
    log_front = peak - deviance(a, log_x, log_ratio, outer_x - a)
    log_front += jnp.log(jnp.abs(reach)) - math.log(_depth(x))
    direct = jnp.where(series, a * log_x - log_gamma1p, log_front)
    direct += jnp.log1p(jnp.where(series, a * total, total - 1.0))
    other = log1mexp(direct)

    upper = ~series & (x >= a)
    log_p, log_q = jnp.where(upper, other, direct), jnp.where(upper, direct, other)
    end &= ~jnp.isnan(a)
    return (
        jnp.where(end, jnp.where(at_zero, -jnp.inf, 0.0), log_p),
        jnp.where(end, jnp.where(at_zero, 0.0, -jnp.inf), log_q),
    )


@jax.jit
def log_gamma_tails(a: ArrayLike, log_x: ArrayLike) -> tuple[Array, Array]:
    """log P(a, x) and log Q(a, x) from log x, also where x underflows."""
    a, log_x = common_floats(a, log_x)
    overflows = jnp.isposinf(jnp.exp(log_x))
    return _tails(a, log_x, jnp.where(overflows, jnp.inf, jnp.exp(jnp.where(overflows, 0, log_x))))


@jax.jit
def _tails_of_x(a: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    a, x = common_floats(a, x)
    return _tails(a, jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1.0, x))), x)


def log_gammaincc(a: ArrayLike, x: ArrayLike) -> Array:
    """log Q(a, x), the log survival function of a gamma distribution of shape a."""
    return _tails_of_x(a, x)[1]


def _log_tail(upper: Array, log_x: Array, a: Array) -> Array:
    log_p, log_q = log_gamma_tails(a, log_x)
    return jnp.where(upper, log_q, log_p)


@jax.custom_jvp
def _quantile(a: Array, target: Array, upper: Array) -> Array:
    log_gamma1p, _ = log_gamma1p_and_peak(a)
    # P ≤ xᵃ/Γ(1 + a), which is tight for small x; and Chernoff's bound on Q.
    low = (jnp.where(upper, log1mexp(target), target) + log_gamma1p) / a
    high = jnp.log(jnp.where(upper, a - target + jnp.sqrt(-2.0 * target) * jnp.sqrt(a), a))
    z = jnp.where(upper, -1.0, 1.0) * ndtri_exp(target)
    wilson_hilferty = a * (1.0 - 1.0 / (9.0 * a) + z / (3.0 * jnp.sqrt(a))) ** 3
    guess = jnp.where(upper & (a < _SMALL_SHAPE), jnp.log(a) - target, wilson_hilferty)
    start = jnp.clip(jnp.log(jnp.maximum(guess, 0.0)), low, high)
    start = jnp.where(target == -jnp.inf, jnp.where(upper, jnp.inf, -jnp.inf), start)
    start = jnp.where(a > 0, start, jnp.nan)
    return solve_concave(lambda y: _log_tail(upper, y, a), target, start, low, high)


@_quantile.defjvp
def _quantile_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (a, _, upper), (da, dtarget, _) = primals, tangents
    log_x = _quantile(*primals)
    return log_x, root_tangent(partial(_log_tail, upper), log_x, (a,), (da,), dtarget)


@jax.jit
def log_gamma_quantile(a: ArrayLike, log_p: ArrayLike, log_q: ArrayLike) -> Array:
    """The log x at which log P(a, x) = log_p and log Q(a, x) = log_q.

    The smaller of the two holds the digits, so it alone is used and carries the derivative.
    """
    a, log_p, log_q = common_floats(a, log_p, log_q)
    upper = log_q < log_p
    return _quantile(a, jnp.where(upper, log_q, log_p), upper)
