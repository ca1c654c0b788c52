"""Expected durations against closed forms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import reliajax as rj


@pytest.mark.slow
def test_expected_time_on_test_of_chaturvedi():
    life = rj.Kumaraswamy(2.0, 0.5)
    assert_allclose(rj.Complete(30).expected_duration(life), 0.998989, atol=5e-7)
    censored = rj.RandomCensoring(30, rj.Kumaraswamy(2.0, 1.5))
    assert_allclose(censored.expected_duration(life), 0.915485, atol=5e-7)


@pytest.mark.slow
def test_long_progressive_tests_their_gradients_and_heavy_tails():
    # With Lomax lives 1 + X = exp(H/shape), and H is a sum of exponentials.
    removed = np.append(np.random.default_rng(0).integers(4, size=119), 1)
    at_risk = np.cumsum(removed[::-1] + 1)[::-1]
    shape = np.array([3.0, 3.0, 0.505, 0.5, 0.4, -1.0])
    scale = np.array([1e-9, 1e9, 1.0, 1.0, 1.0, 1.0])

    def total(shape, design):
        durations = design.expected_duration(rj.Lomax(shape, scale))
        return durations[:3].sum(), durations

    slope, found = jax.jit(jax.grad(total, has_aux=True))(shape, rj.Progressive(removed))
    rates = shape[:3, None] * at_risk
    product = np.prod(rates / (rates - 1), axis=1)
    assert_allclose(found[:3], scale[:3] * (product - 1), rtol=1e-8)
    np.testing.assert_array_equal(found[3:], [np.inf, np.inf, np.nan])
    exact_slope = -scale[:3] * product * np.sum(1 / (rates - 1), axis=1) / shape[:3]
    assert_allclose(slope[:3], exact_slope, rtol=1e-7)


def test_a_very_large_type_ii_test():
    found = rj.TypeII(10**6, 20_000).expected_duration(rj.Exponential(2.0))
    assert_allclose(found, np.sum(0.5 / (10**6 - np.arange(20_000))), rtol=1e-9)


@pytest.mark.slow
def test_the_real_line():
    mu = np.array([0.0, -5.0, 1e6])
    found = rj.Complete(3).expected_duration(rj.Normal(mu, 2.0))
    assert_allclose(found - mu, 3 / np.sqrt(np.pi), rtol=1e-7)


@pytest.mark.slow
def test_a_cure_fraction_needs_a_time_limit():
    life = rj.CureFraction(rj.Exponential(1.0), cured=0.3)
    assert rj.Complete(2).expected_duration(life) == np.inf
    duration = jax.value_and_grad(lambda end: rj.TypeI(1, end).expected_duration(life))
    value, slope = jax.jit(duration)(2.0)
    assert_allclose([value, slope], [0.6 - 0.7 * np.expm1(-2.0), 0.3 + 0.7 * np.exp(-2.0)], 1e-9)


def test_a_constant_stress_test_lasts_as_long_as_its_longest_level():
    life = rj.Exponential(rj.InversePower("volts", intercept=0.0, power=1.0))
    design = rj.ConstantStress(rj.Complete(1), stresses={"volts": [2.0, 3.0]})
    assert_allclose(design.expected_duration(life), 1 / 2 + 1 / 3 - 1 / 5, rtol=1e-9)


def test_records_in_float32():
    with jax.enable_x64(False):
        found = rj.UpperRecords(40).expected_duration(rj.Weibull(2.0, 1e6))
    assert found.dtype == np.float32
    assert_allclose(found, 1e6 * special.poch(40, 0.5), rtol=1e-4)
