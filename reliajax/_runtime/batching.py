"""Mapping over batch axes, and the sizes that suit the platform."""

import math
from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import namespace
from reliajax._core.types import AnyArray, PyTree, Shape, Tree

_AxisIndex: TypeAlias = ArrayLike | slice | Sequence[int] | EllipsisType | None
# What NumPy takes between square brackets.
Index: TypeAlias = _AxisIndex | tuple[_AxisIndex, ...]

# With this many elements in each array, a step's arrays stay in a CPU's cache.
_CACHED_ELEMENTS = 2**13
# This many chunks hide the cost of a call, and let a queue group its slow members.
_CHUNKS_A_BLOCK = 48
# On an accelerator each element is allowed this much memory, as a kernel holds many arrays at once.
_BYTES_AN_ELEMENT = 1024
# A device that does not report its memory is taken to have 8 GiB.
_ASSUMED_MEMORY = 2**33
# Up to this size, padding to a power of 2 costs little. Beyond it, each doubling has several sizes.
_LARGEST_COARSE_BUCKET, _FINE_BUCKETS = 4096, 16


def chunk_width(elements_per_member: int) -> int:
    """How many members of a batch an inner loop should work on at once."""
    return 2 ** int(math.log2(max(_element_budget() / max(elements_per_member, 1), 1)))


def block_width(elements_per_member: int) -> int:
    """How many members one call of a kernel should take."""
    if jax.default_backend() != "cpu":
        return chunk_width(elements_per_member)
    return max(_CHUNKS_A_BLOCK * _CACHED_ELEMENTS // max(elements_per_member, 1), 1)


def _element_budget() -> int:
    if jax.default_backend() == "cpu":
        return _CACHED_ELEMENTS
    memory = jax.local_devices()[0].memory_stats() or {}
    return memory.get("bytes_limit", _ASSUMED_MEMORY) // _BYTES_AN_ELEMENT


def bucket(size: int, smallest: int = 64) -> int:
    """The next of a few sizes, so that inputs of many lengths share compiled code."""
    power = 2 ** math.ceil(math.log2(max(size, smallest)))
    step = power if power <= _LARGEST_COARSE_BUCKET else power // _FINE_BUCKETS
    return -(-size // step) * step


def map_batch(
    function: Callable[..., Tree], batch_shape: Shape, *trees: PyTree, at_once: int | None = None
) -> Tree:
    """Apply `function` to each member of a batch, inside a trace.

    Args:
        function: Takes one member of each tree. It is traced once, whatever `at_once` is.
        batch_shape: The leading axes of every leaf of `trees`, and of the result.
        *trees: The batched arguments.
        at_once: The most members to work on together, which bounds the memory. None is all of
            them. With 1 nothing is vectorised, so a `cond` runs only one of its branches.
    """
    if not batch_shape:
        return function(*trees)
    size, axes = math.prod(batch_shape), len(batch_shape)
    flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (size, *leaf.shape[axes:])), trees)
    if at_once == 1:
        results = jax.lax.map(lambda member: function(*member), flat)
    elif at_once is None or size <= at_once:
        results = jax.vmap(function)(*flat)
    else:
        results = _map_chunks(function, size, math.ceil(size / at_once), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch_shape, *leaf.shape[1:]), results)


def _map_chunks(function: Callable[..., Tree], size: int, chunks: int, trees: PyTree) -> Tree:
    """Loop over equal chunks. The last is padded, as a remainder would be compiled separately."""
    width = math.ceil(size / chunks)

    def split(leaf: Array) -> Array:
        padded = jnp.concatenate([leaf, leaf[: chunks * width - size]])
        return padded.reshape(chunks, width, *leaf.shape[1:])

    results = jax.lax.map(lambda chunk: jax.vmap(function)(*chunk), jax.tree.map(split, trees))
    return jax.tree.map(lambda leaf: leaf.reshape(chunks * width, *leaf.shape[2:])[:size], results)


def member_keys(key: Array, batch_shape: Shape) -> Array:
    """A random key for each member of a batch. Without batch axes it is `key` itself."""
    if not batch_shape:
        return key
    return jax.random.split(key, math.prod(batch_shape)).reshape(batch_shape)


def take_members(tree: Tree, batch_shape: Shape, index: Index) -> Tree:
    """Index the batch axes of every leaf."""
    xp, size = namespace(index), math.prod(batch_shape)
    chosen = xp.arange(size).reshape(batch_shape)[index]

    def take(leaf: ArrayLike) -> AnyArray:
        array = namespace(leaf, index).asarray(leaf)
        return array.reshape(size, *array.shape[len(batch_shape) :])[chosen]

    return jax.tree.map(take, tree)


def gate_gradient(is_open: ArrayLike, tree: Tree) -> Tree:
    """`tree` unchanged, with no derivative (not even NaN) passing where `is_open` is false."""

    def gate(leaf: Array) -> Array:
        if not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
            return leaf
        return jnp.where(is_open, leaf, jax.lax.stop_gradient(leaf))

    return jax.tree.map(gate, tree)


def select(condition: ArrayLike, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over pytrees, for one condition."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def fusion_barrier(value: Array) -> Array:
    """`value` unchanged, but computed once. For floats, flags and small integers.

    On a CPU, XLA copies all arithmetic but a quotient into every kernel that uses its result,
    and it removes an optimization barrier before it decides.
    """
    if jax.default_backend() != "cpu":
        return value
    real = value.astype(jnp.result_type(value, float))
    return (real / jnp.where(jnp.isnan(real), real, 1.0)).astype(value.dtype)


def nan_unless(condition: ArrayLike, tree: Tree) -> Tree:
    """`tree`, with NaN in every leaf where `condition` is false."""
    return jax.tree.map(lambda leaf: jnp.where(condition, leaf, jnp.nan), tree)
