"""Mapping a batch gives the same results however the work is divided."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from reliajax._runtime.batching import block_width, map_batch, member_keys
from reliajax._runtime.compile import run_batch


@pytest.mark.slow
@pytest.mark.parametrize("at_once", [None, 1, 4, 100])
def test_a_bound_on_the_members_at_once_changes_no_result(at_once):
    values, traces = np.arange(42.0).reshape(2, 7, 3), []

    def summarise(row):
        traces.append(row.shape)
        return {"sum": jnp.sum(row), "reversed": row[::-1]}

    found = jax.jit(lambda values: map_batch(summarise, (2, 7), values, at_once=at_once))(values)
    np.testing.assert_array_equal(found["sum"], values.sum(axis=-1))
    np.testing.assert_array_equal(found["reversed"], values[..., ::-1])
    assert traces == [(3,)]


def test_chunks_are_even_and_within_the_bound():
    program = jax.make_jaxpr(lambda x: map_batch(jnp.sin, (10,), x, at_once=8))(np.zeros(10))
    (loop,) = (equation for equation in program.eqns if equation.primitive.name == "scan")
    assert loop.outvars[0].aval.shape == (2, 5)


def scaled(value, factor, *, power):
    return factor * value**power


def test_a_long_batch_runs_in_blocks_of_one_shape():
    rows, traces = 2**16, []

    def counted(*arguments, **options):
        traces.append(options)
        return scaled(*arguments, **options)

    for shape in [(5, 2 * block_width(rows) + 1), (5 * (2 * block_width(rows) + 1),)]:
        values = np.arange(float(np.prod(shape))).reshape(shape)
        found = run_batch(counted, shape, (values,), 3.0, rows=rows, power=2)
        np.testing.assert_array_equal(found, 3 * values**2)
    assert traces == [{"power": 2}]


def test_members_in_turn_draw_from_keys_of_their_own():
    key = jax.random.key(0)
    found = run_batch(jax.random.key_data, (2, 3), (member_keys(key, (2, 3)),), one_at_a_time=True)
    expected = jax.random.key_data(jax.random.split(key, 6))
    np.testing.assert_array_equal(found.reshape(6, 2), expected)
    assert member_keys(key, ()) is key
