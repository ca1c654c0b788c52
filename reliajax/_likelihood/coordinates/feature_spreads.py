"""The units in which a search measures the slopes of a covariate model.

A search that travels dozens of units concludes that there is no maximum. So a unit must be
about the largest slope that the data could call for, and it is the failures that limit that.
A survivor far out on a covariate stops counting once the slope has the right sign.
"""

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.eigen import symmetric_eigen

# Mildly correlated features keep their own spreads, up to this variance inflation factor.
_HARMLESS_INFLATION = 25.0
# Values of a feature that are within this many rounding units of each other count as equal.
_ROUNDING_UNITS = 16


def feature_spreads(features: Array, summary: SampleSummary, estimated: list[int]) -> Array:
    """A spread for each row of `features`. Those indexed by `estimated` may be near-collinear."""
    weights = summary.covariate_weights
    # Measured from one of the values, a constant feature has no spread from rounding.
    reference = features[:, jnp.argmax(weights)]
    offsets = features - reference[:, None]
    deviations = offsets - jnp.sum(weights * offsets, axis=1, keepdims=True)
    rounding = _ROUNDING_UNITS * epsilon() * jnp.abs(reference)
    spreads = jnp.sqrt(jnp.sum(weights * deviations**2, axis=1))
    varies = spreads > rounding
    if len(estimated) > 1:
        slopes = jnp.array(estimated)
        scores = deviations / jnp.where(varies, spreads, jnp.inf)[:, None]
        correlation = jnp.matmul(scores[slopes] * weights, scores[slopes].T, precision="highest")
        spreads = spreads.at[slopes].divide(excess_inflation(correlation))

    # Where all failures share one value, the survivors at other values set the unit.
    apart = jnp.where(jnp.abs(offsets) > rounding[:, None], summary.count, 0.0)
    units_apart = jnp.sum(apart, axis=1)
    logs = jnp.log(jnp.where(apart > 0, jnp.abs(offsets), 1.0))
    typical_offset = jnp.exp(jnp.sum(apart * logs, axis=1) / jnp.maximum(units_apart, epsilon()))
    size = jnp.where(reference == 0, 1.0, jnp.abs(reference))
    return jnp.where(varies, spreads, jnp.where(units_apart > 0, typical_offset, size))


def excess_inflation(correlation: Array) -> Array:
    """The factor, at least 1, by which to lengthen the unit of each of some correlated slopes.

    It comes from the variance inflation factors, leaving out any exact collinearity.
    """
    eigenvalues, eigenvectors = symmetric_eigen(correlation)
    resolved = eigenvalues > epsilon() ** 0.75  # the others are within rounding error of 0
    inflation = jnp.sum(eigenvectors**2 / jnp.where(resolved, eigenvalues, jnp.inf), axis=1)
    return jnp.sqrt(jnp.maximum(inflation / _HARMLESS_INFLATION, 1.0))
