"""Fitting combinators from default starts."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import reliajax as rj
from tests.support import (
    ROOT,
    assert_within_monte_carlo_error,
    from_text,
    public_path,
    reference,
)

FITS = [row for row in reference("fits") if row["model"].startswith(("DUS", "PGDUS"))]
SPIKED = [100.0, 100.1, *stats.weibull_min.ppf(np.arange(1, 21) / 21, 3.0, scale=1000.0)]


def assert_is_scipys_maximum(fit, loglik, start):
    """`start` lists the parameters as `fit.labels` does."""
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 5000}
    best = optimize.minimize(lambda p: -loglik(*p), start, method="Nelder-Mead", options=options)
    estimates = np.concatenate([np.ravel(value) for value in fit.params.values()])
    np.testing.assert_allclose(fit.loglik, -best.fun, atol=1e-7)
    np.testing.assert_allclose(estimates[: len(start)], best.x, rtol=1e-4)


def plotting_sample(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.slow
@pytest.mark.parametrize("row", FITS, ids=lambda row: row["model"])
def test_reference_fits(row):
    folder, name = row["data"].split("/")
    path = public_path(name) if folder == "public" else ROOT / "reliajax/_io/bundled" / name
    fit = rj.fit(from_text(row["model"]), np.loadtxt(path, delimiter=",", skiprows=1, usecols=0))
    np.testing.assert_allclose(fit.loglik, row["loglik"], atol=1e-6)
    for name, value in row["params"].items():
        np.testing.assert_allclose(fit.params[name], value, rtol=1e-5)
        np.testing.assert_allclose(fit.stderr[name], row["stderr"][name], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1.6, 3.0, 25.0])
def test_three_parameter_weibull_with_an_interior_maximum(shape):
    times = plotting_sample(stats.weibull_min(shape, 100.0, 40.0), 60)
    fit = rj.fit(rj.Shifted(rj.Weibull()), times)
    assert_is_scipys_maximum(
        fit, lambda k, s, t: stats.weibull_min.logpdf(times, k, t, s).sum(), [shape, 40.0, 100.0]
    )


def test_units_censored_before_the_threshold_change_nothing():
    times = plotting_sample(stats.weibull_min(2.0, 100.0, 40.0), 40)
    padded = rj.LifeData.right_censored([*times, 5.0, 60.0], failed=[1] * 40 + [0, 0])
    plain, censored = (rj.fit(rj.Shifted(rj.Weibull()), data) for data in (times, padded))
    np.testing.assert_allclose(censored.covariance, plain.covariance, rtol=1e-6)


def test_a_threshold_that_climbs_to_the_first_failure_is_no_maximum():
    times = plotting_sample(stats.weibull_min(0.7, 100.0, 40.0), 30)
    fit = rj.fit(rj.Shifted(rj.Weibull()), times, throw=False)
    assert fit.status is rj.Status.NO_MAXIMUM
    assert "threshold rises" in fit.message


@pytest.mark.slow
def test_a_separated_mixture():
    early, late = stats.weibull_min(1.5, scale=10.0), stats.weibull_min(6.0, scale=100.0)
    times = np.concatenate([plotting_sample(early, 18), plotting_sample(late, 42)])
    fit = rj.fit(rj.Mixture((rj.Weibull(), rj.Weibull())), times)

    def loglik(k0, s0, k1, s1, w):
        logs = stats.weibull_min.logpdf(times[:, None], [k0, k1], scale=[s0, s1])
        return special.logsumexp(logs, b=[w, 1 - w], axis=1).sum()

    assert_is_scipys_maximum(fit, loglik, [1.5, 10.0, 6.0, 100.0, 0.3])
    assert fit.labels[-1] == "weights.0"
    # So far apart, the weight is a binomial share.
    np.testing.assert_allclose(fit.stderr["weights"], np.sqrt(0.3 * 0.7 / 60), rtol=0.02)


def test_a_mixture_finds_a_tight_batch_among_scattered_failures():
    batch = [1510, 1513, 1515, 1537, 1563]
    early = [330, 1096, 1237, 1282, 1409]
    late = [3062, 3118, 3583, 3874, 4026, 4037, 4452, 4732, 5530, 5890, 6001]
    failures = np.array(early + batch + late, float)
    survivors = np.concatenate([np.linspace(700, 1500, 20), np.linspace(3400, 5000, 17)])
    times = np.concatenate([failures, survivors])
    data = rj.LifeData.right_censored(times, failed=np.arange(len(times)) < len(failures))
    fit = rj.fit(rj.Mixture((rj.Weibull(), rj.Weibull())), data)

    def loglik(k0, s0, k1, s1, w):
        laws = stats.weibull_min([k0, k1], scale=[s0, s1])
        logs = np.concatenate([laws.logpdf(failures[:, None]), laws.logsf(survivors[:, None])])
        return special.logsumexp(logs, b=[w, 1 - w], axis=1).sum()

    # A lower maximum, of shape about 15, spreads the first component over the early failures too.
    assert_is_scipys_maximum(fit, loglik, [55.0, 1540.0, 2.2, 5750.0, 0.14])
    assert fit.message == "converged"


def test_a_mixture_follows_a_thin_valley_to_its_highest_peak():
    failures = np.array([0.2999, 3.12377, 4.08556, 4.11946, 5.30819, 5.54977, 5.99278, 6.31803])
    survivors = np.array([0.31287, 0.45673])
    data = rj.LifeData.right_censored([*failures, *survivors], failed=[1] * 8 + [0] * 2)
    fit = rj.fit(rj.Mixture((rj.Weibull(), rj.Weibull())), data)

    def loglik(k0, s0, k1, s1, w):
        laws = stats.weibull_min([k0, k1], scale=[s0, s1])
        logs = np.concatenate([laws.logpdf(failures[:, None]), laws.logsf(survivors[:, None])])
        return special.logsumexp(logs, b=[w, 1 - w], axis=1).sum()

    # Long steps end at a maximum that is lower by 3.
    assert_is_scipys_maximum(fit, loglik, [2.0, 4.9, 290.0, 4.11, 0.76])


@pytest.mark.slow
def test_a_spike_on_two_close_failures_carries_a_warning():
    fit = rj.fit(rj.Mixture((rj.Weibull(), rj.Weibull())), SPIKED)
    warning = "components.0 accounts for only 2.0 failures, with 3 parameters"
    assert fit.ok
    assert warning in fit.message
    assert f"Warning: {warning}" in str(fit)
    assert fit.doubtful is True
    table = rj.compare({"one": rj.Weibull(), "two": fit.model}, SPIKED)
    assert f"Warning: two converged; but {warning}" in str(table)
    assert table["one"].doubtful is False


def test_a_batch_flags_its_spikes():
    separated = [plotting_sample(stats.weibull_min(4.0, scale=s), 11) for s in (10.0, 100.0)]
    samples = (SPIKED, np.concatenate(separated), [5.0] * 22)
    fits = [rj.fit(rj.Mixture((rj.Weibull(), rj.Weibull())), s, throw=False) for s in samples]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
    assert batch.ok.tolist() == [True, True, False]
    traced = jax.jit(jax.vmap(lambda fit: fit.doubtful))(batch)
    for flags in (batch.doubtful, traced, batch.to_frame()["doubtful"]):
        assert flags.tolist() == [True, False, False]
    assert "in 1 of the OK fits a component may describe chance" in str(batch)


def test_a_mixture_that_collapses_on_ties_is_no_maximum():
    times = [5.0] * 12 + [31.0, 38.0, 44.0, 49.0, 55.0, 63.0]
    fit = rj.fit(rj.Mixture((rj.Weibull(), rj.Weibull())), times, throw=False)
    assert fit.status is rj.Status.NO_MAXIMUM


@pytest.mark.slow
def test_unknown_causes_of_which_one_begins_after_the_first_failures():
    chance, wear = stats.expon(scale=100.0), stats.rayleigh(50.0, 10.0)
    rng = np.random.default_rng(0)
    times = np.minimum(chance.rvs(64, rng), wear.rvs(64, rng))
    fit = rj.fit(rj.CompetingRisks((rj.Exponential(), rj.Shifted(rj.Rayleigh()))), times)

    def loglik(rate, scale, threshold):
        age = np.maximum(times - threshold, 0.0) / scale
        return np.sum(np.log(rate + age / scale) - rate * times - age**2 / 2)

    assert fit.params["components.1.threshold"] > times.min()
    assert_is_scipys_maximum(fit, loglik, [0.01, 10.0, 50.0])


def test_a_study_of_a_cure_fraction_covers_the_truth():
    def analyse(key, data):
        return rj.fit(rj.CureFraction(rj.Exponential()), data).interval("cured")

    truth = rj.CureFraction(rj.Exponential(1.0), 0.6)
    result = rj.study(
        jax.random.key(0),
        truth,
        rj.TypeI(200, 5.0),
        lambda key, data: {"wald": analyse(key, data)},
        target="cured",
        replicates=400,
    )["wald"]
    assert result.failed == 0
    assert_within_monte_carlo_error(result.coverage, 0.95, result.coverage_se)
    assert_within_monte_carlo_error(result.bias, 0.0, result.bias_se)
