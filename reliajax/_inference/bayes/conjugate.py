"""Independent gamma posteriors of rates, and the marginal of any quantity, without sampling.

A rate with the posterior Gamma(a, b) is G/b, where G is a standard Gamma(a, 1) variable.
Expectations come from the trapezoid rule in log G. Quantiles come from the quantity's values
along lines through the rates' normal scores, on which it rises or falls. A quantity that depends
on more than two rates, or has a peak, is evaluated at quasi-random points instead.
"""

import math
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import Tree
from reliajax._distributions.rates import rate_power_of
from reliajax._inference.bayes.marginal import Expectations, Quantiles
from reliajax._inference.bayes.priors import Priors
from reliajax._inference.bayes.quantile_table import NORMAL_SCORES, interpolate, mixture_table
from reliajax._inference.bayes.rates import (
    GammaParameters,
    are_proper,
    gamma_posteriors,
    parameter_at,
    rate_owner,
)
from reliajax._inference.bayes.representation import (
    Draws,
    Representation,
    innermost,
    is_known_to_have_mean,
    map_entries,
)
from reliajax._inference.bayes.rounding import has_unresolved_rate
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.tails import TailPoints, beyond_draws, gamma_tail, ray_points
from reliajax._inference.bayes.target import unless_invalid
from reliajax._inference.bayes.values import ParameterValues, filled_with_ones
from reliajax._inference.bayes.weighted_values import QuadratureNodes, TailValues
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import Hole, holes, members
from reliajax._numerics.special.incomplete_gamma import log_gamma_quantile
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.normal import log_ndtr
from reliajax._quantities.base import MemberQuantity, Quantity, QuantityAtCondition
from reliajax._quantities.standard import Hazard, Mean, Parameter, Quantile, Reliability
from reliajax._quantities.stress_strength import PairQuantity
from reliajax._runtime.compile import run_batch

_MONOTONE = (Parameter, Reliability, Hazard, Quantile, Mean, PairQuantity)
_MOST_RATES_ON_A_GRID = 2  # a grid's size grows as the power of their number
_QUASI_RANDOM_POINTS = 2**14  # for about three digits

# ---- Expectations. The sizes and ranges of the rule are empirical, and give about six digits.

# Nodes for each rate. The mean of a probability needs no tails, so a shorter rule serves.
_NODES_ONE_RATE, _NODES_TWO_RATES, _NODES_BULK_ONLY = 385, 97, 41
# The rule spans this share of the floats' exponents, so that a fourth power stays in range.
_EXPONENT_SHARE = 0.22
_LARGEST_LOG_EXCESS = 12.0  # of G over its shape; the density falls doubly exponentially there
# The bulk reaches this far in log G: a fall of 32 in the exponential left tail, and 8 deviations.
_BULK_LOG_FALL, _BULK_DEVIATIONS = 32.0, 8.0
# Powers of epsilon. A node of less weight than the first may be NaN, and a first node of more
# weight than the second shows that the rule cuts off some mass.
_IGNORABLE_WEIGHT_POWER, _NOTICEABLE_WEIGHT_POWER = 2.0, 0.75

# ---- Quantiles

_LINES = 15  # Gauss-Hermite nodes across the lines
_TABLE_SCORES = tuple(step / 5 for step in range(-50, 51))
_MONOTONE_SCORES = 6  # the order is checked within this score, beyond which rounding may break it
_LEAST_ALIGNMENT = 0.9  # the cosine between an entry's gradient and the lines (empirical)
# From this shape on, three terms of a series give a quantile better than float32 can search for it.
_LARGE_SHAPE = 1e4


