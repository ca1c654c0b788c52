"""The posterior as a density over unconstrained coordinates."""

import math
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record, static
from reliajax._distributions.rates import log_rate_of, rate_power_of
from reliajax._inference.bayes.priors import (
    OnRate,
    is_improper,
    is_narrower,
    is_valid_prior,
    unwrap_prior,
)
from reliajax._inference.bayes.rates import (
    GammaParameters,
    filled,
    gamma_posteriors,
    owner_of,
    parameter_at,
)
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.coordinates.transforms import constrain
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.objective import Objective, is_valid_input, set_up
from reliajax._model.holes import Hole, holes
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import sigmoid
from reliajax._runtime.batching import chunk_width

ParameterValues = dict[str, Array]


def are_valid_inputs(model: Any, likelihoods: Likelihoods, priors: Mapping[str, Any]) -> Array:
    """Whether inputs that may be traced are allowed."""
    sound = is_valid_input(model, likelihoods)
    for prior in priors.values():
        sound &= is_valid_prior(prior)
    return sound


def log_prior(hole: Hole, prior: Any, value: Array, dist: Any) -> Array:
    """The log density of a hole's value, up to a constant. An array's entries each count."""
    if isinstance(prior, OnRate):
        power = rate_power_of(owner_of(hole, dist))
        log_rate = power * jnp.log(value)
        stretch = jnp.log(jnp.abs(power)) + log_rate - jnp.log(value)
        return prior.prior._logpdf_anywhere(Point.from_log(log_rate)) + stretch
    entries = hole.domain.prior_entries(value)
    return jnp.sum(prior._logpdf_anywhere(Point.at(entries)))


