"""The maximiser's short cuts, on functions whose maxima are known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from reliajax._numerics.optimize.newton import Outcome, maximize


def fading(point, b):
    """With u = e⁻ˣ, bu − u² peaks at u = b/2 if b > 0, and otherwise climbs as u falls to 0."""
    x, y = point
    u = jnp.exp(-x)
    return b * u - u * u - (y - u) ** 2


@jax.jit
@jax.vmap
def search_fading(b):
    return maximize(fading, jnp.zeros((1, 2)), b, jnp.ones(()))


def test_a_hastened_climb_does_not_pass_a_faint_distant_peak():
    b = np.geomspace(1e-3, 1.0, 200)
    found = search_fading(b)
    assert np.all(found.outcome == Outcome.MAXIMUM)
    np.testing.assert_allclose(found.point, np.c_[np.log(2 / b), b / 2], rtol=1e-8)


def test_a_hastened_climb_reaches_its_asymptote():
    found = search_fading(-np.geomspace(1e-3, 1.0, 200))
    assert np.all(found.outcome == Outcome.BOUNDARY)
    np.testing.assert_allclose(found.value, 0.0, atol=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_a_later_start_still_finds_a_higher_peak_close_by(order):
    def twins(point, gap):
        """The slope is −(z + 1)(z + ¼)(z − 1), so the peaks are at ±1, and +1 is higher."""
        z = point[0] / gap
        return -1e-3 * (z**4 / 4 + z**3 / 12 - z**2 / 2 - z / 4)

    def search(gap):
        starts = jnp.array([[-2.0], [2.0]])[::order] * gap
        return maximize(twins, starts, gap, jnp.ones(()), exhaustive=True)

    gaps = np.geomspace(1e-3, 1.0, 50)
    np.testing.assert_allclose(jax.jit(jax.vmap(search))(gaps).point[:, 0], gaps, rtol=1e-6)
