"""Estimators other than maximum likelihood, and optax as the optimizer."""

import jax
import numpy as np
import optax
import pytest
from scipy import optimize, special, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

TIMES = np.sort(stats.weibull_min(1.7, scale=40).rvs(15, random_state=1))
FAILED = np.array([1, 0, 1, 1, 0, 1, 1, 1, 0, 0, 1, 1, 0, 1, 0]) == 1
CENSORED = rj.LifeData.right_censored(TIMES, failed=FAILED)


def weibull(fit):
    return np.array([fit.params["shape"], fit.params["scale"]])


def least(function, start=(1.5, 40.0)):
    options = {"xatol": 1e-10, "fatol": 1e-14, "maxiter": 4000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options).x


def johnson_ranks():
    ranks, rank, n = [], 0.0, len(TIMES)
    for index in np.flatnonzero(FAILED):
        rank += (n + 1 - rank) / (n - index + 1)
        ranks.append(rank)
    return np.array(ranks)


@pytest.mark.slow
def test_spacings_with_censoring_and_a_tie():
    def loss(p):
        law = stats.weibull_min(p[0], scale=p[1])
        spacings = np.diff([0, *law.cdf(TIMES[FAILED]), 1])
        return -(np.log(spacings).sum() + law.logsf(TIMES[~FAILED]).sum() + law.logpdf(TIMES[2]))

    tied = rj.LifeData.concatenate([CENSORED, [TIMES[2]]])
    counted = rj.LifeData.right_censored(TIMES, failed=FAILED, count=1 + (np.arange(15) == 2))
    for data in (tied, counted):
        fit = rj.fit(rj.Weibull(), data, method="mps")
        np.testing.assert_allclose(weibull(fit), least(loss), rtol=1e-6)
    assert fit.loglik == pytest.approx(float(rj.loglik(fit.dist, tied)))
    with pytest.raises(ValueError, match="profile likelihood needs"):
        fit.interval("shape", method="profile")


def test_spacings_match_scipy_on_a_complete_sample():
    bounds = {"c": (0.5, 5), "scale": (10, 100)}
    search = lambda f, bounds, **_: optimize.differential_evolution(f, bounds, tol=1e-12, rng=0)  # noqa: E731
    expected = stats.fit(stats.weibull_min, TIMES, bounds, method="mse", optimizer=search).params
    found = weibull(rj.fit(rj.Weibull(), TIMES, method="mps"))
    np.testing.assert_allclose(found, [expected.c, expected.scale], rtol=1e-5)


def test_moments():
    fit = rj.fit(rj.Gamma(), TIMES, method="moments")
    mean, variance = TIMES.mean(), TIMES.var()
    assert fit.params["shape"] == pytest.approx(mean**2 / variance, rel=1e-9)
    assert fit.params["rate"] == pytest.approx(mean / variance, rel=1e-9)
    influence = 2 * mean / variance * (TIMES - mean)
    influence -= mean**2 / variance**2 * ((TIMES - mean) ** 2 - variance)
    assert fit.stderr["shape"] == pytest.approx(np.sqrt(np.sum(influence**2)) / 15, rel=1e-6)
    with pytest.raises(ValueError, match=r"complete sample.*index 1"):
        rj.fit(rj.Gamma(), CENSORED, method="moments")


@pytest.mark.slow
def test_moments_that_no_member_of_the_family_has():
    assert TIMES.std() < TIMES.mean()  # and a Lomax law's deviation exceeds its mean
    assert rj.fit(rj.Lomax(), TIMES, method="moments", throw=False).status == rj.Status.NO_MAXIMUM


@pytest.mark.slow
def test_rank_regression_is_the_engineers_straight_line():
    medians, logs = (johnson_ranks() - 0.3) / 15.4, np.log(TIMES[FAILED])
    on_x = stats.linregress(np.log(-np.log1p(-medians)), logs)
    found = weibull(rj.fit(rj.Weibull(), CENSORED, method="rank_regression"))
    np.testing.assert_allclose(found, [1 / on_x.slope, np.exp(on_x.intercept)], rtol=1e-9)
    on_y = stats.linregress(logs, special.ndtri(medians))
    fit = rj.fit(rj.LogNormal(), CENSORED, method="rank_regression_y")
    expected = [-on_y.intercept / on_y.slope, 1 / on_y.slope]
    np.testing.assert_allclose(list(fit.params.values()), expected, rtol=1e-9)


@pytest.mark.slow
def test_rank_regression_runs_through_the_plotted_points_of_truncated_data():
    # 3, 3, 3 and 1 units are at risk at the failures, so n is 3.
    times, entry = np.array([2.0, 4.0, 6.0, 7.0, 9.0]), [0, 0, 0, 3, 5]
    data = rj.LifeData.right_censored(times, failed=[1, 1, 1, 0, 1], entry=entry)
    medians = (4 * (1 - np.cumprod([3 / 4, 3 / 4, 3 / 4, 1 / 2])) - 0.3) / 3.4
    np.testing.assert_allclose(rj.plotting_positions(data, "median").probability[:4], medians)
    line = stats.linregress(np.log(-np.log1p(-medians)), np.log(times[[0, 1, 2, 4]]))
    found = weibull(rj.fit(rj.Weibull(), data, method="rank_regression"))
    np.testing.assert_allclose(found, [1 / line.slope, np.exp(line.intercept)], rtol=1e-9)


def test_shape_first_least_squares():
    positions = -np.log1p(-johnson_ranks() / 16)
    expected = least(lambda p: np.sum(((TIMES[FAILED] / p[1]) ** p[0] - positions) ** 2))
    found = weibull(rj.fit(rj.Weibull(), CENSORED, method="least_squares"))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_counts_stand_for_repeats_in_rank_regression():
    counts = np.arange(15) % 4
    counted = rj.LifeData.right_censored(TIMES, failed=FAILED, count=counts)
    repeated = rj.LifeData.right_censored(TIMES.repeat(counts), failed=FAILED.repeat(counts))
    fits = [rj.fit(rj.Weibull(), data, method="rank_regression") for data in (counted, repeated)]
    np.testing.assert_allclose(*map(weibull, fits), rtol=1e-10)
    with pytest.raises(ValueError, match="exact or right-censored"):
        rj.fit(rj.Weibull(), rj.LifeData.interval([1, 2], [2, 2]), method="rank_regression")


@pytest.mark.slow
def test_rank_regression_errors_give_intervals_that_cover():
    def analyse(key, data):
        return rj.fit(rj.Weibull(), data, method="rank_regression").interval("shape")

    truth, design = rj.Weibull(2.0, 1.0), rj.TypeII(600, 400)
    result = rj.study(jax.random.key(0), truth, design, analyse, target="shape", replicates=1000)
    assert result["result"].failed == 0
    assert_within_monte_carlo_error(result["result"].coverage, 0.95, result["result"].coverage_se)


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimizer(optimizer):
    fit = rj.fit(rj.Weibull(), CENSORED, optimizer=optimizer)
    data = stats.CensoredData.right_censored(TIMES, ~FAILED)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    np.testing.assert_allclose(weibull(fit), [shape, scale], rtol=1e-4)
    # Newton's method began where the optimizer had all but arrived.
    np.testing.assert_allclose(
        fit._estimation.optimum.origin, fit._estimation.optimum.point, atol=1e-3
    )
