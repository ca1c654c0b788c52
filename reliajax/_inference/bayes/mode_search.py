"""Finding a posterior's modes, and telling whether its mass is finite."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._core.types import AnyArray
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.multi_component import has_multiple_components
from reliajax._inference.bayes.modes import CLEAR_LOG_GAP, Modes, distinct_modes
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
from reliajax._likelihood.objective import Position
from reliajax._model.holes import members
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._numerics.optimize.newton import Optimum, Outcome, maximize
from reliajax._runtime.batching import select

# How many modes are kept. A prior in conflict with the data can add one to any posterior.
_FEW_MODES, _MANY_MODES = 3, 8
_COARSE_ROUNDING = 0.5  # in the log density: too much to compare the masses of distant regions
_ROUNDING_ULPS = 4.0  # the rounding error that is assumed of a log density (empirical)


class ModeSearch(NamedTuple):
    """What the search for modes found."""

    modes: Modes
    rounding: Array  # a bound on the rounding error of the log density near the modes
    missed_mass: Array  # whether there is mass away from all of `modes`
    status: Array


class _Schedule(NamedTuple):
    """The local searches, along the first axis: one from each start, and then the probes.

    A probe holds one coordinate at an offset from the best point so far, and maximises over the
    others. The probes of one sign along one coordinate make a ray.
    """

    start: Array  # unused by a probe
    held: AnyArray  # a mask of the coordinates
    offset: AnyArray  # 0 unless it is a probe
    gap: AnyArray  # from the last probe on its ray
    begins_ray: AnyArray


class _HeldCoordinates(NamedTuple):
    mask: AnyArray
    values: Array


class _Progress(NamedTuple):
    best: Optimum  # of the searches with nothing held
    last: Array  # where the latest search ended
    slope: Array  # of the path of the probes, for each unit of distance


def find_modes(target: Target) -> ModeSearch:
    """Search from many starts, and probe each improper prior's tails. Not differentiable."""
    target = jax.lax.stop_gradient(target)
    known_improper = _is_surely_improper(target)
    status = fail_where(jnp.int32(PosteriorStatus.OK), known_improper, PosteriorStatus.IMPROPER)
    if not target.size:  # every hole is a conjugate rate
        zero = jnp.zeros(())
        modes = Modes(jnp.zeros((1, 0)), jnp.zeros((1, 0, 0)), zero[None], zero, jnp.asarray(False))
        return ModeSearch(modes, zero, jnp.asarray(False), status)

    starts = starting_points(target)
    count, schedule = len(starts), _schedule(starts, target.improper_axes)
    best, optima = _run_searches(target, schedule)
    rounding = _ROUNDING_ULPS * epsilon() * (jnp.abs(best.value) + target.n_events)
    status = fail_where(status, ~jnp.isfinite(best.value), PosteriorStatus.NO_START)
    most = _MANY_MODES if expects_several_modes(target) else _FEW_MODES
    has_labels = any(
        isinstance(member, Distribution) and has_multiple_components(member)
        for _, member in members(target.model)
    )
    from_starts = jax.tree.map(lambda leaf: leaf[:count], optima)
    modes = distinct_modes(from_starts, min(most, count), rounding, has_labels)

    infinite, missed_mass = jnp.asarray(False), modes.overflowed
    if target.improper_axes:
        probes, held = jax.tree.map(lambda leaf: leaf[count:], (optima, schedule.held))
        infinite, found_higher = _examine_probes(target, probes, held, best, modes, rounding)
        missed_mass |= found_higher
    several = modes.log_shares[1] > -jnp.inf
    imprecise = (infinite | several) & (rounding > _COARSE_ROUNDING)
    status = fail_where(status, imprecise, PosteriorStatus.IMPRECISE)
    status = fail_where(status, infinite, PosteriorStatus.IMPROPER)
    return ModeSearch(modes, rounding, missed_mass, status)


def _is_surely_improper(target: Target) -> Array:
    """By the model's structure or a rate's gamma posterior, neither of which needs a search."""
    by_structure = improper_by_structure(target.model, target.priors)
    gammas = target.rate_posteriors(target.values(jnp.zeros(target.size)))
    if target.size:  # only a gamma's shape is the same whatever the other parameters are
        gammas = {name: gamma._replace(log_rate=jnp.zeros(())) for name, gamma in gammas.items()}
    return by_structure | ~are_proper(gammas)


