"""Regressions whose covariates are skewed, far out or nearly collinear, from the default starts."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import reliajax as rj

MODEL = rj.Weibull(scale=rj.LogLinear("x"))
TIMES = np.array([10, 12, 13, 20, 22, 25, 60, 60.0])
# From SciPy, on the six failures: the far units add nothing to the likelihood there.
ANSWER, LOGLIK = [11.92132, 2.502734, 0.645203], -11.292058


def estimates(fit):
    return np.stack(list(fit.params.values()), axis=-1)


def two_groups_and(far):
    x = {"x": [0, 0, 0, 1, 1, 1, far, far]}
    return rj.LifeData.right_censored(TIMES, failed=TIMES < 60, covariates=x)


@pytest.mark.slow
@pytest.mark.parametrize("far", [200, 1e4, 1e6, 1e9])
def test_survivors_far_out_on_a_covariate(far):
    fit = rj.fit(MODEL, two_groups_and(far))
    assert_allclose(estimates(fit), ANSWER, rtol=1e-6)
    assert_allclose(fit.loglik, LOGLIK, rtol=1e-7)


@pytest.mark.slow
def test_derivatives_pass_through_a_fit_with_far_survivors():
    def slope(stretch):
        times = TIMES * stretch ** np.array([0, 0, 0, 1, 1, 1, 0, 0])
        x = two_groups_and(1e4).covariates
        data = rj.LifeData.right_censored(times, failed=TIMES < 60, covariates=x)
        return rj.fit(MODEL, data).params["scale.x"]

    # Stretching the lives at x = 1 adds the stretch's logarithm to the slope.
    assert_allclose(jax.grad(slope)(2.0), 0.5, rtol=1e-8)


@pytest.mark.slow
def test_far_survivors_in_a_float32_batch():
    with jax.enable_x64(False):
        fits = rj.fit(MODEL, rj.LifeData.stack([two_groups_and(far) for far in (200, 1e3, 1e4)]))
    assert_allclose(estimates(fits), [ANSWER] * 3, rtol=1e-3)


@pytest.mark.slow
def test_left_censored_units_far_out_on_the_other_side():
    lower, upper = np.append(TIMES[:6], [0, 0]), np.append(TIMES[:6], [5, 5])
    data = rj.LifeData.interval(lower, upper, covariates={"x": [0, 0, 0, 1, 1, 1, -200, -200]})
    assert_allclose(estimates(rj.fit(MODEL, data)), ANSWER, rtol=1e-6)


def test_far_survivors_that_hold_the_slope_back():
    data = two_groups_and(-200)
    x, failed = data.covariates["x"], TIMES < 60

    def minus_loglik(point):
        law = stats.weibull_min(point[0], scale=np.exp(point[1] + point[2] * x / 200))
        return -np.where(failed, law.logpdf(TIMES), law.logsf(TIMES)).sum()

    best = optimize.minimize(minus_loglik, [3, 3, -2], method="Nelder-Mead", tol=1e-11)
    assert_allclose(estimates(rj.fit(MODEL, data)), best.x / [1, 1, 200], rtol=1e-5)


def newton_step_in_errors(shape, coefficients, design, times, failed):
    """From the Weibull regression's score, which is zero only at the one maximum."""
    z = shape * (np.log(times) - design @ coefficients)
    cumhazard = np.exp(z)
    scores = np.column_stack(
        [(cumhazard - failed)[:, None] * design, failed + z * (failed - cumhazard)]
    )
    return np.linalg.norm(np.linalg.qr(scores)[0].sum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(("shape", "slope"), [(2, 0.5), (2, -0.02), (0.4, 0.5)])
def test_a_lognormal_covariate(x64, shape, slope):
    rng = np.random.default_rng(0)
    x = np.minimum(rng.lognormal(0, 2, (200, 60)), 1000)
    lives = np.exp(2 + slope * x) * rng.weibull(shape, x.shape)
    times, failed = np.minimum(lives, 30), lives < 30
    with jax.enable_x64(x64):
        fits = rj.fit(MODEL, rj.LifeData.right_censored(times, failed=failed, covariates={"x": x}))
    assert np.all(fits.ok)
    for found, *sample in zip(estimates(fits).astype(float), x, times, failed, strict=True):
        design = np.column_stack([np.ones(60), sample[0]])
        miss = newton_step_in_errors(found[0], found[1:], design, *sample[1:])
        assert miss < (1e-6 if x64 else 0.01)


@pytest.mark.slow
def test_nearly_collinear_covariates():
    rng = np.random.default_rng(1)
    x = rng.normal(size=40)
    y, times = x + 1e-3 * rng.normal(size=40), np.exp(x) * rng.weibull(2, 40)
    data = rj.LifeData.complete(times, covariates={"x": x, "y": y})
    found = estimates(rj.fit(rj.Weibull(scale=rj.LogLinear("x", "y")), data))
    design = np.column_stack([np.ones(40), x, y])
    assert newton_step_in_errors(found[0], found[1:], design, times, np.ones(40)) < 1e-6


@pytest.mark.parametrize("others", [(1, 1), (200, 200), (1, 1e4)])
def test_true_separation_is_still_refused(others):
    data = rj.LifeData.right_censored(
        TIMES, failed=TIMES < 60, covariates={"x": [0] * 6 + [*others]}
    )
    assert rj.fit(MODEL, data, throw=False).status == rj.Status.NO_MAXIMUM
