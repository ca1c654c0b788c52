"""P-values from simulated statistics, and from the null distributions of textbooks."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, ndtr

from reliajax._core.arrays import constant, epsilon, float_dtype
from reliajax._inference.checking.statistics import Statistic
from reliajax._runtime.batching import nan_unless

# Beyond this many units the large-sample formulas are used. Kolmogorov's is then within 2e-4.
_LARGEST_EXACT = 140
# Past √n·d = 2, the chance of crossing both of Kolmogorov's bounds is under 1e-13, and is ignored.
_LARGEST_TWO_SIDED = 2
_DURBIN_SIZE = 48  # above 2nd + 1 wherever nd² ≤ 4 and n ≤ 140
# Kolmogorov's series is 1 to within rounding at this argument, where this many terms are enough.
_SMALLEST_KOLMOGOROV, _KOLMOGOROV_TERMS = 0.15, 40
_SMIRNOV_TERMS, _SMIRNOV_NODES = 60, 48  # the integrals that are summed, and the nodes of each
# Smirnov's series has converged if its last term is under exp(−40). If not, the p-value is 1.
_LEAST_FINAL_EXPONENT = 40.0


def simulated_pvalue(observed: Array, draws: Array) -> Array:
    """The share of draws at least as large, with the observed value counted in and NaN left out."""
    # Grouped data can repeat the observed value, and rounding must not break such ties. A refitted
    # statistic is good to about √epsilon. The tolerance shrinks with a statistic under 1, down to
    # an empirical floor.
    tolerance = epsilon() ** 0.5 * jnp.minimum(jnp.abs(observed) + epsilon() ** 0.25, 1.0)
    usable = jnp.sum(~jnp.isnan(draws), axis=0)
    share = (1.0 + jnp.sum(draws >= observed - tolerance, axis=0)) / (1.0 + usable)
    return nan_unless(~jnp.isnan(observed) & (usable > 0), share)


def textbook_pvalue(name: Statistic, statistic: Array, n: Array) -> Array:
    """The p-value if no parameter was estimated.

    It is for a complete sample of n units or, for "gini", a test that stopped at failure n.
    """
    if name == "ks":
        return _kolmogorov(statistic, n)
    if name == "gini":
        return jnp.minimum(2.0 * _uniform_mean_cdf(jnp.minimum(statistic, 1 - statistic), n - 1), 1)
    rates, weights = _smirnov_rule(name)
    series = jnp.sum(constant(weights) * jnp.exp(-constant(rates) * statistic))
    too_small = statistic * np.max(rates) < _LEAST_FINAL_EXPONENT
    return jnp.where(too_small, 1.0, jnp.clip(series, 0.0, 1.0))


def _kolmogorov(d: Array, n: Array) -> Array:
    """P(D ≥ d). Exact for a small n, and otherwise the limit, with Vrbik's correction."""
    x = jnp.sqrt(n) * d
    y = jnp.maximum(x + 1.0 / (6.0 * jnp.sqrt(n)) + (x - 1.0) / (4.0 * n), _SMALLEST_KOLMOGOROV)
    k = jnp.arange(1, _KOLMOGOROV_TERMS + 1)
    limit = 2.0 * jnp.sum(jnp.where(k % 2, 1.0, -1.0) * jnp.exp(-2.0 * (k * y) ** 2))
    crosses_one_bound = (x > _LARGEST_TWO_SIDED) | (d >= 0.5)
    exact = jnp.where(crosses_one_bound, 2.0 * _one_sided(d, n), 1.0 - _durbin(d, n))
    return jnp.clip(jnp.where(n <= _LARGEST_EXACT, exact, limit), 0.0, 1.0)