def _examine_probes(
    target: Target, probes: Optimum, held: AnyArray, best: Optimum, modes: Modes, rounding: Array
) -> tuple[Array, Array]:
    """Whether the mass is infinite, and whether a probe is clearly higher than every mode."""
    marginal = probes.value + jax.vmap(_log_volume)(probes.neg_hessian, held)
    profile, marginal, outcome = (
        each.reshape(-1, len(PROBE_DISTANCES)) for each in (probes.value, marginal, probes.outcome)
    )
    fall = best.value - profile
    vanished = has_vanished(fall, outcome, target.n_events)
    levels_off = jax.vmap(stays_level, (0, 0, 0, None))(profile, marginal, outcome, rounding)
    infinite = jnp.any(levels_off & ~vanished[:, -1]) | has_mass_at_a_limit(target, fall, outcome)
    infinite |= (best.outcome == Outcome.RIDGE) | (best.outcome == Outcome.BOUNDARY)
    higher = profile > modes.max_log_density + CLEAR_LOG_GAP + rounding
    return infinite, jnp.any((outcome == Outcome.MAXIMUM) & higher & ~vanished)


def _schedule(starts: Array, improper_axes: list[int]) -> _Schedule:
    count, size = starts.shape
    rays = [(axis, sign) for axis in improper_axes for sign in (-1, 1)]
    probes = [(axis, sign * distance) for axis, sign in rays for distance in PROBE_DISTANCES]
    offsets = np.array([0.0] * count + [offset for _, offset in probes])
    gaps = np.tile(np.diff(PROBE_DISTANCES, prepend=0.0), len(rays))
    return _Schedule(
        start=jnp.concatenate([starts, jnp.zeros((len(probes), size))]),
        held=np.array([np.arange(size) == axis for axis, _ in [(-1, 0)] * count + probes]),
        offset=offsets,
        gap=np.concatenate([np.ones(count), gaps]),
        begins_ray=np.abs(offsets) == PROBE_DISTANCES[0],
    )


def _run_searches(target: Target, schedule: _Schedule) -> tuple[Optimum, Optimum]:
    """The best optimum with nothing held, and every optimum along a first axis.

    All the searches are steps of one loop, so that the solver is compiled once.
    """

    def search(progress: _Progress, step: _Schedule) -> tuple[_Progress, Optimum]:
        best = progress.best
        last = jnp.where(step.begins_ray, best.point, progress.last)
        slope = jnp.where(step.begins_ray, 0.0, progress.slope)
        held = _HeldCoordinates(step.held, best.point + step.offset)
        extrapolated = jnp.where(step.held, held.values, last + step.gap * slope)
        start = jnp.where(step.offset == 0, step.start, extrapolated)
        found = maximize(_held_terms, start[None], (target, held), target.n_events + 1.0, True)
        # A search that stopped short ranks above a maximum only if it is clearly higher.
        rank = (found.outcome == Outcome.MAXIMUM).astype(int) - (best.outcome == Outcome.MAXIMUM)
        margin = rank * (CLEAR_LOG_GAP + _ROUNDING_ULPS * epsilon() * jnp.abs(found.value))
        best = select((step.offset == 0) & (found.value + margin > best.value), found, best)
        slope = jnp.where(found.outcome == Outcome.MAXIMUM, (found.point - last) / step.gap, 0.0)
        return _Progress(best, found.point, slope), found

    start, size = schedule.start[0], target.size
    none = Optimum(start, jnp.full((), -jnp.inf), jnp.eye(size), jnp.int32(Outcome.STUCK), start)
    last, optima = jax.lax.scan(search, _Progress(none, start, jnp.zeros(size)), schedule)
    return last.best, optima


def _held_terms(position: Position, arguments: tuple[Target, _HeldCoordinates]) -> list[Array]:
    """A held coordinate keeps a quadratic term of its own, so that the search sees a peak."""
    target, (mask, values) = arguments
    point = jnp.asarray(position)
    penalty = (target.n_events + 1.0) * jnp.sum(jnp.where(mask, point - values, 0.0) ** 2)
    return [*target.terms(jnp.where(mask, values, point)), -penalty]


def _log_volume(neg_hessian: Array, mask: AnyArray) -> Array:
    """The volume factor of Laplace's approximation, over the coordinates that are not held."""
    others = jnp.where(mask | mask[:, None], jnp.eye(len(mask)), neg_hessian)
    return -0.5 * jnp.sum(jnp.log(symmetric_eigen(others)[0]))
