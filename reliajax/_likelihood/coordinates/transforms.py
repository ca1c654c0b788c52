"""The map from the coordinate of one parameter to its value and back, for each kind of domain."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._model.domains import Domain, Location, Threshold
from reliajax._model.sample_summary import Standardisation
from reliajax._model.vector_domains import Correlation, EqualCorrelations, EqualEntries, Simplex

UNSTANDARDISED = Standardisation(0.0, 1.0)  # type: ignore[arg-type]


class Ceiling(Standardisation):
    """A threshold must stay below the centre. The spread is a typical gap between failures."""


@functools.singledispatch
def constrain(domain: Domain, coordinate: Array, standardisation: Standardisation) -> Array:
    """The value at a coordinate. Only locations and thresholds read the standardisation."""
    return domain.invert_link(coordinate)


@functools.singledispatch
def unconstrain(domain: Domain, value: Array, standardisation: Standardisation) -> Array:
    """The inverse of `constrain`."""
    return domain.apply_link(value)


def common_standardisation(domain: Domain, each: Sequence[Standardisation]) -> Standardisation:
    """For a shared parameter, given those of its sites. A threshold obeys the lowest ceiling."""
    ceilings = [own for own in each if isinstance(own, Ceiling)]
    if not (isinstance(domain, Threshold) and ceilings):
        return each[0]
    lowest = functools.reduce(jnp.minimum, (ceiling.centre for ceiling in ceilings))
    return Ceiling(lowest, ceilings[0].spread)


# ---- A location is measured from the centre of the data, in units of their spread.


@constrain.register
def _location(domain: Location, coordinate: Array, standardisation: Standardisation) -> Array:
    return standardisation.centre + standardisation.spread * coordinate


@unconstrain.register
def _from_location(domain: Location, value: Array, standardisation: Standardisation) -> Array:
    return (value - standardisation.centre) / standardisation.spread


# ---- Below a ceiling the coordinate is minus the log of the gap, so no search can reach it.


@constrain.register
def _threshold(domain: Threshold, coordinate: Array, standardisation: Standardisation) -> Array:
    if not isinstance(standardisation, Ceiling):
        return _location(domain, coordinate, standardisation)
    return standardisation.centre - standardisation.spread * jnp.exp(-coordinate)


@unconstrain.register
def _from_threshold(domain: Threshold, value: Array, standardisation: Standardisation) -> Array:
    if not isinstance(standardisation, Ceiling):
        return _from_location(domain, value, standardisation)
    # A shared threshold's start comes from one sample, and another may fail before it.
    return -jnp.log(jnp.abs(standardisation.centre - value) / standardisation.spread)


# ---- The coordinates of weights are the logs of their ratios to the last.


@constrain.register
def _weights(domain: Simplex, coordinate: Array, standardisation: Standardisation) -> Array:
    return jax.nn.softmax(jnp.append(coordinate, 0.0))


@unconstrain.register
def _from_weights(domain: Simplex, value: Array, standardisation: Standardisation) -> Array:
    return jnp.log(value[:-1]) - jnp.log(value[-1])


# ---- A vector of equal entries has one coordinate.


@constrain.register
def _repeated(domain: EqualEntries, coordinate: Array, standardisation: Standardisation) -> Array:
    return jnp.repeat(jnp.exp(coordinate), domain.size)


@unconstrain.register
def _from_repeated(domain: EqualEntries, value: Array, standardisation: Standardisation) -> Array:
    return jnp.mean(jnp.log(value), keepdims=True)


# ---- The coordinates fill a unit lower triangle, whose rows, normalised, are a Cholesky factor.


@constrain.register
def _correlation(domain: Correlation, coordinate: Array, standardisation: Standardisation) -> Array:
    size = (1 + math.isqrt(1 + 8 * len(coordinate))) // 2
    rows = jnp.eye(size).at[np.triu_indices(size, 1)].set(jnp.sinh(coordinate)).T
    rows /= jnp.linalg.norm(rows, axis=1, keepdims=True)
    return jnp.where(np.eye(size, dtype=bool), 1.0, jnp.sum(rows[:, None] * rows, axis=-1))


@unconstrain.register
def _from_correlation(domain: Correlation, value: Array, standardisation: Standardisation) -> Array:
    cholesky = jnp.linalg.cholesky(value)
    return jnp.arcsinh(domain.independent((cholesky / jnp.diagonal(cholesky)[:, None]).T))


# ---- With one correlation, the coordinate is half the log of the ratio of the two eigenvalues.


@constrain.register
def _equal_correlations(
    domain: EqualCorrelations, coordinate: Array, standardisation: Standardisation
) -> Array:
    excess = jnp.expm1(2.0 * coordinate[0])
    return jnp.where(np.eye(domain.size, dtype=bool), 1.0, excess / (excess + domain.size))


@unconstrain.register
def _from_equal_correlations(
    domain: EqualCorrelations, value: Array, standardisation: Standardisation
) -> Array:
    mean = jnp.mean(Correlation.independent(domain, value), keepdims=True)
    return 0.5 * (jnp.log1p((domain.size - 1) * mean) - jnp.log1p(-mean))
