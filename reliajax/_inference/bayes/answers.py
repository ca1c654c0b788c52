"""The kernels behind `Posterior`'s methods. Each works on one member of a batch."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import jax.numpy as jnp
from jax import Array

from reliajax._core.types import Side
from reliajax._inference.bayes.diagnostics import error_of_mean
from reliajax._inference.bayes.losses import ExpectationLoss, Loss, SquaredLoss
from reliajax._inference.bayes.marginal import Expectations, Quantiles, link_range
from reliajax._inference.bayes.representation import Draws, Representation
from reliajax._inference.bayes.values import ParameterValues
from reliajax._inference.bayes.weighted_values import WeightedValues
from reliajax._inference.results import Interval
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._runtime.batching import nan_unless

CredibleKind: TypeAlias = Literal["hpd", "central"]


def bayes_estimate(
    posterior: Representation, quantity: Quantity, loss: Loss
) -> tuple[Array, Array]:
    """The estimate, and whether it leaves out a far tail in which its expectation diverges."""
    diverges: Array | bool = False
    if isinstance(loss, ExpectationLoss):
        summary, mean_only = with_divergence_flag(loss._estimate), isinstance(loss, SquaredLoss)
        result, diverges = posterior.expectations(quantity, summary, mean_only)
    else:
        result = posterior.quantiles(quantity, loss._estimate)
    result = nan_unless(posterior.has_answers, result)
    return result, diverges & ~jnp.isnan(result)


def with_divergence_flag(
    summary: Callable[[Expectations], Array],
) -> Callable[[Expectations], tuple[Array, Array]]:
    return lambda marginal: (summary(marginal), marginal.diverges_in_far_tail(summary))


def credible_interval(
    posterior: Representation,
    quantity: Quantity,
    loss: Loss,
    tail: Array,
    *,
    kind: CredibleKind,
    side: Side,
) -> tuple[Interval, Array]:
    """The interval, and the flag of `bayes_estimate` for its estimate."""

    def bounds(marginal: Quantiles) -> Array:
        is_shortest = kind == "hpd" and side == "two"
        ends = marginal.shortest(tail) if is_shortest else marginal.central(tail)
        is_open = jnp.array([side == "upper", side == "lower"]) & ~jnp.isnan(ends)
        return jnp.where(is_open, link_range(marginal.link), ends)

    # A traced level could not be checked before now.
    usable = posterior.has_answers & (tail > 0) & (tail < (0.5 if side == "two" else 1.0))
    ends = nan_unless(usable, posterior.quantiles(quantity, bounds))
    estimate, diverges = bayes_estimate(posterior, quantity, loss)
    return Interval(estimate, ends[..., 0], ends[..., 1]), diverges


def draws_and_weights(posterior: Representation) -> tuple[ParameterValues, Array]:
    draws = posterior.as_draws()
    return nan_unless(posterior.has_answers, (draws.values, jnp.exp(draws.log_weights)))


def quantity_draws(posterior: Representation, quantity: Quantity) -> Array:
    values = LINKS[posterior.link_of(quantity)].inverse(posterior.as_draws().linked(quantity))
    return nan_unless(posterior.has_answers, values)


def monte_carlo_error(draws: Draws, quantity: Quantity) -> Array:
    def error(marginal: WeightedValues) -> Array:
        result = error_of_mean(marginal.values, jnp.exp(marginal.log_weights), draws.independent)
        return jnp.where(jnp.isnan(marginal.mean()), jnp.nan, result)

    return nan_unless(draws.has_answers, draws.marginals(quantity, error))
