"""The posterior as a density over unconstrained coordinates."""

import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record, static
from reliajax._distributions.rates import log_rate_of, rate_power_of
from reliajax._inference.bayes.priors import (
    OnRate,
    Prior,
    Priors,
    is_improper,
    is_narrower,
    is_valid_prior,
    unwrap_prior,
)
from reliajax._inference.bayes.rates import (
    GammaParameters,
    gamma_posteriors,
    parameter_at,
    rate_owner,
)
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.bayes.values import ParameterValues, filled
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.coordinates.transforms import constrain
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.objective import Objective, Position, is_valid_input, set_up
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import Hole, holes
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import sigmoid
from reliajax._runtime.batching import chunk_width

# `parameter_at` clips a parameter that would overflow. A log rate that comes back this far from
# what was asked for shows that it did.
_LOG_RATE_TOLERANCE = 1e-3
# A start outside a half-line moves inside it, by the size of the finite end times exp(−this).
# Any moderate value would do.
_LOG_INSET = 2.0


def unless_invalid(
    status: Array, model: ModelLike, likelihoods: Likelihoods, priors: Priors
) -> Array:
    """`status`, or INVALID_INPUT if a traced or batched input is not allowed."""
    valid = is_valid_input(model, likelihoods)
    for prior in priors.values():
        valid &= is_valid_prior(prior)
    return jnp.where(valid, status, PosteriorStatus.INVALID_INPUT)


def log_prior(hole: Hole, prior: Prior, value: Array, dist: ModelLike) -> Array:
    """The log density of a hole's value, up to a constant. An array's entries each count."""
    if isinstance(prior, OnRate):
        power = rate_power_of(rate_owner(hole, dist))
        log_rate = power * jnp.log(value)
        log_jacobian = jnp.log(jnp.abs(power)) + log_rate - jnp.log(value)
        return prior.prior._logpdf_anywhere(Point.from_log(log_rate)) + log_jacobian
    entries = hole.domain.prior_entries(value)
    return jnp.sum(prior._logpdf_anywhere(Point.at(entries)))


