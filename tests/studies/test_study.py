"""Studies of the exponential mean, whose every measure is known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error as assert_near

KEY, R, MEAN = jax.random.key(0), 8, 2.0
TRUTH, DESIGN = rj.Exponential(1 / MEAN), rj.TypeII(12, R)
LOW, HIGH = stats.gamma.ppf([0.05, 0.95], R)


def analyse(key, data):
    total = jnp.sum(data.count * data.lower)
    z = (total / R - MEAN) / (total / R**1.5)
    return {
        "mle": total / R,
        "exact": rj.Interval(total / R, total / HIGH, total / LOW),
        "wald": rj.Test(z, jax.scipy.stats.norm.sf(z)),
        "flaky": jnp.where(jax.random.uniform(key) < 0.1, jnp.nan, total / R),
    }


def run(truth=TRUTH, **options):
    options = {"target": MEAN, "replicates": 40_000} | options
    return rj.study(KEY, truth, DESIGN, analyse, **options)


@pytest.fixture(scope="module")
def result():
    return run(keep=True)


def wald_power(mean, critical_total):
    return stats.gamma.sf(critical_total / mean, R)


def test_measures_match_theory(result):
    mle, exact, wald = result["mle"], result["exact"], result["wald"]
    assert_near(mle.bias, 0.0, mle.bias_se)
    assert_near(mle.mse, MEAN**2 / R, mle.mse_se)
    assert_near(exact.coverage, 0.9, exact.coverage_se)
    assert_near(exact.length, R * MEAN * (1 / LOW - 1 / HIGH), exact.length_se)
    critical = R * MEAN / (1 - stats.norm.isf(0.05) / R**0.5)
    assert_near(wald.rejection, wald_power(MEAN, critical), wald.rejection_se)
    assert mle.coverage is None
    assert wald.bias is None


def test_errors_are_those_of_the_kept_values(result):
    values = result["mle"].values
    assert result["mle"].mean == pytest.approx(values.mean(), rel=1e-12)
    assert result["mle"].bias_se == pytest.approx(stats.sem(values), rel=1e-10)
    assert result["mle"].mse_se == pytest.approx(stats.sem((values - MEAN) ** 2), rel=1e-10)


def test_failures_are_counted_and_shown(result):
    flaky = result["flaky"]
    assert flaky.failed == np.isnan(flaky.values).sum()
    assert_near(flaky.failed, 4000, flaky.failed_se)
    assert flaky.mean == pytest.approx(np.nanmean(flaky.values))
    assert str(flaky.failed) in str(result)
    assert "Failed replicates" in str(result)


def test_a_replicate_depends_on_its_index_alone(result):
    other = run(replicates=1000, chunk_size=37, keep=True)
    np.testing.assert_allclose(other["flaky"].values, result["flaky"].values[:1000], rtol=1e-13)


def test_size_adjusted_power():
    wald = run(rj.Exponential(1 / 3.5), null_truth=TRUTH)["wald"]
    critical = MEAN * stats.gamma.isf(0.05, R)
    assert_near(wald.adjusted_power, wald_power(3.5, critical), wald.adjusted_power_se)
    assert wald.size < 0.01 < wald.rejection < wald.adjusted_power
    assert wald.values is None


def test_a_grid_is_one_tidy_table(result):
    truths = {"<b>short_1</b>": rj.Exponential(1.0), "long": TRUTH}
    grid = rj.study_grid(KEY, truths, [DESIGN], analyse, target=rj.Mean(), replicates=40_000)
    assert grid["long", repr(DESIGN)]["mle"].bias == pytest.approx(result["mle"].bias)
    frame = grid.to_frame()
    assert list(frame.columns[:4]) == ["truth", "design", "method", "target"]
    assert frame.query("method == 'mle'")["target"].tolist() == pytest.approx([1.0, 2.0])
    assert "&lt;b&gt;short_1" in grid._repr_html_()
    assert r"\textless{}b\textgreater{}short\_1" in grid.to_latex()


def test_a_changed_closure_is_never_served_from_the_cache():
    shift = 0.0

    def shifted(key, data):
        return data.lower[0] + shift

    before = rj.study(KEY, TRUTH, DESIGN, shifted, replicates=10)["result"].mean
    shift = 5.0
    assert rj.study(KEY, TRUTH, DESIGN, shifted, replicates=10)["result"].mean == pytest.approx(
        before + 5.0
    )


def test_two_samples_array_results_and_the_truth_passed_in():
    def standardised_means(key, data, truth):
        return {
            "means": jnp.stack([d.lower.mean() * t.rate for d, t in zip(data, truth, strict=True)])
        }

    truth, designs = (rj.Exponential(1.0), rj.Exponential(9.0)), (rj.Complete(3), rj.Complete(12))
    options = {"target": 1.0, "replicates": 20_000, "pass_truth": True}
    result = rj.study(KEY, truth, designs, standardised_means, **options)
    assert_near(result["means"].mse, np.array([1 / 3, 1 / 12]), result["means"].mse_se)
    assert "means[1]" in str(result)


def test_infinite_and_wholly_failed_results_are_not_disguised():
    def extremes(key, data):
        one_sided = rj.Interval(data.lower[0], data.lower[0], jnp.inf)
        return {"one-sided": one_sided, "hopeless": jnp.nan * data.lower[0]}

    result = rj.study(KEY, TRUTH, DESIGN, extremes, target=9.0, replicates=50, chunk_size=16)
    assert (result["one-sided"].length, result["one-sided"].coverage) == (np.inf, 1.0)
    assert result["hopeless"].failed == 50
    assert np.isnan(result["hopeless"].bias)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": rj.Exponential()}, "holes"),
        ({"replicates": 0}, "replicates"),
        ({"target": {"mlee": 1.0}}, "mlee"),
        ({"target": [1.0, 2.0]}, "shape"),
        ({"alpha": 5}, "alpha"),
        ({"truth": rj.Exponential([1.0, 2.0])}, "study_grid"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
