"""The holes of a model, as a vector of unconstrained coordinates of order one."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record
from reliajax._distributions.family import Family
from reliajax._model.covariate_model import UNIT_FRAME, Law, typical_condition
from reliajax._model.domains import Domain, Location
from reliajax._model.fields import Shared
from reliajax._model.parametric import Site, sites
from reliajax._model.sample_summary import Frame, Sketch

_Ancestors = tuple[tuple[Any, Frame], ...]


class Hole(NamedTuple):
    """One parameter to estimate. A shared one has several sites."""

    name: str
    sites: tuple[Site, ...]

    @property
    def domain(self) -> Domain:
        """An array that is `Shared` with no other parameter is shared among its own entries."""
        site = self.sites[0]
        alone = len(self.sites) == 1 and isinstance(site.value, Shared)
        return (alone and site.declared.domain.tied(site.owner)) or site.declared.domain

    @property
    def is_tied(self) -> bool:
        return self.domain is not self.sites[0].declared.domain

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its coordinates."""
        if len({s.declared.domain.suffixes(s.owner) for s in self.sites}) > 1:
            paths = ", ".join(site.path for site in self.sites)
            raise ValueError(f"Shared({self.name!r}) joins parameters of different sizes: {paths}")
        return (len(self.domain.suffixes(self.sites[0].owner)),) if self.domain.ndim else ()


def holes(model: Any) -> list[Hole]:
    groups: dict[str, list[Site]] = {}
    for site in sites(model):
        if site.declared.estimable:
            groups.setdefault(site.name, []).append(site)
    for name, group in groups.items():
        if len(group) > 1 and not all(isinstance(site.value, Shared) for site in group):
            raise ValueError(f"Shared({name!r}) has the name of another parameter; choose another")
        if len({site.declared.domain.link for site in group}) > 1:
            paths = ", ".join(site.path for site in group)
            raise ValueError(f"Shared({name!r}) joins parameters of different ranges: {paths}")
    return [Hole(name, tuple(group)) for name, group in groups.items() if not group[0].known]


def members(model: Any) -> list[tuple[str, Any]]:
    """Each model of a tuple, or the only one, with the prefix of its paths."""
    if isinstance(model, tuple):
        return [(f"{index}.", member) for index, member in enumerate(model)]
    return [("", model)]


def is_multimodal(model: Any) -> bool:
    return any(member._multimodal for _, member in members(model))


def like(model: Any, items: Sequence[Any]) -> Any:
    """A tuple if `model` is one, else the only item."""
    return tuple(items) if isinstance(model, tuple) else items[0]


