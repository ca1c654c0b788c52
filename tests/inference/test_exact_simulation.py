"""By simulation, for each family and design: no bias, exact coverage and exact size."""

import jax
import jax.numpy as jnp
import pytest

import reliajax as rj
from tests.support import assert_within_monte_carlo_error

REPLICATES = 20_000
REMOVED = [2, 0, 0, 1, 0, 3]


class Makeham(rj.Distribution):
    """A user's family, which has only declared its rate."""

    theta: float = rj.rate()

    def cumhazard(self, x):
        return self.theta * (x + jnp.expm1(x))


# The truth, its rate, a design, and whether to simulate the test too: once for each design.
CASES = [
    (rj.Exponential(0.7), "rate", rj.Complete(6), True),
    (rj.Weibull(1.7, 2.0), "scale", rj.TypeII(10, 6), True),
    (rj.Rayleigh(1.3), "scale", rj.Progressive(REMOVED), True),
    (rj.Lomax(3.0, 2.0), "shape", rj.RandomRemovals(12, 6), True),
    (rj.Gompertz(0.4, 1.5), "shape", rj.UpperRecords(6), True),
    (rj.Chen(0.5, 0.8), "lam", rj.AdaptiveProgressive(REMOVED, 0.3), True),
    (rj.BurrXII(2.0, 1.5, 1.2), "k", rj.ProgressiveFirstFailure(REMOVED, 3), True),
    (rj.Kumaraswamy(2.0, 1.5), "b", rj.Bartholomew(5, 0.8), True),
    (rj.KumaraswamyG(rj.Exponential(1.0), 2.0, 1.5), "b", rj.TypeII(10, 6), False),
    (rj.InvertedExponentiatedExponential(2.0, 1.0), "alpha", rj.TypeII(10, 6), False),
    (rj.InvertedExponentiatedRayleigh(2.0, 0.5), "alpha", rj.Progressive(REMOVED), False),
    (rj.InvertedExponentiatedPareto(2.0, 1.5), "alpha", rj.TypeII(10, 6), False),
    (Makeham(0.4), "theta", rj.Complete(6), False),
    (rj.Gamma(2.5, 3.0), "rate", rj.Complete(4), False),
    (rj.GeneralizedGamma(0.7, 2.0, 1.0), "scale", rj.Complete(4), False),
    (rj.GPEF(2.0, 0.5, 1.5, 0.3), "theta", rj.Complete(4), False),
    (rj.WeightedGPEF(2.0, 0.5, 1.5, 0.2, 1.0), "theta", rj.Complete(4), False),
]


def assert_at_level(value, error, level, conservative):
    """`value` is the chance of an error. A count can only keep it at or below the level."""
    if conservative:
        assert 0 < value <= level + 4 * error
    else:
        assert_within_monte_carlo_error(value, level, error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "rate", "design", "with_test"), CASES, ids=[type(c[0]).__name__ for c in CASES]
)
def test_one_sample(truth, rate, design, with_test):
    model, reliability = truth._replace(**{rate: None}), rj.Reliability(0.6)

    def analyse(key, data):
        exact = rj.exact(model, data)
        results = {"umvue": exact.estimate(reliability), "interval": exact.interval(rate)}
        return results | ({"test": exact.test(rate, truth.params[rate])} if with_test else {})

    target = {"umvue": reliability, "interval": rate}
    result = rj.study(
        jax.random.key(0), truth, design, analyse, target=target, replicates=REPLICATES
    )
    umvue, interval = result["umvue"], result["interval"]
    counts = isinstance(design, rj.Bartholomew)
    assert umvue.failed == interval.failed == 0
    assert_within_monte_carlo_error(umvue.bias, 0.0, umvue.bias_se)
    assert_at_level(1 - interval.coverage, interval.coverage_se, 0.05, counts)
    if with_test:
        assert_at_level(result["test"].rejection, result["test"].rejection_se, 0.05, counts)


@pytest.mark.slow
def test_two_samples():
    truth, model = (rj.Chen(0.4, 0.8), rj.Chen(0.9, 0.8)), (rj.Chen(beta=0.8),) * 2
    p, system = rj.StressStrength(), rj.StressStrength(2, 4)

    def analyse(key, data):
        exact = rj.exact(model, data)
        return {
            "p": exact.estimate(p),
            "system": exact.estimate(system),
            "interval": exact.interval(system),
            "test": exact.test(p, 0.9 / 1.3, alternative="less"),
            "pivots": exact.pivots(key, 39).interval(p),
        }

    target = {"p": p, "system": system, "interval": system, "pivots": p}
    designs = rj.TypeII(10, 6), rj.Progressive([1, 0, 2, 0])
    result = rj.study(
        jax.random.key(0), truth, designs, analyse, target=target, replicates=REPLICATES
    )
    assert not any(result[name].failed for name in (*target, "test"))
    for name in ("p", "system"):
        assert_within_monte_carlo_error(result[name].bias, 0.0, result[name].bias_se)
    for name in ("interval", "pivots"):
        assert_within_monte_carlo_error(result[name].coverage, 0.95, result[name].coverage_se)
    assert_within_monte_carlo_error(result["test"].rejection, 0.05, result["test"].rejection_se)
