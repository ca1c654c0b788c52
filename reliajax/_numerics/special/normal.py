"""The log of the normal CDF and its inverse, with relative accuracy in both tails.

Everything comes from the excess of the normal hazard over its argument, φ(x)/Φ(−x) − x.
It is what the derivatives need, and subtraction would lose it far in the tail.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._numerics.special.elementary import log1p
from reliajax._numerics.special.logspace import LOG_2
from reliajax._runtime.batching import fusion_barrier

_SQRT_2PI = math.sqrt(2.0 * math.pi)
# This stands in for an infinite z. The density there is 0 in any precision.
_FAR = 1e4
# Below minus this, 1 − r(r + z) starts to cancel, and the polynomial's own derivative does not.
_LEFT_TAIL = 4.0

# From tests/reference/make_normal_coefficients.py, highest power first.
_EXCESS_SCALE = 5.0
_EXCESS_COEFFICIENTS = (
    -1.3036596709971953e-08,
    -3.4352005811408807e-08,
    7.908257804193521e-08,
    3.319863554305681e-07,
    -1.6467407210868232e-08,
    -1.4045445234626592e-06,
    -1.6463306776809887e-06,
    2.564304108642426e-06,
    8.857327677539618e-06,
    4.608825719043152e-06,
    -2.181875603836777e-05,
    -4.738464709148797e-05,
    7.599006439631948e-07,
    0.00015206083656239407,
    0.00021626441554674169,
    -0.00015761114432950296,
    -0.0008796111392228251,
    -0.0008083203530531297,
    0.0013867183609629899,
    0.004446482266374018,
    0.0029354583796603415,
    -0.008121252426945889,
    -0.022617958256794392,
    -0.017262694804300007,
    0.036994448830539976,
    0.1477270002028782,
    0.2809207580905602,
    0.3730079342516842,
)


def _as_float(x: ArrayLike) -> Array:
    return jnp.asarray(x, jnp.result_type(x, float))


@jax.jit
def hazard_excess(x: Array) -> Array:
    """φ(x)/Φ(−x) − x for x ≥ 0, which falls like 1/x."""
    u = _EXCESS_SCALE / (x + _EXCESS_SCALE)
    t = 2.0 * u - 1.0
    total = _EXCESS_COEFFICIENTS[0] * t + _EXCESS_COEFFICIENTS[1]
    for coefficient in _EXCESS_COEFFICIENTS[2:]:
        total = total * t + coefficient
    # Ending in a quotient does what `fusion_barrier` would.
    return total / (x / _EXCESS_SCALE + 1.0)


def _tail_parts(z: Array) -> tuple[Array, Array, Array]:
    """The hazard at |z|, its excess, and the density."""
    excess = hazard_excess(jnp.abs(z))
    return jnp.abs(z) + excess, excess, jnp.exp(-0.5 * z * z) / _SQRT_2PI


@jax.custom_jvp
def _log_ndtr(z: Array) -> Array:
    hazard, _, density = _tail_parts(_finite(z))
    # Both signs share one logarithm, which is the costliest step.
    log = log1p(jnp.where(z < 0, _SQRT_2PI * hazard - 1.0, -density / hazard))
    return jnp.where(z < 0, -0.5 * z * z - log, log)


@_log_ndtr.defjvp
def _log_ndtr_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (z,), (dz,) = primals, tangents
    return _log_ndtr(z), _slope_and_excess(_finite(z))[0] * dz


def _finite(z: Array) -> Array:
    """Zero times an infinite slope would be NaN, so slopes at ±∞ are taken at a finite point."""
    return fusion_barrier(jnp.where(jnp.isinf(z), jnp.sign(z) * _FAR, z))


@jax.custom_jvp
def _slope_and_excess(z: Array) -> tuple[Array, Array]:
    """r = φ(z)/Φ(z), and r + z."""
    hazard, excess, density = _tail_parts(z)
    slope = hazard * jnp.where(z < 0, 1.0, density) / jnp.where(z < 0, 1.0, hazard - density)
    return slope, jnp.where(z < 0, excess, slope + z)


@_slope_and_excess.defjvp
def _slope_and_excess_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (z,), (dz,) = primals, tangents
    return _slope_and_excess(z), (_curvature(z) * dz, _change_and_curvature(z)[0] * dz)


@jax.custom_jvp
def _curvature(z: Array) -> Array:
    """r′. Only its own derivative needs the costlier form below, so a Hessian goes without."""
    slope, excess = _slope_and_excess(z)
    return -slope * excess


_curvature.defjvps(lambda dz, _, z: jax.jvp(_change_and_curvature, (z,), (dz,))[1][1])


def _change_and_curvature(z: Array) -> tuple[Array, Array]:
    """(r + z)′ and r′."""
    slope, excess = _slope_and_excess(z)
    far = z < -_LEFT_TAIL
    _, far_change = jax.jvp(hazard_excess, (jnp.where(far, -z, _LEFT_TAIL),), (-jnp.ones_like(z),))
    change = jnp.where(far, far_change, 1.0 - slope * excess)
    return change, jnp.where(far, far_change - 1.0, -slope * excess)


@jax.jit
def log_ndtr(z: ArrayLike) -> Array:
    """log Φ(z)."""
    return _log_ndtr(_as_float(z))


@jax.jit
def log_mills_ratio(z: ArrayLike) -> Array:
    """log(Φ(−z)/φ(z)): the log survival function with its Gaussian factor taken out."""
    z = _as_float(z)
    right, left = jnp.where(z > 0, z, 0.0), jnp.where(z > 0, 0.0, z)
    return jnp.where(
        z > 0,
        -jnp.log(right + hazard_excess(right)),
        _log_ndtr(-left) + 0.5 * left * left + math.log(_SQRT_2PI),
    )


@jax.custom_jvp
def _ndtri_exp(log_p: Array) -> Array:
    upper = log_p > -LOG_2
    log_tail = jnp.where(upper, jnp.log(-jnp.expm1(log_p)), log_p)
    # Abramowitz and Stegun 26.2.22 is within 0.003, so two Halley steps reach any precision.
    t = math.sqrt(2.0) * jnp.sqrt(-log_tail)
    x = t - (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t))
    for _ in range(2):
        x = jnp.maximum(x, 0.0)
        excess = hazard_excess(x)
        hazard = x + excess
        step = (-0.5 * x * x - log_tail - jnp.log(_SQRT_2PI * hazard)) / hazard
        x = x + step / (1.0 + 0.5 * step * excess)
    x = jnp.where(jnp.isinf(t), t, x)
    return jnp.where(upper, x, -x)


@_ndtri_exp.defjvp
def _ndtri_exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (log_p,), (dlog_p,) = primals, tangents
    z = _ndtri_exp(log_p)
    end = jnp.isinf(z)
    slope, _ = _slope_and_excess(jnp.where(end, 0.0, z))
    return z, jnp.where(end, 0.0, 1.0 / slope) * dlog_p


@jax.jit
def ndtri_exp(log_p: ArrayLike) -> Array:
    """The z with log Φ(z) = log_p."""
    return _ndtri_exp(_as_float(log_p))
