"""The holes of a model, as a vector of unconstrained coordinates of order one.

A model is a tree, and each node is known by its prefix, such as "base.". The coordinate of a hole
is of one of five kinds:

- a shared hole, and a plain one, go through the transform of their domain;
- the coefficients of a covariate model are centred and scaled together;
- an anchored parameter is filled last, as it depends on the other parameters of its node;
- a hole anywhere in an `rj.Model` is the link of its value, shifted and scaled.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.record import Record
from reliajax._core.types import PyTree
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators.shifted import Shifted
from reliajax._distributions.support import is_on_log_scale
from reliajax._likelihood.coordinates import covariates, rescaling, transforms
from reliajax._likelihood.coordinates.anchors import Anchor, anchor_of
from reliajax._likelihood.coordinates.rescaling import ModelSummary
from reliajax._likelihood.coordinates.standardisations import (
    Standardisations,
    follow_threshold,
    for_field,
    standardise,
)
from reliajax._likelihood.coordinates.transforms import UNSTANDARDISED, Ceiling
from reliajax._likelihood.starts.summaries import summary_for
from reliajax._likelihood.types import ModelLike
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.domains import Location
from reliajax._model.holes import Hole, holes, like, members
from reliajax._model.model import Model
from reliajax._model.parametric import Parametric, children, map_children, map_sites, sites
from reliajax._model.sample_summary import SampleSummary, Standardisation

# The value and the ceiling of each estimated threshold above a node, outermost first.
_Thresholds: TypeAlias = tuple[tuple[Array, Ceiling], ...]


class Coordinates(Record):
    """A model without batch axes, and what its data say about the scale of its parameters."""

    model: ModelLike
    standardisations: dict[str, Standardisations]  # by the prefix of each node
    conditions: dict[str, dict[str, Array]]  # the typical covariates, likewise

    @classmethod
    def around(cls, model: ModelLike, summaries: Sequence[PyTree]) -> Self:
        """Coordinates whose origin is near the data. `summaries` has one for each member."""
        standardisations: dict[str, Standardisations] = {}
        conditions: dict[str, dict[str, Array]] = {}

        def visit(prefix: str, node: Parametric, summary: SampleSummary) -> None:
            standardisations[prefix] = own = standardise(node, summary)
            has_covariates = isinstance(node, Distribution) and covariate_models_of(node)
            conditions[prefix] = covariates.typical_condition(summary) if has_covariates else {}
            for path, child in children(node):
                seen = summary_for(node, path, summary)
                if isinstance(child, CovariateModel):
                    predictor = _standardise_predictor(node, path, own, seen)
                    by_name = covariates.standardise_coefficients(child, seen, predictor)
                    standardisations[f"{prefix}{path}."] = by_name
                else:
                    visit(f"{prefix}{path}.", child, seen)

        for (prefix, member), summary in zip(members(model), summaries, strict=True):
            if isinstance(summary, ModelSummary):
                standardisations[prefix] = summary.rescalings
            else:
                visit(prefix, member, summary)
        return cls(model, *jax.lax.stop_gradient((standardisations, conditions)))

    # ---- From coordinates to parameters

    def constrain(self, point: Array | Sequence[Array]) -> ModelLike:
        """The model with its holes filled from these coordinates."""
        coordinates: dict[str, Array] = {}  # of the holes that their nodes fill, by path
        shared: dict[str, Array] = {}  # the values of the others, by path
        position = 0
        for hole in holes(self.model):
            size = math.prod(hole.shape)
            entries = [point[index] for index in range(position, position + size)]
            coordinate = jnp.stack(entries) if hole.shape else entries[0]
            position += size
            if self._stands_alone(hole):
                value = rescaling.constrain(hole.domain, coordinate, self.standardisation_of(hole))
                shared |= {site.path: value for site in hole.sites}
            else:
                coordinates[hole.name] = coordinate

        def fill(prefix: str, node: Parametric, thresholds: _Thresholds) -> Parametric:
            if isinstance(node, Model):
                return map_sites(node, lambda site: shared.get(prefix + site.path, site.value))
            own, given = _own(coordinates, prefix, node), _own(shared, prefix, node)
            if isinstance(node, CovariateModel):
                by_name = self._by_name(prefix)
                return covariates.constrain_coefficients(node._replace(**given), own, by_name)
            standardisations = self._of_node(prefix, node, thresholds)
            anchor = _open_anchor(node)
            plain = {
                name: transforms.constrain(
                    node._declared[name].domain, coordinate, for_field(standardisations, name)
                )
                for name, coordinate in own.items()
                if anchor is None or name != anchor.field
            }
            node = node._replace(**given, **plain)
            below = thresholds + _threshold_of(node, standardisations)
            node = map_children(node, lambda path, child: fill(f"{prefix}{path}.", child, below))
            if anchor is None or not isinstance(node, Distribution):
                return node
            coordinate = coordinates[_anchor_path(prefix, node, anchor)]
            value = self._anchored_value(prefix, node, anchor, coordinate, standardisations)
            return node._replace(**{anchor.field: value})

        return like(self.model, [fill(prefix, node, ()) for prefix, node in members(self.model)])

    def _anchored_value(
        self,
        prefix: str,
        node: Distribution,
        anchor: Anchor,
        coordinate: Array,
        standardisations: Standardisations,
    ) -> Array | CovariateModel:
        """If a covariate model fills the anchored parameter, the coordinate sets its intercept."""
        standardisation = for_field(standardisations, anchor.field)
        if not covariate_models_of(node):
            return anchor.constrain(node, coordinate, standardisation)
        typical = at_covariates(node._replace(**{anchor.field: None}), self.conditions[prefix])
        value = anchor.constrain(typical, coordinate, standardisation)
        if (covariate_model := getattr(node, anchor.field)) is None:
            return value
        linked = transforms.unconstrain(node._declared[anchor.field].domain, value, UNSTANDARDISED)
        by_name = self._by_name(f"{prefix}{anchor.field}.")
        return covariates.with_typical_predictor(covariate_model, linked, by_name)

    # ---- From parameters to coordinates

    def unconstrain(self, dist: ModelLike) -> Array:
        """The coordinates of a filled model. A shared parameter is read from its first site."""
        found: dict[str, Array] = {}

        def read(prefix: str, node: Parametric, filled: Parametric, above: _Thresholds) -> None:
            if isinstance(filled, CovariateModel):
                own = covariates.unconstrain_coefficients(filled, self._by_name(prefix))
                found.update({prefix + name: coordinate for name, coordinate in own.items()})
                return
            standardisations = self._of_node(prefix, node, above)
            below = above + _threshold_of(filled, standardisations)
            for (path, child), (_, value) in zip(children(node), children(filled), strict=True):
                read(f"{prefix}{path}.", child, value, below)
            anchor = _open_anchor(node)
            for name, declared in node._declared.items():
                if anchor is not None and name == anchor.field:
                    found[_anchor_path(prefix, node, anchor)] = anchor.unconstrain(
                        self._at_typical(prefix, filled), for_field(standardisations, name)
                    )
                elif getattr(node, name) is None:
                    found[prefix + name] = transforms.unconstrain(
                        declared.domain, getattr(filled, name), for_field(standardisations, name)
                    )

        for (prefix, member), (_, filled) in zip(members(self.model), members(dist), strict=True):
            if not isinstance(member, Model):
                read(prefix, member, filled, ())
        values = self.estimates(dist)
        coordinates = [
            rescaling.unconstrain(hole.domain, values[hole.name], self.standardisation_of(hole))
            if self._stands_alone(hole)
            else found[hole.name]
            for hole in holes(self.model)
        ]
        return jnp.concatenate([jnp.atleast_1d(coordinate) for coordinate in coordinates])

    def _at_typical(self, prefix: str, node: Parametric) -> Parametric:
        if isinstance(node, Distribution) and covariate_models_of(node):
            return at_covariates(node, self.conditions[prefix])
        return node

    # ---- The estimates by name

    def estimates(self, dist: ModelLike) -> dict[str, Array]:
        """The values that `dist` has in the model's holes, by name."""
        values = {site.path: site.value for site in sites(dist)}
        return {hole.name: values[hole.sites[0].path] for hole in holes(self.model)}

    def independent(self, estimates: Mapping[str, Array]) -> Array:
        """The entries of the estimates that determine the rest, one for each coordinate."""
        return jnp.concatenate(
            [hole.domain.independent(estimates[hole.name]) for hole in holes(self.model)]
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each entry of `independent`: the rows of a covariance matrix."""
        return tuple(
            hole.name + suffix
            for hole in holes(self.model)
            for suffix in hole.domain.suffixes(hole.sites[0].owner)
        )

    # ---- Looking up standardisations

    def standardisation_of(self, hole: Hole) -> Standardisation:
        """For a hole whose coordinate must not depend on any other, such as a shared one."""
        rescalings = self._rescalings()
        others = [site for site in hole.sites if site.path not in rescalings]
        if not others:
            return rescalings[hole.sites[0].path]
        first = others[0]
        if isinstance(first.owner, CovariateModel):
            by_name = self._by_name(first.prefix)
            return covariates.standardise_shared_coefficient(first.owner, first.field, by_name)
        each = [
            for_field(self.standardisations[site.prefix], site.field)
            for site in others
            if not isinstance(site.owner, CovariateModel)
        ]
        return transforms.common_standardisation(hole.domain, each)

    def _stands_alone(self, hole: Hole) -> bool:
        """Whether the hole's value depends on its own coordinates only."""
        return hole.is_shared or hole.sites[0].path in self._rescalings()

    def _rescalings(self) -> dict[str, Standardisation]:
        """By the path of each open site in an `rj.Model`."""
        return {
            prefix + path: own
            for prefix, member in members(self.model)
            if isinstance(member, Model)
            for path, own in self._by_name(prefix).items()
        }

    def _of_node(self, prefix: str, node: Parametric, above: _Thresholds) -> Standardisations:
        own = self.standardisations[prefix]
        for threshold, ceiling in above:
            assert isinstance(node, Distribution)
            assert isinstance(own, Standardisation)
            own = follow_threshold(own, is_on_log_scale(node), threshold, ceiling)
        return own

    def _by_name(self, prefix: str) -> covariates.ByCoefficient:
        by_name = self.standardisations[prefix]
        assert isinstance(by_name, dict)
        return by_name


def is_multimodal(model: ModelLike) -> bool:
    """Whether a fit should try all its starts, and not stop at the first maximum."""

    def visit(node: Parametric) -> bool:
        own = getattr(node, "_multimodal", False)
        return own or any(visit(child) for _, child in children(node))

    return any(visit(member) for _, member in members(model))


def _own(by_path: Mapping[str, Array], prefix: str, node: Parametric) -> dict[str, Array]:
    """The entries that belong to the node's own parameters, by field."""
    return {name: by_path[prefix + name] for name in node._declared if prefix + name in by_path}


def _threshold_of(node: Parametric, standardisations: Standardisations) -> _Thresholds:
    if isinstance(node, Shifted) and isinstance(standardisations, Ceiling):
        return ((node.threshold, standardisations),)
    return ()


def _open_anchor(node: Parametric) -> Anchor | None:
    """The node's anchor, if the parameter, or the intercept of its covariate model, is None."""
    if (anchor := anchor_of(node)) is None:
        return None
    value = getattr(node, anchor.field)
    value = value._intercept if isinstance(value, CovariateModel) else value
    return anchor if value is None else None


def _anchor_path(prefix: str, node: Parametric, anchor: Anchor) -> str:
    by_covariates = isinstance(getattr(node, anchor.field), CovariateModel)
    return prefix + anchor.field + (".intercept" if by_covariates else "")


def _standardise_predictor(
    node: Parametric, field: str, own: Standardisations, summary: SampleSummary
) -> Standardisation:
    """For the linear predictor of the covariate model that fills this field."""
    if field in node._declared and isinstance(node._declared[field].domain, Location):
        return for_field(own, field)
    # Lives that span many orders of magnitude call for slopes to match.
    spread = jnp.maximum(0.5 * summary.log_standardisation.spread, 1.0)
    return Standardisation(jnp.zeros(()), spread)
