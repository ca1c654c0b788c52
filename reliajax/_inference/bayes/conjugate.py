"""Independent gamma posteriors of rates, and the law of any quantity of them, without sampling.

Expectations come from the trapezoid rule in the log rates. Quantiles come from the quantity
along lines through the rates' normal scores, where it rises or falls. What depends on over two
rates, or has a peak, is read from evenly spread points instead.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.rates import rate_power_of
from reliajax._inference.bayes.quantile_table import NORMAL_SCORES, interpolate, mixture_table
from reliajax._inference.bayes.rates import (
    GammaParameters,
    are_proper,
    filled,
    gamma_posteriors,
    owner_of,
    parameter_at,
)
from reliajax._inference.bayes.representation import (
    Draws,
    Representation,
    Summary,
    each_entry,
    innermost,
    is_known_to_have_mean,
)
from reliajax._inference.bayes.rounding import has_unresolved_rate
from reliajax._inference.bayes.status import PosteriorStatus, fail_where
from reliajax._inference.bayes.tails import TailPoints, beyond_draws, gamma_tail, ray_points
from reliajax._inference.bayes.target import ParameterValues, are_valid_inputs
from reliajax._inference.bayes.weighted_values import QuadratureNodes, TailValues
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.holes import Hole, holes, members
from reliajax._numerics.special.incomplete_gamma import log_gamma_quantile
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.normal import log_ndtr
from reliajax._quantities.base import MemberQuantity, Quantity, QuantityAtCondition
from reliajax._quantities.standard import Hazard, Mean, Parameter, Quantile, Reliability
from reliajax._quantities.stress_strength import PairQuantity
from reliajax._runtime.compile import run_batch

_MONOTONE = (Parameter, Reliability, Hazard, Quantile, Mean, PairQuantity)
_SPREAD_POINTS = 2**14
_LINES = 15
_TABLE_SCORES = tuple(step / 5 for step in range(-50, 51))
# From this shape on, three terms of a series give a quantile better than float32 can search for it.
_LARGE_SHAPE = 1e4


class Conjugate(Representation):
    """The dicts have an entry for each hole."""

    laws: dict[str, GammaParameters]
    log_quantiles: dict[str, Array]  # of Gamma(a, 1)/a, at `_TABLE_SCORES`

    @classmethod
    def of(cls, model: Any, likelihoods: Likelihoods, priors: Any) -> Self:
        dist = filled(model, {name: jnp.ones(()) for name in priors})
        laws = gamma_posteriors(holes(model), priors, dist, likelihoods)
        status = jnp.where(are_proper(laws), PosteriorStatus.OK, PosteriorStatus.IMPROPER)
        status = fail_where(status, has_unresolved_rate(laws), PosteriorStatus.IMPRECISE)
        status = jnp.where(
            are_valid_inputs(model, likelihoods, priors), status, PosteriorStatus.INVALID_INPUT
        )
        laws = jax.tree.map(lambda leaf: jnp.where(status == PosteriorStatus.OK, leaf, 1.0), laws)
        return cls(model, status, laws, {})

    def tabulated(self) -> Self:
        """With the gamma quantiles, from a kernel of their own that all models share."""
        shape = self.status.shape
        tables = {n: run_batch(_log_quantiles, shape, (law.shape,)) for n, law in self.laws.items()}
        return self._replace(log_quantiles=tables)

    def example_dist(self) -> Any:
        return filled(self.model, {name: jnp.ones(()) for name in self.laws})

    def expectations(self, quantity: Quantity, summary: Summary, mean_only: bool) -> Any:
        active, link = self._active(quantity), self.link_of(quantity)
        if len(active) > 2:
            return self._spread(active).quantiles(quantity, summary)
        near = mean_only and len(active) == 2 and link in ("logit", "loglog")
        count = 385 if len(active) == 1 else 41 if near else 97
        units, log_weights = zip(*(self._rule(h, count, near) for h in active), strict=True)
        linked = self._linked_on(quantity, active, jnp.meshgrid(*units, indexing="ij"))
        log_weight = sum(jnp.meshgrid(*log_weights, indexing="ij"))
        log_weight -= jax.nn.logsumexp(log_weight)

        def entry(linked: Array) -> Any:
            # Rates too extreme to matter may be too extreme for the quantity's formula.
            idle = jnp.isnan(linked) & (log_weight < 2.0 * math.log(epsilon()))
            linked = jnp.where(idle, linked.ravel()[jnp.argmax(log_weight)], linked)
            surely_has_mean = is_known_to_have_mean(quantity, link, linked)
            return summary(
                QuadratureNodes(linked, log_weight, surely_has_mean, TailValues.none(), link)
            )

        return each_entry(entry, linked, len(active))

    def quantiles(self, quantity: Quantity, summary: Summary) -> Any:
        active, link = self._active(quantity), self.link_of(quantity)
        if len(active) > 2:
            return self._spread(active).quantiles(quantity, summary)
        scores, weights, aligned = self._lines(quantity, active)
        linked = self._linked_on(quantity, active, self._at_scores(active, scores))

        def entry(rows: Array) -> tuple[Any, Array]:
            centre = rows[len(rows) // 2]
            rows = jnp.where(centre[-1] < centre[0], rows[:, ::-1], rows)
            body = rows[:, np.abs(NORMAL_SCORES) <= 6]
            rises = jnp.all(body[:, 1:] >= body[:, :-1])
            # Far out, rounding or overflow may break an order that holds in truth.
            rows = jnp.where(jnp.isnan(rows), np.copysign(np.inf, NORMAL_SCORES), rows)
            result = summary(mixture_table(jax.lax.cummax(rows, 1), weights, link))
            result = jnp.where(jnp.any(jnp.isnan(body)), jnp.nan, result)
            return result, rises

        result, rises = each_entry(entry, linked, 2)
        if isinstance(innermost(quantity), _MONOTONE):
            return result
        exact = rises & aligned
        exact = exact.reshape(exact.shape + (1,) * (result.ndim - exact.ndim))
        return jnp.where(exact, result, self._spread(active).quantiles(quantity, summary))

    def as_draws(self) -> Draws:
        return self._spread(holes(self.model))

    def _active(self, quantity: Quantity) -> list[Hole]:
        """The holes on which the quantity may depend."""
        every = holes(self.model)
        while isinstance(quantity, QuantityAtCondition):
            quantity = quantity.quantity
        if isinstance(quantity, Parameter):
            found = [h for h in every if any(site.path == quantity.name for site in h.sites)]
        elif isinstance(quantity, MemberQuantity):
            quantity._derive(self.model)
            prefix = members(self.model)[quantity.index][0]
            found = [h for h in every if any(site.prefix == prefix for site in h.sites)]
        else:
            found = every
        return found or every[:1]

    def _values(self, active: list[Hole], units: Any) -> ParameterValues:
        """The parameters where each active rate is exp(unit)/b, for a posterior Gamma(a, b)."""
        dist = self.example_dist()
        values = dict.fromkeys(self.laws, jnp.ones_like(units[0]))
        for hole, unit in zip(active, units, strict=True):
            log_rate = unit - self.laws[hole.name].log_rate
            values[hole.name] = parameter_at(log_rate, owner_of(hole, dist))
        return values

    def _linked_on(self, quantity: Quantity, active: list[Hole], units: Any) -> Array:
        linked = self.linked_at(quantity, self._values(active, [unit.ravel() for unit in units]))
        return linked.reshape(*units[0].shape, *linked.shape[1:])

    def _rule(self, hole: Hole, count: int, near: bool) -> tuple[Array, Array]:
        """Nodes and log weights for the log of a Gamma(a, 1) variable."""
        shape = self.laws[hole.name].shape
        size = jax.lax.stop_gradient(jnp.maximum(shape, 1.0))
        power = jnp.abs(rate_power_of(owner_of(hole, self.example_dist())))
        # As far as the fourth power of the rate, and of the parameter, stays in range.
        reach = -0.22 * math.log(np.finfo(float_dtype()).tiny) * jnp.minimum(power, 1.0)
        left, right = reach, jnp.minimum(reach, 12.0)
        if near:
            bulk = 32.0 / size + 8.0 / jnp.sqrt(size)
            left, right = jnp.where(shape < 1, left, jnp.minimum(left, bulk)), jnp.log1p(bulk)
        ends = jax.lax.stop_gradient(jnp.arcsinh(jnp.stack([-left, right]) * jnp.sqrt(size)))
        steps = jnp.linspace(ends[0], ends[1], count)
        offset = jnp.sinh(steps) / jnp.sqrt(size)
        y = offset + jnp.log(size / shape)
        log_weights = log_gamma1p_and_peak(shape)[1] - shape * (jnp.expm1(y) - y)
        log_weights += jnp.log(jnp.cosh(steps) * (steps[1] - steps[0]) / jnp.sqrt(size))
        # Under a vague prior much of the mass may lie below the first node, which stands for it.
        rest = -jnp.expm1(jax.nn.logsumexp(log_weights[1:]))
        matters = log_weights[0] > 0.75 * math.log(epsilon())
        first = jnp.log(jnp.where(matters & (rest > 0), rest, 1.0))
        first = jnp.where(matters & (rest > 0), first, log_weights[0])
        return jnp.log(size) + offset, log_weights.at[0].set(first)

    def _at_scores(self, active: list[Hole], scores: Any) -> Array:
        """The logs of Gamma(a, 1) variables at these normal scores, with a row for each hole."""
        knots = jnp.asarray(_TABLE_SCORES)
        tables = jnp.stack([self.log_quantiles[hole.name] for hole in active])
        look_up = jax.vmap(jax.vmap(interpolate, (0, None, None)), (0, None, 0))
        log_shapes = jnp.log(jnp.stack([self.laws[hole.name].shape for hole in active]))
        logs = log_shapes[:, None] + look_up(scores.reshape(len(active), -1), knots, tables)
        return logs.reshape(scores.shape)

    def _lines(self, quantity: Quantity, active: list[Hole]) -> tuple[Array, Array, Array]:
        """Scores on parallel lines, the lines' weights, and which entries rise along them.

        The scores are independent standard normals in any rotation, so the lines may follow
        the quantity's gradient. Its law then changes little from one line to the next.
        """
        if len(active) == 1:
            return jnp.asarray(NORMAL_SCORES)[None, None], jnp.ones(1), jnp.asarray(True)
        shapes = jnp.stack([self.laws[hole.name].shape for hole in active])[:, None]
        cross = np.array([[1.0, -1.0, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0]])
        linked = self._linked_on(quantity, active, jnp.log(shapes) + cross / jnp.sqrt(shapes))
        linked = jax.lax.stop_gradient(linked)
        angles = jnp.nan_to_num(jnp.arctan2(linked[2] - linked[3], linked[0] - linked[1]))
        angle = 0.5 * jnp.arctan2(jnp.mean(jnp.sin(2 * angles)), jnp.mean(jnp.cos(2 * angles)))
        across, weights = np.polynomial.hermite_e.hermegauss(_LINES)
        cosine, sine, across = jnp.cos(angle), jnp.sin(angle), across[:, None]
        along = jnp.asarray(NORMAL_SCORES)
        scores = jnp.stack([cosine * along - sine * across, sine * along + cosine * across])
        return scores, jnp.asarray(weights / weights.sum()), jnp.abs(jnp.cos(angles - angle)) > 0.9

    def _spread(self, active: list[Hole]) -> Draws:
        """Hammersley's points, as one chain of equal weights."""
        scores = jax.scipy.special.ndtri(_hammersley(len(active)))
        values = self._values(active, self._at_scores(active, scores[:, None]))
        log_weights = jnp.full((1, _SPREAD_POINTS), -math.log(_SPREAD_POINTS))
        tail_points, no = self._tails(active), jnp.asarray(False)
        return Draws(
            self.model, self.status, values, log_weights, jnp.int32(0), tail_points, no, True
        )

    def _tails(self, active: list[Hole]) -> TailPoints:
        # As laws of Gamma(a, 1) variables, which is what `_values` takes.
        laws = [GammaParameters(self.laws[hole.name].shape, jnp.zeros(())) for hole in active]
        scores = ray_points(jnp.eye(len(active))).T
        units, changes = zip(*map(gamma_tail, laws, scores), strict=True)
        tail_points = TailPoints(
            self._values(active, units), beyond_draws(jnp.sum(jnp.stack(changes), 0))
        )
        return jax.lax.stop_gradient(tail_points)


