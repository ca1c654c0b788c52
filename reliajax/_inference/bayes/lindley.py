"""Lindley's expansion of posterior expectations about the maximum-likelihood estimate.

E[u] ≈ u + ½ Σ (u_ij + 2 u_i ρ_j) Σ_ij + ½ Σ ℓ_ijk Σ_ij Σ_kl u_l. It depends on how the model is
parametrised, though not on a linear change. So it is taken in the declared parameters, as the
literature does, along straight axes on which Σ is the identity.
"""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.record import Record, static
from reliajax._inference.bayes.mode_search import find_modes
from reliajax._inference.bayes.modes import MATERIAL_SHARE
from reliajax._inference.bayes.quantile_table import (
    NORMAL_SCORES,
    QuantileTable,
    link_range,
    log_from_link,
)
from reliajax._inference.bayes.rates import filled
from reliajax._inference.bayes.representation import (
    Draws,
    Representation,
    Summary,
    is_known_to_have_mean,
)
from reliajax._inference.bayes.rounding import has_unresolved_parameter
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.tails import TailPoints, probe_tails
from reliajax._inference.bayes.target import ParameterValues, Target, are_valid_inputs, log_prior
from reliajax._inference.bayes.weighted_values import LogFunction, TailValues, WeightedValues
from reliajax._inference.fit.criteria.likelihood import by_likelihood
from reliajax._inference.fit.search import Search
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.holes import holes
from reliajax._numerics.derivatives import total
from reliajax._numerics.eigen import symmetric_eigen
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS

_LARGEST_CORRECTION = 0.9  # as a share of the leading term
_BODY = 3.0  # the normal scores within which the expansion stands for the posterior's bulk


