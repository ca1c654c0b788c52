"""Moments, transforms, entropies and orders, by quadrature, against formulas and SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import reliajax as rj
from reliajax._distributions.properties.expectation import expectation, scaled_expectation
from reliajax._numerics.quadrature.adaptive import Scaled

CLOSED_FORMS = """_log_moment _mean _variance _skewness _kurtosis _mode _mean_residual_life _entropy
_gini _lorenz _cgf _cf _moment_range _cgf_range _start_tail _end_tail"""
HOOKS = {name: getattr(rj.Distribution, name) for name in CLOSED_FORMS.split()}


def without_closed_forms(family):
    return type(f"Plain{family.__name__}", (family,), HOOKS.copy())


Weibull, Burr, LogNormal, Logistic, Kumaraswamy = map(
    without_closed_forms, (rj.Weibull, rj.BurrXII, rj.LogNormal, rj.Logistic, rj.Kumaraswamy)
)
SHAPES = np.array([0.3, 1.0, 2.5, 400.0])


def weibull_summaries(shape):
    """The variance, skewness and kurtosis at unit scale, in 60 digits."""
    mpmath = pytest.importorskip("mpmath")
    with mpmath.workdps(60):
        a, b, c, d = (mpmath.gamma(1 + k / mpmath.mpf(shape)) for k in (1, 2, 3, 4))
        var = b - a**2
        third, fourth = c - 3 * a * b + 2 * a**3, d - 4 * a * c + 6 * a**2 * b - 3 * a**4
        return float(var), float(third / var**1.5), float(fourth / var**2 - 3)


@pytest.mark.slow
@pytest.mark.parametrize(("x64", "rtol"), [(True, 1e-10), (False, 5e-4)])
def test_central_moments_of_wide_and_narrow_laws(x64, rtol):
    var, skewness, kurtosis = np.transpose([weibull_summaries(shape) for shape in SHAPES])
    with jax.enable_x64(x64):
        found = jax.jit(lambda d: (d.std(), d.skewness(), d.kurtosis()))(Weibull(SHAPES, 1e12))
    assert_allclose(found, [1e12 * np.sqrt(var), skewness, kurtosis], rtol=rtol)


@pytest.mark.parametrize(("x64", "rtol"), [(True, 1e-10), (False, 1e-3)])
def test_moments_exist_exactly_up_to_the_borderline(x64, rtol):
    r = np.array([-2.5, -2.0, -1.95, 0.0, 0.5, 2.95, 3.0, 3.001, 40.0])
    with jax.enable_x64(x64):
        found = np.asarray(Burr(2.0, 1.5, 1.0).moment(r))
    exists = (r > -2) & (r < 3)
    expected = 1.5 * special.beta(1.5 - r[exists] / 2, 1 + r[exists] / 2)
    assert_allclose(found[exists], expected, rtol=rtol)
    assert np.all(found[~exists] == np.inf)


@pytest.mark.slow
def test_a_users_tail_decides_which_moments_exist():
    class Slow(rj.Distribution):
        """S = 1/((1 + x)^a (1 + log(1 + x))^b): with a = 1, the mean diverges for b ≤ 1."""

        a: float
        b: float = rj.real()

        def cumhazard(self, x):
            return self.a * jnp.log1p(x) + self.b * jnp.log1p(jnp.log1p(x))

    mean = Slow([1.0, 1.0, 0.9, 1.01], [0.0, 1.0, 0.0, 0.0]).mean()
    assert not np.any(np.isfinite(mean[:3]))
    assert_allclose(mean[3], 100.0, rtol=1e-10)


def test_cgf_keeps_its_digits_and_is_infinite_where_it_must_be():
    shape = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.999, 0.999, 2.0])
    t = np.array([-1e6, 1e-12, 0.0, 0.999, 1.0, 1.5, 1e-3, 0.0, 60.0])
    rayleigh = 900 + math.log(60 * math.sqrt(math.pi))
    expected = [*-np.log1p(-t[:4]), np.inf, np.inf, np.inf, 0.0, rayleigh]
    assert_allclose(Weibull(shape, 1.0).cgf(t), expected, rtol=1e-10)
    assert np.all(LogNormal(0.0, [0.01, 1.0]).mgf(1e-6) == np.inf)


@pytest.mark.slow
def test_the_real_line():
    dist, t = Logistic(-3.0, 0.5), np.array([-2.0, -1.0, 1.9, 2.1])
    probe = jax.jit(lambda d: (d.moment(jnp.array([3, 0.5, -1])), d.cgf(t), d.cf(t), d.mode()))
    moments, cgf, cf, mode = probe(dist)
    assert_allclose(moments[0], stats.logistic(-3.0, 0.5).moment(3), rtol=1e-10)
    assert not np.any(np.isfinite(moments[1:]))
    assert_allclose(cgf, [np.inf, *(-3 * t[1:3] - np.log(np.sinc(t[1:3] / 2))), np.inf], rtol=1e-10)
    assert_allclose(cf, np.exp(-3j * t) * (np.pi * t / 2) / np.sinh(np.pi * t / 2), atol=1e-11)
    assert_allclose(mode, -3.0, rtol=1e-12)


@pytest.mark.slow
def test_cf_of_a_heavy_tail_and_at_a_huge_argument():
    t = np.array([0.0, 0.01, 1.0, 30.0, 1e9])
    found = Burr(1.0, 1.0, 1.0).cf(t)
    # By parts, for S = 1/(1 + x).
    expected = 1 + 1j * t[1:4] * np.exp(-1j * t[1:4]) * special.exp1(-1j * t[1:4])
    assert_allclose(found[:4], [1.0, *expected], atol=1e-10)
    assert np.isnan(found[4])


def test_entropies():
    order = np.array([0.5, 1.0, 1 + 1e-9, 3.0])[:, None]
    found = Weibull(SHAPES, 7.0).entropy(order)
    shannon = stats.weibull_min(SHAPES, scale=7.0).entropy()
    assert_allclose(found[1], shannon, rtol=1e-10)
    assert_allclose(found[2], shannon, rtol=1e-7)
    for row in (0, 3):
        a = order[row]
        power = (a * (SHAPES - 1) + 1) / SHAPES
        renyi = np.log(7 / SHAPES) + (special.gammaln(power) - power * np.log(a)) / (1 - a)
        assert_allclose(found[row], np.where(power > 0, renyi, -np.inf), rtol=1e-10)
    with pytest.raises(ValueError, match="order must be positive"):
        Weibull(1.0, 1.0).entropy(-1)


@pytest.mark.slow
def test_a_density_that_is_singular_at_the_end_of_its_support():
    b = np.array([0.1, 0.5, 3.0])
    found = jax.jit(lambda d: (d.entropy(), d.mean(), d.mode()))(Kumaraswamy(2.0, b))
    entropy = 1 - 1 / b + (special.digamma(b + 1) + np.euler_gamma) / 2 - np.log(2 * b)
    assert_allclose(found, [entropy, b * special.beta(1.5, b), [1, 1, 5**-0.5]], rtol=1e-10)


@pytest.mark.slow
def test_lorenz_gini_mode_and_mean_residual_life():
    p = np.array([0.0, 1e-20, 0.4, 1 - 1e-9, 1.0, 1.5])[:, None]
    cumhazards = np.array([0.0, 0.5, 300.0])[:, None]
    ages = 2 * cumhazards ** (1 / SHAPES)
    probe = jax.jit(lambda d: (d.lorenz(p), d.gini(), d.mode(), d.mean_residual_life(ages)))
    lorenz, gini, mode, left = probe(Weibull(SHAPES, 2.0))
    a = 1 / SHAPES
    assert_allclose(lorenz, special.gammainc(1 + a, stats.expon.ppf(p)), rtol=1e-10)
    assert_allclose(gini, 1 - 2**-a, rtol=1e-10)
    assert_allclose(mode, 2 * np.maximum(1 - a, 0) ** a, rtol=1e-12)
    expected = 2 * special.gamma(1 + a) * special.gammaincc(a, cumhazards) * np.exp(cumhazards)
    assert_allclose(left, expected, rtol=1e-9)


@pytest.mark.slow
def test_derivatives_in_both_modes_and_of_second_order():
    def summaries(shape):
        dist = Weibull(shape, 1.0)
        return jnp.stack([dist.mean(), dist.mode(), dist.entropy()])

    def exact(k):
        mean = jnp.exp(jax.scipy.special.gammaln(1 + 1 / k))
        return jnp.stack([mean, (1 - 1 / k) ** (1 / k), np.euler_gamma * (1 - 1 / k) - jnp.log(k)])

    expected = jax.jit(jax.jacfwd(exact))(2.5)
    assert_allclose(jax.jit(jax.jacrev(summaries))(2.5), expected, rtol=1e-9)
    variance = jax.jit(jax.jacfwd(jax.grad(Weibull(1.0, 3.0).cgf)))(0.0)
    assert_allclose(variance, 9.0, rtol=1e-10)


@pytest.mark.slow
def test_expect_reads_a_function_afresh():
    power = [1.0]

    def g(x):
        return x ** power[0]

    dist = rj.Exponential(1.0)
    assert_allclose(dist.expect(g, given_above=[-1.0, 50.0]), [1.0, 51.0], rtol=1e-12)
    power[0] = 2.0
    assert_allclose(dist.expect(g, given_above=[-1.0, 50.0]), [2.0, 2602.0], rtol=1e-12)
    with pytest.raises(TypeError, match="g must be written with jax"):
        dist.expect(np.log)


@pytest.mark.slow
def test_a_jump_is_found_but_its_derivative_needs_the_point():
    def chance(rate, points):
        return rj.Exponential(rate).expect(lambda x: x > 0.7, points=points)

    for points, slope in [((), np.nan), ((0.7,), -0.7 * math.exp(-1.4))]:
        found = jax.jit(jax.value_and_grad(chance))(2.0, points)
        assert_allclose(found, [math.exp(-1.4), slope], rtol=1e-9)


def test_a_sharply_peaked_weight_far_in_a_tail():
    strength = rj.Normal(np.array([500.0, 1400.0, 210.0]), np.array([30.0, 30.0, 1e-4]))

    def log_chance(stress):
        return scaled_expectation(stress, lambda x: Scaled(1.0, strength.logcdf(x))).log_size()

    found = jax.jit(log_chance)(rj.Normal(200.0, 20.0))
    expected = stats.norm.logcdf((200 - strength.mu) / np.hypot(20, strength.sigma))
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.slow
def test_kinks_move_with_their_parameters():
    def mean(change):
        steps = rj.StepStress((rj.Exponential(0.1), rj.Exponential(2.0)), changes=change[None])
        return expectation(steps, lambda x: x)

    survive = math.exp(-0.5)
    expected = [10 * (1 - survive) + survive / 2, 0.95 * survive]
    assert_allclose(jax.jit(jax.value_and_grad(mean))(5.0), expected, rtol=1e-11)


@pytest.mark.slow
def test_a_mixture_with_a_gap_and_a_light_narrow_peak():
    parts = (rj.Kumaraswamy(1.0, 1.0), rj.Shifted(rj.Weibull(2.0, 1e-4), 3.0))
    var, mode = jax.jit(lambda d: (d.var(), d.mode()))(rj.Mixture(parts, [0.999, 0.001]))
    peak = stats.weibull_min(2.0, 3.0, 1e-4)
    expected = 0.999 / 12 + 0.001 * peak.var() + 0.999 * 0.001 * (peak.mean() - 0.5) ** 2
    assert_allclose([var, mode], [expected, 3 + 1e-4 / math.sqrt(2)], rtol=1e-9)


@pytest.mark.slow
def test_a_cure_fraction():
    dist = rj.CureFraction(rj.Exponential(2.0), 0.3)
    ages = np.array([0.0, 1.0, 100.0])

    @jax.jit
    def probe(d):
        bounded = d.expect(lambda x: -jnp.expm1(-x), given_above=ages)
        return bounded, d.mgf(jnp.array([-1.0, 0.0, 0.1])), d.var(), d.entropy()

    bounded, mgf, var, entropy = probe(dist)
    frail = 0.7 * np.exp(-2 * ages)
    assert_allclose(bounded, 1 - frail / (frail + 0.3) * np.exp(-ages) * 2 / 3, rtol=1e-10)
    assert_allclose(mgf, [0.7 * 2 / 3, 1.0, np.inf], rtol=1e-10)
    assert var == np.inf
    assert np.isnan(entropy)


def verdicts(shorter, longer):
    found = rj.stochastic_orders(shorter, longer)
    orders = found.usual, found.hazard_rate, found.mean_residual_life, found.likelihood_ratio
    return np.transpose(orders).astype(int).tolist()


@pytest.mark.slow
def test_orders_between_weibull_laws():
    # Equal shapes are ordered by scale. Unequal ones cross, here only at a survival of e^−1e15.
    longer = rj.Weibull([2.0, 2.0, 2.0, 2.04, 1.0], [2.0, 1.0, 0.999, 2.0, 1.0])
    assert verdicts(rj.Weibull(2.0, 1.0), longer)[:3] == [[1] * 4, [1] * 4, [0] * 4]
    crossing, memoryless = verdicts(rj.Weibull(2.0, 1.0), longer)[3:]
    assert [crossing[i] for i in (0, 1, 3)] == [0, 0, 0]
    # A wearing part with a mean of 0.886 always has less life left than a constant 1.
    assert memoryless == [0, 0, 1, 0]


@pytest.mark.slow
def test_each_order_is_told_from_the_next():
    # Against a hazard of 1: a hazard that falls in a step, and one that is 1.2 on (1, 1.1) only.
    rates = np.array([[0.5, 0.5, 0.5], [0.9, 0.1, 0.1], [0.5, 1.2, 0.5]]).T
    longer = rj.StepStress(tuple(map(rj.Exponential, rates)), changes=[1.0, 1.1])
    assert verdicts(rj.Exponential(1.0), longer) == [[1, 1, 1, 1], [1, 1, 1, 0], [1, 0, 1, 0]]
