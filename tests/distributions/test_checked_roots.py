"""A quantile, mode or root that comes from a search is right, or is NaN with a warning."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import reliajax as rj
from reliajax._numerics.optimize.roots import increasing_root
from reliajax._numerics.special.tail_inverse import solve_concave

pytestmark = pytest.mark.filterwarnings("error")


class UndefinedEarly(rj.Distribution):
    """An exponential law whose formula is NaN below 0.1 and above 5."""

    def cumhazard(self, x):
        return x + 0.0 * jnp.sqrt((x - 0.1) * (5.0 - x))


class Sawtooth(rj.Distribution):
    """The density rises to 3, drops at 0.5, and rises again to 2/3. It has no smooth peak."""

    support = (0, 1)

    def logcdf(self, x):
        return jnp.log(jnp.where(x < 0.5, 3.0 * x**2, (2.0 + x**2) / 3.0))


def test_a_cliff_does_not_stop_the_search():
    # The search starts at 1, in the middle of the spike.
    spiked = rj.Mixture((rj.LogNormal(0.0, 1e-40), rj.LogNormal(3.0, 1.0)), [0.2, 0.8])
    assert_allclose(spiked.ppf(0.6), np.exp(3.0), rtol=1e-12)

    def stairs(y):
        return 0.1 * jnp.tanh(1e18 * (y - 1.0)) + y - 3.1

    assert_allclose(increasing_root(stairs, jnp.ones(())), 3.0, rtol=1e-14)


def test_a_jump_over_zero_is_no_root():
    assert np.isnan(increasing_root(lambda y: y + jnp.sign(y - 0.3) - 0.5, jnp.zeros(())))
    overflowing = increasing_root(lambda y: jnp.log(1.0 + jnp.exp(y)) - 1000.0, jnp.zeros(()))
    assert np.isnan(overflowing)


def test_a_bound_is_no_root():
    target, start = jnp.log(jnp.array([0.2, 0.001])), jnp.zeros(2)
    roots = solve_concave(jax.scipy.special.log_ndtr, target, start, -2.0, 2.0)
    assert_allclose(roots, [stats.norm.ppf(0.2), np.nan], rtol=1e-10)


def test_a_quantile_where_the_formula_is_undefined():
    dist = UndefinedEarly()
    assert_allclose(dist.ppf(np.array([0.5, 2.0, np.nan])), [np.log(2.0), np.nan, np.nan])
    for p in (0.05, 0.999):
        with pytest.warns(rj.AccuracyWarning, match="ppf of UndefinedEarly"):
            assert np.isnan(dist.ppf(np.array([p, 0.5, 0.5]))[0])
    with pytest.warns(rj.AccuracyWarning, match="sample of UndefinedEarly"):
        dist.sample(jax.random.key(0), 200)


@pytest.mark.slow
def test_a_pole_inside_the_support_is_the_mode():
    late = rj.Shifted(rj.Weibull(0.9, 1.0), 3.0)
    assert rj.Mixture((rj.Weibull(2.0, 1.0), late), [0.999, 0.001]).mode() == 3.0


def test_a_spike_narrower_than_a_float_is_the_mode():
    assert rj.StepStress((rj.Weibull(30.0, 8.0), rj.Weibull(15.0, 0.06)), [1.0]).mode() == 1.0


def test_a_mode_below_the_least_float_is_zero():
    assert rj.Exponentiated(rj.LogNormal(0.0, 22.0), 0.016).mode() == 0.0


def test_a_mode_that_the_search_misses():
    with pytest.warns(rj.AccuracyWarning, match="mode of"):
        assert np.isnan(Sawtooth().mode())
