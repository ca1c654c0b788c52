"""The incomplete beta function against mpmath."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from reliajax._numerics.special.incomplete_beta import (
    log_beta,
    log_beta_quantile,
    log_beta_tails,
    log_betainc,
)
from reliajax._numerics.special.log_gamma import log_gamma
from reliajax._numerics.special.logspace import softplus

SHAPES = [1e-2, 0.5, 1, 3, 20, 700, 1e5]


def exact(a, b, logit):
    """Both log tails, from the hypergeometric series of positive terms."""
    a, b, logit = mp.mpf(a), mp.mpf(b), mp.mpf(logit)
    x, y = 1 / (1 + mp.exp(-logit)), 1 / (1 + mp.exp(logit))
    if x > (a + 1) / (a + b + 2):
        return exact(b, a, -logit)[::-1]
    if x > 0.99:
        # The series is too slow here, so integrate the density of the logit.
        def ratio(s):
            return mp.exp(-a * s - (a + b) * mp.log(y + x * mp.exp(-s)))

        scale = 1 / (abs(a * y - b * x) + mp.sqrt((a + b) * x * y))
        total = mp.quad(ratio, [0, 3 * scale, 10 * scale, 80 * scale], method="gauss-legendre")
    else:
        total, term, n = 0, 1 / a, 0
        while term > mp.eps * total:
            total, term, n = total + term, term * x * (a + b + n) / (a + 1 + n), n + 1
    p = x**a * y**b / mp.beta(a, b) * total
    return mp.log(p), mp.log1p(-p)


@jax.jit
def tails(v):
    return jnp.stack(log_beta_tails(v[0], v[1], -softplus(-v[2]), -softplus(v[2])))


def test_log_beta_and_log_gamma():
    a, b = np.array(list(itertools.product([1e-9, *SHAPES, 9, 1e12], repeat=2))).T
    with mp.workdps(40):
        expected = [float(mp.log(mp.beta(*pair))) for pair in zip(a, b, strict=True)]
        assert_allclose(log_gamma(a), [float(mp.loggamma(v)) for v in a], rtol=1e-14, atol=2e-15)
    assert_allclose(log_beta(a, b), expected, rtol=1e-14, atol=1e-14)


def test_values():
    points = [
        (a, b, np.log(a / b) + z * min((1 / a + 1 / b) ** 0.5, 2))
        for a, b in itertools.combinations_with_replacement(SHAPES, 2)
        for z in (-12, -1, 0.01, 1.5, 3, 12)
    ]
    with mp.workdps(25):
        expected = np.array([exact(*point) for point in points], float).T
    assert_allclose(tails(np.array(points).T), expected, rtol=3e-12, atol=1e-300)


@pytest.mark.slow
def test_derivatives():
    # Whole shapes end the continued fraction early, but not its derivatives.
    points = np.array([(1, 1, -0.5), (2, 3, 0.4), (0.05, 7, -2), (40, 2, 1), (3, 0.5, -30.0)])
    gradient = jax.jacrev(tails)
    first, second = jax.jit(jax.vmap(lambda v: (gradient(v), jax.jacfwd(gradient)(v))))(points)
    indices = [(0,), (1,), (2,), *itertools.combinations_with_replacement(range(3), 2)]
    for (row, point), side, index in itertools.product(enumerate(points), range(2), indices):
        orders = tuple(index.count(axis) for axis in range(3))
        with mp.workdps(20):
            expected = mp.diff(lambda *v, side=side: exact(*v)[side], tuple(point), orders)
        actual = np.asarray(first if len(index) == 1 else second)[(row, side, *index)]
        assert_allclose(actual, float(expected), rtol=1e-10, atol=1e-14)


@pytest.mark.slow
def test_third_derivative_in_x():
    third = jax.jit(jax.grad(jax.grad(jax.grad(lambda x: log_betainc(2.5, 4.0, x)))))
    for x in (0.1, 0.8):
        expected = mp.diff(lambda v: exact(2.5, 4, mp.log(v / (1 - v)))[0], x, 3)
        assert_allclose(third(x), float(expected), rtol=1e-11)


def test_ends_and_bad_input():
    points = np.array([[2, 3, 0], [2, 3, 1], [-1, 3, 0.5], [2, np.nan, 0], [2, 3, 1.5]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(lambda v: log_betainc(*v))))(points)
    assert_allclose(values, [-np.inf, 0, np.nan, np.nan, np.nan])
    assert np.isfinite(gradients[:2]).all()
    log_p, log_q = np.array([[-np.inf, 0], [0, -np.inf], [np.nan, np.nan]]).T
    assert_allclose(log_beta_quantile(2.0, 3.0, log_p, log_q), [log_p, log_q])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_quantile_inverts(dtype):
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(-2, 5, (2, 3000))
    logit = np.log(a / b) + rng.normal(0, 5, a.size) * np.sqrt(1 / a + 1 / b)
    a, b, log_x, log_1mx = np.array([a, b, -softplus(-logit), -softplus(logit)], dtype)
    found = log_beta_quantile(a, b, *log_beta_tails(a, b, log_x, log_1mx))
    assert found[0].dtype == dtype
    tolerance = 2000 * np.finfo(dtype).eps
    assert_allclose(found[0] - found[1], logit, rtol=tolerance, atol=tolerance)


@pytest.mark.slow
def test_quantile_gradient():
    def round_trip(v):
        log_x, log_1mx = log_beta_quantile(v[0], v[1], *tails(v))
        return log_x - log_1mx

    points = np.array([(0.3, 2, -9), (5, 4, 2)])
    assert_allclose(jax.jit(jax.vmap(jax.grad(round_trip)))(points), [[0, 0, 1]] * 2, atol=1e-12)
