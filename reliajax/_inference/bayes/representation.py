"""What each method leaves behind, and the answers that all give in the same way."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record, static
from reliajax._inference.bayes.diagnostics import diagnose, error_of_mean
from reliajax._inference.bayes.losses import Loss
from reliajax._inference.bayes.quantile_table import link_range
from reliajax._inference.bayes.rates import filled
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.bayes.tails import TailPoints
from reliajax._inference.bayes.target import ParameterValues
from reliajax._inference.bayes.weighted_values import TailValues, WeightedValues
from reliajax._inference.results import Interval
from reliajax._quantities.base import DerivedQuantity, FunctionQuantity, Quantity
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import Density
from reliajax._runtime.batching import chunk_width, map_batch, nan_unless

Summary = Callable[[Any], Any]


class Representation(Record):
    """The posterior from one sample."""

    model: Any
    status: Array

    def expectations(self, quantity: Quantity, summary: Summary, mean_only: bool) -> Any:
        """read(law) for each entry of the quantity, where `law` can give expectations."""
        raise NotImplementedError

    def quantiles(self, quantity: Quantity, summary: Summary) -> Any:
        """read(law) for each entry of the quantity, where `law` can give quantiles."""
        raise NotImplementedError

    def as_draws(self) -> "Draws":
        raise NotImplementedError

    def example_dist(self) -> Any:
        raise NotImplementedError

    def link_of(self, quantity: Quantity) -> str:
        return quantity._link(self.example_dist())

    def linked_at(self, quantity: Quantity, values: ParameterValues) -> Array:
        """The quantity on the scale of its link, at each index of the first axis of `values`."""
        count = len(jax.tree.leaves(values)[0])
        return map_batch(
            lambda one: quantity._linked(filled(self.model, one)),
            (count,),
            values,
            at_once=4 * chunk_width(32),
        )


class Draws(Representation):
    """Arrays that start with the axes (chains, draws)."""

    values: ParameterValues
    log_weights: Array
    divergences: Array
    tail_points: TailPoints
    missed_mass: Array  # whether the posterior has mass that the draws do not show
    independent: bool = static()

    def expectations(self, quantity: Quantity, summary: Summary, mean_only: bool) -> Any:
        return self.quantiles(quantity, summary)

    def quantiles(self, quantity: Quantity, summary: Summary) -> Any:
        link = self.link_of(quantity)

        count = self.log_weights.size
        # In one call, so that the quantity is compiled once.
        both = {
            n: jnp.concatenate([v, self.tail_points.values[n]]) for n, v in self._flat().items()
        }

        def entry(linked: Array) -> Any:
            drawn = linked[:count].reshape(self.log_weights.shape)
            tail_values = TailValues(linked[count:], self.tail_points.log_masses)
            counted = jnp.isfinite(tail_values.log_masses) & ~jnp.isnan(tail_values.linked)
            seen = linked.at[count:].set(jnp.where(counted, tail_values.linked, linked[0]))
            return summary(
                WeightedValues(
                    drawn,
                    self.log_weights,
                    is_known_to_have_mean(quantity, link, seen),
                    tail_values,
                    link,
                )
            )

        return each_entry(entry, self.linked_at(quantity, both), 1)

    def as_draws(self) -> "Draws":
        return self

    def example_dist(self) -> Any:
        return filled(self.model, {name: value[0, 0] for name, value in self.values.items()})

    def linked(self, quantity: Quantity) -> Array:
        linked = self.linked_at(quantity, self._flat())
        return linked.reshape(*self.log_weights.shape, *linked.shape[1:])

    def _flat(self) -> ParameterValues:
        return {name: v.reshape(-1, *v.shape[2:]) for name, v in self.values.items()}


def each_entry(function: Callable[[Array], Any], array: Array, axes: int) -> Any:
    """Apply a function of the first `axes` axes at each index of the others, which come first."""
    shape = array.shape[axes:]
    results = jax.vmap(function, -1)(array.reshape(*array.shape[:axes], -1))
    return jax.tree.map(lambda leaf: leaf.reshape((*shape, *leaf.shape[1:])), results)


def innermost(quantity: Quantity) -> Quantity:
    return innermost(quantity.quantity) if isinstance(quantity, DerivedQuantity) else quantity


def is_known_to_have_mean(quantity: Quantity, link: str, linked: Array) -> Array:
    """A probability or a density, far in a tail, looks heavy-tailed though it has a mean."""
    if isinstance(quantity, FunctionQuantity):
        return jnp.all((linked >= 0) & (linked <= 1))
    return jnp.asarray(link in ("logit", "loglog") or isinstance(innermost(quantity), Density))


def bayes_estimate(
    representation: Representation, quantity: Quantity, loss: Loss, *, mean_only: bool
) -> tuple[Array, Array]:
    """The estimate, and whether it leaves out a remote tail in which its expectation diverges."""
    if loss._uses_expectations:
        result, diverges = representation.expectations(
            quantity, with_divergence_flag(loss._estimate), mean_only
        )
    else:
        result, diverges = representation.quantiles(quantity, loss._estimate), False
    result = nan_unless(representation.status == PosteriorStatus.OK, result)
    return result, diverges & ~jnp.isnan(result)


def with_divergence_flag(summary: Summary) -> Summary:
    return lambda law: (summary(law), law.diverges_in_far_tail(summary))


def credible_interval(
    representation: Representation,
    quantity: Quantity,
    loss: Loss,
    tail: Array,
    *,
    kind: str,
    side: str,
    **how: Any,
) -> tuple[Interval, Array]:
    def summary(law: Any) -> Array:
        ends = law.shortest(tail) if kind == "hpd" and side == "two" else law.central(tail)
        open_ = jnp.array([side == "upper", side == "lower"]) & ~jnp.isnan(ends)
        return jnp.where(open_, link_range(law.link), ends)

    usable = (
        (representation.status == PosteriorStatus.OK)
        & (tail > 0)
        & (tail < (0.5 if side == "two" else 1.0))
    )
    ends = nan_unless(usable, representation.quantiles(quantity, summary))
    estimate, diverges = bayes_estimate(representation, quantity, loss, **how)
    return Interval(estimate, ends[..., 0], ends[..., 1]), diverges


def named_draws(representation: Representation) -> tuple[ParameterValues, Array]:
    draws = representation.as_draws()
    return nan_unless(
        representation.status == PosteriorStatus.OK, (draws.values, jnp.exp(draws.log_weights))
    )


def quantity_draws(representation: Representation, quantity: Quantity) -> Array:
    values = LINKS[representation.link_of(quantity)].inverse(
        representation.as_draws().linked(quantity)
    )
    return nan_unless(representation.status == PosteriorStatus.OK, values)


def mixing(draws: Draws) -> dict[str, tuple[Array, Array]]:
    """The effective sample size and R-hat of each parameter."""
    weights = jnp.exp(draws.log_weights)
    columns = [value.reshape(*weights.shape, -1) for value in draws.values.values()]
    both = each_entry(
        lambda entry: diagnose(entry, weights, draws.independent), jnp.concatenate(columns, -1), 2
    )
    both, results, start = nan_unless(draws.status == PosteriorStatus.OK, both), {}, 0
    for (name, value), column in zip(draws.values.items(), columns, strict=True):
        ess, rhat = (a[start : start + column.shape[-1]].reshape(value.shape[2:]) for a in both)
        results[name] = ess, rhat
        start += column.shape[-1]
    return results


def monte_carlo_error(draws: Draws, quantity: Quantity) -> Array:
    def summary(law: WeightedValues) -> Array:
        error = error_of_mean(law.values, jnp.exp(law.log_weights), draws.independent)
        return jnp.where(jnp.isnan(law.mean()), jnp.nan, error)

    return nan_unless(draws.status == PosteriorStatus.OK, draws.quantiles(quantity, summary))
