"""Kaplan-Meier, Nelson-Aalen, Turnbull, plotting positions and the total time on test."""

import jax
import lifelines
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import reliajax as rj
from tests.support import public

ROWS = 40  # one length, so that the tests share compiled code
GRID = np.arange(1.0, 21.0)

# Miller's leukaemia data, `aml` in R's survival.
WEEKS = [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161, 5, 5, 8, 8, 12, 16, 23, 27, 30, 33, 43, 45]
RELAPSED = [1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1]


def tied_and_truncated(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 6, ROWS) * (rng.random(ROWS) < 0.5)
    times = entry + np.ceil(14 * rng.weibull(1.5, ROWS))
    failed, count = rng.random(ROWS) < 0.7, rng.integers(1, 4, ROWS)
    data = rj.LifeData.right_censored(times, failed=failed, count=count, entry=entry)
    return data, {"durations": times, "event_observed": failed, "weights": count, "entry": entry}


@pytest.mark.parametrize("seed", range(4))
def test_kaplan_meier_and_nelson_aalen_agree_with_lifelines(seed):
    data, columns = tied_and_truncated(seed)
    theirs = lifelines.KaplanMeierFitter().fit(**columns, timeline=GRID)
    reliability = theirs.survival_function_.to_numpy()[:, 0]
    ours = np.array(rj.kaplan_meier(data).interval(rj.Reliability(GRID)))
    assert_allclose(ours[0], reliability, rtol=1e-12)
    inside = reliability < 1
    assert_allclose(ours[1:].T[inside], theirs.confidence_interval_[inside], rtol=1e-9)

    theirs = lifelines.NelsonAalenFitter(nelson_aalen_smoothing=False).fit(**columns, timeline=GRID)
    ours = np.array(rj.nelson_aalen(data).cumhazard_interval(GRID))
    assert_allclose(ours[0], theirs.cumulative_hazard_.to_numpy()[:, 0], rtol=1e-12)
    # lifelines takes another variance, so Aalen's is summed here from its definition.
    times, failed, count, entry = columns.values()
    at_risk = ((entry < GRID[:, None]) & (times >= GRID[:, None])) @ count
    variance = np.cumsum((times == GRID[:, None]) @ (count * failed) / at_risk**2)
    factor = np.exp(stats.norm.ppf(0.975) * np.sqrt(variance[inside]) / ours[0, inside])
    assert_allclose(ours[1:, inside], ours[0, inside] * [1 / factor, factor], rtol=1e-9)


def test_links_and_quantiles_agree_with_r():
    curve = rj.kaplan_meier(rj.LifeData.right_censored(WEEKS, failed=RELAPSED))
    for link, bounds in {
        "identity": (0.4477267323, 0.8441987336),
        "log": (0.4752577247, 0.8779822623),
        "logit": (0.4340183844, 0.8127766357),
    }.items():
        assert_allclose(curve.interval(rj.Reliability(20.0), link), (0.6459627329, *bounds))
    quartiles = curve.interval(rj.Quantile([0.25, 0.5, 0.75]))
    assert_array_equal(quartiles, [[12, 27, 43], [5, 13, 30], [23, 34, np.inf]])
    assert list(curve.to_frame()["at risk"][:3]) == [23, 21, 19]


def test_the_ends_of_a_curve_claim_no_more_than_the_data_shows():
    curve = rj.kaplan_meier(rj.LifeData.right_censored(WEEKS, failed=RELAPSED))
    assert np.isnan(curve.estimate(rj.Reliability(162.0)))
    assert np.isnan(curve.estimate(rj.Quantile(0.99)))

    curve = rj.kaplan_meier(np.arange(1.0, 24.0))
    for t, survivors in ((0.5, 23), (99.0, 0)):
        exact = stats.binomtest(survivors, 23).proportion_ci()
        assert_allclose(curve.interval(rj.Reliability(t)), (survivors / 23, *exact), atol=1e-10)
    assert_array_equal(curve.estimate(rj.Quantile(np.arange(1, 24) / 23)), np.arange(1, 24))


def test_turnbull_on_the_heat_exchanger_tubes():
    rows = public("heat_exchanger")
    upper = np.nan_to_num(rows["upper_years"], nan=np.inf)
    curve = rj.turnbull(rj.LifeData.interval(rows["lower_years"], upper, count=rows["count"]))
    found = curve.interval(rj.Reliability([1.0, 2.0, 3.0]), "log")
    assert_allclose(1 - found.estimate, [0.01333, 0.03838, 0.05820], atol=5e-6)
    # The tubes were inspected together, so Greenwood's formula holds.
    failed, at_risk = np.array([4, 5, 2]), np.array([300, 197, 97])
    error = np.sqrt(np.cumsum(failed / (at_risk * (at_risk - failed))))
    assert_allclose(found.lower, found.estimate * np.exp(-1.959963985 * error), rtol=1e-7)
    assert_allclose(curve.estimate(rj.Reliability(1.5)), found.estimate[:2].mean())
    assert_allclose(curve.estimate(rj.Quantile(1 - found.estimate[:2].mean())), 1.5)


