"""Components that could trade places come out in one order."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import reliajax as rj
from reliajax._likelihood.coordinates.ordering import _sorting

QUANTILES = (np.arange(20) + 0.5) / 20
PAIR = rj.Mixture((rj.Rayleigh(), rj.Rayleigh()))


def clusters(rng, samples, sizes=(10, 22), scales=(1.0, 30.0)):
    parts = [rng.rayleigh(scale, (samples, n)) for n, scale in zip(sizes, scales, strict=True)]
    return np.concatenate(parts, axis=1)


def test_sorting_keeps_to_each_class():
    rng, sorting = np.random.default_rng(0), jax.jit(_sorting)
    for _ in range(200):
        keys, classes = rng.choice([0.0, 1.0, 2.0, np.inf], 6), rng.integers(3, size=6)
        expected = np.arange(6)
        for places in (np.flatnonzero(classes == kind) for kind in range(3)):
            expected[places] = places[np.argsort(keys[places], kind="stable")]
        assert sorting(keys, classes == classes[:, None]).tolist() == expected.tolist()


@pytest.mark.slow
def test_every_fit_of_a_batch_has_the_early_component_first():
    fit = rj.fit(PAIR, rj.LifeData.complete(clusters(np.random.default_rng(0), 100)))
    assert np.all(fit.ok)
    for group in (fit.params, fit.stderr):
        assert np.all(group["components.0.scale"] < group["components.1.scale"])
    assert_allclose(fit.params["weights"][:, 0], 10 / 32, atol=0.1)


@pytest.mark.slow
def test_initial_values_name_the_components():
    times = clusters(np.random.default_rng(1), 1)[0]
    rising, falling = (
        rj.fit(PAIR, times, init={"components.0.scale": first, "components.1.scale": second})
        for first, second in [(1.0, 30.0), (30.0, 1.0)]
    )
    assert rising.params["components.0.scale"] < 2 < falling.params["components.0.scale"]
    assert_allclose(falling.params["weights"], rising.params["weights"][::-1], rtol=1e-6)


@pytest.mark.slow
def test_known_values_allow_a_trade_only_if_equal_and_keep_their_own_derivatives():
    times = np.concatenate([stats.weibull_min.ppf(QUANTILES, 2.0, scale=s) for s in (1.0, 5.0)])
    samples = times * np.random.default_rng(2).lognormal(0.0, 0.05, (8, 40))

    def scales(known, times):
        first, second, weight = known
        parts = (rj.Weibull(shape=first), rj.Weibull(shape=second))
        model = rj.Mixture(parts, jnp.stack([weight, 1 - weight]))
        found = jnp.stack([part.scale for part in rj.fit(model, times).dist.components])
        return found, found

    def by_scipy(known, times, start):
        def cost(logs):
            terms = stats.weibull_min.logpdf(times[:, None], known[:2], scale=np.exp(logs))
            return -special.logsumexp(terms, b=[known[2], 1 - known[2]], axis=1).sum()

        return np.exp(optimize.minimize(cost, np.log(start), jac="3-point", tol=1e-9).x)

    run = jax.jit(jax.vmap(jax.jacfwd(scales, has_aux=True), (None, 0)))
    equal = np.array([2.0, 2.0, 0.5])
    for sample, slopes, found in zip(samples, *run(equal, samples), strict=True):
        assert_allclose(found, by_scipy(equal, sample, [1.0, 5.0]), rtol=1e-6)
        ends = [[by_scipy(equal + s * 1e-3 * e, sample, found) for e in np.eye(3)] for s in (1, -1)]
        assert_allclose(slopes.T, np.subtract(*ends) / 2e-3, atol=1e-3)

    # A known shape or weight that suits the late failures holds its component there.
    late = stats.weibull_min.ppf(QUANTILES, 8.0, scale=5.0)
    steep = np.tile(np.concatenate([times[:20], late]), (8, 1))
    heavy = np.tile(np.concatenate([times[:20:2], times[20:], times[20::2]]), (8, 1))
    for known, data in [([8.0, 2.0, 0.5], steep), ([2.0, 2.0, 0.75], heavy)]:
        found = run(np.array(known), data)[1][0]
        assert_allclose(found, by_scipy(np.array(known), data[0], [5.0, 1.0]), rtol=1e-6)
