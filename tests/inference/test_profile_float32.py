"""A float32 profile is right to a tenth of a standard error, or NaN with a warning."""

import warnings

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import reliajax as rj

Z = stats.norm.ppf(0.975)
EDGES = np.append(np.linspace(0.0, 300.0, 37), np.inf)


def shape_bounds(profile):
    """The 95% bounds, from the profile log-likelihood of a shape."""
    top = optimize.minimize_scalar(lambda k: -profile(k), None, (0.3, 6), options={"xatol": 1e-8})
    return [
        optimize.brentq(lambda k: profile(k) + top.fun + Z**2 / 2, top.x, end, xtol=1e-9)
        for end in (0.1, 12.0)
    ]


def complete_profile(times):
    logs = np.log(times / times.mean())
    size, total = len(logs), logs.sum()
    return lambda k: size * (np.log(k) - np.log(np.exp(k * logs).sum())) + k * total


def binned_profile(counts):
    def cost(log_scale, shape):
        hazards = (EDGES / np.exp(log_scale)) ** shape
        return -counts @ (np.log(-special.expm1(-np.diff(hazards))) - hazards[:-1])

    return lambda shape: -optimize.minimize_scalar(cost, (4.5, 4.7), args=(shape,), tol=1e-12).fun


def assert_near(interval, expected):
    stderr = (expected[1] - expected[0]) / (2 * Z)
    np.testing.assert_allclose(np.ravel(interval[1:]), expected, rtol=0, atol=0.1 * stderr)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::reliajax.AccuracyWarning")
@pytest.mark.parametrize("rows", [10, 10**4, 10**6])
def test_a_batch_of_many_rows(rows):
    times = 1e6 * np.random.default_rng(1).weibull(1.001716, rows)
    with jax.enable_x64(False):
        interval = rj.fit(rj.Weibull(), times[None]).interval("shape", "profile")
    assert interval.lower.dtype == np.float32
    assert_near(interval, shape_bounds(complete_profile(times)))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::reliajax.AccuracyWarning")
def test_a_batch_of_1e8_units_in_counts():
    shares = -np.diff(stats.weibull_min.sf(EDGES, 1.0002, scale=100.0))
    counts = np.random.default_rng(0).multinomial(10**8, shares).astype(float)
    bounds = shape_bounds(binned_profile(counts))
    with jax.enable_x64(False):
        fit = rj.fit(
            rj.Weibull(),
            rj.LifeData.interval(EDGES[None, :-1], EDGES[None, 1:], count=counts[None]),
        )
        interval = fit.interval("shape", "profile")
        statistic = fit.test("shape", bounds, "profile").statistic
    assert_near(interval, bounds)
    np.testing.assert_allclose(statistic[0], [Z, -Z], atol=0.1)


@pytest.mark.slow
def test_a_quantity_that_float32_cannot_resolve_is_nan_with_a_warning():
    with jax.enable_x64(False):
        fit = rj.fit(rj.Exponential(), np.linspace(0.5, 1.5, 10)[None])
        with pytest.warns(rj.AccuracyWarning, match="enable_x64"):
            interval = fit.interval(lambda dist: dist.rate + 4e6, "profile")
    assert np.isnan(interval[1:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("batch", [(), (1,)])
def test_a_fit_used_at_another_precision(batch):
    times = 1e6 * np.random.default_rng(1).weibull(1.001716, 10**4)
    with jax.enable_x64(False):
        fit = rj.fit(rj.Weibull(), times.reshape(*batch, -1))
    with warnings.catch_warnings(action="error"):
        interval = fit.interval("shape", "profile")
    np.testing.assert_allclose(np.ravel(interval[1:]), shape_bounds(complete_profile(times)), 1e-6)
