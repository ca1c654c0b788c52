"""Exact estimates, intervals and tests, against published values, SciPy and exact fractions."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

P, R24 = rj.StressStrength(), rj.StressStrength(2, 4)
EXPONENTIALS = rj.Exponential(), rj.Exponential()
TIMES = np.array([0.4, 0.9, 1.3, 1.6, 2.2])
TYPE_II = rj.LifeData.type_ii(TIMES, n=8)
TOTAL = np.sum(TIMES**2) + 3 * 2.2**2  # for a Weibull law of shape 2


def with_total(total, failures):
    """An exponential sample with these sufficient statistics."""
    count = np.asarray(failures, float)[..., None]
    return rj.LifeData.complete(np.asarray(total)[..., None] / count, count=count)


def two_samples(t_x, a_x, t_y, a_y):
    return rj.exact(EXPONENTIALS, (with_total(t_x, a_x), with_total(t_y, a_y)))


def fraction_umvue(t_x, a_x, t_y, a_y, s=1, k=1):
    """The alternating sums of the literature, in exact arithmetic."""

    def psi(m, n, c):
        if c > 1:
            return 1 - psi(n, m, 1 / c)
        return sum((-c) ** i * Fraction(math.comb(m, i), math.comb(n + i, i)) for i in range(m + 1))

    c, m, n = Fraction(t_y) / Fraction(t_x), int(a_x) - 1, int(a_y) - 1
    return sum(
        (-1) ** (j - s) * math.comb(j - 1, s - 1) * math.comb(k, j) * psi(m, n, j * c)
        for j in range(s, k + 1)
    )


@pytest.mark.slow
def test_published_two_sample_values():
    exact = two_samples(12.0, 10, 7.0, 8)
    for quantity, umvue, interval in [
        (P, 0.5802514567, (0.5783132530, 0.3384386960, 0.7774017230)),
        (R24, 0.7050283460, (0.6968314913, 0.3968370175, 0.9101696035)),
    ]:
        assert exact.estimate(quantity) == pytest.approx(umvue, abs=1e-10)
        np.testing.assert_allclose(exact.interval(quantity), interval, atol=1e-10)
    assert exact.estimate(P, method="mle") == pytest.approx(0.5783132530, abs=1e-10)
    assert two_samples(150.0, 120, 130.0, 100).estimate(P) == pytest.approx(0.4899413323, abs=1e-10)


@pytest.mark.parametrize(
    "case",
    [
        (2000, 2000, 1875, 1500),
        (3, 1, 2, 6),
        (2, 6, 3, 1),
        (2, 1, 3, 1),
        (1, 2, 1, 2),
        (9, 900, 8, 2),
    ],
)
def test_umvue_of_p_from_one_failure_to_thousands(case):
    assert two_samples(*case).estimate(P) == pytest.approx(float(fraction_umvue(*case)), abs=1e-12)


def test_umvue_of_a_tiny_failure_probability():
    case = 2.0**60, 10, 7.0, 8
    found = two_samples(*case).estimate(rj.StressStrengthFailure())
    np.testing.assert_allclose(found, float(1 - fraction_umvue(*case)), rtol=1e-12)


@pytest.mark.slow
def test_umvue_for_twenty_components_with_one_exposure_and_by_quadrature():
    rng = np.random.default_rng(0)
    a_x, a_y = np.round(np.exp(rng.uniform(0.5, 4.5, (2, 40))))
    t_x, t_y = np.ceil(a_x * np.exp(rng.uniform(1, 7, 40))), 32 * a_y
    quantity = rj.StressStrength(7, 20)  # the s whose terms are largest
    expected = [float(fraction_umvue(*row, 7, 20)) for row in zip(t_x, a_x, t_y, a_y, strict=True)]
    np.testing.assert_allclose(
        two_samples(t_x, a_x, t_y, a_y).estimate(quantity), expected, 0, 1e-6
    )

    @jax.jit
    def integrated(shape):
        models = rj.Weibull(shape=shape), rj.Exponential()
        return rj.exact(models, (with_total(t_x, a_x), with_total(t_y, a_y))).estimate(quantity)

    np.testing.assert_allclose(integrated(1.0), expected, 0, 1e-6)


def test_umvue_refuses_what_it_cannot_compute():
    for k in (50, 100):
        with pytest.raises(ValueError, match=r'accurately.*method="mle"'):
            two_samples(120.0, 100, 70.0, 80).estimate(rj.StressStrength(k // 3, k))


@pytest.mark.slow
def test_umvue_of_p_between_two_families():
    stresses = np.array([0.5, 0.8, 0.95, 0.99])
    exact = rj.exact((rj.Weibull(shape=2.0), rj.Kumaraswamy(a=3.0)), (TYPE_II, stresses))
    t_y = -np.sum(np.log1p(-(stresses**3)))
    expected = mp.quad(
        lambda v: 3 * (1 - v) ** 2 * (1 - (1 - mp.exp(-v * t_y)) ** (2 / 3) / TOTAL) ** 4, [0, 1]
    )
    np.testing.assert_allclose(exact.estimate(P), float(expected), rtol=1e-10)
    with pytest.raises(ValueError, match=r"different A.*pivots"):
        exact.interval(P)


def test_families_with_proportional_exposures_have_an_exact_interval():
    exact = rj.exact((rj.Weibull(shape=2.0), rj.Rayleigh()), (TYPE_II, TIMES))
    ratio = TOTAL / np.sum(TIMES**2) * np.array([1.0, *stats.f.ppf([0.025, 0.975], 10, 10)])
    np.testing.assert_allclose(exact.interval(P), ratio / (1 + ratio), rtol=1e-10)


@pytest.mark.slow
def test_a_known_stress():
    exact = rj.exact((rj.Weibull(shape=2.0), rj.Weibull(2.0, 0.5)), (TYPE_II, None))
    rates = np.array([5.0, *stats.gamma.ppf([0.975, 0.025], 5)]) / TOTAL
    np.testing.assert_allclose(exact.interval(P), 4 / (4 + rates), rtol=1e-9)


def test_pooled_strengths_of_the_shasta_reservoir():
    columns = rj.datasets.load("shasta_reservoir")
    removed = np.asarray(columns["removed"])
    strengths = [
        rj.LifeData.progressive(np.sort(columns[f"x{i}"]), removed=removed) for i in range(1, 6)
    ]
    stress = rj.LifeData.progressive(np.sort(columns["y"]), removed=removed)
    exact = rj.exact(EXPONENTIALS, (rj.LifeData.concatenate(strengths), stress))
    t_x = sum((removed + 1) @ np.sort(columns[f"x{i}"]) for i in range(1, 6))
    t_y = (removed + 1) @ np.sort(columns["y"])
    np.testing.assert_allclose([*exact.total, *exact.shape], [t_x, t_y, 20, 4], rtol=1e-12)
    assert exact.estimate(R24) == pytest.approx(float(fraction_umvue(t_x, 20, t_y, 4, 2, 4)))


def test_one_sample_estimators():
    exact, t = rj.exact(rj.Weibull(shape=2.0), TYPE_II), np.array([0.0, 1.0, 6.0])
    left, powers = np.maximum(1 - t**2 / TOTAL, 0), np.array([1.0, -2.0, -9.0])
    scale = special.gamma(5) / special.gamma(5 + powers / 2) * TOTAL ** (powers / 2)
    for quantity, expected in [
        (rj.Parameter("scale", powers), scale),
        (rj.Reliability(t), left**4),
        (rj.Density(t), 8 * t / TOTAL * left**3),
        (rj.Hazard(t), 8 * t / TOTAL),
        (rj.Mean(), scale[0] * math.gamma(1.5)),
        (rj.Quantile(0.5), scale[0] * math.log(2) ** 0.5),
    ]:
        np.testing.assert_allclose(exact.estimate(quantity), expected, rtol=1e-11)
    with pytest.raises(ValueError, match=r'too few failures.*method="mle"'):
        exact.estimate(rj.Parameter("scale", np.array([1.0, -2.0, -10.0])))


@pytest.mark.slow
def test_moment_estimator_and_umvue_of_the_mean():
    exact = rj.exact(rj.Lomax(scale=2.0), TIMES)
    assert exact.estimate("shape", method="moments") == pytest.approx(1 + 2 / TIMES.mean())
    total = np.sum(np.log1p(TIMES / 2))
    mean = integrate.quad(lambda v: 4 * (1 - v) ** 3 * 2 * np.expm1(v * total), 0, 1)[0]
    np.testing.assert_allclose(exact.estimate(rj.Mean()), mean, rtol=1e-8)
    with pytest.raises(ValueError, match=r'no known UMVUE.*method="mle"'):
        exact.estimate(rj.Quantile(0.5))


def test_gamma_type_family():
    exact, total = rj.exact(rj.Gamma(shape=2.5), TIMES), TIMES.sum()
    law = stats.beta(2.5, 10.0, scale=total)
    np.testing.assert_allclose(exact.estimate(rj.Reliability(1.0)), law.sf(1.0), rtol=1e-11)
    np.testing.assert_allclose(exact.estimate(rj.Density(1.0)), law.pdf(1.0), rtol=1e-11)
    pair = rj.exact((rj.Gamma(shape=2.5), rj.Exponential()), (TIMES, TYPE_II))
    ratio = 5 / 13.0 / (12.5 / total) * np.array([1.0, *stats.f.ppf([0.025, 0.975], 10, 25)])
    np.testing.assert_allclose(pair.interval(P), special.betainc(1, 2.5, ratio / (1 + ratio)), 1e-9)


def test_intervals_follow_the_direction_of_the_quantity():
    exact = rj.exact(rj.Weibull(shape=2.0), TYPE_II)
    rates = np.array([5.0, *stats.gamma.ppf([0.95, 0.05], 5)]) / TOTAL
    np.testing.assert_allclose(exact.interval("scale", level=0.9), rates**-0.5, rtol=1e-10)
    found = exact.interval(rj.Reliability(1.0), side="lower")
    np.testing.assert_allclose(found, [*np.exp(-rates[:2]), 1.0], rtol=1e-10)
    found = exact.interval(lambda d: jnp.array([d.scale, -d.scale]), level=0.9)
    np.testing.assert_allclose(np.array(found).T, [rates**-0.5, -(rates[[0, 2, 1]] ** -0.5)], 1e-10)


def test_functions_of_two_rates():
    exact = two_samples(12.0, 10, 7.0, 8)
    found = exact.interval(lambda d: jnp.array([d[1].rate / d[0].rate, d[1].rate]))
    ratio = 8 / 7 / (10 / 12) * stats.f.ppf([0.025, 0.975], 16, 20)
    rate = stats.gamma.ppf([0.025, 0.975], 8) / 7
    np.testing.assert_allclose(np.array(found[1:]).T, [ratio, rate], rtol=1e-10)
    assert exact.estimate(lambda d: d[1].rate / d[0].rate) == pytest.approx(7 / 7 * 12 / 10)
    for quantity in (
        lambda d: d[1].rate - d[0].rate,
        lambda d: d[0].pdf(1.2),
        rj.Density(1.0).of(0),
    ):
        with pytest.raises(ValueError, match=r"not a monotone.*pivots"):
            exact.interval(quantity)


def test_critical_regions_pvalues_and_power():
    exact = rj.exact(rj.Exponential(), with_total(60.0, 35))
    region = exact.critical_region("rate", 0.5)
    np.testing.assert_allclose(region, (60.0, 48.75756, 95.02318), atol=5e-6)
    np.testing.assert_allclose(exact.test("rate", 0.5), (60, 2 * stats.chi2.cdf(60, 70)), 1e-10)
    # A greater reliability is a smaller rate, and so a greater total.
    quantity, rates = rj.Reliability(1.0), np.array([0.5, 0.4, 0.3])
    power = exact.power(quantity, math.exp(-0.5), np.exp(-rates), alternative="greater")
    np.testing.assert_allclose(power, stats.chi2.sf(stats.chi2.isf(0.05, 70) * 2 * rates, 70), 1e-9)

    found = two_samples(12.0, 10, 7.0, 8).test(P, 0.4, alternative="greater")
    statistic = 0.4 / 0.6 * (7 / 8) / (12 / 10)
    np.testing.assert_allclose(found, (statistic, stats.f.cdf(statistic, 16, 20)), rtol=1e-10)


def bartholomew(failures):
    return rj.LifeData.bartholomew(np.linspace(0.1, 1.9, failures), n=5, end=2.0)


@pytest.mark.slow
def test_bartholomew_counts():
    exact = rj.exact(rj.Weibull(shape=2.0), bartholomew(7))  # an exposure of 20
    assert exact.estimate(rj.Parameter("scale", -4)) == pytest.approx(7 * 6 / 400)
    assert exact.estimate(rj.Reliability(1.0)) == pytest.approx(0.95**7)
    assert exact.estimate(rj.Hazard(1.0)) == pytest.approx(7 / 20 * 2)
    rates = np.array([7.0, stats.gamma.isf(0.025, 8), stats.gamma.ppf(0.025, 7)]) / 20
    np.testing.assert_allclose(exact.interval(rj.Reliability(1.0)), np.exp(-rates), rtol=1e-10)

    lower, upper = stats.poisson.ppf([0.025, 0.975], 20)
    np.testing.assert_array_equal(exact.critical_region("scale", 1.0), (7, lower, upper))
    actual = stats.poisson(20 / 1.3**2)
    assert exact.power("scale", 1.0, 1.3) == pytest.approx(actual.cdf(lower - 1) + actual.sf(upper))
    for quantity in (rj.Parameter("scale", -1), rj.Reliability(5.0)):
        with pytest.raises(ValueError, match=r'UMVUE.*method="mle"'):
            exact.estimate(quantity)


def test_bartholomew_with_no_failures_still_bounds_the_reliability():
    exact = rj.exact(rj.Weibull(shape=2.0), bartholomew(0))
    np.testing.assert_allclose(exact.interval(rj.Reliability(1.0)), (1, 0.025**0.05, 1), 1e-10)
    assert exact.estimate(rj.Parameter("scale", -4)) == exact.estimate(rj.Hazard(1.0)) == 0


@pytest.mark.slow
def test_two_bartholomew_tests_are_binomial():
    exact, binomial = (
        rj.exact(EXPONENTIALS, (bartholomew(2), bartholomew(5))),
        stats.binomtest(5, 7),
    )
    np.testing.assert_allclose(exact.interval(P), (5 / 7, *binomial.proportion_ci()), rtol=1e-9)
    np.testing.assert_allclose(exact.test(P, 0.5), (5, binomial.pvalue), rtol=1e-10)
    nearly = exact.estimate(P, method="approximate-umvue")
    assert nearly == pytest.approx(float(fraction_umvue(10, 3, 10, 6)))
    with pytest.raises(ValueError, match=r"no UMVUE.*approximate-umvue"):
        exact.estimate(P)


def test_generalized_pivots():
    draws = 40_001
    pivots = two_samples(12.0, 10, 7.0, 8).pivots(jax.random.key(0), draws)
    ratio = stats.f(16, 20, scale=8 / 7 / (10 / 12))
    estimate, *bounds = map(float, pivots.interval(P))
    levels = [ratio.cdf(bound / (1 - bound)) for bound in bounds]
    assert_within_monte_carlo_error(levels, [0.025, 0.975], math.sqrt(0.025 * 0.975 / draws))
    mean = ratio.expect(lambda r: r / (1 + r))
    assert_within_monte_carlo_error(estimate, mean, np.std(pivots.values(P)) / math.sqrt(draws))
    pvalue = pivots.test(P, 0.4, alternative="greater").pvalue
    share = ratio.cdf(0.4 / 0.6)
    assert_within_monte_carlo_error(pvalue, share, math.sqrt(share * (1 - share) / draws))
    with pytest.raises(ValueError, match="needs more than"):
        pivots.interval(P, level=0.999999)


def test_a_bad_member_of_a_batch_harms_no_other():
    def lower_bounds(shape, times):
        exact = rj.exact(rj.Weibull(shape=shape), times)
        bounds = exact.interval(rj.Reliability(1.0)).lower
        return jnp.nansum(bounds), (bounds, exact.ok)

    def expected(shape):
        return math.exp(-stats.gamma.isf(0.025, 5) / np.sum(TIMES**shape))

    batch = np.stack([TIMES, -TIMES, TIMES * np.nan])
    slope, (bounds, ok) = jax.jit(jax.grad(lower_bounds, has_aux=True))(2.0, batch)
    np.testing.assert_allclose(bounds, [expected(2.0), np.nan, np.nan], rtol=1e-10)
    np.testing.assert_array_equal(ok, [True, False, False])
    assert slope == pytest.approx((expected(2.00001) - expected(1.99999)) / 2e-5)


def test_float32():
    with jax.enable_x64(False):
        exact = two_samples(12.0, 10, 7.0, 8)
        np.testing.assert_allclose(exact.interval(P), (0.578313, 0.338439, 0.777402), atol=1e-5)
        assert exact.estimate(R24) == pytest.approx(0.705028, abs=1e-5)
        # Float32 would lose this alternating sum, but a single call works in float64.
        narrow = exact.estimate(rj.StressStrength(7, 20))
    wide = two_samples(12.0, 10, 7.0, 8).estimate(rj.StressStrength(7, 20))
    assert narrow == np.float32(wide)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (rj.Weibull(), TIMES, r"'shape' unknown.*rj\.fit"),
        (rj.LogNormal(sigma=1.0), TIMES, r"declares no rate.*rj\.fit"),
        (rj.Exponential(), rj.LifeData.type_i(TIMES, n=8, end=3.0), r"TypeI.*rj\.fit"),
        (rj.Exponential(), rj.LifeData.right_censored([1, 2], failed=[1, 0]), r"random.*rj\.fit"),
        (rj.Gamma(shape=2.0), TYPE_II, r"only for complete.*rj\.fit"),
        (rj.Exponential(), rj.LifeData.complete(TIMES, count=0.5), "must be whole"),
        (rj.Exponential(), -TIMES, "must not be negative"),
        (rj.Exponential(1.0), TIMES, "nothing to estimate"),
        ((rj.Exponential(rj.Shared("r")),) * 2, (TIMES, TIMES), "concatenate"),
    ],
)
def test_refusals_name_the_method_to_use(model, data, message):
    with pytest.raises(ValueError, match=message):
        rj.exact(model, data)


def test_refused_requests():
    exact = rj.exact(rj.Weibull(shape=2.0), TYPE_II)
    for call, message in [
        (lambda: exact.estimate("scale", method="moments"), "needs complete samples"),
        (lambda: exact.interval("shape"), "is known"),
        (lambda: exact.test(rj.Reliability(1.0), 1.5), "inside the range"),
        (lambda: exact.estimate(P), "pair"),
        (lambda: rj.exact(rj.Gamma(shape=2.5), TIMES).estimate(rj.Hazard(1.0)), "no known UMVUE"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
