"""Logarithms and log-space functions against mpmath, with their derivatives."""

import jax
import mpmath
import numpy as np
import pytest

from reliajax._numerics.special import elementary as _elementary
from reliajax._numerics.special import hyperbolic as _hyperbolic
from reliajax._numerics.special import logspace as _logspace

SIZES = np.exp(np.random.default_rng(0).uniform(-700, 700, 2000))
NEAR_ONE = np.random.default_rng(1).uniform(0.5, 2.0, 2000)


def test_logarithms_are_good_to_two_units_in_the_last_place():
    x = np.concatenate([SIZES, NEAR_ONE, [1.0, 2.0**-1022, np.finfo(float).max]])
    np.testing.assert_array_max_ulp(np.asarray(_elementary.log(x)), np.log(x), 2)
    x = np.concatenate([SIZES, -SIZES[SIZES < 1], NEAR_ONE - 1, [0.0]])
    np.testing.assert_array_max_ulp(np.asarray(_elementary.log1p(x)), np.log1p(x), 2)
    ends = np.array([0.0, np.inf, -1.0, np.nan])
    np.testing.assert_array_equal(_elementary.log(ends), [-np.inf, np.inf, np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (_logspace.log1mexp, lambda x: mpmath.log(1 - mpmath.exp(x)), [-1e-20, -0.5, -3.0, -90.0]),
        (_logspace.softplus, lambda x: mpmath.log(1 + mpmath.exp(x)), [-90.0, -0.3, 0.7, 90.0]),
        (_logspace.log_expm1_exp, lambda x: mpmath.log(mpmath.expm1(mpmath.exp(x))), [-1.0, 3.0]),
    ],
)
def test_values_and_three_derivatives(function, exact, points):
    with mpmath.workdps(200):
        expected = np.array([list(mpmath.diffs(exact, x, 3)) for x in points], float)
    for order in range(4):
        np.testing.assert_allclose(jax.vmap(function)(np.array(points)), expected[:, order], 1e-12)
        function = jax.grad(function)


def test_expm1_is_good_to_four_units_in_the_last_place():
    wide = np.random.default_rng(2).uniform(-50, 709.7, 4000)
    x = np.concatenate([wide, SIZES[SIZES < 700], -SIZES, NEAR_ONE - 1, [0.0, 709.78]])
    np.testing.assert_array_max_ulp(np.asarray(_elementary.expm1(x)), np.expm1(x), 4)
    ends = np.array([-np.inf, 709.79, 1e300, np.inf, np.nan])
    np.testing.assert_array_equal(_elementary.expm1(ends), [-1, np.inf, np.inf, np.inf, np.nan])


@pytest.mark.parametrize("name", ["sinh", "cosh", "tanh", "sech", "log_twice_cosh"])
def test_hyperbolic_functions_and_two_derivatives(name):
    exact = getattr(mpmath, name, lambda x: mpmath.log(2 * mpmath.cosh(x)))
    points = [-80.0, -2.0, -1e-9, 1e-30, 0.3, 19.0, 21.0]
    with mpmath.workdps(200):
        expected = np.array([list(mpmath.diffs(exact, x, 2)) for x in points], float)

    def function(x):
        return getattr(_hyperbolic.hyperbolic(x), name)

    for order in range(3):
        found = jax.jit(jax.vmap(function))(np.array(points))
        np.testing.assert_allclose(found, expected[:, order], 1e-13)
        function = jax.grad(function)
