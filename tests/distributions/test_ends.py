"""The ends of the support, and what lies beyond them. Limits come from series expansions."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reliajax as rj

pytestmark = pytest.mark.filterwarnings("error")
INF, E = math.inf, math.e


class OwnLogNormal(rj.Distribution):
    sigma: float

    def logpdf(self, x):
        return jax.scipy.stats.norm.logpdf(jnp.log(x), scale=self.sigma) - jnp.log(x)

    def logcdf(self, x):
        return jax.scipy.stats.norm.logcdf(jnp.log(x), scale=self.sigma)


class OwnWeibull(rj.Distribution):
    shape: float

    def cumhazard(self, x):
        return (x / 4.0) ** self.shape


class Cancelling(rj.Distribution):
    """Its formula is log 0 for x below epsilon."""

    theta: float

    def logcdf(self, x):
        return self.theta * jnp.log(1.0 - jnp.exp(-x))


class ProductOfUniforms(rj.Distribution):
    """The density is −log x."""

    support = (0, 1)

    def logpdf(self, x):
        return jnp.log(-jnp.log(x))

    def logcdf(self, x):
        return jnp.log(x) + jnp.log1p(-jnp.log(x))


class Pareto(rj.Distribution):
    shape: float
    support = (3, math.inf)

    def cumhazard(self, x):
        return self.shape * jnp.log(x / 3.0)


POWERS = np.array([0.001, 1 - 1e-9, 1.0, 1 + 1e-9, 40.0])
SIGMAS = np.array([1.0, 30.0, 300.0])
UNIFORM = rj.Kumaraswamy(1.0, 1.0)


def around(limit):
    return [INF, INF, limit, 0.0, 0.0]


AT_THE_START = [
    (rj.LogNormal(0.0, SIGMAS), 0.0),
    (rj.LogNormal(-700.0, 1.0), 0.0),
    (rj.InverseWeibull(0.001, 1.0), 0.0),
    (rj.GumbelII(0.001, 1.0), 0.0),
    (rj.NuBirnbaumSaunders(1.0, 1.0, 0.001), 0.0),
    (rj.InverseGaussian(1.0, 1e-300), 0.0),
    (rj.InvertedExponentiatedRayleigh(2.0, 1e-300), 0.0),
    (rj.InvertedExponentiatedPareto(3.0, POWERS), around(3.0)),
    (rj.Exponential(1e200), 1e200),
    (rj.Rayleigh(1e-200), 0.0),
    (rj.Weibull(POWERS, 4.0), around(0.25)),
    (rj.LogLogistic(POWERS, 4.0), around(0.25)),
    (rj.BurrXII(POWERS, 3.0, 4.0), around(0.75)),
    (rj.Chen(3.0, POWERS), around(3.0)),
    (rj.Gamma(POWERS, 3.0), around(3.0)),
    (rj.GeneralizedGamma(100.0 * POWERS, 0.01, 4.0), around(0.25 / math.factorial(100))),
    (rj.GPEF(2.0, 3.0, 0.5 * POWERS, 4.0), around(2 * math.sqrt(0.75 / math.pi))),
    (rj.Kumaraswamy(POWERS, 3.0), around(3.0)),
    (rj.Lomax(3.0, 4.0), 0.75),
    (rj.Gompertz(3.0, 4.0), 12.0),
    (rj.Lindley(3.0), 2.25),
    (rj.Exponentiated(rj.Weibull(1 / 49, 4.0), 49 * POWERS), around(0.25)),
    (rj.Exponentiated(rj.LogNormal(0.0, 1.0), 1e-4), 0.0),
    (rj.DUS(rj.Weibull(POWERS, 4.0)), around(0.25 / (E - 1))),
    (rj.KavyaManoharan(rj.Weibull(POWERS, 4.0)), around(0.25 * E / (E - 1))),
    (rj.PGDUS(rj.Weibull(0.5, 4.0), 2 * POWERS), around(0.25 / (E - 1) ** 2)),
    (rj.KumaraswamyG(rj.Weibull(0.5, 4.0), 2 * POWERS, 3.0), around(0.75)),
    (rj.OrderStatistic(rj.Weibull(0.5 * POWERS, 4.0), 2, 5), around(2.5)),
    (rj.Shifted(rj.LogNormal(0.0, SIGMAS), 7.0), 0.0),
    (rj.Exponentiated(rj.Shifted(rj.Weibull(0.5, 4.0), 1e9), 2 * POWERS), around(0.25)),
    (rj.CureFraction(rj.Shifted(rj.LogNormal(0.0, 8.0), 7.0), 0.2), 0.0),
    (rj.CureFraction(rj.Weibull(POWERS, 4.0), 0.2), around(0.2)),
    (
        rj.Mixture((rj.Exponential(2.0), rj.Weibull(POWERS, 4.0)), [0.2, 0.8]),
        [INF, INF, 0.6, 0.4, 0.4],
    ),
    (rj.Mixture((rj.Exponential(2.0), rj.Shifted(rj.Gamma(0.5, 1.0), 1.0)), [0.2, 0.8]), 0.4),
    (rj.CompetingRisks((rj.Exponential(2.0), rj.LogNormal(0.0, SIGMAS))), 2.0),
    (rj.StepStress((rj.LogNormal(0.0, SIGMAS), rj.Exponential(1.0)), [5.0]), 0.0),
    (rj.StepStress((rj.Weibull(POWERS, 4.0), rj.Weibull(0.5, 1.0)), [5.0]), around(0.25)),
    *(
        (rj.StepStress(rj.Weibull(POWERS, 4.0), [5.0], model, factors=[3.0]).at(step=1), limits)
        for model in ("tampered-random-variable", "tampered-failure-rate")
        for limits in [around(0.75)]
    ),
    (OwnLogNormal(SIGMAS), 0.0),
    (OwnWeibull(POWERS), around(0.25)),
    (rj.Exponentiated(OwnWeibull(3.0), np.array([0.3, 0.4])), [INF, 0.0]),
    (Cancelling(np.array([0.5, 2.0])), [INF, 0.0]),
    (ProductOfUniforms(), INF),
    (Pareto(6.0), 2.0),
]

AT_THE_END = [
    (rj.Kumaraswamy(3.0, POWERS), around(3.0)),
    (rj.Shifted(rj.Kumaraswamy(3.0, POWERS), 0.1), around(3.0)),
    (rj.Exponentiated(UNIFORM, 3.0), 3.0),
    (rj.DUS(UNIFORM), E / (E - 1)),
    (rj.KavyaManoharan(UNIFORM), 1 / (E - 1)),
    (rj.PGDUS(UNIFORM, 3.0), 3 * E / (E - 1)),
    (rj.KumaraswamyG(rj.Kumaraswamy(1.0, 0.5), 3.0, 2 * POWERS), around(9.0)),
    (rj.OrderStatistic(rj.Kumaraswamy(1.0, 0.5), 4, 5), 10.0),
    (rj.Mixture((UNIFORM, rj.Kumaraswamy(3.0, 1.1)), [0.2, 0.8]), 0.2),
    (rj.CompetingRisks((UNIFORM, rj.Exponential(2.0))), math.exp(-2.0)),
    (rj.CompetingRisks((rj.Kumaraswamy(1.0, 0.5), rj.Kumaraswamy(4.0, 0.5))), 2.0),
    (ProductOfUniforms(), 0.0),
]


def name(case):
    return type(case).__name__ if isinstance(case, rj.Distribution) else ""


@pytest.mark.slow
@pytest.mark.parametrize(("dist", "limit"), AT_THE_START, ids=name)
def test_the_start(dist, limit):
    start = dist.support[0]
    x = np.array([start, start - 1.0, -INF, INF], float)[:, None]
    pdf, hazard, cdf = jax.jit(lambda d: (d.pdf(x), d.hazard(x), d.cdf(x)))(dist)
    assert_allclose(pdf[0], limit, rtol=1e-11)
    assert_allclose(hazard[0], limit, rtol=1e-11)
    for values in (pdf[1:], hazard[1:3], cdf[:3]):
        assert_array_equal(values, 0.0)


@pytest.mark.slow
@pytest.mark.parametrize(("dist", "limit"), AT_THE_END, ids=name)
def test_the_end(dist, limit):
    x = dist.support[1] + np.array([[0.0], [1.0], [INF]])
    pdf, sf = jax.jit(lambda d: (d.pdf(x), d.sf(x)))(dist)
    assert_allclose(pdf[0], limit, rtol=1e-11)
    assert_array_equal(pdf[1:], 0.0)
    assert_array_equal(sf, 0.0)


def test_the_causes_of_a_failure_at_the_start():
    risks = rj.CompetingRisks((rj.Exponential(0.75), rj.Weibull(POWERS, 4.0)))
    assert_allclose(risks.cause_probabilities(0.0)[1], [1.0, 1.0, 0.25, 0.0, 0.0])
    assert_array_equal(risks.sample_causes(jax.random.key(0), 0.0), -1)


def test_a_density_vanishes_where_its_hazard_overflows():
    assert rj.Chen(0.4, 3.0).pdf(1e200) == 0


def test_a_wide_lognormal_in_float32():
    with jax.enable_x64(False):
        assert rj.LogNormal(0, 30).pdf(0) == 0
        for dist in (rj.LogNormal(0.0, SIGMAS), OwnLogNormal(SIGMAS[:2])):
            assert_array_equal(dist.pdf(0.0), 0.0)


@pytest.mark.parametrize("family", [lambda s: rj.Weibull(1.0, s), lambda s: Pareto(1 / s)])
def test_a_finite_limit_has_its_derivative(family):
    def log_density(size):
        return family(size).logpdf(family(size).support[0])

    assert_allclose(jax.grad(log_density)(4.0), -0.25)


def test_a_limit_that_the_formula_hides_is_nan_with_a_warning():
    with pytest.warns(rj.AccuracyWarning, match="limit"):
        assert np.isnan(Cancelling(1.0).pdf(0.0))
