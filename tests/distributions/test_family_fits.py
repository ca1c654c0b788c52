"""Fits of the plain families from default starts, and their honest failures."""

import jax
import numpy as np
import pytest
from scipy import stats

import reliajax as rj
from tests.support import from_text, public, reference

HERE = (
    "InverseWeibull()",
    "GeneralizedGamma()",
    "ExponentialGamma()",
    "BirnbaumSaunders()",
    "NuBirnbaumSaunders()",
)


def evenly(law, n=40):
    """A sample with no noise: the law's quantiles."""
    return law.ppf((np.arange(n) + 0.5) / n)


def assert_matches(fit, case):
    assert float(fit.loglik) == pytest.approx(case["loglik"], abs=2e-6)
    for name, value in case["params"].items():
        assert float(fit.params[name]) == pytest.approx(value, rel=1e-5)
        assert float(fit.stderr[name]) == pytest.approx(case["stderr"][name], rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [case for case in reference("fits") if case["model"] in HERE],
    ids=lambda case: f"{case['model']} {case['data']}",
)
def test_reference_fits(case):
    folder, name = case["data"].removesuffix(".csv").split("/")
    data = public(name)["minutes"] if folder == "public" else rj.datasets.load(name)
    assert_matches(rj.fit(from_text(case["model"]), data), case)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [case for case in reference("hard_cases") if case["model"] != "Weibull()"],
    ids=lambda case: case["what"],
)
def test_hard_cases(case):
    lower, upper, count = np.array(case["rows"], float).T
    data = rj.LifeData.interval(lower, np.nan_to_num(upper, nan=np.inf), count=count)
    assert_matches(rj.fit(from_text(case["model"]), data), case)


def test_lindley_on_waiting_times_at_a_bank():
    fit = rj.fit(rj.Lindley(), public("bank_a")["minutes"])
    assert float(fit.params["theta"]) == pytest.approx(0.186571, abs=1e-6)
    assert float(fit.loglik) == pytest.approx(-319.0374, abs=1e-4)


@pytest.mark.parametrize(
    "text", ["InverseWeibull()", "BirnbaumSaunders()", "NuBirnbaumSaunders()", "Lomax()"]
)
def test_the_unit_of_time_changes_only_the_scale(text):
    times = evenly(stats.fatiguelife(1.8))
    failed = np.arange(40) % 4 > 0
    plain, *others = (
        rj.fit(from_text(text), rj.LifeData.right_censored(unit * times, failed=failed))
        for unit in (1.0, 1e-12, 1e15)
    )
    for unit, fit in zip((1e-12, 1e15), others, strict=True):
        for name, value in plain.params.items():
            factor = unit if name in ("scale", "beta") else 1.0
            assert float(fit.params[name]) == pytest.approx(factor * float(value), rel=1e-6, abs=0)


@pytest.mark.slow
def test_a_parameter_whose_square_overflows_float32():
    times = evenly(stats.invweibull(5.0, scale=1e5))
    expected = rj.fit(rj.InverseWeibull(), times)
    with jax.enable_x64(False):
        fits = rj.fit(rj.GumbelII(), np.stack([times, 1e3 * times]))
        fit, overflowed = fits[0], fits[1]
        assert "enable_x64" in overflowed.message
        with pytest.warns(rj.AccuracyWarning, match="cannot hold the estimate of theta"):
            rj.fit(rj.GumbelII(), 1e3 * times)
    assert float(fit.params["theta"]) > 1e24
    assert float(fit.params["beta"]) == pytest.approx(float(expected.params["shape"]), rel=1e-4)
    assert float(fit.stderr["beta"]) == pytest.approx(float(expected.stderr["shape"]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "names"),
    [("GPEF()", "beta, theta separately"), ("WeightedGPEF()", "beta, nu, theta, c separately")],
)
def test_redundant_parameters_are_named(text, names):
    with pytest.raises(rj.FitError, match=f"NOT_IDENTIFIED.*does not determine {names}"):
        rj.fit(from_text(text), evenly(stats.gengamma(2.0, 1.5, scale=30)))
    # Also where the other parameters run off toward a lognormal law.
    fit = rj.fit(from_text(text), evenly(stats.invweibull(2.0)), throw=False)
    assert fit.status is rj.Status.NOT_IDENTIFIED


# The 26 failures of 30 units, from the robustness benchmark.
ROUNDING_TRAP = [
    4539.007484010518, 4704.757560078535, 5329.621491308303, 5943.846816690335, 6424.511034558617,
    6450.510180956822, 6571.813667720827, 6577.7015794313465, 6641.231746036132, 6766.084558448011,
    6893.454128983178, 7130.26582664421, 7152.228484134846, 7476.720765558824, 7752.178868164801,
    7890.856713071369, 8199.414107556166, 8380.046769333521, 8399.30443377891, 8420.958112813514,
    9506.044863584266, 9632.006147336348, 10354.975368571215, 10424.61864536181, 10579.75948575382,
    10753.39675222244,
]  # fmt: skip


def stopped(times, failures):
    return rj.LifeData.right_censored(
        np.minimum(times, times[failures - 1]), failed=np.arange(len(times)) < failures
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "data", "trend"),
    [
        ("BurrXII()", evenly(stats.uniform()), "k rises"),
        ("BurrXII()", evenly(stats.pareto(2.0)), "c rises and k falls"),
        ("Lomax()", evenly(stats.weibull_min(1.5)), "shape rises and scale rises"),
        ("Gompertz()", evenly(stats.weibull_min(0.7)), "shape rises and rate falls"),
        ("NuBirnbaumSaunders()", evenly(stats.fisk(2.0)), "alpha falls and nu falls"),
        # The scale underflows long before this climb levels off.
        ("GeneralizedGamma()", evenly(stats.invweibull(2.0), 100), "shape rises.*scale leaves"),
        # Here nothing overflows, and rounding once faked a peak at a shape of 1e11.
        ("WeightedGPEF(beta=2, c=1)", rj.LifeData.type_ii(ROUNDING_TRAP, n=30), "nu rises"),
        # This one levels off so abruptly that its end looks like a ridge.
        ("GeneralizedGamma()", stopped(evenly(stats.beta(2.0, 0.5), 100), 60), "shape falls"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_climb_to_a_limiting_family_is_no_maximum(text, data, trend):
    with pytest.raises(rj.FitError, match=f"NO_MAXIMUM.*{trend}"):
        rj.fit(from_text(text), data)
