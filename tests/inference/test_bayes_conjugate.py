"""Conjugate posteriors against closed forms, SciPy's gamma, beta and F laws, and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import reliajax as rj
from reliajax._inference.bayes.minimize import argmin
from tests.support import assert_within_monte_carlo_error

TIMES, FAILED = np.array([12.0, 30, 45, 60, 60]), np.array([1, 1, 1, 0, 0])
DATA = rj.LifeData.right_censored(TIMES, failed=FAILED)

# No failures and a vague prior, one failure, a few, and many.
SHAPES = np.array([0.01, 1.0, 5.0, 4000.0])
RATES = np.array([250.0, 250.0, 250.0, 2e5])


def gamma_posterior(shape, rate):
    """Five survivors add 207 to the prior's rate, and nothing to its shape."""
    survivors = rj.LifeData.right_censored(TIMES, failed=0)
    return rj.bayes(rj.Exponential(), survivors, {"rate": rj.Gamma(shape, rate - 207.0)})


def shortest(ppf, level):
    def width(p):
        return ppf(p + level) - ppf(p)

    best = optimize.minimize_scalar(width, bounds=(0, 1 - level), options={"xatol": 1e-13}).x
    return ppf(best), ppf(best + level)


@pytest.fixture(scope="module")
def batch():
    return gamma_posterior(SHAPES, RATES)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::reliajax.PosteriorWarning")
def test_losses_by_expectation_match_their_closed_forms_or_are_nan(batch):
    a, b = SHAPES, RATES
    assert batch.method == "conjugate"

    @jax.jit
    def estimates(posterior):
        return {
            "mean": posterior.estimate("rate"),
            "std": posterior.std("rate"),
            "linex": posterior.estimate("rate", rj.LinexLoss(-100.0)),
            "faint linex": posterior.estimate("rate", rj.LinexLoss(1e-9)),
            "wild linex": posterior.estimate("rate", rj.LinexLoss(-251.0)),
            "entropy": posterior.estimate("rate", rj.EntropyLoss(0.5)),
            "percentage": posterior.estimate("rate", "percentage"),
            "weighted": posterior.estimate("rate", rj.WeightedSquaredLoss(lambda q: q**2)),
            "life": posterior.estimate(rj.Mean()),
            "life linex": posterior.estimate(rj.Mean(), rj.LinexLoss(-1e-6)),
            "survival": posterior.predictive_survival(jnp.array([0.0, 50.0, 900.0])),
            "inverse": posterior.estimate(rj.Reliability(jnp.array([200.0, 260.0])), "percentage"),
        }

    with np.errstate(invalid="ignore"):
        expected = {
            "mean": a / b,
            "std": np.sqrt(a) / b,
            "linex": -a * np.log1p(-100 / b) / 100,
            "faint linex": a * np.log1p(1e-9 / b) / 1e-9,
            "wild linex": -a * np.log1p(-251 / b) / 251,
            "entropy": np.where(a > 0.5, special.poch(a, -0.5) ** -2 / b, np.nan),
            "percentage": np.where(a > 1, (a - 1) / b, np.nan),
            "weighted": (a + 2) / b,
            "life": b / np.where(a > 1, a - 1, np.nan),
            "life linex": np.full(4, np.nan),
            "survival": ((1 + np.array([[0.0], [50], [900]]) / b) ** -a).T,
            "inverse": np.exp(a * np.log1p(-np.array([[200.0], [260]]) / b)).T,
        }
    for name, value in estimates(batch).items():
        assert_allclose(value, expected[name], rtol=1e-8, err_msg=name)


