"""Finding the posterior's peak, and telling whether its mass is finite."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.inference._space import is_multimodal
from reliajax.inference.bayes._target import Target
from reliajax.numerics._eigen import symmetric_eigen
from reliajax.numerics._newton import Optimum, Outcome, maximize

_DISTANCES = (1.25, 2.5, 5.0, 10.0, 16.0)
_LEAST_DECAY = 0.05  # of the log marginal density, over one unit of a coordinate


class Fault(enum.IntEnum):
    """Why a posterior gives no numbers."""

    NONE = 0
    INVALID_INPUT = 1
    IMPROPER = 2
    NO_START = 3
    NO_EXPANSION = 4


class Survey(NamedTuple):
    mode: Array
    root: Array  # R, where R Rᵀ is about the covariance of the coordinates
    fault: Array


class _Pull(NamedTuple):
    """A spring that draws one coordinate toward a value."""

    stiffness: Array  # along each axis
    toward: Array


def survey(target: Target) -> Survey:
    if not target.size:
        return Survey(jnp.zeros(0), jnp.zeros((0, 0)), jnp.int32(Fault.NONE))
    starts, axes = target.starts(), target.improper_axes
    units = sum((jnp.sum(rows.count * rows.failed) for rows in target.rows), jnp.ones(()))
    exhaustive = is_multimodal(target.space.model)

    # The search for the mode, and then one for each probe, all in one compiled loop.
    probes = [(a, sign * d) for a in axes for sign in (-1, 1) for d in _DISTANCES]
    masks = np.array([np.zeros(target.size), *(np.eye(target.size)[a] for a, _ in probes)])
    offsets = np.array([0.0, *(offset for _, offset in probes)])
    resumes = np.abs(offsets) > _DISTANCES[0]

    def search(state: tuple[Array, Array], step: Any) -> tuple[Any, Any]:
        (mode, last), (mask, offset, resume) = state, step
        pull = _Pull(10.0 * mask, mode + offset)
        unused = jnp.full_like(starts, jnp.nan)
        begin = jnp.where(offset == 0, starts, unused.at[0].set(jnp.where(resume, last, mode)))
        found = maximize(_pulled, begin, (target, pull), units, exhaustive)
        mode = jnp.where(offset == 0, found.point, mode)
        return (mode, found.point), (found, *_marginal(found, pull, mask))

    steps = jnp.asarray(masks), jnp.asarray(offsets), resumes
    _, (found, level, place) = jax.lax.scan(search, (starts[0], starts[0]), steps)
    peak = jax.tree.map(lambda leaf: leaf[0], found)

    fault = jnp.int32(Fault.NONE)
    if axes:
        gaps = jnp.abs(place - masks @ peak.point)
        reached = (found.outcome == Outcome.MAXIMUM) & (gaps > 0.8 * np.abs(offsets))
        rays = (a[1:].reshape(-1, len(_DISTANCES)) for a in (level, gaps, reached))
        endless = (peak.outcome == Outcome.RIDGE) | (peak.outcome == Outcome.BOUNDARY)
        fault = jnp.where(endless | jnp.any(jax.vmap(_stays_level)(*rays)), Fault.IMPROPER, fault)
    fault = jnp.where(jnp.isfinite(peak.value), fault, Fault.NO_START)
    bend, directions = symmetric_eigen(peak.curvature)
    bend = jnp.where(peak.outcome == Outcome.MAXIMUM, bend, jnp.maximum(jnp.abs(bend), 1.0))
    # Beyond this width the curvature at the peak says nothing of the spread.
    return Survey(peak.point, directions / jnp.sqrt(jnp.maximum(bend, 0.04)), fault)


def _pulled(point: Any, arguments: tuple[Target, _Pull]) -> list[Array]:
    target, pull = arguments
    return [*target.terms(point), -_energy(jnp.asarray(point), pull)]


def _energy(point: Array, pull: _Pull) -> Array:
    return 0.5 * jnp.sum(pull.stiffness * (point - pull.toward) ** 2)


def _marginal(found: Optimum, pull: _Pull, mask: Array) -> tuple[Array, Array]:
    """Laplace's value of the log marginal density of the pulled coordinate, and where it is."""
    others = found.curvature * jnp.outer(1.0 - mask, 1.0 - mask) + jnp.diag(mask)
    log_volume = -0.5 * jnp.sum(jnp.log(symmetric_eigen(others)[0]))
    return found.value + _energy(found.point, pull) + log_volume, jnp.sum(mask * found.point)


def _stays_level(level: Array, distance: Array, reached: Array) -> Array:
    """Whether the density has stopped falling, at the last two probes that can be trusted."""
    usable = reached[1:] & reached[:-1]
    decay = -jnp.diff(level) / jnp.diff(distance)
    last = len(usable) - 1 - jnp.argmax(usable[::-1])
    return jnp.any(usable) & (decay[last] < _LEAST_DECAY)
