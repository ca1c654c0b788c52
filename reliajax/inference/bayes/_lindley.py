"""Lindley's expansion of posterior expectations about the maximum-likelihood estimate.

E[u] ≈ u + ½ Σ (u_ij + 2 u_i ρ_j) Σ_ij + ½ Σ ℓ_ijk Σ_ij Σ_kl u_l. It depends on how the model is
parametrised, though not on a linear change. So it is taken in the declared parameters, as the
literature does, along straight axes on which Σ is the identity.
"""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax.inference._estimation import Tables, estimate
from reliajax.inference._likelihood import sample_terms
from reliajax.inference._space import holes
from reliajax.inference.bayes._curve import SCORES, Curve, log_of, range_of
from reliajax.inference.bayes._engine import Draws, Engine, Reader
from reliajax.inference.bayes._points import LogFunction
from reliajax.inference.bayes._rates import filled
from reliajax.inference.bayes._survey import Fault, survey
from reliajax.inference.bayes._target import Target, Values, is_sound, log_prior
from reliajax.numerics._derivatives import total
from reliajax.numerics._record import Record, static
from reliajax.quantities._base import Quantity
from reliajax.quantities._links import LINKS

_LARGEST_CORRECTION = 0.9  # as a share of the leading term


class Lindley(Engine):
    centre: Values
    axes: Values  # the change in each parameter along each axis, which is last
    drift: Array  # of the posterior mean from the centre, along the axes
    third: Array  # ℓ_ijk

    @classmethod
    def of(cls, model: Any, tables: Tables, priors: Any) -> Self:
        found = estimate(model, tables, None)
        space, point = found.guarded()
        centre, linear = jax.linearize(lambda point: space.estimates(space.place(point)), point)
        axes = jax.vmap(linear, 1, -1)(found.root)
        target = Target.of(model, tables, priors, ())

        def log_likelihood(step: Array) -> Array:
            return total(sample_terms(filled(model, _moved(centre, axes, step)), target.rows))

        def log_priors(step: Array) -> Array:
            values = _moved(centre, axes, step)
            dist = filled(model, values)
            return total([log_prior(h, priors[h.name], values[h.name], dist) for h in holes(model)])

        origin = jnp.zeros_like(point)
        third = jax.jacfwd(jax.jacfwd(jax.jacfwd(log_likelihood)))(origin)
        drift = jax.jacfwd(log_priors)(origin) + 0.5 * jnp.trace(third)
        usable = found.ok & jnp.isfinite(log_priors(origin) + jnp.sum(drift))
        fault = jnp.where(usable, Fault.NONE, Fault.NO_EXPANSION)
        if target.improper_axes:
            fault = jnp.where(survey(target).fault == Fault.IMPROPER, Fault.IMPROPER, fault)
        fault = jnp.where(is_sound(model, tables, priors), fault, Fault.INVALID_INPUT)
        return cls(model, fault, centre, axes, drift, third)

    def some_dist(self) -> Any:
        return filled(self.model, self.centre)

    def expectations(self, quantity: Quantity, read: Reader, mean_only: bool) -> Any:
        def linked(step: Array) -> Array:
            return quantity._linked(filled(self.model, _moved(self.centre, self.axes, step)))

        origin, link = jnp.zeros_like(self.drift), self.link_of(quantity)
        value = linked(origin)
        # At an end of its range, as R(0) is, a quantity does not depend on the parameters.
        slope = jnp.where(jnp.isinf(value)[..., None], 0.0, jax.jacfwd(linked)(origin))
        bend = jax.jacfwd(jax.jacfwd(linked))(origin)
        bend = jnp.where(jnp.isinf(value)[..., None, None], 0.0, bend)

        def entry(value: Array, slope: Array, bend: Array) -> Any:
            return read(Expansion(value, slope, bend, self.drift, self.third, link))

        for _ in range(value.ndim):
            entry = jax.vmap(entry)
        return entry(value, slope, bend)

    def quantiles(self, quantity: Quantity, read: Reader) -> Any:
        return self.expectations(quantity, lambda expansion: read(expansion.curve()), False)

    def as_draws(self) -> Draws:
        raise ValueError("method='lindley' makes no draws; use another method for those")


def _moved(centre: Values, axes: Values, step: Array) -> Values:
    return {name: value + jnp.sum(axes[name] * step, axis=-1) for name, value in centre.items()}


class Expansion(Record):
    """One entry of a quantity, to second order on the scale of its link."""

    value: Array
    slope: Array
    bend: Array
    drift: Array
    third: Array
    link: str = static()

    def mean(self) -> Array:
        mean = self._expect(LINKS[self.link].inverse, guarded=self.link in ("log", "identity"))
        start, end = range_of(self.link)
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
            return log_function(LINKS[self.link].inverse(y), log_of(self.link, y))

        level = log_g(self.value)
        return level + jnp.log1p(self._expect(lambda y: jnp.expm1(log_g(y) - level), unit=1.0))

    def curve(self) -> Curve:
        """Cornish-Fisher quantiles to the same order, with a cubic term to keep them rising."""
        spread = self._spread
        unit = self.slope / jnp.where(spread == 0, 1.0, spread)
        pairs = jnp.outer(unit, unit)
        lean = spread * jnp.sum(self.third * pairs[..., None] * unit) + 3 * jnp.sum(
            self.bend * pairs
        )
        skewness, z = lean / jnp.where(spread == 0, 1.0, spread), jnp.asarray(SCORES)
        standard = z + skewness / 6 * (z**2 - 1) + skewness**2 / 108 * z**3
        return Curve(z, self.value + self._shift + spread * standard, self.link)

    @property
    def _spread(self) -> Array:
        return jnp.linalg.norm(self.slope)

    @property
    def _shift(self) -> Array:
        return jnp.sum(self.slope * self.drift) + 0.5 * jnp.trace(self.bend)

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
        curving = 0.5 * (first * jnp.trace(self.bend) + second * self._spread**2)
        leading = jnp.maximum(jnp.abs(value + unit), jnp.abs(first) * self._spread)
        result = value + curving + first * jnp.sum(self.slope * self.drift)
        return jnp.where(
            guarded & (jnp.abs(curving) > _LARGEST_CORRECTION * leading), jnp.nan, result
        )
