"""Functions over trees of records that declare parameters, some of which may be holes.

A root class, such as that of the distributions, becomes parametric with these lines:

    _declared: ClassVar[dict[str, Declaration]] = {}

    def __init_subclass__(cls) -> None:
        declare_bare_fields(cls)
        super().__init_subclass__()
        cls._declared = declarations(cls)

    def __post_init__(self) -> None:
        check_parameters(self)
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias, TypeGuard, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, namespace
from reliajax._core.checks import as_floats, require
from reliajax._core.record import Record
from reliajax._core.types import AnyArray, Shape, Tree
from reliajax._model.fields import (
    Declaration,
    Shared,
    Value,
    declaration_of,
    is_component,
    positive,
)


class Parametric(Protocol):
    """A record whose fields hold declared arrays, holes, or other parametric records."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _declared: ClassVar[dict[str, Declaration]]
    _leaf_names: ClassVar[tuple[str, ...]]

    def _replace(self, **changes: Any) -> Self: ...

    def _set(self, **values: Any) -> None: ...


Node = TypeVar("Node", bound=Parametric)
ParametricTree: TypeAlias = Parametric | tuple["ParametricTree", ...]


def is_parametric(value: object) -> TypeGuard[Parametric]:
    return isinstance(value, Record) and hasattr(value, "_declared")


def is_open(value: object) -> bool:
    """Whether a parameter holds a hole or a covariate model, and no array."""
    return value is None or isinstance(value, Shared) or is_parametric(value)


# ---- Defining a class


def require_free_names(cls: type, base: type, settable: tuple[str, ...] = ()) -> None:
    """A parameter would hide a member of `base` of its name. A class may set the `settable`."""
    for name, annotation in inspect.get_annotations(cls).items():
        if "ClassVar" in str(annotation) or name.startswith("_") or not hasattr(base, name):
            continue
        advice = "call it something else"
        if name in settable:
            advice = f"set it with no annotation, as `{name} = ...`"
        raise TypeError(
            f"{cls.__name__}'s parameter {name!r} hides {base.__name__}.{name}: {advice}"
        )


def declare_bare_fields(cls: type[Record]) -> None:
    """Make each field with no default a positive parameter, before `cls` becomes a dataclass."""
    for name, annotation in inspect.get_annotations(cls).items():
        if cls.__dict__.get(name) is None and "ClassVar" not in str(annotation):
            setattr(cls, name, positive())


def declarations(cls: type[Record]) -> dict[str, Declaration]:
    """The declaration of each field that holds an array, once `cls` is a dataclass."""
    return {
        field.name: declaration_of(field)
        for field in dataclasses.fields(cls)
        if field.name in cls._leaf_names and not is_component(field)
    }


# ---- Constructing a record


def check_parameters(record: Parametric) -> None:
    """Check a new record's fields, and store its values as arrays. For `__post_init__`."""
    for field in record.__dataclass_fields__.values():
        if is_component(field):
            record._set(**{field.name: _checked_components(record, field.name)})
    for name, declared in record._declared.items():
        value = getattr(record, name)
        left_out = is_open(value) if declared.estimable else declared.optional and value is None
        if not left_out:
            record._set(**{name: checked_value(record, name, value)})
    try:
        batch_shape(record)
    except ValueError:
        shapes = {site.path: np.shape(site.value) for site in sites(record) if site.known}
        raise ValueError(
            f"the shapes of {type(record).__name__}'s parameters do not broadcast: {shapes}"
        ) from None


def checked_value(record: Parametric, name: str, value: Value) -> AnyArray:
    """`value` as an array, if it lies in the domain of the record's parameter `name`."""
    label, domain = f"{type(record).__name__}'s {name}", record._declared[name].domain
    array = as_floats(label, value)
    if array.ndim < domain.ndim:
        raise ValueError(f"{label} must have {domain.ndim} or more axes, got {array.ndim}")
    require(label, domain.contains(array), domain.requirement, None if domain.ndim else array)
    domain.require_size(label, array, record)
    return array


def _checked_components(record: Parametric, name: str) -> ParametricTree:
    value = getattr(record, name)
    value = tuple(value) if isinstance(value, list) else value
    members = value if isinstance(value, tuple) else (value,)
    if not members or not all(map(is_parametric, members)):
        raise ValueError(
            f"{type(record).__name__}'s {name} takes distributions, such as rj.Weibull(); "
            f"got {value!r}"
        )
    return value


