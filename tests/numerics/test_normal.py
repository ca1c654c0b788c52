"""The normal tail functions against mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from reliajax._numerics.special.normal import log_mills_ratio, log_ndtr, ndtri_exp

POINTS = np.array([-1e5, -1e4, -40, -7, -4.1, -3.9, -1, -1e-9, 0, 0.25, 1, 3, 7, 30])


def exact(z):
    return mp.log1p(-mp.ncdf(-z)) if z > 0 else mp.log(mp.ncdf(z))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "rtol"), [(0, 1e-13), (1, 1e-13), (2, 1e-13), (3, 1e-12), (4, 1e-10)]
)
def test_log_ndtr_and_its_derivatives(order, rtol):
    f = log_ndtr
    for _ in range(order):
        f = jax.grad(f)
    with mp.workdps(50):
        expected = [float(mp.diff(exact, mp.mpf(z), order)) for z in POINTS]
    assert_allclose(jax.jit(jax.vmap(f))(POINTS), expected, rtol=rtol)


def test_log_ndtr_at_random_points():
    z = np.random.default_rng(0).normal(0, 3, 500)
    with mp.workdps(30):
        assert_allclose(log_ndtr(z), [float(exact(mp.mpf(v))) for v in z], rtol=1e-13)


def test_the_mills_ratio_gives_the_scaled_error_function():
    with mp.workdps(50):
        expected = [float(mp.log(mp.erfc(x)) + mp.mpf(x) ** 2) for x in POINTS]
    found = log_mills_ratio(np.sqrt(2.0) * POINTS) + 0.5 * np.log(2.0 / np.pi)
    assert_allclose(found, expected, rtol=1e-14, atol=1e-15)


def test_ndtri_exp_inverts():
    z = np.concatenate([-np.geomspace(1e-3, 1e8, 200), np.geomspace(1e-3, 37, 200)])
    assert_allclose(ndtri_exp(log_ndtr(z)), z, rtol=1e-14, atol=2e-14)
    assert_allclose(jax.vmap(jax.grad(lambda v: ndtri_exp(log_ndtr(v))))(z), 1, rtol=1e-12)


def test_ends():
    ends = jnp.array([-jnp.inf, jnp.inf])
    assert_allclose(log_ndtr(ends), [-np.inf, 0])
    assert_allclose(ndtri_exp(log_ndtr(ends)), ends)
    assert np.isfinite(jax.vmap(jax.hessian(log_ndtr))(ends)).all()
    assert np.isnan(ndtri_exp(0.1))


def test_float32():
    z = POINTS[:-1].astype(np.float32)
    assert log_ndtr(z).dtype == ndtri_exp(log_ndtr(z)).dtype == np.float32
    assert_allclose(log_ndtr(z), log_ndtr(z.astype(float)), rtol=5e-6)
    assert_allclose(ndtri_exp(log_ndtr(z)), z, rtol=1e-6, atol=1e-6)
