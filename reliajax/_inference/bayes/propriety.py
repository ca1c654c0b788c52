"""Telling whether a posterior under improper priors has infinite mass.

`has_vanished` and `stays_level` judge probes of any model's density. The other checks know
particular distributions, and pass over every other kind of model.
"""

from collections.abc import Iterator
from typing import TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._data.truncation import entry_times
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.mixture import Mixture
from reliajax._distributions.families.generalized_gamma import GeneralizedGamma
from reliajax._distributions.families.weibull import Weibull
from reliajax._distributions.rates import log_gamma_shape_of, rate_power_of
from reliajax._inference.bayes.priors import (
    Flat,
    LogUniform,
    OnRate,
    PowerPrior,
    Prior,
    Priors,
    is_improper,
)
from reliajax._inference.bayes.rates import life_samples, rate_owner
from reliajax._inference.bayes.target import Target
from reliajax._inference.bayes.values import ParameterValues, filled, filled_with_ones
from reliajax._inference.bayes.weighted_values import LOG_NEGLIGIBLE_MASS
from reliajax._likelihood.types import Member, ModelLike
from reliajax._model.components import components_of, covariate_models_of
from reliajax._model.holes import holes, members
from reliajax._numerics.optimize.newton import Outcome

# From the mode, along a coordinate. A limit such as the Lomax's exponential one is reached
# only once the scale has passed every time in the sample, which may be many decades away.
PROBE_DISTANCES = (1.25, 2.5, 5.0, 10.0, 16.0, 25.0, 40.0, 64.0)
# The mass along a ray is finite if the log marginal density falls by this much in each unit of
# distance, or as this power of the distance. A power of 1 is the border; the margins are empirical.
_LEAST_DECAY, _LEAST_POWER = 0.05, 1.25
_NO_CHANGE = 1e-3  # in the log density, between two probes (empirical)
# For each event. No limit of a family fits the data this badly, and farther down is only noise.
_DEEPEST_FALL = 1e3


def improper_by_structure(model: ModelLike, priors: Priors) -> Array:
    """Whether an improper prior is on a parameter that some component of a mixture lacks.

    That component alone can explain the data, so the likelihood has a positive floor.
    """
    dist = filled_with_ones(model)
    found = jnp.asarray(False)
    for hole in holes(model):
        if is_improper(priors[hole.name], hole):
            paths = [site.path for site in hole.sites]
            has_floor = [_can_do_without(paths, *member) for member in members(dist)]
            found |= jnp.all(jnp.array(has_floor))
    return found


def _can_do_without(paths: list[str], prefix: str, node: Member) -> Array | bool:
    """Whether the likelihood of `node` has a positive floor as the parameters at `paths` vary."""
    inside = [path.removeprefix(prefix) for path in paths if path.startswith(prefix)]
    if not inside:
        return True
    if not isinstance(node, Distribution):
        return False
    children = components_of(node)
    if not all(any(path.startswith(f"{name}.") for name, _ in children) for path in inside):
        return False
    has_floor = [_can_do_without(paths, f"{prefix}{name}.", child) for name, child in children]
    if not isinstance(node, Mixture):
        return jnp.all(jnp.array(has_floor))
    start, end = node.support
    covers = [(child.support[0] <= start) & (child.support[1] >= end) for _, child in children]
    return jnp.any(jnp.array(has_floor) & jnp.array(covers))


def has_improper_scale(target: Target, values: ParameterValues) -> Array:
    """Whether a scale with a flat prior has infinite mass, given the other values.

    For a small rate θ = scale^power, the posterior of log θ goes as θ^(failures + 1/power). A
    Weibull's power is −shape, so any shape below 1/failures is such a value.
    """
    model, found = target.model, jnp.asarray(False)
    samples = life_samples(model, target.likelihoods)
    terms = dict(zip(dict(members(model)), target.objective.samples, strict=True))
    for hole in target.free:
        site, prior = hole.sites[0], target.priors[hole.name]
        if len(hole.sites) > 1 or site.prefix not in samples:
            continue
        is_flat = isinstance(prior, Flat) and prior.upper is None
        is_scale = callable(site.declared.rate_power)
        if is_flat and is_scale and not covariate_models_of(samples[site.prefix].dist):
            family = rate_owner(hole, filled(model, values))
            events = terms[site.prefix].n_events * jnp.exp(log_gamma_shape_of(family))
            found |= events + 1.0 / rate_power_of(family) <= 0
    return found


