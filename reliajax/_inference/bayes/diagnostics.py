"""Effective sample size and R-hat, from rank-normalised split chains.

Arrays have the axes (chains, draws).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.arrays import epsilon

# Draws that miss either of these customary limits are not `ok`.
LEAST_ESS = 400
LARGEST_RHAT = 1.01


def diagnose(draws: Array, weights: Array, independent: bool) -> tuple[Array, Array]:
    """The bulk effective sample size, and the larger of the bulk and the folded R-hat.

    The size of `independent` draws is Kish's, which depends only on their weights.
    """
    draws, weights = _split_chains(draws), _split_chains(weights)
    weights = weights / jnp.sum(weights)
    ranks = _fractional_ranks(draws, weights)
    median = draws.ravel()[jnp.argmin(jnp.abs(ranks - 0.5))]
    bulk, folded = ndtri(ranks), ndtri(_fractional_ranks(jnp.abs(draws - median), weights))
    rhat = jnp.maximum(_rhat(bulk, weights), _rhat(folded, weights))
    return (1.0 / jnp.sum(weights**2) if independent else _chain_ess(bulk)), rhat


def error_of_mean(draws: Array, weights: Array, independent: bool) -> Array:
    """The Monte Carlo standard error of the weighted mean."""
    deviations = draws - jnp.sum(weights * draws)
    unit = jnp.max(jnp.abs(deviations))
    deviations /= jnp.where(unit == 0, 1.0, unit)
    if independent:
        return unit * jnp.sqrt(jnp.sum((weights * deviations) ** 2))
    error = jnp.sqrt(jnp.mean(deviations**2) / _chain_ess(_split_chains(deviations)))
    return jnp.where(unit == 0, 0.0, unit * error)


def _split_chains(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return jnp.concatenate([draws[:, :half], draws[:, -half:]])


def _fractional_ranks(draws: Array, weights: Array) -> Array:
    """The weight below each draw, and half of that which ties with it."""
    ordered, masses = jax.lax.sort((draws.ravel(), weights.ravel()), num_keys=1)
    below = jnp.concatenate([jnp.zeros(1), jnp.cumsum(masses)])
    ends = (below[jnp.searchsorted(ordered, draws, side)] for side in ("left", "right"))
    return jnp.clip(0.5 * sum(ends), epsilon(), 1.0 - epsilon())


def _rhat(scores: Array, weights: Array) -> Array:
    weights = weights / jnp.sum(weights, axis=1, keepdims=True)
    means = jnp.sum(weights * scores, axis=1, keepdims=True)
    within = jnp.mean(jnp.sum(weights * (scores - means) ** 2, axis=1))
    length = scores.shape[1]
    return jnp.sqrt((length - 1) / length * (1.0 + jnp.var(means, ddof=1) / within))


def _chain_ess(draws: Array) -> Array:
    """The effective sample size, by Geyer's initial monotone sequence of the autocorrelations."""
    length = draws.shape[1]
    means = jnp.mean(draws, axis=1, keepdims=True)
    fft_length = 2 ** math.ceil(math.log2(2 * length))
    spectrum = jnp.mean(jnp.abs(jnp.fft.rfft(draws - means, fft_length)) ** 2, axis=0)
    covariance = jnp.fft.irfft(spectrum, fft_length)[: length - length % 2] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1.0 - (within - covariance) / (covariance[0] + jnp.var(means, ddof=1))
    pairs = jax.lax.cummin(correlation.at[0].set(1.0).reshape(-1, 2).sum(axis=1))
    autocorrelation_time = 2.0 * jnp.sum(jnp.maximum(pairs, 0.0)) - 1.0
    # Negative correlations can make the estimate of that time too small, so it has a floor.
    return draws.size / jnp.maximum(autocorrelation_time, 1.0 / math.log10(draws.size))
