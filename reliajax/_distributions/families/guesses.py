"""Helpers for a family's `_guess`, in which any parameter may be a hole or a given value."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.standard import LARGEST_EXTREME, StandardDistribution
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.parametric import Parametric, is_open
from reliajax._model.sample_summary import SampleSummary

# The largest-extreme-value start keeps exp(−z) at the first failure to about the number of
# failures plus this. The value is empirical.
_FIRST_FAILURE_ALLOWANCE = 20.0


def known_or(model: Parametric, name: str, guess: Array) -> Array:
    """The parameter's value if the user gave one, and otherwise `guess`."""
    return guess if is_open(value := getattr(model, name)) else value


def given_value(
    model: Parametric, name: str, change: Callable[[Array], Array] = lambda value: value
) -> Array | None:
    """change(the parameter), or None if it is to be estimated."""
    return None if is_open(value := getattr(model, name)) else change(value)


def guess_location_and_scale(
    model: Distribution,
    standard: StandardDistribution,
    summary: SampleSummary,
    mu: Array | None = None,
    sigma: Array | None = None,
) -> tuple[Array, Array]:
    """Guess mu and sigma in z = (x − mu)/sigma, or for positive times in log x.

    They match the mean and the deviation of z among the failures. Either may be given.
    """
    log_scale = is_on_log_scale(model)
    centre, spread = summary.standardisation_on(log_scale)
    mean, deviation = standard.moments_of_failures(summary.log_units_per_failure)
    if sigma is None:
        sigma = spread / deviation
        if standard is LARGEST_EXTREME:
            # The log density falls like −exp(−z), so one very early failure could swamp the rest.
            first = summary.earliest(summary.time.log if log_scale else summary.time.x)
            lead = centre - first
            depth = jnp.log(summary.failure_count + _FIRST_FAILURE_ALLOWANCE)
            sigma = jnp.maximum(sigma, lead / depth)
        if mu is not None:
            sigma = jnp.maximum(sigma, jnp.abs(centre - mu) / (1.0 + jnp.abs(mean)))
    return centre - sigma * mean, sigma


def guess_shape_and_scale(
    model: Distribution, standard: StandardDistribution, summary: SampleSummary
) -> dict[str, Array]:
    """For a family in which z = shape·log(x/scale)."""
    given = given_value(model, "scale", jnp.log), given_value(model, "shape", jnp.reciprocal)
    mu, sigma = guess_location_and_scale(model, standard, summary, *given)
    return {"shape": 1.0 / sigma, "scale": jnp.exp(mu)}
