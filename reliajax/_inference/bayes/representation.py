"""How a method holds the posterior from one sample: the common interface, and draws."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record, static
from reliajax._core.types import LinkName, Shape, Tree
from reliajax._inference.bayes.diagnostics import LARGEST_RHAT, LEAST_ESS, diagnose
from reliajax._inference.bayes.marginal import Expectations, Quantiles
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.bayes.tails import TailPoints
from reliajax._inference.bayes.values import ParameterValues, filled
from reliajax._inference.bayes.weighted_values import TailValues, WeightedValues
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import holes
from reliajax._model.vector_domains import Correlation
from reliajax._quantities.base import DerivedQuantity, FunctionQuantity, Quantity
from reliajax._quantities.standard import Density
from reliajax._runtime.batching import chunk_width, map_batch, nan_unless
from reliajax._runtime.compile import run_batch

_ELEMENTS_PER_QUANTITY = 8  # the assumed size of its arrays, which sets how many run at once


class Representation(Record):
    """A posterior as one method holds it: `Conjugate`, `LindleyExpansion` or `Draws`.

    The properties allow batch axes. The methods run inside a kernel, on one member of a batch.
    """

    model: ModelLike
    status: Array

    @property
    def batch_shape(self) -> Shape:
        return self.status.shape

    @property
    def has_answers(self) -> Array:
        return self.status == PosteriorStatus.OK

    @property
    def ok(self) -> Array:
        """Whether there are answers, and none of this method's diagnostics speaks against them."""
        return self.has_answers

    def expectations(
        self, quantity: Quantity, summary: Callable[[Expectations], Tree], mean_only: bool = False
    ) -> Tree:
        """summary(marginal) for each entry of the quantity.

        `mean_only` promises that `summary` asks only for the mean, which may need less work.
        """
        raise NotImplementedError

    def quantiles(self, quantity: Quantity, summary: Callable[[Quantiles], Array]) -> Array:
        """summary(marginal) for each entry of the quantity."""
        raise NotImplementedError

    def as_draws(self) -> "Draws":
        raise NotImplementedError

    def example_dist(self) -> ModelLike:
        """The model with some values in its holes, for questions about its structure."""
        raise NotImplementedError

    def link_of(self, quantity: Quantity) -> LinkName:
        return quantity._link(self.example_dist())

    def linked_at(self, quantity: Quantity, values: ParameterValues) -> Array:
        """The quantity on the scale of its link, at each index of the first axis of `values`."""
        count = len(jax.tree.leaves(values)[0])
        return map_batch(
            lambda one: quantity._linked(filled(self.model, one)),
            (count,),
            values,
            at_once=chunk_width(_ELEMENTS_PER_QUANTITY),
        )


