"""Tests, rankings and the bootstrap in float32: float64's answer, or NaN with a warning."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
MODELS = [rj.Exponential(), rj.Weibull()]
EDGES = np.append(np.linspace(0, 3.6, 37), np.inf)


@pytest.fixture(autouse=True)
def float32():
    with jax.enable_x64(False):
        yield


def shares(shape, scale):
    return -np.diff(np.exp(-((EDGES / scale) ** shape)))


def binned(units):
    """Counts in 37 intervals, about 1.3 standard errors from the exponential law."""
    count = np.round(units * shares(1 + 1.1 / np.sqrt(units), 1.0))
    return rj.LifeData.interval(EDGES[:-1], EDGES[1:], count=count)


def binned_deviance(data):
    share = data.count / data.count.sum()

    def residuals(*parameters):
        fitted = shares(*parameters)
        terms = share * np.log(share / fitted) - share + fitted
        return np.sign(share - fitted) * np.sqrt(2 * data.count.sum() * np.abs(terms))

    restricted = optimize.least_squares(lambda p: residuals(1.0, *p), [1.001], diff_step=1e-4)
    full = optimize.least_squares(lambda p: residuals(*p), [1.001, 1.001], diff_step=1e-4)
    return 2 * (restricted.cost - full.cost)


def exact_deviance(lives):
    def profile(shape):
        return np.log(shape / np.mean(lives**shape)) + (shape - 1) * np.log(lives).mean()

    best = optimize.minimize_scalar(lambda shape: -profile(shape), (0.9, 1.1), tol=1e-10)
    return 2 * len(lives) * (-best.fun - profile(1.0))


def ratio(data):
    return rj.likelihood_ratio_test(*(rj.fit(model, data) for model in MODELS))


def with_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = jax.block_until_ready(call())
    return result, any(issubclass(each.category, rj.AccuracyWarning) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("units", [1e7, 1e8])
def test_one_sample_of_many_units_gets_the_float64_test_and_ranking(units):
    data = binned(units)
    deviance, test, ranking = binned_deviance(data), ratio(data), rj.compare(MODELS, data)
    assert test.pvalue.dtype == ranking.scores["weight"].dtype == np.float32
    assert_allclose(test, (deviance, stats.chi2(1).sf(deviance)), rtol=1e-3)
    assert deviance < 2
    assert_array_equal(ranking.rank, [1, 2])
    assert_allclose(ranking.scores["weight"][1], 1 / (1 + np.exp(1 - deviance / 2)), rtol=1e-3)
    assert_allclose(ranking.to_frame()["aic"].diff()[1], 2 - deviance, atol=1e-3)
    assert ranking.best is ranking["Exponential"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 10**4, 10**6, 10**8])
def test_a_batch_gets_the_right_test_and_ranking_or_says_that_it_cannot(size):
    if size <= 10**6:
        lives = stats.weibull_min(1 + 1 / np.sqrt(size), scale=50).ppf(
            (np.arange(size) + 0.5) / size
        )
        data, deviance = rj.LifeData.complete(lives), exact_deviance(lives)
    else:
        data = binned(size)
        deviance = binned_deviance(data)
    batch = rj.LifeData.stack([data])
    ranking, warned_of_ranks = with_warnings(lambda: rj.compare(MODELS, batch))
    fits = ranking["Exponential"], ranking["Weibull"]
    test, warned = with_warnings(lambda: jax.jit(rj.likelihood_ratio_test)(*fits))
    fitted = all(fit.ok[0] for fit in fits)

    if np.isnan(test.statistic[0]):
        assert size > 10**4
        assert np.isnan(test.pvalue[0])
        assert warned or not fitted
    else:
        assert not warned
        assert abs(np.sqrt(test.statistic[0]) - np.sqrt(deviance)) < 0.1
    if warned_of_ranks:
        assert size > 10**4
        assert np.all(np.isnan(ranking.scores["weight"]) & (ranking.rank == 0))
        with pytest.raises(rj.FitError, match="float32"):
            _ = ranking[0].best
    else:
        assert_allclose(ranking.scores["weight"][0, 1], 1 / (1 + np.exp(1 - deviance / 2)), 0.05)
        assert_array_equal(ranking.rank[0], [1, 2] if deviance < 2 else [2, 1])
    if fitted:
        # A member of a batch is one concrete fit, whose stored total has been rounded.
        alone = rj.likelihood_ratio_test(fits[0][0], fits[1][0])
        assert abs(np.sqrt(alone.statistic) - np.sqrt(deviance)) < 0.1


def test_a_fit_of_a_float32_copy_is_of_the_same_data():
    lives = np.arange(1, 11) / 7
    restricted, full = rj.fit(MODELS[0], lives.astype(np.float32)), rj.fit(MODELS[1], lives)
    test = rj.likelihood_ratio_test(restricted, full)
    assert_allclose(test.statistic, exact_deviance(lives), rtol=1e-5)
    with pytest.raises(ValueError, match="different data"):
        rj.likelihood_ratio_test(restricted, rj.fit(MODELS[1], lives * (1 + 1e-6)))


def test_a_float32_copy_that_moves_the_likelihood_gives_no_test():
    data = binned(1e7)
    copy = rj.LifeData.interval(*np.float32([data.lower, data.upper]), count=data.count)
    with pytest.warns(rj.AccuracyWarning, match="cannot resolve"):
        test = rj.likelihood_ratio_test(rj.fit(MODELS[0], copy), rj.fit(MODELS[1], data))
    assert np.isnan(test.pvalue)


def test_a_few_more_failures_beside_1e7_survivors_are_other_data():
    def fitted(model, failures, survivors=(4e6, 6e6)):
        times, count = [1.0, 2.0, 3.0, 3.0], [2, failures - 2, *survivors]
        return rj.fit(model, rj.LifeData.right_censored(times, failed=[1, 1, 0, 0], count=count))

    small, traced = fitted(MODELS[0], 9), jax.jit(rj.likelihood_ratio_test)
    for other in (fitted(MODELS[1], 5), fitted(MODELS[1], 9, (4e6, 6e6 + 1))):
        with pytest.raises(ValueError, match="different data"):
            rj.likelihood_ratio_test(small, other)
        assert np.isnan(traced(small, other).pvalue)
    regrouped = fitted(MODELS[1], 9, (1, 1e7 - 1))
    assert_allclose(traced(small, regrouped), rj.likelihood_ratio_test(small, regrouped), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [10, 10**4, 10**6])
def test_statistics_of_fit_under_jit(rows):
    lives = np.sort(np.random.default_rng(0).weibull(2.0, rows))
    u, i = -np.expm1(-(lives**2)), np.arange(1, rows + 1)
    spacings = np.sort((rows - i + 1) * np.diff(lives**2, prepend=0))
    # Each statistic, and its standard deviation.
    expected = {
        "ks": (stats.kstest(u, "uniform", method="asymp").statistic, 0.26 / np.sqrt(rows)),
        "cvm": (stats.cramervonmises(u, "uniform").statistic, 0.15),
        "ad": (-rows - np.mean((2 * i - 1) * (np.log(u) - lives[::-1] ** 2)), 0.76),
        "gini": ((2 * i - rows - 1) @ spacings / (rows - 1) / spacings.sum(), (12 * rows) ** -0.5),
    }

    def check(x):
        return rj.goodness_of_fit(rj.Weibull(2.0, 1.0), list(expected), data=x, pvalue="textbook")

    found, warned = with_warnings(lambda: jax.jit(check)(lives))
    assert warned == (rows == 10**6)
    if warned:
        assert np.all(np.isnan(found.pop("gini")))
    for name, test in found.items():
        assert abs(test.statistic - expected[name][0]) < 0.1 * expected[name][1], name


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
@pytest.mark.parametrize("batched", [False, True])
def test_the_bootstrap_of_1e8_units_in_counts(kind, batched):
    data = binned(1e8)
    fit = rj.fit(rj.Exponential(), rj.LifeData.stack([data]) if batched else data)
    result = rj.bootstrap(KEY, fit, 400, kind=kind)
    slopes = (shares(1, 1 / 1.001) - shares(1, 1 / 0.999)) / 0.002
    error = (1e8 * np.sum(slopes**2 / shares(1, 1))) ** -0.5
    assert np.all(result.failed == 0)
    assert result.stderr["rate"].dtype == np.float32
    assert_within_monte_carlo_error(result.stderr["rate"], error, error / np.sqrt(800))
    assert_within_monte_carlo_error(result.bias("rate"), 0, error / np.sqrt(400))


@pytest.mark.slow
def test_goodness_of_fit_of_1e8_units_in_counts():
    law = rj.Exponential(1.0)
    counts = np.random.default_rng(0).multinomial(10**8, shares(1, 1), 20_000)
    distances = np.abs(np.cumsum(counts / 1e8 - shares(1, 1), axis=1)).max(axis=1)
    pvalue = np.mean(distances >= distances[0])
    data = rj.LifeData.interval(EDGES[:-1], EDGES[1:], count=counts[0])
    for sample in (data, rj.LifeData.stack([data])):
        test = rj.goodness_of_fit(law, "ks", data=sample, key=KEY, replicates=399)
        assert abs(test.statistic - distances[0]) < 0.1 * distances.std()
        assert_within_monte_carlo_error(test.pvalue, pvalue, np.sqrt(pvalue * (1 - pvalue) / 400))


@pytest.mark.slow
def test_a_bootstrap_whose_limits_float32_cannot_find_gives_no_interval():
    """A third of the new samples are best with no cured unit, and have 60,000 failures each."""
    units, reach = 100_000, stats.expon.cdf(1.0)
    failures = np.round(units * reach) - 70
    data = rj.LifeData.interval([0, 1], [1, np.inf], count=[failures, units - failures])
    model = rj.CureFraction(rj.Exponential(1.0))
    assert rj.bootstrap(KEY, rj.fit(model, data), 200).interval("cured").lower == 0
    with pytest.warns(RuntimeWarning, match="200 of 200"):
        result = rj.bootstrap(KEY, jax.tree.map(lambda a: a[None], rj.fit(model, data)), 200)
    assert np.all(result.status == rj.Status.IMPRECISE)
    assert np.isnan(result.interval("cured").lower)


def test_1e8_exact_failures_are_too_many_to_simulate():
    fit = rj.fit(rj.Exponential(), rj.LifeData.complete([1.0, 2.0], count=[5e7, 5e7]))
    for call in (lambda: rj.bootstrap(KEY, fit), lambda: rj.goodness_of_fit(fit, key=KEY)):
        with pytest.raises(ValueError, match="one by one"):
            call()
