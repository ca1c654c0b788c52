"""A warning reaches the user from concrete, compiled, batched and differentiated work."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import reliajax as rj
from reliajax._core.warnings import nan_with_warning


def doubled(x):
    return nan_with_warning(x < 0, 2.0 * x, "a negative value")


def summed_gradient(x):
    value, slope = jax.vmap(jax.value_and_grad(doubled))(x)
    return value + 0.0 * slope


WAYS = [doubled, jax.jit(doubled), jax.vmap(doubled), jax.jit(jax.vmap(doubled)), summed_gradient]


@pytest.mark.parametrize("function", WAYS)
def test_one_warning_for_a_whole_batch_and_none_for_sound_values(function):
    with pytest.warns(rj.AccuracyWarning, match="a negative value") as caught:
        assert_array_equal(function(jnp.array([1.0, -1.0, -2.0])), [2.0, np.nan, np.nan])
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        assert_array_equal(function(jnp.array([1.0, 3.0, 2.0])), [2.0, 6.0, 4.0])


def test_an_exported_program_gives_the_nan():
    values = jnp.array([1.0, -1.0])
    assert_array_equal(jax.export.export(jax.jit(doubled))(values).call(values), [2.0, np.nan])
