"""The designs' samples, against a unit-by-unit simulation and against derivations."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats

import reliajax as rj
from reliajax._model.point import Point
from tests.support import assert_within_monte_carlo_error

KEY = jax.random.key(0)
LIFE = rj.Weibull(1.5, 2.0)
SCIPY_LIFE = stats.weibull_min(1.5, scale=2.0)
REPLICATES = 20_000
PLAN = [3, 0, 2, 1]


def run_by_hand(removed, *, group=1, end=np.inf, threshold=np.inf, keep_until=0.0):
    """Draws every unit's life, and takes units off as the test's rules say.

    `removed` has a row for each replicate, or one for all. Gives failures, duration, exposure.
    """
    rng = np.random.default_rng(1)
    removed = np.broadcast_to(removed, (REPLICATES, np.shape(removed)[-1]))
    n, r = (removed[0] + 1).sum(), removed.shape[1]
    lives = SCIPY_LIFE.rvs((REPLICATES, n, group), random_state=rng).min(axis=-1)
    left, on_test = lives.copy(), np.ones(lives.shape, bool)
    for stage in range(r):
        now = np.where(on_test, lives, np.inf).min(axis=1, keepdims=True)
        on_test &= lives > now
        taken = np.where(now < threshold, removed[:, [stage]], 0) if stage < r - 1 else n
        # Lives are in random order, so the first units on test are a random choice.
        leaving = on_test & (np.cumsum(on_test, axis=1) <= taken)
        left = np.where(leaving, np.minimum(lives, np.maximum(now, keep_until)), left)
        on_test &= ~leaving
    left = np.minimum(left, end)
    return (left == lives).sum(axis=1), left.max(axis=1), group * ((left / 2.0) ** 1.5).sum(axis=1)


def random_plans(draw):
    rng, spare, columns = np.random.default_rng(2), np.full(REPLICATES, 6), []
    for _ in range(3):
        columns.append(draw(rng, spare))
        spare = spare - columns[-1]
    return np.stack([*columns, spare], axis=1)


BY_HAND = {
    "complete": (rj.Complete(10), lambda: run_by_hand([0] * 10)),
    "type I": (rj.TypeI(10, 3.0), lambda: run_by_hand([0] * 10, end=3.0)),
    "type II": (rj.TypeII(10, 4), lambda: run_by_hand([0, 0, 0, 6])),
    "progressive": (rj.Progressive(PLAN), lambda: run_by_hand(PLAN)),
    "uniform removals": (
        rj.RandomRemovals(10, 4),
        lambda: run_by_hand(random_plans(lambda rng, spare: rng.integers(spare + 1))),
    ),
    "binomial removals": (
        rj.RandomRemovals(10, 4, p=0.3),
        lambda: run_by_hand(random_plans(lambda rng, spare: rng.binomial(spare, 0.3))),
    ),
    "type I hybrid": (rj.TypeIHybrid(10, 4, 1.2), lambda: run_by_hand([0, 0, 0, 6], end=1.2)),
    "type II hybrid": (
        rj.TypeIIHybrid(10, 4, 1.2),
        lambda: run_by_hand([0, 0, 0, 6], keep_until=1.2),
    ),
    "progressive hybrid": (rj.ProgressiveHybrid(PLAN, 1.5), lambda: run_by_hand(PLAN, end=1.5)),
    "adaptive": (rj.AdaptiveProgressive(PLAN, 0.7), lambda: run_by_hand(PLAN, threshold=0.7)),
    "first failure": (rj.ProgressiveFirstFailure(PLAN, 3), lambda: run_by_hand(PLAN, group=3)),
}
DESIGNS = {name: design for name, (design, _) in BY_HAND.items()} | {
    "random censoring": rj.RandomCensoring(10, rj.Weibull(1.5, 3.0)),
    "Bartholomew": rj.Bartholomew(5, 3.0),
    "records": rj.UpperRecords(4),
    "inspection": rj.Inspection(10, [0.5, 1.5, 4.0, 6.0]),
}


@functools.cache
def simulated(name):
    return jax.device_get(DESIGNS[name].sample(KEY, LIFE, REPLICATES))


def exposure(data):
    before = 0.0 if data.entry is None else (np.maximum(data.entry, 0.0) / 2.0) ** 1.5
    return (data.count * ((data.lower / 2.0) ** 1.5 - before)).sum(axis=-1)


def duration(data):
    seen = np.where(np.isinf(data.upper), data.lower, data.upper)
    return np.where(data.count > 0, seen, 0.0).max(axis=-1)


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert_within_monte_carlo_error(draws.mean(axis=0), np.asarray(expected), error + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_HAND)
def test_samples_have_the_law_of_a_test_run_unit_by_unit(name):
    data = simulated(name)
    np.testing.assert_array_equal(data.n_units, DESIGNS[name].n)
    ours = data.n_failures, duration(data), exposure(data)
    for own, by_hand in zip(ours, BY_HAND[name][1](), strict=True):
        assert stats.ks_2samp(own.round(9), by_hand.round(9), method="asymp").pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_exposure_is_gamma_exactly_where_the_design_says_so(name):
    data = simulated(name)
    shape = max(round(data.n_failures.mean()), 1)
    is_gamma = stats.kstest(exposure(data), stats.gamma(shape).cdf).pvalue > 1e-4
    assert is_gamma == (data._scheme.name in ("COMPLETE", "FAILURE_CENSORED"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "inspection"])
def test_the_expected_state_is_that_of_the_simulation(name):
    # Durations and information are integrals of it, and cost far more to compile.
    times, data = np.array([0.6, 1.0, 1.4, 2.5, 3.2]), simulated(name)
    state = jax.jit(lambda t: DESIGNS[name]._expected_state(Point.at(t), (t / 2.0) ** 1.5, LIFE))(
        times
    )
    running, at_risk = np.exp(state)
    entry = -np.inf if data.entry is None else data.entry[..., None]
    on_test = (data.count[..., None] * ((entry < times) & (times < data.lower[..., None]))).sum(1)
    error = np.sqrt(np.abs(running * (1 - running)) / REPLICATES) + 1e-9
    assert_within_monte_carlo_error((on_test > 0).mean(axis=0), running, error)
    # A whole number with this mean varies at least so much, even if every draw is the same.
    variance = np.maximum(on_test.var(axis=0), (at_risk % 1) * (1 - at_risk % 1))
    error = np.sqrt(variance / REPLICATES) + 1e-9
    assert_within_monte_carlo_error(on_test.mean(axis=0), at_risk, error)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["type II hybrid", "inspection"])
def test_expected_duration_is_the_mean_in_simulation(name):
    assert_mean(duration(simulated(name)), DESIGNS[name].expected_duration(LIFE))


def observed_information(data, step=1e-4):
    """Minus the Hessian of the Weibull log-likelihood, by differences."""

    def loglik(point):
        shape, scale = np.array([1.5, 2.0]) + step * point
        lower, upper = ((t / scale) ** shape for t in (data.lower, data.upper))
        exact = data.lower == data.upper
        with np.errstate(divide="ignore", invalid="ignore"):
            mass = np.where(exact, shape * lower / data.lower, -np.expm1(lower - upper))
        entry = 0.0 if data.entry is None else (np.maximum(data.entry, 0.0) / scale) ** shape
        return (data.count * (np.log(mass) - lower + entry)).sum(axis=-1)

    def second(a, b):
        return loglik(a - b) + loglik(b - a) - loglik(a + b) - loglik(-a - b)

    rows = [[second(a, b) for a in np.eye(2)] for b in np.eye(2)]
    return np.moveaxis(np.array(rows), -1, 0) / (4 * step**2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["progressive hybrid", "Bartholomew", "inspection"])
def test_expected_information_is_the_mean_observed_information(name):
    plan, data = rj.plan(LIFE, DESIGNS[name]), simulated(name)
    assert_mean(observed_information(data), plan.information)
    assert_mean(data.n_failures, plan.expected_failures)


def test_random_removals_are_uniform_or_binomial():
    for name, law in ("uniform", stats.randint(0, 7)), ("binomial", stats.binom(6, 0.3)):
        first = simulated(f"{name} removals").count[:, 4]
        assert_mean(first[:, None] == np.arange(6), law.pmf(np.arange(6)))


def test_random_censoring_and_inspection_fail_the_right_shares():
    assert_mean(simulated("random censoring").n_failures, 10 / (1 + (2 / 3) ** 1.5))
    shares = np.diff(SCIPY_LIFE.cdf([0.0, 0.5, 1.5, 4.0, 6.0, np.inf]))
    assert_mean(simulated("inspection").count, 10 * shares)


def test_records_are_those_of_a_long_series():
    series = SCIPY_LIFE.rvs((4000, 2000), random_state=np.random.default_rng(3))
    later = np.where(series > series[:, :1], np.arange(2000), 1999).min(axis=1)
    data = simulated("records")
    assert stats.ks_2samp(data.lower[:, 1], series[np.arange(4000), later]).pvalue > 1e-4
    np.testing.assert_array_equal(data.entry[:, 1:], data.lower[:, :-1])


def test_bartholomew_counts_are_poisson_and_overflow_is_marked():
    law, counts = stats.poisson(5 * 1.5**1.5), np.arange(3, 18)
    assert_mean(simulated("Bartholomew").n_failures[:, None] == counts, law.pmf(counts))
    assert not np.isnan(simulated("Bartholomew").lower).any()
    tight = rj.Bartholomew(5, 3.0, capacity=10).sample(KEY, LIFE, REPLICATES)
    assert_mean(np.isnan(tight.lower).any(axis=-1), law.sf(10))
    with pytest.raises(ValueError, match="end is too late"):
        rj.Bartholomew(5, 1e9).sample(KEY, LIFE)


CURED = rj.CureFraction(rj.Exponential(1.0), cured=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "mean_failures"),
    [
        (rj.TypeI(6, 2.0), 6 * 0.4 * -np.expm1(-2.0)),
        (rj.TypeIHybrid(6, 2, 2.0), stats.binom(6, 0.4 * -np.expm1(-2.0)).sf([0, 1]).sum()),
        (rj.Bartholomew(6, 2.0), -6 * np.log(0.6 + 0.4 * np.exp(-2.0))),
    ],
)
def test_a_time_limit_copes_with_a_cure_fraction(design, mean_failures):
    data = jax.device_get(design.sample(KEY, CURED, 4000))
    assert np.isfinite(data.lower).all()
    assert_mean(data.n_failures, mean_failures)


def test_waiting_for_a_cured_unit_is_refused_or_nan():
    data = rj.TypeII(6, 2).sample(KEY, CURED, 4000)
    assert_mean(np.isnan(data.lower).all(axis=-1), stats.binom(6, 0.4).cdf(1))
    assert not np.isinf(data.lower).any()
    with pytest.raises(ValueError, match="never ends"):
        rj.Complete(60).sample(KEY, CURED)


def test_batch_axes_are_the_shape_then_those_of_the_law_and_the_design():
    design = rj.TypeIHybrid(5, 3, np.array([[1.0], [2.0]]))
    data = design.sample(KEY, rj.Exponential(np.ones(3)), 4)
    assert data.batch_shape == data.design.end.shape == (4, 2, 3)


def test_a_traced_impossible_design_gives_nan():
    draw = jax.vmap(lambda end: rj.TypeI(3, end).sample(KEY, LIFE).lower)
    lower = jax.jit(draw)(np.array([1.0, -1.0, np.nan]))
    np.testing.assert_array_equal(np.isnan(lower).all(axis=-1), [False, True, True])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rj.Complete(0), "n must be a whole number"),
        (lambda: rj.Complete(2.5), "n must be a whole number"),
        (lambda: rj.TypeII(5, 6), "r must not exceed n"),
        (lambda: rj.TypeIHybrid(5, 6, 1.0), "r must not exceed n"),
        (lambda: rj.TypeIIHybrid(5, 2, np.nan), "end must be finite"),
        (lambda: rj.Progressive([1, -1]), "none negative"),
        (lambda: rj.AdaptiveProgressive([0.5], 1.0), "whole numbers"),
        (lambda: rj.Progressive([]), "must not be empty"),
        (lambda: rj.ProgressiveFirstFailure([1], 0), "group_size"),
        (lambda: rj.RandomRemovals(5, 2, p=1.5), "between 0 and 1"),
        (lambda: rj.UpperRecords(0), "r must be a whole number"),
        (lambda: rj.Inspection(5, [2.0, 1.0]), "times must increase"),
        (lambda: rj.RandomCensoring(5, rj.Weibull()), "holes"),
        (lambda: rj.Complete(5).sample(KEY, rj.Weibull(2.0)), "no value for scale"),
        (lambda: rj.Complete(5).expected_duration(rj.Weibull()), "holes"),
        (lambda: rj.Complete(5).sample(0, LIFE), "key"),
        (lambda: rj.TypeI(5, -1.0).sample(KEY, LIFE), "after the support's start"),
        (lambda: rj.ProgressiveHybrid([1], 0.0).sample(KEY, LIFE), "after the support's start"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
