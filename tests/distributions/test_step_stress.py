"""The step-stress laws, against their definitions written out with SciPy."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import reliajax as rj

FR, CE = "failure-rate", "cumulative-exposure"
TRV, TFR = "tampered-random-variable", "tampered-failure-rate"
CHANGES = np.array([1.0, 1.8])
TIMES = np.array([1e-9, 0.3, 1.0, 1.2, 1.8, 2.1, 3.0, 40.0])


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


def by_definition(model, laws, changes, factors, t):
    """The cumulative hazard and the hazard at one time."""
    spent = age = start = 0.0
    for step, end in enumerate([*changes, np.inf]):
        law, factor, stop = laws[step], factors[step], min(t, end)
        if model in (FR, TFR):
            spent += factor * (law.logsf(start) - law.logsf(stop))
            age = stop
        else:
            age = law.isf(np.exp(-spent)) if model == CE and step else age
            age += factor * (stop - start)
            spent = -law.logsf(age)
        if t <= end:
            return spent, factor * np.exp(law.logpdf(age) - law.logsf(age))
        start = end
    raise AssertionError


MIXED = (rj.Weibull(2.0, 3.0), rj.Lomax(3.0, 2.0), rj.Weibull(0.7, 0.5))
MIXED_LAWS = [weibull(2.0, 3.0), stats.lomax(3.0, scale=2.0), weibull(0.7, 0.5)]
BY_VOLTS = rj.Weibull(1.5, rj.InversePower("volts", intercept=1.0, power=2.0))
VOLTS = {"volts": [1.0, 1.5, 2.0]}
VOLT_LAWS = [weibull(1.5, np.e / volts**2) for volts in VOLTS["volts"]]
BASE, BASE_LAWS = rj.Weibull(1.5, 3.0), [weibull(1.5, 3.0)] * 3
FACTOR_LAW = rj.InversePower("volts", power=2.0)

CASES = {
    "failure-rate": (FR, MIXED, {}, MIXED_LAWS, [1, 1, 1]),
    "cumulative-exposure": (CE, MIXED, {}, MIXED_LAWS, [1, 1, 1]),
    "failure-rate, by a law": (FR, BY_VOLTS, {"stresses": VOLTS}, VOLT_LAWS, [1, 1, 1]),
    "cumulative-exposure, by a law": (CE, BY_VOLTS, {"stresses": VOLTS}, VOLT_LAWS, [1, 1, 1]),
    "tampered variable": (TRV, BASE, {"factors": [3.0, 0.5]}, BASE_LAWS, [1, 3, 0.5]),
    "tampered rate, by a law": (
        TFR,
        BASE,
        {"factors": FACTOR_LAW, "stresses": VOLTS},
        BASE_LAWS,
        [1, 2.25, 4],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_model_follows_its_definition(case):
    model, steps, options, laws, factors = CASES[case]

    def reference(times, changes=CHANGES):
        return np.transpose([by_definition(model, laws, changes, factors, t) for t in times])

    cumhazard, hazard = reference(TIMES)
    smooth = TIMES[[1, 3, 5, 6]]

    @jax.jit
    def evaluate(changes):
        def life(changes):
            return rj.StepStress(steps, changes, model, **options)

        def moved(changes):
            return life(changes).cumhazard(smooth), life(changes).ppf(
                -np.expm1(-reference(smooth)[0])
            )

        dist = life(changes)
        slope = jax.grad(lambda t: dist.cumhazard(t).sum())(TIMES)
        values = dist.logcdf(TIMES), dist.logsf(TIMES), dist.logpdf(TIMES), dist.hazard(TIMES)
        inverses = dist.ppf(-np.expm1(-cumhazard[:4])), dist.isf(np.exp(-cumhazard[2:-1]))
        sides = dist.cdf(changes * np.array([[1 - 1e-13], [1 + 1e-13]]))
        return values, slope, inverses, sides, jax.jacrev(moved)(changes)

    (logcdf, logsf, logpdf, own_hazard), slope, (early, late), sides, moves = evaluate(CHANGES)
    assert_allclose(logsf, -cumhazard, 1e-11)
    assert_allclose(logcdf[:-1], np.log(-np.expm1(-cumhazard[:-1])), 1e-10)
    assert_allclose(logpdf, np.log(hazard) - cumhazard, 1e-11)
    assert_allclose(own_hazard, hazard, 1e-11)
    assert_allclose(slope, hazard, 1e-10)
    assert_allclose(early, TIMES[:4], 1e-11)
    assert_allclose(late, TIMES[2:-1], 1e-11)
    assert_allclose(*sides, rtol=1e-11)

    steps_apart = [
        reference(smooth, CHANGES + d) - reference(smooth, CHANGES - d) for d in 1e-6 * np.eye(2)
    ]
    by_change = np.array(steps_apart)[:, 0].T / 2e-6
    assert_allclose(moves[0], by_change, rtol=1e-6, atol=1e-8)
    assert_allclose(moves[1], -by_change / reference(smooth)[1][:, None], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("model", [FR, CE])
def test_many_steps(model):
    rng = np.random.default_rng(0)
    shapes, scales = rng.uniform(0.8, 2.5, 12), rng.uniform(2.0, 6.0, 12)
    changes, times = np.cumsum(rng.uniform(0.1, 0.5, 11)), rng.uniform(0.0, 5.0, 30)
    life = rj.StepStress(tuple(map(rj.Weibull, shapes, scales)), changes, model)
    laws = list(map(weibull, shapes, scales))
    expected = np.array([by_definition(model, laws, changes, np.ones(12), t)[0] for t in times])
    assert_allclose(life.cumhazard(times), expected, 1e-10)
    assert_allclose(life.isf(np.exp(-expected)), times, 1e-10)


def test_tails_beyond_the_range_of_probabilities():
    life = rj.StepStress((rj.GumbelII(1.0, 2000.0), rj.GumbelII(1.0, 1500.0)), [1.0])
    # F₁(1) = e^−2000 and F₂(1) = e^−1500 are lost beside F₂(1.5) = e^−1000.
    assert_allclose(life.logcdf(np.array([0.5, 1.5])), [-4000.0, -1000.0], 1e-13)
    at_one = rj.StepStress((rj.Weibull(2.0, 1.0), rj.Weibull(3.0, 1.0)), [1.0])
    assert_allclose(at_one.logsf(1e50), -1e150, 1e-12)


@pytest.mark.slow
def test_a_bounded_life_ends_sooner_when_time_runs_faster():
    life = rj.StepStress(rj.Kumaraswamy(2.0, 3.0), [0.4, 0.9], TRV, factors=[2.0, 5.0])
    assert_allclose(life.support[1], 0.7)
    assert_allclose(life.sf(np.array([0.6, 0.8, 0.95])), [(1 - 0.8**2) ** 3, 0.0, 0.0], 1e-12)


def test_a_step_may_end_before_its_threshold():
    steps = (rj.Shifted(rj.Exponential(1.0), 3.0), rj.Shifted(rj.Exponential(2.0), 1.0))
    assert_allclose(rj.StepStress(steps, [2.0]).cumhazard(np.array([1.5, 2.5])), [0.0, 1.0])


@pytest.mark.slow
def test_the_mean_is_integrated_across_the_jumps():
    def sf(t):
        return np.exp(-by_definition(CE, VOLT_LAWS, CHANGES, np.ones(3), t)[0])

    expected = integrate.quad(sf, 0.0, 20.0, points=CHANGES, epsabs=1e-13)[0]
    assert_allclose(rj.StepStress(BY_VOLTS, CHANGES, CE, stresses=VOLTS).mean(), expected, 1e-9)


def test_life_at_a_constant_stress():
    tied = rj.StepStress(BY_VOLTS, CHANGES, CE, stresses=VOLTS)
    assert_allclose(tied.at(volts=0.5).scale, 4 * np.e)
    assert_allclose(tied.at(step=2).scale, np.e / 4)
    assert rj.StepStress(MIXED, CHANGES).at(step=1).params == {"shape": 3.0, "scale": 2.0}
    for model, scale in [(TRV, 3.0 / 9), (TFR, 3.0 / 9 ** (1 / 1.5))]:
        life = rj.StepStress(BASE, CHANGES, model, stresses=VOLTS, factors=FACTOR_LAW).at(volts=3.0)
        values = jax.jit(lambda d: (d.sf(0.4), d.pdf(0.4), d.ppf(0.1)))(life)
        law = weibull(1.5, scale)
        assert_allclose(values, (law.sf(0.4), law.pdf(0.4), law.ppf(0.1)), 1e-12)
    traced = jax.jit(lambda step: rj.StepStress(MIXED, CHANGES).at(step=step).sf(1.0))
    expected = [*(law.sf(1.0) for law in MIXED_LAWS), np.nan]
    assert_allclose(traced(np.arange(4.0)), expected, 1e-12)


def test_a_law_may_mix_the_profile_with_each_units_covariates():
    law = rj.InversePower("volts", intercept=1.0, power=2.0) * rj.LogLinear(lot=0.5)
    life = rj.StepStress(rj.Weibull(1.5, law), CHANGES, CE, stresses=VOLTS)
    times, lots = np.array([0.5, 1.5, 2.5]), np.array([0.0, 1.0, -1.0])
    expected = 0.0
    for t, lot in zip(times, lots, strict=True):
        laws = [weibull(1.5, np.exp(1 + 0.5 * lot) / volts**2) for volts in VOLTS["volts"]]
        cumhazard, hazard = by_definition(CE, laws, CHANGES, np.ones(3), t)
        expected += np.log(hazard) - cumhazard
    # A column of the stress at failure must not replace the profile.
    data = rj.LifeData.complete(times, covariates={"lot": lots, "volts": VOLTS["volts"]})
    assert_allclose(rj.loglik(life, data), expected, 1e-12)
    assert_allclose(life.at(volts=2.0, lot=2.0).scale, np.e**2 / 4)
    with pytest.raises(ValueError, match=r"\.at\(lot="):
        life.sf(1.0)


def test_a_batch_in_float32_in_which_bad_change_times_spoil_only_their_own_member():
    def cumhazard(changes):
        return rj.StepStress(BY_VOLTS, changes, stresses=VOLTS).cumhazard(2.1)

    with jax.enable_x64(False):
        values = jax.jit(cumhazard)(jnp.array([[1.0, 1.8], [1.8, 1.0], [-1.0, 1.8]]))
    expected = by_definition(FR, VOLT_LAWS, CHANGES, np.ones(3), 2.1)[0]
    assert values.dtype == np.float32
    assert_allclose(values, [expected, np.nan, np.nan], 1e-5)


def test_parameters_and_copies():
    assert list(rj.StepStress(rj.GumbelII(), [5.0]).params) == [
        *("steps.0.beta", "steps.0.theta", "steps.1.beta", "steps.1.theta")
    ]
    assert list(rj.StepStress(rj.Exponential(), 5.0, TFR).params) == ["steps.rate", "factors"]
    life = rj.StepStress(BY_VOLTS, CHANGES, CE, stresses=VOLTS)
    assert repr(pickle.loads(pickle.dumps(life))) == repr(life)


def test_a_tampered_model_can_be_pickled():
    model = rj.StepStress(rj.Weibull(), CHANGES, TFR)
    assert pickle.loads(pickle.dumps(model)).params == model.params


def test_a_users_parameter_named_scale_is_not_taken_for_a_unit_of_time():
    class Quadratic(rj.Distribution):
        scale: float

        def cumhazard(self, x):
            return x**2 / self.scale

    # H(1) = 1 in the first step, which the second step's distribution reaches at age 2.
    life = rj.StepStress((Quadratic(1.0), Quadratic(4.0)), [1.0], CE)
    assert_allclose(life.cumhazard(2.0), 3.0**2 / 4.0)


@pytest.mark.parametrize(
    ("message", "arguments", "options"),
    [
        ("increasing order, with no ties: got 1 at index 1", (MIXED, [2.0, 1.0]), {}),
        ("increasing order", (MIXED, [1.0, 1.0]), {}),
        ("after the start of life", (MIXED, [0.0, 1.0]), {}),
        ("must be finite", (MIXED, [1.0, np.nan]), {}),
        ("at least one", (BASE, []), {}),
        ("3 steps need 2 changes", (MIXED, [1.0]), {}),
        ("takes distributions", (rj.Weibull, [1.0]), {}),
        ("model must be one of", (BASE, [1.0], "tampered"), {}),
        ("one distribution for all steps", (MIXED, CHANGES, TRV), {}),
        ("belong to the tampered models", (BASE, [1.0]), {"factors": 2.0}),
        ("need as many factors", (BASE, CHANGES, TRV), {"factors": 2.0}),
        ("must be positive", (BASE, [1.0], TRV), {"factors": -2.0}),
        ("has 3 levels", (BY_VOLTS, [1.0]), {"stresses": VOLTS}),
        ("no life-stress law in steps", (BASE, CHANGES), {"stresses": VOLTS}),
        ("no life-stress law in factors", (BY_VOLTS, CHANGES, TRV), {"stresses": VOLTS}),
        ("level of 'volts'", (BASE, CHANGES, TRV), {"factors": FACTOR_LAW}),
        ("'volts' must be positive", (BY_VOLTS, [1.0]), {"stresses": {"volts": [0.0, 1.0]}}),
    ],
)
def test_bad_arguments_are_refused(message, arguments, options):
    with pytest.raises(ValueError, match=message):
        rj.StepStress(*arguments, **options)
