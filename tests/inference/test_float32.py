"""Float32, which is JAX's default: single calls work in float64, and batches are right or NaN."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import reliajax as rj

LAW = stats.weibull_min(2, scale=6000)


@pytest.fixture(autouse=True)
def float32():
    with jax.enable_x64(False):
        yield


def binned(law, units, samples):
    edges = np.append(law.ppf(np.linspace(0, 0.98, 31)), np.inf)
    count = np.random.default_rng(0).multinomial(units, np.diff(law.cdf(edges)), samples)
    return rj.LifeData.interval(edges[:-1], edges[1:], count=count)


def censored(rows):
    """Sorted, and with many ties, so that the rounding errors of a sum do not average out."""
    lives = np.sort(LAW.rvs((1, rows), random_state=0))
    return rj.LifeData.right_censored(np.minimum(lives, 5000), failed=lives < 5000)


def in_errors(function):
    """How far each float32 interval is from float64's, in standard errors."""
    narrow = function()
    assert narrow.lower.dtype == np.float32
    with jax.enable_x64(True):
        wide = np.array(function())
    return np.max(np.abs(np.array(narrow) - wide), axis=0) / ((wide[2] - wide[1]) / 3.92)


# ---- One concrete data set


def test_a_single_fit_is_the_float64_one_rounded():
    times = 1e6 + np.random.default_rng(0).normal(0, 30, 12)
    fit = rj.fit(rj.Normal(), times)
    assert not jax.config.jax_enable_x64
    assert {leaf.dtype for leaf in jax.tree.leaves((fit.params, fit.loglik))} == {np.dtype("f4")}
    assert fit.params["sigma"] == np.float32(times.std())
    assert "float64" in str(fit)
    # The mean itself is rounded by far more than this test could bear.
    z = (times.mean() - 1e6) / (times.std() / 12**0.5)
    assert_allclose(fit.test("mu", 1e6).statistic, z, rtol=2e-7)


def test_a_single_fit_warns_of_estimates_that_float32_cannot_hold():
    times = 1e9 + 20 + np.random.default_rng(0).normal(size=12)
    with pytest.warns(rj.AccuracyWarning, match="cannot hold the estimate of mu") as caught:
        rj.fit(rj.Normal(), times)
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_a_fit_made_in_float32_can_be_used_in_float64():
    times = np.array([12.0, 30.0, 45.0, 71.0])
    model = rj.Exponential()
    fits = [rj.fit(model, times), rj.fit(model, times[None])[0], jax.jit(rj.fit)(model, times)]

    def deviance(ratio):
        return 8 * (ratio - 1 - np.log(ratio)) - stats.chi2.ppf(0.95, 1)

    bounds = [optimize.brentq(deviance, *ends) / times.mean() for ends in [(0.01, 1), (1, 9)]]
    with jax.enable_x64(True):
        for fit in fits:
            found = fit.interval("rate", "profile")
            assert found.lower.dtype == np.float64
            assert_allclose(found[1:], bounds, rtol=1e-5)
    assert "float32" in str(fits[1])


@pytest.mark.slow
def test_a_family_with_a_numpy_table_works_in_both_precisions():
    table = np.array([0.25, 0.75])

    class Tabled(rj.Distribution):
        rate: float = rj.positive()

        def cumhazard(self, x):
            return self.rate * jnp.sum(table * x[..., None], axis=-1)

    times = np.array([12.0, 30.0, 45.0, 71.0])
    for data in (times, times[None], times):
        with warnings.catch_warnings(action="error"):
            assert_allclose(rj.fit(Tabled(), data).params["rate"], 1 / times.mean(), rtol=1e-5)


# ---- Intervals that rounding would close


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("width", [1e-11, 1e-4, 3e-4, 0.01, 1.0])
def test_a_narrow_interval_keeps_its_probability(width, x64):
    lower, upper = [3000.0, 8000.0], [3000.0 + width, np.inf]
    width = upper[0] - lower[0]
    expected = LAW.logpdf(3000 + width / 2) + np.log(width) + LAW.logsf(8000)
    with jax.enable_x64(x64):
        data, law = rj.LifeData.interval(lower, upper), rj.Weibull(2.0, 6000.0)
        batch = rj.LifeData.stack([data, rj.LifeData.complete([1.0, 2.0])])
        found = [rj.loglik(law, data), jax.jit(rj.loglik)(law, data), rj.loglik(law, batch)[0]]
    assert_allclose(found, expected, atol=1e-8 if x64 else 1e-3, rtol=0)


