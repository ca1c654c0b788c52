"""Frozen dataclasses that are pytrees."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax

from reliajax._core.types import PyTree

# The attribute in which a record that was rounded to float32 keeps its original.
UNROUNDED = "_unrounded"
# A longer vector prints as its shape.
_LONGEST_SHOWN = 8

_Structure = tuple[Hashable, ...]


def static(**options: Any) -> Any:
    """Declare a field that belongs to the pytree's structure. Its value must be hashable."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Record:
    """Every subclass is a frozen dataclass and a pytree.

    JAX rebuilds pytrees with placeholder leaves, so rebuilding skips `__init__`, and with it
    any validation in `__post_init__`. So does `_replace`.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _leaf_names: ClassVar[tuple[str, ...]]
    _static_names: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        fields = dataclasses.fields(cls)
        cls._static_names = tuple(f.name for f in fields if f.metadata.get("static"))
        cls._leaf_names = tuple(f.name for f in fields if not f.metadata.get("static"))
        jax.tree_util.register_pytree_with_keys(
            cls, cls._flatten_with_keys, cls._unflatten, cls._flatten
        )

    def _flatten(self) -> tuple[list[PyTree], _Structure]:
        values = self.__dict__
        return [values[n] for n in self._leaf_names], tuple(values[n] for n in self._static_names)

    def _flatten_with_keys(self) -> tuple[list[tuple[Hashable, PyTree]], _Structure]:
        leaves, structure = self._flatten()
        keys = map(jax.tree_util.GetAttrKey, self._leaf_names)
        return list(zip(keys, leaves, strict=True)), structure

    @classmethod
    def _unflatten(cls, structure: _Structure, leaves: Iterable[PyTree]) -> Self:
        record = object.__new__(cls)
        record.__dict__.update(zip(cls._leaf_names, leaves, strict=True))
        record.__dict__.update(zip(cls._static_names, structure, strict=True))
        return record

    def _replace(self, **changes: PyTree) -> Self:
        """A copy with these fields changed, and not validated."""
        record = object.__new__(type(self))
        record.__dict__.update(self.__dict__, **changes)
        record.__dict__.pop(UNROUNDED, None)
        return record

    def _set(self, **values: PyTree) -> None:
        """Store cleaned values. For `__post_init__` only."""
        self.__dict__.update(values)

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={field_text(value)}"
            for field in dataclasses.fields(self)
            if not field.name.startswith("_") and (value := getattr(self, field.name)) is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def field_text(value: PyTree) -> str:
    if isinstance(value, jax.core.Tracer) or not hasattr(value, "ndim"):
        return repr(value)
    if value.ndim == 0:
        return f"{float(value):.6g}"
    if value.ndim == 1 and value.size <= _LONGEST_SHOWN:
        return "[" + ", ".join(f"{item:.6g}" for item in value.tolist()) + "]"
    return f"<array of shape {value.shape}>"
