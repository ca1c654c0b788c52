"""The plain families against their definitions in high precision, and against SciPy."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import reliajax as rj
from reliajax._model.point import Point
from tests.support import assert_within_monte_carlo_error, from_text, reference


def upper_gamma(a, z):
    return mp.gammainc(a, z, regularized=True)


def inverse_gaussian(x, mu, lam):
    root = mp.sqrt(lam / x)
    return mp.ncdf(root * (1 - x / mu)) - mp.exp(2 * lam / mu) * mp.ncdf(-root * (1 + x / mu))


def sinh_normal(x, alpha, beta, nu=0.5):
    return mp.ncdf(-2 * mp.sinh(nu * mp.log(x / beta)) / alpha)


# The survival function; then parameters that give four moments, and two extreme sets.
FAMILIES = {
    "Exponential": (lambda x, r: mp.exp(-r * x), [0.7], [1e-9], [3e7]),
    "Weibull": (lambda x, k, s: mp.exp(-((x / s) ** k)), [1.6, 2], [0.4, 1e-5], [300, 1e9]),
    "Rayleigh": (lambda x, s: mp.exp(-((x / s) ** 2) / 2), [1.3], [1e-7], [1e8]),
    "LogNormal": (lambda x, m, s: mp.ncdf((m - mp.log(x)) / s), [0.3, 0.5], [-9, 6], [15, 0.01]),
    "LogLogistic": (lambda x, k, s: 1 / (1 + (x / s) ** k), [7, 2], [0.4, 1e-4], [200, 1e7]),
    "Normal": (lambda x, m, s: mp.ncdf((m - x) / s), [1, 2], [-5e6, 1e4], [1e-3, 1e-6]),
    "Logistic": (lambda x, m, s: 1 / (1 + mp.exp((x - m) / s)), [1, 2], [-5e6, 1e4], [0, 1e-6]),
    "SmallestExtremeValue": (
        lambda x, m, s: mp.exp(-mp.exp((x - m) / s)), [1, 2], [-5e6, 1e4], [0, 1e-6]),
    "LargestExtremeValue": (
        lambda x, m, s: -mp.expm1(-mp.exp((m - x) / s)), [1, 2], [-5e6, 1e4], [0, 1e-6]),
    "Gamma": (lambda x, a, r: upper_gamma(a, r * x), [2.5, 1.5], [0.03, 1e-6], [900.5, 1e4]),
    "GeneralizedGamma": (
        lambda x, a, p, s: upper_gamma(a, (x / s) ** p),
        [1.4, 1.7, 2], [0.05, 30, 1e6], [400.5, 0.06, 1e-40]),
    "GPEF": (
        lambda x, p, b, a, t: upper_gamma(a, b * x**p / t),
        [2, 0.5, 1.5, 3], [0.3, 1e3, 20.5, 1e-2], [8, 1, 0.2, 1e30]),
    "WeightedGPEF": (
        lambda x, p, b, a, t, c: upper_gamma(a + c / p, b * x**p / t),
        [2, 0.5, 1.2, 3, 1], [0.3, 1e3, 20, 1e-2, 2], [8, 1, 0.2, 1e30, 0.1]),
    "InverseGaussian": (inverse_gaussian, [2, 7], [1e5, 1e-3], [1e-3, 50]),
    "Lomax": (lambda x, k, s: (1 + x / s) ** -k, [7, 3], [0.4, 1e-6], [1e7, 1e9]),
    "Gompertz": (lambda x, k, r: mp.exp(-k * mp.expm1(r * x)), [0.2, 1], [1e-12, 9], [1e6, 1e-8]),
    "Chen": (lambda x, k, b: mp.exp(-k * mp.expm1(x**b)), [0.4, 1.3], [1e-9, 0.4], [1e5, 20]),
    "BurrXII": (
        lambda x, c, k, s: (1 + (x / s) ** c) ** -k, [3, 2.5, 2], [90, 0.02, 1e5], [0.5, 1e6, 1]),
    "Kumaraswamy": (lambda x, a, b: (1 - x**a) ** b, [2, 3], [0.4, 1e5], [60, 40]),
    "InverseWeibull": (
        lambda x, k, s: -mp.expm1(-((x / s) ** -k)), [7, 2], [0.4, 1e-4], [200, 1e7]),
    "GumbelII": (lambda x, b, t: -mp.expm1(-t * x**-b), [7, 2], [0.4, 1e-4], [12, 1e70]),
    "InvertedExponentiatedExponential": (
        lambda x, a, k: (-mp.expm1(-k / x)) ** a, [7, 3], [0.4, 1e-5], [1e12, 1e6]),
    "InvertedExponentiatedRayleigh": (
        lambda x, a, k: (-mp.expm1(-k / x**2)) ** a, [4, 3], [0.2, 1e-5], [1e12, 1e6]),
    "InvertedExponentiatedPareto": (
        lambda x, a, k: (-mp.expm1(-k * mp.log1p(1 / x))) ** a, [7, 3], [0.4, 0.5], [1e6, 1e5]),
    "ExponentialGamma": (
        lambda x, t: (1 + t + t * x + (t * x) ** 2 / 2) * mp.exp(-t * x) / (1 + t),
        [0.8], [1e-10], [1e8]),
    "Lindley": (lambda x, t: (1 + t * x / (1 + t)) * mp.exp(-t * x), [0.8], [1e-10], [1e8]),
    "BirnbaumSaunders": (sinh_normal, [0.5, 2], [40, 1e-5], [0.003, 1e8]),
    "NuBirnbaumSaunders": (sinh_normal, [0.8, 2, 0.9], [300, 1e-5, 6], [1e-5, 1e8, 1e-5]),
}  # fmt: skip
each_family = pytest.mark.parametrize("name", FAMILIES)

LOG_CUMHAZARDS = np.array([-200.0, -40.0, -9.0, -2.0, -0.4, 0.3, 1.5, 3.5, 5.3, 20.0])
WIDTH = 32  # of every call, so that a family compiles once


@jax.jit
def _evaluate(dist, x, log_h):
    t = Point.at(x)
    hooks = dist._logpdf, dist._logcdf, dist._logsf, dist._log_hazard
    return *(hook(t) for hook in hooks), dist._quantile(log_h)


def evaluate(dist, x=0.5, log_h=0.0):
    """log f, log F, log S and the log hazard at `x`, and the time at which log H is `log_h`."""
    size = max(np.size(x), np.size(log_h))
    arguments = jax.tree.map(lambda a: np.resize(np.asarray(a, float), WIDTH), (dist, x, log_h))
    return [np.asarray(column)[:size] for column in _evaluate(*arguments)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [row for row in reference("tails") if row["model"].split("(")[0] in FAMILIES],
    ids=lambda row: row["model"],
)
def test_reference_tails(row):
    found = evaluate(from_text(row["model"]), np.array(row["x"]))
    expected = [row["logpdf"], row["logcdf"], row["logsf"]]
    np.testing.assert_allclose(found[:3], expected, rtol=1e-8, atol=1e-300)


@mp.workdps(170)
def exactly(survival, x, parameters):
    x, parameters = mp.mpf(x), [mp.mpf(p) for p in parameters]
    step = mp.mpf(10) ** -35 * abs(x)
    before, after = survival(x - step, *parameters), survival(x + step, *parameters)
    s, f = (before + after) / 2, (before - after) / (2 * step)
    return [float(v) for v in (mp.log(f), mp.log1p(-s), mp.log(s), mp.log(f / s))]


@pytest.mark.slow
@each_family
def test_both_tails_and_quantiles_at_other_parameters(name):
    survival, *sets = FAMILIES[name]
    for parameters in sets:
        dist = getattr(rj, name)(*parameters)
        x = evaluate(dist, log_h=LOG_CUMHAZARDS)[-1]
        usable = (np.abs(x) > 1e-290) & (np.abs(x) < 1e290) & (x < dist.support[1] - 1e-6)
        assert usable.sum() >= 7
        expected = np.transpose([exactly(survival, time, parameters) for time in x[usable]])
        found = evaluate(dist, x[usable])
        np.testing.assert_allclose(found[:3], expected[:3], rtol=1e-8, atol=1e-300)
        np.testing.assert_allclose(np.exp(found[3] - expected[3]), 1.0, rtol=1e-8)
        np.testing.assert_allclose(np.log(-expected[2]), LOG_CUMHAZARDS[usable], atol=1e-8, rtol=0)


SPECIAL_CASES = {
    "Weibull(1.6, 2)": stats.weibull_min(1.6, scale=2),
    "Rayleigh(3)": stats.rayleigh(scale=3),
    "LogNormal(1, 0.4)": stats.lognorm(0.4, scale=np.e),
    "LogLogistic(3, 2)": stats.fisk(3, scale=2),
    "Normal(-1, 2)": stats.norm(-1, 2),
    "Logistic(-1, 2)": stats.logistic(-1, 2),
    "SmallestExtremeValue(-1, 2)": stats.gumbel_l(-1, 2),
    "LargestExtremeValue(-1, 2)": stats.gumbel_r(-1, 2),
    "Gamma(1, 4)": stats.expon(scale=0.25),
    "Gamma(3.5, 0.5)": stats.chi2(7),
    "GeneralizedGamma(2.5, 0.7, 3)": stats.gengamma(2.5, 0.7, scale=3),
    "GeneralizedGamma(1, 2.2, 3)": stats.weibull_min(2.2, scale=3),
    "GPEF(2, 1, 0.5, 2)": stats.halfnorm(),
    "GPEF(2, 1, 2.5, 2)": stats.chi(5),
    "GPEF(2, 0.5, 1.5, 9)": stats.maxwell(scale=3),
    "GPEF(1, 2, 4, 1)": stats.erlang(4, scale=0.5),
    "GPEF(2, 1.7, 1.7, 4)": stats.nakagami(1.7, scale=2),
    "WeightedGPEF(1, 1, 1, 3, 1)": stats.gamma(2, scale=3),
    "WeightedGPEF(2, 1, 0.5, 2, 2)": stats.maxwell(),
    "InverseGaussian(2, 5)": stats.invgauss(0.4, scale=5),
    "Lomax(2.5, 3)": stats.lomax(2.5, scale=3),
    "Gompertz(0.3, 0.5)": stats.gompertz(0.3, scale=2),
    "Chen(0.3, 1)": stats.gompertz(0.3),
    "Chen(1, 1.8)": stats.exponpow(1.8),
    "BurrXII(2, 1.5, 3)": stats.burr12(2, 1.5, scale=3),
    "Kumaraswamy(1, 2.5)": stats.beta(1, 2.5),
    "InverseWeibull(2.5, 3)": stats.invweibull(2.5, scale=3),
    "GumbelII(2, 9)": stats.invweibull(2, scale=3),
    "InvertedExponentiatedExponential(1, 3)": stats.invgamma(1, scale=3),
    "InvertedExponentiatedRayleigh(1, 9)": stats.invweibull(2, scale=3),
    "InvertedExponentiatedPareto(1, 2.5)": stats.betaprime(2.5, 1),
    "InvertedExponentiatedPareto(2.5, 1)": stats.lomax(2.5),
    "BirnbaumSaunders(0.7, 3)": stats.fatiguelife(0.7, scale=3),
    "NuBirnbaumSaunders(0.7, 3, 0.5)": stats.fatiguelife(0.7, scale=3),
    "NuBirnbaumSaunders(1e-7, 3, 1e-7)": stats.lognorm(0.5, scale=3),
}


@pytest.mark.slow
@pytest.mark.parametrize("text", SPECIAL_CASES)
def test_special_cases_are_scipys_laws(text):
    law, p = SPECIAL_CASES[text], np.array([1e-4, 0.1, 0.45, 0.8, 0.9999])
    x = law.ppf(p)
    logpdf, logcdf, logsf, _, quantile = evaluate(from_text(text), x, np.log(-np.log1p(-p)))
    expected = [law.logpdf(x), law.logcdf(x), law.logsf(x), x]
    np.testing.assert_allclose([logpdf, logcdf, logsf, quantile], expected, rtol=1e-8)


ORDER, ARGUMENT, SHARE = 0.6, -0.2, 0.3
LINE = np.linspace(-40.0, 40.0, 80_001)


@jax.jit
def closed_forms(dist, x):
    names = "mean", "variance", "skewness", "kurtosis", "mode", "entropy", "gini"
    forms = {name: getattr(dist, f"_{name}")() for name in names}
    calls = {"log_moment": ORDER, "cgf": ARGUMENT, "cf": ARGUMENT, "lorenz": SHARE}
    forms |= {name: getattr(dist, f"_{name}")(jnp.asarray(at)) for name, at in calls.items()}
    forms["life"] = dist._mean_residual_life(Point.at(jnp.asarray(1.0)))
    return forms, dist._moment_range(), dist._logpdf(Point.at(x))


@pytest.mark.slow
@each_family
def test_closed_forms_are_the_integrals_that_they_stand_for(name):
    dist = getattr(rj, name)(*FAMILIES[name][1])
    x = slope = np.exp(LINE)
    if dist.support[0] < 0:
        x, slope = 4 * LINE, 4.0
    elif dist.support[1] == 1:
        x, slope = np.minimum(slope / (1 + slope), 1 - 1e-15), slope / (1 + slope) ** 2
    forms, orders, logpdf = jax.tree.map(np.asarray, closed_forms(dist, x))
    logpdf = np.maximum(logpdf, -1e4)
    mass = np.exp(logpdf) * slope * (LINE[1] - LINE[0])
    running = functools.partial(integrate.cumulative_simpson, initial=0.0)
    mean = mass @ x
    central = [mass @ (x - mean) ** k for k in range(5)]
    expected = {
        "mean": mean,
        "variance": central[2],
        "skewness": central[3] / central[2] ** 1.5,
        "kurtosis": central[4] / central[2] ** 2 - 3,
        "mode": x[np.argmax(logpdf)],
        "entropy": -mass @ logpdf,
        "gini": mass @ (x * (2 * running(mass) - 1)) / mean,
        "log_moment": np.log(mass @ np.abs(x) ** ORDER),
        "cgf": np.log(mass @ np.exp(ARGUMENT * x)),
        "cf": mass @ np.exp(1j * ARGUMENT * x),
        "lorenz": np.interp(SHARE, running(mass), running(mass * x)) / mean,
        "life": mass @ np.maximum(x - 1, 0) / (1 - np.interp(1, x, running(mass))),
    }
    # The grid's step limits what is read off it, and its square what is interpolated.
    tolerances = {"mode": 2e-3, "lorenz": 1e-5, "life": 1e-5}
    for form, value in forms.items():
        if value is not None:
            tolerance = tolerances.get(form, 1e-9)
            assert value == pytest.approx(expected[form], rel=tolerance, abs=1e-9), form

    # Where moments cease to exist, the density is a power of x.
    for order, (i, j) in zip(orders or (), ((0, 1000), (-1001, -1)), strict=False):
        if np.isfinite(order):
            assert logpdf[j] - logpdf[i] == pytest.approx(-order - 1, abs=1e-8)
        elif dist.support[1] > 1:
            assert min(logpdf[i], logpdf[j]) < -1000


def test_gamma_draws_follow_the_law_for_any_shape():
    shapes = np.array([0.02, 0.7, 1.0, 6.0, 1e5])
    draws = np.asarray(rj.Gamma(shapes, 2.0).sample(jax.random.key(0), 50_000))
    assert stats.kstest(stats.gamma.cdf(2 * draws, shapes), "uniform").pvalue.min() > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "slope_of_mean"),
    [
        (lambda a: rj.Gamma(a, 2.0), 0.5),
        (lambda mu: rj.InverseGaussian(mu, 2.0), 1.0),
        (rj.Lindley, -2 / 0.7**2 + 1 / 1.7**2),
    ],
)
def test_draws_by_rejection_or_mixing_have_unbiased_derivatives(family, slope_of_mean):
    slopes = jax.jit(jax.jacfwd(lambda p: family(p).sample(jax.random.key(1), 20_000)))(0.7)
    assert_within_monte_carlo_error(np.mean(slopes), slope_of_mean, stats.sem(slopes))
