"""Points in the posterior's far tails, which show what no feasible number of draws would.

They lie on rays from the mode. An expectation that such a point dominates does not exist, or
cannot be had from draws; and a point that is higher than the mode shows mass that was missed.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon
from reliajax._inference.bayes.mode_search import ModeSearch
from reliajax._inference.bayes.modes import CLEAR_LOG_GAP, MATERIAL_SHARE
from reliajax._inference.bayes.propriety import has_improper_scale
from reliajax._inference.bayes.rates import GammaParameters
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.target import Target
from reliajax._inference.bayes.values import ParameterValues
from reliajax._inference.bayes.weighted_values import LOG_NEGLIGIBLE_MASS
from reliajax._runtime.batching import map_batch

_RADII = 4.0 * 1.15 ** np.arange(24)  # in standard deviations, up to 100
_SLANT = 0.4  # of a ray that leans from one axis toward a second (empirical)
_MOST_AXES_PAIRED = 5  # the number of slanted rays grows as its square
# A ray ends where a coordinate has moved by this share of −log(epsilon). Farther out, a model's
# formulas may have no digits left (empirical).
_TRUSTED_SHARE_OF_DIGITS = 0.6
# A point stands for about as much mass as its density over the mode's. Above this log density
# the draws speak for themselves.
_LOG_DENSITY_OF_DRAWS = -12.0
# A minor mode's mass is known better than a tail point's. It counts this many times over, so that
# a smaller effect on a mean is reported (empirical).
_MINOR_MODE_FACTOR = 10.0


class TailPoints(NamedTuple):
    """The parameters at each point, and about how much of the posterior's mass it stands for."""

    values: ParameterValues
    log_masses: Array  # −inf for a point that does not count


def _directions(axes: Array) -> Array:
    """Unit vectors along and against each row of `axes`, and slanted toward each other row."""
    size = len(axes)
    unit = np.eye(size)
    pairs = itertools.permutations(range(size), 2) if size <= _MOST_AXES_PAIRED else ()
    slanted = [unit[i] + sign * _SLANT * unit[j] for i, j in pairs for sign in (-1, 1)]
    combinations = np.array([*unit, *slanted])
    axes = axes / jnp.linalg.norm(axes, axis=1, keepdims=True)
    rays = jnp.sum(np.concatenate([combinations, -combinations])[..., None] * axes, axis=1)
    return rays / jnp.linalg.norm(rays, axis=1, keepdims=True)


def ray_points(axes: Array) -> Array:
    """A row for each radius along each direction, with the radius changing slowest."""
    return (_directions(axes) * _RADII[:, None, None]).reshape(-1, len(axes))


def gamma_tail(gamma: GammaParameters, score: Array) -> tuple[Array, Array]:
    """The log rate `score` standard deviations from its peak, and the log density's change."""
    step = score / jnp.sqrt(gamma.shape)
    return jnp.log(gamma.shape) - gamma.log_rate + step, gamma.shape * (step - jnp.expm1(step))


def beyond_draws(log_densities: Array) -> Array:
    """The log masses of points with these densities relative to the mode's."""
    return jnp.where(log_densities < _LOG_DENSITY_OF_DRAWS, log_densities, -jnp.inf)


def _rises_at_an_end(rays: Array, higher: Array) -> Array:
    """Whether some column of log densities ends above the mode, and above the point before."""
    is_last = ~jnp.isfinite(jnp.pad(rays[2:], ((0, 1), (0, 0)), constant_values=-jnp.inf))
    return jnp.any(higher[1:] & (rays[1:] > rays[:-1]) & is_last)


def probe_tails(
    target: Target, search: ModeSearch, minor_modes: bool
) -> tuple[TailPoints, ModeSearch]:
    """The points, and the search's findings with what the points add to them.

    `minor_modes` adds the modes of little mass, for a method that seldom or never visits them.
    """
    target, modes, size = jax.lax.stop_gradient(target), search.modes, target.size
    axes = jnp.eye(size + len(target.rates)).at[:size, :size].set(modes.covariance_factors[0])
    scores = ray_points(axes)
    shifts = jnp.sum(scores[:, None, :size] * modes.covariance_factors[0], axis=-1)
    trusted = jnp.all(jnp.abs(shifts) < -_TRUSTED_SHARE_OF_DIGITS * math.log(epsilon()), axis=1)
    n_minor = len(modes.points) - 1
    points = jnp.concatenate([modes.points[0] + shifts, modes.points[1:]])
    rate_scores = jnp.concatenate([scores[:, size:], jnp.zeros((n_minor, len(target.rates)))])

    def at(inputs: tuple[Array, Array]) -> tuple[ParameterValues, Array]:
        point, rate_scores = inputs
        values = target.values(point)
        log_density = target.log_density(point) - modes.max_log_density if size else jnp.zeros(())
        log_rates = {}
        for index, (name, gamma) in enumerate(target.rate_posteriors(values).items()):
            log_rates[name], change = gamma_tail(gamma, rate_scores[index])
            log_density += change
        return target.with_rates(values, log_rates), log_density

    values, log_densities = map_batch(
        at, (len(points),), (points, rate_scores), at_once=target.points_at_once
    )
    log_densities = jnp.where(trusted, log_densities[: len(shifts)], -jnp.inf)
    minor = modes.log_shares[1:]
    counted = minor_modes & (minor < math.log(MATERIAL_SHARE))
    minor = jnp.where(counted, minor + math.log(_MINOR_MODE_FACTOR), -jnp.inf)
    tail_points = TailPoints(values, jnp.concatenate([beyond_draws(log_densities), minor]))
    higher = (log_densities > CLEAR_LOG_GAP + search.rounding).reshape(len(_RADII), -1)
    # Under an improper prior, a density that still rises where a ray ends has infinite mass.
    may_be_improper = bool(target.improper_axes)
    rises = _rises_at_an_end(log_densities.reshape(higher.shape), higher) & may_be_improper
    infinite = jax.vmap(lambda one: has_improper_scale(target, one))(values)[: len(shifts)]
    infinite = rises | jnp.any(infinite & (log_densities > LOG_NEGLIGIBLE_MASS))
    status = fail_where(search.status, infinite, PosteriorStatus.IMPROPER)
    missed_mass = search.missed_mass | jnp.any(higher)
    return tail_points, search._replace(missed_mass=missed_mass, status=status)
