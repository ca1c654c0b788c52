"""Checking the planning values, the design and the model against each other."""

import dataclasses
from typing import Any

from reliajax._core.arrays import is_traced
from reliajax._core.checks import brief, require
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.holes import holes, members
from reliajax._model.parametric import Site, batch_shape, map_sites, sites


def checked_inputs(truth: Any, design: Any, model: Any) -> tuple[Any, Any, tuple[Design, ...]]:
    """The truth with the model's holes in it, the truth, and a design for each of its members."""
    truth = tuple(truth) if isinstance(truth, list) else truth
    designs = _one_for_each(design, [dist for _, dist in members(truth)])
    if model is None:
        model = map_sites(truth, lambda site: None if _is_usually_estimated(site) else site.value)
    else:
        model = _with_holes_of(tuple(model) if isinstance(model, list) else model, truth)
    if not holes(model):
        raise ValueError("the model has no holes, so there is nothing to estimate")
    return model, truth, designs


def require_one_concrete(caller: str, inputs: tuple[Any, Any, tuple[Design, ...]]) -> None:
    if is_traced(inputs) or batch_shape(inputs) or isinstance(inputs[1], tuple):
        raise ValueError(
            f"{caller} chooses whole numbers of units, so it needs one distribution, with no "
            "batch axes, outside jit, vmap and grad"
        )


def _one_for_each(design: Any, dists: list[Any]) -> tuple[Design, ...]:
    designs = tuple(design) if isinstance(design, tuple | list) else (design,) * len(dists)
    if len(designs) != len(dists) or not all(isinstance(each, Design) for each in designs):
        raise ValueError(
            "design must be a design, such as rj.TypeII(50, 30), or a tuple with one for each "
            f"distribution; got {brief(design)}"
        )
    for each, dist in zip(designs, dists, strict=True):
        each._check(dist)
    return designs


def _is_usually_estimated(site: Site) -> bool:
    """Whether leaving the parameter out makes it a hole."""
    field = site.owner.__dataclass_fields__.get(site.field)
    return site.declared.estimable and (
        field is None or field.default in (None, dataclasses.MISSING)
    )


def _with_holes_of(model: Any, truth: Any) -> Any:
    def outline(tree: Any) -> list[tuple[str, str]]:
        return [(s.path, type(s.owner).__name__) for s in sites(tree) if s.declared.estimable]

    is_model = all(isinstance(member, Distribution) for _, member in members(model))
    if not is_model or outline(model) != outline(truth):
        raise ValueError(
            f"model must be the truth with holes in it, but {model!r} is not {truth!r}"
        )
    values = {site.path: site.value for site in sites(truth)}
    owners = {site.path: site.owner for site in sites(truth)}
    for site in sites(model):
        if isinstance(site.owner, CovariateModel) and _features(site.owner) != _features(
            owners[site.path]
        ):
            raise ValueError(
                "model must be the truth with holes in it, but the covariates, units or acts_on "
                f"of its {site.owner!r} are not those of {owners[site.path]!r}"
            )
        if site.known and site.declared.estimable:
            _require_equal(f"the model's {site.path}", site.value, values[site.path], "the truth's")
    for hole in holes(model):
        first, *others = (site.path for site in hole.sites)
        for path in others:
            _require_equal(f"the shared {path}", values[path], values[first], first)
        if hole.is_tied:
            _require_equal(
                f"the shared {first}", values[first], values[first][..., :1], f"{first}.0"
            )
    open_ = {site.path: site.value for hole in holes(model) for site in hole.sites}
    return map_sites(truth, lambda site: open_.get(site.path, site.value))


def _features(law: Any) -> list[tuple[str, str, str, bool]]:
    """What each coefficient multiplies."""
    on_rate = law._acts_on == "rate"
    return [
        (term.covariate, term.form, term.unit or "kelvin", on_rate and term.form != "linear")
        for term in law._terms
    ]


def _require_equal(name: str, value: Any, other: Any, whose: str) -> None:
    require(name, abs(value - other) <= 1e-6 * abs(other), f"must equal {whose}", value)
