"""`rj.Model`: a user's own likelihood, with every kind of inference."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
EVENTS, YEARS = np.array([3, 0, 5, 2, 4, 1]), np.array([1.5, 0.5, 3.0, 2.0, 2.5, 0.5])
COUNTS = {"events": EVENTS, "years": YEARS}
TOTAL, EXPOSURE = EVENTS.sum(), YEARS.sum()


class Counts(rj.Model):
    level: float = rj.positive()

    def loglik(self, data):
        return data["events"] * jnp.log(self.level * data["years"]) - self.level * data["years"]

    def simulate(self, key, data):
        return data | {"events": jax.random.poisson(key, self.level * data["years"])}


class Gaussian(rj.Model):
    mean: float = rj.real()
    sd: float = rj.positive()

    def loglik(self, data):
        return -jnp.log(self.sd) - 0.5 * ((data - self.mean) / self.sd) ** 2

    def simulate(self, key, data):
        return self.mean + self.sd * jax.random.normal(key, data.shape)


class Logistic(rj.Model):
    beta: jax.Array = rj.real(size=2)

    def loglik(self, data):
        x, passed = data
        score = self.beta[0] + self.beta[1] * x
        return -jax.nn.softplus(jnp.where(passed == 1, -score, score))


def deviance(level):
    return 2 * (TOTAL * np.log(TOTAL / (level * EXPOSURE)) - TOTAL + level * EXPOSURE)


def test_a_fit_and_its_intervals():
    fit, best = rj.fit(Counts(), COUNTS), TOTAL / EXPOSURE
    assert fit.status is rj.Status.OK
    assert isinstance(fit.dist, Counts)
    assert_allclose([fit.params["level"], fit.stderr["level"]], [best, best / TOTAL**0.5])
    loglik = np.sum(stats.poisson.logpmf(EVENTS, best * YEARS) + special.gammaln(EVENTS + 1))
    assert_allclose([fit.loglik, rj.loglik(fit.dist, COUNTS)], loglik)
    assert_allclose(fit.bic, np.log(6) - 2 * loglik)
    assert "to 6 observations" in repr(fit)

    z = stats.norm.isf(0.025)
    assert_allclose(fit.interval("level")[1:], best * np.exp(np.array([-z, z]) / TOTAL**0.5))
    bounds = [optimize.brentq(lambda r: deviance(r) - z**2, best, end) for end in (0.1, 9.0)]
    assert_allclose(fit.interval("level", "profile")[1:], bounds, rtol=1e-6)
    assert_allclose(fit.test("level", 1.0, "profile").statistic ** 2, deviance(1.0), rtol=1e-6)
    assert_allclose(fit.standard_error(lambda model: 1 / model.level), 1 / best / TOTAL**0.5)


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1e6, 3.0), (-4e9, 1e8), (2e-9, 1e-10), (7, 1e5)])
def test_parameters_of_any_size_need_no_starts(mean, sd):
    sample = np.random.default_rng(1).normal(mean, sd, 30)
    fit, spread = rj.fit(Gaussian(), sample), sample.std()
    assert_allclose(fit.params["mean"], sample.mean(), rtol=0, atol=1e-6 * spread)
    assert_allclose([fit.params["sd"], *fit.stderr.values()], spread / np.sqrt([1, 30, 60]), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("centre", "unit"), [(0.0, 1.0), (2000.0, 3.0), (0.0, 1e7)])
def test_a_regression_on_a_raw_covariate(centre, unit):
    rng = np.random.default_rng(2)
    z = rng.normal(size=80)
    passed = rng.random(80) < special.expit(0.5 + z)

    def loss(a, b):
        return -stats.bernoulli.logpmf(passed, special.expit(a + b * z)).sum()

    best = optimize.minimize(lambda p: loss(*p), [0.0, 0.0], tol=1e-12)
    fit = rj.fit(Logistic(), (centre + unit * z, passed))
    a, b = best.x
    assert fit.labels == ("beta.0", "beta.1")
    assert_allclose(fit.params["beta"], [a - b * centre / unit, b / unit], rtol=1e-5)

    def excess(b):
        profile = optimize.minimize_scalar(lambda a: loss(a, b)).fun
        return 2 * (profile - best.fun) - stats.chi2.isf(0.05, 1)

    bounds = [optimize.brentq(excess, b, b + reach) / unit for reach in (-2, 2)]
    interval = fit.interval("beta", "profile")
    assert_allclose([interval.lower[1], interval.upper[1]], bounds, rtol=1e-4)


def test_statuses():
    with pytest.raises(rj.FitError, match=r"NO_MAXIMUM.*level falls"):
        rj.fit(Counts(), COUNTS | {"events": 0 * EVENTS})
    x = np.linspace(-1.0, 1.0, 80)
    assert rj.fit(Logistic(), (x, x > 0), throw=False).status is rj.Status.NO_MAXIMUM
    constant = rj.fit(Logistic(), (np.ones(80), x > 0.3), throw=False)
    assert constant.status is rj.Status.NOT_IDENTIFIED
    assert np.isnan(constant.params["beta"]).all()
    assert rj.fit(Gaussian(), np.full(30, 2.5), throw=False).status is rj.Status.NO_MAXIMUM


def test_vmap_and_grad():
    events = np.stack([EVENTS, 2 * EVENTS, 0 * EVENTS])
    fits = jax.vmap(lambda e: rj.fit(Counts(), {"events": e, "years": YEARS}))(events)
    assert fits.status.tolist() == [rj.Status.OK, rj.Status.OK, rj.Status.NO_MAXIMUM]
    assert_allclose(fits.params["level"], np.array([1, 2, np.nan]) * TOTAL / EXPOSURE)
    assert_allclose(fits.n_units, 6)
    assert_allclose(fits[1].standard_error("level"), (2 * TOTAL) ** 0.5 / EXPOSURE)

    def level(years):
        return rj.fit(Counts(), {"events": EVENTS, "years": years}).params["level"]

    assert_allclose(jax.grad(level)(YEARS), -TOTAL / EXPOSURE**2)


def test_known_parameters_make_a_batch():
    sample, means = np.random.default_rng(3).normal(size=30), np.array([0.0, 1.0, 5.0])
    spreads = np.sqrt(np.mean((sample - means[:, None]) ** 2, axis=1))
    assert_allclose(rj.fit(Gaussian(mean=means), sample).params["sd"], spreads)
    expected = stats.norm.logpdf(sample, means[:, None], 2.0) + 0.5 * np.log(2 * np.pi)
    assert_allclose(rj.loglik(Gaussian(means, 2.0), sample), expected.sum(axis=1))


def test_a_parameter_shared_with_a_distribution():
    times = np.array([0.2, 0.9, 1.4])
    models = Counts(rj.Shared("rate")), rj.Exponential(rj.Shared("rate"))
    fit = rj.fit(models, (COUNTS, times))
    best = (TOTAL + 3) / (EXPOSURE + times.sum())
    assert_allclose([fit.params["rate"], fit.stderr["rate"]], [best, best / (TOTAL + 3) ** 0.5])


@pytest.mark.slow
def test_a_distribution_inside_a_model():
    class CurrentStatus(rj.Model):
        life: rj.Distribution

        def loglik(self, data):
            age = data["age"]
            return jnp.where(data["failed"], self.life.logcdf(age), self.life.logsf(age))

    rng = np.random.default_rng(4)
    age = rng.uniform(500, 9000, 60)
    failed = 5000 * rng.weibull(2.0, 60) < age
    fit = rj.fit(CurrentStatus(rj.Weibull()), pd.DataFrame({"age": age, "failed": failed}))

    def loss(p):
        life = stats.weibull_min(np.exp(p[0]), scale=np.exp(p[1]))
        return -np.where(failed, life.logcdf(age), life.logsf(age)).sum()

    best = np.exp(optimize.minimize(loss, [0.7, 8.5], tol=1e-12).x)
    assert list(fit.params) == ["life.shape", "life.scale"]
    assert_allclose(list(fit.params.values()), best, rtol=1e-5)


@pytest.mark.slow
def test_initial_values_reach_what_no_default_start_does():
    class Narrow(rj.Model):
        centre: float = rj.real()

        def loglik(self, data):
            return jnp.log(1.0 - (data + 777.0 - self.centre) ** 2)

    data = 12345.0 - 777.0 + np.array([-0.2, 0.0, 0.2])
    with pytest.raises(rj.FitError, match=r"NaN.* every start.*init="):
        rj.fit(Narrow(), data)
    assert_allclose(rj.fit(Narrow(), data, init={"centre": 12345.5}).params["centre"], 12345.0)


@pytest.mark.slow
def test_likelihood_ratio_and_comparison():
    sample = np.random.default_rng(5).normal(0.4, 1.0, 30)
    low, high = rj.fit(Gaussian(mean=0.0), sample), rj.fit(Gaussian(), sample)
    statistic = 30 * np.log(np.mean(sample**2) / sample.var())
    assert_allclose(rj.likelihood_ratio_test(low, high), [statistic, stats.chi2.sf(statistic, 1)])
    with pytest.raises(ValueError, match="different data"):
        rj.likelihood_ratio_test(low, rj.fit(Gaussian(), sample + 1.0))
    with pytest.raises(ValueError, match="do not compare"):
        rj.likelihood_ratio_test(low, rj.fit(rj.Normal(), sample))
    ranked = rj.compare({"zero": Gaussian(mean=0.0), "free": Gaussian()}, sample).to_frame()
    assert_allclose(ranked["aic"].max() - ranked["aic"].min(), abs(statistic - 2))


@pytest.mark.slow
def test_a_simulated_likelihood_ratio_test_is_the_t_test():
    sample = np.random.default_rng(5).normal(0.4, 1.0, 30)
    low, high = rj.fit(Gaussian(mean=0.0), sample), rj.fit(Gaussian(), sample)
    test = rj.likelihood_ratio_test(low, high, pvalue="bootstrap", key=KEY, replicates=1999)
    exact = stats.ttest_1samp(sample, 0.0).pvalue
    assert_within_monte_carlo_error(test.pvalue, exact, np.sqrt(exact * (1 - exact) / 1999))


@pytest.mark.parametrize("method", ["importance", "gibbs", "nuts"])
def test_a_sampled_posterior(method):
    posterior = rj.bayes(Counts(), COUNTS, {"level": rj.Gamma(2.0, 3.0)}, method=method, key=KEY)
    exact = stats.gamma(TOTAL + 2, scale=1 / (EXPOSURE + 3))
    assert posterior.ok
    # The 8,000 draws are worth at least 1,000 independent ones.
    assert_within_monte_carlo_error(posterior.estimate("level"), exact.mean(), exact.std() / 31)


@pytest.mark.slow
def test_lindley_and_an_improper_posterior():
    posterior = rj.bayes(Counts(), COUNTS, {"level": rj.Gamma(2.0, 3.0)}, method="lindley")
    assert_allclose(posterior.estimate("level"), (TOTAL + 2 - 3 * TOTAL / EXPOSURE) / EXPOSURE)
    none = COUNTS | {"events": 0 * EVENTS}
    with pytest.warns(rj.PosteriorWarning, match="improper"):
        rj.bayes(Counts(), none, {"level": rj.LogUniform()}, key=KEY)


def test_the_bootstraps():
    fit = rj.fit(Counts(), COUNTS)
    exact = TOTAL**0.5 / EXPOSURE
    found = rj.bootstrap(KEY, fit, 2000).standard_error("level")
    assert_within_monte_carlo_error(found, exact, exact / np.sqrt(2 * 2000))

    sample = np.random.default_rng(6).exponential(size=30)
    result = rj.bootstrap(KEY, rj.fit(Gaussian(), sample), 2000, kind="nonparametric")
    exact = sample.std() / 30**0.5
    assert_within_monte_carlo_error(result.stderr["mean"], exact, exact / np.sqrt(2 * 2000))


@pytest.mark.slow
def test_a_study(tmp_path):
    def analyse(key, data):
        return rj.fit(Gaussian(), data).interval("mean")

    def run(design):
        options = {"replicates": 2000, "target": "mean", "checkpoint": tmp_path / "study"}
        return rj.study(KEY, Gaussian(50.0, 2.0), design, analyse, **options)["result"]

    result = run(np.zeros(10))
    # The Wald interval has the divisor n, and the normal quantile.
    exact = 1 - 2 * stats.t.sf(stats.norm.isf(0.025) * 0.9**0.5, 9)
    assert result.failed == 0
    assert_within_monte_carlo_error(result.coverage, exact, result.coverage_se)
    assert run(np.zeros(10)).coverage == result.coverage
    with pytest.raises(ValueError, match="its design differs"):
        run(np.ones(10))


@pytest.mark.slow
def test_float32():
    x = np.random.default_rng(7).normal(size=(4, 200))
    passed = (np.random.default_rng(8).random(x.shape) < special.expit(x)).astype(float)
    expected = [rj.fit(Logistic(), pair) for pair in zip(x, passed, strict=True)]
    with jax.enable_x64(False):
        batch = jax.vmap(lambda *pair: rj.fit(Logistic(), pair))(x, passed)
        single = rj.fit(Gaussian(), 1e3 + 0.01 * x[0])
    assert batch.ok.all()
    for index, fit in enumerate(expected):
        error = np.abs(np.asarray(batch.params["beta"])[index] - fit.params["beta"])
        assert np.all(error < 0.1 * fit.stderr["beta"])
    assert_allclose(single.params["sd"], 0.01 * x[0].std(), rtol=1e-6)


@pytest.mark.slow
def test_traced_data_keeps_its_meaning():
    class Durations(Gaussian):
        def loglik(self, data):
            return super().loglik(data["end"] - data["start"])

    rng = np.random.default_rng(9)
    start = 1.7e9 + rng.uniform(0, 1e6, 200)
    clock = {"start": start, "end": start + rng.normal(300, 20, 200)}
    with jax.enable_x64(False):
        assert jax.jit(rj.fit)(Durations(), clock).status is rj.Status.IMPRECISE
        large = {"events": rng.poisson(3e6, 6).astype(float), "years": np.ones(6)}
        assert jax.jit(rj.fit)(Counts(), large).status in (rj.Status.OK, rj.Status.IMPRECISE)

    narrow = np.array([200, 300, 400], np.int16)
    squares = with_loglik(lambda self, x: jnp.log(self.level) - self.level * x**2)
    expected = 1 / np.mean(narrow.astype(float) ** 2)
    assert_allclose(jax.jit(rj.fit)(squares, narrow).params["level"], expected)


@pytest.mark.parametrize(("x64", "dtype"), [(True, np.uint64), (False, np.uint32)])
def test_traced_unsigned_integers_that_cannot_be_widened_are_refused(x64, dtype):
    class Differences(Gaussian):
        def loglik(self, data):
            return super().loglik(data[0] - data[1])

    data = np.array([1, 2, 3, 4], dtype), np.array([2, 3, 4, 6], dtype)
    with jax.enable_x64(x64), pytest.raises(ValueError, match="wrap around"):
        jax.jit(rj.fit)(Differences(), data)


@pytest.mark.slow
def test_a_negative_binomial_at_its_poisson_limit():
    class NegativeBinomial(rj.Model):
        mean: float
        k: float

        def loglik(self, y):
            gammaln, k, mean = jax.scipy.special.gammaln, self.k, self.mean
            logs = k * jnp.log(k / (k + mean)) + y * jnp.log(mean / (k + mean))
            return gammaln(y + k) - gammaln(k) + logs

    counts = np.random.default_rng(10).poisson(4.0, (100, 50))
    # The maximum is finite exactly where the variance, with the divisor n, exceeds the mean.
    excess = counts.var(axis=1) - counts.mean(axis=1)
    status = jax.vmap(lambda y: rj.fit(NegativeBinomial(), y).status)(counts)
    assert np.all(status[excess < -0.01] == rj.Status.NO_MAXIMUM)
    assert np.all(status[excess > 0.05] == rj.Status.OK)


@pytest.mark.slow
def test_a_mixture_and_a_slow_decay_need_no_starts():
    class TwoNormals(rj.Model):
        share: float = rj.probability()
        means: jax.Array = rj.real(size=2)
        sd: float = rj.positive()

        def loglik(self, x):
            logs = jax.scipy.stats.norm.logpdf(x[:, None], self.means, self.sd)
            return jax.nn.logsumexp(logs, 1, jnp.stack([self.share, 1 - self.share]))

    rng = np.random.default_rng(11)
    x = rng.normal(np.where(rng.random((20, 200)) < 0.4, 10.0, 15.0), 1.0)
    fits = jax.vmap(lambda x: rj.fit(TwoNormals(), x))(x)
    assert np.all(np.abs(np.sort(fits.params["means"]) - [10.0, 15.0]) < 0.6)

    class Decay(rj.Model):
        floor: float = rj.real()
        excess: float = rj.real()
        pace: float = rj.positive()

        def loglik(self, data):
            t, y = data
            return -0.5 * ((y - self.floor - self.excess * jnp.exp(-self.pace * t)) / 0.3) ** 2

    t = np.linspace(100, 4000, 40)
    y = rng.normal(90 + 10 * np.exp(-1e-3 * t), 0.3, (20, 40))
    fits = jax.vmap(lambda y: rj.fit(Decay(), (t, y)))(y)
    best = [
        optimize.curve_fit(lambda t, a, b, c: a + b * np.exp(-c * t), t, own, [90, 10, 1e-3])[0]
        for own in y
    ]
    assert_allclose(np.transpose(list(fits.params.values())), best, rtol=1e-4)


def with_loglik(function):
    return type("Own", (rj.Model,), {"__annotations__": {"level": float}, "loglik": function})()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda self, x: jnp.sum(self.level * x), r"Own.loglik .*each observation.*not sum"),
        (lambda self, x: self.level * x[:, None] * x, r"Own.loglik .*shape \(3, 3\)"),
        (lambda self, x: self.level * x[:0], r"Own.loglik .*shape \(0,\)"),
        (lambda self, x: None, r"Own.loglik must return .*None"),
        (lambda self, x: (self.level * x, x), r"Own.loglik must return .*tuple"),
        (lambda self, x: np.log(self.level * x), r"Own.loglik .*jax.numpy"),
    ],
)
def test_a_faulty_loglik(function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rj.fit(with_loglik(function), [1.0, 2.0, 3.0])


def test_nan_at_every_start_is_traced_to_its_term():
    data = {"events": EVENTS, "years": np.where(EVENTS == 0, 0.0, YEARS)}
    with pytest.raises(rj.FitError, match=r"NaN.* every start.*term 1 of Counts.loglik"):
        rj.fit(Counts(), data)
    root = with_loglik(lambda self, x: -jnp.sqrt(self.level * x))
    with pytest.raises(rj.FitError, match=r"derivative.*jnp.where"):
        rj.fit(root, [0.0, 2.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rj.fit(Counts, COUNTS), r"write Counts\(\)"),
        (
            lambda: rj.fit(Counts(), COUNTS | {"site": ["a"] * 6}),
            r"data\['site'\] must be .*numbers",
        ),
        (lambda: rj.fit(Counts(), None), "no arrays"),
        (lambda: rj.fit(Counts(), COUNTS, method="mps"), "use 'mle'"),
        (lambda: rj.loglik(Counts(), COUNTS), "no value for level"),
        (lambda: rj.exact(Counts(), COUNTS), "one life for each unit"),
        (lambda: Counts(-1.0), "level must be positive"),
        (lambda: Counts(rj.LogLinear("years")), "in its loglik"),
        (lambda: Logistic([1.0, 2.0, 3.0]), "2 entries"),
        (lambda: rj.Reliability(1.0)(Counts(1.0)), "expected a distribution"),
        (lambda: rj.goodness_of_fit(rj.fit(Counts(), COUNTS), key=KEY), "one life for each unit"),
        (lambda: rj.bootstrap(KEY, rj.fit(Counts(), COUNTS), design=rj.Complete(5)), "design="),
        (lambda: rj.study(KEY, Logistic([0, 1]), YEARS, print, replicates=2), "define simulate"),
        (lambda: rj.study(KEY, Counts(1.0), rj.Complete(5), print, replicates=2), "data that"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_classes():
    with pytest.raises(TypeError, match="must define loglik"):
        type("Empty", (rj.Model,), {})()
    with pytest.raises(TypeError, match="'params' hides"):
        type("Clash", (rj.Model,), {"__annotations__": {"params": float}})
    with pytest.raises(TypeError, match="size="):
        type("Wide", (rj.Distribution,), {"__annotations__": {"a": float}, "a": rj.real(size=2)})
