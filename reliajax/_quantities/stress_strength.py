"""The chance that strength exceeds stress, for one component or for s out of k.

Everything is computed as the log odds, which holds the digits of both the reliability and the
failure probability.
"""

import functools
import math
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_whole, brief
from reliajax._core.record import static
from reliajax._core.types import LinkName
from reliajax._distributions.base import Distribution
from reliajax._distributions.families.exponential import Exponential
from reliajax._distributions.families.gamma import Gamma
from reliajax._distributions.families.lognormal import LogNormal
from reliajax._distributions.families.normal import Normal
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.rates import log_rate_of
from reliajax._distributions.support import inner_point
from reliajax._model.fields import Shared
from reliajax._model.parametric import ParametricTree, Site, broadcast, in_domain, sites
from reliajax._numerics.special.incomplete_beta import log_beta_tails
from reliajax._numerics.special.logspace import log1mexp_neg_exp, log_softplus, sigmoid, softplus
from reliajax._numerics.special.normal import log_ndtr
from reliajax._quantities import interference as quadrature
from reliajax._quantities.base import Quantity
from reliajax._quantities.log_values import (
    LogValues,
    differentiable_log_values,
    log_values,
    log_zero,
)
from reliajax._runtime.batching import gate_gradient
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# A binomial tail is summed up to this many components. The incomplete beta function takes over
# beyond, as its cost does not grow with each one.
_LONGEST_BINOMIAL_SUM = 128


@in_float64
def stress_strength(strength: Distribution, stress: Distribution, s: int = 1, k: int = 1) -> Array:
    """The chance that at least `s` of `k` independent strengths exceed one common stress.

    By default that is P(strength > stress). The two may be any distributions, and their batch
    axes broadcast. For a reliability near 1, use `stress_strength_failure`.

    Args:
        strength: The distribution of one component's strength, with no holes.
        stress: The distribution of the stress, in the same units.
        s: How many components must hold, from 1 to `k`.
        k: The number of components.

    Returns:
        R(s, k), with the broadcast batch shape. It is NaN where a quadrature is needed and
        cannot be made accurate.

    Raises:
        ValueError: If `s` or `k` is out of range, a distribution has holes or needs covariates,
            or the batch shapes do not broadcast.

    Example:
        >>> round(float(rj.stress_strength(rj.Exponential(2.0), rj.Exponential(1.0), s=1, k=3)), 6)
        0.542857
    """
    return StressStrength(s, k)((strength, stress))


@in_float64
def stress_strength_failure(
    strength: Distribution, stress: Distribution, s: int = 1, k: int = 1
) -> Array:
    """1 − `stress_strength`, with all its digits however small it is.

    Args:
        strength: The distribution of one component's strength, with no holes.
        stress: The distribution of the stress, in the same units.
        s: How many components must hold, from 1 to `k`.
        k: The number of components.

    Returns:
        The chance that fewer than `s` components hold, with the broadcast batch shape.

    Raises:
        ValueError: If `s` or `k` is out of range, a distribution has holes or needs covariates,
            or the batch shapes do not broadcast.

    Example:
        >>> failure = rj.stress_strength_failure(rj.Exponential(1e-20), rj.Exponential(1.0))
        >>> print(f"{failure:.3g}")
        1e-20
    """
    return StressStrengthFailure(s, k)((strength, stress))


