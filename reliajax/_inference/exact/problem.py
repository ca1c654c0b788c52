"""The samples of an analysis, and a quantity as a function of their rates."""

import functools
from typing import TypeAlias, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import constant, epsilon, float_dtype, is_traced
from reliajax._core.record import Record, static
from reliajax._distributions.base import Distribution
from reliajax._distributions.support import is_on_log_scale, point_from_line
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._model.holes import members
from reliajax._model.parametric import add_batch_axis, in_domain
from reliajax._numerics.special.logspace import sigmoid
from reliajax._quantities.base import MemberQuantity, Quantity, QuantityLike
from reliajax._quantities.standard import (
    Density,
    Hazard,
    Mean,
    Parameter,
    Quantile,
    Reliability,
    as_quantity,
)
from reliajax._quantities.stress_strength import PairQuantity, StressStrength, StressStrengthFailure

Distributions: TypeAlias = Distribution | tuple[Distribution, ...]

# Where A(x) is compared, on the support mapped to the real line. They are densest in the middle.
_PROBES = np.sinh(np.linspace(-3.7, 3.7, 96))
_CONSTANT_TOLERANCE_POWER = 0.7  # of epsilon: the rounding allowed in a log of A (empirical)
_LEAST_FINITE_SHARE = 0.5  # of the probes; fewer say too little of the shape of A


def is_stress_strength(quantity: Quantity) -> TypeGuard[PairQuantity]:
    """Here and throughout, a subclass does not count, as it may compute something else."""
    return type(quantity) in (StressStrength, StressStrengthFailure)


class RateProblem(Record):
    """The members of a model: each is a sample with an unknown rate, or a known distribution."""

    members: tuple[SufficientStatistic | Distribution, ...]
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

    def dists(self, log_rates: Array | None = None) -> tuple[Distribution, ...]:
        """Each member's distribution. With no rates, only their structure is of use."""
        rates = iter(() if log_rates is None else log_rates)

        def filled(sample: SufficientStatistic) -> Distribution:
            return sample.family if log_rates is None else sample.at(next(rates))

        return tuple(filled(m) if isinstance(m, SufficientStatistic) else m for m in self.members)

    def at(self, log_rates: Array | None = None) -> Distributions:
        """`dists` as a quantity takes them: in a tuple only if the user's model is one."""
        dists = self.dists(log_rates)
        return dists if self.is_tuple else dists[0]

    def resolve_quantity(self, quantity: QuantityLike, model: Distributions) -> Quantity:
        """What the user passed as a quantity, told of any closed form that these samples allow."""
        resolved = as_quantity(quantity, model)
        if is_stress_strength(resolved):
            return resolved._replace(_same_exposure=bool(self.proportional))
        return resolved


def restrict_to_quantity(
    problem: RateProblem, quantity: QuantityLike, model: Distributions
) -> tuple[RateProblem, Quantity]:
    """What the user passed as a quantity, with only the members that it concerns."""
    whole = own = problem.resolve_quantity(quantity, model)
    whole._link(problem.at())  # which raises if it does not suit this many distributions
    if isinstance(whole, MemberQuantity):
        own = whole.quantity._bound_to(members(model)[whole.index][1])
        problem = RateProblem((problem.members[whole.index],), is_tuple=False)
    elif type(whole) is Parameter and problem.is_tuple:
        index, _, name = whole.name.partition(".")
        own = whole._replace(name=name)
        problem = RateProblem((problem.members[int(index)],), is_tuple=False)
    if not problem.samples or (
        type(own) is Parameter and own.name != problem.samples[0].family._rate_field
    ):
        raise ValueError(f"{whole!r} is known: it depends on no unknown rate")
    return problem, own


def value_at(problem: RateProblem, quantity: Quantity, log_rates: Array) -> Array:
    """The quantity. A count of no failures can put a rate at 0, where its limit stands in."""
    if not any(sample.poisson for sample in problem.samples):
        return quantity(problem.at(log_rates))
    finite = jnp.isfinite(log_rates)
    value = quantity(problem.at(jnp.where(finite, log_rates, problem.log_typical)))
    limit = _limit_at_zero_rate(*jax.lax.stop_gradient((problem, quantity, log_rates)))
    return jnp.where(jnp.all(finite), value, limit)


def _limit_at_zero_rate(problem: RateProblem, quantity: Quantity, log_rates: Array) -> ArrayLike:
    """The quantity where a rate is 0, so that life lasts to the end of the support."""
    if is_stress_strength(quantity):
        known = bool(problem.proportional)
        return sigmoid(quantity._sign * (log_rates[1] - log_rates[0])) if known else jnp.nan
    if type(quantity) not in (Reliability, Hazard, Density, Quantile, Mean):
        return quantity(problem.at(log_rates))
    start, end = problem.dists()[0].support
    if type(quantity) is Reliability:
        return jnp.where(jnp.asarray(quantity.t) < end, 1.0, 0.0)
    if type(quantity) is Quantile:
        return jnp.where(quantity.p == 0, start, end)
    return end if type(quantity) is Mean else 0.0


# ---- What the shape of A(x) shows, on a grid across the support


def _probe(family: Distribution) -> tuple[Array, Array, Array]:
    """x, log x and log A(x), with the probes along a last axis."""
    family = add_batch_axis(jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), family))
    t = point_from_line(constant(_PROBES), family.support)
    return t.x, t.log, family._log_exposure(t)


def _is_constant(difference: Array, size: Array) -> Array:
    """Whether a difference is the same at every probe where it is finite, and most are."""
    usable = jnp.isfinite(difference)
    slack = epsilon() ** _CONSTANT_TOLERANCE_POWER * (1.0 + jnp.abs(size))
    low = jnp.max(jnp.where(usable, difference - slack, -jnp.inf), axis=-1)
    high = jnp.min(jnp.where(usable, difference + slack, jnp.inf), axis=-1)
    return (low <= high) & (jnp.mean(usable, axis=-1) > _LEAST_FINITE_SHARE)


@jax.jit
def have_proportional_exposures(first: Distribution, second: Distribution) -> Array:
    """Whether two families' A differ by a factor, as a Weibull of shape 2 and a Rayleigh do."""
    (x, _, log_a), (other_x, _, other_log_a) = _probe(first), _probe(second)
    return jnp.all(x == other_x, axis=-1) & _is_constant(log_a - other_log_a, log_a)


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
