"""The samplers and Lindley's expansion against conjugate laws, published means and grids."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import reliajax as rj
from reliajax._inference.bayes.diagnostics import diagnose
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
VAGUE = {"shape": rj.LogUniform(), "scale": rj.LogUniform()}
DUKES_MEANS = {"a": 1.50076, "0.b": 1.58666, "survival": 0.71339}
# A third, independent sample has the posterior Gamma(1 + 0, 2 + 6): no unit of it failed.
THIRD = stats.gamma(1, scale=1 / 8)


def dukes():
    months = rj.datasets.load("dukes_c")
    data = rj.LifeData.right_censored(months.lower / 50, failed=months.lower == months.upper)
    models = (rj.Kumaraswamy(a=rj.Shared("a")),) * 2
    prior = dict.fromkeys(["a", "0.b", "1.b"], rj.LogUniform())
    return models, (data, data.censoring_times()), prior


@functools.cache
def sampled(method):
    models, samples, prior = dukes()
    survivors = rj.LifeData.right_censored([1.0, 2.0, 3.0], failed=0)
    prior = prior | {"2.rate": rj.Gamma(1.0, 2.0)}
    models, samples = (*models, rj.Exponential()), (*samples, survivors)
    return rj.bayes(models, samples, prior, method=method, key=KEY)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::reliajax.PosteriorWarning")
@pytest.mark.parametrize("method", ["importance", "gibbs", "nuts"])
def test_samplers_agree_with_dukes_means_and_with_the_conjugate_law(method):
    if method == "nuts":
        pytest.importorskip("blackjax")
    posterior = sampled(method)
    assert posterior.ok
    weights = np.asarray(posterior.weights)
    draws = jax.device_get(posterior.draws)
    assert weights.shape == draws["a"].shape == (4, 2000)
    draws["survival"] = (1 - 0.34 ** draws["a"]) ** draws["0.b"]
    size = min(map(float, posterior.ess.values()))
    for name, expected in (DUKES_MEANS | {"2.rate": THIRD.mean()}).items():
        mean = np.sum(weights * draws[name])
        spread = np.sqrt(np.sum(weights * (draws[name] - mean) ** 2))
        assert_within_monte_carlo_error(mean, expected, spread / np.sqrt(size))
    for p in (0.05, 0.5, 0.95):
        share = np.sum(weights[draws["2.rate"] < THIRD.ppf(p)])
        assert_within_monte_carlo_error(share, p, np.sqrt(p * (1 - p) / size))


@pytest.mark.slow
def test_weighted_draws_give_estimates_and_intervals():
    posterior = sampled("importance")

    @jax.jit
    def answers(posterior):
        return (
            posterior.interval("2.rate", level=0.9),
            posterior.monte_carlo_error("2.rate"),
            posterior.estimate("2.rate", rj.LinexLoss(8.0)),
            posterior.estimate("2.rate", "percentage"),
            posterior.estimate("a", "zero-one"),
        )

    with pytest.warns(rj.PosteriorWarning, match="does not exist"):
        hpd, error, linex, percentage, mode = jax.block_until_ready(answers(posterior))
    size = float(posterior.ess["2.rate"])
    assert_within_monte_carlo_error(hpd.estimate, THIRD.mean(), error)
    assert 0.5 < error / (THIRD.std() / np.sqrt(size)) < 1.5
    # The density falls from 0, so the shortest interval starts there.
    assert THIRD.cdf(hpd.lower) < 0.005
    assert_within_monte_carlo_error(THIRD.cdf(hpd.upper), 0.9, 0.3 / np.sqrt(size))
    # exp(−8θ) is uniform on (0, 1), and 1/θ has no mean.
    assert_within_monte_carlo_error(np.exp(-8 * linex), 0.5, np.sqrt(1 / 12 / size))
    assert np.isnan(percentage)
    # With both b integrated out, a has this density.
    a, data = np.linspace(0.5, 3, 2501)[:, None], dukes()[1][0]
    x, log_rest = data.lower, np.log1p(-(data.lower**a))
    logs = np.sum(np.log(a) + a * np.log(x) - log_rest - np.log(-log_rest.sum(1))[:, None], axis=1)
    assert abs(mode - a[np.argmax(logs - np.log(a[:, 0])), 0]) < 0.08


def test_lindley_is_the_textbook_expansion():
    # For n exponential lives, E[u] ≈ u + u″θ²/2n + u′(ρ′θ² + θ)/n, where ρ′ = (a − 1)/θ − b.
    times = np.linspace(0.1, 3.9, 40)
    posterior = rj.bayes(rj.Exponential(), times, {"rate": rj.Gamma(3.0, 2.0)}, method="lindley")
    theta, n = 0.5, 40
    drift = ((2 / theta - 2) * theta**2 + theta) / n
    survival = np.exp(-2 * theta) * (1 + 4 * theta**2 / (2 * n) - 2 * drift)
    assert_allclose(posterior.predictive_survival(2.0), survival, rtol=1e-7)
    found = posterior.interval("rate", "central", loss=rj.LinexLoss(2.0))
    assert_allclose(found.estimate, -np.log(survival) / 2, rtol=1e-7)
    # The bounds are right to order 1/n.
    assert_allclose(found[1:], stats.gamma(43, scale=1 / 82).ppf([0.025, 0.975]), rtol=1 / n)
    with pytest.raises(ValueError, match="makes no draws"):
        posterior.draws_of("rate")


@pytest.mark.slow
def test_lindley_comes_near_dukes_means():
    models, samples, prior = dukes()
    # Wide ends change nothing at the MLE, and spare the search for infinite mass.
    prior = dict.fromkeys(prior, rj.LogUniform(1e-9, 1e9))
    posterior = rj.bayes(models, samples, prior, method="lindley")
    found = posterior.estimate(lambda pair: [pair[0].a, pair[0].b, pair[0].sf(0.34)])
    assert_allclose(found, list(DUKES_MEANS.values()), rtol=1 / 24**2)


@pytest.mark.slow
def test_narrow_priors_and_interval_data_agree_with_a_grid():
    lower, upper = np.array([0.0, 20, 35, 50, 80]), np.array([15.0, 40, 35, 70, np.inf])
    ends = np.array([1.0, 3.0])  # the second leaves out the MLE
    prior = {"shape": rj.Flat(ends, ends + 2), "scale": rj.OnRate(rj.LogNormal(-9.0, 3.0))}
    posterior = rj.bayes(rj.Weibull(), rj.LifeData.interval(lower, upper), prior, key=KEY)
    assert posterior.method == "importance"
    quantity = rj.Reliability(30.0)
    found, error = posterior.estimate(quantity), posterior.monte_carlo_error(quantity)
    for member, start in enumerate(ends):
        shape = start + (np.arange(100)[:, None, None] + 0.5) / 50
        log_rate = np.linspace(-30, 0, 600)[:, None]
        law = stats.weibull_min(shape, scale=np.exp(-log_rate / shape))
        rows = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        mass = rows.prod(axis=-1, keepdims=True) * stats.norm(-9, 3).pdf(log_rate)
        expected = np.sum(mass * law.sf(30.0)) / mass.sum()
        assert_within_monte_carlo_error(found[member], expected, error[member])


@pytest.mark.slow
def test_improper_and_poorly_sampled_posteriors_are_reported():
    # Under 1/x priors a Weibull posterior needs two distinct failures.
    times = [1.0, 2, 3, 50, 5000]
    flags = [[0, 0, 0, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1], [1, 1, 1, 1, 0]]
    data = rj.LifeData.right_censored(np.tile(times, (4, 1)), failed=flags)
    with pytest.warns(rj.PosteriorWarning, match="4 of 4 .* index 0, the posterior is improper"):
        posterior = rj.bayes(rj.Weibull(), data, VAGUE, key=KEY, draws=50, warmup=100)
    assert posterior.proper.tolist() == [False, False, False, True]
    assert np.isnan(posterior.draws["shape"]).all(axis=(1, 2)).tolist() == [True] * 3 + [False]
    text = repr(posterior[3])
    assert "Posterior of Weibull(), by gibbs in float64, 4 chains of 50 draws" in text
    assert "the effective sample size of shape is" in text
    assert "<th>rhat</th>" in posterior[3]._repr_html_()
    with pytest.warns(rj.PosteriorWarning, match="'scale' is NaN"):
        frame = posterior[3].to_frame().set_index("parameter")
    assert_allclose(frame["mean"]["shape"], np.mean(np.asarray(posterior.draws["shape"])[3]))


@pytest.mark.slow
def test_gibbs_intervals_cover_in_a_study():
    # These priors are the invariant ones, so under Type II sampling the coverage is exact.
    quantity = rj.Quantile(0.1)

    def analyse(key, data):
        posterior = rj.bayes(rj.Weibull(), data, VAGUE, key=key, chains=1, draws=500, warmup=100)
        return posterior.interval(quantity, "central", level=0.8, loss="absolute")

    truth, design = rj.Weibull(1.5, 100.0), rj.TypeII(10, 6)
    result = rj.study(KEY, truth, design, analyse, target=quantity, replicates=500)["result"]
    assert result.failed == 0
    assert_within_monte_carlo_error(result.coverage, 0.8, result.coverage_se)


def test_diagnostics_of_autoregressive_chains():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    chains = signal.lfilter([1.0], [1.0, -0.6], noise)
    check = jax.jit(lambda draws: diagnose(draws, np.ones(noise.shape), False))
    ess, rhat = check(np.exp(chains))
    assert_allclose(ess, noise.size * (1 - 0.6) / (1 + 0.6), rtol=0.1)
    assert rhat < 1.002
    assert check(chains + np.array([[0.0], [0], [0], [1]]))[1] > 1.05
    assert check(chains * np.array([[1.0], [1], [1], [3]]))[1] > 1.05
