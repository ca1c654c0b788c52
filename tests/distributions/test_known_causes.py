"""Competing risks whose causes are known."""

import csv

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import reliajax as rj
from tests.support import assert_within_monte_carlo_error, public_path


def test_shock_absorbers_by_mode_and_as_a_system():
    with public_path("shock_absorber.csv").open() as file:
        km, event, mode = zip(*list(csv.reader(file))[1:], strict=True)
    data = rj.LifeData.right_censored(np.array(km, float), failed=np.array(event, int))
    fit = rj.fit((rj.Weibull(), rj.Weibull()), rj.split_by_cause(data, mode))
    times = np.array(km, float)
    for dist, label in zip(fit.dist, ("Mode1", "Mode2"), strict=True):
        sample = stats.CensoredData.right_censored(times, np.array(mode) != label)
        shape, _, scale = stats.weibull_min.fit(sample, 3.0, floc=0, scale=3e4)
        np.testing.assert_allclose([dist.shape, dist.scale], [shape, scale], rtol=1e-4)

    # The system's cumulative hazard is a sum of two independent estimates.
    params = np.array(list(fit.params.values())).reshape(2, 2)
    each = (15000.0 / params[:, 1]) ** params[:, 0]
    slopes = each * np.array([np.log(15000.0 / params[:, 1]), -params[:, 0] / params[:, 1]])
    error = np.sqrt(slopes.T.ravel() @ np.asarray(fit.covariance) @ slopes.T.ravel()) / each.sum()
    wanted = np.exp(-each.sum() * np.exp(stats.norm.ppf([0.5, 0.975, 0.025]) * error))
    found = fit.interval(rj.AllCauses(rj.Reliability(15000.0)))
    np.testing.assert_allclose([found.estimate, found.lower, found.upper], wanted, rtol=1e-9)


@pytest.mark.slow
def test_cumulative_incidence_with_steep_rare_late_and_defective_causes():
    laws = [stats.weibull_min(0.5, scale=300.0), stats.weibull_min(40.0, 2.0, 8.0), stats.expon()]
    shares, times = [1.0, 1.0, 1e-6], np.array([0.0, 1e-6, 1.0, 9.8, np.inf])
    dist = rj.CompetingRisks(
        (
            rj.Weibull(0.5, 300.0),
            rj.Shifted(rj.Weibull(40.0, 8.0), 2.0),
            rj.CureFraction(rj.Exponential(1.0), 1 - 1e-6),
        )
    )

    def incidence(k, end):
        def integrand(root):
            alive = [1 - share * law.cdf(root**2) for share, law in zip(shares, laws, strict=True)]
            return 2 * root * shares[k] * laws[k].pdf(root**2) * np.prod(np.delete(alive, k))

        return integrate.quad(integrand, 0, min(end, 12) ** 0.5, epsabs=0, epsrel=1e-10)[0]

    wanted = [[incidence(k, end) if end else 0.0 for end in times] for k in range(3)]
    np.testing.assert_allclose(dist.cumulative_incidence(times), wanted, rtol=1e-8)


def test_exponential_causes_have_closed_incidences_and_derivatives():
    def closed(rates, t):
        return rates[0] / rates.sum() * -jax.numpy.expm1(-rates.sum() * t)

    def found(rates, t):
        return rj.CumulativeIncidence(t, 0)((rj.Exponential(rates[0]), rj.Exponential(rates[1])))

    def with_slopes(function):
        each = jax.vmap(jax.value_and_grad(function, (0, 1)), (None, 0))
        return jax.tree.leaves(jax.jit(each)(np.array([0.2, 3.0]), np.array([1e-3, 0.5, 1e3])))

    for ours, theirs in zip(with_slopes(found), with_slopes(closed), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-14)


def test_simulated_causes_split_into_samples_under_jit():
    truth = rj.CompetingRisks((rj.Exponential(1.0), rj.Exponential(3.0)))

    @jax.jit
    def failures(key):
        life_key, cause_key = jax.random.split(key)
        data = rj.TypeI(10_000, 0.25).sample(life_key, truth)
        cause = truth.sample_causes(cause_key, data.lower)
        return [part.n_failures for part in rj.split_by_cause(data, cause, causes=(0, 1))]

    chance = np.array([0.25, 0.75]) * -np.expm1(-1.0)
    errors = np.sqrt(10_000 * chance * (1 - chance))
    assert_within_monte_carlo_error(failures(jax.random.key(0)), 10_000 * chance, errors)


def test_splitting_keeps_every_unit_and_follows_the_order_given():
    data = rj.LifeData.right_censored([4, 7, 9], failed=[1, 1, 0], count=[2, 1, 5], entry=[1, 0, 0])
    parts = rj.split_by_cause(data, ["b", "a", None], causes=["b", "c", "a"])
    assert [(p.n_units, p.n_failures) for p in parts] == [(8, 2), (8, 0), (8, 1)]
    np.testing.assert_array_equal(parts[0].entry, data.entry)


def test_failures_that_cannot_be_split_are_refused():
    data = rj.LifeData.right_censored([4, 7, 9], failed=[1, 1, 0])
    for cause in (["a", "", ""], ["a", None, None], [1, np.nan, 0], ["a", np.nan, "a"]):
        with pytest.raises(ValueError, match=r"for every failure.* at index 1"):
            rj.split_by_cause(data, cause)
    with pytest.raises(ValueError, match="a label for each row"):
        rj.split_by_cause(data, ["a", "b"])
    with pytest.raises(ValueError, match="needs exact failure times"):
        rj.split_by_cause(rj.LifeData.interval([1, 2], [1, 5]), ["a", "b"])
    with pytest.raises(ValueError, match="one for each cause"):
        rj.AllCauses(rj.Mean())(rj.Weibull(1.0, 1.0))
