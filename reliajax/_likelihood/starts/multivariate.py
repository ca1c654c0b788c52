"""Starts for the multivariate ν-Birnbaum-Saunders distribution."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.multivariate import MultivariateNuBirnbaumSaunders
from reliajax._likelihood.coordinates.standardisations import of_multivariate
from reliajax._likelihood.joint import LogLives
from reliajax._likelihood.starts.families import starts
from reliajax._model.parametric import is_open

# nu times the spread of the log lives, for margins from nearly lognormal to bimodal.
_STANDARDISED_NU = ((0.6,), (1.2,), (2.2,), (0.25,))
# The sample correlations are drawn toward the identity, so that the matrix is not singular.
_SHRINKAGE = 0.01


@starts.register
def _starts(
    model: MultivariateNuBirnbaumSaunders, summary: LogLives
) -> MultivariateNuBirnbaumSaunders:
    """Given nu and beta, alpha and the correlations come from the moments of the scores."""

    def known_or(name: str, guess: Array) -> Array:
        return guess if is_open(value := getattr(model, name)) else value

    centre, spread = of_multivariate(model, summary)
    nu = known_or("nu", jnp.array(_STANDARDISED_NU) / spread)
    beta = known_or("beta", jnp.exp(centre))
    scores = 2.0 * jnp.sinh(nu[..., None, :] * (summary.logs - jnp.log(beta)))
    moments = jnp.average(
        scores[..., None] * scores[..., None, :], axis=-3, weights=summary.weights
    )
    alpha = jnp.sqrt(jnp.diagonal(moments, axis1=-2, axis2=-1))
    shrunk = (1.0 - _SHRINKAGE) * moments / (alpha[..., None] * alpha[..., None, :])
    corr = shrunk + _SHRINKAGE * jnp.eye(model._size)
    return model._replace(
        alpha=known_or("alpha", alpha), beta=beta, nu=nu, corr=known_or("corr", corr)
    )