class Space(Record):
    """A model without batch axes, and the frames, from the data, that scale its coordinates."""

    model: Any
    frames: dict[str, Any]  # by the prefix of each family or law
    conditions: dict[str, Any]  # the typical covariates, by the prefix of each family

    @classmethod
    def around(cls, model: Any, sketches: Sequence[Sketch]) -> Self:
        frames: dict[str, Any] = {}
        conditions: dict[str, Any] = {}

        def visit(prefix: str, node: Any, sketch: Sketch) -> None:
            frames[prefix] = frame = node._frame(sketch)
            conditions[prefix] = typical_condition(sketch) if node._laws() else {}
            for path, child in node._children():
                seen = node._sketch_for(path, sketch)
                if isinstance(child, Law):
                    host = _host(node, path, frame, seen)
                    frames[f"{prefix}{path}."] = child._frames(seen, host)
                else:
                    visit(f"{prefix}{path}.", child, seen)

        for (prefix, member), sketch in zip(members(model), sketches, strict=True):
            visit(prefix, member, sketch)
        return cls(model, *jax.lax.stop_gradient((frames, conditions)))

    def place(self, point: Any) -> Any:
        """The distribution, or tuple of them, at these coordinates."""
        own: dict[str, Array] = {}
        shared: dict[str, Array] = {}
        position = 0
        for hole in holes(self.model):
            size = math.prod(hole.shape)
            entries = [point[index] for index in range(position, position + size)]
            coordinate = jnp.stack(entries) if hole.shape else entries[0]
            position += size
            if isinstance(hole.sites[0].value, Shared):
                value = hole.domain.place(coordinate, self._shared_frame(hole))
                shared |= {site.path: value for site in hole.sites}
            else:
                own[hole.name] = coordinate

        def visit(prefix: str, node: Any, above: _Ancestors) -> Any:
            frame = self._frame(prefix, node, above)
            mine = {name: own[prefix + name] for name in node._declared if prefix + name in own}
            given = {n: shared[prefix + n] for n in node._declared if prefix + n in shared}
            if isinstance(node, Law):
                return node._replace(**given)._place(mine, frame)
            anchored = _anchored_hole(node)
            plain = {
                name: node._declared[name].domain.place(coordinate, frame)
                for name, coordinate in mine.items()
                if name != anchored
            }
            node = node._replace(**given, **plain)
            above = (*above, (node, frame))
            node = node._map_children(lambda path, child: visit(f"{prefix}{path}.", child, above))
            if anchored is None:
                return node
            coordinate = own[_anchor_path(prefix, node, anchored)]
            return self._with_anchor(prefix, node, anchored, coordinate, frame)

        return like(self.model, [visit(prefix, m, ()) for prefix, m in members(self.model)])

    def _frame(self, prefix: str, node: Any, above: _Ancestors) -> Any:
        """A family's frame may follow a parameter of one above it, such as a threshold."""
        frame = self.frames[prefix]
        for outer, outer_frame in () if isinstance(node, Law) else above:
            frame = outer._follow(outer_frame, node, frame)
        return frame

    def _with_anchor(
        self, prefix: str, node: Any, field: str, coordinate: Array, frame: Frame
    ) -> Any:
        """Fill the anchored parameter. Life-stress laws are taken at the typical condition."""
        if not node._laws():
            return node._from_anchor(coordinate, frame)
        typical = node._replace(**{field: None})._at(self.conditions[prefix])
        value = getattr(typical._from_anchor(coordinate, frame), field)
        if (law := getattr(node, field)) is not None:
            level = node._declared[field].domain.locate(value, UNIT_FRAME)
            value = law._with_level(level, self.frames[f"{prefix}{field}."])
        return node._replace(**{field: value})

    def locate(self, dist: Any) -> Array:
        """The coordinates of a distribution. A shared parameter is read from its first site."""
        found: dict[str, Array] = {}

        def visit(prefix: str, node: Any, filled: Any, above: _Ancestors) -> None:
            frame = self._frame(prefix, node, above)
            if isinstance(node, Law):
                found.update({prefix + n: c for n, c in filled._locate(frame).items()})
                return
            for (path, child), (_, value) in zip(node._children(), filled._children(), strict=True):
                visit(f"{prefix}{path}.", child, value, (*above, (filled, frame)))
            for name, declared in node._declared.items():
                if name == _anchored_hole(node):
                    typical = filled._at(self.conditions[prefix]) if node._laws() else filled
                    found[_anchor_path(prefix, node, name)] = typical._to_anchor(frame)
                elif getattr(node, name) is None:
                    found[prefix + name] = declared.domain.locate(getattr(filled, name), frame)

        for (prefix, member), (_, filled) in zip(members(self.model), members(dist), strict=True):
            visit(prefix, member, filled, ())
        values = self.estimates(dist)
        coordinates = [
            hole.domain.locate(values[hole.name], self._shared_frame(hole))
            if isinstance(hole.sites[0].value, Shared)
            else found[hole.name]
            for hole in holes(self.model)
        ]
        return jnp.concatenate([jnp.atleast_1d(coordinate) for coordinate in coordinates])

    def estimates(self, dist: Any) -> dict[str, Array]:
        """The values that `dist` has in the model's holes, by name."""
        values = {site.path: site.value for site in sites(dist)}
        return {hole.name: values[hole.sites[0].path] for hole in holes(self.model)}

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each entry of `independent`: the rows of a covariance matrix."""
        return tuple(
            hole.name + suffix
            for hole in holes(self.model)
            for suffix in hole.domain.suffixes(hole.sites[0].owner)
        )

    def independent(self, estimates: Mapping[str, Array]) -> Array:
        """The entries of the estimates that determine the rest, one for each coordinate."""
        return jnp.concatenate([h.domain.independent(estimates[h.name]) for h in holes(self.model)])

    def _shared_frame(self, hole: Hole) -> Frame:
        site = hole.sites[0]
        if isinstance(site.owner, Law):
            return site.owner._shared_frame(site.field, self.frames[site.prefix])
        families = [site for site in hole.sites if not isinstance(site.owner, Law)]
        return hole.domain.common_frame([self.frames[site.prefix] for site in families])


def _anchored_hole(node: Family) -> str | None:
    """The anchored field, if it is a hole of its own or a law whose intercept is one."""
    if (name := node._anchored_field) is None:
        return None
    value = getattr(node, name)
    return name if (value._intercept if isinstance(value, Law) else value) is None else None


def _anchor_path(prefix: str, node: Family, field: str) -> str:
    return prefix + field + (".intercept" if isinstance(getattr(node, field), Law) else "")


def _host(node: Family, path: str, frame: Frame, sketch: Sketch) -> Frame:
    """The frame of the linear predictor of a law that fills this field."""
    if path in node._declared and isinstance(node._declared[path].domain, Location):
        return frame
    # Lives that span many orders of magnitude call for slopes to match.
    return Frame(jnp.zeros(()), jnp.maximum(0.5 * sketch.log_frame.spread, 1.0))
