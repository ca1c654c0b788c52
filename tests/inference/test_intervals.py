"""Wald and profile-likelihood intervals and tests."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import reliajax as rj
from reliajax._quantities.links import LINKS, NUMPY_LINKS
from tests.support import assert_within_monte_carlo_error

TIMES = np.asarray(rj.datasets.load("ball_bearings").lower)
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def fit():
    return rj.fit(rj.Weibull(), TIMES)


@pytest.mark.slow
def test_published_profile_intervals(fit):
    shape = fit.interval("shape", method="profile")
    np.testing.assert_allclose(shape[1:], [1.504762, 2.792610], atol=1e-6)
    reliability = np.array(fit.interval(rj.Reliability([30.0, 0.0]), method="profile"))
    np.testing.assert_allclose(reliability[:, 0], [0.886014, 0.761048, 0.955204], atol=1e-6)
    np.testing.assert_array_equal(reliability[:, 1], 1.0)


@pytest.mark.slow
def test_the_profile_test_is_the_likelihood_ratio(fit):
    nulls = np.array([0.2, 1.0, 2.1, 9.0])
    scales = np.mean(TIMES[:, None] ** nulls, axis=0) ** (1 / nulls)
    restricted = stats.weibull_min.logpdf(TIMES[:, None], nulls, scale=scales).sum(axis=0)
    ratio = 2 * (fit.loglik - restricted)
    test = fit.test("shape", nulls, method="profile")
    np.testing.assert_allclose(test.statistic, np.sign(2.1029 - nulls) * np.sqrt(ratio), rtol=1e-6)
    np.testing.assert_allclose(test.pvalue, stats.chi2.sf(ratio, 1), rtol=1e-4)


def test_wald_links_sides_and_functions(fit):
    shape, error = fit.params["shape"], fit.stderr["shape"]
    np.testing.assert_allclose(
        fit.interval("shape", link="identity")[1:], shape + Z * error * np.array([-1, 1])
    )
    lower = shape * np.exp(-stats.norm.ppf(0.9) * error / shape)
    np.testing.assert_allclose(fit.interval("shape", level=0.9, side="lower")[1:], [lower, np.inf])
    assert fit.interval(rj.Reliability(30.0), side="upper").lower == 0
    assert fit.test("shape", lower, alternative="greater").pvalue == pytest.approx(0.1)
    assert fit.test("shape", lower, alternative="less").pvalue == pytest.approx(0.9)
    gradient = np.array([fit.params["scale"], shape])
    expected = np.sqrt(gradient @ fit.covariance @ gradient)
    assert fit.standard_error(lambda d: d.shape * d.scale) == pytest.approx(expected)
    np.testing.assert_allclose(fit.information @ fit.covariance, np.eye(2), atol=1e-10)


def test_a_function_sees_its_variables_change(fit):
    def multiple(dist):
        return factor * dist.shape

    for factor in (1.0, 2.0):
        assert fit.estimate(multiple) == pytest.approx(factor * float(fit.params["shape"]))


@pytest.mark.slow
def test_profile_bounds_and_their_derivative_for_one_parameter():
    def upper(times):
        return rj.fit(rj.Exponential(), times).interval("rate", "profile", side="upper").upper

    times = np.array([3.0, 11.0])
    drop = stats.chi2.ppf(0.9, 1) / 2
    ratio = optimize.brentq(lambda r: 2 * (r - 1 - np.log(r)) - drop, 1, 50)
    value, gradient = jax.jit(jax.value_and_grad(upper))(times)
    assert value == pytest.approx(ratio * 2 / 14, rel=1e-9)
    np.testing.assert_allclose(gradient, -ratio * 2 / 14**2, rtol=1e-5)


@pytest.mark.slow
def test_a_bound_that_the_data_cannot_set_is_infinite():
    # The Weibull limit, k → ∞, lies within the critical drop of this Burr fit.
    fit = rj.fit(rj.BurrXII(), TIMES)
    assert fit.loglik - -113.688664 < Z**2 / 2
    interval = fit.interval("k", method="profile")
    assert interval.upper == np.inf
    at_bound = optimize.minimize(
        lambda p: -stats.burr12.logpdf(TIMES, p[0], interval.lower, scale=p[1]).sum(),
        [4.0, 50.0],
        method="Nelder-Mead",
        tol=1e-10,
    )
    assert fit.loglik + at_bound.fun == pytest.approx(Z**2 / 2, abs=1e-6)


@pytest.mark.slow
def test_coverage_and_size_by_simulation():
    quantity = rj.Quantile(0.1)
    truth = rj.Weibull(1.5, 10.0)

    def analyse(key, data):
        fit = rj.fit(rj.Weibull(), data)
        return {
            "wald": fit.interval(quantity),
            "profile": fit.interval(quantity, method="profile"),
            "test": fit.test(quantity, quantity(truth)),
        }

    design = rj.RandomCensoring(200, rj.Exponential(0.05))
    result = rj.study(jax.random.key(0), truth, design, analyse, target=quantity, replicates=2000)
    for name in ("wald", "profile"):
        assert result[name].failed == 0
        assert_within_monte_carlo_error(result[name].coverage, 0.95, result[name].coverage_se)
    assert result["test"].rejection == pytest.approx(1 - result["wald"].coverage)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.interval("shap"), "'shape', 'scale'"),
        (lambda fit: fit.interval("shape", level=95), "level"),
        (lambda fit: fit.interval("shape", side="both"), "side"),
        (lambda fit: fit.interval("shape", link="probit"), "link"),
        (lambda fit: fit.interval(rj.Mean), r"rj.Mean\(\)"),
        (lambda fit: fit.interval(rj.Quantile(10)), "between 0 and 1"),
        (lambda fit: fit.test(rj.Reliability(1.0), 1.5), "null"),
        (lambda fit: fit.test("shape", 1.0, alternative="more"), "alternative"),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.parametrize("name", LINKS)
def test_the_links_that_print_a_fit_agree_with_those_of_its_intervals(name):
    link, printed, value = LINKS[name], NUMPY_LINKS[name], 0.3
    linked = link.forward(value)
    np.testing.assert_allclose(printed.forward(value), linked)
    np.testing.assert_allclose(printed.inverse(float(linked)), value)
    np.testing.assert_allclose(printed.inverse_slope(value), jax.grad(link.inverse)(linked))
