"""The holes of a model, as a vector of unconstrained coordinates of order one."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record
from reliajax._distributions.family import Family
from reliajax._model.covariate_model import UNSTANDARDISED, CovariateModel, typical_condition
from reliajax._model.domains import Location
from reliajax._model.fields import Shared
from reliajax._model.holes import Hole, holes, like, members
from reliajax._model.parametric import sites
from reliajax._model.sample_summary import SampleSummary, Standardisation

_Ancestors = tuple[tuple[Any, Standardisation], ...]


def is_multimodal(model: Any) -> bool:
    return any(member._multimodal for _, member in members(model))


class Coordinates(Record):
    """A model without batch axes, and the frames, from the data, that scale its coordinates."""

    model: Any
    frames: dict[str, Any]  # by the prefix of each family or law
    conditions: dict[str, Any]  # the typical covariates, by the prefix of each family

    @classmethod
    def around(cls, model: Any, summaries: Sequence[SampleSummary]) -> Self:
        frames: dict[str, Any] = {}
        conditions: dict[str, Any] = {}

        def visit(prefix: str, node: Any, summary: SampleSummary) -> None:
            frames[prefix] = frame = node._frame(summary)
            conditions[prefix] = typical_condition(summary) if node._covariate_models() else {}
            for path, child in node._children():
                seen = node._summary_for(path, summary)
                if isinstance(child, CovariateModel):
                    host = _host(node, path, frame, seen)
                    frames[f"{prefix}{path}."] = child._frames(seen, host)
                else:
                    visit(f"{prefix}{path}.", child, seen)

        for (prefix, member), summary in zip(members(model), summaries, strict=True):
            visit(prefix, member, summary)
        return cls(model, *jax.lax.stop_gradient((frames, conditions)))

    def constrain(self, point: Any) -> Any:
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
                value = hole.domain.constrain(coordinate, self._shared_frame(hole))
                shared |= {site.path: value for site in hole.sites}
            else:
                own[hole.name] = coordinate

        def visit(prefix: str, node: Any, above: _Ancestors) -> Any:
            frame = self._frame(prefix, node, above)
            mine = {name: own[prefix + name] for name in node._declared if prefix + name in own}
            given = {n: shared[prefix + n] for n in node._declared if prefix + n in shared}
            if isinstance(node, CovariateModel):
                return node._replace(**given)._constrain(mine, frame)
            anchored = _anchored_hole(node)
            plain = {
                name: node._declared[name].domain.constrain(coordinate, frame)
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
        for outer, outer_frame in () if isinstance(node, CovariateModel) else above:
            frame = outer._follow(outer_frame, node, frame)
        return frame

    def _with_anchor(
        self, prefix: str, node: Any, field: str, coordinate: Array, frame: Standardisation
    ) -> Any:
        """Fill the anchored parameter. Life-stress laws are taken at the typical condition."""
        if not node._covariate_models():
            return node._from_anchor(coordinate, frame)
        typical = node._replace(**{field: None})._at(self.conditions[prefix])
        value = getattr(typical._from_anchor(coordinate, frame), field)
        if (law := getattr(node, field)) is not None:
            level = node._declared[field].domain.unconstrain(value, UNSTANDARDISED)
            value = law._with_level(level, self.frames[f"{prefix}{field}."])
        return node._replace(**{field: value})

    def unconstrain(self, dist: Any) -> Array:
        """The coordinates of a distribution. A shared parameter is read from its first site."""
        found: dict[str, Array] = {}

        def visit(prefix: str, node: Any, filled: Any, above: _Ancestors) -> None:
            frame = self._frame(prefix, node, above)
            if isinstance(node, CovariateModel):
                found.update({prefix + n: c for n, c in filled._unconstrain(frame).items()})
                return
            for (path, child), (_, value) in zip(node._children(), filled._children(), strict=True):
                visit(f"{prefix}{path}.", child, value, (*above, (filled, frame)))
            for name, declared in node._declared.items():
                if name == _anchored_hole(node):
                    typical = (
                        filled._at(self.conditions[prefix]) if node._covariate_models() else filled
                    )
                    found[_anchor_path(prefix, node, name)] = typical._to_anchor(frame)
                elif getattr(node, name) is None:
                    found[prefix + name] = declared.domain.unconstrain(getattr(filled, name), frame)

        for (prefix, member), (_, filled) in zip(members(self.model), members(dist), strict=True):
            visit(prefix, member, filled, ())
        values = self.estimates(dist)
        coordinates = [
            hole.domain.unconstrain(values[hole.name], self._shared_frame(hole))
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

    def _shared_frame(self, hole: Hole) -> Standardisation:
        site = hole.sites[0]
        if isinstance(site.owner, CovariateModel):
            return site.owner._shared_frame(site.field, self.frames[site.prefix])
        families = [site for site in hole.sites if not isinstance(site.owner, CovariateModel)]
        return hole.domain.common_frame([self.frames[site.prefix] for site in families])


def _anchored_hole(node: Family) -> str | None:
    """The anchored field, if it is a hole of its own or a law whose intercept is one."""
    if (name := node._anchored_field) is None:
        return None
    value = getattr(node, name)
    return (
        name if (value._intercept if isinstance(value, CovariateModel) else value) is None else None
    )


def _anchor_path(prefix: str, node: Family, field: str) -> str:
    return (
        prefix + field + (".intercept" if isinstance(getattr(node, field), CovariateModel) else "")
    )


def _host(
    node: Family, path: str, frame: Standardisation, summary: SampleSummary
) -> Standardisation:
    """The frame of the linear predictor of a law that fills this field."""
    if path in node._declared and isinstance(node._declared[path].domain, Location):
        return frame
    # Lives that span many orders of magnitude call for slopes to match.
    return Standardisation(jnp.zeros(()), jnp.maximum(0.5 * summary.log_frame.spread, 1.0))
