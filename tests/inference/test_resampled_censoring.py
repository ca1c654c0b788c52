"""New samples are watched as the observed units were, whatever that depended on."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import reliajax as rj
from reliajax._likelihood.life.resampling.samplers import parametric_sampler
from tests.inference.test_bootstrap import KEY, assert_share, conditional_samples, new_samples
from tests.support import assert_within_monte_carlo_error

UNITS, DRAWS = 120, 400
LAW = rj.Weibull(2.0, rj.LogLinear("x", intercept=0.0, x=-1.0))


def cdf(t, x, entry=0.0):
    return -np.expm1((entry**2 - t**2) * np.exp(2 * x))


def stopped(x, stop, entry=0.0, **others):
    lives = np.sqrt(entry**2 + np.random.default_rng(0).exponential(size=UNITS) * np.exp(-2 * x))
    return rj.LifeData.right_censored(
        np.minimum(lives, stop),
        failed=lives <= stop,
        entry=entry + np.zeros(UNITS),
        covariates={"x": x, "y": np.zeros(UNITS)} | others,
    )


@pytest.mark.slow
def test_an_accelerated_test_has_the_errors_of_its_design():
    kelvin, stop = np.repeat([330.0, 360.0, 390.0], 20), np.repeat([8000.0, 2000.0, 300.0], 20)
    predictor = 7000 * (1 / kelvin - 1 / 330)
    rng, model = np.random.default_rng(0), rj.Weibull(scale=rj.Arrhenius("kelvin"))

    def observe(lives):
        return rj.LifeData.right_censored(
            np.minimum(lives, stop), failed=lives <= stop, covariates={"kelvin": kelvin}
        )

    fit = rj.fit(model, observe(10_000 * np.exp(predictor) * rng.weibull(2.0, 60)))
    scale = np.asarray(fit.dist.at(kelvin=kelvin).scale)
    repeats = rj.fit(model, observe(scale * rng.weibull(fit.params["shape"], (2000, 60))))
    error = np.nanstd(repeats.params["shape"])
    found = rj.bootstrap(KEY, fit, 2000).stderr["shape"]
    assert_within_monte_carlo_error(found, error, error * np.sqrt(2 / 2000))


@pytest.mark.slow
@pytest.mark.parametrize(
    "stops", [[0.8, 0.5, 0.3, 0.2], [0.9, 0.5, 0.3, 0.6], [0.8, 0.3, 0.3, 0.8]]
)
def test_each_level_keeps_its_own_stopping_time(stops):
    x, y, stop = (np.repeat(v, UNITS // 4) for v in ([0, 0, 0.5, 0.5], [0, 1, 0, 1], stops))
    new = conditional_samples(stopped(x, stop, y=y), LAW, DRAWS)
    assert np.all(np.where(new.failed, new.lower <= stop, new.lower == stop))
    assert_share(new.failed.mean(), cdf(stop, x).mean(), DRAWS * UNITS)


@pytest.mark.parametrize("follows", ["covariate", "entry"])
def test_censoring_follows_a_continuous_covariate_or_the_entry(follows):
    spread = np.linspace(0, 3, UNITS)
    if follows == "covariate":
        x, entry, stop = spread, 0.0, 0.8 * np.exp(-spread)
    else:
        x, entry, stop = np.zeros(UNITS), spread, spread + 0.2
    new = conditional_samples(stopped(x, stop, entry), LAW, DRAWS)
    # A failed unit borrows its neighbours' times, so the match is close but not exact.
    for half in (slice(UNITS // 2), slice(UNITS // 2, None)):
        assert abs(new.failed[:, half].mean() - cdf(stop, x, entry)[half].mean()) < 0.05


@pytest.mark.slow
def test_each_level_keeps_its_own_inspections():
    x, period = np.repeat([0.0, 1.0], UNITS // 2), np.repeat([0.5, 0.15], UNITS // 2)
    passed = np.floor(np.random.default_rng(0).weibull(2.0, UNITS) * np.exp(-x) / period)
    lower, upper = np.minimum(passed, 3) * period, np.where(passed < 3, passed + 1, np.inf) * period
    new = conditional_samples(rj.LifeData.interval(lower, upper, covariates={"x": x}), LAW, DRAWS)
    for look in range(3):
        seen = (new.lower == look * period) & (new.upper == (look + 1) * period)
        expected = cdf((look + 1) * period, x) - cdf(look * period, x)
        assert_share(seen.mean(), expected.mean(), DRAWS * UNITS)
    assert np.all(new.failed | (new.lower == 3 * period))


def mean_count(new, lower, upper, **covariates):
    rows = (new.lower == lower) & (new.upper == upper)
    for name, value in covariates.items():
        rows &= new.covariates[name] == value
    counts = np.sum(new.count * rows, axis=-1)
    return counts.mean(), counts.std() / np.sqrt(len(counts))


def test_large_counts_keep_their_levels_entries_and_withdrawals():
    data = rj.LifeData.interval(
        [0, 0.5, 0.5, 1.0, 0.1, 0.3],
        [0.5, np.inf, 1.0, np.inf, 0.3, np.inf],
        count=np.array([2, 4, 2, 2, 3, 2]) * 1e7,
        entry=[0, 0, 0, 0, 0.1, 0.1],
        covariates={"x": [0, 0, 0, 0, 1, 1]},
    )
    new = conditional_samples(data, LAW, DRAWS)
    assert_array_equal(new.n_units, 1.5e8)
    for (lower, upper, x), expected in {
        (0.5, np.inf, 0): 5e7 * (1 - cdf(0.5, 0)),
        (0.5, 1.0, 0): 5e7 * (cdf(1.0, 0) - cdf(0.5, 0)),
        (0.1, 0.3, 1): 5e7 * cdf(0.3, 1, entry=0.1),
    }.items():
        mean, error = mean_count(new, lower, upper, x=x)
        assert_within_monte_carlo_error(mean, expected, error)


@pytest.mark.slow
def test_large_counts_of_current_status_data_and_of_designs():
    law, chance = rj.Exponential(1.0), stats.expon.cdf
    once = rj.LifeData.interval([0, 1, 0, 2], [1, np.inf, 2, np.inf], count=[6e7, 4e7, 8e7, 2e7])
    mean, error = mean_count(conditional_samples(once, law, DRAWS), 0, 2)
    assert_within_monte_carlo_error(mean, 1e8 * chance(2), error)

    sampler = parametric_sampler(law, once, rj.Inspection(10**8, [1.0, 3.0]), None)
    mean, error = mean_count(new_samples(sampler, law, DRAWS), 1, 3)
    assert_within_monte_carlo_error(mean, 1e8 * (chance(3) - chance(1)), error)

    few = rj.LifeData.type_i([1e-8, 3e-8, 4e-8], n=10**8, end=5e-8)
    failures = conditional_samples(few, law, DRAWS).n_failures
    assert_within_monte_carlo_error(failures.mean(), 5, np.sqrt(5 / DRAWS))
