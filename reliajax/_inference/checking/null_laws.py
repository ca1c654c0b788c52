"""Textbook p-values: the laws of the statistics when no parameter was estimated."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, ndtr

from reliajax._core.arrays import constant, float_dtype

_LARGEST_EXACT = 140
_DURBIN_SIZE = 48  # above 2nd + 1 wherever nd² ≤ 4 and n ≤ 140
_TERMS, _NODES = 60, 48


def textbook_pvalue(name: str, statistic: Array, n: Array) -> Array:
    """For a complete sample of n units or, for "gini", a test that stopped at failure n."""
    if name == "ks":
        return _kolmogorov(statistic, n)
    if name == "gini":
        return jnp.minimum(2.0 * _uniform_mean_cdf(jnp.minimum(statistic, 1 - statistic), n - 1), 1)
    rates, weights = _smirnov_rule(name)
    series = jnp.sum(constant(weights) * jnp.exp(-constant(rates) * statistic))
    return jnp.where(statistic * np.max(rates) < 40.0, 1.0, jnp.clip(series, 0.0, 1.0))


def _kolmogorov(d: Array, n: Array) -> Array:
    """P(D ≥ d). Exact for a small n, and otherwise the limit, with Vrbik's correction."""
    x = jnp.sqrt(n) * d
    y = jnp.maximum(x + 1.0 / (6.0 * jnp.sqrt(n)) + (x - 1.0) / (4.0 * n), 0.15)
    k = jnp.arange(1, 41)
    limit = 2.0 * jnp.sum(jnp.where(k % 2, 1.0, -1.0) * jnp.exp(-2.0 * (k * y) ** 2))
    exact = jnp.where((x > 2) | (d >= 0.5), 2.0 * _one_sided(d, n), 1.0 - _durbin(d, n))
    return jnp.clip(jnp.where(n <= _LARGEST_EXACT, exact, limit), 0.0, 1.0)


def _one_sided(d: Array, n: Array) -> Array:
    """Birnbaum and Tingey's sum. Far out, crossing both bounds is too rare to matter."""
    j = jnp.arange(_LARGEST_EXACT, dtype=float_dtype())
    reach = d + j / n
    logs = gammaln(n + 1) - gammaln(j + 1) - gammaln(n - j + 1)
    logs += (n - j) * jnp.log1p(-reach) + (j - 1) * jnp.log(reach)
    return d * jnp.sum(jnp.where(reach >= 1, 0.0, jnp.exp(logs)))


def _durbin(d: Array, n: Array) -> Array:
    """P(D < d), as an entry of the nth power of Durbin's matrix."""
    k = jnp.floor(n * d) + 1.0
    h, last = k - n * d, 2.0 * k - 2.0
    i, j = np.indices((_DURBIN_SIZE, _DURBIN_SIZE))
    gap = np.maximum(i - j + 1, 0)
    matrix = 1.0 - (1.0 * (j == 0) + (i == last)) * h**gap
    matrix += ((j == 0) & (i == last)) * jnp.maximum(2.0 * h - 1.0, 0.0) ** gap
    shares = np.array([1 / math.factorial(g) for g in range(_DURBIN_SIZE + 1)])[gap] * (j <= i + 1)
    matrix = jnp.where((i <= last) & (j <= last), matrix * shares, 0.0)

    def step(index: Array, vector: Array) -> Array:
        return jnp.where(index <= n, jnp.sum(matrix * vector, axis=1) * (index / n), vector)

    middle = jnp.asarray(np.arange(_DURBIN_SIZE) == k - 1, matrix.dtype)
    return jnp.sum(middle * jax.lax.fori_loop(1, _LARGEST_EXACT + 1, step, middle))


@functools.cache
def _smirnov_rule(name: str) -> tuple[np.ndarray, np.ndarray]:
    """P(Σ Z_j²/λ_j > x) as Σ weight·exp(−rate·x), for the limits of "cvm" and "ad".

    Smirnov's formula is an alternating sum of integrals of exp(−xλ/2)/(πλ√−D(λ)) from λ_{2k−1}
    to λ_{2k}, where D(λ) = Π(1 − λ/λ_j). Chebyshev nodes absorb the roots of D at their ends.
    """
    angle = (np.arange(_NODES) + 0.5) * np.pi / _NODES
    k = np.arange(1, _TERMS + 1)[:, None]
    j = 2 * k - 0.5 - 0.5 * np.cos(angle)
    if name == "cvm":
        lam, slope, depth = (np.pi * j) ** 2, 2 * np.pi**2 * j, np.pi * j
    else:
        lam, slope, depth = j * (j + 1), 2 * j + 1, np.pi * j * (j + 1)
    weights = slope * 0.5 * np.sin(angle) / (_NODES * lam * np.sqrt(-np.sin(np.pi * j) / depth))
    return 0.5 * lam.ravel(), np.where(k % 2, weights, -weights).ravel()


def _uniform_mean_cdf(g: Array, m: Array) -> Array:
    """P(the mean of m uniforms ≤ g), by a recurrence that cancels nothing; then by Edgeworth."""
    x = g * m - jnp.arange(_LARGEST_EXACT + 1)

    def add_one(k: Array, cdf: Array) -> Array:
        mixed = (x * cdf + (k - x) * jnp.append(cdf[1:], 0.0)) / k
        return jnp.where(k <= m, jnp.where(x >= k, 1.0, mixed), cdf)

    exact = jax.lax.fori_loop(1, _LARGEST_EXACT + 1, add_one, jnp.asarray(x >= 0, x.dtype))[0]
    z = (g - 0.5) * jnp.sqrt(12.0 * m)
    return jnp.where(m <= _LARGEST_EXACT, exact, ndtr(z + (z**3 - 3.0 * z) / (20.0 * m)))
