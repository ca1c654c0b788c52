"""The parameters that a model leaves to be estimated, and the members of a tuple of models."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from reliajax._core.types import Shape
from reliajax._model.domains import Domain
from reliajax._model.fields import Shared
from reliajax._model.parametric import Parametric, ParametricTree, Site, hole_names, sites


class Hole(NamedTuple):
    """One parameter to estimate. A shared one may have several sites."""

    name: str
    sites: tuple[Site, ...]

    @property
    def is_shared(self) -> bool:
        return isinstance(self.sites[0].value, Shared)

    @property
    def domain(self) -> Domain:
        """An array that is `Shared` with no other parameter is shared among its own entries."""
        site = self.sites[0]
        alone = len(self.sites) == 1 and self.is_shared
        return (alone and site.declared.domain.tied(site.owner)) or site.declared.domain

    @property
    def is_tied(self) -> bool:
        """Whether this is an array whose entries are all one number."""
        return self.domain is not self.sites[0].declared.domain

    @property
    def shape(self) -> Shape:
        """The shape of its coordinates."""
        if len({site.declared.domain.suffixes(site.owner) for site in self.sites}) > 1:
            paths = ", ".join(site.path for site in self.sites)
            raise ValueError(f"Shared({self.name!r}) joins parameters of different sizes: {paths}")
        return (len(self.domain.suffixes(self.sites[0].owner)),) if self.domain.ndim else ()


def holes(model: ParametricTree) -> list[Hole]:
    """The holes of a model, in the order of their first sites."""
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


def like(model: object, items: Sequence[Any]) -> Any:
    """A tuple of the items if `model` is a tuple, else the only item."""
    return tuple(items) if isinstance(model, tuple) else items[0]


def require_no_holes(model: Parametric) -> None:
    if names := hole_names(model):
        raise ValueError(
            f"{model!r} is a model with holes, not a distribution: no value for "
            f"{', '.join(names)}. Give the values, or estimate them and use rj.fit(...).dist"
        )
