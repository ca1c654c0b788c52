"""The logs of the regularised incomplete beta function and its complement, and their inverse.

The tail away from the mean comes from the even part of the usual continued fraction, written
in λ = a − (a + b)x as DiDonato and Morris do, so that large shapes do not cancel.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._numerics.special.log_gamma import common_floats, deviance, log_beta, log_beta_peak
from reliajax._numerics.special.logspace import LOG_2, log1mexp, softplus
from reliajax._numerics.special.normal import ndtri_exp
from reliajax._numerics.special.tail_inverse import root_tangent, solve_concave

__all__ = ["log_beta", "log_beta_quantile", "log_beta_tails", "log_betainc"]

# The fraction needs more terms as the shapes grow. Past this many, the result is NaN.
_MAX_TERMS = 5000
# The sum stops when a term is below this share of epsilon, which allows for the terms left out.
_TERM_TOLERANCE = 0.1
# Within this share of the shape, the gap holds the digits of the log ratio, and log1p is safe.
_NEAR_PEAK = 0.9

_State = tuple[Array, Array, Array, Array, Array]


def _fraction(arguments: Array) -> Array:
    """xᵃ(1 − x)ᵇ/(B(a, b) I), from the stack (a, b, x, λ), by Steed's method. Forward mode only."""
    a, b, x, lam = arguments
    tolerance = _TERM_TOLERANCE * float(jnp.finfo(x.dtype).eps)

    def coefficients(m: Array) -> tuple[Array, Array]:
        """The m-th numerator without its factor b − m, and the m-th denominator."""
        ratio = x / (a + (2.0 * m - 1.0))
        numerator = m * ((a + (m - 1.0)) * ratio) * ((a + b + (m - 1.0)) * ratio)
        rest = (a + m) / (a + (2.0 * m + 1.0)) * (lam + 1.0 + m * (2.0 - x))
        return numerator, m + m * (b - m) * ratio + rest

    def advance(state: _State) -> _State:
        m, total, term, inverse, bound = state
        numerator, denominator = coefficients(m)
        next_inverse = 1.0 / (denominator + numerator * (b - m) * inverse)
        factor = -numerator * inverse * next_inverse
        active = bound > tolerance
        term = jnp.where(active, term * factor * (b - m), 0.0)
        # At a whole b the fraction ends but its derivatives go on, so the bound skips that zero.
        shrink = jax.lax.stop_gradient(jnp.abs(factor) * jnp.maximum(jnp.abs(b - m), 1.0))
        return m + 1.0, total + term, term, next_inverse, jnp.where(active, bound * shrink, 0.0)

    first = a / (a + 1.0) * (lam + 1.0)
    one = jnp.ones((), x.dtype)
    numerator, denominator = coefficients(one)
    term = numerator * (b - 1.0) / denominator
    bound = jnp.where(jnp.isnan(term), 0.0, jnp.ones_like(x))
    _, total, _, _, bound = jax.lax.while_loop(
        lambda state: (state[0] < _MAX_TERMS) & jnp.any(state[4] > tolerance),
        advance,
        (2.0 * one, first + term, term, 1.0 / denominator, bound),
    )
    return total * jnp.where(bound > tolerance, jnp.nan, 1.0)


def _with_gradient(f: Callable[[Array], tuple[Array, ...]], arguments: Array) -> tuple[Array, ...]:
    """Append the gradient of f's last output in the stacked arguments, along a new first axis."""

    def along(direction: Array) -> tuple[tuple[Array, ...], Array]:
        tangent = jnp.expand_dims(direction, range(1, arguments.ndim))
        values, changes = jax.jvp(f, (arguments,), (jnp.broadcast_to(tangent, arguments.shape),))
        return values, changes[-1]

    directions = jnp.eye(len(arguments), dtype=arguments.dtype)
    values, gradient = jax.vmap(along, out_axes=(None, 0))(directions)
    return (*values, gradient)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fraction_derivatives(order: int, arguments: Array) -> tuple[Array, ...]:
    """The fraction and its derivatives. Tangents stay out of the loop, so they transpose."""
    f: Callable[[Array], tuple[Array, ...]] = lambda v: (_fraction(v),)  # noqa: E731
    for _ in range(order):
        f = partial(_with_gradient, f)
    return f(arguments)


@_fraction_derivatives.defjvp
def _fraction_derivatives_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    higher = _fraction_derivatives(order + 1, *primals)
    axis = -tangents[0].ndim
    return higher[:-1], tuple(jnp.sum(tensor * tangents[0], axis) for tensor in higher[1:])