def has_mass_at_a_limit(target: Target, fall: Array, outcome: Array) -> Array:
    """Whether a limit of `_known_limits` fits the data well enough for its infinite mass to count.

    The arrays have a row of probes for each sign along each improper axis. The farthest probe
    that converged stands for the limit.
    """
    names = [target.owners[axis].name for axis in target.improper_axes]
    found = jnp.asarray(False)
    for name, sign, applies in _known_limits(target):
        if name in names:
            ray = 2 * names.index(name) + (sign > 0)
            converged = outcome[ray] == Outcome.MAXIMUM
            last = len(PROBE_DISTANCES) - 1 - jnp.argmax(converged[::-1])
            found |= applies & jnp.any(converged) & (-fall[ray, last] > LOG_NEGLIGIBLE_MASS)
    return found


def _known_limits(target: Target) -> Iterator[tuple[str, int, Array | bool]]:
    """Limits of infinite mass that no probe reaches, because the scale underflows on the way.

    Each is the name of a shape, the direction in which it runs, and whether the data allow that.
    """
    model = target.model
    unshared = {hole.sites[0].path: hole.name for hole in holes(model) if len(hole.sites) == 1}
    for prefix, (member, data) in life_samples(model, target.likelihoods).items():
        shape, power, scale, intercept = (
            target.priors.get(unshared.get(prefix + field, ""))
            for field in ("shape", "power", "scale", "scale.intercept")
        )
        if not isinstance(shape, PowerPrior):
            continue
        name = unshared[f"{prefix}shape"]
        vague_scale = _is_open_below(scale, LogUniform) or _is_open_below(intercept, Flat)
        entry = entry_times(data, "the check that a posterior is proper")
        if type(member) is Weibull and entry is not None and _is_open_below(shape):
            # If every unit entered late, a shape near 0 and a growing rate give a Pareto limit.
            rate = scale.prior if isinstance(scale, OnRate) else None
            vague_rate = isinstance(rate, LogUniform) and rate.upper is None
            all_late = jnp.all((entry > 0) | (data.count == 0))
            yield name, -1, all_late & (vague_scale or (vague_rate and shape._exponent == 0))
        if type(member) is GeneralizedGamma and _is_open_below(power) and shape.upper is None:
            # A large shape, with a power that falls as its inverse root, gives a lognormal limit.
            yield name, 1, vague_scale and shape._exponent >= power._exponent / 2


def _is_open_below(
    prior: Prior | None, kind: type[PowerPrior] = PowerPrior
) -> TypeGuard[PowerPrior]:
    return isinstance(prior, kind) and prior.lower is None


def has_vanished(fall: Array, outcome: Array, n_events: Array) -> Array:
    """Whether a ray's density is as good as 0 at each probe, or was so at a nearer one."""
    vanished = (outcome == Outcome.MAXIMUM) & (fall > _DEEPEST_FALL * (n_events + 1.0))
    return jnp.cumsum(vanished, axis=-1) > 0


def stays_level(profile: Array, marginal: Array, outcome: Array, rounding: Array) -> Array:
    """Whether the density stops falling along a ray, given its probes at `PROBE_DISTANCES`.

    `profile` is the highest log density with one coordinate held, and `marginal` adds Laplace's
    log volume of the others. The last two probes in a row that can be trusted decide.
    """
    distances = np.array(PROBE_DISTANCES)
    least_fall = np.minimum(
        _LEAST_DECAY * np.diff(distances), _LEAST_POWER * np.diff(np.log(distances))
    )
    converged = outcome == Outcome.MAXIMUM
    both_converged = converged[1:] & converged[:-1]
    # Where a part of the model has dropped out, its other parameters have no peak either.
    not_stuck = outcome != Outcome.STUCK
    unchanged = jnp.abs(jnp.diff(profile)) < _NO_CHANGE + rounding
    is_level = not_stuck[1:] & not_stuck[:-1] & ~both_converged & unchanged
    usable = both_converged | is_level
    last = len(usable) - 1 - jnp.argmax(usable[::-1])
    return jnp.any(usable) & (is_level | (-jnp.diff(marginal) < least_fall + rounding))[last]
