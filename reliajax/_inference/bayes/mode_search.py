"""Finding a posterior's modes, and telling whether its mass is finite."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._distributions.combinators.multi_component import has_multiple_components
from reliajax._inference.bayes.modes import Modes, distinct_modes
from reliajax._inference.bayes.propriety import (
    PROBE_DISTANCES,
    has_mass_at_a_limit,
    has_vanished,
    improper_by_structure,
    stays_level,
)
from reliajax._inference.bayes.rates import are_proper
from reliajax._inference.bayes.starts import expects_several_modes, starting_points
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.target import Target
from reliajax._model.holes import members
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._numerics.optimize.newton import Optimum, Outcome, maximize
from reliajax._runtime.batching import select

# How many modes are kept. A prior in conflict with the data can add one to any posterior.
_FEW_MODES, _MANY_MODES = 3, 8
_COARSE_ROUNDING = 0.5  # in the log density: too much to compare the masses of distant regions


class ModeSearch(NamedTuple):
    modes: Modes
    rounding: Array  # a bound on the rounding error of the log density near the modes
    missed_mass: Array  # whether there is mass away from all of `modes`
    status: Array


class _Hold(NamedTuple):
    """The coordinates where `mask` is true are held at `values`."""

    mask: Array
    values: Array


class _Progress(NamedTuple):
    best: Optimum  # of the searches with nothing held
    last: Array  # where the latest search ended
    slope: Array  # of the path of the probes, for each unit of distance


def find_modes(target: Target) -> ModeSearch:
    """Not differentiable."""
    target = jax.lax.stop_gradient(target)
    improper = improper_by_structure(target.coordinates.model, target.priors)
    # Whether a rate's posterior has a positive shape does not depend on the other parameters.
    laws = target.rate_posteriors(target.values(jnp.zeros(target.size)))
    if target.size:
        laws = {name: law._replace(log_rate=jnp.zeros(())) for name, law in laws.items()}
    status = fail_where(
        jnp.int32(PosteriorStatus.OK), improper | ~are_proper(laws), PosteriorStatus.IMPROPER
    )
    if not target.size:
        zero = jnp.zeros(())
        modes = Modes(jnp.zeros((1, 0)), jnp.zeros((1, 0, 0)), zero[None], zero, jnp.asarray(False))
        return ModeSearch(modes, zero, jnp.asarray(False), status)

    ends, best, probes, masks = _search(target)
    rounding = 4.0 * epsilon() * (jnp.abs(best.value) + target.n_events)
    status = fail_where(status, ~jnp.isfinite(best.value), PosteriorStatus.NO_START)
    most = _MANY_MODES if expects_several_modes(target) else _FEW_MODES
    has_labels = any(
        has_multiple_components(member) for _, member in members(target.coordinates.model)
    )
    modes = distinct_modes(ends, min(most, len(ends.value)), rounding, has_labels)

    unbounded, missed_mass = jnp.asarray(False), modes.overflowed
    if target.improper_axes:
        marginal = probes.value + jax.vmap(_log_volume)(probes.neg_hessian, masks)
        profile, marginal, outcome = (
            each.reshape(-1, len(PROBE_DISTANCES))
            for each in (probes.value, marginal, probes.outcome)
        )
        vanished = has_vanished(best.value - profile, outcome, target.n_events)
        level = jax.vmap(stays_level, (0, 0, 0, None))(profile, marginal, outcome, rounding)
        unbounded = jnp.any(level & ~vanished[:, -1])
        unbounded |= has_mass_at_a_limit(target, best.value - profile, outcome)
        higher = (outcome == Outcome.MAXIMUM) & (profile > modes.max_log_density + 1.0 + rounding)
        missed_mass |= jnp.any(higher & ~vanished)
        unbounded |= (best.outcome == Outcome.RIDGE) | (best.outcome == Outcome.BOUNDARY)
    several = modes.log_shares[1] > -jnp.inf
    status = fail_where(
        status, (unbounded | several) & (rounding > _COARSE_ROUNDING), PosteriorStatus.IMPRECISE
    )
    return ModeSearch(
        modes, rounding, missed_mass, fail_where(status, unbounded, PosteriorStatus.IMPROPER)
    )


def _search(target: Target) -> tuple[Optimum, Optimum, Optimum, np.ndarray]:
    """A search from each start, the best of those, then each probe, and the probes' masks.

    A probe holds one coordinate at a distance from the best point. All are steps of one loop,
    so that the solver is compiled once.
    """
    starts = starting_points(target)
    count, size = starts.shape
    rays = [(axis, sign) for axis in target.improper_axes for sign in (-1, 1)]
    probes = [(axis, sign * distance) for axis, sign in rays for distance in PROBE_DISTANCES]
    masks = np.array([np.arange(size) == axis for axis, _ in [(-1, 0)] * count + probes])
    offsets = np.array([0.0] * count + [offset for _, offset in probes])
    gaps = np.concatenate(
        [np.ones(count), np.tile(np.diff(PROBE_DISTANCES, prepend=0.0), len(rays))]
    )
    begins_ray = np.abs(offsets) == PROBE_DISTANCES[0]
    starts = jnp.concatenate([starts, jnp.zeros((len(probes), size))])

    def search(progress: _Progress, step: Any) -> tuple[_Progress, Optimum]:
        (best, last, slope), (start, mask, offset, gap, begins) = progress, step
        last, slope = jnp.where(begins, best.point, last), jnp.where(begins, 0.0, slope)
        hold = _Hold(mask, best.point + offset)
        start = jnp.where(offset == 0, start, jnp.where(mask, hold.values, last + gap * slope))
        found = maximize(_held, start[None], (target, hold), target.n_events + 1.0, True)
        # Gains within rounding do not let a search that stopped short displace a maximum.
        rank = (found.outcome == Outcome.MAXIMUM).astype(int) - (best.outcome == Outcome.MAXIMUM)
        margin = rank * (1.0 + 4.0 * epsilon() * jnp.abs(found.value))
        best = select((offset == 0) & (found.value + margin > best.value), found, best)
        slope = jnp.where(found.outcome == Outcome.MAXIMUM, (found.point - last) / gap, 0.0)
        return _Progress(best, found.point, slope), found

    none = Optimum(
        starts[0], jnp.full((), -jnp.inf), jnp.eye(size), jnp.int32(Outcome.STUCK), starts[0]
    )
    first = _Progress(none, starts[0], jnp.zeros(size))
    last, found = jax.lax.scan(search, first, (starts, masks, offsets, gaps, begins_ray))
    ends = jax.tree.map(lambda leaf: leaf[:count], found)
    return ends, last.best, jax.tree.map(lambda leaf: leaf[count:], found), masks[count:]


def _held(point: Any, arguments: tuple[Target, _Hold]) -> list[Array]:
    """A held coordinate keeps a quadratic term of its own, so that the search sees a peak."""
    target, (mask, values) = arguments
    point = jnp.asarray(point)
    penalty = (target.n_events + 1.0) * jnp.sum(jnp.where(mask, point - values, 0.0) ** 2)
    return [*target.terms(jnp.where(mask, values, point)), -penalty]


def _log_volume(curvature: Array, mask: Any) -> Array:
    """Laplace's, over the coordinates that are not held."""
    others = jnp.where(mask | mask[:, None], jnp.eye(len(mask)), curvature)
    return -0.5 * jnp.sum(jnp.log(symmetric_eigen(others)[0]))