def _one_sided(d: Array, n: Array) -> Array:
    """P(D⁺ ≥ d), by Birnbaum and Tingey's sum."""
    j = jnp.arange(_LARGEST_EXACT, dtype=float_dtype())
    bound = d + j / n
    logs = gammaln(n + 1) - gammaln(j + 1) - gammaln(n - j + 1)
    logs += (n - j) * jnp.log1p(-bound) + (j - 1) * jnp.log(bound)
    return d * jnp.sum(jnp.where(bound >= 1, 0.0, jnp.exp(logs)))


def _durbin(d: Array, n: Array) -> Array:
    """P(D < d), as an entry of the nth power of Durbin's matrix."""
    k = jnp.floor(n * d) + 1.0
    h, last = k - n * d, 2.0 * k - 2.0
    i, j = np.indices((_DURBIN_SIZE, _DURBIN_SIZE))
    gap = np.maximum(i - j + 1, 0)
    matrix = 1.0 - (1.0 * (j == 0) + (i == last)) * h**gap
    matrix += ((j == 0) & (i == last)) * jnp.maximum(2.0 * h - 1.0, 0.0) ** gap
    inverse_factorials = np.array([1 / math.factorial(g) for g in range(_DURBIN_SIZE + 1)])
    factors = inverse_factorials[gap] * (j <= i + 1)
    matrix = jnp.where((i <= last) & (j <= last), matrix * factors, 0.0)

    def step(index: Array, vector: Array) -> Array:
        return jnp.where(index <= n, jnp.sum(matrix * vector, axis=1) * (index / n), vector)

    middle = jnp.asarray(np.arange(_DURBIN_SIZE) == k - 1, matrix.dtype)
    return jnp.sum(middle * jax.lax.fori_loop(1, _LARGEST_EXACT + 1, step, middle))


@functools.cache
def _smirnov_rule(name: Statistic) -> tuple[np.ndarray, np.ndarray]:
    """P(Σ Z_j²/λ_j > x) as Σ weight·exp(−rate·x), for the limits of "cvm" and "ad".

    Smirnov's formula is an alternating sum of integrals of exp(−xλ/2)/(πλ√−D(λ)) from λ_{2k−1}
    to λ_{2k}, where D(λ) = Π(1 − λ/λ_j). Chebyshev nodes absorb the roots of D at their ends.
    """
    angle = (np.arange(_SMIRNOV_NODES) + 0.5) * np.pi / _SMIRNOV_NODES
    k = np.arange(1, _SMIRNOV_TERMS + 1)[:, None]
    j = 2 * k - 0.5 - 0.5 * np.cos(angle)
    # As functions of j: λ, its slope, and the divisor in D(λ) = sin(πj)/divisor.
    if name == "cvm":
        lam, slope, divisor = (np.pi * j) ** 2, 2 * np.pi**2 * j, np.pi * j
    else:
        lam, slope, divisor = j * (j + 1), 2 * j + 1, np.pi * j * (j + 1)
    root = np.sqrt(-np.sin(np.pi * j) / divisor)
    weights = slope * 0.5 * np.sin(angle) / (_SMIRNOV_NODES * lam * root)
    return 0.5 * lam.ravel(), np.where(k % 2, weights, -weights).ravel()


def _uniform_mean_cdf(g: Array, m: Array) -> Array:
    """P(the mean of m uniforms ≤ g), by a stable recurrence, or for a large m by Edgeworth."""
    x = g * m - jnp.arange(_LARGEST_EXACT + 1)

    def add_one(k: Array, cdf: Array) -> Array:
        mixed = (x * cdf + (k - x) * jnp.append(cdf[1:], 0.0)) / k
        return jnp.where(k <= m, jnp.where(x >= k, 1.0, mixed), cdf)

    exact = jax.lax.fori_loop(1, _LARGEST_EXACT + 1, add_one, jnp.asarray(x >= 0, x.dtype))[0]
    z = (g - 0.5) * jnp.sqrt(12.0 * m)
    return jnp.where(m <= _LARGEST_EXACT, exact, ndtr(z + (z**3 - 3.0 * z) / (20.0 * m)))
