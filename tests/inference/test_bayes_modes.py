"""Posteriors with several modes, against sums over a grid."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

pytestmark = pytest.mark.filterwarnings("error::reliajax.PosteriorWarning")

KEY = jax.random.key(0)
TIMES = np.array([900.0, 1100, 1000, 950])
SCALES = np.geomspace(500, 2e4, 20_000)


def two_beliefs(share=0.01):
    beliefs = rj.LogNormal(np.log(1000), 0.05), rj.LogNormal(np.log(5000), 0.05)
    return {"scale": rj.Mixture(beliefs, [share, 1 - share])}


def masses_of_scales(share=0.01):
    """At `SCALES`, for exponential lives."""
    near, far = (stats.norm(np.log(at), 0.05).pdf(np.log(SCALES)) for at in (1000, 5000))
    masses = (share * near + (1 - share) * far) * SCALES**-4 * np.exp(-TIMES.sum() / SCALES)
    return masses / masses.sum()


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "gibbs"])
def test_both_peaks_of_a_prior_are_sampled(method):
    for share in (0.01, 0.2, 1e-4):
        posterior = rj.bayes(rj.Weibull(shape=1), TIMES, two_beliefs(share), method=method, key=KEY)
        masses = masses_of_scales(share)
        error = posterior.monte_carlo_error("scale")
        assert posterior.ok
        assert_within_monte_carlo_error(posterior.estimate("scale"), masses @ SCALES, error)
        peak = SCALES[np.argmax(masses / SCALES)]
        assert_allclose(posterior.estimate("scale", "zero-one"), peak, rtol=0.025)  # half a width
    assert_allclose(masses_of_scales() @ SCALES, 4140, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lindley", "nuts"])
def test_a_local_method_reports_the_mode_that_it_misses(method):
    if method == "nuts":
        pytest.importorskip("blackjax")
    options = {"method": method, "key": KEY, "draws": 300, "warmup": 100, "chains": 2}
    with pytest.warns(rj.PosteriorWarning, match="several modes"):
        posterior = rj.bayes(rj.Weibull(shape=1), TIMES, two_beliefs(), **options)
    assert not posterior.ok
    with pytest.warns(rj.PosteriorWarning, match="several modes"):
        jax.jit(lambda traced: traced.estimate("scale", "absolute"))(posterior).block_until_ready()


def test_lindley_reports_a_prior_that_outweighs_the_data_without_moving_the_mean():
    # The posterior is Gamma(404), a tenth as wide as the likelihood.
    with pytest.warns(rj.PosteriorWarning, match="prior too strong"):
        rj.bayes(rj.Exponential(), TIMES, {"rate": rj.Gamma(400.0, 395_000.0)}, method="lindley")


@pytest.mark.slow
def test_a_prior_in_conflict_with_the_data_raises_a_second_mode():
    # Either the lives are near 100 and the prior is wrong, or their spread is huge.
    times = 100 * np.exp(0.1 * stats.norm.ppf((np.arange(12) + 0.5) / 12))
    centres = np.log(100) + np.array([3.0, 4.25, 4.5, 4.75, 6.0])
    prior = {"mu": rj.Normal(centres, 0.5), "sigma": rj.LogUniform()}
    posterior = rj.bayes(rj.LogNormal(), times, prior, key=KEY)
    mu = np.linspace(3, 14, 20_000)[:, None]
    squares = np.sum((np.log(times) - mu) ** 2, axis=1, keepdims=True)
    masses = special.softmax(stats.norm(centres, 0.5).logpdf(mu) - 6 * np.log(squares), axis=0)
    assert 0.1 < masses[mu[:, 0] > 5.5, 2].sum() < 0.9
    error = posterior.monte_carlo_error("mu")
    assert_within_monte_carlo_error(posterior.estimate("mu"), np.sum(masses * mu, axis=0), error)


@pytest.mark.slow
def test_the_priors_choose_among_the_labellings_of_a_mixture():
    scores = stats.norm.ppf((np.arange(15) + 0.5) / 15)
    logs = np.concatenate([0.3 * scores, 3 + 0.3 * scores])
    model = rj.Mixture((rj.LogNormal(sigma=0.3),) * 2, [0.5, 0.5])
    # The first prior leans toward a long life, not at all, and toward a short one.
    leans = np.array([2.0, 1.5, 1.0])
    prior = {"components.0.mu": rj.Normal(leans, 2.0), "components.1.mu": rj.Normal(1.5, 2.0)}
    posterior = rj.bayes(model, np.exp(logs), prior, key=KEY)
    # The clusters are far apart, so each labelling has the posterior of two normal means.
    variance = 0.09 / 15
    means = np.array([[0.0], [3.0]])
    odds = special.softmax(stats.norm(leans, np.sqrt(4 + variance)).logpdf(means), axis=0)
    odds[:, 1] = 1, 0  # where nothing tells the components apart, the earlier one comes first
    expected = np.sum(odds * (4 * means + variance * leans) / (4 + variance), axis=0)
    name = "components.0.mu"
    error = posterior.monte_carlo_error(name)
    assert_within_monte_carlo_error(posterior.estimate(name), expected, error)
