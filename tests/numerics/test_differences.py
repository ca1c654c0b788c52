"""Sums, and differences of sums, keep their digits in float32."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from reliajax._numerics.derivatives import row_sum, total
from reliajax._numerics.differences import change


@pytest.mark.parametrize("rows", [10, 10**4 + 1, 10**6])
def test_a_long_sum_of_equal_terms(rows):
    terms = np.full((2, rows), 0.1, np.float32)
    with jax.enable_x64(False):
        found = [*jax.jit(row_sum)(terms), *jax.jit(jax.vmap(total))(terms)]
    np.testing.assert_allclose(found, rows * float(terms[0, 0]), rtol=4e-6)


@pytest.mark.parametrize("units", [10.0, 1e4, 1e8])
def test_a_small_change_in_a_huge_log_likelihood(units):
    step = float(np.float32(2 / math.sqrt(units)))

    def exponential_loglik(point):
        return units * (point[0] - jnp.exp(point[0]))

    with jax.enable_x64(False):
        found = change(exponential_loglik, jnp.zeros(1), jnp.full(1, step))
    assert float(found.value) == pytest.approx(units * (step - math.expm1(step)), abs=5e-3)
    assert float(found.error) < 0.05
