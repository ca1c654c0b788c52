"""Test plans against closed forms and against searches written out here."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import reliajax as rj

LIFE = rj.Weibull(1.5, 2.0)
EULER = np.euler_gamma


def complete_weibull_information(shape, scale):
    cross = (EULER - 1) / scale
    corner = (np.pi**2 / 6 + (1 - EULER) ** 2) / shape**2
    return np.array([[corner, cross], [cross, (shape / scale) ** 2]])


def test_a_complete_weibull_sample():
    plan = rj.plan(LIFE, rj.Complete(10))
    covariance = np.linalg.inv(10 * complete_weibull_information(1.5, 2.0))
    assert plan.labels == ("shape", "scale")
    assert_allclose(plan.covariance, covariance, rtol=1e-9)
    assert "expected failures 10" in repr(plan)

    b10, log_h = rj.Quantile(0.1), np.log(-np.log(0.9))
    value, gradient = 2.0 * np.exp(log_h / 1.5), np.array([-log_h / 1.5**2, 1 / 2.0])
    error = np.sqrt(gradient @ covariance @ gradient)
    margin = stats.norm.ppf(0.95) * error
    assert_allclose(plan.variance(b10), (value * error) ** 2, rtol=1e-9)
    assert_allclose(plan.interval(b10, level=0.9), value * np.exp([0, -margin, margin]), rtol=1e-9)
    for goal, ratio in [
        ({"factor": 1.3}, margin / np.log(1.3)),
        ({"half_width": 0.1}, value * margin / 0.1),
        ({"stderr": 0.05}, value * error / 0.05),
    ]:
        assert plan.sample_size(b10, level=0.9, **goal) == np.ceil(10 * ratio**2)


def test_a_batch_in_float32_with_extreme_units_and_a_bad_member():
    shape, scale = np.array([0.5, 40.0, -1.0]), np.array([1e-9, 1e9, 1.0])
    with jax.enable_x64(False):
        found = jax.jit(lambda a: rj.plan(rj.Weibull(a, scale), rj.Complete(1)).covariance)(shape)
    for i in range(2):
        expected = np.linalg.inv(complete_weibull_information(shape[i], scale[i]))
        assert_allclose(found[i], expected, rtol=1e-3)
    assert np.isnan(found[2]).all()


def test_known_and_shared_parameters_and_the_gradient_in_the_end():
    model = (rj.Weibull(1.5, rj.Shared("scale")), rj.Exponential(rj.Shared("scale")))

    def information(end):
        designs = rj.TypeI(10, end), rj.Complete(6)
        return rj.expected_information((LIFE, rj.Exponential(2.0)), designs, model=model)[0, 0]

    value, slope = jax.jit(jax.value_and_grad(information))(1.0)
    reference, per_failure = stats.weibull_min(1.5, scale=2.0), (1.5 / 2.0) ** 2
    assert_allclose(value, 10 * reference.cdf(1.0) * per_failure + 6 / 2.0**2, rtol=1e-9)
    assert_allclose(slope, 10 * reference.pdf(1.0) * per_failure, rtol=1e-8)


@pytest.mark.slow
def test_a_threshold_has_finite_information_only_for_a_large_shape():
    model = rj.Shifted(rj.LogNormal(0.0, 0.5))
    found = rj.expected_information(
        rj.Shifted(rj.LogNormal(0.0, 0.5), 3.0), rj.Complete(1), model=model
    )
    assert_allclose(found, [[np.exp(0.5) * (1 + 1 / 0.25)]], rtol=1e-7)
    with pytest.raises(ValueError, match="is infinite"):
        rj.plan(rj.Shifted(rj.Weibull(2.0, 1.0), 3.0), rj.Complete(10))


@pytest.mark.slow
def test_the_best_change_time_is_that_of_miller_and_nelson():
    # The log mean life is linear in the stress, which is `reach` steps from use at the low level.
    slope = np.array([0.5, 1.5])
    for_stress = rj.Exponential(rj.LogLinear("x", intercept=-6.0, x=slope))
    life = rj.StepStress(for_stress, [30.0], "cumulative-exposure", stresses={"x": [1.0, 3.0]})
    plan = rj.best_changes(life, rj.Complete(40), rj.Quantile(0.5).at(x=0.0))
    reach, low_mean = 0.5, np.exp(6.0 - slope)
    assert_allclose(plan.dist.changes[:, 0], low_mean * np.log((1 + 2 * reach) / reach), rtol=1e-6)
    log_variance = plan.variance(rj.Quantile(0.5).at(x=0.0)) / (np.log(2) * np.exp(6.0)) ** 2
    assert_allclose(log_variance, (1 + 2 * reach) ** 2 / 40, rtol=1e-9)


@pytest.mark.slow
def test_the_best_two_changes_under_a_time_limit():
    rates = np.array([0.1, 0.3, 0.5])

    def loss(changes):  # The information is diagonal, with the failures expected in each step.
        survival = np.exp(-np.cumsum(rates * np.diff([0, *changes, 6.0])))
        return -np.log(-np.diff([1, *survival])).sum()

    options = {"xatol": 1e-9, "fatol": 1e-15}
    expected = optimize.minimize(loss, [3.0, 4.5], method="Nelder-Mead", options=options).x
    life = rj.StepStress(tuple(map(rj.Exponential, rates)), changes=[0.5, 5.9])
    assert_allclose(rj.best_changes(life, rj.TypeI(30, 6.0)).dist.changes, expected, rtol=1e-5)


@pytest.mark.slow
def test_the_best_allocation_uses_the_extreme_levels_as_extrapolation_needs():
    # Elfving: a level's share is its |Lagrange weight| over the root of its information.
    life = rj.Exponential(rj.LogLinear("x", intercept=-10_001.0, x=0.5))
    design = rj.ConstantStress(rj.TypeI(100, 4.0), stresses={"x": [20_001, 20_002, 20_004]})
    plan = rj.best_allocation(life, design, rj.Quantile(0.1).at(x=20_000.0))
    weights = np.array([4, 1]) / np.sqrt(-np.expm1(-4.0 * np.exp([-0.5, 1.0])))
    assert_allclose([d.n for d in plan.design.designs], 300 * weights / weights.sum(), atol=0.8)
    assert_allclose(plan.design.stresses["x"], [20_001, 20_004])


def by_alternating_sums(removed):
    """The variance of log B10 and the duration, from the textbook densities of H(X_i)."""
    m = np.cumsum(np.array(removed)[::-1] + 1.0)[::-1]

    def density(h, i):
        others = [np.delete(m[:i], j) for j in range(i)]
        return sum(
            np.prod(o / (o - a)) * a * np.exp(-a * h) for a, o in zip(m, others, strict=False)
        )

    def integrand(u):
        score, h = np.array([(1 + u) / 1.5, -1.5 / 2.0]), np.exp(u)
        total = sum(density(h, i + 1) for i in range(len(m)))
        return h * np.append(
            np.outer(score, score) * total, 2 * h ** (1 / 1.5) * density(h, len(m))
        )

    u = np.linspace(-30, 4, 700)
    found = integrate.trapezoid([integrand(each) for each in u], u, axis=0)
    gradient = np.array([-np.log(-np.log(0.9)) / 1.5**2, 1 / 2.0])
    return gradient @ np.linalg.solve(found[:4].reshape(2, 2), gradient), found[4]


@pytest.mark.slow
def test_the_best_removals_are_the_best_of_all_schemes(monkeypatch):
    schemes = [s for s in itertools.product(range(5), repeat=3) if sum(s) == 4]
    variance, duration = np.array([by_alternating_sums(scheme) for scheme in schemes]).T
    limit = 0.5 * (duration.min() + duration[variance.argmin()])
    best = schemes[variance.argmin()], schemes[np.where(duration < limit, variance, 9).argmin()]

    def found(**options):
        return tuple(rj.best_removals(LIFE, rj.Quantile(0.1), n=7, r=3, **options).design.removed)

    assert (found(), found(max_duration=limit)) == best
    with pytest.raises(ValueError, match="quickest scheme"):
        found(max_duration=0.1)
    monkeypatch.setattr("reliajax._planning.removals._MOST_SCHEMES_TO_LIST", 0)
    assert found() == best[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rj.plan(rj.Weibull(), rj.Complete(5)), "holes"),
        (lambda: rj.plan(LIFE, 50), "design must be a design"),
        (lambda: rj.plan(LIFE, rj.Complete(5), model=rj.LogNormal()), "the truth with holes"),
        (lambda: rj.plan(LIFE, rj.Complete(5), model=rj.Weibull(3.0)), "must equal the truth's"),
        (lambda: rj.plan(LIFE, rj.Complete(5), model=LIFE), "no holes"),
        (lambda: rj.plan(LIFE, rj.Inspection(10, [1.0])), "singular"),
        (lambda: rj.plan(LIFE, rj.Complete(10)).sample_size("shape"), "exactly one"),
        (lambda: rj.plan(LIFE, rj.Complete(10)).sample_size("shape", factor=0.5), "above 1"),
        (lambda: rj.best_changes(LIFE, rj.Complete(5)), "StepStress"),
        (lambda: rj.best_allocation(LIFE, rj.Complete(5)), "ConstantStress"),
        (lambda: rj.best_removals(LIFE, n=3, r=5), "r must not exceed n"),
        (lambda: rj.best_removals(rj.Weibull([1, 2], 1), n=5, r=3), "no batch axes"),
    ],
)
def test_bad_plans_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
