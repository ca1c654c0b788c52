"""A user's subclass gets everything, on positive, bounded and real supports."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import reliajax as rj


class MyWeibull(rj.Distribution):
    shape: float
    scale: float

    def cumhazard(self, x):
        return (x / self.scale) ** self.shape


class Frechet(rj.Distribution):
    """Its log CDF is written so that it rounds to 0 in the upper tail."""

    shape: float = rj.positive()
    scale: float = rj.positive()

    def logpdf(self, x):
        z = x / self.scale
        return jnp.log(self.shape / self.scale) - (self.shape + 1) * jnp.log(z) - z**-self.shape

    def logcdf(self, x):
        return jnp.log(jnp.exp(-((x / self.scale) ** -self.shape)))


class Power(rj.Distribution):
    a: float

    support = (np.float64(2), 5)

    def logcdf(self, x):
        return self.a * jnp.log((x - 2) / 3)


class Gumbel(rj.Distribution):
    mu: float = rj.location()
    sigma: float = rj.positive()

    support = (-math.inf, math.inf)

    def cumhazard(self, x):
        return jnp.exp((x - self.mu) / self.sigma)


class Nakagami(rj.Distribution):
    m: float = rj.positive()
    theta: float = rj.rate(gamma_shape=lambda dist: dist.m)

    def exposure(self, x):
        return x**2


class Fading(rj.Distribution):
    """A hazard that dies away, so that the share exp(−total) never fails."""

    total: float = rj.rate()

    def exposure(self, x):
        return -jnp.expm1(-x)


UNITS = np.array([1e-9, 1.0, 1e9])
TAILS = np.array([1e-30, 1e-9, 0.3])[:, None]
CASES = {
    "cumhazard": (MyWeibull(1.7, UNITS), stats.weibull_min(1.7, scale=UNITS)),
    "logpdf and logcdf": (Frechet(2.5, UNITS), stats.invweibull(2.5, scale=UNITS)),
    "bounded": (Power([0.5, 3.0]), stats.powerlaw([0.5, 3.0], 2, 3)),
    "real": (Gumbel(40 * UNITS, UNITS), stats.gumbel_l(40 * UNITS, UNITS)),
    "gamma-type": (Nakagami(1.5, 1.5 / UNITS**2), stats.nakagami(1.5, scale=UNITS)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_quantiles_and_density_match_scipy_at_any_unit(case):
    dist, law = CASES[case]
    x = law.ppf([[0.2], [0.9]])
    survivors = np.concatenate([TAILS, [[1 - 2.0**-30]]])
    quantiles, logpdf = jax.jit(lambda d: (d.isf(survivors), d.logpdf(x)))(dist)
    assert_allclose(quantiles, [*law.isf(TAILS), law.ppf(2.0**-30)], rtol=1e-9)
    assert_allclose(logpdf, law.logpdf(x), rtol=1e-9)


@pytest.mark.slow
def test_a_heavy_tail_that_the_formula_rounds_away_still_counts():
    dist, law = CASES["logpdf and logcdf"]
    assert_allclose(dist.moment([[2.0], [2.5]]), [law.moment(2), [np.inf] * 3], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cumhazard", "logpdf and logcdf", "real"])
def test_fits_need_no_start_at_any_unit(case):
    dist, law = CASES[case]
    unit_law = law.dist(*(np.broadcast_to(a, 3)[1] for a in law.args))
    times = unit_law.rvs(40, random_state=0)
    end = np.quantile(times, 0.75)
    failed, times = times <= end, np.minimum(times, end)
    located = case == "real"

    def loglik(p):
        candidate = law.dist(*p) if located else law.dist(p[0], scale=p[1])
        return np.where(failed, candidate.logpdf(times), candidate.logsf(times)).sum()

    start = [np.broadcast_to(value, 3)[1] for value in dist.params.values()]
    best = optimize.minimize(
        lambda p: -loglik(p), start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}
    ).x
    for unit in UNITS:
        fit = rj.fit(type(dist)(), rj.LifeData.right_censored(unit * times, failed=failed))
        assert_allclose(list(fit.params.values()), best * [unit if located else 1, unit], rtol=1e-6)


@pytest.mark.slow
def test_draws_and_intervals_are_those_of_the_built_in_family():
    own, known = MyWeibull(1.7, 300.0), rj.Weibull(1.7, 300.0)
    times = np.asarray(own.sample(jax.random.key(0), 40))
    assert_allclose(times, known.sample(jax.random.key(0), 40), rtol=1e-12)
    data = rj.LifeData.right_censored(np.minimum(times, 400.0), failed=times < 400.0)
    mine, theirs = (rj.fit(m, data).interval(rj.Quantile(0.1)) for m in (MyWeibull(), rj.Weibull()))
    assert_allclose([mine.lower, mine.upper], [theirs.lower, theirs.upper], rtol=1e-7)


def test_a_gamma_type_rate_has_exact_inference():
    times = stats.nakagami(1.5).rvs(12, random_state=0)
    interval = rj.exact(Nakagami(m=1.5), times).interval("theta")
    expected = stats.gamma(1.5 * 12).ppf([0.025, 0.975]) / np.sum(times**2)
    assert_allclose([interval.lower, interval.upper], expected, rtol=1e-9)


def test_a_hazard_that_dies_away_leaves_a_cure_fraction():
    probe = jax.jit(lambda d: (d.sf(jnp.inf), d.ppf(jnp.array([0.5, 0.9])), d.mean()))
    cured, quantiles, mean = probe(Fading(2.0))
    assert_allclose(cured, math.exp(-2), rtol=1e-13)
    assert_allclose(quantiles, [-math.log1p(-math.log(2) / 2), np.inf], rtol=1e-13)
    assert mean == np.inf


def family(**members):
    annotations = {"a": float} | members.pop("annotations", {})
    return type("Mine", (rj.Distribution,), {"__annotations__": annotations, **members})


def linear(self, x):
    return self.a * x


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "must define cumhazard"),
        ({"pdf": linear, "cdf": linear}, "must define cumhazard"),
        ({"logpdf": linear}, "must define cumhazard"),
        ({"cumhazard": lambda self, x: np.log1p(x)}, "Mine.cumhazard must be written with jax"),
        ({"cumhazard": lambda self, x: math.log1p(x)}, "must be written with jax"),
        ({"cumhazard": lambda self, x: x if x < 1 else x**2}, "jnp.where"),
        ({"cumhazard": lambda self, x: None}, "must return real numbers"),
        ({"cumhazard": linear, "logsf": linear}, "defines logsf and cumhazard"),
        ({"cumhazard": linear, "support": (1, 0)}, "must start below its end"),
        ({"cumhazard": linear, "support": "real"}, "must be two numbers"),
        ({"cumhazard": linear, "annotations": {"mean": float}}, "hides Distribution.mean"),
        ({"cumhazard": linear, "a": rj.rate(gamma_shape=2)}, "must define exposure"),
        ({"exposure": linear}, "must be an rj.rate"),
        ({"exposure": linear, "a": rj.rate()}, "must not use the rate"),
    ],
)
def test_mistakes_in_a_definition_are_named(members, message):
    with pytest.raises(TypeError, match=message):
        family(**members)(1.0).sf(1.0)


def test_an_end_of_the_support_is_not_estimated_in_silence():
    uniform = family(logcdf=lambda d, x: jnp.log(x / d.a), support=property(lambda d: (0.0, d.a)))
    assert_allclose(uniform(4.0).cdf([1.0, 5.0]), [0.25, 1.0])
    with pytest.raises(ValueError, match="depends on a parameter that has no value"):
        rj.fit(uniform(), [1.0, 2.0])


class Slips(rj.Distribution):
    """An exponential law with one slip for each parameter that is not at its neutral value."""

    theta: float = rj.rate()
    power: float = rj.real()
    offset: float = rj.real()
    factor: float = rj.real()

    def cumhazard(self, x):
        return self.theta**self.power * x + self.offset

    def logpdf(self, x):
        return jnp.log(self.factor * self.theta**self.power) - self.theta**self.power * x


def test_check_family_finds_slips_in_the_formulas():
    assert rj.check_family(Slips(2.0, 1.0, 0.0, 1.0)) is None
    for values, message in [
        ((2.0, 0.0, 1.0), "declared a rate"),
        ((1.0, 0.2, 1.0), "rises from 0"),
        ((1.0, -0.2, 1.0), "hazard is negative"),
        ((1.0, 0.0, 1.01), "not the slope"),
    ]:
        with pytest.raises(ValueError, match=message):
            rj.check_family(Slips(2.0, *values))
