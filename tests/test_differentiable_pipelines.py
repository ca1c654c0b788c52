"""The likelihood as a loss, derivatives of draws, and the examples that rest on them."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import reliajax as rj
from tests.support import ROOT


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_loglik_of_a_minibatch_has_the_gradient_of_each_row():
    rng = np.random.default_rng(0)
    shape, scale, times = rng.uniform(0.5, 3.0, (3, 12))
    failed = rng.random(12) < 0.6

    @jax.jit
    @jax.value_and_grad
    def loss(parameters, times, failed):
        return rj.loglik(rj.Weibull(*parameters), rj.LifeData.right_censored(times, failed=failed))

    value, (by_shape, by_scale) = loss((shape, scale), times, failed)
    law, z = stats.weibull_min(shape, scale=scale), np.log(times / scale)
    assert_allclose(value, np.where(failed, law.logpdf(times), law.logsf(times)).sum(), 1e-12)
    assert_allclose(by_shape, failed * (1 / shape + z) - z * np.exp(shape * z), 1e-11)
    assert_allclose(by_scale, shape / scale * (np.exp(shape * z) - failed), 1e-11)


def test_draws_are_differentiable_in_parameters_stresses_and_change_times():
    def draws(values):
        shape, energy, kelvin, change = values
        key = jax.random.key(0)
        life = rj.Weibull(shape, rj.Arrhenius("kelvin", intercept=-17.0, energy=energy))
        steps = rj.StepStress(
            life, [change], "cumulative-exposure", stresses={"kelvin": [330.0, kelvin]}
        )
        levels = rj.ConstantStress(rj.TypeII(8, 5), {"kelvin": [330.0, kelvin]})
        return jnp.concatenate([steps.sample(key, 12), levels.sample(key, life).lower])

    point = np.array([2.0, 0.5, 360.0, 1.2])
    both = jax.jit(lambda point: (draws(point), jax.jacrev(draws)(point)))
    jacobian = both(point)[1]
    for column, step in zip(jacobian.T, np.diag(1e-6 * point), strict=True):
        difference = (both(point + step)[0] - both(point - step)[0]) / (2 * step.sum())
        assert np.any(difference != 0)
        assert_allclose(column, difference, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_the_neural_weibull_example_learns_each_units_law():
    result = example("neural_weibull")["main"]()
    # With 82 weights and 6000 units, the expected loss from estimation is about 82/12000.
    assert abs(result["truth"] - result["network"]) < 0.02
    assert result["b10_error"] < 0.08


@pytest.mark.slow
def test_the_influence_example_agrees_with_refitting():
    script = example("influence")
    result, hours, failed = script["main"](), script["HOURS"], script["FAILED"]

    def b10(count, hours):
        def score(k):
            mean_log = np.average(np.log(hours), weights=count * hours**k)
            return 1 / k + np.average(np.log(hours), weights=count * failed) - mean_log

        k = optimize.brentq(score, 0.1, 10.0, xtol=1e-14)
        return (-np.log(0.9) * (count @ hours**k) / (count @ failed)) ** (1 / k)

    ones, steps = np.ones_like(hours), 1e-4 * np.eye(len(hours))
    assert_allclose(result["b10"], b10(ones, hours), 1e-8)
    by_count = [(b10(ones + step, hours) - b10(ones - step, hours)) / 2e-4 for step in steps]
    by_time = [(b10(ones, hours + step) - b10(ones, hours - step)) / 2e-4 for step in steps]
    assert_allclose(result["by_count"], by_count, 1e-6)
    assert_allclose(result["by_time"], by_time, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_the_design_example_reaches_its_target():
    diameter = example("design_tuning")["main"]()["diameter"]
    strength = stats.weibull_min(12.0, scale=0.6 * np.pi * diameter**2 / 4)
    failure, _ = integrate.quad(
        lambda z: stats.norm.pdf(z) * strength.cdf(np.exp(3.4 + 0.25 * z)), -9, 12, epsabs=1e-14
    )
    assert_allclose(failure, 1e-4, 1e-7)
