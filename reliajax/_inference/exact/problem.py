"""The samples of an analysis, and a quantity as a function of their rates."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon, float_dtype, is_traced
from reliajax._core.record import Record, static
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_on_log_scale, point_from_line
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._model.parametric import add_batch_axis, in_domain
from reliajax._numerics.special.logspace import sigmoid
from reliajax._quantities.base import MemberQuantity, Quantity
from reliajax._quantities.standard import (
    Density,
    Hazard,
    Mean,
    Parameter,
    Quantile,
    Reliability,
    as_quantity,
)
from reliajax._quantities.stress_strength import StressStrength, StressStrengthFailure
from reliajax._runtime.batching import gate_gradient

PAIR_QUANTITIES = (StressStrength, StressStrengthFailure)
_PROBES = np.sinh(np.linspace(-3.7, 3.7, 96))


class RateProblem(Record):
    """Each member is a `SufficientStatistic`, or a distribution that is known."""

    members: tuple[Any, ...]
    is_tuple: bool = static()
    # Whether two samples' A differ only by a factor, or None if only traced values can tell.
    proportional: bool | None = static(default=False)

    @property
    def samples(self) -> list[SufficientStatistic]:
        """The members with an unknown rate. A vector of log rates has an entry for each."""
        return [member for member in self.members if isinstance(member, SufficientStatistic)]

    @property
    def ok(self) -> Array:
        checks = (
            m.ok if isinstance(m, SufficientStatistic) else in_domain(m) for m in self.members
        )
        return functools.reduce(jnp.logical_and, checks)

    @property
    def log_mle(self) -> Array:
        return jnp.stack([sample.log_mle for sample in self.samples])

    @property
    def log_typical(self) -> Array:
        return jnp.stack([sample.log_typical for sample in self.samples])

    def at(self, log_rates: Any = None) -> Any:
        """The distribution, or the tuple of them. With no rates, only its structure is of use."""
        rates = iter(() if log_rates is None else log_rates)

        def filled(sample: SufficientStatistic) -> Distribution:
            return sample.family if log_rates is None else sample.at(next(rates))

        dists = tuple(filled(m) if isinstance(m, SufficientStatistic) else m for m in self.members)
        return dists if self.is_tuple else dists[0]

    def resolve_quantity(self, quantity: Any, model: Any) -> Quantity:
        """What the user passed as a quantity, told of any closed form that these samples allow."""
        quantity = as_quantity(quantity, model)
        if type(quantity) in PAIR_QUANTITIES:
            return quantity._replace(_same_exposure=bool(self.proportional))
        return quantity

    def guarded(self, *shared: Any) -> tuple[Any, ...]:
        """Itself and what a batch shares, with no derivative from a member that is not sound."""
        return gate_gradient(self.ok, (self, *shared))


def restrict_to_quantity(
    problem: RateProblem, quantity: Any, model: Any
) -> tuple[RateProblem, Quantity]:
    """What the user passed as a quantity, with only the members that it concerns."""
    resolved = quantity = problem.resolve_quantity(quantity, model)
    quantity._link(problem.at())  # which raises if it does not suit this many distributions
    if isinstance(quantity, MemberQuantity):
        index, quantity = quantity.index, quantity.quantity._bound_to(model[quantity.index])
        problem = RateProblem((problem.members[index],), False)
    elif type(quantity) is Parameter and problem.is_tuple:
        head, _, name = quantity.name.partition(".")
        problem, quantity = (
            RateProblem((problem.members[int(head)],), False),
            quantity._replace(name=name),
        )
    if not problem.samples or (
        type(quantity) is Parameter and quantity.name != problem.at()._rate_field
    ):
        raise ValueError(f"{resolved!r} is known: it depends on no unknown rate")
    return problem, quantity


def value_at(problem: RateProblem, quantity: Quantity, log_rates: Array) -> Array:
    """The quantity. A count of no failures can put a rate at 0, where its limit stands in."""
    if not any(sample.poisson for sample in problem.samples):
        return quantity(problem.at(log_rates))
    finite = jnp.isfinite(log_rates)
    value = quantity(problem.at(jnp.where(finite, log_rates, problem.log_typical)))
    limit = _limit(*jax.lax.stop_gradient((problem, quantity, log_rates)))
    return jnp.where(jnp.all(finite), value, limit)


def _limit(problem: RateProblem, quantity: Any, log_rates: Array) -> Any:
    if type(quantity) in PAIR_QUANTITIES:
        known = bool(problem.proportional)
        return sigmoid(quantity._sign * (log_rates[1] - log_rates[0])) if known else jnp.nan
    if type(quantity) not in (Reliability, Hazard, Density, Quantile, Mean):
        return quantity(problem.at(log_rates))
    start, end = problem.at().support
    if type(quantity) is Reliability:
        return jnp.where(quantity.t < end, 1.0, 0.0)
    if type(quantity) is Quantile:
        return jnp.where(quantity.p == 0, start, end)
    return end if type(quantity) is Mean else 0.0


# ---- What the shape of A(x) shows, on a grid across the support


def _probe(family: Distribution) -> tuple[Array, Array, Array]:
    family = add_batch_axis(jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), family))
    t = point_from_line(constant(_PROBES), family.support)
    return t.x, t.log, family._log_exposure(t)


def _is_constant(difference: Array, size: Array) -> Array:
    """Whether a difference is the same at every probe where it is finite, and most are."""
    usable = jnp.isfinite(difference)
    slack = epsilon() ** 0.7 * (1.0 + jnp.abs(size))
    low = jnp.max(jnp.where(usable, difference - slack, -jnp.inf), axis=-1)
    high = jnp.min(jnp.where(usable, difference + slack, jnp.inf), axis=-1)
    return (low <= high) & (jnp.mean(usable, axis=-1) > 0.5)


@jax.jit
def have_proportional_exposures(first: Distribution, second: Distribution) -> Array:
    """Whether two families' A differ by a factor, as a Weibull of shape 2 and a Rayleigh do."""
    (x, _, one), (other_x, _, other) = _probe(first), _probe(second)
    return jnp.all(x == other_x, axis=-1) & _is_constant(one - other, one)


@jax.jit
def _has_power_exposure(family: Distribution) -> Array:
    _, log_x, log_a = _probe(family)
    slope = (log_a[..., -1:] - log_a[..., :1]) / (log_x[..., -1:] - log_x[..., :1])
    return _is_constant(log_a - slope * log_x, log_a)


def is_scale_family(family: Distribution) -> bool:
    """Whether A is surely a power of x, so that the mean is a power of the rate."""
    if is_traced(family) or not is_on_log_scale(family):
        return False
    with jax.ensure_compile_time_eval():
        return bool(np.all(_has_power_exposure(family)))