# ---- One level of the tree


def children(record: Parametric) -> Iterator[tuple[str, Parametric]]:
    """The components and covariate models directly below a record, by relative path."""
    for name in record._leaf_names:
        value = getattr(record, name)
        if is_parametric(value):
            yield name, value
        elif isinstance(value, tuple):
            yield from ((f"{name}.{index}", item) for index, item in enumerate(value))


def map_children(record: Node, change: Callable[[str, Any], Value]) -> Node:
    """The record with change(relative path, child) in place of each child."""
    changed: dict[str, Value] = {}
    for name in record._leaf_names:
        value = getattr(record, name)
        if is_parametric(value):
            changed[name] = change(name, value)
        elif isinstance(value, tuple):
            changed[name] = tuple(change(f"{name}.{i}", item) for i, item in enumerate(value))
    return record._replace(**changed)


def open_fields(record: Parametric) -> list[str]:
    """The record's own parameters that hold a hole or a covariate model."""
    return [name for name in record._declared if is_open(getattr(record, name))]


# ---- The whole tree


class Site(NamedTuple):
    """One place in a model that holds an array or a hole."""

    prefix: str  # the path of the owner, with a closing dot
    owner: Parametric
    field: str

    @property
    def path(self) -> str:
        return self.prefix + self.field

    @property
    def value(self) -> Value:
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


def sites(model: ParametricTree, prefix: str = "") -> Iterator[Site]:
    """Every site of a record or a tuple of records, in the order of the fields."""
    if isinstance(model, tuple):
        for index, member in enumerate(model):
            yield from sites(member, f"{prefix}{index}.")
        return
    for name in model._leaf_names:
        value = getattr(model, name)
        if isinstance(value, tuple) or is_parametric(value):
            yield from sites(value, f"{prefix}{name}.")
        elif name in model._declared:
            yield Site(prefix, model, name)


def map_sites(model: Tree, change: Callable[[Site], Value], prefix: str = "") -> Tree:
    """The model with change(site) in place of each site's value."""

    def visit(prefix: str, node: Any) -> Any:
        if isinstance(node, tuple):
            return tuple(visit(f"{prefix}{index}.", item) for index, item in enumerate(node))
        own = {
            name: change(Site(prefix, node, name))
            for name in node._declared
            if not is_parametric(getattr(node, name))
        }
        rebuilt = map_children(node, lambda path, child: visit(f"{prefix}{path}.", child))
        return rebuilt._replace(**own)

    return visit(prefix, model)


def params(model: ParametricTree) -> dict[str, Value]:
    """The parameters by path, such as "shape" or "base.rate". A hole's value is None."""
    return {
        site.name: site.value if site.known else None
        for site in sites(model)
        if site.declared.estimable
    }


def hole_names(model: ParametricTree) -> list[str]:
    return list(dict.fromkeys(site.name for site in sites(model) if not site.known))


def in_domain(model: ParametricTree) -> Array:
    """Whether the known values, which may be traced, are allowed."""
    allowed = jnp.asarray(True)
    for site in sites(model):
        if site.known:
            allowed &= site.declared.domain.contains(jnp.asarray(site.value, float_dtype()))
    return allowed


# ---- Batch axes


def batch_shape(model: ParametricTree) -> Shape:
    """The shape to which the parameters broadcast."""
    shapes = ((np.shape(s.value), s.declared.domain.ndim) for s in sites(model) if s.known)
    return np.broadcast_shapes(*(shape[: len(shape) - ndim] for shape, ndim in shapes))


def map_batch_axes(model: Tree, change: Callable[[Array, Shape], AnyArray]) -> Tree:
    """Apply change(array, the shape of one value) to every array of the model."""

    def change_site(site: Site) -> Value:
        if not site.known:
            return site.value
        shape = np.shape(site.value)
        return change(site.value, shape[len(shape) - site.declared.domain.ndim :])

    return map_sites(model, change_site)


def broadcast(model: Tree, shape: Shape) -> Tree:
    """The model with every array's batch axes of the given shape."""
    return map_batch_axes(
        model, lambda array, event: namespace(array).broadcast_to(array, (*shape, *event))
    )


def add_batch_axis(model: Tree) -> Tree:
    """The model with a last batch axis of length 1, to broadcast against rows or nodes."""
    return map_batch_axes(model, lambda array, event: jnp.expand_dims(array, -1 - len(event)))
