"""Maximum likelihood: known answers, invariances, failures and bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import reliajax as rj
from tests.support import from_text, public, reference

BEARINGS = rj.datasets.load("ball_bearings")
TIMES = np.asarray(BEARINGS.lower)
FAILED = np.arange(23) % 3 != 1
CENSORED = rj.LifeData.right_censored(TIMES, failed=FAILED)
CORE = ("Weibull()", "Chen()", "BurrXII()", "Kumaraswamy()")


def values(fit):
    return np.array([*fit.params.values(), *fit.stderr.values()])


def assert_matches(fit, case):
    for name, value in case["params"].items():
        assert fit.params[name] == pytest.approx(value, rel=1e-5)
        assert fit.stderr[name] == pytest.approx(case["stderr"][name], rel=1e-2)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", [c for c in reference("fits") if c["model"] in CORE], ids=str)
def test_reference_fits(case):
    data = rj.datasets.load(case["data"].removeprefix("data/").removesuffix(".csv"))
    if "prepare" in case:
        times = data[case["prepare"].split()[1].rstrip(",")].lower
        data = times / (times.max() + 1)
    assert_matches(rj.fit(from_text(case["model"]), data), case)


def hard_case_data(case):
    lower, upper, count = np.array(case["rows"], float).T
    return rj.LifeData.interval(lower, np.nan_to_num(upper, nan=np.inf), count=count)


HARD = [case for case in reference("hard_cases") if case["model"] == "Weibull()"]


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD, ids=lambda case: case["what"])
def test_hard_cases(case):
    fit = rj.fit(rj.Weibull(), hard_case_data(case), throw=False)
    assert fit.status is rj.Status[case["status"].upper()]
    if fit.ok:
        assert_matches(fit, case)
        return
    assert np.isnan([*values(fit), fit.loglik, fit.dist.shape, fit.aic]).all()
    with pytest.raises(rj.FitError, match=fit.status.name):
        rj.fit(rj.Weibull(), hard_case_data(case))


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD, ids=lambda case: case["what"])
def test_hard_cases_in_float32(case):
    with jax.enable_x64(False):
        fit = rj.fit(rj.Weibull(), rj.LifeData.stack([hard_case_data(case)]))[0]
        assert fit.status is rj.Status[case["status"].upper()]
        assert "float32" in str(fit)
    for name, value in case.get("params", {}).items():
        assert fit.params[name].dtype == np.float32
        assert float(fit.params[name]) == pytest.approx(value, rel=1e-3)
        assert float(fit.stderr[name]) == pytest.approx(case["stderr"][name], rel=1e-2)


@pytest.mark.slow
def test_float32_refuses_only_what_rounding_makes_impossible():
    with jax.enable_x64(False):
        replaced = rj.LifeData.bartholomew([0.2921957113, 1.1], n=3, end=4.0)
        assert float(rj.fit(rj.Exponential(), replaced).params["rate"]) == pytest.approx(
            1 / 6, 1e-3
        )
        times = np.array([0.5, 0.7, 1 - 1e-12])
        fit = rj.fit(rj.Kumaraswamy(a=1.0), times)
        assert float(fit.params["b"]) == pytest.approx(-3 / np.log1p(-times).sum(), 1e-5)
        assert rj.fit(rj.Kumaraswamy(a=1.0), times[None]).status == rj.Status.INVALID_DATA


def intervals(table):
    lower, upper, count = (table[name] for name in table.dtype.names[:3])
    return rj.LifeData.interval(lower, np.nan_to_num(upper, nan=np.inf), count=count)


@pytest.mark.slow
def test_published_data_sets():
    cage, shock = public("bearing_cage"), public("shock_absorber")
    fluid = public("insulating_fluid_progressive")
    cases = [
        (
            rj.Weibull(),
            rj.LifeData.right_censored(cage["hours"], failed=cage["event"], count=cage["count"]),
            [2.035319, 11792.178, -76.436896],
        ),
        (rj.LogNormal(), intervals(public("heat_exchanger")), [3.737567, 1.696286, -54.350468]),
        (rj.Weibull(), intervals(public("turbine_wheel")), [2.17578, 46.77723, -189.28719]),
        (
            rj.Weibull(),
            rj.LifeData.progressive(fluid["minutes"], removed=fluid["removed"]),
            [1 / 1.026353, np.exp(2.221963), -25.65032],
        ),
    ]
    for model, data, expected in cases:
        fit = rj.fit(model, data)
        np.testing.assert_allclose([*fit.params.values(), fit.loglik], expected, rtol=3e-6)
    fit = rj.fit(rj.Weibull(), rj.LifeData.right_censored(shock["km"], failed=shock["event"]))
    np.testing.assert_allclose(fit.interval("shape"), [3.1605, 2.0087, 4.9726], rtol=5e-5)
    np.testing.assert_allclose(fit.interval(rj.Quantile(0.1)), [13600, 10220, 18090], rtol=5e-4)
    assert fit.loglik == pytest.approx(-123.9954, abs=1e-4)


@pytest.mark.slow
def test_dukes_c_with_a_shared_shape():
    months = rj.datasets.load("dukes_c")
    data = rj.LifeData.right_censored(months.lower / 50, failed=months.lower == months.upper)
    model = rj.Kumaraswamy(a=rj.Shared("a"))
    fit = rj.fit((model, model), (data, data.censoring_times()))
    assert fit.labels == ("a", "0.b", "1.b")
    assert fit.bic == pytest.approx(3 * np.log(24) + 2 * 10.675418)  # 24 patients, seen twice
    np.testing.assert_allclose(values(fit)[:3], [1.526686, 1.590412, 1.590412], rtol=1e-6)
    np.testing.assert_allclose(values(fit)[3:], [0.3144, 0.6204, 0.6204], rtol=2e-4)
    assert fit.loglik == pytest.approx(-10.675418, abs=1e-6)
    for quantity, value in {
        rj.Reliability(0.34): 0.7116,
        rj.Hazard(0.34): 1.7038,
        rj.Mean(): 0.5039,
    }.items():
        assert quantity(fit.dist[0]) == pytest.approx(value, abs=1e-4)
    assert fit.estimate("a") == fit.params["a"]
    with pytest.raises(ValueError, match=r"\.of\(0\)"):
        fit.interval(rj.Mean())


def test_exponential_closed_forms_and_criteria():
    fit = rj.fit(rj.Exponential(), rj.LifeData.right_censored([0, 2, 5, 9], failed=[1, 1, 1, 0]))
    loglik = 3 * np.log(3 / 16) - 3
    np.testing.assert_allclose(values(fit), [3 / 16, 3**0.5 / 16], rtol=1e-9)
    np.testing.assert_allclose(fit.information, [[16**2 / 3]], rtol=1e-9)
    aic, bic = 2 - 2 * loglik, np.log(4) - 2 * loglik
    np.testing.assert_allclose([fit.aic, fit.aicc, fit.bic, fit.caic], [aic, aic + 2, bic, bic + 1])


@pytest.mark.slow
def test_every_kind_of_row_against_scipy():
    lower = np.array([3.0, 5.0, 0.0, 2.0, 8.0, 1.0, 6.5])
    upper = np.array([3.0, np.inf, 4.0, 6.0, 8.0, 7.0, 9.0])
    entry, count = np.array([1.0, 2.0, 0.0, 0.5, 0.0, 3.0, 6.0]), np.array([2, 3, 1, 2, 1, 1, 4])

    def loglik(p):
        law = stats.weibull_min(p[0], scale=p[1])
        mass = np.where(
            lower == upper, law.pdf(lower), law.sf(np.maximum(lower, entry)) - law.sf(upper)
        )
        return count @ (np.log(mass) - law.logsf(entry))

    data = rj.LifeData.interval(lower, upper, count=count, entry=entry)
    assert rj.loglik(rj.Weibull(1.3, 4.0), data) == pytest.approx(loglik([1.3, 4.0]), rel=1e-12)
    best = optimize.minimize(lambda p: -loglik(p), [2, 6], method="Nelder-Mead", tol=1e-12).x
    np.testing.assert_allclose(values(rj.fit(rj.Weibull(), data))[:2], best, rtol=1e-6)


def test_intervals_keep_their_digits_in_both_tails():
    data = rj.LifeData.interval([1e-200, 900.0], [2e-200, 901.0])
    expected = np.log(1e-200) - 900 + np.log1p(-np.exp(-1))
    assert rj.loglik(rj.Exponential(1.0), data) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_changes_only_the_scale(unit):
    scaled = rj.LifeData.right_censored(TIMES * unit, failed=FAILED)
    for model, factors in [(rj.Weibull(), [1, unit]), (rj.Exponential(), [1 / unit])]:
        expected = values(rj.fit(model, CENSORED)) * (factors * 2)
        np.testing.assert_allclose(values(rj.fit(model, scaled)), expected, rtol=1e-9)
    floods = rj.datasets.load("susquehanna_floods").lower
    expected = values(rj.fit(rj.BurrXII(), floods)) * ([1, 1, unit] * 2)
    np.testing.assert_allclose(values(rj.fit(rj.BurrXII(), floods * unit)), expected, rtol=1e-8)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.permutations(range(23)), st.lists(st.integers(0, 2), min_size=20, max_size=20))
def test_order_padding_and_counts_change_nothing(order, counts):
    counts = np.array([1, 1, 1, *counts])
    repeated = rj.LifeData.right_censored(TIMES.repeat(counts), failed=FAILED.repeat(counts))
    padded = np.where(counts == 0, 1e300, TIMES)
    counted = rj.LifeData.right_censored(padded[order], failed=FAILED[order], count=counts[order])
    fits = [rj.fit(rj.Weibull(), data) for data in (repeated, counted)]
    np.testing.assert_allclose(*map(values, fits), rtol=1e-9)
    assert fits[0].bic == pytest.approx(float(fits[1].bic), rel=1e-12)


def test_lists_arrays_and_columns_agree():
    expected = values(rj.fit(rj.Weibull(), BEARINGS))
    for times in (list(TIMES), tuple(TIMES), jnp.asarray(TIMES), pd.Series(TIMES, index=TIMES)):
        np.testing.assert_allclose(values(rj.fit(rj.Weibull(), times)), expected, rtol=1e-12)


def test_a_bad_start_is_survived():
    expected = values(rj.fit(rj.Weibull(), CENSORED))
    for init in ({"shape": 500.0, "scale": 1e-3}, rj.Weibull(2.0, 90.0)):
        np.testing.assert_allclose(
            values(rj.fit(rj.Weibull(), CENSORED, init=init)), expected, 1e-6
        )


def test_the_summary_shows_what_interval_gives():
    fit = rj.fit(rj.Weibull(), BEARINGS)
    row = fit.to_frame().set_index("parameter").loc["shape"]
    np.testing.assert_allclose(row[["estimate", "lower 95%", "upper 95%"]], fit.interval("shape"))
    assert all(word in str(fit) for word in ("2.1029", "-113.6887", "float64", "23 failed"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rj.fit(rj.Weibull(), [1.0, np.nan]), "times must be finite.*NaN at index 1"),
        (lambda: rj.fit(rj.Weibull(), [1.0, 2.0, -3.0]), "negative.*index 2"),
        (lambda: rj.fit(rj.Weibull(), [1.0, 0.0, 3.0]), "zero or infinite.*index 1"),
        (lambda: rj.fit(rj.Kumaraswamy(), [0.5, 1.0]), r"support \(0, 1\).*index 1"),
        (lambda: rj.loglik(rj.Weibull(1.0, 1.0), [1.0, -1.0]), "negative"),
        (lambda: rj.loglik(rj.Weibull(1.0), TIMES), "holes.*scale"),
        (lambda: rj.loglik(rj.Weibull([1.0, 2.0], 1.0), TIMES), "23 rows"),
        (lambda: rj.Weibull(shape=2.0).sf(1.0), "holes.*scale"),
        (lambda: rj.Weibull(-1.0, 2.0), "shape must be positive"),
        (lambda: rj.fit(rj.Weibull, TIMES), r"write Weibull\(\)"),
        (lambda: rj.fit(TIMES, rj.Weibull()), "model comes first"),
        (lambda: rj.fit(rj.Weibull(1.0, 1.0), TIMES), "nothing to estimate"),
        (lambda: rj.fit((rj.Weibull(), rj.Weibull()), BEARINGS), "tuple of 2 samples"),
        (lambda: rj.fit(rj.Weibull(), (BEARINGS, BEARINGS)), "tuple of models"),
        (lambda: rj.fit(rj.Weibull(), TIMES, method="best"), "method must be one of"),
        (lambda: rj.fit(rj.Weibull(), TIMES, init={"shap": 1.0}), "shap"),
        (lambda: rj.fit(rj.Weibull(shape=rj.Shared("scale")), TIMES), "name of another"),
        (lambda: rj.datasets.load("bearings"), "ball_bearings"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_every_bundled_set_loads_with_a_credit():
    for name in rj.datasets.names():
        data = rj.datasets.load(name)
        assert isinstance(data, dict) or data.n_failures > 10
        assert rj.datasets.credit(name).endswith(".")
