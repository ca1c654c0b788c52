"""Fits of life-stress laws and step-stress tests, all from the default starts."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants, optimize, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error, public

K = constants.value("Boltzmann constant in eV/K")
Z = stats.norm.ppf(0.975)

# Made-up data. The answers to it, and the errors for device A, are from R's survreg.
HOURS = np.array([90, 410, 233, 600, 57, 318, 600, 145, 502, 76, 600, 271])
HOURS = np.append(HOURS, [188, 39, 600, 355, 124, 468, 600, 207, 98, 541, 163, 600])
FAILED = (HOURS < 600) & ~np.isin(HOURS, [57, 271])
LOAD = np.array(
    [9, -2, 4, -8, 7, 1, -10, 3, -6, 10, -3, -1, 6, 8, -7, 2, 0, -4, -9, 5, 7, -5, -2, 1]
)
COATED = np.tile([0, 1, 0, 1, 1, 0], 4)
LINEAR = rj.LogLinear("load", "coated")
WEIBULL_COEFFICIENTS = [6.1293093004, -0.15367470649, -0.30133916311]
WEIBULL_ERRORS = [0.16152170581, 0.023946542652, 0.20212186027]
WEIBULL_LOGLIK = -99.451972614


def made_up(unit=1.0, **covariates):
    covariates = {"load": LOAD, "coated": COATED} | covariates
    return rj.LifeData.right_censored(HOURS * unit, failed=FAILED, covariates=covariates)


def of_law(values, field):
    return np.array([values[f"{field}.{name}"] for name in ("intercept", "load", "coated")])


@pytest.mark.slow
def test_weibull_regression_agrees_with_survreg():
    fit = rj.fit(rj.Weibull(scale=LINEAR), made_up())
    assert_allclose(of_law(fit.params, "scale"), WEIBULL_COEFFICIENTS, 1e-8)
    assert_allclose(of_law(fit.stderr, "scale"), WEIBULL_ERRORS, 1e-6)
    assert_allclose([1 / fit.params["shape"], fit.loglik], [0.40043395291, WEIBULL_LOGLIK], 1e-8)
    b10 = fit.interval(rj.Quantile(0.1).at(load=-12, coated=1))
    assert_allclose(b10, [872.13404273, 407.34184801, 1867.27141392], 1e-6)


@pytest.mark.slow
def test_regression_of_a_rate_and_of_a_location_agree_with_survreg():
    fit = rj.fit(rj.Exponential(LINEAR), made_up())
    assert_allclose(
        -of_law(fit.params, "rate"), [6.3453782531, -0.18573500787, -0.4191548214], 1e-8
    )
    assert_allclose(
        of_law(fit.stderr, "rate"), [0.39094883113, 0.049025240193, 0.50429086642], 1e-6
    )
    fit = rj.fit(rj.Normal(LINEAR), made_up(unit=1e6))
    assert_allclose(
        of_law(fit.params, "mu") / 1e6, [414.49637159, -35.385434026, -70.351728946], 1e-8
    )
    assert_allclose(
        of_law(fit.stderr, "mu") / 1e6, [41.511893281, 5.1346953324, 54.987652084], 1e-6
    )


@pytest.mark.parametrize(("centre", "size"), [(20000.0, 1.0), (0.0, 1e-9), (-3e9, 1e6)])
def test_the_origin_and_unit_of_a_covariate_do_not_matter(centre, size):
    fit = rj.fit(rj.Weibull(scale=LINEAR), made_up(load=centre + size * LOAD))
    assert_allclose(fit.loglik, WEIBULL_LOGLIK, 1e-10)
    assert_allclose(fit.params["scale.load"] * size, WEIBULL_COEFFICIENTS[1], 1e-8)
    assert_allclose(fit.stderr["scale.load"] * size, WEIBULL_ERRORS[1], 1e-6)
    b10 = fit.interval(rj.Quantile(0.1).at(load=centre - 12 * size, coated=1))
    assert_allclose(b10, [872.13404273, 407.34184801, 1867.27141392], 1e-6)


def test_a_covariate_far_from_zero_in_float32():
    with jax.enable_x64(False):
        fit = rj.fit(rj.Weibull(scale=LINEAR), made_up(load=20000.0 + LOAD))
    assert_allclose(fit.params["scale.load"], WEIBULL_COEFFICIENTS[1], 1e-3)
    assert_allclose(fit.stderr["scale.load"], WEIBULL_ERRORS[1], 1e-2)


@pytest.mark.slow
def test_shared_coefficients_make_two_samples_one_regression():
    model = rj.Weibull(rj.Shared("shape"), rj.LogLinear(load=rj.Shared("slope")))
    samples = tuple(
        rj.LifeData.right_censored(HOURS[g], failed=FAILED[g], covariates={"load": LOAD[g] + 2e4})
        for g in (COATED == 0, COATED == 1)
    )
    fit = rj.fit((model, model), samples)
    gap = fit.params["1.scale.intercept"] - fit.params["0.scale.intercept"]
    assert_allclose([fit.params["slope"], gap], WEIBULL_COEFFICIENTS[1:], 1e-7)
    assert_allclose(fit.stderr["slope"], WEIBULL_ERRORS[1], 1e-6)


@pytest.mark.parametrize("coated", [2.0 * LOAD + 1.0, np.full(24, 0.1), np.zeros(24)])
def test_collinear_or_constant_covariates_are_not_identified(coated):
    with pytest.raises(rj.FitError, match=r"NOT_IDENTIFIED.*scale\.coated.*collinear"):
        rj.fit(rj.Weibull(scale=LINEAR), made_up(coated=coated))


def test_missing_covariates_are_refused():
    with pytest.raises(ValueError, match="needs the covariate 'kelvin'"):
        rj.fit(rj.Weibull(scale=rj.Arrhenius("kelvin")), made_up())
    with pytest.raises(ValueError, match="'load' must be finite: got NaN at index 0"):
        made_up(load=np.where(LOAD == 9, np.nan, LOAD))


@pytest.mark.slow
def test_a_temperature_that_is_not_absolute_is_an_error_or_a_status():
    model, data = rj.LogNormal(mu=rj.Arrhenius("load")), made_up()
    with pytest.raises(ValueError, match="above 0 kelvin: got -2 at index 1"):
        rj.fit(model, data)
    data = rj.LifeData.right_censored(HOURS, failed=FAILED, covariates={"kelvin": LOAD})
    fit = rj.fit(rj.LogNormal(mu=rj.Arrhenius("kelvin")), data, throw=False)
    assert fit.status is rj.Status.INVALID_DATA


def profile_bounds(loglik, estimate, nuisance, reach):
    """Where loglik(value, nuisance), maximised over the nuisance, falls by Z²/2."""

    def profile(value):
        return -optimize.minimize(lambda rest: -loglik(value, rest), nuisance, tol=1e-7).fun

    level = profile(estimate) - Z**2 / 2
    ends = (estimate - reach, estimate + reach)
    return [optimize.brentq(lambda v: profile(v) - level, estimate, end, xtol=1e-9) for end in ends]


@pytest.mark.slow
def test_device_a():
    table = public("device_a")
    hours, failed, count = table["hours"], table["event"], table["count"]
    kelvin = table["celsius"] + 273.15
    data = rj.LifeData.right_censored(
        hours, failed=failed, count=count, covariates={"kelvin": kelvin}
    )
    fit = rj.fit(rj.LogNormal(mu=rj.Arrhenius("kelvin")), data)
    assert_allclose([*fit.params.values()], [-13.4686494257, 0.62787902918, 0.97782330787], 1e-8)
    assert_allclose(fit.loglik, -321.70277802, 1e-10)
    b10 = rj.Quantile(0.1).at(kelvin=283.15)
    assert_allclose(fit.interval(b10), [60535.708256, 25583.011736, 143242.398977], 1e-7)

    factor = fit.interval(rj.AccelerationFactor(use={"kelvin": 283.15}, test={"kelvin": 353.15}))
    energies = 0.62787902918 + np.array([0.0, -Z, Z]) * 0.082842237741
    assert_allclose(factor, np.exp(energies / K * (1 / 283.15 - 1 / 353.15)), 1e-7)

    def loglik(log_b10, rest):
        energy, sigma = rest[0], np.exp(rest[1])
        mu = log_b10 - sigma * stats.norm.ppf(0.1) + energy / K * (1 / kelvin - 1 / 283.15)
        z = (np.log(hours) - mu) / sigma
        return count @ np.where(failed, -0.5 * z**2 - np.log(sigma), stats.norm.logsf(z))

    expected = profile_bounds(loglik, np.log(60535.708256), [0.63, 0.0], 2.0)
    assert_allclose(fit.interval(b10, "profile")[1:], np.exp(expected), 1e-5)


@pytest.mark.slow
def test_step_alta_voltage():
    hours, profile = public("step_alta_voltage")["hours"], public("step_alta_voltage_profile")
    model = rj.StepStress(
        rj.Weibull(scale=rj.InversePower("volts")),
        changes=profile["start_h"][1:],
        stresses={"volts": profile["volts"]},
        model="cumulative-exposure",
    )
    fit = rj.fit(model, hours)
    estimates = fit.params["steps.scale.power"], fit.params["steps.shape"], fit.loglik
    assert_allclose(estimates, [3.998469, 2.678288, -48.888821], atol=1e-6)

    def loglik(point):
        log_b10, power, shape = point
        scales = np.exp(log_b10) / (-np.log(0.9)) ** (1 / shape) * (2 / profile["volts"]) ** power
        spans = np.clip(hours[:, None], profile["start_h"], profile["end_h"]) - profile["start_h"]
        now = scales[np.searchsorted(profile["end_h"], hours)]
        return np.sum(stats.weibull_min.logpdf(spans @ (1 / scales), shape) - np.log(now))

    peak, steps = np.array([np.log(507.944), 3.998469, 2.678288]), 2e-4 * np.eye(3)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    bend = [
        [sum(i * j * loglik(peak + i * a + j * b) for i, j in corners) for a in steps]
        for b in steps
    ]
    error = np.linalg.inv(-np.array(bend) / 4e-4**2)[0, 0] ** 0.5
    b10 = fit.interval(rj.Quantile(0.1).at(volts=2.0))
    assert_allclose(b10.estimate, 507.944, atol=1e-3)
    assert_allclose(b10[1:], 507.944 * np.exp([-Z * error, Z * error]), 1e-3)


def solar_lighting():
    table = public("step_solar_lighting")
    return rj.LifeData.right_censored(table["time_100h"], failed=table["event"])


@pytest.mark.slow
def test_step_solar_lighting():
    change = public("step_solar_lighting_profile")["start_100h"][1:]
    fit = rj.fit(rj.StepStress((rj.Exponential(), rj.Exponential()), change), solar_lighting())
    means = np.array([8.4676875, 0.5464])
    assert_allclose(1 / np.array([*fit.params.values()]), means, 1e-9)

    # The log of a step's rate has the variance 1/failures.
    median = fit.interval(rj.Quantile(0.5).at(step=0))
    assert_allclose(median, np.log(2.0) * means[0] * np.exp([0.0, -Z / 4, Z / 4]), 1e-7)
    # With 16 failures, u times the estimated rate has the deviance 32(u − 1 − log u).
    u = np.array(fit.interval("steps.0.rate", method="profile")[1:]) * means[0]
    assert_allclose(32 * (u - 1 - np.log(u)), Z**2, 1e-6)
    assert u[0] < 1 < u[1]


def test_a_law_for_the_tampering_factors():
    model = rj.StepStress(
        rj.Exponential(),
        [5.0],
        "tampered-random-variable",
        stresses={"kelvin": [293.0, 353.0]},
        factors=rj.Arrhenius("kelvin"),
    )
    fit = rj.fit(model, solar_lighting())
    energy = K * np.log(8.4676875 / 0.5464) / (1 / 293 - 1 / 353)
    assert_allclose(fit.params["factors.energy"], energy, 1e-8)
    with pytest.raises(ValueError, match="above 0 kelvin"):
        fit.interval(rj.AccelerationFactor({"kelvin": -20.0}, {"kelvin": 353.0}))
    with pytest.raises(ValueError, match="step must be a whole number from 0 to 1"):
        fit.interval(rj.AccelerationFactor({"step": 0}, {"step": 2}))


def test_the_tampering_factor_of_exponential_life_is_the_ratio_of_rates():
    model = rj.StepStress(rj.Exponential(), [5.0], "tampered-random-variable")
    fit = rj.fit(model, solar_lighting())
    assert_allclose(fit.params["factors"], [8.4676875 / 0.5464], 1e-8)
    assert_allclose(fit.stderr["factors"] / fit.params["factors"], (1 / 16 + 1 / 15) ** 0.5, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "failed", "message"),
    [
        ([1, 2, 4, 7, 7], [1, 1, 1, 0, 0], r"NO_MAXIMUM.*steps\.1\.rate falls"),
        ([6, 6.5, 7, 8, 9], [1, 1, 1, 1, 0], r"NO_MAXIMUM.*steps\.0\.rate falls"),
        ([1, 2, 3, 4, 4.5], [1, 1, 1, 1, 1], r"NOT_IDENTIFIED.*steps\.1\.rate"),
    ],
)
def test_a_step_with_no_failures_is_named(times, failed, message):
    with pytest.raises(rj.FitError, match=message):
        rj.fit(
            rj.StepStress(rj.Exponential(), [5.0]), rj.LifeData.right_censored(times, failed=failed)
        )


@pytest.mark.slow
@pytest.mark.usefixtures("optimised_studies")
def test_a_study_of_the_gumbel_case_recovers_the_truth_and_covers_it():
    truth = rj.StepStress((rj.GumbelII(1.0, 2.0), rj.GumbelII(2.0, 10.0)), changes=[2.0])
    model = rj.StepStress((rj.GumbelII(), rj.GumbelII()), changes=[2.0])

    def logs(dist):
        return jax.numpy.log(jax.numpy.stack(list(dist.params.values())))

    def analyse(key, data):
        return rj.fit(model, data).interval(logs)

    design, replicates = rj.TypeII(n=1000, r=900), 500
    result = rj.study(jax.random.key(0), truth, design, analyse, target=logs, replicates=replicates)
    wald = result["result"]
    assert np.all(wald.failed == 0)
    assert_within_monte_carlo_error(wald.bias, 0.0, wald.bias_se)
    assert_within_monte_carlo_error(wald.coverage, 0.95, (0.95 * 0.05 / replicates) ** 0.5)


@pytest.mark.slow
def test_a_study_of_a_constant_stress_test_covers_life_at_the_use_condition():
    truth = rj.Exponential(rj.Arrhenius("kelvin", intercept=16.0, energy=0.7))
    design = rj.ConstantStress(rj.TypeII(60, 50), stresses={"kelvin": [333.0, 353.0, 393.0]})
    b10 = rj.Quantile(0.1).at(kelvin=298.0)

    def analyse(key, data):
        return {"b10": rj.fit(rj.Exponential(rj.Arrhenius("kelvin")), data).interval(b10)}

    result = rj.study(jax.random.key(0), truth, design, analyse, target=b10, replicates=2000)
    assert_within_monte_carlo_error(result["b10"].coverage, 0.95, result["b10"].coverage_se)
