"""The difference between two fits' log-likelihoods, and whether it survives rounding."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._numerics.differences import Difference, difference
from reliajax._numerics.running_sums import TailSums

# The root of a deviance is a distance in standard errors. Rounding may move it by this much.
_LARGEST_ERROR = 0.1
UNRESOLVED_MESSAGE = (
    "float32 cannot resolve the difference between these log-likelihoods, so {} NaN. Call "
    "rj.enable_x64() first, or analyse one data set at a time outside jit"
)


def loglik_difference(before: Array, after: Array, likelihoods: Likelihoods) -> Difference:
    """`after` less `before`, which are the terms of two fits of the same units, in any grouping."""
    rows = max(len(before), len(after))
    before, after = (jnp.pad(terms, (0, rows - len(terms))) for terms in (before, after))
    value, error = difference(before, after)
    if float_dtype() == np.float32:
        # Unless both have their rows in one order, the partial sums grow as large as the totals.
        value = TailSums.of(after - before).value[0]
    # An event's term may be near 0, and is still a sum of parts of order 1.
    n_events = jax.lax.stop_gradient(sum(each.n_events for each in likelihoods))
    return Difference(value, error + epsilon() * n_events)


def is_resolved(increase: Array, error: Array) -> Array:
    """Whether an increase in log-likelihood is known to a tenth of a standard error."""
    larger, smaller = (jnp.sqrt(2.0 * jnp.maximum(g, 0.0)) for g in (increase + error, increase))
    return larger - smaller <= _LARGEST_ERROR
