"""Posteriors in float32: concrete ones work in float64, and others are right or say why not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import reliajax as rj

pytestmark = pytest.mark.filterwarnings("error::reliajax.PosteriorWarning")

KEY = jax.random.key(0)
VAGUE = {"shape": rj.LogUniform(), "scale": rj.LogUniform()}
LAW = stats.weibull_min(1.5, scale=1000)
EDGES = np.append(np.linspace(0, 3000, 25), np.inf)


def binned(units):
    counts = np.round(np.multiply.outer(units, -np.diff(LAW.sf(EDGES))))
    return rj.LifeData.interval(EDGES[:-1], EDGES[1:], count=counts)


def standard_errors(units):
    """Of the shape and the scale, from the information in a multinomial sample."""

    def masses(shape, scale):
        return -np.diff(stats.weibull_min(shape, scale=scale).sf(EDGES))

    base = masses(1.5, 1000)
    slopes = np.array([masses(1.5 + 1e-6, 1000) - base, masses(1.5, 1000 + 1e-6) - base]) / 1e-6
    return np.sqrt(np.diag(np.linalg.inv(units * (slopes / base) @ slopes.T)))


def assert_near(found, expected, sd, error=0.0):
    """Within a tenth of a standard deviation, beyond four Monte Carlo standard errors."""
    assert np.all(np.abs(np.asarray(found, float) - expected) <= 0.1 * sd + 4 * np.asarray(error))


@pytest.mark.slow
def test_a_concrete_posterior_is_that_of_float64():
    quantity = rj.Reliability(2.0)
    for units in (1e5, 3e7):
        expected = rj.bayes(rj.Weibull(), binned(units), VAGUE, key=KEY).estimate(quantity)
        with jax.enable_x64(False):
            posterior = rj.bayes(rj.Weibull(), binned(units), VAGUE, key=KEY)
            found, weights = posterior.estimate(quantity), posterior.weights
            assert posterior.ess["shape"] > 4000
        assert found.dtype == weights.dtype == np.float32
        assert found == np.float32(expected)
        assert_allclose(found, LAW.sf(2.0), atol=1e-6)
        assert_allclose(np.sum(np.asarray(weights, float)), 1.0, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", "gibbs", "nuts", "lindley"])
def test_a_batch_of_huge_counts_has_the_normal_posterior(method):
    if method == "nuts":
        pytest.importorskip("blackjax")
    units = np.array([1e5, 3e7, 1e8, 1e13])
    with jax.enable_x64(False):
        with pytest.warns(rj.PosteriorWarning, match="1 of 4 .* index 3, .*enable_x64"):
            posterior = rj.bayes(rj.Weibull(), binned(units), VAGUE, method=method, key=KEY)
        found = jax.device_get(posterior.interval(lambda d: [d.shape, d.scale], "central"))
        size = np.asarray(posterior.ess["shape"])[:3, None]
    assert np.isnan(found.estimate[3]).all()
    sd = np.array([standard_errors(each) for each in units[:3]])
    assert_near(found.estimate[:3], [1.5, 1000], sd, sd / np.sqrt(size))
    for end, score in ((found.lower, -1.96), (found.upper, 1.96)):
        assert_near(end[:3], [1.5, 1000] + score * sd, sd, 2.7 * sd / np.sqrt(size))


@pytest.mark.slow
def test_weights_sum_to_one_and_a_mean_probability_stays_in_range():
    with jax.enable_x64(False):
        units = np.array([1e5, 3e7, 1e8, 1e6])
        posterior = rj.bayes(rj.Weibull(), binned(units), VAGUE, method="importance", key=KEY)
        weights = np.asarray(posterior.weights, float)
        survival = np.asarray(posterior.predictive_survival(jnp.array([0.0, 1e-3, 2.0])))
    assert_allclose(weights.sum(axis=(1, 2)), 1.0, rtol=1e-5)
    assert np.all(survival <= 1)
    assert_allclose(survival, np.tile(LAW.sf([0.0, 1e-3, 2.0]), (4, 1)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "rows"),
    [(method, rows) for method in ("conjugate", "gibbs") for rows in (10, 10**4, 10**6)]
    + [("lindley", 10**6), ("importance", 10**4)],
)
def test_traced_rows_give_the_gamma_posterior(method, rows):
    times = np.random.default_rng(0).exponential(1000, rows).astype(np.float32)
    law = stats.gamma(rows, scale=1 / times.sum(dtype=float))

    @jax.jit
    def analyse(times):
        prior = {"rate": rj.LogUniform()}
        options = {"method": method, "key": KEY, "chains": 1, "warmup": 20}
        posterior = rj.bayes(rj.Exponential(), times, prior, **options)
        return posterior.interval("rate", "central"), posterior.ess["rate"]

    with jax.enable_x64(False):
        found, size = jax.device_get(analyse(times))
    errors = np.array([1, 4, 4]) * law.std() / np.sqrt(size)
    assert_near(found, [law.mean(), *law.ppf([0.025, 0.975])], law.std(), errors)


@pytest.mark.slow
def test_conjugate_answers_hold_up_to_a_hundred_million_failures():
    counts = np.array([10, 1e3, 1e4, 1e6, 1e7, 1e8])
    data = rj.LifeData.right_censored([700.0], failed=1, count=counts[:, None])
    law = stats.gamma(counts, scale=1 / (700 * counts))
    with jax.enable_x64(False):
        posterior = rj.bayes(rj.Exponential(), data, {"rate": rj.LogUniform()})
        hpd = jax.device_get(posterior.interval("rate", loss="zero-one"))
        entropy = posterior.estimate("rate", rj.EntropyLoss(-1.0))
        member = posterior[5].estimate("rate", "zero-one")
    mode = (counts - 1) / (700 * counts)
    assert_near(hpd.estimate, mode, law.std())
    assert_near(member, mode[5], law.std()[5])
    assert_near(entropy, law.mean(), law.std())
    starts = np.linspace(0, 0.05, 2001)[1:-1, None]
    best = starts[np.argmin(law.ppf(starts + 0.95) - law.ppf(starts), axis=0), 0]
    assert_near(hpd[1:], law.ppf([best, best + 0.95]), law.std())


@pytest.mark.slow
def test_a_weight_that_closes_over_a_table_works_in_both_precisions():
    table = np.array([1.0, 1.0])
    loss = rj.WeightedSquaredLoss(lambda q: jnp.sum(table * q[..., None], axis=-1))
    with jax.enable_x64(False):
        for shape in (2.0, np.array([2.0, 2.0])):
            posterior = rj.bayes(rj.Exponential(), [1.0, 2.0], {"rate": rj.Gamma(shape, 1.0)})
            assert_allclose(posterior.estimate("rate", loss), 5 / 4, rtol=1e-5)