class PairQuantity(Quantity):
    """R(s, k) if `_sign` is 1, and its complement if it is −1."""

    s: int = static(default=1)
    k: int = static(default=1)
    # Whether the two A(x) are proportional. It is read from the model, as traced values hide it.
    _same_exposure: bool = static(default=False, init=False)

    _sign: ClassVar[float]

    def __post_init__(self) -> None:
        self._set(s=as_whole("s", self.s), k=as_whole("k", self.k), _same_exposure=False)
        if self.s > self.k:
            raise ValueError(f"s must not exceed k: got {self.s} out of {self.k} components")

    def __call__(self, dist: ParametricTree) -> Array:
        return sigmoid(self._linked(dist))

    def _link(self, dist: ParametricTree) -> LinkName:
        return "logit"

    def _bound_to(self, model: ParametricTree) -> Quantity:
        return self._replace(_same_exposure=share_exposure(*self._pair(model)))

    def _pair(self, dist: ParametricTree) -> tuple[Distribution, Distribution]:
        if not isinstance(dist, tuple | list) or len(dist) != 2:
            raise ValueError(
                f"{type(self).__name__} is a quantity of a pair (strength, stress), "
                f"got {brief(dist)}"
            )
        return cast(Distribution, dist[0]), cast(Distribution, dist[1])

    def _linked(self, dist: ParametricTree) -> Array:
        pair = self._pair(dist)
        for member in pair:
            require_distribution(member)
        shapes = [member.batch_shape for member in pair]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(f"the batch shapes of strength and stress differ: {shapes}") from None
        same_exposure = self._same_exposure or share_exposure(*pair)
        own = broadcast(pair, shape)
        return self._sign * run_batch(
            _log_odds, shape, own, s=self.s, k=self.k, same_exposure=same_exposure
        )


class StressStrength(PairQuantity):
    """Of a pair (strength, stress): the chance that at least `s` of `k` strengths hold.

    This is `stress_strength` as a quantity, for a fit to two samples. Its natural scale is the
    logit.

    Args:
        s: How many components must hold, from 1 to `k`.
        k: The number of components.

    Raises:
        ValueError: If `s` or `k` is not a whole number in its range.

    Example:
        >>> pair = rj.Exponential(2.0), rj.Exponential(1.0)
        >>> round(float(rj.StressStrength(s=1, k=3)(pair)), 6)
        0.542857
    """

    _sign = 1.0


class StressStrengthFailure(PairQuantity):
    """1 − `StressStrength(s, k)`, with all its digits however small it is.

    Args:
        s: How many components must hold, from 1 to `k`.
        k: The number of components.

    Raises:
        ValueError: If `s` or `k` is not a whole number in its range.

    Example:
        >>> pair = rj.Exponential(2.0), rj.Exponential(1.0)
        >>> round(float(rj.StressStrengthFailure(s=1, k=3)(pair)), 6)
        0.457143
    """

    _sign = -1.0


def share_exposure(first: Distribution, second: Distribution) -> bool:
    """Whether two models surely share A(x), and will still do so under any derivative.

    Traced values that merely happen to be equal do not count.
    """
    if {type(first), type(second)} <= {Exponential, Gamma}:
        return True
    field = first._rate_field
    if field is None or type(first) is not type(second):
        return False
    first, second = (model._replace(**{field: 1.0}) for model in (first, second))
    if len({jax.tree.structure(first), jax.tree.structure(second)}) > 1:
        return False

    def are_tied(first: Site, second: Site) -> bool:
        a, b = first.value, second.value
        if a is None or isinstance(a, Shared):
            return a is not None
        return a is b or (not is_traced(a, b) and np.array_equal(a, b))

    return all(are_tied(*pair) for pair in zip(sites(first), sites(second), strict=True))


def log_odds_from_ratio(log_ratio: Array, s: int, k: int) -> Array:
    """Where S = exp(−θA) with one A, 1 − R(s, k) = Π j/(j + ρ) for ρ = θ_stress/θ_strength."""
    if s == k:
        return log_ratio - math.log(k)
    terms = log_softplus(log_ratio[..., None] - np.log(np.arange(s, k + 1.0)))
    log_total = logsumexp(terms, axis=-1)
    return log1mexp_neg_exp(log_total) + jnp.exp(log_total)


def log_exposure_ratio(strength: Distribution, stress: Distribution) -> Array:
    """log A_stress/A_strength, where that is the same at all times."""
    t = jax.tree.map(lambda a: a.astype(float_dtype()), inner_point(strength.support))
    first, second = (jax.lax.stop_gradient(dist._log_exposure(t)) for dist in (strength, stress))
    return jnp.where(first == second, 0.0, second - first)


