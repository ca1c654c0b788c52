"""Demonstration tests against SciPy's binomial and beta laws."""

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from numpy.testing import assert_allclose
from scipy import stats

import reliajax as rj

CLAIM = {"reliability": 0.9, "confidence": 0.95}


def test_the_fewest_units_are_enough_and_one_fewer_is_not():
    rng = np.random.default_rng(0)
    reliability, confidence = 1 - 10 ** rng.uniform(-6, -0.1, 200), rng.uniform(0.3, 0.999, 200)
    failures = rng.integers(30, size=200)
    n = rj.demonstration(reliability=reliability, confidence=confidence, failures=failures).n
    assert np.all(stats.binom.sf(failures, n, 1 - reliability) >= confidence)
    assert np.all(stats.binom.sf(failures, n - 1, 1 - reliability) < confidence)
    assert rj.demonstration(reliability=0.5, confidence=0.875).n == 3


def test_what_a_pass_or_fail_test_shows():
    test = rj.demonstration(n=50, failures=2, confidence=0.9)
    assert_allclose(test.reliability, stats.beta.ppf(0.1, 48, 3), rtol=1e-10)
    assert_allclose(test.pass_probability(0.97), stats.binom.cdf(2, 50, 0.03), rtol=1e-10)
    assert_allclose(test.pass_probability(1.0), 1.0)
    assert "Demonstration test" in repr(test)
    shown = rj.demonstration(n=50, failures=2, reliability=0.9).confidence
    assert_allclose(shown, stats.binom.sf(2, 50, 0.1), rtol=1e-10)


def test_a_longer_weibull_test_needs_fewer_units():
    test = rj.demonstration(rj.Weibull(shape=2.0), mission_time=1e3, test_time=2e3, **CLAIM)
    assert test.n == np.ceil(np.log(0.05) / (4 * np.log(0.9)))
    assert_allclose(test.pass_probability(rj.Weibull(2.0, 1e4)), np.exp(-0.04 * test.n))


@pytest.mark.slow
def test_the_test_time_and_the_reliability_where_the_hole_is_no_rate():
    model, given = rj.LogNormal(sigma=0.5), {"n": 12, "failures": 1, "mission_time": 1e6}
    time = rj.demonstration(model, **given, **CLAIM).test_time
    z = stats.norm.ppf([0.1, stats.beta.ppf(0.95, 2, 11)])
    assert_allclose(time, 1e6 * np.exp(0.5 * (z[1] - z[0])), rtol=1e-9)
    shown = rj.demonstration(model, **given, confidence=0.95, test_time=time).reliability
    assert_allclose(shown, 0.9, rtol=1e-9)


def test_a_traced_bad_member_is_nan():
    needed = jax.vmap(lambda r: rj.demonstration(reliability=r, confidence=0.95).n)
    np.testing.assert_array_equal(needed(np.array([0.9, 1.5, np.nan])), [29, np.nan, np.nan])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (None, {**CLAIM, "n": 5}, "leave out exactly one"),
        (None, {"reliability": 90, "confidence": 0.9}, "between 0 and 1"),
        (None, {"n": 2, "failures": 2, "confidence": 0.9}, "exceed the failures"),
        (None, {**CLAIM, "failures": 0.5}, "whole number"),
        (None, {**CLAIM, "test_time": 5.0}, "need a model"),
        (rj.Weibull(), {**CLAIM, "n": 5, "mission_time": 1.0}, "exactly one hole"),
        (rj.Exponential(), {**CLAIM, "n": 5}, "give mission_time"),
        (rj.Exponential(), {**CLAIM, "n": 5, "mission_time": -1.0}, "inside the model's support"),
    ],
)
def test_bad_arguments_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        rj.demonstration(model, **options)


def test_arrays_compile_without_complaint(capfd):
    n, cached = np.arange(10, 17), jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        shown = rj.demonstration(n=n, confidence=0.95).reliability
    finally:
        jax.config.update("jax_enable_compilation_cache", cached)
        compilation_cache.reset_cache()
    assert_allclose(shown, 0.05 ** (1 / n), rtol=1e-10)
    assert "simplif" not in capfd.readouterr().err
