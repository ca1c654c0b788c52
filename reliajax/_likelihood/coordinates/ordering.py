"""One order for exchangeable components, so that an estimate's name means one thing.

The likelihood has a maximum for each order, and which of them a search returns is an accident.
"""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.multi_component import MultiComponent
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._likelihood.coordinates.exchangeable import exchangeable_pairs, permuted
from reliajax._likelihood.types import ModelLike
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.holes import like, members
from reliajax._model.model import Model
from reliajax._model.parametric import Node, Parametric, children, map_children

# By the prefix of a `MultiComponent`, the component that goes to each place.
Orders: TypeAlias = dict[str, Array]


class OrderedCoordinates(Coordinates):
    """The coordinates of a search, with the components of its result put in order."""

    orders: Orders

    def constrain(self, point: Array | Sequence[Array]) -> ModelLike:
        return _reordered(self._as_searched().constrain(point), self.orders)

    def unconstrain(self, dist: ModelLike) -> Array:
        return self._as_searched().unconstrain(_reordered(dist, self.orders, undo=True))

    def _as_searched(self) -> Coordinates:
        # Known values that are exchanged are equal, but their derivatives need not be.
        model = _reordered(self.model, self.orders, undo=True)
        return Coordinates(model, self.standardisations, self.conditions)


def ordered_by_median(coordinates: Coordinates, point: Array, wanted: Array) -> Coordinates:
    """`coordinates`, with exchangeable components in order of their medians at this point.

    Where `wanted` is false, the order stays as it is.
    """
    orders: Orders = {}

    def visit(prefix: str, model: Parametric, dist: Parametric) -> None:
        if isinstance(model, Model):  # its likelihood may tell the components apart
            return
        if isinstance(model, MultiComponent) and (pairs := exchangeable_pairs(model)) is not None:
            assert isinstance(dist, MultiComponent)
            typical = (
                at_covariates(dist, coordinates.conditions[prefix])
                if covariate_models_of(dist)
                else dist
            )
            medians = jnp.stack([component.median() for component in typical.components])
            usable = wanted & ~jnp.any(jnp.isnan(medians))
            orders[prefix] = _sorting(jnp.where(usable, medians, 0.0), pairs)
        for (path, child), (_, filled) in zip(children(model), children(dist), strict=True):
            visit(f"{prefix}{path}.", child, filled)

    fixed, point = jax.lax.stop_gradient((coordinates, point))
    filled = fixed.constrain(point)
    for (prefix, model), (_, dist) in zip(members(fixed.model), members(filled), strict=True):
        visit(prefix, model, dist)
    if not orders:
        return coordinates
    return OrderedCoordinates(
        coordinates.model, coordinates.standardisations, coordinates.conditions, orders
    )


def _sorting(keys: Array, exchangeable: Array) -> Array:
    """A stable argsort within each class of exchangeable entries."""
    earlier = jnp.tri(len(keys), k=-1, dtype=bool)
    before = (keys < keys[:, None]) | ((keys == keys[:, None]) & earlier)
    rank, place = (jnp.sum(exchangeable & ahead, axis=1) for ahead in (before, earlier))
    return jnp.argmax(exchangeable & (rank == place[:, None]), axis=1)


def _reordered(model: ModelLike, orders: Orders, undo: bool = False) -> ModelLike:
    """The prefixes are those of the search, so inner components move first and return last."""

    def visit(prefix: str, node: Node) -> Node:
        if undo and prefix in orders and isinstance(node, MultiComponent):
            node = permuted(node, jnp.argsort(orders[prefix]))
        node = map_children(node, lambda path, child: visit(f"{prefix}{path}.", child))
        if not undo and prefix in orders and isinstance(node, MultiComponent):
            node = permuted(node, orders[prefix])
        return node

    return like(model, [visit(prefix, member) for prefix, member in members(model)])