@pytest.mark.slow
def test_quantiles_modes_and_intervals_match_scipy(batch):
    posterior, a, b = batch[1:], SHAPES[1:], RATES[1:]
    law, reliability = stats.gamma(a, scale=1 / b), rj.Reliability(40.0)

    @jax.jit
    def answers(posterior):
        return (
            posterior.estimate("rate", rj.LinearLoss(3.0, 1.0)),
            posterior.estimate("rate", "zero-one"),
            posterior.interval(reliability, "central", level=0.9),
            posterior.interval(reliability, side="lower"),
            posterior.interval(reliability, level=0.9),
        )

    linear, mode, central, bound, hpd = answers(posterior)
    assert_allclose(linear, law.ppf(0.75), rtol=1e-7)
    assert_allclose(mode, (a - 1) / b, rtol=1e-6)
    assert_allclose(central[1:], np.exp(-40 * law.ppf([[0.95], [0.05]])), rtol=1e-7)
    assert_allclose(bound[1:], [np.exp(-40 * law.ppf(0.95)), np.ones(3)], rtol=1e-7)
    for i in range(3):
        ends = shortest(lambda p, i=i: np.exp(-40 * law.isf(p)[i]), 0.9)
        assert_allclose([hpd.lower[i], hpd.upper[i]], ends, rtol=1e-6)


@pytest.mark.slow
def test_a_quantity_with_a_peak_is_not_read_as_monotone():
    # f(50) = θ·exp(−50θ) peaks at the posterior mean.
    posterior = gamma_posterior(5.0, 250.0)
    theta = stats.gamma(5, scale=1 / 250).ppf((np.arange(400_000) + 0.5) / 400_000)
    found = posterior.interval(rj.Density(50.0), "central")
    assert_allclose(found[1:], np.quantile(theta * np.exp(-50 * theta), [0.025, 0.975]), rtol=1e-3)
    assert_allclose(found.estimate, 5 / 250 * (250 / 300) ** 6, rtol=1e-9)


@pytest.mark.slow
def test_stress_strength_needs_no_key_and_follows_the_f_law():
    strength, stress = np.full(10, 1.2), np.full(8, 0.875)
    prior = {"0.rate": rj.LogUniform(), "1.rate": rj.LogUniform()}
    posterior = rj.bayes((rj.Exponential(), rj.Exponential()), (strength, stress), prior)
    ratio = stats.f(16, 20, scale=(8 / 7) / (10 / 12))

    def system(rho):
        return 1 - np.prod([j / (j + rho) for j in (2, 3, 4)])

    @jax.jit
    def answers(posterior):
        return (
            posterior.interval(rj.StressStrength(), "central"),
            posterior.interval(rj.StressStrength(2, 4), loss=rj.LinexLoss(2.0)),
            posterior.estimate(rj.Reliability(1.0).of(1)),
        )

    single, multiple, survival = answers(posterior)
    # With 1/x priors the credible interval is the exact confidence interval.
    assert_allclose(single[1:], [0.3384386960, 0.7774017230], rtol=1e-7)
    assert_allclose(single.estimate, ratio.expect(lambda rho: rho / (1 + rho)), rtol=1e-8)
    assert_allclose(multiple[1:], shortest(lambda p: system(ratio.ppf(p)), 0.95), rtol=1e-6)
    linex = -np.log(ratio.expect(lambda rho: np.exp(-2 * system(rho)))) / 2
    assert_allclose(multiple.estimate, linex, rtol=1e-8)
    assert_allclose(survival, (7 / 8) ** 8, rtol=1e-9)


@pytest.mark.slow
def test_a_function_of_two_rates_that_is_no_function_of_their_ratio():
    prior = {"0.rate": rj.Gamma(1.0, 43.0), "1.rate": rj.LogUniform()}
    posterior = rj.bayes((rj.Exponential(), rj.Exponential()), (DATA, TIMES * 3), prior)
    median = posterior.estimate(lambda pair: pair[0].rate + pair[1].rate, "absolute")
    first, second = stats.gamma(4, scale=1 / 250), stats.gamma(5, scale=1 / 621)
    below = integrate.quad(lambda x: first.pdf(x) * second.cdf(float(median) - x), 0, median)[0]
    assert_allclose(below, 0.5, atol=1e-6)


ENTRY = np.array([2.0, 0, 10, 0, 30])
CUBES = np.sum(TIMES**3)


