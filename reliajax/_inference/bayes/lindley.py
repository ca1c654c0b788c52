"""Lindley's expansion of posterior expectations about the maximum-likelihood estimate.

E[u] ≈ u + ½ Σ (u_ij + 2 u_i ρ_j) Σ_ij + ½ Σ ℓ_ijk Σ_ij Σ_kl u_l. It depends on how the model is
parametrised, though not on a linear change. So it is taken in the declared parameters, as the
literature does, along straight axes on which Σ is the identity.
"""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.record import Record, static
from reliajax._core.types import LinkName, Tree
from reliajax._inference.bayes.marginal import (
    Expectations,
    LogFunction,
    Quantiles,
    link_range,
    log_from_link,
)
from reliajax._inference.bayes.mode_search import find_modes
from reliajax._inference.bayes.modes import MATERIAL_SHARE
from reliajax._inference.bayes.priors import Priors
from reliajax._inference.bayes.quantile_table import NORMAL_SCORES, QuantileTable
from reliajax._inference.bayes.representation import Draws, Representation, is_known_to_have_mean
from reliajax._inference.bayes.rounding import has_unresolved_parameter
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.tails import TailPoints, probe_tails
from reliajax._inference.bayes.target import Target, log_prior, unless_invalid
from reliajax._inference.bayes.values import ParameterValues, filled
from reliajax._inference.bayes.weighted_values import TailValues, WeightedValues
from reliajax._inference.fit.criteria.likelihood import by_likelihood
from reliajax._inference.fit.search import Search
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import holes
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS

# An expectation is NaN if its second-order term exceeds this share of the leading one (empirical).
_LARGEST_CORRECTION = 0.9
_BULK_SCORES = 3.0  # the normal scores within which the expansion stands for the posterior
# The expansion treats the prior as a small correction. It is not `ok` if that moves the mean by
# more than a standard error, or if the prior's curvature exceeds the likelihood's.
_LARGEST_DRIFT, _LARGEST_PRIOR_CURVATURE = 1.0, 1.0


