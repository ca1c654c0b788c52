"""The multivariate ν-Birnbaum-Saunders law."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error, public

Joint = rj.MultivariateNuBirnbaumSaunders
ALPHA, BETA, NU = np.array([1.5, 2.5, 0.8]), np.array([2.0, 30.0, 0.5]), np.array([0.7, 1.4, 0.5])
CORR = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 1.0]])
LAW = Joint(ALPHA, BETA, NU, CORR)


def scores(x, alpha=ALPHA, beta=BETA, nu=NU):
    return 2 * np.sinh(nu * np.log(x / beta)) / alpha


def logpdf(x, alpha=ALPHA, beta=BETA, nu=NU, corr=CORR):
    slopes = 2 * nu * np.cosh(nu * np.log(x / beta)) / (alpha * x)
    return stats.multivariate_normal(cov=corr).logpdf(scores(x, alpha, beta, nu)) + np.log(
        slopes
    ).sum(-1)


@pytest.mark.slow
def test_density_cdf_and_survival_match_scipy():
    x = np.array([[1.0, 20.0, 0.6], [5.0, 45.0, 0.2]])
    np.testing.assert_allclose(LAW.logpdf(x), logpdf(x), rtol=1e-12)
    normal = stats.multivariate_normal(cov=CORR, abseps=1e-8, releps=1e-8, seed=0)
    np.testing.assert_allclose(LAW.cdf(x), normal.cdf(scores(x)), atol=1e-7)
    np.testing.assert_allclose(LAW.sf(x), normal.cdf(-scores(x)), atol=1e-7)
    ends = np.array([[1.0, np.inf, np.inf], [0.0, 1.0, 1.0]])
    np.testing.assert_allclose(LAW.cdf(ends), [special.ndtr(scores(x))[0, 0], 0.0], rtol=1e-10)
    np.testing.assert_array_equal(LAW.pdf(ends), 0.0)


@pytest.mark.parametrize("rho", [-0.9, 0.3, 0.999])
def test_the_bivariate_tail_keeps_its_digits(rho):
    pair = Joint(ALPHA[:2], BETA[:2], NU[:2], rho)
    x = np.array([40.0, 150.0])
    a, b = scores(x, ALPHA[:2], BETA[:2], NU[:2])
    found = float(pair.logsf(x))

    def scaled(z):
        return np.exp(
            stats.norm.logpdf(z) + special.log_ndtr((rho * z - b) / np.sqrt(1 - rho**2)) - found
        )

    assert integrate.quad(scaled, a, a + 12, epsrel=1e-12, limit=200)[0] == pytest.approx(
        1, rel=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(("size", "accuracy"), [(4, 1e-8), (6, 1e-3)])
def test_orthants_of_more_lives(size, accuracy):
    # With every correlation ½, all lives exceed their medians with chance 1/(size + 1).
    law = Joint(1.0, 3.0, 0.5, 0.5, dimension=size)
    assert law.sf(np.full(size, 3.0)) == pytest.approx(1 / (size + 1), rel=accuracy)


def test_draws_and_marginals():
    draws = np.asarray(LAW.sample(jax.random.key(0), 20_000))
    assert_within_monte_carlo_error(np.cov(scores(draws).T), CORR, np.sqrt((1 + CORR**2) / 20_000))
    assert stats.kstest(draws[:, 2], stats.fatiguelife(0.8, scale=0.5).cdf).pvalue > 1e-3
    assert LAW.marginal(2).sf(1.0) == pytest.approx(stats.fatiguelife(0.8, scale=0.5).sf(1.0))
    pair = [2, 0]
    expected = logpdf(draws[:3, pair], ALPHA[pair], BETA[pair], NU[pair], CORR[pair][:, pair])
    np.testing.assert_allclose(LAW.marginal(pair).logpdf(draws[:3, pair]), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_fit_matches_scipy_with_its_errors():
    draws = np.asarray(LAW.marginal([0, 1]).sample(jax.random.key(1), 300))

    def loss(p):
        return -logpdf(draws, p[:2], p[2:4], p[4:6], [[1, p[6]], [p[6], 1]]).sum()

    start = np.array([*ALPHA[:2], *BETA[:2], *NU[:2], 0.6])
    best = optimize.minimize(
        loss, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12, "maxfev": 9000}
    ).x
    fit = rj.fit(Joint(), draws)
    assert fit.labels[-2:] == ("nu.1", "corr.0.1")
    *vectors, corr = fit.params.values()
    np.testing.assert_allclose([*np.concatenate(vectors), corr[0, 1]], best, rtol=1e-5)
    steps = 1e-4 * np.diag(best)
    hessian = [
        [
            (loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b))
            for a in steps
        ]
        for b in steps
    ]
    information = np.array(hessian) / (4e-8 * np.outer(best, best))
    np.testing.assert_allclose(
        np.diag(fit.covariance), np.diag(np.linalg.inv(information)), rtol=1e-3
    )


def test_a_fit_shows_its_data_as_a_table_and_takes_it_back():
    draws = np.asarray(LAW.marginal([0, 1]).sample(jax.random.key(1), 300))
    fit = rj.fit(Joint(), draws)
    assert isinstance(fit.data, rj.LifeData)
    np.testing.assert_array_equal([fit.data.lower, fit.data.covariates["life 1"]], draws.T)
    assert rj.fit(fit.model, fit.data).loglik == fit.loglik
    with pytest.raises(ValueError, match="column for each life"):
        rj.fit(fit.model, rj.LifeData.complete(draws[:, 0]))
    others = {"life 1": draws[:, 1]}
    censored = rj.LifeData.right_censored(draws[:, 0], failed=draws[:, 0] < 2, covariates=others)
    with pytest.raises(ValueError, match="no censored life"):
        rj.fit(fit.model, censored)


def test_bone_mineral_density():
    table = public("bone_mineral_density")
    fit = rj.fit(Joint(nu=0.5), np.column_stack([table["before"], table["after"]]))
    np.testing.assert_allclose(fit.params["alpha"], [0.149072, 0.167378], atol=1e-6)
    np.testing.assert_allclose(fit.params["beta"], [0.831268, 0.829200], atol=1e-6)
    assert fit.params["corr"][0, 1] == pytest.approx(0.934345, abs=1e-6)
    assert fit.loglik == pytest.approx(54.243983, abs=1e-6)
    assert 0.85 < fit.interval("corr").lower[0, 1] < fit.interval("corr").upper[0, 1] < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Joint(ALPHA, BETA[:2]), "must agree"),
        (lambda: Joint(ALPHA, BETA, NU, -0.9), "positive definite"),
        (lambda: LAW.pdf([1.0, 2.0]), "3 lives"),
        (lambda: rj.fit(Joint(), [1.0, 2.0, 3.0]), "column for each life"),
        (lambda: rj.fit(Joint(), [[1.0, 2.0], [3.0, -1.0]]), r"positive.*\(1, 1\)"),
        (lambda: rj.fit(Joint(nu=-1.0), [[1.0, 2.0], [3.0, 1.0]]), "nu must be positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
