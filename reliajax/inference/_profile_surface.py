"""The profile likelihood over a grid of named parameters."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from reliajax.distributions._parametric import hole_names, map_sites
from reliajax.inference._estimation import Tables, estimate
from reliajax.inference._fit_result import Fit
from reliajax.inference._likelihood import loglik
from reliajax.inference._space import like
from reliajax.inference._starts import with_initial_values
from reliajax.numerics._compile import for_each


def pair_drops(fit: Fit, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """ℓ̂ less the largest ℓ with the named parameters held at these values, of one shape."""
    shape = next(iter(values.values())).shape
    held = for_each(_highest, shape, (dict(values),), fit.model, fit._tables, fit.params)
    return np.asarray(fit.loglik - held)


def _highest(
    values: dict[str, Any], model: Any, tables: Tables, start: dict[str, Any]
) -> jax.Array:
    held = map_sites(model, lambda site: values.get(site.name, site.value))
    if not (rest := hole_names(held)):
        return loglik(held, like(held, tables))
    init = with_initial_values(held, {name: start[name] for name in rest})
    # Where a nuisance parameter runs to a boundary, the value reached is still the supremum.
    return estimate(held, tables, init).optimum.value
