"""Adaptive quadrature on a finite range."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from reliajax._numerics.quadrature.adaptive import adapted_rule


def test_each_member_finds_its_own_kink_and_moves_with_its_edge():
    def area(kink, end):
        edges = jnp.stack([jnp.zeros_like(end), end])
        nodes, weights = adapted_rule(lambda x: jnp.abs(x - kink), edges)
        return jnp.sum(weights * jnp.abs(nodes - kink), axis=0)

    kink, end = np.random.default_rng(0).uniform([[0], [1]], [[1], [3]], (2, 50))
    probe = jax.jit(lambda end: (area(kink, end), jax.grad(lambda e: area(kink, e).sum())(end)))
    value, slope = probe(end)
    assert_allclose(value, (kink**2 + (end - kink) ** 2) / 2, rtol=1e-10)
    # A kink that is not among the edges is a jump in the derivative's integrand.
    assert_allclose(slope, end - kink, rtol=1e-4)


def test_what_cannot_be_resolved_is_nan_and_harms_no_other():
    speed = np.array([30.0, 1e7])
    edges = np.array([[0.0, 0.0], [1.0, 1.0]])
    nodes, weights = jax.jit(lambda e: adapted_rule(lambda x: jnp.cos(speed * x), e))(edges)
    assert_allclose(np.sum(weights * np.cos(speed * nodes), 0), [np.sin(30) / 30, np.nan], 1e-10)