class Conjugate(Representation):
    """The gamma posterior of each hole's rate, by the hole's name."""

    gammas: dict[str, GammaParameters]
    log_quantiles: dict[str, Array]  # of Gamma(a, 1)/a, at `_TABLE_SCORES`

    @classmethod
    def of(cls, model: ModelLike, likelihoods: Likelihoods, priors: Priors) -> Self:
        gammas = gamma_posteriors(holes(model), priors, filled_with_ones(model), likelihoods)
        status = jnp.where(are_proper(gammas), PosteriorStatus.OK, PosteriorStatus.IMPROPER)
        status = fail_where(status, has_unresolved_rate(gammas), PosteriorStatus.IMPRECISE)
        status = unless_invalid(status, model, likelihoods, priors)
        # Answers that will be replaced by NaN are computed from harmless numbers.
        gammas = jax.tree.map(lambda x: jnp.where(status == PosteriorStatus.OK, x, 1.0), gammas)
        return cls(model, status, gammas, {})

    def with_quantile_tables(self) -> Self:
        """With `log_quantiles`, from a kernel that all models share. Allows batch axes."""
        tables = {
            name: run_batch(_log_quantiles, self.batch_shape, (gamma.shape,))
            for name, gamma in self.gammas.items()
        }
        return self._replace(log_quantiles=tables)

    def example_dist(self) -> ModelLike:
        return filled_with_ones(self.model)

    def expectations(
        self, quantity: Quantity, summary: Callable[[Expectations], Tree], mean_only: bool = False
    ) -> Tree:
        active, link = self._active_holes(quantity), self.link_of(quantity)
        if len(active) > _MOST_RATES_ON_A_GRID:
            return self._quasi_random_draws(active).expectations(quantity, summary)
        bulk_only = mean_only and len(active) == 2 and link in ("logit", "loglog")
        if len(active) == 1:
            count = _NODES_ONE_RATE
        else:
            count = _NODES_BULK_ONLY if bulk_only else _NODES_TWO_RATES
        rules = (self._trapezoid_rule(hole, count, bulk_only) for hole in active)
        log_gs, log_weights = zip(*rules, strict=True)
        linked = self._linked_on(quantity, active, jnp.meshgrid(*log_gs, indexing="ij"))
        log_weight = jnp.asarray(sum(jnp.meshgrid(*log_weights, indexing="ij")))
        log_weight -= jax.nn.logsumexp(log_weight)

        def of_entry(linked: Array) -> Tree:
            # Rates too extreme to matter may be too extreme for the quantity's formula.
            ignorable = log_weight < _IGNORABLE_WEIGHT_POWER * math.log(epsilon())
            at_peak = linked.ravel()[jnp.argmax(log_weight)]
            linked = jnp.where(jnp.isnan(linked) & ignorable, at_peak, linked)
            has_mean = is_known_to_have_mean(quantity, link, linked)
            return summary(QuadratureNodes(linked, log_weight, has_mean, TailValues.none(), link))

        return map_entries(of_entry, linked, len(active))

    def quantiles(self, quantity: Quantity, summary: Callable[[Quantiles], Array]) -> Array:
        active, link = self._active_holes(quantity), self.link_of(quantity)
        if len(active) > _MOST_RATES_ON_A_GRID:
            return self._quasi_random_draws(active).quantiles(quantity, summary)
        scores, weights, aligned = self._lines(quantity, active)
        linked = self._linked_on(quantity, active, self._log_gs_at_scores(active, scores))

        def of_entry(rows: Array) -> tuple[Array, Array]:
            centre = rows[len(rows) // 2]
            rows = jnp.where(centre[-1] < centre[0], rows[:, ::-1], rows)
            bulk = rows[:, np.abs(NORMAL_SCORES) <= _MONOTONE_SCORES]
            rises = jnp.all(bulk[:, 1:] >= bulk[:, :-1])
            # Far out, rounding or overflow may break an order that holds in truth.
            rows = jnp.where(jnp.isnan(rows), np.copysign(np.inf, NORMAL_SCORES), rows)
            result = summary(mixture_table(jax.lax.cummax(rows, 1), weights, link))
            return jnp.where(jnp.any(jnp.isnan(bulk)), jnp.nan, result), rises

        result, rises = map_entries(of_entry, linked, 2)
        if isinstance(innermost(quantity), _MONOTONE):
            return result
        valid = rises & aligned
        valid = valid.reshape(valid.shape + (1,) * (result.ndim - valid.ndim))
        return jnp.where(
            valid, result, self._quasi_random_draws(active).quantiles(quantity, summary)
        )

    def as_draws(self) -> Draws:
        return self._quasi_random_draws(holes(self.model))

    def _active_holes(self, quantity: Quantity) -> list[Hole]:
        """The holes on which the quantity may depend."""
        all_holes = holes(self.model)
        while isinstance(quantity, QuantityAtCondition):
            quantity = quantity.quantity
        if isinstance(quantity, Parameter):
            found = [h for h in all_holes if any(site.path == quantity.name for site in h.sites)]
        elif isinstance(quantity, MemberQuantity):
            quantity._derive(self.model)
            prefix = members(self.model)[quantity.index][0]
            found = [h for h in all_holes if any(site.prefix == prefix for site in h.sites)]
        else:
            found = all_holes
        return found or all_holes[:1]

    def _values(self, active: list[Hole], log_gs: Sequence[Array] | Array) -> ParameterValues:
        """The parameters, given log G for each active hole. The other holes are set to 1."""
        dist = self.example_dist()
        values = dict.fromkeys(self.gammas, jnp.ones_like(log_gs[0]))
        for hole, log_g in zip(active, log_gs, strict=True):
            log_rate = log_g - self.gammas[hole.name].log_rate
            values[hole.name] = parameter_at(log_rate, rate_owner(hole, dist))
        return values

    def _linked_on(
        self, quantity: Quantity, active: list[Hole], log_gs: Sequence[Array] | Array
    ) -> Array:
        linked = self.linked_at(quantity, self._values(active, [log_g.ravel() for log_g in log_gs]))
        return linked.reshape(*log_gs[0].shape, *linked.shape[1:])

    def _trapezoid_rule(self, hole: Hole, count: int, bulk_only: bool) -> tuple[Array, Array]:
        """Nodes and log weights for log G. A sinh map puts the nodes closest at the peak."""
        shape = self.gammas[hole.name].shape
        size = jax.lax.stop_gradient(jnp.maximum(shape, 1.0))
        power = jnp.abs(rate_power_of(rate_owner(hole, self.example_dist())))
        # The parameter must stay in range as well as the rate.
        widest = -_EXPONENT_SHARE * math.log(np.finfo(float_dtype()).tiny) * jnp.minimum(power, 1.0)
        left, right = widest, jnp.minimum(widest, _LARGEST_LOG_EXCESS)
        if bulk_only:
            bulk = _BULK_LOG_FALL / size + _BULK_DEVIATIONS / jnp.sqrt(size)
            left, right = jnp.where(shape < 1, left, jnp.minimum(left, bulk)), jnp.log1p(bulk)
        ends = jax.lax.stop_gradient(jnp.arcsinh(jnp.stack([-left, right]) * jnp.sqrt(size)))
        steps = jnp.linspace(ends[0], ends[1], count)
        offset = jnp.sinh(steps) / jnp.sqrt(size)
        y = offset + jnp.log(size / shape)
        log_weights = log_gamma1p_and_peak(shape)[1] - shape * (jnp.expm1(y) - y)
        log_weights += jnp.log(jnp.cosh(steps) * (steps[1] - steps[0]) / jnp.sqrt(size))
        # Under a vague prior much of the mass may lie below the first node, which stands for it.
        mass_below = -jnp.expm1(jax.nn.logsumexp(log_weights[1:]))
        matters = log_weights[0] > _NOTICEABLE_WEIGHT_POWER * math.log(epsilon())
        first = jnp.log(jnp.where(matters & (mass_below > 0), mass_below, 1.0))
        first = jnp.where(matters & (mass_below > 0), first, log_weights[0])
        return jnp.log(size) + offset, log_weights.at[0].set(first)

    def _log_gs_at_scores(self, active: list[Hole], scores: Array) -> Array:
        """Each log G at these normal scores, with a row for each hole."""
        knots = jnp.asarray(_TABLE_SCORES)
        tables = jnp.stack([self.log_quantiles[hole.name] for hole in active])
        look_up = jax.vmap(jax.vmap(interpolate, (0, None, None)), (0, None, 0))
        log_shapes = jnp.log(jnp.stack([self.gammas[hole.name].shape for hole in active]))
        logs = log_shapes[:, None] + look_up(scores.reshape(len(active), -1), knots, tables)
        return logs.reshape(scores.shape)

    def _lines(self, quantity: Quantity, active: list[Hole]) -> tuple[Array, Array, Array]:
        """Scores on parallel lines, the lines' weights, and which entries rise along them.

        The scores are independent standard normals in any rotation, so the lines may follow
        the quantity's gradient. Its distribution then changes little from one line to the next.
        """
        if len(active) == 1:
            return jnp.asarray(NORMAL_SCORES)[None, None], jnp.ones(1), jnp.asarray(True)
        shapes = jnp.stack([self.gammas[hole.name].shape for hole in active])[:, None]
        # The gradient comes from a step of one standard deviation each way in each log G.
        cross = np.array([[1.0, -1.0, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0]])
        linked = self._linked_on(quantity, active, jnp.log(shapes) + cross / jnp.sqrt(shapes))
        linked = jax.lax.stop_gradient(linked)
        angles = jnp.nan_to_num(jnp.arctan2(linked[2] - linked[3], linked[0] - linked[1]))
        # The entries' mean direction, in which opposite gradients count as the same.
        angle = 0.5 * jnp.arctan2(jnp.mean(jnp.sin(2 * angles)), jnp.mean(jnp.cos(2 * angles)))
        across, weights = np.polynomial.hermite_e.hermegauss(_LINES)
        cosine, sine, across = jnp.cos(angle), jnp.sin(angle), across[:, None]
        along = jnp.asarray(NORMAL_SCORES)
        scores = jnp.stack([cosine * along - sine * across, sine * along + cosine * across])
        return (
            scores,
            jnp.asarray(weights / weights.sum()),
            jnp.abs(jnp.cos(angles - angle)) > _LEAST_ALIGNMENT,
        )

    def _quasi_random_draws(self, active: list[Hole]) -> Draws:
        """Hammersley's points, as one chain of equal weights."""
        scores = jax.scipy.special.ndtri(_hammersley(len(active)))
        values = self._values(active, self._log_gs_at_scores(active, scores[:, None]))
        log_weights = jnp.full((1, _QUASI_RANDOM_POINTS), -math.log(_QUASI_RANDOM_POINTS))
        return Draws(
            self.model,
            self.status,
            values,
            log_weights,
            divergences=jnp.int32(0),
            tail_points=self._tail_points(active),
            missed_mass=jnp.asarray(False),
            ess={},
            rhat={},
            independent=True,
        )

    def _tail_points(self, active: list[Hole]) -> TailPoints:
        standard = [GammaParameters(self.gammas[hole.name].shape, jnp.zeros(())) for hole in active]
        scores = ray_points(jnp.eye(len(active))).T
        log_gs, changes = zip(*map(gamma_tail, standard, scores), strict=True)
        log_masses = beyond_draws(jnp.sum(jnp.stack(changes), 0))
        return jax.lax.stop_gradient(TailPoints(self._values(active, log_gs), log_masses))


def _log_quantiles(shape: Array) -> Array:
    """Of G/a, at `_TABLE_SCORES`."""
    z = jnp.asarray(_TABLE_SCORES)
    searched = log_gamma_quantile(shape, *log_ndtr(jnp.stack([z, -z]))) - jnp.log(shape)
    if float_dtype() == np.float64:
        return searched
    sd = jax.lax.rsqrt(jnp.maximum(shape, _LARGE_SHAPE))
    cornish_fisher = sd * (z - sd * ((z**2 + 2) / 6 - sd * (z**3 + 5 * z) / 36))
    return jnp.where(shape < _LARGE_SHAPE, searched, cornish_fisher)


def _hammersley(size: int) -> np.ndarray:
    """Each row takes every midpoint of an even grid once, in the order of a radical inverse."""
    index = np.arange(_QUASI_RANDOM_POINTS)
    primes = (p for p in range(2, _QUASI_RANDOM_POINTS) if all(p % q for q in range(2, p)))
    rows = [index]
    for _, base in zip(range(size - 1), primes, strict=False):
        powers = base ** np.arange(math.ceil(math.log(_QUASI_RANDOM_POINTS, base)))
        inverse = np.sum(index[:, None] // powers % base / powers, axis=1)
        rows.append(np.argsort(np.argsort(inverse)))
    return (np.array(rows) + 0.5) / _QUASI_RANDOM_POINTS