class Target(Record):
    """The posterior of one sample, with the conjugate `rates` integrated out.

    The other holes take the coordinates of a fit, unless the prior rules out a part of their
    range. Those are *confined*: their coordinate spans only what the prior allows.
    """

    objective: Objective
    likelihoods: Likelihoods
    fit_starts: Array  # a row for each, in the objective's coordinates
    priors: Priors
    rates: tuple[str, ...] = static()

    @classmethod
    def of(
        cls, model: ModelLike, likelihoods: Likelihoods, priors: Priors, rates: tuple[str, ...]
    ) -> Self:
        problem = set_up(model, likelihoods, alone=False)
        return cls(problem.objective, likelihoods, problem.starts, priors, rates)

    @property
    def coordinates(self) -> Coordinates:
        return self.objective.coordinates

    @property
    def model(self) -> ModelLike:
        return self.objective.coordinates.model

    @property
    def free(self) -> list[Hole]:
        """The holes that have coordinates, in the order of those."""
        kept = [hole for hole in holes(self.model) if hole.name not in self.rates]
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
        """The number of informative observations: for life data, the failures."""
        return self.objective.n_events

    def likelihood_starts(self) -> ParameterValues:
        """The holes' values at each of a fit's starting points, along the first axis."""
        coordinates = self.coordinates
        return jax.vmap(lambda point: coordinates.estimates(coordinates.constrain(point)))(
            self.fit_starts
        )

    def log_density(self, point: Array) -> Array:
        """Up to a constant; −inf where it cannot be computed."""
        value = total(self.terms(point))
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def terms(self, point: Position) -> list[Array]:
        """Arrays whose entries sum to the log density."""
        values, linear = jax.linearize(self.values, jnp.asarray(point))
        terms = [self._log_jacobian(linear)]
        # p(rest) = p(rest, θ)/p(θ | rest) at any θ, here the peak of the density of log θ.
        gammas = self.rate_posteriors(values)
        peaks = {name: jnp.log(gamma.shape) - gamma.log_rate for name, gamma in gammas.items()}
        values = self.with_rates(values, peaks)
        dist = filled(self.model, values)
        for hole in holes(self.model):
            value = values[hole.name]
            terms.append(log_prior(hole, self.priors[hole.name], value, dist))
            if hole.name in gammas:
                owner = rate_owner(hole, dist)
                log_jacobian = jnp.log(value) - jnp.log(jnp.abs(rate_power_of(owner)))
                in_range = jnp.isclose(
                    log_rate_of(owner), peaks[hole.name], atol=_LOG_RATE_TOLERANCE
                )
                log_peak_density = log_gamma1p_and_peak(gammas[hole.name].shape)[1]
                terms.append(jnp.where(in_range, log_jacobian - log_peak_density, jnp.nan))
        return [*terms, *self.objective.terms_at(dist)]

    def values(self, point: Array) -> ParameterValues:
        """The holes' values by name, with 1 standing in for each of `rates`."""
        given = {name: jnp.ones(()) for name in self.rates}
        confined = [hole for hole in self.free if self._is_confined(hole)]
        n_unconfined = self.size - len(confined)
        for axis, hole in enumerate(confined, n_unconfined):
            given[hole.name] = _to_interval(point[axis], *self._allowed_interval(hole))
        if not n_unconfined:
            return given
        inner = self.coordinates._replace(model=filled(self.model, given))
        return given | inner.estimates(inner.constrain(point[:n_unconfined]))

    def unconstrain(self, values: ParameterValues) -> Array:
        """The coordinates of the holes' values: the inverse of `values`."""
        confined = [hole for hole in self.free if self._is_confined(hole)]
        points = [
            _from_interval(values[hole.name], *self._allowed_interval(hole))[None]
            for hole in confined
        ]
        if len(confined) < len(self.free):
            given = {name: values[name] for name in (*self.rates, *(h.name for h in confined))}
            inner = self.coordinates._replace(model=filled(self.model, given))
            points.insert(0, inner.unconstrain(filled(self.model, values)))
        return jnp.concatenate(points)

    def rate_posteriors(self, values: ParameterValues) -> dict[str, GammaParameters]:
        """The posterior of each of `rates`, given the other values."""
        rates = [hole for hole in holes(self.model) if hole.name in self.rates]
        return gamma_posteriors(rates, self.priors, filled(self.model, values), self.likelihoods)

    def with_rates(self, values: ParameterValues, log_rates: ParameterValues) -> ParameterValues:
        """`values`, with the parameters that give these log rates."""
        dist = filled(self.model, values)
        return values | {
            hole.name: parameter_at(log_rates[hole.name], rate_owner(hole, dist))
            for hole in holes(self.model)
            if hole.name in log_rates
        }

    def _log_jacobian(self, linear: Callable[[Array], ParameterValues]) -> Array:
        """log |det| of the Jacobian of `values`.

        An anchored parameter depends on others, but none of those on it. So the matrix is
        triangular in some order of the holes, and only each hole's own block counts.
        """
        shifts = jax.vmap(linear)(jnp.eye(self.size))
        log_determinant, position = jnp.zeros(()), 0
        for hole in self.free:
            size = math.prod(hole.shape)
            block = jax.vmap(hole.domain.independent)(shifts[hole.name][position : position + size])
            log_determinant += (
                jnp.log(jnp.abs(block[0, 0])) if size == 1 else jnp.linalg.slogdet(block)[1]
            )
            position += size
        return log_determinant

    def _is_confined(self, hole: Hole) -> bool:
        prior = self.priors[hole.name]
        plain = not hole.domain.ndim and not isinstance(prior, OnRate)
        return plain and is_narrower(prior, hole)

    def _allowed_interval(self, hole: Hole) -> tuple[Array, Array]:
        """The part of the prior's support within the parameter's domain, as the data limit that."""
        frame = self.coordinates.standardisation_of(hole)
        domain_ends = jnp.stack(
            [constrain(hole.domain, jnp.asarray(y), frame) for y in (-jnp.inf, jnp.inf)]
        )
        start, end = unwrap_prior(self.priors[hole.name]).support
        return jnp.fmax(start, jnp.min(domain_ends)), jnp.fmin(end, jnp.max(domain_ends))


def _to_interval(y: Array, start: Array, end: Array) -> Array:
    """A map from the real line onto an interval, of which one end may be infinite."""
    closed = jnp.isfinite(end - start)
    origin, sign = _finite_end(start, end)
    inside = jnp.where(closed, end - start, 0.0) * sigmoid(y)
    return origin + jnp.where(closed, inside, sign * jnp.exp(jnp.where(closed, 0.0, y)))


def _from_interval(value: Array, start: Array, end: Array) -> Array:
    """The inverse of `_to_interval`, and some point inside for a value that lies outside."""
    origin, sign = _finite_end(start, end)
    y = jnp.log(sign * (value - origin))
    y -= jnp.where(jnp.isfinite(end - start), jnp.log(end - value), 0.0)
    fallback = jnp.where(
        jnp.isfinite(end - start) | (origin == 0), 0.0, jnp.log(abs(origin)) - _LOG_INSET
    )
    return jnp.where(jnp.isfinite(y), y, fallback)


def _finite_end(start: Array, end: Array) -> tuple[Array, Array]:
    from_start = jnp.isfinite(start)
    return jnp.where(from_start, start, end), jnp.where(from_start, 1.0, -1.0)