class LindleyExpansion(Representation):
    """The derivatives at the maximum-likelihood estimate, which is `centre`."""

    centre: ParameterValues
    axes: ParameterValues  # the change in each parameter along each axis, which is last
    drift: Array  # of the posterior mean from the centre, along the axes
    third_derivatives: Array  # ℓ_ijk
    prior_curvature: Array  # the largest along any axis, where the likelihood's is 1
    tail_points: TailPoints
    missed_mass: Array  # whether the posterior has mass away from the mode nearest the centre

    @classmethod
    def of(
        cls, model: ModelLike, likelihoods: Likelihoods, priors: Priors, *, rates: tuple[str, ...]
    ) -> Self:
        """`rates` are conjugate, which spares the search for other modes along them."""
        estimation = by_likelihood(Search.of(model, likelihoods, None))
        coordinates, point = estimation.guarded()
        centre, linear = jax.linearize(
            lambda point: coordinates.estimates(coordinates.constrain(point)), point
        )
        axes = jax.vmap(linear, 1, -1)(estimation.covariance_factor)
        target = Target.of(model, likelihoods, priors, rates)

        def log_likelihood(step: Array) -> Array:
            return total(target.objective.terms_at(filled(model, _moved(centre, axes, step))))

        def log_priors(step: Array) -> Array:
            values = _moved(centre, axes, step)
            dist = filled(model, values)
            return total([log_prior(h, priors[h.name], values[h.name], dist) for h in holes(model)])

        origin = jnp.zeros_like(point)
        third_derivatives = jax.jacfwd(jax.jacfwd(jax.jacfwd(log_likelihood)))(origin)
        drift = jax.jacfwd(log_priors)(origin) + 0.5 * jnp.trace(third_derivatives)
        usable = estimation.ok & jnp.isfinite(log_priors(origin) + jnp.sum(drift))
        status = jnp.where(usable, PosteriorStatus.OK, PosteriorStatus.NO_EXPANSION)
        prior_hessian = jax.lax.stop_gradient(jax.jacfwd(jax.jacfwd(log_priors))(origin))
        prior_curvature = jnp.max(-symmetric_eigen(prior_hessian)[0])

        tail_points, missed_mass, search_status = _look_beyond_centre(target, centre)
        # The expansion needs no starting point, so only the search's other failures count.
        harmless = (search_status == PosteriorStatus.OK) | (
            search_status == PosteriorStatus.NO_START
        )
        status = unless_invalid(
            jnp.where(harmless, status, search_status), model, likelihoods, priors
        )
        return cls(
            model,
            status,
            centre,
            axes,
            drift,
            third_derivatives,
            prior_curvature,
            tail_points,
            missed_mass,
        )

    @property
    def ok(self) -> Array:
        ok = self.has_answers & ~self.missed_mass
        ok &= self.prior_curvature <= _LARGEST_PRIOR_CURVATURE
        return ok & ((self.drift**2).sum(-1) <= _LARGEST_DRIFT**2)

    def example_dist(self) -> ModelLike:
        return filled(self.model, self.centre)

    def expectations(
        self, quantity: Quantity, summary: Callable[[Expectations], Tree], mean_only: bool = False
    ) -> Tree:
        return self._expansions(quantity, summary)

    def quantiles(self, quantity: Quantity, summary: Callable[[Quantiles], Array]) -> Array:
        return self._expansions(quantity, lambda expansion: summary(expansion.quantile_table()))

    def as_draws(self) -> Draws:
        raise ValueError("method='lindley' makes no draws; use another method for those")

    def _expansions(
        self, quantity: Quantity, summary: Callable[["QuantityExpansion"], Tree]
    ) -> Tree:
        """summary(expansion) for each entry of the quantity."""

        def linked(step: Array) -> Array:
            return quantity._linked(filled(self.model, _moved(self.centre, self.axes, step)))

        origin, link = jnp.zeros_like(self.drift), self.link_of(quantity)
        value = linked(origin)
        # At an end of its range, as R(0) is, a quantity does not depend on the parameters.
        gradient = jnp.where(jnp.isinf(value)[..., None], 0.0, jax.jacfwd(linked)(origin))
        hessian = jax.jacfwd(jax.jacfwd(linked))(origin)
        hessian = jnp.where(jnp.isinf(value)[..., None, None], 0.0, hessian)

        in_tail = jnp.moveaxis(self.linked_at(quantity, self.tail_points.values), 0, -1)

        def of_entry(value: Array, gradient: Array, hessian: Array, in_tail: Array) -> Tree:
            tail = TailValues(in_tail, self.tail_points.log_masses)
            has_mean = is_known_to_have_mean(
                quantity, link, jnp.where(tail.is_counted, in_tail, value)
            )
            derivatives = value, gradient, hessian, self.drift, self.third_derivatives
            return summary(QuantityExpansion(*derivatives, has_mean, tail, link))

        for _ in range(value.ndim):
            of_entry = jax.vmap(of_entry)
        return of_entry(value, gradient, hessian, in_tail)


def _look_beyond_centre(target: Target, centre: ParameterValues) -> tuple[TailPoints, Array, Array]:
    """The tail points, whether there is mass away from the nearest mode, and a status."""
    tail_points, search = probe_tails(target, find_modes(target), minor_modes=True)
    modes = search.modes
    own = modes.nearest(target.unconstrain(jax.lax.stop_gradient(centre))) if target.size else 0
    missed_mass = search.missed_mass | (modes.log_shares[own] < np.log1p(-MATERIAL_SHARE))
    imprecise = has_unresolved_parameter(target, search)
    return tail_points, missed_mass, fail_where(search.status, imprecise, PosteriorStatus.IMPRECISE)


def _moved(centre: ParameterValues, axes: ParameterValues, step: Array) -> ParameterValues:
    return {name: value + jnp.sum(axes[name] * step, axis=-1) for name, value in centre.items()}


class _BulkNodes(WeightedValues):
    """A few nodes, which unlike draws have no tail of their own to judge."""

    def _converges(self, terms: Array, mean: Array) -> Array:
        return jnp.isfinite(mean)


