"""Profile bounds, tests and contours on likelihoods that are far from a parabola."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import reliajax as rj

pytestmark = pytest.mark.filterwarnings("error::reliajax.AccuracyWarning")

CUT = stats.chi2.ppf(0.95, 1) / 2
SHIFTED = 50 + 100 * np.random.default_rng(37).weibull(2.5, 25)


def field_data(failures, survivors):
    ones = np.ones(len(failures))
    return rj.LifeData.right_censored(
        [*failures, 1000], failed=[*ones, 0], count=[*ones, survivors]
    )


def weibull_loglik(shape, log_scale, failures, survivors=0):
    log_h = shape * (np.log(failures) - log_scale)
    lasting = survivors and survivors * np.exp(shape * (np.log(1000) - log_scale))
    return np.sum(np.log(shape) - np.log(failures) + log_h - np.exp(log_h)) - lasting


def highest(function, low, high):
    options = {"xatol": 1e-11}
    return -optimize.minimize_scalar(lambda x: -function(x), None, (low, high), options=options).fun


def highest_weibull(failures):
    def at(shape):
        log_scale = (special.logsumexp(shape * np.log(failures)) - np.log(len(failures))) / shape
        return weibull_loglik(shape, log_scale, failures)

    return highest(at, 0.2, 500.0)


@pytest.fixture(scope="module")
def shifted():
    return rj.fit(rj.Shifted(rj.Weibull()), SHIFTED)


@pytest.mark.slow
def test_a_threshold_whose_profile_is_steep_on_one_side_and_level_on_the_other(shifted):
    _, lower, upper = shifted.interval("threshold", "profile")
    assert upper == pytest.approx(60.67, abs=0.005)
    assert shifted.loglik - highest_weibull(SHIFTED - float(upper)) == pytest.approx(CUT, abs=1e-6)
    # As the threshold falls, the law tends to that of the smallest extreme value.
    assert shifted.loglik - stats.gumbel_l.logpdf(SHIFTED, *stats.gumbel_l.fit(SHIFTED)).sum() < CUT
    assert lower == -np.inf


@pytest.mark.slow
def test_the_range_of_a_threshold_ends_at_the_first_failure(shifted):
    gaps = np.geomspace(30.0, 1e-9, 30)
    drops = [shifted.loglik - highest_weibull(SHIFTED - SHIFTED.min() + gap) for gap in gaps]
    assert max(drops) < stats.chi2.ppf(0.999, 1) / 2
    upper = shifted.interval("threshold", "profile", level=0.999).upper
    assert upper == pytest.approx(SHIFTED.min(), rel=1e-8)


@pytest.mark.slow
def test_tests_of_a_threshold(shifted):
    nulls = np.array([-500.0, 32.8, 60.7])
    drops = shifted.loglik - np.array([highest_weibull(SHIFTED - null) for null in nulls])
    statistic, pvalue = shifted.test("threshold", [*nulls, 70.0], "profile")
    np.testing.assert_allclose(statistic[:3], np.sqrt(2 * drops) * np.array([1, -1, -1]), rtol=1e-5)
    assert (statistic[3], pvalue[3]) == (-np.inf, 0)  # a unit failed before 70


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failures", "level"), [([5, 400, 600], 0.95), ([5, 400, 600], 0.999), ([5, 400], 0.95)]
)
def test_a_bound_that_is_vast_and_finite(failures, level):
    fit = rj.fit(rj.Weibull(), field_data(failures, 1e6))
    bounds = np.log(np.array(fit.interval("scale", "profile", level=level)[1:]))
    for log_scale in bounds:
        top = highest(lambda k, s=log_scale: weibull_loglik(k, s, failures, 1e6), 1e-3, 10.0)
        assert 2 * (fit.loglik - top) == pytest.approx(stats.chi2.ppf(level, 1), abs=1e-6)
    assert bounds[0] < np.log(fit.params["scale"]) < bounds[1]


def test_a_bound_beyond_the_floats_is_the_end_of_the_range():
    fit = rj.fit(rj.Weibull(), field_data([5], 1e6))
    top = highest(lambda shape: weibull_loglik(shape, np.log(1e308), [5], 1e6), 1e-3, 10.0)
    assert fit.loglik - top < CUT
    assert fit.interval("scale", "profile").upper == np.inf


@pytest.mark.slow
def test_cure_fits_in_a_batch():
    rng = np.random.default_rng(0)
    lives = np.where(rng.random((12, 40)) < 0.3, np.inf, rng.weibull(1.5, (12, 40)))
    times, failed = np.minimum(lives, 1.6), lives < 1.6
    fit = rj.fit(rj.CureFraction(rj.Weibull()), rj.LifeData.right_censored(times, failed=failed))
    uppers = np.asarray(fit.interval("base.scale", "profile").upper)
    assert np.isnan(uppers[~fit.ok]).all()
    assert fit.ok.sum() >= 6
    for i in np.flatnonzero(fit.ok):

        def cost(x, i=i):
            law = x[0], 0.0, uppers[i]
            lasting = np.log(x[1] + (1 - x[1]) * stats.weibull_min.sf(1.6, *law))
            failing = np.log1p(-x[1]) + stats.weibull_min.logpdf(times[i, failed[i]], *law)
            return -failing.sum() - np.sum(~failed[i]) * lasting

        end = optimize.minimize(cost, [1.0, 0.2], bounds=[(0.2, 9.0), (0.0, 0.9)], tol=1e-12)
        assert fit.loglik[i] + end.fun == pytest.approx(CUT, abs=1e-5)


@pytest.mark.slow
def test_a_bound_that_cannot_be_found_is_nan_with_a_warning():
    def shape_below_a_wall(dist):
        return dist.shape + 0.0 * jnp.sqrt(2.5 - dist.shape)

    fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
    with pytest.warns(rj.AccuracyWarning, match="upper bound of a profile interval is NaN"):
        interval = fit.interval(shape_below_a_wall, "profile")
    np.testing.assert_allclose(interval[1:], [1.504762, np.nan], atol=1e-6)
    with pytest.warns(rj.AccuracyWarning, match="profile test is NaN"):
        test = jax.block_until_ready(
            jax.jit(lambda f: f.test(shape_below_a_wall, 3.0, "profile"))(fit)
        )
    assert np.isnan(test).all()


@pytest.mark.slow
def test_a_thin_curved_region_is_one_loop():
    failures = [700, 820, 950]
    fit = rj.fit(rj.Weibull(), field_data(failures, 3000))
    ax = rj.plot.contour(fit, levels=[0.5], ax=Figure().subplots())
    (path,) = ax.collections[0].get_paths()
    assert len(path.to_polygons(closed_only=False)) == 1
    shapes = path.vertices[:, 0]
    assert (shapes.min(), shapes.max()) == pytest.approx((2.300, 9.113), abs=1e-3)
    logs = np.log(path.vertices)
    for log_shape, log_scale in [*logs, *(logs[1:] + logs[:-1]) / 2]:
        height = weibull_loglik(np.exp(log_shape), log_scale, failures, 3000)
        assert fit.loglik - height == pytest.approx(np.log(2), rel=0.01)


@pytest.mark.slow
def test_a_profile_goes_on_past_a_place_where_the_other_parameters_run_away():
    # Once the scale passes the last failure, the best law is the limit F = (t / scale) ** power.
    times = np.array([410.0, 790, 980, 1150, 1300, 1420, 1540, 1700, 1830, 2250, 2300, 2900])
    fit = rj.fit(rj.Exponentiated(rj.Weibull()), times)
    upper = float(fit.interval("base.scale", "profile", level=0.975, side="upper").upper)
    power = 1 / np.mean(np.log(upper / times))
    limit = stats.powerlaw.logpdf(times, power, scale=upper).sum()
    assert fit.loglik - limit == pytest.approx(CUT, abs=1e-4)


@pytest.mark.slow
def test_a_profile_that_levels_off_at_the_lognormal_limit_has_no_bound():
    times = stats.gengamma(20.0, 0.7).ppf((np.arange(40) + 0.5) / 40)
    fit = rj.fit(rj.GPEF(beta=1.0), times)
    limit = stats.lognorm.logpdf(times, *stats.lognorm.fit(times, floc=0)).sum()
    assert 0 < fit.loglik - limit < 1.92
    assert fit.interval("alpha", "profile").lower == 0
    assert fit.interval("nu", "profile").upper == np.inf
