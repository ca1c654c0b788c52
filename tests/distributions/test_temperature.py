"""Units of temperature in the life-stress laws."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reliajax as rj
from tests.support import public_path

pytestmark = pytest.mark.filterwarnings("error")
K = 8.617333262e-5
KELVIN = np.array([263.15, 273.15, 353.15])
READINGS = {"kelvin": KELVIN, "celsius": [-10, 0, 80], "fahrenheit": [14, 32, 176]}
TIMES = [900.0, 1200.0, 400.0, 500.0, 90.0, 160.0]


def known(name="t", **unit):
    return rj.Weibull(2.0, rj.Arrhenius(name, intercept=-15.0, energy=0.7, **unit))


def sample(name, levels):
    return rj.LifeData.complete(TIMES, covariates={name: np.repeat(levels, 2)})


@pytest.mark.parametrize("unit", READINGS)
def test_each_unit_gives_the_same_life(unit):
    scale = np.exp(-15.0 + 0.7 / (K * KELVIN))
    assert_allclose(known(unit=unit).at(t=READINGS[unit]).scale, scale, rtol=1e-8)
    law = rj.Eyring("t", unit=unit, intercept=-15.0, energy=0.7) * rj.InversePower("v", power=2.0)
    life = jax.jit(lambda t: rj.Weibull(2.0, law).at(t=t, v=3.0).scale)
    assert_allclose(life(np.array(READINGS[unit])), scale / KELVIN / 9.0, rtol=1e-8)


@pytest.mark.slow
def test_device_a():
    data = rj.read(public_path("device_a.csv"), time="hours", count="count", covariates=["celsius"])
    fit = rj.fit(rj.LogNormal(rj.Arrhenius("celsius", unit="celsius")), data)
    assert_allclose(fit.estimate(rj.Quantile(0.1).at(celsius=25)), 16587, atol=0.5)


@pytest.mark.slow
def test_steps_designs_and_plans_take_the_unit():
    def results(unit):
        levels, truth = {"t": READINGS[unit]}, known(unit=unit)
        design = rj.ConstantStress(rj.TypeII(8, 5), levels)
        steps = rj.StepStress(truth, [10.0, 20.0], "cumulative-exposure", stresses=levels)
        factor = rj.AccelerationFactor(use={"t": levels["t"][0]}, test={"t": levels["t"][2]})
        data = design.sample(jax.random.key(0), truth)
        error = rj.plan(truth, design).standard_error(factor)
        return np.hstack([data.lower, steps.cumhazard(500.0), factor(truth), error])

    assert_allclose(results("celsius"), results("kelvin"), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [
        lambda law, name, levels: rj.fit(
            rj.Weibull(scale=rj.Arrhenius(name)), sample(name, levels)
        ),
        lambda law, name, levels: rj.loglik(law, sample(name, levels)),
        lambda law, name, levels: law.at(**{name: levels[0]}),
        lambda law, name, levels: rj.Quantile(0.1).at(**{name: levels[0]})(law),
        lambda law, name, levels: rj.StepStress(law, [1.0, 2.0], stresses={name: levels}),
        lambda law, name, levels: rj.ConstantStress(rj.TypeII(8, 5), {name: levels}).sample(
            jax.random.key(0), law
        ),
    ],
    ids=["fit", "loglik", "at", "quantity", "steps", "design"],
)
def test_celsius_with_no_unit_warns(use):
    with pytest.warns(UserWarning, match="values are so low.*unit='celsius'"):
        use(known(), "t", [190.0, 220.0, 260.0])
    with pytest.warns(UserWarning, match="name suggests Celsius"):
        use(known("temp_c"), "temp_c", [300.0, 350.0, 400.0])
    use(known(), "t", [300.0, 350.0, 400.0])


def test_a_fit_in_kelvin_warns_of_a_condition_in_celsius():
    fit = rj.fit(rj.Weibull(scale=rj.Arrhenius("t")), sample("t", [300.0, 350.0, 400.0]))
    for method in (fit.estimate, fit.interval):
        with pytest.warns(UserWarning, match="Celsius"):
            method(rj.Quantile(0.1).at(t=25))
    with pytest.warns(UserWarning, match="Celsius"):
        fit.estimate(rj.AccelerationFactor(use={"t": 25}, test={"t": 350}))
    fit.estimate(rj.Quantile(0.1).at(t=233.15))


@pytest.mark.parametrize("name", ["celsius", "degC", "T (°C)", "TempF", "temp_fahrenheit"])
def test_names_that_suggest_another_unit(name):
    with pytest.warns(UserWarning, match="name suggests"):
        known(name).at(**{name: 300.0})


def test_what_does_not_warn():
    known(unit="kelvin").at(t=77.0)
    for name in ("T", "temp", "temp_K", "kelvin", "junction", "ambient_case"):
        known(name).at(**{name: 300.0})
    short = rj.LifeData.complete([900.0], covariates={"t": [300.0]})
    rj.loglik(known(), rj.LifeData.stack([short, sample("t", [300.0, 350.0, 400.0])]))


def test_refusals():
    with pytest.raises(ValueError, match="unit must be one of"):
        rj.Eyring("t", unit="rankine")
    with pytest.raises(ValueError, match=r"-273\.15 °C"):
        known(unit="celsius").at(t=-300.0)
    with pytest.raises(ValueError, match="unit='celsius'"):
        known().at(t=-10.0)
    design = rj.ConstantStress(rj.TypeII(8, 5), {"t": [300.0, 350.0]})
    with pytest.raises(ValueError, match="units"):
        rj.plan(known(), design, model=rj.Weibull(scale=rj.Arrhenius("t", unit="celsius")))
