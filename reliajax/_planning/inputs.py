"""Checking the planning values, the design and the model against each other."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import brief, require
from reliajax._core.types import AnyArray
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.holes import holes, members
from reliajax._model.parametric import Site, batch_shape, map_sites, sites

# Several samples take a tuple, with a distribution for each. Users may also give a list.
Distributions: TypeAlias = Distribution | tuple[Distribution, ...]
DistributionsLike: TypeAlias = Distribution | Sequence[Distribution]
DesignsLike: TypeAlias = Design | Sequence[Design]

# Two values count as equal within this relative error, so that one may have been through float32.
_EQUALITY_TOLERANCE = 1e-6


class PlanInputs(NamedTuple):
    """The first three arguments of every planning kernel."""

    model: Distributions  # the truth, with holes for the parameters to be estimated
    truth: Distributions
    designs: tuple[Design, ...]  # one for each member of the truth


def checked_inputs(
    truth: DistributionsLike, design: DesignsLike, model: DistributionsLike | None
) -> PlanInputs:
    """Without a `model`, every parameter that would be a hole if left out is estimated."""
    truth = _list_as_tuple(truth)
    designs = _design_for_each(design, [dist for _, dist in members(truth)])
    if model is None:
        with_holes = map_sites(truth, lambda s: None if _is_hole_if_left_out(s) else s.value)
    else:
        with_holes = _with_holes_of(_list_as_tuple(model), truth)
    if not holes(with_holes):
        raise ValueError("the model has no holes, so there is nothing to estimate")
    return PlanInputs(with_holes, truth, designs)


def require_one_concrete(caller: str, inputs: PlanInputs) -> None:
    if is_traced(inputs) or batch_shape(inputs) or isinstance(inputs.truth, tuple):
        raise ValueError(
            f"{caller} chooses whole numbers of units, so it needs one distribution, with no "
            "batch axes, outside jit, vmap and grad"
        )


def units_by_subtest(design: Design) -> list[int | AnyArray]:
    """The number of units at each level of stress. Every design but `UpperRecords` has one."""
    return [subtest.n for subtest, _ in design._subtests()]  # type: ignore[attr-defined]


def _list_as_tuple(dists: DistributionsLike) -> Distributions:
    return tuple(dists) if isinstance(dists, Sequence) else dists


def _design_for_each(design: DesignsLike, dists: list[Distribution]) -> tuple[Design, ...]:
    designs = tuple(design) if isinstance(design, Sequence) else (design,) * len(dists)
    if len(designs) != len(dists) or not all(isinstance(each, Design) for each in designs):
        raise ValueError(
            "design must be a design, such as rj.TypeII(50, 30), or a tuple with one for each "
            f"distribution; got {brief(design)}"
        )
    for each, dist in zip(designs, dists, strict=True):
        each._check(dist)
    return designs


def _is_hole_if_left_out(site: Site) -> bool:
    field = site.owner.__dataclass_fields__.get(site.field)
    return site.declared.estimable and (
        field is None or field.default in (None, dataclasses.MISSING)
    )


def _with_holes_of(model: Distributions, truth: Distributions) -> Distributions:
    """The truth with the model's holes in it, once the two are seen to agree elsewhere."""
    _require_same_structure(model, truth)
    _require_same_values(model, truth)
    markers = {site.path: site.value for hole in holes(model) for site in hole.sites}
    return map_sites(truth, lambda site: markers.get(site.path, site.value))


def _require_same_structure(model: Distributions, truth: Distributions) -> None:
    def outline(dists: Distributions) -> list[tuple[str, str]]:
        return [(s.path, type(s.owner).__name__) for s in sites(dists) if s.declared.estimable]

    is_model = all(isinstance(member, Distribution) for _, member in members(model))
    if not is_model or outline(model) != outline(truth):
        raise ValueError(
            f"model must be the truth with holes in it, but {model!r} is not {truth!r}"
        )
    true_owners = {site.path: site.owner for site in sites(truth)}
    for site in sites(model):
        if not isinstance(site.owner, CovariateModel):
            continue
        other = true_owners[site.path]
        if not isinstance(other, CovariateModel) or _features(site.owner) != _features(other):
            raise ValueError(
                "model must be the truth with holes in it, but the covariates, units or acts_on "
                f"of its {site.owner!r} are not those of {other!r}"
            )


def _features(covariate_model: CovariateModel) -> list[tuple[str, str, str, bool]]:
    """What each coefficient multiplies."""
    on_rate = covariate_model._acts_on == "rate"
    return [
        (term.covariate, term.form, term.unit or "kelvin", on_rate and term.form != "linear")
        for term in covariate_model._terms
    ]


def _require_same_values(model: Distributions, truth: Distributions) -> None:
    """The truth must have the model's known values, and one value for each shared parameter."""
    values = {site.path: site.value for site in sites(truth)}
    for site in sites(model):
        if site.known and site.declared.estimable:
            _require_equal(f"the model's {site.path}", site.value, values[site.path], "the truth's")
    for hole in holes(model):
        first, *others = (site.path for site in hole.sites)
        for path in others:
            _require_equal(f"the shared {path}", values[path], values[first], first)
        if hole.is_tied:
            entries = values[first]
            _require_equal(f"the shared {first}", entries, entries[..., :1], f"{first}.0")


def _require_equal(name: str, value: AnyArray, other: AnyArray, other_name: str) -> None:
    xp = namespace(value, other)
    equal = xp.abs(value - other) <= _EQUALITY_TOLERANCE * xp.abs(other)
    require(name, equal, f"must equal {other_name}", value)
