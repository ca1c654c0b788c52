"""Tests of fit, the likelihood-ratio test, and the comparison of models."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import reliajax as rj
from reliajax._inference.checking.pvalues import textbook_pvalue
from reliajax._inference.checking.statistics import statistics
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
DISTANCES = ("ks", "cvm", "ad")
LIVES = np.round(stats.weibull_min(2.5, scale=10).rvs(23, random_state=0), 0)  # with ties
LAW, SCIPY_LAW = rj.Weibull(2.0, 11.0), stats.weibull_min(2.0, scale=11.0)

distances = jax.jit(lambda dist, data: statistics(dist, data, DISTANCES))


def pvalues(name, values, n):
    return jax.jit(jax.vmap(lambda *pair: textbook_pvalue(name, *pair)))(*np.array([values, n]))


def assert_size(result, names, size, replicates):
    for name in names:
        assert result[name].failed == 0
        error = np.sqrt(size * (1 - size) / replicates)
        assert_within_monte_carlo_error(result[name].rejection, size, error)


def test_statistics_of_a_complete_sample_agree_with_scipy():
    found = rj.goodness_of_fit(LAW, DISTANCES, data=LIVES, pvalue="textbook")
    assert_allclose(found["ks"], stats.kstest(LIVES, SCIPY_LAW.cdf)[:2], rtol=1e-9)
    assert_allclose(found["cvm"].statistic, stats.cramervonmises(LIVES, SCIPY_LAW.cdf).statistic)
    known = {"c": 2.0, "scale": 11.0, "loc": 0.0}
    theirs = stats.goodness_of_fit(stats.weibull_min, LIVES, known_params=known, n_mc_samples=9)
    assert_allclose(found["ad"].statistic, theirs.statistic)


def test_textbook_pvalues():
    n, x = (a.ravel() for a in np.meshgrid([5, 23, 140, 141, 5000], [0.3, 0.6, 1, 1.5, 1.99, 2.1]))
    d = x / np.sqrt(n)
    found, expected = pvalues("ks", d, n), stats.kstwo.sf(d, n)
    assert_allclose(found[n <= 140], expected[n <= 140], rtol=1e-7)
    assert_allclose(found, expected, atol=2e-4)
    # The limits' upper points, as Anderson and Darling (1952) and Marsaglia (2004) give them.
    levels = [1, 0.1, 0.05, 0.01]
    assert_allclose(pvalues("cvm", [0, 0.34730, 0.46136, 0.74346], [1] * 4), levels, rtol=1e-4)
    assert_allclose(pvalues("ad", [0, 1.9329578, 2.4923672, 3.8781250], [1] * 4), levels, 1e-6)
    r, g = np.array([4, 4, 30, 141, 300]), np.array([0.1771, 0.8229, 0.4, 0.56, 0.46])
    expected = 2 * stats.irwinhall(r - 1).cdf((r - 1) * np.minimum(g, 1 - g))
    assert_allclose(pvalues("gini", g, r), expected, rtol=1e-4)
    assert_allclose(expected[:2], 0.05, atol=1e-4)


def by_quadrature(estimate, knots, n):
    """The three distances from their definitions, given G(u) up to the last knot."""

    def integral(weight):
        pieces = itertools.pairwise(knots)
        return n * sum(
            integrate.quad(lambda u: (estimate(u) - u) ** 2 * weight(u), a, b)[0] for a, b in pieces
        )

    near = np.append(knots[1:] - 1e-13, knots[:-1] + 1e-13)
    largest = max(abs(estimate(u) - u) for u in near)
    return largest, integral(lambda u: 1), integral(lambda u: 1 / (u * (1 - u)))


def test_censored_statistics_follow_their_definitions():
    failed = (np.arange(23) % 3 > 0) & (LIVES.max() > LIVES)
    u = SCIPY_LAW.cdf(LIVES)
    estimate = stats.ecdf(stats.CensoredData.right_censored(u, ~failed)).cdf.evaluate
    expected = by_quadrature(estimate, np.unique(np.append(u, 0)), 23)
    found = distances(LAW, rj.LifeData.right_censored(LIVES, failed=failed))
    assert_allclose(found, expected, rtol=1e-7)

    # Units that enter late, having run up the same hazard since, are as far from the law.
    entry = np.linspace(0, 8, 23) * (np.bincount(LIVES.astype(int))[LIVES.astype(int)] == 1)
    late = rj.LifeData.right_censored(np.hypot(LIVES, entry), failed=failed, entry=entry)
    assert_allclose(distances(LAW, late), expected, rtol=1e-7)


def test_grouped_statistics_follow_their_definitions():
    data = rj.LifeData.interval([0, 4, 8, 12], [4, 8, 12, np.inf], count=[2, 11, 9, 8])
    knots = SCIPY_LAW.cdf([0, 4, 8, 12])
    expected = by_quadrature(
        lambda u: np.interp(u, knots, np.array([0, 2, 13, 22]) / 30), knots, 30
    )
    assert_allclose(distances(LAW, data), expected, rtol=1e-6)


def test_gini_statistic_of_a_progressive_sample():
    times, removed = np.array([1.0, 2.5, 2.5, 4.0, 9.0]), np.array([2, 0, 1, 0, 3])
    data = rj.LifeData.progressive(times, removed=removed)
    found = rj.goodness_of_fit(LAW, "gini", data=data, pvalue="textbook")
    spacings = np.array([11, 8, 7, 5, 4]) * np.diff(times**2, prepend=0)
    gini = np.abs(spacings[:, None] - spacings).sum() / 2 / (4 * spacings.sum())
    assert_allclose(found, (gini, 2 * stats.irwinhall(4).sf(4 * gini)))


@pytest.mark.slow
def test_bootstrap_tests_hold_their_size_under_random_censoring():
    """The data forgets its design here, as a sample from the field would."""

    def analyse(key, data):
        data = rj.LifeData.right_censored(data.lower, failed=data.upper < np.inf)
        fit = rj.fit(rj.Weibull(), data)
        return rj.goodness_of_fit(fit, (*DISTANCES, "gini"), key=key, replicates=39)

    design = rj.RandomCensoring(30, rj.Exponential(0.04))
    result = rj.study(KEY, LAW, design, analyse, replicates=3000, alpha=0.1)
    assert_size(result, (*DISTANCES, "gini"), 0.1, 3000)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised_studies")
def test_size_and_power_under_progressive_censoring():
    def analyse(key, data):
        fit = rj.fit(rj.Exponential(), data)
        return rj.goodness_of_fit(fit, DISTANCES, key=key, replicates=39) | {
            "gini": rj.goodness_of_fit(fit, "gini", pvalue="textbook")
        }

    design = rj.Progressive([3, 0, 0, 2] * 5)
    result = rj.study(KEY, rj.Weibull(1.0, 5.0), design, analyse, replicates=3000)
    assert_size(result, (*DISTANCES, "gini"), 0.05, 3000)
    result = rj.study(KEY, rj.Weibull(3.0, 5.0), design, analyse, replicates=3000)

    # The same test in NumPy, where the statistic is a pivot: it rejects if at most 1 of 39 exceed.
    at_risk = np.cumsum((design.removed + 1)[::-1])[::-1]
    steps = 1 - np.cumprod(np.append(1, 1 - 1 / at_risk))

    def simulate(shape):
        spacings = np.random.default_rng(shape).exponential(size=(100_000, 20)) / at_risk
        x = np.cumsum(spacings, axis=1) ** (1 / shape)
        u = -np.expm1(-20 * x / (x @ (design.removed + 1))[:, None])
        return np.maximum(steps[1:] - u, u - steps[:-1]).max(axis=1)

    power = stats.binom(39, stats.ecdf(simulate(1)).sf.evaluate(simulate(3))).cdf(1).mean()
    assert_within_monte_carlo_error(result["ks"].rejection, power, result["ks"].rejection_se)


def test_likelihood_ratio_against_chi_square():
    small, large = rj.fit(rj.Exponential(), LIVES), rj.fit(rj.Weibull(), LIVES[::-1])
    best = stats.weibull_min(*stats.weibull_min.fit(LIVES, floc=0))
    gain = 2 * (best.logpdf(LIVES) - stats.expon(scale=LIVES.mean()).logpdf(LIVES)).sum()
    assert_allclose(rj.likelihood_ratio_test(small, large), (gain, stats.chi2(1).sf(gain)), 1e-6)
    halved = rj.likelihood_ratio_test(small, large, pvalue="boundary").pvalue
    assert_allclose(halved, stats.chi2(1).sf(gain) / 2, rtol=1e-6)

    other = rj.fit(rj.Weibull(), LIVES + (np.arange(23) == 5))
    with pytest.raises(ValueError, match="different data"):
        rj.likelihood_ratio_test(small, other)
    assert np.isnan(jax.jit(rj.likelihood_ratio_test)(small, other).pvalue)
    with pytest.raises(ValueError, match="comes first"):
        rj.likelihood_ratio_test(large, small)


@pytest.mark.slow
def test_likelihood_ratio_of_two_samples_against_the_f_law():
    samples = np.array([1.0, 4.0, 2.0]), np.array([9.0, 3.0, 14.0])
    apart = rj.fit((rj.Exponential(), rj.Exponential()), samples)
    common = rj.fit((rj.Exponential(rj.Shared("rate")),) * 2, samples)
    found = rj.likelihood_ratio_test(common, apart, pvalue="bootstrap", key=KEY, replicates=9999)
    exact = 2 * stats.f(6, 6).sf(26 / 7)
    assert_within_monte_carlo_error(found.pvalue, exact, np.sqrt(exact * (1 - exact) / 9999))
    pooled = rj.fit(rj.Exponential(), np.concatenate(samples))
    assert_allclose(rj.likelihood_ratio_test(pooled, apart).statistic, found.statistic)


def test_compare_ranks_models_and_gives_the_reason_for_a_failure():
    models = [rj.Exponential(), rj.Kumaraswamy(), rj.Weibull(), rj.Weibull(2.0, rj.LogLinear("x"))]
    result = rj.compare(models, LIVES)
    assert_array_equal(result.rank, [2, 3, 1, 4])
    assert result.best is result["Weibull"]

    frame = result.to_frame()
    best = stats.weibull_min(*stats.weibull_min.fit(LIVES, floc=0))
    deviance = -2 * best.logpdf(LIVES).sum()
    expected = deviance + np.array([4, 4 + 12 / 20, 2 * np.log(23), 2 * np.log(23) + 2])
    assert_allclose(frame.loc[0, ["aic", "aicc", "bic", "caic"]].tolist(), expected)
    assert_allclose(frame.loc[0, "ks"], stats.kstest(LIVES, best.cdf).statistic, rtol=1e-4)
    assert_allclose(frame["weight"][1] / frame["weight"][0], np.exp(-frame["aic"].diff()[1] / 2))
    assert "support" in frame["reason"][2]
    assert "covariate 'x'" in frame["reason"][3]
    assert "Kumaraswamy failed. INVALID_DATA" in repr(result)
    assert "<table>" in result._repr_html_()


@pytest.mark.slow
def test_compare_chooses_its_own_models_by_the_sign_of_the_data():
    chosen = jax.eval_shape(rj.compare, LIVES)
    assert {"Weibull", "LogNormal", "Gamma"} <= set(chosen.names)
    assert chosen.rank.shape == (len(chosen.names),)
    signed = jax.eval_shape(lambda: rj.compare(data=LIVES - 10))
    assert "Normal" in signed.names
    assert "Weibull" not in signed.names


def test_mistakes_are_named():
    fit = rj.fit(rj.Weibull(), LIVES)
    grouped = rj.LifeData.interval([0, 1], [1, 2])
    censored = rj.LifeData.type_ii([1.0, 2.0], n=5)
    for message, call in {
        "needs a key": lambda: rj.goodness_of_fit(fit),
        "no formula": lambda: rj.goodness_of_fit(LAW, data=censored, pvalue="textbook"),
        "statistic must": lambda: rj.goodness_of_fit(fit, "chi2", key=KEY),
        "data=": lambda: rj.goodness_of_fit(LAW, key=KEY),
        "holes": lambda: rj.goodness_of_fit(rj.Weibull(), data=LIVES, key=KEY),
        "exact failure times": lambda: rj.goodness_of_fit(LAW, "gini", data=grouped, key=KEY),
        "needs data": lambda: rj.compare([rj.Weibull()]),
        "instances": lambda: rj.compare([rj.Weibull], LIVES),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
