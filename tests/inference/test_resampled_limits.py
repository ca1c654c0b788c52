"""Samples whose likelihood is highest at an end of a parameter's range count, with their limit."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
UNITS, END = 40, 1.5
CURE = rj.CureFraction(rj.Exponential(1.0))


def stopped(lives, end=END):
    return rj.LifeData.right_censored(np.minimum(lives, end), failed=lives <= end)


def with_failures(failures):
    """Under `CURE` only the number of failures matters, and it is binomial."""
    return stopped(np.append(np.linspace(0.1, 1.4, failures), np.full(UNITS - failures, 9.0)))


def assert_share(share, expected, draws):
    assert_within_monte_carlo_error(share, expected, np.sqrt(expected * (1 - expected) / draws))


@pytest.mark.slow
def test_the_boundary_test_of_a_cure_fraction_holds_its_size():
    data = stopped(np.random.default_rng(0).weibull(2.0, (1000, 200)))
    plain, cure = rj.fit(rj.Weibull(), data), rj.fit(rj.CureFraction(rj.Weibull()), data)
    pvalue = np.asarray(rj.likelihood_ratio_test(plain, cure, pvalue="boundary").pvalue)
    assert not np.any(np.isnan(pvalue))
    assert_array_equal(pvalue == 1, cure.status == rj.Status.NO_MAXIMUM)
    assert_share(np.mean(pvalue < 0.05), 0.05, 1000)


@pytest.mark.slow
def test_the_bootstrap_pvalue_counts_the_statistics_of_0():
    """Against the same bootstrap in NumPy, which profiles the cured share out."""
    rates = np.geomspace(0.05, 5, 2000)[:, None]

    def statistic(lives):
        failures = np.sum(lives <= END, axis=-1)
        spent, survivors = np.sum(lives * (lives <= END), axis=-1), UNITS - failures
        plain = failures * (np.log(failures / (spent + survivors * END)) - 1)
        frail = np.minimum(failures / UNITS / -np.expm1(-rates * END), 1)
        cure = failures * np.log(frail * rates) - rates * spent
        cure += survivors * np.log1p(frail * np.expm1(-rates * END))
        return 2 * np.maximum(cure.max(axis=0) - plain, 0)

    lives = np.append(stats.expon(scale=0.7).ppf(np.linspace(0.02, 0.85, 22)), np.full(18, 9.0))
    restricted = rj.fit(rj.Exponential(), stopped(lives))
    full = rj.fit(rj.CureFraction(rj.Exponential()), stopped(lives))
    found = rj.likelihood_ratio_test(restricted, full, pvalue="bootstrap", key=KEY, replicates=1999)
    new = np.random.default_rng(0).exponential(1 / restricted.params["rate"], (4000, UNITS))
    expected = np.mean(statistic(new) >= statistic(lives))
    assert_allclose(found.statistic, statistic(lives), atol=1e-4)
    assert_share(found.pvalue, expected, 1 / (1 / 2000 + 1 / 4000))


@pytest.mark.slow
def test_a_fit_at_the_limit_is_tested_there():
    data = with_failures(36)
    plain = rj.fit(rj.Exponential(), data)
    cure = rj.fit(rj.CureFraction(rj.Exponential()), data, throw=False)
    assert cure.status == rj.Status.NO_MAXIMUM
    assert_array_equal(rj.likelihood_ratio_test(plain, cure, pvalue="boundary"), (0, 1))
    test = rj.goodness_of_fit(cure, "ks", key=KEY, replicates=99)
    law = stats.expon(scale=data.lower.sum() / 36)
    ranks, u = np.arange(1, 37), law.cdf(data.lower[:36])
    distance = max(np.max(ranks / UNITS - u), np.max(u - (ranks - 1) / UNITS))
    assert_allclose(test.statistic, distance, rtol=1e-5)


def test_an_unbounded_likelihood_has_no_limit():
    tied = [5.0, 5.0, 5.0]
    restricted, full = rj.fit(rj.Exponential(), tied), rj.fit(rj.Weibull(), tied, throw=False)
    with pytest.raises(ValueError, match="full failed with NO_MAXIMUM"):
        rj.likelihood_ratio_test(restricted, full)
    with pytest.raises(ValueError, match="NO_MAXIMUM"):
        rj.goodness_of_fit(full, "ks", pvalue="textbook")
    assert np.isnan(jax.jit(rj.likelihood_ratio_test)(restricted, full).pvalue)


@pytest.mark.slow
def test_a_percentile_interval_reaches_the_end_of_the_range():
    reach = stats.expon.cdf(END)
    result = rj.bootstrap(KEY, rj.fit(CURE, with_failures(29)), 4000)
    failures = np.arange(UNITS + 1)
    chance, cured = stats.binom(UNITS, 29 / UNITS).pmf(failures), 1 - failures / UNITS / reach
    cured = np.maximum(cured, 0)
    assert result.failed == 0
    assert_share(np.mean(result.params["cured"] == 0), chance[cured == 0].sum(), 4000)
    assert result.interval("cured").lower == result.interval("cured", "bca").lower == 0
    assert result.to_frame()["2.5%"][0] == 0
    # A quantity with a finite limit takes it.
    assert_allclose(result.interval(rj.Reliability(1.0)).lower, np.exp(-1), rtol=1e-6)
    error = np.sqrt(chance @ cured**2 - (chance @ cured) ** 2)
    assert_within_monte_carlo_error(result.stderr["cured"], error, error / np.sqrt(4000))
    with pytest.warns(RuntimeWarning, match="no standard error"):
        result.interval("cured", "t")
    with pytest.warns(RuntimeWarning, match="infinite value"):
        result.estimate("cured", "bias-corrected", link="logit")


@pytest.mark.slow
def test_a_fit_close_to_the_limit_still_sends_its_refits_all_the_way():
    """Its standard errors are huge, which must not make an endless drift look negligible."""
    lives = stats.expon.ppf((np.arange(UNITS) + 0.5) / UNITS)
    # Gompertz's maximum is at the exponential limit exactly if the sample's variation is above 1.
    lives **= optimize.brentq(lambda power: stats.variation(lives**power) - 0.9995, 0.5, 2)
    result = rj.bootstrap(KEY, rj.fit(rj.Gompertz(), lives), 200)
    at_limit = np.asarray(result.status == rj.Status.NO_MAXIMUM)
    assert result.fit.stderr["rate"] > 100 * result.fit.params["rate"]
    assert 40 < at_limit.sum() < 120
    assert_array_equal(np.isinf(result.params["shape"]), at_limit)
    assert_array_equal(result.params["rate"] == 0, at_limit)
    assert result.to_frame()["97.5%"][0] == np.inf
    assert "Infinite values are left out" in repr(result)


@pytest.mark.slow
def test_a_level_that_often_has_no_failure_leaves_its_life_unbounded():
    x = np.repeat([0.0, 1.0], 10)
    lives = np.concatenate([[0.4, 0.9], np.full(8, 9.0), np.linspace(0.1, 0.9, 10)])
    data = rj.LifeData.right_censored(np.minimum(lives, 1), failed=lives < 1, covariates={"x": x})
    result = rj.bootstrap(KEY, rj.fit(rj.Weibull(1.0, rj.LogLinear("x")), data), 2000)
    mild, harsh = (rj.Mean().at(x=level) for level in (0.0, 1.0))
    assert_share(np.mean(np.isinf(result.values(mild))), np.exp(-10 * 2 / 9.3), 2000)
    assert result.interval(mild).upper == np.inf
    assert np.all(np.isfinite(result.values(harsh)))


@pytest.mark.slow
def test_a_very_flat_peak_in_float32_leaves_the_other_parameters_finite():
    """With almost no cured unit, float32 takes some peaks for the limit. The shape has one too."""
    lives = np.random.default_rng(0).weibull(2.0, (300, 200))[[194, 22]]
    with jax.enable_x64(False):
        result = rj.bootstrap(KEY, rj.fit(rj.CureFraction(rj.Weibull()), stopped(lives)), 200)
        shape, cured = (np.asarray(result.values(name)) for name in ("base.shape", "cured"))
    assert_array_equal(cured == 0, np.asarray(result.status) == rj.Status.NO_MAXIMUM)
    assert np.all((shape > 1) & (shape < 3))  # the truth is 2, with a standard error near 0.14
