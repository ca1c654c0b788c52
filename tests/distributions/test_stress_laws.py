"""The life-stress laws as formulas, and the design that runs them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import constants

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

K = constants.value("Boltzmann constant in eV/K")
KELVIN = np.array([300.0, 400.0])
HEAT = rj.Arrhenius("kelvin", intercept=-20.0, energy=0.7)


@pytest.mark.parametrize(
    ("law", "effect"),
    [
        (rj.Arrhenius("x", intercept=1.0, energy=0.7), 0.7 / (K * KELVIN)),
        (rj.InversePower("x", intercept=1.0, power=2.5), -2.5 * np.log(KELVIN)),
        (rj.Eyring("x", intercept=1.0, energy=0.7), 0.7 / (K * KELVIN) - np.log(KELVIN)),
    ],
)
def test_stress_shortens_a_life_and_raises_a_rate(law, effect):
    assert_allclose(rj.Weibull(2.0, law).at(x=KELVIN).scale, np.exp(1.0 + effect), 1e-8)
    assert_allclose(rj.LogNormal(law, 1.0).at(x=KELVIN).mu, 1.0 + effect, 1e-9)
    assert_allclose(rj.GumbelII(2.0, law).at(x=KELVIN).theta, np.exp(1.0 + effect), 1e-8)
    for dist, field in [
        (rj.Exponential(law), "rate"),
        (rj.Chen(law, 1.0), "lam"),
        (rj.Gompertz(1.0, law), "rate"),
        (rj.Lindley(law), "theta"),
    ]:
        assert_allclose(dist.at(x=KELVIN).params[field], np.exp(1.0 - effect), 1e-8)


def test_signs_that_are_stated_or_literal():
    stated = rj.InversePower("v", intercept=0.0, power=1.0, acts_on="rate")
    assert_allclose(rj.Weibull(stated, 1.0).at(v=3.0).shape, 3.0)
    literal = rj.LogLinear("a", "b", intercept=0.5, a=2.0, b=-1.0)
    assert_allclose(rj.Exponential(literal).at(a=1.0, b=3.0).rate, np.exp(-0.5))


def test_a_users_parameter_named_rate_takes_the_signs_of_a_rate():
    class Power(rj.Distribution):
        rate: float
        other: float

        def cumhazard(self, x):
            return (self.rate * x) ** self.other

    law = rj.InversePower("v", intercept=0.0, power=1.0)
    dist = Power(law, law).at(v=4.0)
    assert_allclose([dist.rate, dist.other], [4.0, 0.25])


def test_a_product_of_laws():
    law = HEAT * rj.InversePower("volts", power=2.0) * rj.InversePower("humidity", power=3.0)
    names = ["intercept", "energy", "power_volts", "power_humidity"]
    assert list(rj.Weibull(2.0, law).params)[1:] == [f"scale.{name}" for name in names]
    scale = rj.Weibull(2.0, law).at(kelvin=300.0, volts=5.0, humidity=0.5).scale
    assert_allclose(scale, np.exp(-20.0 + 0.7 / (K * 300)) / 5**2 / 0.5**3, 1e-8)


def test_an_impossible_traced_temperature_gives_nan():
    median = jax.jit(lambda kelvin: rj.Weibull(1.0, HEAT).at(kelvin=kelvin).median())
    expected = np.log(2.0) * np.exp(-20.0 + 0.7 / (K * 300))
    assert_allclose(median(np.array([300.0, 0.0, -20.0])), [expected, np.nan, np.nan], 1e-8)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("above 0 kelvin: got -5", lambda: rj.Weibull(2.0, HEAT).at(kelvin=-5.0)),
        (r"choose them with .at\(kelvin", lambda: rj.Weibull(2.0, HEAT).sf(1.0)),
        ("no parameter depends on", lambda: rj.Weibull(2.0, HEAT).at(celsius=20.0)),
        ("name of a covariate", lambda: rj.Arrhenius(KELVIN)),
        ("energy must be finite", lambda: rj.Arrhenius("kelvin", energy=np.inf)),
        ("acts_on must be one of", lambda: rj.Eyring("kelvin", acts_on="scale")),
        ("at least one covariate", rj.LogLinear),
        ("twice", lambda: rj.LogLinear("a", "a")),
        ("not among the covariates", lambda: rj.LogLinear("a", b=1.0)),
        ("cannot be named", lambda: rj.LogLinear("params")),
        ("one intercept", lambda: HEAT * rj.InversePower("v", intercept=1.0)),
        ("same term twice", lambda: HEAT * rj.Eyring("kelvin")),
        ("dict of covariates", lambda: rj.AccelerationFactor(300.0, 400.0)),
        ("dict of lists", lambda: rj.ConstantStress(rj.Complete(3), KELVIN)),
        ("one length", lambda: rj.ConstantStress(rj.Complete(3), {"a": [1, 2], "b": [1]})),
        ("as many designs", lambda: rj.ConstantStress((rj.Complete(3),), {"a": [1, 2]})),
        ("plain designs", lambda: rj.ConstantStress(20, {"a": [1, 2]})),
        ("needs the covariate 'kelvin'", lambda: simulate({"volts": [1.0, 2.0]})),
        ("above 0 kelvin", lambda: simulate({"kelvin": [-40.0, 80.0]})),
    ],
)
def test_mistakes_are_refused(message, call):
    with pytest.raises(ValueError, match=message):
        call()


def simulate(stresses):
    design = rj.ConstantStress(rj.Complete(3), stresses)
    return design.sample(jax.random.key(0), rj.Weibull(2.0, HEAT))


@pytest.mark.slow
@pytest.mark.parametrize(
    "designs",
    [
        rj.TypeI(10, 0.5),
        rj.Bartholomew(10, 0.5),
        (rj.Inspection(10, [0.2, 0.5]), rj.Bartholomew(10, 0.5)),
    ],
)
def test_each_level_runs_its_design_at_its_own_stress(designs):
    volts = [1.0, 3.0]
    design = rj.ConstantStress(designs, {"volts": volts})
    life = rj.Exponential(rj.InversePower("volts", intercept=0.0, power=1.0))
    data = jax.tree.map(np.asarray, design.sample(jax.random.key(0), life, 2000))
    inner = designs if isinstance(designs, tuple) else (designs, designs)
    for rate, own in zip(volts, inner, strict=True):
        failed = (data.covariates["volts"] == rate) & (data.upper < np.inf)
        failures = (data.count * failed).sum(axis=-1)
        each = 0.5 * rate if isinstance(own, rj.Bartholomew) else -np.expm1(-0.5 * rate)
        assert_within_monte_carlo_error(failures.mean(), 10 * each, failures.std() / 2000**0.5)
    assert_array_equal(data[7].design.stresses["volts"], volts)
    assert data[7].design.n == 20