@pytest.mark.parametrize("seed", range(4))
def test_turnbull_reduces_to_kaplan_meier(seed):
    data, _ = tied_and_truncated(seed)
    q = rj.Reliability(GRID)
    assert_allclose(rj.turnbull(data).interval(q), rj.kaplan_meier(data).interval(q), rtol=1e-6)


@pytest.mark.slow
def test_turnbull_of_current_status_data_is_isotonic_regression():
    rng = np.random.default_rng(0)
    looked = np.sort(rng.uniform(0, 2, (20, ROWS)))
    failed = rng.weibull(2, looked.shape) < looked
    data = rj.LifeData.interval(np.where(failed, 0, looked), np.where(failed, looked, np.inf))
    found = jax.vmap(lambda d, t: rj.turnbull(d).estimate(rj.Reliability(t)))(data, looked)
    expected = [optimize.isotonic_regression(1.0 * row).x for row in failed]
    assert_allclose(1 - found, expected, atol=1e-6)


@pytest.mark.slow
def test_turnbull_maximises_the_likelihood_of_overlapping_truncated_rows():
    """Against Turnbull's own iteration, on unit cells of a whole-number time scale."""
    rng = np.random.default_rng(1)
    lower = rng.integers(0, 8, (6, ROWS))
    upper = np.where(rng.random(lower.shape) < 0.2, np.inf, lower + rng.integers(1, 5, lower.shape))
    entry = rng.integers(0, lower + 1) * (rng.random(lower.shape) < 0.3)
    curves = rj.turnbull(rj.LifeData.interval(lower, upper, entry=entry))
    found = np.asarray(curves.estimate(rj.Reliability(np.arange(12.0))))

    cells = np.arange(1, 14)
    inside = (lower[..., None] < cells) & (cells <= upper[..., None])
    visible = entry[..., None] < cells
    mass = np.full((6, 1, 13), 1 / 13)
    for _ in range(5000):
        seen, chance = ((part * mass).sum(-1, keepdims=True) for part in (inside, visible))
        mass = (mass * (inside / seen + ~visible / chance)).sum(1, keepdims=True)
        mass /= mass.sum(-1, keepdims=True)

    def at(times):
        index = np.minimum(times, 11).astype(int)
        return np.where(times < np.inf, np.take_along_axis(found, index, 1), 0)

    ours = np.log((at(lower) - at(upper)) / at(entry)).sum(1)
    assert_allclose(ours, np.log(seen / chance).sum((1, 2)), atol=1e-5)


def test_plotting_positions():
    progressive = rj.LifeData.progressive([1.0, 2.0, 4.0], removed=[2, 0, 3])
    found = rj.plotting_positions(progressive)
    assert_allclose(1 - found.probability[:3], np.cumprod([8 / 9, 5 / 6, 4 / 5]))
    assert_array_equal(found.times, [1, 2, 4, 4, 4, 4])
    assert_array_equal(found.count, [1, 1, 1, 0, 0, 0])

    # Johnson's ranks by hand: 7/6; then steps of (7 − 7/6)/5, of which the pair takes 1.5.
    data = rj.LifeData.right_censored(
        [9, 2, 3, 1, 3], failed=[0, 1, 1, 0, 0], count=[1, 1, 2, 1, 1]
    )
    ranks = np.array([7 / 6, 7 / 6 + 1.5 * (7 - 7 / 6) / 5])
    assert_allclose(rj.plotting_positions(data, "median").probability[:2], (ranks - 0.3) / 6.4)


def test_total_time_on_test_follows_its_definition():
    data, columns = tied_and_truncated(0)
    found = rj.total_time_on_test(data)
    times, failed, count, entry = columns.values()
    limits = np.asarray(found.times)[:, None]
    assert_array_equal(np.unique(limits), np.unique(times[failed]))
    total = np.maximum(np.minimum(times, limits) - entry, 0) @ count
    assert_allclose(found.total, total)
    assert_allclose(found.scaled, total / total[-1])
    assert_allclose(found.fraction, (times <= limits) @ (count * failed) / (count @ failed))


def test_a_bad_member_of_a_batch_is_nan_and_harms_no_other():
    good = rj.LifeData.right_censored([1.0, 2.0], failed=[1, 0])
    bad = rj.LifeData.interval([1.0, 2.0, 3.0], [1.5, 2.0, 3.0])
    curves = rj.kaplan_meier(rj.LifeData.stack([good, bad]))
    assert_allclose(curves.estimate(rj.Reliability(1.0)), [0.5, np.nan])
    with pytest.raises(ValueError, match=r"rj\.turnbull.*index 0"):
        rj.kaplan_meier(bad)
    with pytest.raises(ValueError, match="Reliability"):
        curves[0].estimate(rj.Mean())
    with pytest.raises(ValueError, match="negative"):
        rj.total_time_on_test([-1.0, 2.0])
