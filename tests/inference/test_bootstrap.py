"""The bootstrap: its new samples, its intervals, and its failed refits."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import reliajax as rj
from reliajax._inference.bootstrap.simulation import replicate
from reliajax._likelihood.life.resampling.samplers import parametric_sampler, unit_sampler
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
MANY = 20_000
FAILURES, UNITS, R = np.array([3.0, 11, 19, 24, 40, 58, 71, 90]), 15, 8
EXPOSURE = FAILURES.sum() + (UNITS - R) * FAILURES[-1]


@pytest.fixture(scope="module")
def type_ii():
    return rj.bootstrap(KEY, rj.fit(rj.Exponential(), rj.LifeData.type_ii(FAILURES, n=UNITS)), MANY)


def assert_share(share, expected, draws=MANY):
    assert_within_monte_carlo_error(share, expected, np.sqrt(expected * (1 - expected) / draws))


@functools.partial(jax.jit, static_argnums=2)
def simulate_tables(sampler, dist, draws):
    return replicate(KEY, [sampler], dist, draws, lambda tables: tables[0])


def new_samples(sampler, dist, draws=MANY):
    return jax.device_get(simulate_tables(sampler, dist, draws))


def conditional_samples(data, dist, draws=MANY):
    return new_samples(parametric_sampler(dist, data, None, None), dist, draws)


@pytest.mark.slow
def test_bootstrap_t_is_the_exact_interval_for_type_ii_exponential_data(type_ii):
    _, *bounds = type_ii.interval("rate", "t")
    assert_share(stats.gamma(R).cdf(EXPOSURE * np.array(bounds)), np.array([0.025, 0.975]))
    # The same pivot serves any monotone function, here a falling one, and one side.
    _, lower, upper = type_ii.interval(rj.Reliability([0.0, 50.0]), "t", level=0.9, side="lower")
    assert_share(stats.gamma(R).cdf(-EXPOSURE * np.log(lower[1]) / 50), 0.9)
    assert_array_equal([lower[0], *upper], 1.0)


def test_percentile_and_bca_intervals_follow_the_gamma_law_of_the_refits(type_ii):
    refits = stats.invgamma(R, scale=R * R / EXPOSURE)
    tails = np.array([0.025, 0.975])
    assert_share(refits.cdf(type_ii.interval("rate")[1:]), tails)

    # The score is a falling linear function of a gamma variable, whose skewness is 2/√r.
    shift, acceleration = stats.norm.ppf(refits.cdf(R / EXPOSURE)), -1 / (3 * np.sqrt(R))
    z = shift + stats.norm.ppf(tails)
    found = stats.norm.ppf(refits.cdf(type_ii.interval("rate", "bca")[1:]))
    error = np.array([0.08, 0.02])  # of the tail's quantile, the shift and the skewness together
    assert_within_monte_carlo_error(found, shift + z / (1 - acceleration * z), error)


def test_bias_and_standard_error(type_ii):
    rate, refits = R / EXPOSURE, stats.invgamma(R, scale=R * R / EXPOSURE)
    error = refits.std() / np.sqrt(MANY)
    assert_within_monte_carlo_error(type_ii.bias("rate"), rate / (R - 1), error)
    corrected = type_ii.estimate("rate", "bias-corrected")
    assert_within_monte_carlo_error(corrected, rate - rate / (R - 1), error)
    spread = error * np.sqrt((refits.stats("k") + 2) / 4)
    assert_within_monte_carlo_error(type_ii.stderr["rate"], refits.std(), spread)
    assert_allclose(type_ii.estimate("rate"), rate)
    assert_allclose(type_ii.values(lambda dist: 1 / dist.rate), 1 / type_ii.params["rate"])
    assert_allclose(type_ii.to_frame().iloc[0, 4:].tolist(), type_ii.interval("rate")[1:], 1e-6)


@pytest.mark.slow
def test_nonparametric_bca_agrees_with_scipy_on_the_units_behind_the_counts():
    times, count = np.array([1.0, 2, 3, 5, 9, 20, 55]), np.array([6, 4, 5, 3, 3, 2, 1])
    fit = rj.fit(rj.Exponential(), rj.LifeData.complete(times, count=count))
    ours = rj.bootstrap(KEY, fit, MANY, kind="nonparametric").interval(rj.Mean(), "bca", level=0.8)
    theirs = stats.bootstrap(
        (np.repeat(times, count),), np.mean, n_resamples=200_000, confidence_level=0.8, rng=0
    )
    found, expected = (
        stats.norm.ppf(np.mean(theirs.bootstrap_distribution[:, None] < np.array(bounds), axis=0))
        for bounds in (ours[1:], theirs.confidence_interval)
    )
    assert_within_monte_carlo_error(found, expected, 0.03)


@pytest.mark.parametrize("count", [[3, 0, 1, 6], [3000, 0, 1000, 6000]])
def test_units_are_drawn_with_multinomial_counts(count):
    data = rj.LifeData.right_censored([1.0, 2, 3, 4], failed=[1, 1, 0, 0], count=count)
    drawn = new_samples(unit_sampler(data), rj.Exponential(1.0)).count
    assert_array_equal(drawn.sum(axis=1), sum(count))
    variance = np.array(count) * (1 - np.array(count) / sum(count))
    assert_within_monte_carlo_error(drawn.mean(axis=0), count, np.sqrt(variance / MANY))
    assert_within_monte_carlo_error(drawn.var(axis=0), variance, variance * np.sqrt(3 / MANY))


@pytest.mark.slow
def test_units_keep_their_censoring_entry_and_covariates():
    dist = rj.Weibull(2.0, rj.LogLinear("x", intercept=1.0, x=0.5))
    x, entry = np.array([0.0, 1, 2, 0]), np.array([0.0, 0.5, 1, 0])
    data = rj.LifeData.right_censored(
        [1.5, 2, 3, 4], failed=[1, 0, 0, 1], entry=entry, covariates={"x": x}
    )
    new = conditional_samples(data, dist)
    assert np.all((new.entry == entry) & (new.covariates["x"] == x))

    def survival(t):
        return np.exp((entry**2 - t**2) / np.exp(1 + 0.5 * x) ** 2)

    def censored_at(t):
        return np.mean((new.lower == t) & (new.upper == np.inf), axis=0)

    # The censoring times 2 and 3 have the Kaplan-Meier mass 1/3 each, and the rest lies beyond.
    assert_share(censored_at(2), survival(2) * [1 / 3, 1, 0, 0])
    assert_share(censored_at(3), survival(3) * [1 / 3, 0, 1, 0])
    assert_share(np.mean(new.lower > 1.2, axis=0), survival(1.2))


@pytest.mark.slow
def test_a_large_group_of_survivors_fails_binomially_in_few_rows():
    data = rj.LifeData.right_censored([2.0, 7, 10], failed=[1, 1, 0], count=[3, 2, 999_995])
    new = conditional_samples(data, rj.Weibull(2.0, 10 / np.sqrt(5e-6)), 4000)
    assert new.lower.shape[-1] < 200
    assert_array_equal(new.n_units, 10**6)
    assert_share(np.mean(new.n_failures <= 4), stats.poisson(5).cdf(4), 4000)
    times = new.lower[(new.upper < np.inf) & (new.count > 0)]
    assert_share(np.mean(times < 5), 0.25, len(times))


def test_interval_data_is_inspected_as_it_was():
    dist, cdf = rj.Weibull(2.0, 4.0), stats.weibull_min(2, scale=4).cdf

    def simulate(lower, upper):
        return conditional_samples(rj.LifeData.interval(lower, upper), dist)

    def share(new, lower, upper):
        return np.mean((new.lower == lower) & (new.upper == upper), axis=0)

    together = simulate([0, 1, 3, 6], [1, 3, 6, np.inf])
    for lower, upper in ((0, 1), (1, 3), (3, 6), (6, np.inf)):
        assert_share(share(together, lower, upper), cdf(upper) - cdf(lower))

    looked = np.array([2.0, 3, 4, 5])
    once = simulate([0, 3, 0, 5], [2, np.inf, 4, np.inf])
    assert_share(share(once, 0, looked), cdf(looked))
    assert_share(share(once, looked, np.inf), 1 - cdf(looked))

    detection_limit = simulate([0, 3, 4, 7], [2, 3, 4, 7])
    assert_share(share(detection_limit, 0, 2), cdf(2))
    assert np.all((detection_limit.upper == 2) | (detection_limit.lower == detection_limit.upper))

    apart = simulate([1, 2, 2.5, 4], [3, 5, 2.5, 4.5])
    assert_share(share(apart, 3, 5)[0], cdf(5) - cdf(3))
    assert_share(share(apart, 0, 2)[1], cdf(2))
    assert_array_equal(apart.lower[:, 2], apart.upper[:, 2])


@pytest.mark.slow
def test_failed_refits_are_counted_and_a_failed_fit_harms_no_other():
    samples = [rj.LifeData.type_i(times, n=10, end=1.0) for times in ([0.2, 0.7], [])]
    fits = rj.fit(rj.Exponential(), rj.LifeData.stack(samples))
    with pytest.warns(RuntimeWarning, match="of 4000 refits failed"):
        result = rj.bootstrap(KEY, fits, 4000)
    assert_share(result.failed[0] / 4000, np.exp(-10 * 2 / 8.9), 4000)
    assert result.failed[1] == 4000
    assert_array_equal(np.isnan(result.params["rate"]), result.status != rj.Status.OK)
    assert_array_equal(np.isnan(result.interval("rate")), [[False, True]] * 3)
    assert f"{int(result.failed[0])} NO_FAILURES" in repr(result[0])


@pytest.mark.slow
def test_stress_strength_intervals_cover_in_a_study():
    """With a common shape the log odds is a pivot, so these intervals are exact."""
    q, model = rj.StressStrength(), (rj.Exponential(), rj.Exponential())

    def analyse(key, data):
        return rj.bootstrap(key, rj.fit(model, data), 199).interval(q, "t", level=0.9)

    truth, designs = (
        (rj.Exponential(1.0), rj.Exponential(3.0)),
        (rj.TypeII(8, 4), rj.Progressive([2, 0, 0, 0, 0, 1])),
    )
    result = rj.study(KEY, truth, designs, analyse, target=q, replicates=2000)["result"]
    assert result.failed == 0
    assert_share(result.coverage, 0.9, 2000)


@pytest.mark.slow
def test_refits_use_the_method_of_the_fit():
    """Of one exponential life x, the spacings give the rate log(2)/x, and the likelihood 1/x."""
    result = rj.bootstrap(KEY, rj.fit(rj.Exponential(), [1.0], method="mps"), 4000)
    assert_share(jnp.mean(result.params["rate"] < np.log(2)), 0.5, 4000)


def test_what_cannot_be_resampled_is_refused(type_ii):
    def fitted(data):
        return rj.fit(rj.Exponential(), data, throw=False)

    replaced = rj.LifeData.bartholomew([1.0, 2.0], n=3, end=4.0)
    for message, call in {
        "key": lambda: rj.bootstrap(0, type_ii.fit),
        "rj.fit": lambda: rj.bootstrap(KEY, rj.Weibull(2.0, 1.0)),
        "kind": lambda: rj.bootstrap(KEY, type_ii.fit, kind="cases"),
        "replacement": lambda: rj.bootstrap(KEY, fitted(replaced), kind="nonparametric"),
        "design=": lambda: rj.bootstrap(KEY, fitted(rj.LifeData.concatenate([replaced] * 2))),
        "whole": lambda: rj.bootstrap(KEY, fitted(rj.LifeData.complete([1, 2], count=[1.5, 1]))),
        "NO_FAILURES": lambda: rj.bootstrap(KEY, fitted(rj.LifeData.type_i([], n=3, end=1.0))),
        "replicates": lambda: type_ii.interval("rate", level=0.99999),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