@pytest.mark.parametrize(
    ("model", "data", "prior", "power", "shape", "rate"),
    [
        (rj.Weibull(3.0), DATA, {"scale": rj.OnRate(rj.Gamma(2, 1e5))}, -3, 5, 1e5 + CUBES),
        (rj.Weibull(3.0), DATA, {"scale": rj.InverseWeibull(3.0, 40.0)}, -3, 4, 40**3 + CUBES),
        (rj.Weibull(3.0), DATA, {"scale": rj.Flat()}, -3, 3 - 1 / 3, CUBES),
        (rj.Rayleigh(), DATA, {"scale": rj.LogUniform()}, -2, 3, np.sum(TIMES**2) / 2),
        (rj.Gamma(shape=2.5), TIMES, {"rate": rj.Exponential(3.0)}, 1, 13.5, 210),
        (
            rj.Exponential(),
            rj.LifeData.right_censored(TIMES, failed=FAILED, entry=ENTRY),
            {"rate": rj.LogUniform()},
            *(1, 3, 165),
        ),
        (
            (rj.Exponential(rj.Shared("rate")),) * 2,
            (DATA, TIMES),
            {"rate": rj.Gamma(1.0, 6.0)},
            *(1, 9, 420),
        ),
    ],
)
def test_the_rate_has_the_gamma_posterior(model, data, prior, power, shape, rate):
    posterior = rj.bayes(model, data, prior)
    assert_allclose(posterior.estimate(rj.Parameter(*prior, power)), shape / rate, rtol=1e-9)


def test_an_estimate_has_the_derivative_of_its_formula():
    slope = jax.jit(jax.grad(lambda b: gamma_posterior(5.0, b).predictive_survival(50.0)))(250.0)
    assert_allclose(slope, 5 * (250 / 300) ** 4 * 50 / 300**2, rtol=1e-7)


@pytest.mark.slow
def test_credible_intervals_cover_in_a_study():
    # Under Type II sampling and the 1/x prior they are exact confidence intervals.
    quantity = rj.Reliability(0.5)

    def analyse(key, data):
        posterior = rj.bayes(rj.Chen(beta=2.0), data, {"lam": rj.LogUniform()})
        return posterior.interval(quantity, "central", level=0.8)

    truth, design = rj.Chen(lam=0.5, beta=2.0), rj.TypeII(12, 4)
    result = rj.study(jax.random.key(0), truth, design, analyse, target=quantity, replicates=2000)
    assert_within_monte_carlo_error(result["result"].coverage, 0.8, result["result"].coverage_se)


def test_float32_keeps_five_digits():
    with jax.enable_x64(False):
        found = gamma_posterior(5.0, 250.0).interval("rate", loss=rj.LinexLoss(1.0))
    assert found.lower.dtype == np.float32
    assert_allclose(found.estimate, 5 * np.log1p(1 / 250), rtol=1e-5)
    assert_allclose(found[1:], shortest(stats.gamma(5, scale=1 / 250).ppf, 0.95), rtol=1e-4)


def test_improper_and_invalid_members_are_nan_and_harm_no_other():
    def analyse(times, failed):
        data = rj.LifeData.right_censored(times, failed=failed)
        posterior = rj.bayes(rj.Exponential(), data, {"rate": rj.LogUniform()})
        return posterior.estimate("rate"), posterior.proper, posterior.ok

    times, failed = np.stack([TIMES, TIMES, -TIMES]), np.stack([FAILED, 0 * FAILED, FAILED])
    mean, proper, ok = jax.jit(jax.vmap(analyse))(times, failed)
    assert_allclose(mean, [3 / 207, np.nan, np.nan])
    assert proper.tolist() == [True, False, True]
    assert ok.tolist() == [True, False, False]
    with pytest.warns(rj.PosteriorWarning, match="improper prior on rate"):
        rj.bayes(
            rj.Exponential(), rj.LifeData.right_censored(TIMES, failed=0), {"rate": rj.LogUniform()}
        )


def test_a_missing_expectation_warns():
    with pytest.warns(rj.PosteriorWarning, match="does not exist"):
        assert np.isnan(gamma_posterior(1.0, 250.0).estimate(rj.Parameter("rate", -1)))
    mean_life = jax.jit(lambda posterior: posterior.estimate(rj.Parameter("rate", -1)))
    with pytest.warns(rj.PosteriorWarning, match="does not exist"):
        assert np.isnan(mean_life(gamma_posterior(1.0, 250.0)))