class Lindley(Representation):
    centre: ParameterValues
    axes: ParameterValues  # the change in each parameter along each axis, which is last
    drift: Array  # of the posterior mean from the centre, along the axes
    third_derivatives: Array  # ℓ_ijk
    prior_curvature: Array  # the largest along any axis, where the likelihood's is 1
    tail_points: TailPoints
    missed_mass: Array  # whether the posterior has mass away from the mode nearest the centre

    @classmethod
    def of(
        cls, model: Any, likelihoods: Likelihoods, priors: Any, *, rates: tuple[str, ...]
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
        hessian = jax.lax.stop_gradient(jax.jacfwd(jax.jacfwd(log_priors))(origin))
        prior_curvature = jnp.max(-symmetric_eigen(hessian)[0])

        tail_points, surveyed = probe_tails(target, find_modes(target), minor_modes=True)
        modes = surveyed.modes
        own = modes.nearest(target.unconstrain(jax.lax.stop_gradient(centre))) if target.size else 0
        missed = surveyed.missed_mass | (modes.log_shares[own] < np.log1p(-MATERIAL_SHARE))
        other = fail_where(
            surveyed.status, has_unresolved_parameter(target, surveyed), PosteriorStatus.IMPRECISE
        )
        status = jnp.where(
            (other == PosteriorStatus.OK) | (other == PosteriorStatus.NO_START), status, other
        )
        status = jnp.where(
            are_valid_inputs(model, likelihoods, priors), status, PosteriorStatus.INVALID_INPUT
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
            missed,
        )

    def example_dist(self) -> Any:
        return filled(self.model, self.centre)

    def expectations(self, quantity: Quantity, summary: Summary, mean_only: bool) -> Any:
        def linked(step: Array) -> Array:
            return quantity._linked(filled(self.model, _moved(self.centre, self.axes, step)))

        origin, link = jnp.zeros_like(self.drift), self.link_of(quantity)
        value = linked(origin)
        # At an end of its range, as R(0) is, a quantity does not depend on the parameters.
        slope = jnp.where(jnp.isinf(value)[..., None], 0.0, jax.jacfwd(linked)(origin))
        hessian = jax.jacfwd(jax.jacfwd(linked))(origin)
        hessian = jnp.where(jnp.isinf(value)[..., None, None], 0.0, hessian)

        far = jnp.moveaxis(self.linked_at(quantity, self.tail_points.values), 0, -1)

        def entry(value: Array, slope: Array, hessian: Array, far: Array) -> Any:
            tail_values = TailValues(far, self.tail_points.log_masses)
            counted = jnp.isfinite(tail_values.log_masses) & ~jnp.isnan(far)
            surely_has_mean = is_known_to_have_mean(quantity, link, jnp.where(counted, far, value))
            return summary(
                QuantityExpansion(
                    value,
                    slope,
                    hessian,
                    self.drift,
                    self.third_derivatives,
                    surely_has_mean,
                    tail_values,
                    link,
                )
            )

        for _ in range(value.ndim):
            entry = jax.vmap(entry)
        return entry(value, slope, hessian, far)

    def quantiles(self, quantity: Quantity, summary: Summary) -> Any:
        return self.expectations(
            quantity, lambda expansion: summary(expansion.quantile_table()), False
        )

    def as_draws(self) -> Draws:
        raise ValueError("method='lindley' makes no draws; use another method for those")


def _moved(centre: ParameterValues, axes: ParameterValues, step: Array) -> ParameterValues:
    return {name: value + jnp.sum(axes[name] * step, axis=-1) for name, value in centre.items()}


class _Bulk(WeightedValues):
    """A few nodes, which unlike draws have no tail of their own to judge."""

    def _converges(self, terms: Array, mean: Array) -> Array:
        return jnp.isfinite(mean)


class QuantityExpansion(Record):
    """One entry of a quantity, to second order on the scale of its link."""

    value: Array
    slope: Array
    hessian: Array
    drift: Array
    third_derivatives: Array
    surely_has_mean: Array  # whether the quantity is sure to have a mean
    tail_values: TailValues
    link: str = static()

    def diverges_in_far_tail(self, summary: Summary) -> Array:
        """Whether the posterior's far tail outweighs the bulk that the expansion describes."""
        scores = np.array([score for score in NORMAL_SCORES if abs(score) <= _BODY])
        log_weights = jax.nn.log_softmax(-0.5 * scores**2)
        linked = self.value + self._shift + self._spread * scores
        bulk = _Bulk(linked, log_weights, self.surely_has_mean, self.tail_values, self.link)
        return jax.lax.stop_gradient(bulk).diverges_in_far_tail(summary)

    def mean(self) -> Array:
        mean = self._expect(LINKS[self.link].inverse, guarded=self.link in ("log", "identity"))
        start, end = link_range(self.link)
        return jnp.where((mean >= start) & (mean <= end), mean, jnp.nan)

    def std(self) -> Array:
        """The leading term, as the next would need the likelihood's fourth derivatives."""
        return jnp.abs(self._derivatives(LINKS[self.link].inverse)[1]) * self._spread

    def weighted_mean(self, weight: Callable[[Array], Array]) -> Array:
        inverse = LINKS[self.link].inverse
        below = self._expect(lambda y: weight(inverse(y)))
        above = self._expect(lambda y: weight(inverse(y)) * inverse(y))
        return jnp.where(below > 0, above / below, jnp.nan)

    def log_expectation(self, log_function: LogFunction) -> Array:
        def log_g(y: Array) -> Array:
            return log_function(LINKS[self.link].inverse(y), log_from_link(self.link, y))

        level = log_g(self.value)
        return level + jnp.log1p(self._expect(lambda y: jnp.expm1(log_g(y) - level), unit=1.0))

    def quantile_table(self) -> QuantileTable:
        """Cornish-Fisher quantiles to the same order, with a cubic term to keep them rising."""
        spread = self._spread
        unit = self.slope / jnp.where(spread == 0, 1.0, spread)
        pairs = jnp.outer(unit, unit)
        lean = spread * jnp.sum(self.third_derivatives * pairs[..., None] * unit) + 3 * jnp.sum(
            self.hessian * pairs
        )
        skewness, z = lean / jnp.where(spread == 0, 1.0, spread), jnp.asarray(NORMAL_SCORES)
        standard = z + skewness / 6 * (z**2 - 1) + skewness**2 / 108 * z**3
        return QuantileTable(
            z, self.value, self._shift + spread * standard, jnp.asarray(False), self.link
        )

    @property
    def _spread(self) -> Array:
        return jnp.linalg.norm(self.slope)

    @property
    def _shift(self) -> Array:
        return jnp.sum(self.slope * self.drift) + 0.5 * jnp.trace(self.hessian)

    def _derivatives(self, function: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        first = jax.jacfwd(function)
        slopes = jnp.stack([first(self.value), jax.jacfwd(first)(self.value)])
        slopes = jnp.where(jnp.isinf(self.value), 0.0, slopes)
        return function(self.value), slopes[0], slopes[1]

    def _expect(
        self, function: Callable[[Array], Array], guarded: bool = True, unit: float = 0.0
    ) -> Array:
        """NaN where the second-order term rivals the first, as it does if there is no mean."""
        value, first, second = self._derivatives(function)
        curving = 0.5 * (first * jnp.trace(self.hessian) + second * self._spread**2)
        leading = jnp.maximum(jnp.abs(value + unit), jnp.abs(first) * self._spread)
        result = value + curving + first * jnp.sum(self.slope * self.drift)
        return jnp.where(
            guarded & (jnp.abs(curving) > _LARGEST_CORRECTION * leading), jnp.nan, result
        )
