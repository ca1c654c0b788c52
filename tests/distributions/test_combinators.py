"""The combinators as distributions, against their definitions in mpmath and against SciPy."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error, from_text, reference

NAMES = ("KumaraswamyG(", "Exponentiated(", "DUS(", "PGDUS(", "KavyaManoharan(")
TAILS = [row for row in reference("tails") if row["model"].startswith(NAMES)]


@jax.jit
def primitives(dist, x):
    return dist.logpdf(x), dist.logcdf(x), dist.logsf(x)


@pytest.mark.slow
@pytest.mark.parametrize("row", TAILS, ids=lambda row: row["model"])
def test_reference_tails(row):
    found = primitives(from_text(row["model"]), np.array(row["x"]))
    for name, values in zip(("logpdf", "logcdf", "logsf"), found, strict=True):
        np.testing.assert_allclose(values, row[name], rtol=1e-8, atol=1e-300, err_msg=name)


def weibull(x, shape, scale):
    return -mp.expm1(-((x / scale) ** shape)) if x > 0 else mp.mpf(0)


def dus(g):
    return mp.expm1(g) / (mp.e - 1)


def beta(g, a, b):
    n = a + b - 1
    return sum(mp.binomial(n, j) * g**j * (1 - g) ** (n - j) for j in range(a, n + 1))


# The distribution and its CDF by definition, from the same parameters; parameters; and times.
CASES = {
    "KumaraswamyG": (
        lambda k, s, a, b: rj.KumaraswamyG(rj.Weibull(k, s), a, b),
        lambda x, k, s, a, b: 1 - (1 - weibull(x, k, s) ** a) ** b,
        [(2.0, 1.0, 0.05, 0.002), (0.7, 3.0, 40.0, 25.0)],
        [1e-9, 0.01, 0.9, 4.0, 29.0],
    ),
    "PGDUS of a real-line law": (
        lambda m, s, theta: rj.PGDUS(rj.Logistic(m, s), theta),
        lambda x, m, s, theta: dus(1 / (1 + mp.exp((m - x) / s))) ** theta,
        [(1.0, 2.0, 0.01), (-3.0, 1.0, 1e4)],
        [-800.0, -30.0, 0.5, 9.0, 60.0, 800.0],
    ),
    "KavyaManoharan of a bounded law": (
        lambda a, b: rj.KavyaManoharan(rj.Kumaraswamy(a, b)),
        lambda x, a, b: mp.e * -mp.expm1((1 - x**a) ** b - 1) / (mp.e - 1),
        [(2.0, 3.5), (0.3, 40.0)],
        [1e-40, 1e-3, 0.4, 0.9, 1 - 1e-6],
    ),
    "OrderStatistic": (
        lambda k, s: rj.OrderStatistic(rj.Weibull(k, s), 3, 12),
        lambda x, k, s: beta(weibull(x, k, s), 3, 10),
        [(2.0, 1.0), (0.5, 0.1)],
        [1e-30, 0.01, 0.4, 1.5, 9.0],
    ),
    "Mixture": (
        lambda k, s, t, w: rj.Mixture(
            (rj.Weibull(k, s), rj.Shifted(rj.Exponential(1.0), t)), jnp.stack([w, 1 - w], -1)
        ),
        lambda x, k, s, t, w: w * weibull(x, k, s) + (1 - w) * weibull(x - t, 1, 1),
        [(2.0, 1.0, 0.5, 0.3), (0.5, 20.0, 3.0, 1e-6)],
        [1e-30, 0.2, 0.7, 5.0, 40.0, 800.0],
    ),
    "CompetingRisks": (
        lambda k, s, t: rj.CompetingRisks((rj.Weibull(k, s), rj.Shifted(rj.Weibull(2.0, 1.0), t))),
        lambda x, k, s, t: 1 - (1 - weibull(x, k, s)) * (1 - weibull(x - t, 2, 1)),
        [(0.5, 10.0, 1.0), (12.0, 30.0, 0.1)],
        [1e-40, 0.3, 1.2, 4.0, 28.0],
    ),
    "nested": (
        lambda k, t, c, theta: rj.Exponentiated(
            rj.CureFraction(rj.DUS(rj.Shifted(rj.Weibull(k, 2.0), t)), c), theta
        ),
        lambda x, k, t, c, theta: ((1 - c) * dus(weibull(x - t, k, 2))) ** theta,
        [(2.0, 1.0, 0.3, 2.5), (0.8, -2.0, 1e-9, 0.4)],
        [1.0001, 1.3, 3.0, 7.0],
    ),
}


def by_definition(cdf, x, params):
    """The logs of f, F, S and h; and the derivatives of the first three in each parameter."""

    def logs(x, *params):
        step = abs(x) * mp.mpf(10) ** -40
        p, density = cdf(x, *params), (cdf(x + step, *params) - cdf(x - step, *params)) / (2 * step)
        return np.array([mp.log(density), mp.log(p), mp.log(1 - p), mp.log(density / (1 - p))])

    with mp.workdps(750):
        x, params, step = mp.mpf(x), np.array([mp.mpf(p) for p in params]), mp.mpf(10) ** -30
        value = logs(x, *params)
        slopes = [(logs(x, *(params + step * e)) - value) / step for e in np.eye(len(params))]
        return value.astype(float), np.array(slopes, float).T[:3]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_values_gradients_and_quantiles_follow_the_definition(name):
    build, cdf, settings, times = CASES[name]
    x = np.broadcast_to(np.array(times), (len(settings), len(times)))
    params = np.broadcast_to(np.array(settings).T[..., None], (len(settings[0]), *x.shape))

    @jax.jit
    def compute(params, x):
        logs, pull = jax.vjp(lambda p: jnp.stack(primitives(build(*p), x)), params)
        (slopes,) = jax.vmap(pull)(jnp.broadcast_to(jnp.eye(3)[..., None, None], (3, *logs.shape)))
        dist = build(*params)
        back = dist._quantile(jnp.where(logs[1] < -40, logs[1], jnp.log(-logs[2])))
        return logs, dist.hazard(x), slopes, back

    logs, hazard, slopes, back = map(np.asarray, compute(params, x))
    for i, j in np.ndindex(x.shape):
        value, slope = by_definition(cdf, x[i, j], settings[i])
        where = f"{settings[i]} at {x[i, j]}"
        np.testing.assert_allclose(logs[:, i, j], value[:3], 1e-9, 1e-300, err_msg=where)
        np.testing.assert_allclose(hazard[i, j], np.exp(value[3]), 1e-9, 1e-300, err_msg=where)
        np.testing.assert_allclose(slopes[..., i, j], slope, 1e-7, 1e-12, err_msg=where)
    np.testing.assert_allclose(back, x, rtol=1e-9)


SPECIAL_CASES = [
    (rj.Exponentiated(rj.Weibull(1.5, 2.0), 3.0), stats.exponweib(3.0, 1.5, scale=2.0)),
    (rj.Shifted(rj.Weibull(1.0, 2.0), -1.0), stats.expon(-1.0, 2.0)),
    (rj.OrderStatistic(rj.Kumaraswamy(1.0, 1.0), 2, 7), stats.beta(2, 6)),
    (rj.OrderStatistic(rj.Normal(0.0, 1.0), 1, 5), stats.powernorm(5)),
    (rj.OrderStatistic(rj.Exponential(0.5), 4, 4), stats.exponweib(4.0, 1.0, scale=2.0)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("dist", "law"), SPECIAL_CASES, ids=lambda d: type(d).__name__)
def test_special_cases_are_scipys_laws_inside_and_outside_the_support(dist, law):
    x, p = np.array([-2.0, -1.0, 0.0, 0.3, 0.9, 1.0, 2.5]), np.array([0.0, 1e-6, 0.4, 0.99, 1.0])
    found = jax.jit(lambda d: (d.pdf(x), d.cdf(x), d.sf(x), d.ppf(p)))(dist)
    for values, wanted in zip(found, (law.pdf(x), law.cdf(x), law.sf(x), law.ppf(p)), strict=True):
        np.testing.assert_allclose(values, wanted, rtol=1e-9)


def test_hazards_keep_their_digits_where_the_cumulative_hazard_is_huge():
    base = rj.Weibull(2.0, 1.0)
    dists_and_ratios = [
        (rj.KumaraswamyG(base, 3.0, 0.5), 0.5),
        (rj.PGDUS(base, 3.0), 1.0),
        (rj.OrderStatistic(base, 3, 7), 5.0),
        (rj.Mixture((base, rj.Weibull(2.0, 2.0)), [0.9, 0.1]), 0.25),
    ]
    dists, ratios = zip(*dists_and_ratios, strict=True)
    found = jax.jit(lambda dists: [dist.hazard(1e9) for dist in dists])(dists)
    np.testing.assert_allclose(found, 2e9 * np.array(ratios), rtol=1e-12)


def test_a_component_that_has_overflowed_leaves_the_gradient_finite():
    def terms(shape, rate):
        steep = rj.Weibull(shape, 1.0)
        mixture = rj.Mixture((steep, rj.Exponential(rate)), [0.5, 0.5])
        return mixture.logpdf(10.0) + mixture.logsf(10.0) + rj.CureFraction(steep, 0.2).logsf(10.0)

    np.testing.assert_allclose(jax.jit(jax.grad(terms, (0, 1)))(500.0, 2.0), (0.0, 0.5 - 20.0))


@pytest.mark.slow
def test_a_cure_fraction_is_defective_and_so_is_what_is_built_on_it():
    cure = rj.CureFraction(rj.Kumaraswamy(1.0, 1.0), 0.25)
    both = rj.CompetingRisks((cure, rj.CureFraction(rj.Exponential(1.0), 0.5)))
    mixed = rj.Mixture((cure, rj.Exponential(1.0)), [0.4, 0.6])

    @jax.jit
    def compute(dists):
        ends = jnp.array([1e3, jnp.inf])
        return [
            (d.sf(ends), d.isf(jnp.array([0.26, 0.24, 0.126, 0.124, 0.101, 0.099]))) for d in dists
        ]

    for (sf, isf), cured, finite in zip(
        compute((cure, both, mixed)), (0.25, 0.125, 0.1), (1, 3, 5), strict=True
    ):
        np.testing.assert_allclose(sf, cured, rtol=1e-12)
        assert np.isfinite(isf[:finite]).all()
        assert np.isposinf(isf[finite:]).all()
    draws = cure.sample(jax.random.key(0), 20_000)
    assert_within_monte_carlo_error(np.isinf(draws).mean(), 0.25, np.sqrt(0.25 * 0.75 / 20_000))
    assert stats.kstest(np.asarray(draws)[np.isfinite(draws)], "uniform").pvalue > 1e-4
    assert cure.mean() == np.inf


@pytest.mark.slow
def test_moments_exist_as_far_as_the_tails_allow():
    heavy = rj.Lomax(0.8, 1.0)  # has no mean, and the least of two is Lomax(1.6, 1)
    for dist in (rj.OrderStatistic(heavy, 1, 2), rj.CompetingRisks((heavy, heavy))):
        np.testing.assert_allclose(dist.moment(np.array([1.0, 1.7])), [1 / 0.6, np.inf], rtol=1e-7)
    far = rj.Shifted(rj.Exponential(2.0), 1e12)
    np.testing.assert_allclose([far.mean(), far.var()], [1e12 + 0.5, 0.25], rtol=1e-9)
    mixture = rj.Mixture((rj.Exponential(1.0), rj.Lomax(np.array([3.0, 0.8]), 1.0)), [0.25, 0.75])
    np.testing.assert_allclose(mixture.mean(), [0.625, np.inf], rtol=1e-9)


def test_the_support_of_a_model_allows_any_value_of_its_holes():
    assert rj.Shifted(rj.Weibull()).support == (-np.inf, np.inf)
    assert rj.DUS(rj.Shifted(rj.Kumaraswamy(), 2.0)).support == (2.0, 3.0)
    assert rj.Mixture((rj.Kumaraswamy(), rj.Weibull())).support == (0.0, np.inf)
    assert rj.CompetingRisks((rj.Kumaraswamy(), rj.Normal())).support == (-np.inf, 1.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DUS(Weibull)", "takes distributions"),
        ("DUS((Weibull(), Weibull()))", "one distribution"),
        ("Mixture(Weibull())", "a tuple of distributions"),
        ("CompetingRisks([Weibull()])", "two or more"),
        ("Mixture((Weibull(), Weibull()), [0.5, 0.6])", "sum to 1"),
        ("Mixture((Weibull(), Weibull()), [0.5, 0.3, 0.2])", "each of the 2 components"),
        ("Mixture((Weibull(), Weibull()), LogLinear('x'))", "no life-stress law"),
        ("OrderStatistic(Weibull(), 4, 3)", "r must not exceed n"),
        ("OrderStatistic(Weibull(), 1.5, 3)", "whole number"),
        ("CureFraction(Weibull(), 1.0)", "between 0 and 1"),
        ("Exponentiated(Weibull(), -1.0)", "positive"),
    ],
)
def test_bad_arguments_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        from_text(text)


def test_curvature_in_a_power_whose_square_overflows():
    def logpdfs(log_power):
        power = jnp.exp(log_power)
        # Each has the form log(power) − power × e⁻⁴⁰⁰, plus terms that are free of the power.
        first = rj.KumaraswamyG(rj.Exponential(1.0), 2.0, power).logpdf(np.exp(-200.0))
        return jnp.stack([first, rj.Exponentiated(rj.Exponential(1.0), power).logpdf(400.0)])

    np.testing.assert_allclose(jax.jit(jax.hessian(logpdfs))(401.0), -np.e, rtol=1e-10)
