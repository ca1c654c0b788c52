"""Mapping over batch axes, and the sizes that suit the platform."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from reliajax._core.arrays import namespace

_CACHED_ELEMENTS = 2**13  # in each array, for a step's arrays to stay in a CPU's cache
_CHUNKS_A_BLOCK = 48  # enough to hide the cost of a call, and for a queue to group its stragglers
_BYTES_AN_ELEMENT = 1024  # a kernel holds many arrays at once
_ASSUMED_MEMORY = 2**33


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
    step = power if power <= 4096 else power // 16
    return -(-size // step) * step


def map_batch(function: Callable[..., Any], batch_shape: tuple[int, ...], *trees: Any) -> Any:
    """Apply `function` to each member of pytrees whose leaves all start with `batch_shape`."""
    if not batch_shape:
        return function(*trees)
    size, axes = math.prod(batch_shape), len(batch_shape)
    flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (size, *leaf.shape[axes:])), trees)
    results = jax.vmap(function)(*flat)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch_shape, *leaf.shape[1:]), results)


def take_members(tree: Any, batch_shape: tuple[int, ...], index: Any) -> Any:
    """Index the batch axes of every leaf."""
    xp, size = namespace(index), math.prod(batch_shape)
    chosen = xp.arange(size).reshape(batch_shape)[index]

    def take(leaf: Any) -> Any:
        leaf = namespace(leaf, index).asarray(leaf)
        return leaf.reshape(size, *leaf.shape[len(batch_shape) :])[chosen]

    return jax.tree.map(take, tree)


def gate_gradient(open_: jax.Array, tree: Any) -> Any:
    """`tree` unchanged, with no derivative (not even NaN) passing where `open_` is false."""

    def gate(leaf: jax.Array) -> jax.Array:
        if not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
            return leaf
        return jnp.where(open_, leaf, jax.lax.stop_gradient(leaf))

    return jax.tree.map(gate, tree)


def select(condition: jax.Array, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` over pytrees, for one condition."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def fusion_barrier(value: jax.Array) -> jax.Array:
    """`value` unchanged, but computed once. For floats, flags and small integers.

    On a CPU, XLA copies all arithmetic but a quotient into every kernel that uses its result,
    and it removes an optimization barrier before it decides.
    """
    if jax.default_backend() != "cpu":
        return value
    real = value.astype(jnp.result_type(value, float))
    return (real / jnp.where(jnp.isnan(real), real, 1.0)).astype(value.dtype)


def nan_unless(condition: jax.Array, tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.where(condition, leaf, jnp.nan), tree)
