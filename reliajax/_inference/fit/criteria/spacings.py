"""Maximum product of spacings.

The product of the spacings F(xᵢ) − F(xᵢ₋₁) is the likelihood of another table, in which each
failure becomes the interval back to the one before, and one more unit outlives the last.
Censored rows stay as they are (Cheng and Traylor), and a tie keeps its density (Cheng and Amin).
"""

from typing import Any

import jax.numpy as jnp

from reliajax._data.life_data import LifeData
from reliajax._data.truncation import entry_times, left_truncation
from reliajax._inference.fit.criteria.shared import concluded
from reliajax._inference.fit.estimation import (
    Estimation,
    Tables,
    likelihood_of_rows,
    likelihood_of_tables,
    setting_of,
    sorted_tables,
)
from reliajax._model.holes import members
from reliajax._numerics.eigen import inverse_root
from reliajax._numerics.optimize.newton import with_implicit_derivatives


def by_spacings(model: Any, tables: Tables, init: Any) -> Estimation:
    setting = setting_of(model, tables, init)
    pairs = zip(members(model), tables, strict=True)
    spaced = tuple(_spacings(table, member.support[0]) for (_, member), table in pairs)
    arguments = (setting.coordinates, sorted_tables(model, spaced))
    optimum = setting.maximize(likelihood_of_rows, arguments)
    coordinates = setting.coordinates_of(model, optimum)
    optimum = with_implicit_derivatives(likelihood_of_tables, optimum, (coordinates, spaced))
    root = inverse_root(optimum.neg_hessian)
    status = setting.checked_for_rounding(
        setting.status(optimum), likelihood_of_rows, optimum, arguments, root
    )
    return concluded(coordinates, tables, optimum, status, root)


def _spacings(table: LifeData, start: Any) -> LifeData:
    lower, upper, count = map(jnp.asarray, (table.lower, table.upper, table.count))
    given = entry_times(table, "the product of spacings")
    entry = jnp.full_like(lower, -jnp.inf) if given is None else jnp.asarray(given)
    failed = (lower == upper) & (count > 0)
    order = jnp.lexsort((entry, jnp.where(failed, lower, jnp.inf)))
    lower, upper, count, entry, failed = (c[order] for c in (lower, upper, count, entry, failed))

    previous = jnp.append(-jnp.inf, lower[:-1])
    has_width = lower > jnp.maximum(jnp.maximum(previous, entry), start)
    spaced = jnp.where(failed & has_width, jnp.minimum(count, 1.0), 0.0)
    last = jnp.max(jnp.where(failed, lower, -jnp.inf))
    columns = (
        (previous, lower, last),
        (lower, upper, jnp.inf),
        (spaced, count - spaced, 1.0 * jnp.any(failed)),
        (entry, entry, jnp.min(jnp.where(failed, entry, last))),
    )
    lower, upper, count, entry = (jnp.hstack(parts) for parts in columns)
    truncation = left_truncation(None if given is None else entry)
    return LifeData._build(lower, upper, count, truncation, has_intervals=True)