class Target(Record):
    """The posterior of one sample, with the conjugate `rates` integrated out.

    The other holes take the coordinates of a fit, unless the prior rules out a part of their
    range. Those are *confined*: their coordinate spans what is left, so that it meets no wall.
    """

    objective: Objective
    likelihoods: Likelihoods
    fit_starts: Array  # a row for each, in the objective's coordinates
    priors: dict[str, Any]
    rates: tuple[str, ...] = static()

    @classmethod
    def of(cls, model: Any, likelihoods: Likelihoods, priors: Any, rates: tuple[str, ...]) -> Self:
        problem = set_up(model, likelihoods, alone=False)
        return cls(problem.objective, likelihoods, problem.starts, priors, rates)

    @property
    def coordinates(self) -> Coordinates:
        return self.objective.coordinates

    @property
    def free(self) -> list[Hole]:
        """The holes that have coordinates, in the order of those."""
        kept = [hole for hole in holes(self.coordinates.model) if hole.name not in self.rates]
        return sorted(kept, key=self._is_confined)

    @property
    def size(self) -> int:
        return sum(math.prod(hole.shape) for hole in self.free)

    @property
    def owners(self) -> list[Hole]:
        """The hole to which each coordinate belongs."""
        return [hole for hole in self.free for _ in range(math.prod(hole.shape))]

    @property
    def improper_axes(self) -> list[int]:
        """The coordinates along which the posterior may have infinite mass."""
        return [
            i for i, hole in enumerate(self.owners) if is_improper(self.priors[hole.name], hole)
        ]

    @property
    def points_at_once(self) -> int:
        """How many points to evaluate at once."""
        return chunk_width(sum(likelihood.n_rows for likelihood in self.likelihoods))

    @property
    def n_events(self) -> Array:
        """The number of units that failed, at known times or within intervals."""
        return self.objective.n_events

    def likelihood_starts(self) -> ParameterValues:
        """The holes' values at each of a fit's starting points, along the first axis."""
        coordinates = self.coordinates
        return jax.vmap(lambda point: coordinates.estimates(coordinates.constrain(point)))(
            self.fit_starts
        )

    def log_density(self, point: Any) -> Array:
        """Up to a constant; −inf where it cannot be computed."""
        value = total(self.terms(point))
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def terms(self, point: Any) -> list[Array]:
        """Arrays whose entries sum to the log density."""
        point = jnp.asarray(point)
        values, linear = jax.linearize(self.values, point)
        terms = [self._log_volume(linear)]
        # p(rest) = p(rest, θ)/p(θ | rest) at any θ, here the peak of the density of log θ.
        laws = self.rate_posteriors(values)
        peaks = {name: jnp.log(law.shape) - law.log_rate for name, law in laws.items()}
        values = self.with_rates(values, peaks)
        dist = filled(self.coordinates.model, values)
        for hole in holes(self.coordinates.model):
            value = values[hole.name]
            terms.append(log_prior(hole, self.priors[hole.name], value, dist))
            if hole.name in laws:
                stretch = jnp.log(value) - jnp.log(jnp.abs(rate_power_of(owner_of(hole, dist))))
                exact = jnp.isclose(log_rate_of(owner_of(hole, dist)), peaks[hole.name], atol=1e-3)
                peak = log_gamma1p_and_peak(laws[hole.name].shape)[1]
                terms.append(jnp.where(exact, stretch - peak, jnp.nan))
        return [*terms, *self.objective.terms_at(dist)]

    def values(self, point: Array) -> ParameterValues:
        """The holes' values by name, with 1 standing in for each of `rates`."""
        given = {name: jnp.ones(()) for name in self.rates}
        confined = [hole for hole in self.free if self._is_confined(hole)]
        first = self.size - len(confined)
        for axis, hole in enumerate(confined, first):
            given[hole.name] = _between(point[axis], *self._ends(hole))
        if not first:
            return given
        inner = self.coordinates._replace(model=filled(self.coordinates.model, given))
        return given | inner.estimates(inner.constrain(point[:first]))

    def unconstrain(self, values: ParameterValues) -> Array:
        """The coordinates of the holes' values: the inverse of `values`."""
        confined = [hole for hole in self.free if self._is_confined(hole)]
        points = [_position(values[hole.name], *self._ends(hole))[None] for hole in confined]
        if len(confined) < len(self.free):
            given = {name: values[name] for name in (*self.rates, *(h.name for h in confined))}
            inner = self.coordinates._replace(model=filled(self.coordinates.model, given))
            points.insert(0, inner.unconstrain(filled(self.coordinates.model, values)))
        return jnp.concatenate(points)

    def rate_posteriors(self, values: ParameterValues) -> dict[str, GammaParameters]:
        """The posterior of each of `rates`, given the other values."""
        rates = [hole for hole in holes(self.coordinates.model) if hole.name in self.rates]
        return gamma_posteriors(
            rates, self.priors, filled(self.coordinates.model, values), self.likelihoods
        )

    def with_rates(self, values: ParameterValues, log_rates: ParameterValues) -> ParameterValues:
        dist = filled(self.coordinates.model, values)
        return values | {
            hole.name: parameter_at(log_rates[hole.name], owner_of(hole, dist))
            for hole in holes(self.coordinates.model)
            if hole.name in log_rates
        }

    def _log_volume(self, linear: Any) -> Array:
        """log |det| of the Jacobian of `values`.

        An anchored parameter depends on others, but none of those on it. So the matrix is
        triangular in some order of the holes, and only each hole's own block counts.
        """
        shifts = jax.vmap(linear)(jnp.eye(self.size))
        volume, position = jnp.zeros(()), 0
        for hole in self.free:
            size = math.prod(hole.shape)
            block = jax.vmap(hole.domain.independent)(shifts[hole.name][position : position + size])
            volume += jnp.log(jnp.abs(block[0, 0])) if size == 1 else jnp.linalg.slogdet(block)[1]
            position += size
        return volume

    def _is_confined(self, hole: Hole) -> bool:
        prior = self.priors[hole.name]
        plain = not hole.domain.ndim and not isinstance(prior, OnRate)
        return plain and is_narrower(prior, hole)

    def _ends(self, hole: Hole) -> tuple[Array, Array]:
        """Where both the prior and the parameter's domain, as the data limit it, allow it."""
        frame = self.coordinates.standardisation_of(hole)
        reach = jnp.stack(
            [constrain(hole.domain, jnp.asarray(y), frame) for y in (-jnp.inf, jnp.inf)]
        )
        start, end = unwrap_prior(self.priors[hole.name]).support
        return jnp.fmax(start, jnp.min(reach)), jnp.fmin(end, jnp.max(reach))


def _between(y: Array, start: Array, end: Array) -> Array:
    """A map from the real line onto an interval, of which one end may be infinite."""
    closed = jnp.isfinite(end - start)
    origin, sign = _finite_end(start, end)
    inside = jnp.where(closed, end - start, 0.0) * sigmoid(y)
    return origin + jnp.where(closed, inside, sign * jnp.exp(jnp.where(closed, 0.0, y)))


def _position(value: Array, start: Array, end: Array) -> Array:
    """The inverse of `_between`, and some point inside for a value that lies outside."""
    origin, sign = _finite_end(start, end)
    y = jnp.log(sign * (value - origin))
    y -= jnp.where(jnp.isfinite(end - start), jnp.log(end - value), 0.0)
    fallback = jnp.where(jnp.isfinite(end - start) | (origin == 0), 0.0, jnp.log(abs(origin)) - 2.0)
    return jnp.where(jnp.isfinite(y), y, fallback)


def _finite_end(start: Array, end: Array) -> tuple[Array, Array]:
    from_start = jnp.isfinite(start)
    return jnp.where(from_start, start, end), jnp.where(from_start, 1.0, -1.0)
