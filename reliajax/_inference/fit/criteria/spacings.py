"""Maximum product of spacings.

The product of the spacings F(xᵢ) − F(xᵢ₋₁) is the likelihood of another table, in which each
failure becomes the interval back to the one before, and one more unit outlives the last.
Censored rows stay as they are (Cheng and Traylor), and a tie keeps its density (Cheng and Amin).
"""

import jax.numpy as jnp

from reliajax._data.life_data import LifeData
from reliajax._data.truncation import entry_times, left_truncation
from reliajax._distributions.protocol import Scalar
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.search import Search
from reliajax._likelihood.life.likelihood import LifeLikelihood, life_tables
from reliajax._likelihood.objective import objective_terms, prepared_terms
from reliajax._model.holes import members
from reliajax._numerics.eigen import inverse_factor


def by_spacings(search: Search) -> Estimation:
    """The covariance is the inverse of minus the criterion's Hessian."""
    pairs = zip(members(search.model), life_tables(search.likelihoods), strict=True)
    spaced = tuple(LifeLikelihood(_spacings(table, dist.support[0])) for (_, dist), table in pairs)
    solution = search.maximize(objective_terms, prepared_terms(search.model, spaced))
    solution = solution.differentiable((solution.coordinates, spaced))
    return search.conclude(solution, inverse_factor(solution.optimum.neg_hessian))


def _spacings(table: LifeData, start: Scalar) -> LifeData:
    """The table whose likelihood is the product of spacings. The support begins at `start`."""
    lower, upper, count = map(jnp.asarray, (table.lower, table.upper, table.count))
    given = entry_times(table, "the product of spacings")
    entry = jnp.full_like(lower, -jnp.inf) if given is None else jnp.asarray(given)
    failed = (lower == upper) & (count > 0)
    order = jnp.lexsort((entry, jnp.where(failed, lower, jnp.inf)))
    lower, upper, count, entry, failed = (c[order] for c in (lower, upper, count, entry, failed))

    previous = jnp.append(-jnp.inf, lower[:-1])
    has_width = lower > jnp.maximum(jnp.maximum(previous, entry), start)
    # One unit of each row of failures becomes an interval. Any others there are ties.
    spaced = jnp.where(failed & has_width, jnp.minimum(count, 1.0), 0.0)
    last = jnp.max(jnp.where(failed, lower, -jnp.inf))
    # Each column has the intervals, then the rest of each row, then the unit that outlives all.
    columns = (
        (previous, lower, last),
        (lower, upper, jnp.inf),
        (spaced, count - spaced, 1.0 * jnp.any(failed)),
        (entry, entry, jnp.min(jnp.where(failed, entry, last))),
    )
    lower, upper, count, entry = (jnp.hstack(parts) for parts in columns)
    truncation = left_truncation(None if given is None else entry)
    return LifeData._build(lower, upper, count, truncation, has_intervals=True)