def _gamma_log_odds(log_ratio: Array, shapes: tuple[Array | None, Array | None]) -> Array:
    """Of P(X > Y), where A(X) and A(Y) are gamma with these shapes, and rates in the ratio ρ."""
    strength, stress = (1.0 if shape is None else shape for shape in shapes)
    holds, fails = log_beta_tails(stress, strength, -softplus(-log_ratio), -softplus(log_ratio))
    return holds - fails


def _log_odds(
    strength: Distribution, stress: Distribution, *, s: int, k: int, same_exposure: bool
) -> Array:
    """The log odds of R(s, k) for one pair, in closed form where there is one."""
    pair = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), (strength, stress))
    allowed = in_domain(pair)
    strength, stress = gate_gradient(allowed, pair)
    shapes = strength._gamma_shape(), stress._gamma_shape()
    both_exponential = all(shape is None for shape in shapes)
    if same_exposure and (both_exponential or k == 1):
        log_ratio = (
            log_rate_of(stress) - log_rate_of(strength) + log_exposure_ratio(strength, stress)
        )
        value = (
            log_odds_from_ratio(log_ratio, s, k)
            if both_exponential
            else _gamma_log_odds(log_ratio, shapes)
        )
    elif k == 1 and type(strength) is type(stress) and type(stress) in (Normal, LogNormal):
        margin = (strength.mu - stress.mu) / jnp.hypot(strength.sigma, stress.sigma)
        value = log_ndtr(margin) - log_ndtr(-margin)
    else:
        value = integrated_log_odds(strength, stress, s, k)
    return jnp.where(allowed, value, jnp.nan)


def integrated_log_odds(strength: Distribution, stress: Distribution, s: int, k: int) -> Array:
    """The log odds of R(s, k) by quadrature, for any two distributions with no batch axes."""
    support = quadrature.common_support(strength.support, stress.support)
    kinks = [x for dist in (strength, stress) for x in dist._breakpoints()]
    breaks = quadrature.breaks_on_line(jnp.array(kinks, float_dtype()), support)
    panels = _partition(strength, stress, s, k, breaks)
    points, log_weights = quadrature.rule(panels, breaks, support)
    z, y = (differentiable_log_values(dist, support, points) for dist in (strength, stress))
    holds, fails = quadrature.log_probabilities(panels, log_weights, system_strength(z, s, k), y)
    return holds - fails


@functools.partial(jax.jit, static_argnums=(2, 3))
def _partition(
    strength: Distribution, stress: Distribution, s: int, k: int, breaks: Array
) -> quadrature.Partition:
    strength, stress, breaks = jax.lax.stop_gradient((strength, stress, breaks))
    support = quadrature.common_support(strength.support, stress.support)
    return quadrature.partition(
        support,
        lambda y: system_strength(log_values(strength, support, y), s, k),
        lambda y: log_values(stress, support, y),
        breaks,
    )


def system_strength(one: LogValues, s: int, k: int) -> LogValues:
    """The distribution of the s-th largest of k strengths, which is the strength of the system."""
    if k == 1:
        return one
    pdf = one.pdf + math.log(s * math.comb(k, s)) + (s - 1) * one.sf + (k - s) * one.cdf
    if k > _LONGEST_BINOMIAL_SUM:
        sf, cdf = log_beta_tails(s, k - s + 1, one.sf, one.cdf)
    else:
        holding = np.arange(k + 1.0)
        ways = np.array([math.log(math.comb(k, j)) for j in range(k + 1)])
        terms = ways + holding * one.sf[..., None] + (k - holding) * one.cdf[..., None]
        sf, cdf = logsumexp(terms[..., s:], axis=-1), logsumexp(terms[..., :s], axis=-1)
    return LogValues(*(jnp.maximum(value, log_zero()) for value in (pdf, cdf, sf)))