def _log_quantiles(shape: Array) -> Array:
    z = jnp.asarray(_TABLE_SCORES)
    searched = log_gamma_quantile(shape, *log_ndtr(jnp.stack([z, -z]))) - jnp.log(shape)
    if float_dtype() == np.float64:
        return searched
    sd = jax.lax.rsqrt(jnp.maximum(shape, _LARGE_SHAPE))
    cornish_fisher = sd * (z - sd * ((z**2 + 2) / 6 - sd * (z**3 + 5 * z) / 36))
    return jnp.where(shape < _LARGE_SHAPE, searched, cornish_fisher)


def _hammersley(size: int) -> np.ndarray:
    """Each row takes every midpoint of an even grid once, in the order of a radical inverse."""
    index = np.arange(_SPREAD_POINTS)
    primes = (p for p in range(2, _SPREAD_POINTS) if all(p % q for q in range(2, p)))
    rows = [index]
    for _, base in zip(range(size - 1), primes, strict=False):
        powers = base ** np.arange(math.ceil(math.log(_SPREAD_POINTS, base)))
        inverse = np.sum(index[:, None] // powers % base / powers, axis=1)
        rows.append(np.argsort(np.argsort(inverse)))
    return (np.array(rows) + 0.5) / _SPREAD_POINTS
