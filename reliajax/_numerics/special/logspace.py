"""Elementary functions that keep their digits, and their derivatives, in both tails.

Each branch of a `where` gets an argument that is safe for it, because a NaN in the branch
not taken would still poison reverse-mode derivatives.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._numerics.special.elementary import expm1, log, log1p, log_of_either

LOG_2 = math.log(2.0)
# Past this, exp(−eˣ) is 0 in any precision. Capping x there keeps inf out of derivatives.
_LARGEST_LOG_CUMHAZARD = 7.0

_Pair = tuple[Array, Array]


def negligible_log(x: Array) -> float:
    """The log of a size whose square is lost beside 1 in the dtype of `x`."""
    return 0.5 * math.log(float(jnp.finfo(jnp.result_type(x, float)).eps)) - 1.0


@jax.custom_jvp
def log1mexp(x: Array) -> Array:
    """log(1 − eˣ) for x ≤ 0."""
    return log_of_either(0.0 - expm1(x), -jnp.exp(x))


@jax.custom_jvp
def _odds(x: Array) -> Array:
    """eˣ/(1 − eˣ)."""
    return jnp.exp(x) / (0.0 - expm1(x))


log1mexp.defjvps(lambda dx, _, x: -_odds(x) * dx)
_odds.defjvps(lambda dx, odds, _: odds * ((1.0 + odds) * dx))


@jax.custom_jvp
def softplus_pair(x: Array) -> tuple[Array, Array]:
    """log(1 + eˣ) and log(1 + e⁻ˣ), for the price of one."""
    common = log1p(jnp.exp(-jnp.abs(x)))
    return jnp.maximum(x, 0.0) + common, jnp.maximum(-x, 0.0) + common


@softplus_pair.defjvp
def _softplus_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    (x,), (dx,) = primals, tangents
    share, rest = _sigmoid_pair(x)
    return softplus_pair(x), (share * dx, -rest * dx)


@jax.custom_jvp
def _sigmoid_pair(x: Array) -> tuple[Array, Array]:
    small = jnp.exp(-jnp.abs(x))
    large = 1.0 / (1.0 + small)
    return jnp.where(x > 0, large, small * large), jnp.where(x > 0, small * large, large)


@_sigmoid_pair.defjvp
def _sigmoid_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    (x,), (dx,) = primals, tangents
    share, rest = _sigmoid_pair(x)
    change = share * rest * dx
    return (share, rest), (change, -change)


def softplus(x: Array) -> Array:
    """log(1 + eˣ)."""
    return softplus_pair(x)[0]


def sigmoid(x: Array) -> Array:
    """1/(1 + e⁻ˣ), with a derivative that keeps its digits for large x."""
    return _sigmoid_pair(x)[0]


def log_expm1(x: Array) -> Array:
    """log(eˣ − 1) for x ≥ 0: the inverse of `softplus`."""
    return x + log(-expm1(-x))


def log_expm1_exp(x: Array) -> Array:
    """log(exp(eˣ) − 1), also where eˣ underflows."""
    tiny = x < negligible_log(x)
    series = x + 0.5 * jnp.exp(jnp.where(tiny, x, 0.0))
    return jnp.where(tiny, series, log_expm1(jnp.exp(jnp.where(tiny, 0.0, x))))


def log_softplus(x: Array) -> Array:
    """log(log(1 + eˣ)), also where eˣ underflows: the inverse of `log_expm1_exp`."""
    tiny = x < negligible_log(x)
    series = x - 0.5 * jnp.exp(jnp.where(tiny, x, 0.0))
    return jnp.where(tiny, series, log(softplus(jnp.where(tiny, 0.0, x))))


def log1mexp_neg_exp(x: Array) -> Array:
    """log(1 − exp(−eˣ)): a log CDF from a log cumulative hazard, also where eˣ underflows."""
    tiny = x < negligible_log(x)
    size = jnp.exp(jnp.where(x > _LARGEST_LOG_CUMHAZARD, _LARGEST_LOG_CUMHAZARD, x))
    return jnp.where(tiny, x - 0.5 * size, log1mexp(-jnp.where(tiny, 1.0, size)))


def log_neg_log1mexp(x: Array) -> Array:
    """log(−log(1 − eˣ)) for x ≤ 0: the inverse of `log1mexp_neg_exp`."""
    tiny = x < negligible_log(x)
    series = x + 0.5 * jnp.exp(jnp.where(tiny, x, 0.0))
    return jnp.where(tiny, series, log(-log1mexp(jnp.where(tiny, -1.0, x))))


def log_neg_log(log_p: Array, log_complement: Array) -> Array:
    """log(−log p), from whichever of log p and log(1 − p) holds the digits."""
    near_one = log_p > -LOG_2
    from_complement = log_neg_log1mexp(jnp.where(near_one, log_complement, -1.0))
    return jnp.where(near_one, from_complement, log(-jnp.where(near_one, -1.0, log_p)))
