"""What every exported distribution must do.

Compiling is the cost, so each case has one probe for each precision and one fit. The probe's
batch holds the case itself, then a step up and a step down in each of its parameters.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reliajax as rj
from reliajax._model.parametric import broadcast, map_sites, sites
from tests.support import assert_within_monte_carlo_error

CASES = [
    rj.BirnbaumSaunders(0.6, 20.0),
    rj.BurrXII(3.0, 1.2, 5.0),
    rj.Chen(0.4, 0.7),
    rj.Exponential(0.02),
    rj.ExponentialGamma(0.7),
    rj.Gamma(2.6, 0.3),
    rj.GeneralizedGamma(1.8, 1.4, 30.0),
    rj.Gompertz(0.2, 0.05),
    rj.GPEF(1.6, 2.0, 1.3, 9.0),
    rj.GumbelII(3.5, 40.0),
    rj.InverseGaussian(4.0, 9.0),
    rj.InverseWeibull(3.2, 70.0),
    rj.InvertedExponentiatedExponential(3.0, 5.0),
    rj.InvertedExponentiatedPareto(2.8, 4.0),
    rj.InvertedExponentiatedRayleigh(1.7, 6.0),
    rj.Kumaraswamy(1.8, 2.5),
    rj.LargestExtremeValue(-3.0, 2.0),
    rj.Lindley(0.2),
    rj.Logistic(5.0, 1.5),
    rj.LogLogistic(3.4, 12.0),
    rj.LogNormal(2.0, 0.7),
    rj.Lomax(2.4, 8.0),
    rj.Normal(-1.0, 3.0),
    rj.NuBirnbaumSaunders(3.0, 10.0, 1.4),
    rj.Rayleigh(6.0),
    rj.SmallestExtremeValue(10.0, 4.0),
    rj.Weibull(0.8, 500.0),
    rj.WeightedGPEF(1.5, 2.0, 1.2, 7.0, 1.0),
    rj.CompetingRisks((rj.Exponential(0.05), rj.Weibull(4.0, 12.0))),
    rj.CureFraction(rj.Weibull(2.2, 9.0), 0.3),
    rj.DUS(rj.Exponential(0.5)),
    rj.Exponentiated(rj.Rayleigh(3.0), 0.6),
    rj.KavyaManoharan(rj.Weibull(1.5, 4.0)),
    rj.KumaraswamyG(rj.Exponential(0.3), 2.0, 1.6),
    rj.Mixture((rj.Weibull(3.0, 1.0), rj.Weibull(4.0, 6.0)), [0.35, 0.65]),
    rj.OrderStatistic(rj.Exponential(0.1), 2, 4),
    rj.PGDUS(rj.Exponential(0.4), 1.7),
    rj.Shifted(rj.Weibull(2.8, 5.0), 20.0),
    rj.StepStress((rj.Exponential(0.1), rj.Exponential(0.6)), changes=[4.0]),
]
# Parameters that the data cannot tell from the others.
KNOWN = {rj.GPEF: ["beta"], rj.WeightedGPEF: ["beta", "c"], rj.KumaraswamyG: ["base.rate"]}

STEP, DRAWS = 1e-5, 4000
LOG_ODDS = np.arange(-16.0, 16.5, 0.5)
TAIL = 1 / (1 + np.exp(np.abs(LOG_ODDS)))
BODY = np.abs(LOG_ODDS) <= 4
BAD_SHARES = np.array([0.0, 1.0, -0.1, 1.1, np.nan])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def test_no_exported_family_is_left_out():
    exported = (getattr(rj, name) for name in rj.__all__)
    families = {c for c in exported if isinstance(c, type) and issubclass(c, rj.Distribution)}
    assert {type(case) for case in CASES} == families - {rj.Distribution}


def estimable(dist):
    return [site for site in sites(dist) if site.declared.estimable]


def neighbours(dist):
    """The batch. In a vector of weights, the first entry takes the step."""
    paths = [site.path for site in estimable(dist)]

    def stepped(site):
        values = np.array(site.value)
        if site.path in paths:
            row = 1 + 2 * paths.index(site.path)
            values.reshape(len(values), -1)[row : row + 2, 0] *= [1 + STEP, 1 - STEP]
        return values

    return map_sites(broadcast(dist, (1 + 2 * len(paths),)), stepped)


def probe(dist, x, scored, p, early):
    """`scored` marks the times that count toward the number whose gradient is taken."""

    def score(dist):
        found = {name: getattr(dist, name)(x) for name in ("logpdf", "logcdf", "logsf")}
        found |= {"ppf": dist.ppf(p), "isf": dist.isf(p)}
        logs = found["logpdf"] + 0.7 * found["logcdf"] + 1.9 * found["logsf"]
        # Outside the support the density is 0, and must pass on no NaN.
        density = jnp.exp(jnp.where(found["logpdf"] < jnp.inf, found["logpdf"], -jnp.inf))
        terms = jnp.where(scored, logs, density)
        found["score"] = terms.sum(0) + jnp.where(early, found["ppf"], 0.0).sum(0)
        return found["score"].sum(), found

    gradient, found = jax.grad(score, has_aux=True)(dist)
    draws = dist.sample(jax.random.key(0), DRAWS)
    return found | {"gradient": gradient, "hazard": dist.hazard(x), "draws": draws}


class Findings(NamedTuple):
    dist: rj.Distribution
    failing: float  # the share of the units that fail in the end
    quantiles: np.ndarray
    edges: np.ndarray  # the quantiles and the kinks
    inputs: tuple
    batch: dict
    parts: dict

    def at(self, part, name):
        return self.batch[name][self.parts[part], 0]


def layout(dist, quantiles):
    """The times to probe, and the slice of each kind among them."""
    start, end = map(float, dist.support)
    kinks = [float(time) for time in dist._breakpoints() if start < time < end]
    edges = np.sort(np.concatenate([quantiles, kinks]))
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
    times = {
        "quantiles": quantiles,
        "edges": edges,
        "nodes": nodes.ravel(),
        "below": [-np.inf, start - 1, start],
        "above": [end, end + 1, np.inf],
        "missing": [np.nan],
    }
    stops = np.cumsum([len(part) for part in times.values()])
    parts = {name: slice(s - len(times[name]), s) for name, s in zip(times, stops, strict=True)}
    x = np.concatenate(list(times.values()))
    scored = np.zeros(len(x), bool)
    scored[parts["quantiles"]] = BODY
    return edges, x[:, None], scored[:, None], parts


@functools.cache
def findings(dist):
    cured = float(getattr(dist, "cured", 0.0))
    shares = np.concatenate([(1 - cured) * TAIL, cured + (1 - cured) * TAIL, BAD_SHARES])[:, None]
    early = np.zeros(shares.shape, bool)
    early[: len(TAIL), 0] = BODY
    # A first run, at any times, finds the quantiles at which the second looks.
    run, batch = jax.jit(probe), neighbours(dist)
    _, x, scored, _ = layout(dist, np.ones(len(TAIL)))
    first = jax.device_get(run(batch, x, scored, shares, early))
    lower, upper = first["ppf"][: len(TAIL), 0], first["isf"][len(TAIL) : 2 * len(TAIL), 0]
    quantiles = np.where(LOG_ODDS < 0, lower, upper)
    edges, x, scored, parts = layout(dist, quantiles)
    # NaN in gives NaN out, and so may spoil a gradient: it gets a run of its own.
    missing = {name: first[name][-1] for name in ("logpdf", "logcdf", "logsf", "hazard")}
    x[parts["missing"]] = quantiles[0]
    inputs = (batch, x, scored, shares, early)
    found = jax.device_get(run(*inputs)) | {"missing": missing}
    return Findings(dist, 1 - cured, quantiles, edges, inputs, found, parts)


@pytest.fixture(params=CASES, ids=lambda case: type(case).__name__, scope="module")
def case(request):
    return findings(request.param)


@pytest.mark.slow
def test_quantiles_invert_the_cdf(case):
    share = case.failing / (1 + np.exp(-LOG_ODDS))
    assert np.all(np.diff(case.quantiles) > 0)
    assert_allclose(np.exp(case.at("quantiles", "logcdf")), share, rtol=1e-10)
    survivors = 1 - case.failing + case.failing / (1 + np.exp(LOG_ODDS))
    assert_allclose(np.exp(case.at("quantiles", "logsf")), survivors, rtol=1e-10)


@pytest.mark.slow
def test_the_density_integrates_to_the_cdf(case):
    density = np.exp(case.at("nodes", "logpdf")).reshape(-1, len(NODES))
    cdf, sf = (np.exp(case.at("edges", name)) for name in ("logcdf", "logsf"))
    mass = np.where(cdf[1:] < 0.5, np.diff(cdf), -np.diff(sf))
    assert_allclose(np.diff(case.edges) * (density @ WEIGHTS) / 2, mass, rtol=1e-7)
    assert_allclose(cdf + sf, 1.0, rtol=1e-13)
    ratio = np.exp(case.at("edges", "logpdf") - case.at("edges", "logsf"))
    assert_allclose(case.at("edges", "hazard"), ratio, rtol=1e-11)


@pytest.mark.slow
def test_draws_follow_the_cdf(case):
    draws = case.batch["draws"]
    assert draws.shape == (DRAWS, *case.inputs[0].batch_shape)
    assert np.all((draws > case.dist.support[0]) & (draws <= case.dist.support[1]))
    # The Dvoretzky-Kiefer-Wolfowitz bound, which a sound sampler breaks once in a million.
    seen = np.mean(draws.reshape(-1, 1) <= case.quantiles, axis=0)
    bound = np.sqrt(np.log(2e6) / (2 * draws.size))
    assert_allclose(seen, case.failing / (1 + np.exp(-LOG_ODDS)), rtol=0, atol=bound)


@pytest.mark.slow
def test_gradients_are_finite_and_match_differences(case):
    gradient, score = case.batch["gradient"], case.batch["score"]
    assert all(np.all(np.isfinite(leaf)) for leaf in jax.tree.leaves(gradient))
    pairs = zip(estimable(case.dist), estimable(gradient), strict=True)
    for index, (site, slope) in enumerate(pairs):
        difference = (score[1 + 2 * index] - score[2 + 2 * index]) / (2 * STEP)
        elasticity = np.ravel(slope.value)[0] * np.ravel(site.value)[0]
        assert_allclose(elasticity, difference, rtol=1e-5, atol=1e-5, err_msg=site.path)


@pytest.mark.slow
def test_the_ends_and_beyond_behave_as_in_scipy(case):
    assert_array_equal(case.at("below", "logcdf"), -np.inf)
    assert_array_equal(case.at("below", "logsf"), 0.0)
    assert_allclose(np.exp(case.at("above", "logcdf")), case.failing, rtol=1e-14)
    assert_allclose(np.exp(case.at("above", "logsf")), 1 - case.failing, rtol=1e-14)
    assert_array_equal(case.at("below", "logpdf")[:2], -np.inf)
    assert_array_equal(case.at("above", "logpdf"), -np.inf)
    assert np.all(np.isnan(list(case.batch["missing"].values())))
    start, end = map(float, case.dist.support)
    assert_array_equal(case.batch["ppf"][-5:, 0], [start, end, np.nan, np.nan, np.nan])
    assert_array_equal(case.batch["isf"][-5:, 0], [end, start, np.nan, np.nan, np.nan])

    # At the start the density is its limit, which the trend at the first quantiles shows.
    at_start, (first, second) = case.at("below", "logpdf")[2], case.at("quantiles", "logpdf")[:2]
    limit = first if abs(first - second) < 1e-4 else np.sign(first - second) * np.inf
    assert_allclose(at_start, limit, atol=1e-4)


@pytest.mark.slow
def test_float32_under_vmap_agrees_with_float64_broadcast(case):
    batch, x, scored, shares, early = case.inputs
    x = np.where(scored, x, -np.inf)
    with jax.enable_x64(False):
        run = jax.jit(jax.vmap(functools.partial(single, x=x[:, 0], p=shares[:, 0]), out_axes=-1))
        found = jax.device_get(run(batch))
    assert {value.dtype for value in found.values()} == {np.dtype(np.float32)}
    for name in ("logpdf", "logcdf", "logsf"):
        rows = scored[:, 0]
        assert_allclose(found[name][rows], case.batch[name][rows], 1e-4, 2e-5, err_msg=name)
    spread = np.ptp(case.quantiles[BODY]) if np.isinf(case.dist.support[0]) else 0.0
    rows = early[:, 0]
    assert_allclose(found["ppf"][rows], case.batch["ppf"][rows], rtol=1e-4, atol=1e-6 * spread)
    assert not np.any(np.isnan(found["draws"]))

    # The mean from the density, which leaves out tails of 1e-7.
    nodes = case.inputs[1][case.parts["nodes"], 0]
    moments = (nodes * np.exp(case.at("nodes", "logpdf"))).reshape(-1, len(NODES))
    mean = np.diff(case.edges) @ moments @ WEIGHTS / 2 if case.failing == 1 else np.inf
    assert_allclose(found["mean"], mean, rtol=5e-4)


def single(dist, x, p):
    found = {name: getattr(dist, name)(x) for name in ("logpdf", "logcdf", "logsf")}
    draws = dist.sample(jax.random.key(0), 50)
    return found | {"ppf": dist.ppf(p), "draws": draws, "mean": dist.mean()}


@pytest.mark.slow
def test_a_censored_fit_recovers_the_truth(case):
    known = KNOWN.get(type(case.dist), [])
    model = map_sites(
        case.dist, lambda s: None if s.declared.estimable and s.path not in known else s.value
    )
    draws, end = case.batch["draws"][:, 0], case.quantiles[LOG_ODDS == 2.0][0]
    fit = rj.fit(model, rj.LifeData.right_censored(np.minimum(draws, end), failed=draws <= end))
    for name, error in fit.stderr.items():
        truth = case.dist.params[name]
        assert_within_monte_carlo_error(fit.params[name], truth, error)
        assert np.all(error < 0.5 * np.abs(truth)), name
