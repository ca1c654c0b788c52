"""Trees of named parameters, some of which may be holes."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from reliajax._core.arrays import float_dtype, namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record
from reliajax._model.domains import POSITIVE
from reliajax._model.fields import Declaration, Shared, parameter


class Parametric(Record):
    """A record of declared arrays and of components, which are parametric records themselves."""

    _declared: ClassVar[dict[str, Declaration]] = {}
    _component_names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        for name, annotation in inspect.get_annotations(cls).items():
            bare = cls.__dict__.get(name) is None and "ClassVar" not in str(annotation)
            if bare:
                setattr(cls, name, parameter(POSITIVE))
        super().__init_subclass__()
        fields = dataclasses.fields(cls)
        cls._component_names = tuple(f.name for f in fields if f.metadata.get("component"))
        cls._declared = {
            f.name: f.metadata.get("declared", Declaration(POSITIVE))
            for f in fields
            if f.name in cls._leaf_names and f.name not in cls._component_names
        }

    def __post_init__(self) -> None:
        for name in self._component_names:
            self._set(**{name: self._checked_component(name, getattr(self, name))})
        for name, declared in self._declared.items():
            value = getattr(self, name)
            if not (declared.estimable and is_open(value)):
                self._set(**{name: self._checked_value(name, value)})
        try:
            batch_shape(self)
        except ValueError:
            shapes = {site.path: np.shape(site.value) for site in sites(self) if site.known}
            raise ValueError(
                f"the shapes of {type(self).__name__}'s parameters do not broadcast: {shapes}"
            ) from None

    def _checked_value(self, name: str, value: Any) -> Any:
        label, domain = f"{type(self).__name__}'s {name}", self._declared[name].domain
        value = as_floats(label, value)
        if value.ndim < domain.ndim:
            raise ValueError(f"{label} must have {domain.ndim} or more axes, got {value.ndim}")
        require(label, domain.contains(value), domain.requirement, None if domain.ndim else value)
        return value

    def _checked_component(self, name: str, value: Any) -> Any:
        value = tuple(value) if isinstance(value, list) else value
        members = value if isinstance(value, tuple) else (value,)
        if not members or not all(isinstance(member, Parametric) for member in members):
            raise ValueError(
                f"{type(self).__name__}'s {name} takes distributions, such as rj.Weibull(); "
                f"got {value!r}"
            )
        return value

    def _children(self) -> Iterator[tuple[str, "Parametric"]]:
        """The components and life-stress laws directly below this record, by relative path."""
        for name in self._leaf_names:
            value = getattr(self, name)
            if isinstance(value, Parametric):
                yield name, value
            elif isinstance(value, tuple):
                yield from ((f"{name}.{index}", item) for index, item in enumerate(value))

    def _map_children(self, change: Callable[[str, Any], Any]) -> Self:
        """Replace each child by change(relative path, child)."""
        changed: dict[str, Any] = {}
        for name in self._leaf_names:
            value = getattr(self, name)
            if isinstance(value, Parametric):
                changed[name] = change(name, value)
            elif isinstance(value, tuple):
                changed[name] = tuple(change(f"{name}.{i}", v) for i, v in enumerate(value))
        return self._replace(**changed)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by path, such as "shape" or "base.rate". A hole's value is None."""
        return params(self)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return batch_shape(self)


class Site(NamedTuple):
    """One place in a model that holds an array or a hole."""

    prefix: str
    owner: Parametric
    field: str

    @property
    def path(self) -> str:
        return self.prefix + self.field

    @property
    def value(self) -> Any:
        return getattr(self.owner, self.field)

    @property
    def declared(self) -> Declaration:
        return self.owner._declared[self.field]

    @property
    def known(self) -> bool:
        return not is_open(self.value)

    @property
    def name(self) -> str:
        """The key in `params`."""
        return self.value.name if isinstance(self.value, Shared) else self.path


def is_open(value: Any) -> bool:
    """Whether a parameter holds a hole or a life-stress law, and no array."""
    return value is None or isinstance(value, Shared | Parametric)


def sites(model: Any, prefix: str = "") -> Iterator[Site]:
    """Every site of a record or a tuple of records, in the order of the fields."""
    if isinstance(model, tuple):
        for index, member in enumerate(model):
            yield from sites(member, f"{prefix}{index}.")
        return
    for name in model._leaf_names:
        value = getattr(model, name)
        if isinstance(value, Parametric | tuple):
            yield from sites(value, f"{prefix}{name}.")
        elif name in model._declared:
            yield Site(prefix, model, name)


def map_sites(model: Any, change: Callable[[Site], Any], prefix: str = "") -> Any:
    """The model with change(site) in place of each site's value."""
    if isinstance(model, tuple):
        return tuple(map_sites(m, change, f"{prefix}{i}.") for i, m in enumerate(model))
    own = {
        name: change(Site(prefix, model, name))
        for name in model._declared
        if not isinstance(getattr(model, name), Parametric)
    }
    rebuilt = model._map_children(lambda path, child: map_sites(child, change, f"{prefix}{path}."))
    return rebuilt._replace(**own)


def params(model: Any) -> dict[str, Any]:
    return {
        site.name: site.value if site.known else None
        for site in sites(model)
        if site.declared.estimable
    }


def hole_names(model: Any) -> list[str]:
    return list(dict.fromkeys(site.name for site in sites(model) if not site.known))


def batch_shape(model: Any) -> tuple[int, ...]:
    shapes = ((np.shape(s.value), s.declared.domain.ndim) for s in sites(model) if s.known)
    return np.broadcast_shapes(*(shape[: len(shape) - ndim] for shape, ndim in shapes))


def map_batch_axes(model: Any, change: Callable[[Any, tuple[int, ...]], Any]) -> Any:
    """Apply change(array, the shape of one value) to every array of the model."""

    def change_site(site: Site) -> Any:
        if not site.known:
            return site.value
        shape = np.shape(site.value)
        return change(site.value, shape[len(shape) - site.declared.domain.ndim :])

    return map_sites(model, change_site)


def broadcast(model: Any, shape: tuple[int, ...]) -> Any:
    """The model with every array's batch axes of the given shape."""
    return map_batch_axes(model, lambda a, one: namespace(a).broadcast_to(a, (*shape, *one)))


def add_batch_axis(model: Any) -> Any:
    """The model with a last batch axis of length 1, to broadcast against rows or nodes."""
    return map_batch_axes(model, lambda a, one: jnp.expand_dims(a, -1 - len(one)))


def in_domain(model: Any) -> jax.Array:
    """Whether the known values, which may be traced, are allowed."""
    allowed = jnp.asarray(True)
    for site in sites(model):
        if site.known:
            allowed &= site.declared.domain.contains(jnp.asarray(site.value, float_dtype()))
    return allowed