@pytest.mark.slow
def test_a_function_of_two_vague_rates_has_the_quantiles_of_its_law():
    shapes, survivor = np.array([0.1, 1.0, 5.0]), rj.LifeData.right_censored([1.0], failed=0)
    prior = {"0.rate": rj.Gamma(shapes, 1.0), "1.rate": rj.Gamma(0.5, 1.0)}
    posterior = rj.bayes((rj.Exponential(),) * 2, (survivor,) * 2, prior)
    found = posterior.interval(lambda d: d[0].rate / d[1].rate, "central", loss="absolute")
    assert_allclose(stats.betaprime(shapes, 0.5).cdf(found).T, [[0.5, 0.025, 0.975]] * 3, atol=1e-4)


def test_a_search_that_does_not_end_at_a_minimum_says_so():
    grid = jnp.linspace(-1.0, 1.0, 5)
    point, shortfall, _ = argmin(lambda x: (x - 0.1) ** 2, grid)
    assert_allclose([point, shortfall], [0.1, 0.0], atol=1e-9)
    # The first has no derivative, and the second falls toward a point that is not its lowest.
    assert np.isnan(argmin(lambda x: x**2 + jnp.sqrt(0.0 * x), grid).shortfall)
    assert argmin(lambda x: jnp.round(2 * x) ** 2 - x, grid).shortfall > 0.5


GAMMA = rj.Gamma(2.0, 1.0)
BOTH = {"shape": GAMMA, "scale": rj.LogUniform()}


@pytest.mark.parametrize(
    ("model", "prior", "options", "message"),
    [
        (rj.Weibull(), {"shape": GAMMA, "scael": GAMMA}, {}, "'scael', which is no parameter"),
        (rj.Weibull(2.0), BOTH, {}, "'shape', which has a known value"),
        (rj.Weibull(), {"shape": GAMMA}, {}, "no entry for 'scale'"),
        (rj.Weibull(), GAMMA, {}, "must be a dict"),
        (rj.Weibull(), BOTH, {}, "needs a key"),
        (rj.Exponential(), {"rate": GAMMA}, {"method": "gibbs"}, "needs a key"),
        (rj.Weibull(), BOTH, {"key": 0}, "key must be one JAX random key"),
        (rj.Weibull(), BOTH, {"method": "mcmc"}, "method must be one of"),
        (rj.Weibull(), BOTH, {"method": "conjugate"}, "'shape' is not its family's rate"),
        (rj.Weibull(2.0), {"scale": GAMMA}, {"method": "conjugate"}, r"OnRate\(Gamma"),
        (rj.Gamma(2.0), {"rate": GAMMA}, {"method": "conjugate"}, "not complete"),
        (rj.Weibull(), BOTH | {"shape": rj.Gamma(2.0)}, {}, "prior for 'shape' needs a value"),
        (rj.Weibull(), BOTH | {"shape": rj.LogUniform}, {}, "must be an instance"),
        (rj.Weibull(), BOTH | {"shape": 2.0}, {}, "prior for 'shape' must be a distribution"),
        (rj.Weibull(), BOTH | {"shape": rj.Flat(-2, -1)}, {}, "no mass"),
        (rj.Weibull(), BOTH | {"shape": rj.OnRate(GAMMA)}, {}, "not its family's rate"),
        (rj.LogNormal(sigma=1.0), {"mu": rj.LogUniform()}, {}, r"Use rj.Flat\(\)"),
    ],
)
def test_bad_arguments_are_named(model, prior, options, message):
    with pytest.raises(ValueError, match=message):
        rj.bayes(model, DATA, prior, **options)


def test_bad_losses_and_priors_are_named(batch):
    for build, message in [
        (lambda: batch.estimate("rate", "linex"), r"rj.LinexLoss\(c\)"),
        (lambda: batch.interval("rate", "equal"), "kind must be one of"),
        (lambda: rj.LinexLoss(0.0), "not 0"),
        (lambda: rj.LinearLoss(1.0, -1.0), "over must be finite and positive"),
        (lambda: rj.LogUniform(3.0, 2.0), "must be below upper"),
        (lambda: rj.LogUniform(-1.0), "lower must lie between 0 and inf"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()
