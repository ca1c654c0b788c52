"""A while loop whose batches run through a work queue.

Under plain `vmap`, every member of a batch waits for the slowest, and each step streams the
whole batch through memory. Here members advance in chunks that fit the cache, and the few that
lag go to the back of the queue, where they share chunks with each other.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from reliajax._core.types import PyTree
from reliajax._runtime.batching import chunk_width, select

# Putting a chunk's busy members back in the queue costs about this many steps. It is empirical.
_REQUEUE_COST = 0.75


class LoopState(Protocol):
    """A named tuple of arrays, which says when its loop has ended."""

    @property
    def done(self) -> Array: ...
    def _replace(self, *, done: Array) -> Self: ...


State = TypeVar("State", bound=LoopState)
Step = Callable[[State, PyTree], State]


class _Queue(NamedTuple):
    """The indices of the unfinished members, in a ring buffer."""

    ring: Array
    head: Array
    waiting: Array


def iterate(step: Step[State], state: State, constants: PyTree) -> State:
    """Repeat `state = step(state, constants)` until `state.done`. Not differentiable.

    `step` must close over no traced value, and must finish every member in bounded time.
    """

    @custom_vmap
    def one(state: State, constants: PyTree) -> State:
        return jax.lax.while_loop(lambda s: ~s.done, lambda s: step(s, constants), state)

    @custom_vmap
    def many(state: State, constants: PyTree) -> State:
        return _run_queue(step, state, constants)

    @one.def_vmap
    def _(size: int, batched: PyTree, *arguments: PyTree) -> tuple[State, PyTree]:
        result = many(*_with_axis(size, batched, arguments))
        return result, jax.tree.map(lambda _: True, result)

    # Nested batches are flattened into one queue.
    @many.def_vmap
    def _(size: int, batched: PyTree, *arguments: PyTree) -> tuple[State, PyTree]:
        arguments = _with_axis(size, batched, arguments)
        inner = arguments[0].done.shape[1]
        flat = jax.tree.map(lambda leaf: leaf.reshape(size * inner, *leaf.shape[2:]), arguments)
        result = jax.tree.map(lambda leaf: leaf.reshape(size, inner, *leaf.shape[1:]), many(*flat))
        return result, jax.tree.map(lambda _: True, result)

    return one(state, constants)


def _with_axis(size: int, batched: PyTree, arguments: PyTree) -> PyTree:
    """The arguments, with a batch axis on those leaves that lack one."""
    return jax.tree.map(
        lambda has_axis, a: a if has_axis else jnp.broadcast_to(a, (size, *jnp.shape(a))),
        tuple(batched),
        arguments,
    )


def _run_queue(step: Step[State], states: State, constants: PyTree) -> State:
    size = len(states.done)
    if size == 0:
        return states
    rows = max(leaf.size // size for leaf in jax.tree.leaves(constants))
    width = min(chunk_width(rows), size)

    def advance(state: State, constants: PyTree) -> State:
        return select(state.done, state, step(state, constants))

    def run_chunk(chunk: State, constants: PyTree, to_the_end: Array | bool) -> State:
        """Step until idle lanes have wasted about what it costs to requeue the busy ones."""

        def proceed(carry: tuple[State, Array]) -> Array:
            chunk, wasted = carry
            return ~jnp.all(chunk.done) & (to_the_end | (wasted <= _REQUEUE_COST * width))

        def one_step(carry: tuple[State, Array]) -> tuple[State, Array]:
            chunk = jax.vmap(advance)(carry[0], constants)
            return chunk, carry[1] + jnp.sum(chunk.done, dtype=jnp.int32)

        return jax.lax.while_loop(proceed, one_step, (chunk, jnp.int32(0)))[0]

    if width == size:
        return run_chunk(states, constants, True)
    lanes = jnp.arange(width, dtype=jnp.int32)

    def serve(carry: tuple[State, _Queue]) -> tuple[State, _Queue]:
        """Run the members at the head of the queue, and put the unfinished ones at its back."""
        states, (ring, head, waiting) = carry
        occupied = lanes < waiting
        members = ring[(head + lanes) % size]
        chunk, own = jax.tree.map(
            lambda leaf: leaf.at[members].get(mode="promise_in_bounds"), (states, constants)
        )
        chunk = chunk._replace(done=chunk.done | ~occupied)
        chunk = run_chunk(chunk, own, waiting <= width)
        targets = jnp.where(occupied, members, size)
        states = jax.tree.map(lambda a, b: a.at[targets].set(b, mode="drop"), states, chunk)
        rank = jnp.cumsum(~chunk.done, dtype=jnp.int32)
        slots = jnp.where(chunk.done, size, (head + waiting + rank - 1) % size)
        ring = ring.at[slots].set(members, mode="drop")
        served = jnp.minimum(waiting, width)
        return states, _Queue(ring, (head + served) % size, waiting - served + rank[-1])

    first = states, _Queue(jnp.arange(size, dtype=jnp.int32), jnp.int32(0), jnp.int32(size))
    return jax.lax.while_loop(lambda carry: carry[1].waiting > 0, serve, first)[0]
