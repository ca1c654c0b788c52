"""The log-gamma function, in the forms that avoid cancellation between large terms.

Each derivative is a short formula of its own, which compiles faster than JAX's polygamma.
"""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

# B₂ₖ/(2k(2k − 1)), which give float64 accuracy from _STIRLING_START on.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_START = 12
_HALF_LOG_2PI = 0.5 * math.log(2.0 * math.pi)
# log Γ(1 + a)/a = −γ + ζ(2)a/2 − ζ(3)a²/3 + …
_TAYLOR = (-np.euler_gamma, math.pi**2 / 12, -0.40068563438653143, math.pi**4 / 360)
# Below this, those four terms are as accurate as float64.
_TAYLOR_END = 2e-4
# Below this |u|, the deviance's two terms cancel, and a series in u takes their place.
_DEVIANCE_SERIES_END = 0.3


def common_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """The values in their common floating dtype. Shapes are kept, so that scalars stay cheap."""
    dtype = jnp.result_type(*values, float)
    return tuple(jnp.asarray(value, dtype) for value in values)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Σ cₖ xᵏ."""
    total = float(coefficients[-1]) * x + float(coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + float(coefficient)
    return total


def _stirling_remainder(order: int, a: Array) -> Array:
    """A derivative of log Γ(a) − (a − ½) log a + a − ½ log 2π, for large a."""
    coefficients = [
        (-1) ** order * math.perm(2 * k + order, order) * c for k, c in enumerate(_STIRLING)
    ]
    inverse = 1.0 / a
    return inverse ** (order + 1) * polynomial(coefficients, inverse * inverse)


def _log_derivative(order: int, a: Array) -> Array:
    """A derivative of log a."""
    if order == 0:
        return jnp.log(a)
    return (-1.0) ** (order - 1) * math.factorial(order - 1) * (1.0 / a) ** order


def _leading(order: int, a: Array) -> Array:
    """A derivative of a log a − a."""
    return a * (jnp.log(a) - 1.0) if order == 0 else _log_derivative(order - 1, a)


def _large_peak(order: int, a: Array) -> Array:
    constant = _HALF_LOG_2PI if order == 0 else 0.0
    return 0.5 * _log_derivative(order, a) - constant - _stirling_remainder(order, a)


def _small_log_gamma1p(a: Array) -> Array:
    """log Γ(1 + a) as a sum of terms that all vanish at 0, so that it keeps its digits there."""
    start = _STIRLING_START
    rising = np.poly(-np.arange(1.0, start))[::-1] / math.factorial(start - 1)
    at_start = sum(c / start ** (2 * k + 1) for k, c in enumerate(_STIRLING))
    shifted = (a + (start - 0.5)) * jnp.log1p(a / start) + a * (math.log(start) - 1.0)
    value = shifted - jnp.log1p(a * polynomial(list(rising[1:]), a))
    value += _stirling_remainder(0, a + start) - at_start
    return jnp.where(a < _TAYLOR_END, a * polynomial(_TAYLOR, a), value)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivatives(order: int, a: Array) -> tuple[Array, Array]:
    """The derivatives of this order of log Γ(1 + a) and of the peak."""
    large = a >= _STIRLING_START
    shifted = jnp.where(large | (order == 0), a, a + _STIRLING_START)
    peak = _large_peak(order, shifted)
    log_gamma = _leading(order, shifted) - peak
    if order == 0:
        small = _small_log_gamma1p(a)
    else:
        small = log_gamma - sum(_log_derivative(order, a + k) for k in range(1, _STIRLING_START))
    log = _log_derivative(order, a)
    return (
        jnp.where(large, log_gamma + log, small),
        jnp.where(large, peak, _leading(order, a) + log - small),
    )


@_derivatives.defjvp
def _derivatives_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (a,), (da,) = primals, tangents
    first, second = _derivatives(order + 1, a)
    return _derivatives(order, a), (first * da, second * da)


@jax.jit
def log_gamma1p_and_peak(a: Array) -> tuple[Array, Array]:
    """log Γ(1 + a), and the peak a log a − a − log Γ(a) of log(xᵃe⁻ˣ/Γ(a)), for a > 0."""
    return _derivatives(0, a)


@jax.jit
def log_gamma(a: ArrayLike) -> Array:
    """log Γ(a) for a > 0."""
    (a,) = common_floats(a)
    return log_gamma1p_and_peak(a)[0] - jnp.log(a)


@jax.custom_jvp
def deviance(a: Array, log_x: Array, log_ratio: Array, gap: Array) -> Array:
    """x − a − a log(x/a): how far log(xᵃe⁻ˣ) is below its peak.

    The caller knows best how to get log_ratio = log(x/a) and gap = x − a accurately.
    """
    u = gap / (gap + 2.0 * a)
    atanh_rest = u**3 * polynomial([1 / (2 * k + 3) for k in range(14)], u * u)
    near_peak = jnp.abs(u) < _DEVIANCE_SERIES_END
    return jnp.where(near_peak, gap * u - 2.0 * a * atanh_rest, gap - a * log_ratio)


@deviance.defjvp
def _deviance_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, _, log_ratio, gap), (da, dlog_x, _, _) = primals, tangents
    return deviance(*primals), gap * dlog_x - log_ratio * da


@jax.jit
def log_beta(a: ArrayLike, b: ArrayLike) -> Array:
    """log B(a, b) for a, b > 0."""
    a, b = common_floats(a, b)
    return -a * jnp.log1p(b / a) - b * jnp.log1p(a / b) - log_beta_peak(a, b)


def log_beta_peak(a: Array, b: Array) -> Array:
    """The peak of log(xᵃ(1 − x)ᵇ/B(a, b))."""
    _, peaks = log_gamma1p_and_peak(jnp.stack(jnp.broadcast_arrays(a, b, a + b)))
    return peaks[0] + peaks[1] - peaks[2]
