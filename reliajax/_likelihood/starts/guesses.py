"""Guesses of a family's own parameters, other than its rate."""

import functools
import itertools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._distributions.base import Distribution
from reliajax._distributions.families.gpef import GPEF, WeightedGPEF
from reliajax._distributions.families.guesses import known_or
from reliajax._distributions.support import is_on_log_scale
from reliajax._likelihood.coordinates.transforms import constrain
from reliajax._likelihood.starts.rates import with_matching_rate
from reliajax._model.domains import Domain
from reliajax._model.parametric import is_open, open_fields
from reliajax._model.sample_summary import SampleSummary, Standardisation

# Each guess costs one evaluation of the likelihood. A larger grid is sampled at random.
_MOST_BLIND_GUESSES = 256
# Seven sizes for each of this many parameters are already too many, so no larger grid is built.
_MOST_GRID_AXES = 6


@functools.singledispatch
def guesses_for(model: Distribution, summary: SampleSummary) -> Mapping[str, ArrayLike]:
    """The family's own guesses. If it has none, a grid, of which a fit keeps the likeliest."""
    if (own := model._guess(summary)) is not None:
        return own
    names = [name for name in open_fields(model) if name != model._rate_field]
    domains = {name: model._declared[name].domain for name in names}
    log_scale = is_on_log_scale(model)
    return blind_guesses(domains, summary.standardisation_on(log_scale), log_scale)


@guesses_for.register
def _of_gpef(model: GPEF | WeightedGPEF, summary: SampleSummary) -> Mapping[str, ArrayLike]:
    """The data determine only theta/beta, so beta takes the place of a known rate theta."""
    guesses = dict(model._guess(summary))
    if is_open(model.theta):
        return guesses | {"beta": 1.0}
    shapes = {name: known_or(model, name, guess) for name, guess in guesses.items()}
    ratio = with_matching_rate(model._replace(beta=1.0, **shapes), summary).theta
    return guesses | {"beta": model.theta / ratio}


def blind_guesses(
    domains: Mapping[str, Domain], standardisation: Standardisation, log_scale: bool
) -> dict[str, Array]:
    """Combinations of the sizes that parameters of unknown meaning could have.

    A positive parameter may be a pure number, a time, a rate or a shape, among others.
    """
    log_time = standardisation.centre if log_scale else jnp.log(standardisation.spread)
    log_shape = -jnp.log(standardisation.spread) if log_scale else 1.0
    logs = jnp.array([0.0, log_time, -log_time, log_shape, -2.0 * log_time, -log_time - 2.0, -1.5])
    axes = min(len(domains), _MOST_GRID_AXES)
    grid = np.array(list(itertools.product(range(len(logs)), repeat=axes)))
    if len(grid) > _MOST_BLIND_GUESSES:
        shape = (_MOST_BLIND_GUESSES, len(domains))
        grid = np.random.default_rng(0).integers(len(logs), size=shape)
    of_order_one = jnp.array([0.0, 1.0, -1.0, 0.3, -0.3, 2.0, -2.0])
    return {
        name: constrain(
            domain, (logs if domain.link == "log" else of_order_one)[picks], standardisation
        )
        for (name, domain), picks in zip(domains.items(), grid.T, strict=True)
    }