class QuantityExpansion(Record):
    """One entry of a quantity, to second order on the scale of its link."""

    value: Array
    gradient: Array
    hessian: Array
    drift: Array
    third_derivatives: Array
    surely_has_mean: Array
    tail_values: TailValues
    link: LinkName = static()

    def diverges_in_far_tail(self, summary: Callable[[Expectations], Array]) -> Array:
        """Whether the posterior's far tail outweighs the bulk that the expansion describes."""
        scores = np.array([score for score in NORMAL_SCORES if abs(score) <= _BULK_SCORES])
        log_weights = jax.nn.log_softmax(-0.5 * scores**2)
        linked = self.value + self._mean_shift + self._std * scores
        bulk = _BulkNodes(linked, log_weights, self.surely_has_mean, self.tail_values, self.link)
        return jax.lax.stop_gradient(bulk).diverges_in_far_tail(summary)

    def mean(self) -> Array:
        mean = self._expect(LINKS[self.link].inverse, guarded=self.link in ("log", "identity"))
        start, end = link_range(self.link)
        return jnp.where((mean >= start) & (mean <= end), mean, jnp.nan)

    def std(self) -> Array:
        """The leading term, as the next would need the likelihood's fourth derivatives."""
        return jnp.abs(self._derivatives(LINKS[self.link].inverse)[1]) * self._std

    def weighted_mean(self, weight: Callable[[Array], Array]) -> Array:
        inverse = LINKS[self.link].inverse
        denominator = self._expect(lambda y: weight(inverse(y)))
        numerator = self._expect(lambda y: weight(inverse(y)) * inverse(y))
        return jnp.where(denominator > 0, numerator / denominator, jnp.nan)

    def log_expectation(self, log_function: LogFunction) -> Array:
        def log_g(y: Array) -> Array:
            return log_function(LINKS[self.link].inverse(y), log_from_link(self.link, y))

        log_at_centre = log_g(self.value)
        return log_at_centre + jnp.log1p(
            self._expect(lambda y: jnp.expm1(log_g(y) - log_at_centre), baseline=1.0)
        )

    def quantile_table(self) -> QuantileTable:
        """Cornish-Fisher quantiles to the same order, with a cubic term to keep them rising."""
        std = self._std
        direction = self.gradient / jnp.where(std == 0, 1.0, std)
        outer = jnp.outer(direction, direction)
        from_likelihood = std * jnp.sum(self.third_derivatives * outer[..., None] * direction)
        from_quantity = 3 * jnp.sum(self.hessian * outer)
        skewness = (from_likelihood + from_quantity) / jnp.where(std == 0, 1.0, std)
        z = jnp.asarray(NORMAL_SCORES)
        standard = z + skewness / 6 * (z**2 - 1) + skewness**2 / 108 * z**3
        return QuantileTable(
            z, self.value, self._mean_shift + std * standard, jnp.asarray(False), self.link
        )

    @property
    def _std(self) -> Array:
        return jnp.linalg.norm(self.gradient)

    @property
    def _mean_shift(self) -> Array:
        return jnp.sum(self.gradient * self.drift) + 0.5 * jnp.trace(self.hessian)

    def _derivatives(self, function: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        first = jax.jacfwd(function)
        slopes = jnp.stack([first(self.value), jax.jacfwd(first)(self.value)])
        slopes = jnp.where(jnp.isinf(self.value), 0.0, slopes)
        return function(self.value), slopes[0], slopes[1]

    def _expect(
        self, function: Callable[[Array], Array], guarded: bool = True, baseline: float = 0.0
    ) -> Array:
        """The expectation of a function of the linked quantity.

        If `guarded`, it is NaN where the second-order term rivals the leading one, as it does if
        there is no mean. That term's size is taken after adding `baseline`.
        """
        value, first, second = self._derivatives(function)
        second_order = 0.5 * (first * jnp.trace(self.hessian) + second * self._std**2)
        leading = jnp.maximum(jnp.abs(value + baseline), jnp.abs(first) * self._std)
        result = value + second_order + first * jnp.sum(self.gradient * self.drift)
        return jnp.where(
            guarded & (jnp.abs(second_order) > _LARGEST_CORRECTION * leading), jnp.nan, result
        )
