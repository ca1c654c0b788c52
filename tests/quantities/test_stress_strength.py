"""Stress-strength reliability: closed forms, quadrature, derivatives, and inference from fits."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import reliajax as rj
from tests.support import public

P = rj.StressStrength()


def test_closed_forms_match_published_values():
    pair = rj.Exponential(2.0), rj.Exponential(1.0)
    for s, k, expected in [(1, 3, 0.542857), (2, 4, 0.390476)]:
        assert rj.stress_strength(*pair, s, k) == pytest.approx(expected, abs=5e-7)
    assert rj.stress_strength(*pair, s=20, k=40) == pytest.approx(0.3038015577, abs=1e-10)
    failure = rj.stress_strength_failure(rj.Normal(500.0, 30.0), rj.Normal(200.0, 20.0))
    np.testing.assert_allclose(failure, 4.3795419e-17, rtol=2e-8)
    gammas = rj.stress_strength(rj.Gamma(3.0, 1.0), rj.Gamma(0.5, 2.0))
    np.testing.assert_allclose(gammas, special.betainc(0.5, 3.0, 2 / 3), rtol=1e-12)


def test_a_hundred_components_do_not_cancel():
    ratios = np.array([1e-20, 0.5, 60.0])
    pair = rj.Exponential(1.0), rj.Exponential(ratios)
    with mp.workdps(60):
        fails = [mp.fprod(j / (j + mp.mpf(r)) for j in range(50, 101)) for r in ratios]
        holds = [float(1 - value) for value in fails]
    np.testing.assert_allclose(rj.stress_strength(*pair, 50, 100), holds, rtol=1e-12)
    np.testing.assert_allclose(
        rj.stress_strength_failure(*pair, 50, 100), np.array(fails, float), rtol=1e-12
    )


@pytest.mark.slow
def test_quadrature_matches_published_values():
    value = rj.stress_strength(rj.Weibull(5.0, 100.0), rj.LogNormal(4.0, 4.0))
    assert value == pytest.approx(0.5486416662, abs=1e-10)
    values = rj.stress_strength(rj.ExponentialGamma([0.5, 1.0]), rj.ExponentialGamma(1.5))
    np.testing.assert_allclose(values, [0.8390625, 0.640512], atol=5e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("s", "k"), [(1, 1), (50, 100)])
def test_quadrature_keeps_both_tails_at_any_spread(s, k):
    """A Weibull law of traced shape is integrated, and equal shapes give the answer."""
    rng = np.random.default_rng(0)
    shape, log_ratio = np.exp(rng.uniform(-2, 6, 60)), rng.uniform(-40, 40, 60)
    pair = rj.Weibull(shape, 3.0), rj.Weibull(shape, 3.0 * np.exp(-log_ratio / shape))
    log_odds = jax.jit(rj.StressStrength(s, k)._linked)(pair)
    log_fails = -np.log1p(np.exp(log_ratio)[:, None] / np.arange(s, k + 1)).sum(axis=1)
    np.testing.assert_allclose(log_odds, np.log(-np.expm1(log_fails)) - log_fails, 0, 1e-8)


@pytest.mark.slow
def test_very_different_spreads_and_supports():
    """With a normal stress, P(X > Y) for an exponential X is Φ(−μ/σ) + e^(σ²/2 − μ)Φ(μ/σ − σ)."""
    mu = np.array([1.0, 2.0, -8.3, 39.0, 0.0, 1e-17, 300.0])
    sigma = np.array([1.0, 1e-5, 1.0, 0.01, 1e6, 1e-18, 1e4])
    with mp.workdps(80):
        holds = [
            mp.ncdf(-m / s) + mp.exp(s * s / 2 - m) * mp.ncdf(m / s - s)
            for m, s in zip(map(mp.mpf, mu), map(mp.mpf, sigma), strict=True)
        ]
        expected = np.array([(value, 1 - value) for value in holds], float).T
    pair = rj.Exponential(1.0), rj.Normal(mu, sigma)
    found = rj.stress_strength(*pair), rj.stress_strength_failure(*pair)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.slow
def test_singular_densities_at_a_shared_end_and_disjoint_supports():
    # Most of both laws lies within 1e-3 of 1, and some within 1e-16.
    value = jax.jit(rj.stress_strength)(rj.Kumaraswamy(0.3, 0.05), rj.Kumaraswamy(0.3, 0.1))
    np.testing.assert_allclose(value, 2 / 3, rtol=1e-8)

    thresholds = np.array([0.5, 1.0, 2.0])
    strength, uniform = rj.Shifted(rj.Weibull(0.3, 1.0), thresholds), rj.Kumaraswamy(1.0, 1.0)
    overlap = float(mp.quad(lambda x: 1 - mp.exp(-(x**0.3)), [0, 0.5]))
    failure = rj.stress_strength_failure(strength, uniform)
    np.testing.assert_allclose(failure, [overlap, 0.0, 0.0], rtol=1e-8)


def weibull_reliability(a, b, c, d):
    def integrand(y):
        return stats.weibull_min.sf(y, a, scale=b) * stats.weibull_min.pdf(y, c, scale=d)

    return integrate.quad(integrand, 0, np.inf, epsabs=1e-13, epsrel=1e-13)[0]


@pytest.mark.slow
def test_gradient_is_right_where_shapes_happen_to_be_equal():
    def reliability(p):
        return rj.stress_strength(rj.Weibull(p[0], p[1]), rj.Weibull(p[2], p[3]))

    points = np.array([[2.0, 3.0, 2.0, 1.5], [-1.0, 3.0, 2.0, 1.5]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(reliability)))(points)
    steps = [[weibull_reliability(*points[0] + h * e) for h in (1e-5, -1e-5)] for e in np.eye(4)]
    np.testing.assert_allclose(values, [0.8, np.nan], rtol=1e-10)
    np.testing.assert_allclose(gradients[0], -np.diff(steps)[:, 0] / 2e-5, rtol=1e-6)
    np.testing.assert_array_equal(gradients[1], 0.0)


@pytest.mark.slow
def test_gradient_follows_a_jump_in_the_density():
    """The stress is a unit exponential, moved up by c half the time: P = (1 + e^−c)/4."""

    def reliability(c):
        late = rj.Shifted(rj.Exponential(1.0), c)
        stress = rj.Mixture((rj.Exponential(1.0), late), [0.5, 0.5])
        return rj.stress_strength(rj.Exponential(1.0), stress)

    found = jax.jit(lambda c: jax.jvp(reliability, (c,), (1.0,)))(0.7)
    np.testing.assert_allclose(found, np.array([1 + math.exp(-0.7), -math.exp(-0.7)]) / 4, 1e-8)


def test_float32():
    with jax.enable_x64(False):
        value = rj.stress_strength(rj.Weibull(5.0, 100.0), rj.LogNormal(4.0, 4.0))
    assert value.dtype == jnp.float32
    assert value == pytest.approx(0.5486416662, abs=2e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rj.StressStrength(3, 2), "s must not exceed k"),
        (lambda: rj.StressStrength(0.5, 2), "whole number"),
        (lambda: P(rj.Exponential(1.0)), "pair"),
        (lambda: rj.stress_strength(rj.Weibull(), rj.Exponential(1.0)), "holes"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_carbon_fibre_with_a_shared_shape():
    tables = public("carbon_fibre_10mm"), public("carbon_fibre_20mm")
    samples = tuple(table[table.dtype.names[0]] - 0.75 for table in tables)
    fit = rj.fit((rj.Weibull(shape=rj.Shared("shape")),) * 2, samples)
    assert fit.params["shape"] == pytest.approx(3.876791, abs=1e-5)
    assert fit.estimate(P) == pytest.approx(0.762361, abs=1e-6)


@pytest.mark.slow
def test_kevlar_vessels():
    groups = rj.datasets.load("kevlar_vessels").values()
    data = tuple(rj.LifeData.type_ii(np.sort(group.lower)[:19], n=20) for group in groups)
    fit = rj.fit((rj.ExponentialGamma(),) * 2, data)
    np.testing.assert_allclose(list(fit.params.values()), [3.2158e-4, 3.6226e-4], atol=5e-9)
    assert fit.estimate(P) == pytest.approx(0.555634, abs=1e-6)
    assert fit.standard_error(P) == pytest.approx(0.08586, abs=1e-5)


@pytest.mark.slow
def test_profile_interval_with_a_shared_shape_under_censoring():
    rng = np.random.default_rng(1)
    lives = 3.0 * rng.weibull(2.5, 25), 1.5 * rng.weibull(2.5, 20)
    times, failed = [np.minimum(x, 3.2) for x in lives], [x < 3.2 for x in lives]
    data = tuple(
        rj.LifeData.right_censored(t, failed=f) for t, f in zip(times, failed, strict=True)
    )
    fit = rj.fit((rj.Weibull(shape=rj.Shared("shape")),) * 2, data)
    interval = fit.interval(P, method="profile")
    log_h = np.linspace(-32.0, 4.0, 721)

    def reliability(logs):
        a, b, d = np.exp(logs)
        strength = np.exp(a * (np.log(d / b) + log_h / a))
        return np.trapezoid(np.exp(log_h - np.exp(log_h) - strength), log_h)

    def deviance(logs):
        rows = zip(times, failed, np.exp([logs[:2], logs[::2]]), strict=True)
        terms = (f * np.log(a / t * (t / b) ** a) - (t / b) ** a for t, f, (a, b) in rows)
        return 2 * (float(fit.loglik) - sum(map(np.sum, terms)))

    for bound in map(float, interval[1:]):
        constraint = {"type": "eq", "fun": lambda logs, bound=bound: reliability(logs) - bound}
        start = np.log(list(fit.params.values()))
        least = optimize.minimize(deviance, start, constraints=constraint, tol=1e-11)
        assert least.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
