"""Fits in batches, and under jit, vmap and grad."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import reliajax as rj

TIMES = np.asarray(rj.datasets.load("ball_bearings").lower)
FAILED = np.arange(23) % 3 != 1


def weibull_shape(times, failed, count=1.0):
    """The root of the profile score, by SciPy."""
    logs = np.log(times / times.max())

    def score(shape):
        weights = count * np.exp(shape * logs)
        return (
            1 / shape + np.average(logs, weights=count * failed) - np.average(logs, weights=weights)
        )

    return optimize.brentq(score, 1e-3, 1e3, xtol=1e-14)


@pytest.mark.slow
def test_a_large_batch_with_stragglers_matches_scipy():
    generator = np.random.default_rng(0)
    times = generator.weibull(generator.uniform(0.3, 8, (3, 433, 1)), (3, 433, 23))
    times[:, ::50] = 4.0
    times[1, 7, 3] = -1.0
    failed = np.broadcast_to(FAILED, times.shape).copy()
    failed[2, 9] = False
    fit = rj.fit(rj.Weibull(), rj.LifeData.right_censored(times, failed=failed))
    status = np.zeros((3, 433), int)
    status[:, ::50] = rj.Status.NO_MAXIMUM
    status[1, 7], status[2, 9] = rj.Status.INVALID_DATA, rj.Status.NO_FAILURES
    np.testing.assert_array_equal(fit.status, status)
    expected = [weibull_shape(t, FAILED) for t in times[status == 0]]
    np.testing.assert_allclose(fit.params["shape"][status == 0], expected, rtol=1e-9)
    interval = fit.interval(rj.Reliability([0.5, 1.0]))
    np.testing.assert_array_equal(np.isnan(interval.lower).all(axis=-1), status != 0)
    assert "no unit failed" in fit[2, 9].message
    assert "27 NO_MAXIMUM" in str(fit)


def test_nested_vmap_under_jit_returns_a_usable_fit():
    times = np.random.default_rng(1).weibull(2.0, (2, 3, 23))
    fit = jax.jit(jax.vmap(jax.vmap(lambda t: rj.fit(rj.Weibull(), t))))(times)
    expected = [[weibull_shape(t, np.ones(23)) for t in row] for row in times]
    np.testing.assert_allclose(fit.estimate("shape"), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_in_times_and_counts(mode):
    counts = np.where(np.arange(23) == 5, 0.0, 1.0 + np.arange(23) % 2)

    @jax.jit
    def shape_and_error(times, counts):
        fit = rj.fit(rj.Weibull(), rj.LifeData.right_censored(times, failed=FAILED, count=counts))
        return jnp.stack([fit.params["shape"], fit.stderr["shape"]])

    by_time, by_count = jax.jit(mode(shape_and_error, argnums=(0, 1)))(TIMES, counts)
    steps = 1e-5 * np.eye(23)
    for found, moved in [
        (by_time, lambda s: (TIMES + s, counts)),
        (by_count, lambda s: (TIMES, counts + s)),
    ]:
        shapes = [[weibull_shape(t, FAILED, c) for t, c in (moved(s), moved(-s))] for s in steps]
        np.testing.assert_allclose(found[0], -np.diff(shapes)[:, 0] / 2e-5, rtol=1e-5, atol=1e-9)
    step = 1e-3 * np.cos(np.arange(23))
    change = shape_and_error(TIMES + step, counts) - shape_and_error(TIMES - step, counts)
    assert by_time[1] @ step == pytest.approx(float(change[1]) / 2, rel=1e-4)


@pytest.mark.slow
def test_second_derivatives_in_a_known_parameter():
    def scale(shape):
        return rj.fit(rj.Weibull(shape=shape), TIMES).params["scale"]

    def closed_form(shape):
        return jnp.mean(TIMES**shape) ** (1 / shape)

    found, expected = (jax.jit(jax.value_and_grad(jax.grad(f)))(1.7) for f in (scale, closed_form))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_hopeless_members_harm_no_gradient():
    times = np.stack([TIMES, np.full(23, np.nan), TIMES, -TIMES])
    failed = np.stack([FAILED, FAILED, np.zeros(23), FAILED])

    def loss(shape, t, times):
        fit = rj.fit(rj.Weibull(shape=shape), rj.LifeData.right_censored(times, failed=failed))
        return jnp.nansum(fit.estimate(rj.Reliability(t)) + fit.dist.scale + fit.loglik)

    def alone(shape, t, times):
        scale = (jnp.sum(times[0] ** shape) / FAILED.sum()) ** (1 / shape)
        z = shape * jnp.log(times[0] / scale)
        loglik = jnp.sum(FAILED * (jnp.log(shape / times[0]) + z) - jnp.exp(z))
        return jnp.exp(-((t / scale) ** shape)) + scale + loglik

    found, expected = (jax.jit(jax.grad(f, (0, 1, 2)))(1.7, 50.0, times) for f in (loss, alone))
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6)


def test_traced_bad_input_gives_a_status():
    def status(flags, shape):
        return rj.fit(rj.Weibull(shape), rj.LifeData.right_censored(TIMES, failed=flags)).status

    flags = np.array([FAILED, 2 * FAILED, FAILED], float)
    found = jax.jit(jax.vmap(status))(flags, np.array([1.0, 1.0, -1.0]))
    assert list(found) == [rj.Status.OK, rj.Status.INVALID_DATA, rj.Status.INVALID_DATA]


@pytest.mark.slow
def test_samples_of_many_lengths_share_a_few_compilations():
    compilations = []

    def listen(event, seconds, **details):
        compilations.append(event.endswith("backend_compile_duration"))

    generator = np.random.default_rng(2)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for rows in generator.integers(10, 501, 200):
            data = rj.LifeData.right_censored(
                generator.random(rows), failed=np.arange(rows) % 3 > 0
            )
            assert rj.fit(rj.Exponential(), data).params["rate"] > 0
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert 1 <= sum(compilations) <= 8


@pytest.mark.slow
def test_importing_changes_no_state_and_loads_no_extra():
    script = """
import sys, jax
before = dict(jax.config.values)
import reliajax
assert {k: jax.config.values[k] for k in before} == before
jax.config.update("jax_num_cpu_devices", 2)  # refused once a backend has started
slow = {"pandas", "matplotlib", "optax", "blackjax", "tqdm", "scipy.stats"} & set(sys.modules)
assert not slow, slow
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
