"""How the parameters of `rj.loglik` broadcast against the rows."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import reliajax as rj

TIMES, SCALES = np.array([3.0, 5.0, 11.0]), np.array([4.0, 6.0, 9.0])


@pytest.mark.parametrize(
    "loglik",
    [
        lambda column: rj.loglik(rj.Weibull(2.0, column), TIMES),
        lambda column: rj.loglik(rj.Weibull(column, SCALES), TIMES),
        lambda column: rj.loglik(rj.CureFraction(rj.Weibull(2.0, column), 0.1), TIMES),
        lambda column: rj.loglik(rj.Weibull(2.0, column[None]), TIMES[None]),
        jax.jit(jax.grad(lambda column: rj.loglik(rj.Weibull(2.0, column), TIMES).sum())),
    ],
)
def test_a_column_with_a_value_for_each_row_gets_a_warning(loglik):
    with pytest.warns(UserWarning, match=r"3 totals.*drop the last axis"):
        loglik(SCALES[:, None])


def test_the_shapes_that_mean_one_thing_get_none():
    terms = stats.weibull_min.logpdf(TIMES, 2.0, scale=SCALES[:, None])
    with warnings.catch_warnings(action="error"):
        assert_allclose(rj.loglik(rj.Weibull(2.0, SCALES), TIMES), np.trace(terms))
        assert_allclose(rj.loglik(rj.Weibull(2.0, SCALES[:2, None]), TIMES), terms[:2].sum(axis=1))
        tried = jax.vmap(lambda scale: rj.loglik(rj.Weibull(2.0, scale), TIMES))(SCALES)
        batch = rj.loglik(rj.Weibull(2.0, SCALES[:, None]), np.tile(TIMES, (3, 1)))
    assert_allclose([tried, batch], [terms.sum(axis=1)] * 2)
