"""Nonparametric estimates at the edges: failures on entry, huge samples and float32."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import reliajax as rj

Z = stats.norm.ppf(0.975)


def in_every_mode(function, data):
    """In float32: of a concrete sample, under jit, and of a batch."""
    with jax.enable_x64(False):
        found = function(data), jax.jit(function)(data), function(rj.LifeData.stack([data]))
    assert all(leaf.dtype == np.float32 for leaf in jax.tree.leaves(found))
    return [np.squeeze(np.array(each, float)) for each in found]


@pytest.mark.slow
def test_a_failure_at_its_own_entry_time_is_at_risk():
    times, failed = [0, 3, 7, 11, 15], [1, 1, 1, 0, 1]
    data = rj.LifeData.right_censored(times, failed=failed, entry=np.zeros(5))
    for estimator in (rj.kaplan_meier, rj.turnbull):
        assert_allclose(estimator(data).estimate(rj.Reliability([0, 3, 7])), [0.8, 0.6, 0.4], 1e-7)
    assert_allclose(rj.nelson_aalen(data).cumhazard[:3], np.cumsum([1 / 5, 1 / 4, 1 / 3]))
    assert_allclose(rj.plotting_positions(data).probability[:3], np.array([1, 2, 3]) / 6)
    median = rj.plotting_positions(data, "median").probability[:3]
    assert_allclose(median, (np.array([1, 2, 3]) - 0.3) / 5.4)
    assert_allclose(rj.total_time_on_test(data).total[:4], [0, 12, 24, 36])


@pytest.mark.slow
def test_all_estimators_share_the_rule_for_late_entries():
    rng, grid = np.random.default_rng(0), np.arange(9.0)
    entry = rng.integers(0, 5, (50, 20)).astype(float)
    times = entry + rng.integers(0, 8, entry.shape)
    failed, count = rng.random(entry.shape) < 0.7, rng.integers(1, 4, entry.shape)
    data = rj.LifeData.right_censored(times, failed=failed, count=count, entry=entry)

    t = grid[:, None, None]
    failing = failed & (times == t)
    on_entry = np.any(failing & (entry == t), axis=-1, keepdims=True)
    at_risk = np.sum(count * (times >= t) * ((entry < t) | (on_entry & (entry == t))), axis=-1)
    hazard = np.sum(count * failing, axis=-1) / np.maximum(at_risk, 1)
    known = grid <= times.max(axis=1, keepdims=True)
    for estimator, expected in (
        (rj.kaplan_meier, np.cumprod(1 - hazard, axis=0)),
        (rj.turnbull, np.cumprod(1 - hazard, axis=0)),
        (rj.nelson_aalen, np.exp(-np.cumsum(hazard, axis=0))),
    ):
        found = np.asarray(estimator(data).estimate(rj.Reliability(grid)))
        assert_allclose(found[known], expected.T[known], atol=1e-7)


@pytest.mark.slow
def test_a_test_with_replacement_keeps_all_its_positions_at_risk():
    data = rj.LifeData.bartholomew([1.0, 2.0, 3.0], n=4, end=5.0)
    assert_allclose(rj.nelson_aalen(data).cumhazard[:3], [0.25, 0.5, 0.75])
    for estimator in (rj.kaplan_meier, rj.turnbull):
        assert_allclose(estimator(data).estimate(rj.Reliability(3.0)), 0.75**3, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("survivors", [5e6, 1e8])
def test_a_tiny_cumulative_hazard_keeps_its_digits(survivors):
    data = rj.LifeData.right_censored([1.0, 2.0], failed=[1, 0], count=[1, survivors])
    for found in in_every_mode(lambda data: rj.kaplan_meier(data).cumhazard_interval(1.5), data):
        assert_allclose(found, np.exp([0, -Z, Z]) / survivors, rtol=1e-5)


def test_a_few_units_at_risk_beside_1e8_that_enter_later():
    data = rj.LifeData.right_censored(
        [1.0, 2.0, 9.0], failed=[1, 0, 0], count=[1, 4, 1e8], entry=[0, 0, 5]
    )
    for found in in_every_mode(lambda d: rj.kaplan_meier(d).estimate(rj.Reliability(1.0)), data):
        assert_allclose(found, 0.8, rtol=1e-6)


@pytest.mark.slow
def test_turnbull_of_few_failures_among_many_withdrawals():
    data = rj.LifeData.interval(
        [0, 12, 24, 12, 24, 36], [12, 24, 36, *[np.inf] * 3], count=[3, 2, 1, 1e6, 1e5, 1e4]
    )
    expected = -np.sum(np.log1p(-np.array([3 / 1_110_006, 2 / 110_003, 1 / 10_001])))
    for found in in_every_mode(lambda data: rj.turnbull(data).cumhazard_interval(36.0)[0], data):
        assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "count"), [(10, 1), (10_000, 1), (200_000, 1), (1000, 100_000)])
def test_turnbull_in_float32_is_isotonic_regression_at_any_size(rows, count):
    rng, looks = np.random.default_rng(rows), np.arange(1.0, 6.0)
    looked = np.resize(looks, rows)
    failed = 4 * rng.weibull(1.5, rows) < looked
    lower, upper = np.where(failed, 0, looked), np.where(failed, looked, np.inf)
    data = rj.LifeData.interval(lower, upper, count=np.full(rows, count))
    share = optimize.isotonic_regression(failed.reshape(-1, 5).mean(axis=0)).x
    error = np.sqrt(share * (1 - share) / (rows * count / 5))

    def estimate(data):
        return rj.turnbull(data).estimate(rj.Reliability(looks))

    with jax.enable_x64(False):
        found = np.array([estimate(data), jax.jit(estimate)(data)], float)
        assert rj.turnbull(data).times.shape == (rows,)
    assert np.all(np.abs(1 - found - share) <= 0.1 * error + 1e-7)


@pytest.mark.slow
def test_turnbull_that_fails_its_check_is_no_answer(monkeypatch):
    monkeypatch.setattr("reliajax._inference.nonparametric.turnbull_search._MOST_ITERATIONS", 1)
    lower = np.arange(13.0)  # a length of its own, so that no other test gets this program
    data = rj.LifeData.interval(lower, lower + np.resize([1.5, 4, 2.5], 13))
    with pytest.raises(rj.FitError, match="Kuhn-Tucker"):
        rj.turnbull(data)
    with pytest.warns(rj.AccuracyWarning, match="Kuhn-Tucker"):
        found = np.asarray(jax.jit(lambda d: rj.turnbull(d).estimate(rj.Reliability(5.0)))(data))
    assert np.isnan(found)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [10, 10_000, 1_000_000])
def test_kaplan_meier_in_float32_is_the_empirical_law_at_any_size(rows):
    lives = np.random.default_rng(0).exponential(size=rows)
    share = np.mean(lives > 1)
    with jax.enable_x64(False):
        found = jax.jit(lambda x: rj.kaplan_meier(x).interval(rj.Reliability(1.0), "identity"))(
            lives
        )
    error = np.sqrt(share * (1 - share) / rows)
    assert_allclose(found, share + Z * error * np.array([0, -1, 1]), atol=0.01 * error, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [rj.kaplan_meier, rj.turnbull])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_rounded_time_or_share_still_means_its_step(estimator, dtype):
    """Float32 rounds some of these up, and the others down."""
    times, steps = np.array([0.1, 0.3, 0.7, 0.9, 1.1]), np.array([0.8, 0.6, 0.4, 0.2, 0.2])
    with jax.enable_x64(False):
        curve = estimator(rj.LifeData.right_censored(times.astype(dtype), failed=[1, 1, 1, 1, 0]))
        for asked in (times, np.append(curve.times[:4], curve.horizon)):
            assert_allclose(curve.estimate(rj.Reliability(asked)), steps, rtol=1e-6)
            assert_allclose(curve.interval(rj.Reliability(asked)).estimate, steps, rtol=1e-6)
            assert_allclose(curve.cumhazard_interval(t=asked).estimate, -np.log(steps), rtol=1e-6)
        for shares in (1 - steps, np.float32(1 - steps), 1 - curve.reliability):
            assert_allclose(curve.estimate(rj.Quantile(shares))[:4], times[:4], rtol=1e-6)


@pytest.mark.parametrize("origin", [0.0, 0.1, 1e9])
def test_a_time_just_before_a_step_stays_before_it(origin):
    times = origin + np.arange(1.0, 6.0)
    with jax.enable_x64(False):
        curve = rj.kaplan_meier(times)
        before = curve.estimate(rj.Reliability(np.nextafter(times, 0)))
        assert_allclose(before, [1, 0.8, 0.6, 0.4, 0.2], rtol=1e-6)
        assert_allclose(curve.estimate(rj.Reliability(np.full(5, origin))), 1)