class Draws(Representation):
    """Weighted draws. `values` and `log_weights` start with the axes (chains, draws)."""

    values: ParameterValues
    log_weights: Array
    divergences: Array
    tail_points: TailPoints
    missed_mass: Array  # whether the posterior has mass that the draws do not show
    ess: ParameterValues  # this and `rhat` are empty until `with_diagnostics` is called
    rhat: ParameterValues
    independent: bool = static()  # or else they come from Markov chains

    def with_diagnostics(self) -> Self:
        """With `ess` and `rhat`, from a kernel apart from the sampler's. Allows batch axes."""
        ess, rhat = run_batch(_ess_and_rhat, self.batch_shape, (self,))
        return self._replace(ess=ess, rhat=rhat)

    @property
    def ok(self) -> Array:
        ok = self.has_answers & ~self.missed_mass
        for name, ess in self.ess.items():
            mixed = (ess >= LEAST_ESS) & (self.rhat[name] <= LARGEST_RHAT)
            ok &= mixed.reshape(*self.batch_shape, -1).all(axis=-1)
        return ok & (self.divergences == 0)

    def expectations(
        self, quantity: Quantity, summary: Callable[[Expectations], Tree], mean_only: bool = False
    ) -> Tree:
        return self.marginals(quantity, summary)

    def quantiles(self, quantity: Quantity, summary: Callable[[Quantiles], Array]) -> Array:
        return self.marginals(quantity, summary)

    def marginals(self, quantity: Quantity, summary: Callable[[WeightedValues], Tree]) -> Tree:
        """summary(marginal) for each entry of the quantity."""
        link, count = self.link_of(quantity), self.log_weights.size
        # The draws and the tail points go in one call, so that the quantity is compiled once.
        points = {
            name: jnp.concatenate([drawn, self.tail_points.values[name]])
            for name, drawn in self._pooled().items()
        }

        def of_entry(linked: Array) -> Tree:
            drawn = linked[:count].reshape(self.log_weights.shape)
            tail = TailValues(linked[count:], self.tail_points.log_masses)
            seen = linked.at[count:].set(jnp.where(tail.is_counted, tail.linked, linked[0]))
            has_mean = is_known_to_have_mean(quantity, link, seen)
            return summary(WeightedValues(drawn, self.log_weights, has_mean, tail, link))

        return map_entries(of_entry, self.linked_at(quantity, points), 1)

    def as_draws(self) -> Self:
        return self

    def example_dist(self) -> ModelLike:
        return filled(self.model, {name: value[0, 0] for name, value in self.values.items()})

    def linked(self, quantity: Quantity) -> Array:
        """The quantity at each draw, on the scale of its link."""
        linked = self.linked_at(quantity, self._pooled())
        return linked.reshape(*self.log_weights.shape, *linked.shape[1:])

    def _pooled(self) -> ParameterValues:
        return {name: v.reshape(-1, *v.shape[2:]) for name, v in self.values.items()}


def _ess_and_rhat(draws: Draws) -> tuple[ParameterValues, ParameterValues]:
    weights = jnp.exp(draws.log_weights)
    # The entries of all parameters stand side by side, so that `diagnose` is compiled once.
    columns = [value.reshape(*weights.shape, -1) for value in draws.values.values()]
    both = map_entries(
        lambda entry: diagnose(entry, weights, draws.independent), jnp.concatenate(columns, -1), 2
    )
    ess, rhat, start = {}, {}, 0
    for (name, value), column in zip(draws.values.items(), columns, strict=True):
        end = start + column.shape[-1]
        ess[name], rhat[name] = (each[start:end].reshape(value.shape[2:]) for each in both)
        start = end
    for hole in holes(draws.model):
        if isinstance(hole.domain, Correlation):  # its diagonal is constant, and needs no mixing
            diagonal = jnp.eye(len(ess[hole.name]), dtype=bool)
            ess[hole.name] = jnp.where(diagonal, jnp.inf, ess[hole.name])
            rhat[hole.name] = jnp.where(diagonal, 1.0, rhat[hole.name])
    return nan_unless(draws.has_answers, (ess, rhat))


def map_entries(function: Callable[[Array], Tree], array: Array, axes: int) -> Tree:
    """Apply a function of the first `axes` axes at each index of the others, which come first."""
    shape = array.shape[axes:]
    results = jax.vmap(function, -1)(array.reshape(*array.shape[:axes], -1))
    return jax.tree.map(lambda leaf: leaf.reshape((*shape, *leaf.shape[1:])), results)


def innermost(quantity: Quantity) -> Quantity:
    """The quantity without its `.of` and `.at`."""
    return innermost(quantity.quantity) if isinstance(quantity, DerivedQuantity) else quantity


def is_known_to_have_mean(quantity: Quantity, link: LinkName, linked: Array) -> Array:
    """Whether it is a probability or a density, which may look heavy-tailed though it is not."""
    if isinstance(quantity, FunctionQuantity):
        return jnp.all((linked >= 0) & (linked <= 1))
    return jnp.asarray(link in ("logit", "loglog") or isinstance(innermost(quantity), Density))
