"""Grids of starting values."""

import itertools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._model.parametric import map_batch_axes, sites
from reliajax._model.sample_summary import Standardisation

_MOST_BLIND_GUESSES = 256


def blind_guesses(
    domains: Mapping[str, Any], frame: Standardisation, on_log_scale: bool
) -> dict[str, Any]:
    """Combinations of the sizes that parameters of unknown meaning could have."""
    size = frame.centre if on_log_scale else jnp.log(frame.spread)
    steepness = -jnp.log(frame.spread) if on_log_scale else 1.0
    options = jnp.array([0.0, size, -size, steepness, -2.0 * size, -size - 2.0, -1.5])
    grid = np.array(list(itertools.product(range(len(options)), repeat=min(len(domains), 6))))
    if len(grid) > _MOST_BLIND_GUESSES:
        shape = (_MOST_BLIND_GUESSES, len(domains))
        grid = np.random.default_rng(0).integers(len(options), size=shape)
    modest = jnp.array([0.0, 1.0, -1.0, 0.3, -0.3, 2.0, -2.0])
    return {
        name: domain.constrain((options if domain.link == "log" else modest)[picks], frame)
        for (name, domain), picks in zip(domains.items(), grid.T, strict=True)
    }


def cross(model: Any, own: dict[str, Array]) -> Any:
    """Pair every start of the model's components with every guess of its own parameters.

    Components with several starts advance together, the shorter lists starting over.
    """
    lengths = [
        jnp.shape(site.value)[0]
        for site in sites(model)
        if site.known and jnp.ndim(site.value) > site.declared.domain.ndim
    ]
    guessed = [len(v) for n, v in own.items() if v.ndim > model._declared[n].domain.ndim]
    inner, outer = max(lengths, default=1), max(guessed, default=1)
    if inner > 1:
        turn = np.tile(np.arange(inner), outer)
        model = map_batch_axes(
            model, lambda a, one: a[turn % len(a)] if jnp.ndim(a) > len(one) else a
        )
        own = {
            n: jnp.repeat(v, inner, axis=0) if v.ndim > model._declared[n].domain.ndim else v
            for n, v in own.items()
        }
    return model._replace(**own)
