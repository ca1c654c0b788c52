"""Effective sample size and R-hat, from rank-normalised split chains.

Arrays have the axes (chains, draws).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.arrays import epsilon


def diagnose(draws: Array, weights: Array, independent: bool) -> tuple[Array, Array]:
    """The bulk effective sample size, and the larger of the bulk and the folded R-hat."""
    draws, weights = _halves(draws), _halves(weights)
    weights = weights / jnp.sum(weights)
    ranks = _ranks(draws, weights)
    middle = draws.ravel()[jnp.argmin(jnp.abs(ranks - 0.5))]
    bulk, folded = ndtri(ranks), ndtri(_ranks(jnp.abs(draws - middle), weights))
    rhat = jnp.maximum(_rhat(bulk, weights), _rhat(folded, weights))
    return (1.0 / jnp.sum(weights**2) if independent else _chain_size(bulk)), rhat


def error_of_mean(draws: Array, weights: Array, independent: bool) -> Array:
    """The Monte Carlo standard error of the weighted mean."""
    apart = draws - jnp.sum(weights * draws)
    unit = jnp.max(jnp.abs(apart))
    apart /= jnp.where(unit == 0, 1.0, unit)
    if independent:
        return unit * jnp.sqrt(jnp.sum((weights * apart) ** 2))
    error = jnp.sqrt(jnp.mean(apart**2) / _chain_size(_halves(apart)))
    return jnp.where(unit == 0, 0.0, unit * error)


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return jnp.concatenate([draws[:, :half], draws[:, -half:]])


def _ranks(draws: Array, weights: Array) -> Array:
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


def _chain_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence of the autocorrelations."""
    length = draws.shape[1]
    means = jnp.mean(draws, axis=1, keepdims=True)
    padded = 2 ** math.ceil(math.log2(2 * length))
    power = jnp.mean(jnp.abs(jnp.fft.rfft(draws - means, padded)) ** 2, axis=0)
    covariance = jnp.fft.irfft(power, padded)[: length - length % 2] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1.0 - (within - covariance) / (covariance[0] + jnp.var(means, ddof=1))
    pairs = jax.lax.cummin(correlation.at[0].set(1.0).reshape(-1, 2).sum(axis=1))
    time = 2.0 * jnp.sum(jnp.maximum(pairs, 0.0)) - 1.0
    return draws.size / jnp.maximum(time, 1.0 / math.log10(draws.size))