def _side_deviance(shape: Array, total: Array, log_x: Array, gap: Array) -> Array:
    """The deviance of total·x from shape, where gap is their difference."""
    log_mean = jnp.log(total) + log_x
    near = jnp.abs(gap) < _NEAR_PEAK * shape
    log_ratio = jnp.where(
        near, jnp.log1p(jnp.where(near, gap, 0.0) / shape), jnp.log(total / shape) + log_x
    )
    return deviance(shape, log_mean, log_ratio, gap)


@jax.jit
def log_beta_tails(
    a: ArrayLike, b: ArrayLike, log_x: ArrayLike, log_1mx: ArrayLike
) -> tuple[Array, Array]:
    """log Iₓ(a, b) and log(1 − Iₓ(a, b)), from log x and log(1 − x).

    The two logs must describe the same x, and so must their tangents.
    """
    a, b, log_x, log_1mx = common_floats(a, b, log_x, log_1mx)
    a, b = jnp.where(a > 0, a, jnp.nan), jnp.where(b > 0, b, jnp.nan)
    at_zero = log_x == -jnp.inf
    end = at_zero | (log_1mx == -jnp.inf)
    log_x, log_1mx = (jnp.where(end, -LOG_2, v) for v in (log_x, log_1mx))
    x, y = jnp.exp(log_x), jnp.exp(log_1mx)
    lam = a * y - b * x

    log_front = log_beta_peak(a, b)
    log_front -= _side_deviance(a, a + b, log_x, -lam) + _side_deviance(b, a + b, log_1mx, lam)
    upper = lam < x - y
    sides = ((b, a), (a, b), (y, x), (-lam, lam))
    (fraction,) = _fraction_derivatives(0, jnp.stack([jnp.where(upper, *side) for side in sides]))
    direct = log_front - jnp.log(fraction)
    other = log1mexp(direct)

    log_p, log_q = jnp.where(upper, other, direct), jnp.where(upper, direct, other)
    end &= ~jnp.isnan(a + b)
    return (
        jnp.where(end, jnp.where(at_zero, -jnp.inf, 0.0), log_p),
        jnp.where(end, jnp.where(at_zero, 0.0, -jnp.inf), log_q),
    )


@jax.jit
def log_betainc(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> Array:
    """log Iₓ(a, b), the log CDF of a beta distribution."""
    a, b, x = common_floats(a, b, x)
    inner = jnp.where((x == 0) | (x == 1), 0.5, x)
    log_x = jnp.where(x == 0, -jnp.inf, jnp.log(inner))
    return log_beta_tails(a, b, log_x, jnp.where(x == 1, -jnp.inf, jnp.log1p(-inner)))[0]


def _log_cdf(logit: Array, a: Array, b: Array) -> Array:
    return log_beta_tails(a, b, -softplus(-logit), -softplus(logit))[0]


@jax.custom_jvp
def _logit_quantile(a: Array, b: Array, log_p: Array) -> Array:
    # XLA moves a broadcast past one operation in each pass, and logs an error after 50 passes.
    a, b, log_p = jax.lax.optimization_barrier((a, b, log_p))
    # The density of the logit z lies below both exp(az)/B and exp(−bz)/B.
    log_b = log_beta(a, b)
    low = (log_p + jnp.log(a) + log_b) / a
    high = -(log1mexp(log_p) + jnp.log(b) + log_b) / b
    normal = jnp.log(a / b) + ndtri_exp(log_p) * jnp.sqrt(1.0 / a + 1.0 / b)
    start = jnp.clip(normal, low, high)
    return solve_concave(lambda logit: _log_cdf(logit, a, b), log_p, start, low, high)


@_logit_quantile.defjvp
def _logit_quantile_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    logit = _logit_quantile(*primals)
    return logit, root_tangent(_log_cdf, logit, primals[:2], tangents[:2], tangents[2])


@jax.jit
def log_beta_quantile(
    a: ArrayLike, b: ArrayLike, log_p: ArrayLike, log_q: ArrayLike
) -> tuple[Array, Array]:
    """log x and log(1 − x) at which log Iₓ(a, b) = log_p and log(1 − Iₓ(a, b)) = log_q.

    The smaller of the two holds the digits, so it alone is used and carries the derivative.
    """
    a, b, log_p, log_q = common_floats(a, b, log_p, log_q)
    upper = log_q < log_p
    logit = _logit_quantile(*(jnp.where(upper, *side) for side in ((b, a), (a, b), (log_q, log_p))))
    logit = jnp.where(upper, -logit, logit)
    return -softplus(-logit), -softplus(logit)
