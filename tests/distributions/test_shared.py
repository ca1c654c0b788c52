"""`Shared` on an array, and in places where it could join nothing."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import reliajax as rj

pytestmark = pytest.mark.filterwarnings("error")
Multivariate = rj.MultivariateNuBirnbaumSaunders
TIMES = np.array([[3.0, 5.0, 9.0, 14.0], [2.0, 7.0, 8.0, 20.0]])


def lives(size):
    scores = np.random.default_rng(0).multivariate_normal(
        np.zeros(size), 0.6 * np.eye(size) + 0.4, 80
    )
    return np.exp(np.arcsinh(1.5 * scores) / 0.6)


def multivariate_loglik(x, alpha, beta, nu, r):
    angle, size = nu * np.log(x / beta), x.shape[1]
    normal = stats.multivariate_normal(np.zeros(size), (1 - r) * np.eye(size) + r)
    slopes = 2 * nu * np.cosh(angle) / (alpha * x)
    return normal.logpdf(2 * np.sinh(angle) / alpha).sum() + np.log(slopes).sum()


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3])
def test_a_shared_array_is_one_number(size):
    x = lives(size)
    fit = rj.fit(Multivariate(nu=rj.Shared("nu"), corr=rj.Shared("r")), x)

    def loss(y):
        alpha, beta = np.exp(y[:-2]).reshape(2, size)
        return -multivariate_loglik(x, alpha, beta, np.exp(y[-2]), np.tanh(y[-1]))

    best = optimize.minimize(loss, [1.1] * size + [0.0] * size + [-0.5, 0.4])
    assert_allclose(fit.loglik, -best.fun, rtol=1e-9)
    assert_allclose(fit.params["nu"], np.full(size, np.exp(best.x[-2])), rtol=1e-4)
    assert_allclose(fit.params["r"][0, 1:], np.tanh(best.x[-1]), rtol=1e-4)
    assert_allclose(fit.aic, 2 * best.fun + 2 * len(best.x), rtol=1e-9)
    assert "\nnu " in str(fit)


@pytest.mark.slow
def test_shared_tampering_factors_are_one_number():
    # The rates before and after the first change are failures over time on test.
    times = np.array([1.0, 4.0, 6.0, 7.0, 9.0, 11.0, 12.0])
    model = rj.StepStress(
        rj.Exponential(), [5.0, 10.0], "tampered-failure-rate", factors=rj.Shared("factor")
    )
    fit = rj.fit(model, times)
    assert_allclose(fit.params["factor"], [(5 / 20) / (2 / 30)] * 2, rtol=1e-7)
    # The prior counts once, and not once for each step.
    known = rj.StepStress(
        rj.Exponential(0.1), [5.0, 10.0], "tampered-failure-rate", factors=rj.Shared("factor")
    )
    posterior = rj.bayes(known, times, {"factor": rj.Gamma(3.0, 1.0)}, key=jax.random.key(0))
    assert_allclose(posterior.estimate("factor"), (3 + 5) / (1 + 0.1 * 20), rtol=0.02)


def test_arrays_of_different_sizes_cannot_be_shared():
    model = Multivariate(nu=rj.Shared("nu"))
    with pytest.raises(ValueError, match="different sizes"):
        rj.fit((model, model), (lives(2), lives(3)))


@pytest.mark.slow
def test_a_name_that_joins_nothing_warns():
    model = rj.Weibull(rj.Shared("shape"))
    with pytest.warns(UserWarning, match="fitted separately"):
        rj.fit(model, TIMES)
    with pytest.warns(UserWarning, match=r"Shared\('shape'\) appears once"):
        rj.fit((model, rj.Weibull()), tuple(TIMES))
    rj.fit(model, TIMES[0])


@pytest.mark.parametrize(
    "build",
    [
        lambda hole: Multivariate(nu=[hole, 0.5]),
        lambda hole: rj.Weibull([hole, 2.0]),
        lambda hole: rj.Mixture((rj.Weibull(), rj.Weibull()), [hole, hole]),
        lambda hole: rj.StepStress(rj.Exponential(), [hole]),
        lambda hole: rj.OrderStatistic(rj.Weibull(), hole, 3),
    ],
)
@pytest.mark.parametrize("hole", [None, rj.Shared("a")])
def test_a_hole_that_cannot_be_estimated_is_refused(build, hole):
    with pytest.raises(ValueError, match="must"):
        build(hole)
