"""Posteriors of infinite mass, and expectations that do not exist."""

import jax
import numpy as np
import pytest
from scipy import stats

import reliajax as rj

pytestmark = pytest.mark.filterwarnings("error::reliajax.PosteriorWarning")

KEY = jax.random.key(0)
VAGUE = {"shape": rj.LogUniform(), "scale": rj.LogUniform()}


def evenly(law, size):
    return law.ppf((np.arange(size) + 0.5) / size)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.15, 0.5, 3.0])
def test_lomax_keeps_infinite_mass_at_its_exponential_limit(shape):
    with pytest.warns(rj.PosteriorWarning, match="improper"):
        posterior = rj.bayes(rj.Lomax(), evenly(stats.lomax(shape, scale=100), 60), VAGUE, key=KEY)
    assert not posterior.proper
    assert np.isnan(posterior.draws["scale"]).all()


@pytest.mark.slow
def test_a_mixture_is_improper_if_a_prior_of_one_component_is():
    # The other component alone explains the data, however badly, wherever this one goes.
    times = np.concatenate([evenly(stats.weibull_min(4, scale=s), 30) for s in (10, 100)])
    model = rj.Mixture((rj.Weibull(shape=4.0),) * 2, [0.5, 0.5])
    prior = {"components.0.scale": rj.LogNormal(3.0, 2.0), "components.1.scale": rj.LogUniform()}
    with pytest.warns(rj.PosteriorWarning, match="improper prior on components.1.scale"):
        assert not rj.bayes(model, times, prior, key=KEY).proper


@pytest.mark.slow
def test_a_flat_prior_on_a_weibull_scale_is_improper_where_the_shape_is_small():
    # For a large scale the likelihood goes as scale^(−failures × shape).
    prior = {"shape": rj.Flat(np.array([0.01, 0.2]), 20.0), "scale": rj.Flat()}
    with pytest.warns(rj.PosteriorWarning, match="1 of 2 .* improper prior on scale"):
        posterior = rj.bayes(rj.Weibull(), evenly(stats.weibull_min(2), 10), prior, key=KEY)
    assert posterior.proper.tolist() == [False, True]


@pytest.mark.slow
def test_a_tail_that_falls_as_a_power_has_finite_mass():
    # With two lives mu is Cauchy about their mean, with half their distance as its scale.
    prior = {"mu": rj.Flat(), "sigma": rj.LogUniform()}
    posterior = rj.bayes(rj.Normal(), [9.0, 11.0], prior, key=KEY, draws=10_000)
    assert posterior.proper
    with pytest.warns(rj.PosteriorWarning, match="does not exist"):
        assert np.isnan(posterior.estimate("mu"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gibbs", "importance"])
def test_a_weibull_scale_has_no_mean_under_vague_priors(method):
    # Given a shape below 1/failures, the scale's inverse gamma law has none.
    times = [150.0, 340, 560, 800, 950, 1000]
    data = rj.LifeData.right_censored(times, failed=[1] * 5 + [0], count=[1] * 5 + [50])
    posterior = rj.bayes(rj.Weibull(), data, VAGUE, method=method, key=KEY)
    with pytest.warns(rj.PosteriorWarning, match="does not exist"):
        assert np.isnan(posterior.estimate("scale"))
    assert np.isfinite(posterior.estimate("shape"))
    assert 0 < posterior.predictive_survival(500.0) < 1


@pytest.mark.slow
def test_a_divergence_that_no_draw_reaches_is_reported_for_any_quantity_or_loss():
    def posterior_from(size):
        return rj.bayes(rj.Weibull(), evenly(stats.weibull_min(2, scale=9), size), VAGUE, key=KEY)

    few, many = posterior_from(8), posterior_from(60)
    for ask in (
        lambda posterior: posterior.estimate("scale"),
        lambda posterior: posterior.estimate(lambda dist: dist.mean() / 1000),
        lambda posterior: posterior.estimate("scale", rj.EntropyLoss(-2.0)),
        lambda posterior: posterior.estimate("scale", rj.WeightedSquaredLoss(lambda q: q)),
    ):
        with pytest.warns(rj.PosteriorWarning, match="does not exist"):
            ask(few)
        assert np.isfinite(ask(many))


@pytest.mark.slow
def test_lindley_reports_a_mean_life_that_is_infinite_on_a_part_of_the_posterior():
    # A log-logistic law has no mean if its shape is below 1.
    prior = {"shape": rj.Gamma(2.0, 0.5), "scale": rj.LogNormal(0.0, 3.0)}
    posterior = rj.bayes(rj.LogLogistic(), evenly(stats.fisk(2.5), 30), prior, method="lindley")
    with pytest.warns(rj.PosteriorWarning, match="does not exist"):
        posterior.estimate(rj.Mean())


@pytest.mark.slow
def test_a_weibull_law_keeps_infinite_mass_at_its_pareto_limit_if_all_units_entered_late():
    # As the shape falls to 0, the marginal density of its logarithm grows as 1/shape.
    entry = np.linspace(20.0, 50.0, 40)
    times = np.hypot(entry, np.random.default_rng(0).permutation(evenly(stats.rayleigh(0, 70), 40)))
    half_from_new = np.where(np.arange(40) < 20, 0.0, entry)
    data = rj.LifeData.right_censored(times, failed=1, entry=np.stack([entry, half_from_new]))
    with pytest.warns(rj.PosteriorWarning, match="1 of 2 .* index 0, the posterior is improper"):
        assert rj.bayes(rj.Weibull(), data, VAGUE, key=KEY).proper.tolist() == [False, True]


@pytest.mark.slow
def test_a_generalized_gamma_law_keeps_infinite_mass_at_its_lognormal_limit():
    prior = VAGUE | {"power": rj.LogUniform()}
    times = 100 * np.random.default_rng(0).weibull(2, 40)
    with pytest.warns(rj.PosteriorWarning, match="improper"):
        assert not rj.bayes(rj.GeneralizedGamma(), times, prior, key=KEY).proper


@pytest.mark.slow
def test_compiled_answers_warn_of_a_mean_that_does_not_exist():
    @jax.jit
    def mean_life(times):
        # The posterior of the shape reaches below 1, where a log-logistic law has no mean.
        prior = {"shape": rj.Gamma(2.0, 0.5)}
        model = rj.LogLogistic(scale=1.0)
        return rj.bayes(model, times, prior, method="lindley").estimate(rj.Mean())

    with pytest.warns(rj.PosteriorWarning, match="leaves that tail out"):
        assert np.isfinite(mean_life(evenly(stats.fisk(2.5), 30)))
    assert np.isfinite(mean_life(evenly(stats.fisk(250), 30)))
