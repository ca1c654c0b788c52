"""One order for components that could trade places, so that an estimate's name means one thing.

The likelihood has a maximum for each order, and which of them a search returns is an accident.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.multi_component import MultiComponent
from reliajax._distributions.family import Family
from reliajax._likelihood.coordinates.coordinates import Coordinates
from reliajax._model.holes import like, members

Orders = dict[
    str, Array
]  # by the prefix of a `MultiComponent`: the component that goes to each place


class OrderedCoordinates(Coordinates):
    """The coordinates of a search, with the components of its result put in order."""

    orders: Orders

    def constrain(self, point: Any) -> Any:
        return _reordered(self._as_searched().constrain(point), self.orders)

    def unconstrain(self, dist: Any) -> Array:
        return self._as_searched().unconstrain(_reordered(dist, self.orders, undo=True))

    def _as_searched(self) -> Coordinates:
        # Known values that trade places are equal, but their derivatives need not be.
        model = _reordered(self.model, self.orders, undo=True)
        return Coordinates(model, self.frames, self.conditions)


def ordered_by_median(coordinates: Coordinates, point: Array, wanted: Array) -> Coordinates:
    """`coordinates`, with medians that rise at this point wherever components can trade places."""
    orders: Orders = {}

    def visit(prefix: str, model: Any, dist: Any) -> None:
        if isinstance(model, MultiComponent) and (tradable := model._tradable()) is not None:
            typical = dist._at(coordinates.conditions[prefix]) if dist._covariate_models() else dist
            medians = jnp.stack([member.median() for member in typical.components])
            usable = wanted & ~jnp.any(jnp.isnan(medians))
            orders[prefix] = _sorting(jnp.where(usable, medians, 0.0), tradable)
        for (path, child), (_, filled) in zip(model._components(), dist._components(), strict=True):
            visit(f"{prefix}{path}.", child, filled)

    fixed, point = jax.lax.stop_gradient((coordinates, point))
    pairs = zip(members(fixed.model), members(fixed.constrain(point)), strict=True)
    for (prefix, model), (_, dist) in pairs:
        visit(prefix, model, dist)
    return (
        OrderedCoordinates(coordinates.model, coordinates.frames, coordinates.conditions, orders)
        if orders
        else coordinates
    )


def _sorting(keys: Array, tradable: Array) -> Array:
    """A stable argsort within each class of entries that can trade places."""
    earlier = jnp.tri(len(keys), k=-1, dtype=bool)
    before = (keys < keys[:, None]) | ((keys == keys[:, None]) & earlier)
    rank, place = (jnp.sum(tradable & ahead, axis=1) for ahead in (before, earlier))
    return jnp.argmax(tradable & (rank == place[:, None]), axis=1)


def _reordered(model: Any, orders: Orders, undo: bool = False) -> Any:
    """The prefixes are those of the search, so inner components move first and return last."""

    def visit(prefix: str, node: Any) -> Any:
        if undo and prefix in orders:
            node = node._in_order(jnp.argsort(orders[prefix]))
        node = node._map_children(
            lambda path, child: (
                visit(f"{prefix}{path}.", child) if isinstance(child, Family) else child
            )
        )
        return node._in_order(orders[prefix]) if not undo and prefix in orders else node

    return like(model, [visit(prefix, member) for prefix, member in members(model)])