@pytest.mark.slow
def test_narrow_intervals_are_fitted_like_their_middles():
    times = LAW.rvs(30, random_state=0)
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    widths = np.array([1e-4, 1e-3, 0.03])[:, None]
    fits = rj.fit(rj.Weibull(), rj.LifeData.interval(times - widths / 2, times + widths / 2))
    assert_allclose(fits.params["shape"], shape, rtol=1e-4)
    exact = stats.weibull_min.logpdf(times, shape, scale=scale).sum()
    assert_allclose(fits.loglik, exact + 30 * np.log(widths[:, 0]), atol=0.02)


# ---- Batched and traced work


@pytest.mark.slow
@pytest.mark.parametrize("rows", [10, 10**4, 10**6])
def test_a_batched_fit_at_any_length(rows):
    data, quantity = censored(rows), rj.Reliability([100.0, 5000.0, 9000.0])
    assert np.all(in_errors(lambda: rj.fit(rj.Weibull(), data).interval(quantity)) < 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [10, 10**4, 10**6])
@pytest.mark.parametrize("method", ["mps", "moments", "least_squares", "rank_regression"])
def test_the_other_criteria_at_any_length(method, rows):
    data = np.sort(LAW.rvs((1, rows), random_state=0))
    model = rj.Exponential()
    assert in_errors(lambda: rj.fit(model, data, method=method).interval("rate")) < 0.1


@pytest.mark.slow
def test_a_traced_fit_of_a_hundred_million_units():
    data = binned(LAW, 10**8, None)
    assert in_errors(lambda: jax.jit(rj.fit)(rj.Weibull(), data).interval("scale")) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", [2, 20])
def test_a_fit_is_right_or_says_that_it_is_imprecise(shape):
    law = stats.weibull_min(shape, scale=5000)
    for units in 10 ** np.arange(6, 12):
        data = binned(law, units, 20)
        fits = rj.fit(rj.Weibull(), data)
        errors = in_errors(lambda data=data: rj.fit(rj.Weibull(), data).interval("scale"))
        assert np.all(np.where(fits.ok, errors < 0.1, fits.status == rj.Status.IMPRECISE))
        assert np.all(fits.ok) or units > 10**6
    assert np.all(np.isnan(errors))
    assert "enable_x64" in fits[0].message


def test_times_that_differ_only_in_the_last_digits_are_imprecise():
    times = 1e6 + np.random.default_rng(0).normal(0, 0.2, (3, 100))
    assert np.all(rj.fit(rj.Normal(), times).status == rj.Status.IMPRECISE)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "count"), [(10, 1), (10**4, 1), (10**6, 1), (11, 9090909)])
def test_batched_exact_inference(rows, count):
    data = rj.LifeData.complete(np.sort(LAW.rvs((2, rows), random_state=0)), count=count)
    assert np.all(in_errors(lambda: rj.exact(rj.Weibull(shape=2.0), data).interval("scale")) < 0.1)


def test_exact_inference_beyond_float32_is_nan_with_a_warning():
    data = rj.LifeData.complete(LAW.rvs((2, 10), random_state=0), count=1e9)
    with pytest.warns(rj.AccuracyWarning, match="enable_x64"):
        found = rj.exact(rj.Weibull(shape=2.0), data)
    assert not np.any(found.ok)
    assert np.all(np.isnan(found.interval("scale")))


@pytest.mark.parametrize("count", [1, 10**3, 10**5, 10**7])
def test_batched_generalized_pivots(count):
    times = LAW.rvs((2, 10), random_state=0)
    found = rj.exact(rj.Exponential(), rj.LifeData.complete(times, count=count))
    interval = found.pivots(jax.random.key(0), 40_000).interval("rate")
    law = stats.gamma(10 * count, scale=1 / (count * times.sum(axis=1)))
    expected = [law.mean(), law.ppf(0.025), law.ppf(0.975)]
    assert np.all(np.abs(np.array(interval) - expected) < 0.1 * law.std())
