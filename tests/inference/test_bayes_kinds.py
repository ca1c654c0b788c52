"""Posteriors of parameters other than a distribution's scalars, and tuples that mix kinds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reliajax as rj
from reliajax._inference.bayes.marginal import log_from_link, log_link_jacobian
from reliajax._quantities.links import LINKS
from tests.support import assert_within_monte_carlo_error

pytestmark = pytest.mark.filterwarnings("error::reliajax.PosteriorWarning")

KEY = jax.random.key(0)
COUNTS = {"events": np.array([12.0, 30.0]), "years": np.array([3.0, 2.0])}


class TwoSites(rj.Model):
    levels: jax.Array = rj.positive(size=2)

    def loglik(self, data):
        return data["events"] * jnp.log(self.levels) - self.levels * data["years"]


@pytest.mark.slow
def test_a_tuple_mixes_a_conjugate_rate_with_a_vector_of_another_model():
    model, data = (rj.Exponential(), TwoSites()), ([40.0, 70.0, 90.0], COUNTS)
    prior = {"0.rate": rj.Gamma(2.0, 50.0), "1.levels": rj.Flat()}
    with pytest.raises(ValueError, match=r"'1\.levels' is not a parameter of a univariate"):
        rj.bayes(model, data, prior, method="conjugate")

    posterior = rj.bayes(model, data, prior, key=KEY)
    assert posterior.method == "gibbs"
    table = posterior.to_frame().set_index("parameter")
    assert list(table.index) == ["0.rate", "1.levels.0", "1.levels.1"]
    shapes, rates = np.array([5.0, 13.0, 31.0]), np.array([250.0, 3.0, 2.0])
    errors = np.sqrt(shapes / table["ess"].to_numpy()) / rates
    assert_within_monte_carlo_error(table["mean"].to_numpy(), shapes / rates, errors)


@pytest.mark.slow
def test_a_flat_prior_on_a_positive_vector_is_improper_where_the_data_set_no_limit():
    unwatched = {"events": np.array([12.0, 0.0]), "years": np.array([3.0, 0.0])}
    with pytest.warns(rj.PosteriorWarning, match="improper prior on levels"):
        posterior = rj.bayes(TwoSites(), unwatched, {"levels": rj.Flat()}, key=KEY)
    assert not posterior.proper


def test_only_a_distribution_has_a_rate_to_put_a_prior_on():
    with pytest.raises(ValueError, match="is OnRate, but that parameter is not"):
        rj.bayes(TwoSites(), COUNTS, {"levels": rj.OnRate(rj.Gamma(1.0, 1.0))}, key=KEY)


@pytest.mark.parametrize("link", LINKS)
def test_the_log_and_the_jacobian_that_losses_and_modes_use_follow_the_link(link):
    linked, inverse = jnp.asarray(0.7), LINKS[link].inverse
    assert_allclose(log_from_link(link, linked), np.log(inverse(linked)))
    assert_allclose(log_link_jacobian(link, linked), np.log(jax.grad(inverse)(linked)))


@pytest.mark.slow
def test_the_constant_diagonal_of_a_correlation_matrix_is_no_sign_of_poor_mixing():
    normals = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 40)
    model = rj.MultivariateNuBirnbaumSaunders(alpha=[0.4, 0.4], beta=[1.0, 1.0], nu=0.5)
    posterior = rj.bayes(model, np.exp(0.4 * normals), {"corr": rj.Flat()}, key=KEY)
    assert posterior.ok
    assert np.all(np.diagonal(posterior.ess["corr"]) == np.inf)
    assert_allclose(np.diagonal(posterior.estimate("corr")), 1.0)
