"""The chance that strength exceeds stress, for one component or for s out of k.

Everything is computed as the log odds, which holds the digits of both the reliability and the
failure probability.
"""

import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_whole, brief
from reliajax._core.record import static
from reliajax._distributions.families.exponential import Exponential
from reliajax._distributions.families.gamma import Gamma
from reliajax._distributions.families.lognormal import LogNormal
from reliajax._distributions.families.normal import Normal
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import inner_point
from reliajax._model.fields import Shared
from reliajax._model.parametric import broadcast, in_domain, sites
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

_LONGEST_BINOMIAL_SUM = 128


@in_float64
def stress_strength(strength: Any, stress: Any, s: int = 1, k: int = 1) -> Array:
    """The chance that at least `s` of `k` independent strengths exceed one common stress.

    By default that is P(strength > stress). The two may be any distributions, and their batch
    axes broadcast. For a reliability near 1, use `stress_strength_failure`.

    >>> round(float(rj.stress_strength(rj.Exponential(2.0), rj.Exponential(1.0), s=1, k=3)), 6)
    0.542857
    """
    return StressStrength(s, k)((strength, stress))


@in_float64
def stress_strength_failure(strength: Any, stress: Any, s: int = 1, k: int = 1) -> Array:
    """1 − `stress_strength`, with all its digits however small it is."""
    return StressStrengthFailure(s, k)((strength, stress))


class PairQuantity(Quantity):
    s: int = static(default=1)
    k: int = static(default=1)
    # That the two A(x) are proportional: a model can show it, where traced values no longer can.
    _same_exposure: bool = static(default=False, init=False)

    _sign: ClassVar[float]

    def __post_init__(self) -> None:
        self._set(s=as_whole("s", self.s), k=as_whole("k", self.k), _same_exposure=False)
        if self.s > self.k:
            raise ValueError(f"s must not exceed k: got {self.s} out of {self.k} components")

    def __call__(self, dist: Any) -> Array:
        return sigmoid(self._linked(dist))

    def _link(self, dist: Any) -> str:
        return "logit"

    def _bound_to(self, model: Any) -> Quantity:
        return self._replace(_same_exposure=share_exposure(*self._pair(model)))

    def _pair(self, dist: Any) -> tuple[Any, Any]:
        if not isinstance(dist, tuple | list) or len(dist) != 2:
            raise ValueError(
                f"{type(self).__name__} is a quantity of a pair (strength, stress), "
                f"got {brief(dist)}"
            )
        return dist[0], dist[1]

    def _linked(self, dist: Any) -> Array:
        pair = self._pair(dist)
        for member in pair:
            require_distribution(member)
        shapes = [member.batch_shape for member in pair]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(f"the batch shapes of strength and stress differ: {shapes}") from None
        same = self._same_exposure or share_exposure(*pair)
        own = broadcast(pair, shape)
        return self._sign * run_batch(_log_odds, shape, own, s=self.s, k=self.k, same=same)


class StressStrength(PairQuantity):
    """Of a pair (strength, stress): the chance that at least `s` of `k` strengths hold."""

    _sign = 1.0


class StressStrengthFailure(PairQuantity):
    """1 − `StressStrength(s, k)`, with all its digits however small it is."""

    _sign = -1.0


def share_exposure(first: Any, second: Any) -> bool:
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

    def tied(a: Any, b: Any) -> bool:
        if a is None or isinstance(a, Shared):
            return a is not None
        return a is b or (not is_traced(a, b) and np.array_equal(a, b))

    return all(tied(a.value, b.value) for a, b in zip(sites(first), sites(second), strict=True))


def log_odds_from_ratio(log_ratio: Array, s: int, k: int) -> Array:
    """Where S = exp(−θA) with one A, 1 − R(s, k) = Π j/(j + ρ) for ρ = θ_stress/θ_strength."""
    if s == k:
        return log_ratio - math.log(k)
    terms = log_softplus(log_ratio[..., None] - np.log(np.arange(s, k + 1.0)))
    log_total = logsumexp(terms, axis=-1)
    return log1mexp_neg_exp(log_total) + jnp.exp(log_total)


def log_exposure_ratio(strength: Any, stress: Any) -> Array:
    """log A_stress/A_strength, where that is the same at all times."""
    t = jax.tree.map(lambda a: a.astype(float_dtype()), inner_point(strength.support))
    first, second = (jax.lax.stop_gradient(law._log_exposure(t)) for law in (strength, stress))
    return jnp.where(first == second, 0.0, second - first)


def _gamma_log_odds(log_ratio: Array, shapes: tuple[Any, Any]) -> Array:
    """Of P(X > Y), where A(X) and A(Y) are gamma with these shapes, and rates in the ratio ρ."""
    strength, stress = (1.0 if shape is None else shape for shape in shapes)
    holds, fails = log_beta_tails(stress, strength, -softplus(-log_ratio), -softplus(log_ratio))
    return holds - fails


def _log_odds(strength: Any, stress: Any, *, s: int, k: int, same: bool) -> Array:
    pair = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), (strength, stress))
    allowed = in_domain(pair)
    strength, stress = gate_gradient(allowed, pair)
    shapes = strength._gamma_shape(), stress._gamma_shape()
    plain = all(shape is None for shape in shapes)
    if same and (plain or k == 1):
        log_ratio = stress._log_rate() - strength._log_rate() + log_exposure_ratio(strength, stress)
        value = (
            log_odds_from_ratio(log_ratio, s, k) if plain else _gamma_log_odds(log_ratio, shapes)
        )
    elif k == 1 and type(strength) is type(stress) and type(stress) in (Normal, LogNormal):
        margin = (strength.mu - stress.mu) / jnp.hypot(strength.sigma, stress.sigma)
        value = log_ndtr(margin) - log_ndtr(-margin)
    else:
        value = integrated_log_odds(strength, stress, s, k)
    return jnp.where(allowed, value, jnp.nan)


def integrated_log_odds(strength: Any, stress: Any, s: int, k: int) -> Array:
    """For any two laws with no batch axes."""
    support = quadrature.common_support(strength.support, stress.support)
    kinks = [x for law in (strength, stress) for x in law._breakpoints()]
    breaks = quadrature.breaks_on_line(jnp.array(kinks, float_dtype()), support)
    panels = _partition(strength, stress, s, k, breaks)
    points, log_weights = quadrature.rule(panels, breaks, support)
    z, y = (differentiable_log_values(law, support, points) for law in (strength, stress))
    holds, fails = quadrature.log_probabilities(panels, log_weights, system_strength(z, s, k), y)
    return holds - fails


@functools.partial(jax.jit, static_argnums=(2, 3))
def _partition(strength: Any, stress: Any, s: int, k: int, breaks: Array) -> quadrature.Partition:
    strength, stress, breaks = jax.lax.stop_gradient((strength, stress, breaks))
    support = quadrature.common_support(strength.support, stress.support)
    return quadrature.partition(
        support,
        lambda y: system_strength(log_values(strength, support, y), s, k),
        lambda y: log_values(stress, support, y),
        breaks,
    )


def system_strength(one: LogValues, s: int, k: int) -> LogValues:
    """The law of the s-th largest of k strengths, which is the strength of the system."""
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
