"""The incomplete gamma functions against mpmath."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from reliajax._numerics.special.incomplete_gamma import (
    _tails_of_x,
    log_gamma_quantile,
    log_gamma_tails,
    log_gammaincc,
)


def exact(a, x):
    a, x = mp.mpf(a), mp.mpf(x)
    if x < a + 1:
        p = mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * mp.hyp1f1(1, a + 1, x, maxterms=10**6)
        return mp.log(p), mp.log1p(-p)
    q = mp.gammainc(a, x, regularized=True)
    return mp.log1p(-q), mp.log(q)


def test_values():
    shapes = [1e-8, 1e-3, 0.1, 0.9, 1, 2.01, 3, 7.5, 11.9, 12, 40, 1e3, 1e6]
    points = [(a, x) for a in shapes for x in (1e-100, 1e-3, 0.7, 2, 2.001, 5, 30, 230, 1e8)]
    points += [(a, a + z * a**0.5) for a in shapes[5:] for z in (-21, -3, -1e-3, 0, 0.5, 4, 21)]
    a, x = np.array([point for point in points if point[1] > 0]).T
    with mp.workdps(40):
        expected = np.array([exact(*point) for point in zip(a, x, strict=True)], float).T
    assert_allclose([_tails_of_x(a, x)[0], log_gammaincc(a, x)], expected, rtol=1e-12, atol=1e-300)


def test_x_may_underflow():
    with mp.workdps(40):
        expected = np.array(exact(1e-3, mp.exp(-2000)), float)
    assert_allclose(log_gamma_tails(1e-3, -2000.0), expected, rtol=1e-14)


def stacked(v):
    return jnp.stack(log_gamma_tails(v[0], v[1]))


MODES = {
    1: (jax.jacrev,),
    2: (jax.jacfwd, jax.jacfwd),
    3: (jax.jacrev, jax.jacrev, jax.jacfwd),
}
POINTS = [
    (1e-3, 0.5),
    (0.05, 0.5),
    (0.3, 4),
    (1, 3),
    (2, 1e-9),
    (2.5, 2.2),
    (3, 500),
    (30, 9),
    (300, 310),
]
# The point, the tail (1 is Q), and the orders in a and in log x.
CANCELLING = ((1e-3, 0.5), 1, 2, 1)


@functools.cache
def derivatives(order):
    """Pairs of ours and mpmath's, keyed as `CANCELLING` is."""
    points = np.array([(a, np.log(x)) for a, x in POINTS])
    f = stacked
    for mode in MODES[order]:
        f = mode(f)
    actual = np.asarray(jax.jit(jax.vmap(f))(points))
    pairs = {}
    for (row, point), side, in_x in itertools.product(
        enumerate(points), range(2), range(order + 1)
    ):
        in_a = order - in_x
        with mp.workdps(20):
            expected = mp.diff(
                lambda a, y, side=side: exact(a, mp.exp(y))[side], tuple(point), (in_a, in_x)
            )
        index = (row, side, *[0] * in_a, *[1] * in_x)
        pairs[POINTS[row], side, in_a, in_x] = actual[index], float(expected)
    return pairs


@pytest.mark.slow
@pytest.mark.parametrize("order", MODES)
def test_derivatives(order):
    for key, (actual, expected) in derivatives(order).items():
        if key != CANCELLING:
            assert_allclose(actual, expected, rtol=1e-9, err_msg=str(key))


@pytest.mark.xfail(reason="terms of size 1/a² cancel, which leaves 7 digits", raises=AssertionError)
def test_third_derivative_at_a_tiny_shape():
    assert_allclose(*derivatives(3)[CANCELLING], rtol=1e-9)


@pytest.mark.slow
def test_ends_and_bad_input():
    assert_allclose(_tails_of_x(2.0, np.array([0, np.inf]))[0], [-np.inf, 0])
    assert_allclose(log_gammaincc(2.0, np.array([0, np.inf])), [0, -np.inf])
    points = np.array([[2, -np.inf], [2, np.inf], [2, 800], [2, 300], [0.5, -1e5]])
    assert np.isfinite(jax.jit(jax.vmap(jax.hessian(stacked)))(points)).all()
    gradient = jax.vmap(jax.grad(lambda v: log_gammaincc(*v)))(np.array([[2, 0], [2, np.inf]]))
    assert np.isfinite(gradient).all()
    a, x = np.array([[np.nan, 1], [1, np.nan], [-1, 1], [0, 0], [1, -1]]).T
    assert np.isnan(_tails_of_x(a, x)).all()
    log_p, log_q = np.array([[-np.inf, 0], [0, -np.inf], [np.nan, np.nan]]).T
    assert_allclose(log_gamma_quantile(2.0, log_p, log_q), [-np.inf, np.inf, np.nan])


def random_points(dtype):
    rng = np.random.default_rng(0)
    a = 10 ** rng.uniform(-3, 6, 5000)
    log_x = (
        np.log(a) + rng.normal(size=a.size) * 10 ** rng.uniform(-1, 1.3, a.size) / (a + 1) ** 0.5
    )
    return a.astype(dtype), (log_x + rng.uniform(0, 9, a.size) * (a < 0.1)).astype(dtype)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_quantile_inverts(dtype):
    a, log_x = random_points(dtype)
    found = log_gamma_quantile(a, *log_gamma_tails(a, log_x))
    assert found.dtype == dtype
    tolerance = 200 * np.finfo(dtype).eps
    assert_allclose(found, log_x, rtol=tolerance, atol=tolerance)


@pytest.mark.slow
def test_quantile_derivatives():
    def round_trip(v):
        return log_gamma_quantile(v[0], *log_gamma_tails(*v))

    points = np.array([[0.1, -30], [0.5, 1], [5, 1], [5, 4]])
    gradient = jax.grad(round_trip)
    first, second = jax.jit(jax.vmap(lambda v: (gradient(v), jax.jacfwd(gradient)(v))))(points)
    assert_allclose(first, [[0, 1]] * 4, atol=1e-11)
    assert_allclose(second, 0, atol=1e-10)


def test_float32():
    a, log_x = random_points(np.float32)
    x = np.exp(np.minimum(log_x, 80))
    expected = np.asarray(log_gammaincc(a.astype(float), x.astype(float)))
    with jax.enable_x64(False):
        actual = np.asarray(log_gammaincc(a, x))
    assert_allclose(actual, expected, rtol=1e-4, atol=1e-30)
