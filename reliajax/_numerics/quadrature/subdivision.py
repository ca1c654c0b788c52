"""The loop of every adaptive integral: halve the panel with the largest error until all is well.

The loop knows nothing of the rule that estimates a panel's integral, nor of how a panel is
described. Both are pytrees whose leaves have a slot for each panel along the first axis, and then
the batch axes. The number of slots is fixed, so the loop compiles once.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

PanelTree = TypeVar("PanelTree")
EstimateTree = TypeVar("EstimateTree")


def subdivide(
    panels: PanelTree,
    estimates: EstimateTree,
    segments: int,
    *,
    halve: Callable[[PanelTree], PanelTree],
    estimate: Callable[[PanelTree], EstimateTree],
    log_errors: Callable[[EstimateTree], Array],
    is_unfinished: Callable[[EstimateTree], Array],
) -> tuple[PanelTree, EstimateTree]:
    """Halve each segment, and then the worst panel for as long as needed. Not differentiable.

    A left half takes its parent's slot, and a right half takes the next free one.

    Args:
        panels: The segments, followed by at least as many empty panels, which are the free slots.
        estimates: For each slot, an estimate that adds nothing. A leaf may have further axes
            in front, for several integrals at once.
        segments: The number of segments.
        halve: From one panel, along a first axis of length 1, gives its two halves.
        estimate: Applies the quadrature rule to two panels. It is traced only once.
        log_errors: Ranks the slots by their errors.
        is_unfinished: Whether the total error is still too large, for each member of the batch.

    Returns:
        The panels, in no order, and their estimates. The error may be too large if the free
        slots ran out.
    """
    first_leaf = jax.tree.leaves(panels)[0]
    slots = len(first_leaf)
    slot = along_first_axis(np.arange(slots, dtype=np.int32), first_leaf.ndim)

    def proceed(state: tuple[PanelTree, EstimateTree, Array]) -> Array:
        _, estimates, step = state
        return (step < segments) | (jnp.any(is_unfinished(estimates)) & (step < slots - segments))

    def halve_one(
        state: tuple[PanelTree, EstimateTree, Array],
    ) -> tuple[PanelTree, EstimateTree, Array]:
        panels, estimates, step = state
        is_segment = step < segments
        worst = jnp.argmax(log_errors(estimates), axis=0, keepdims=True)
        chosen = jnp.where(is_segment, step, worst)
        halves = halve(jax.tree.map(lambda a: jnp.take_along_axis(a, chosen, axis=0), panels))
        found = estimate(halves)
        # A finished member of a batch stays as it is. With no batch, the loop would have ended.
        active = is_segment | is_unfinished(estimates) if slot.ndim > 1 else True

        def store(old: Array, new: Array) -> Array:
            left, right = jnp.split(new, 2, axis=-slot.ndim)
            old = jnp.where(active & (slot == chosen), left, old)
            return jnp.where(active & (slot == segments + step), right, old)

        panels, estimates = jax.tree.map(store, (panels, estimates), (halves, found))
        return panels, estimates, step + 1

    first = (panels, estimates, jnp.zeros((), jnp.int32))
    return jax.lax.while_loop(proceed, halve_one, first)[:2]


def along_first_axis(vector: np.ndarray, ndim: int) -> Array:
    """The vector, shaped to broadcast along the first of `ndim` axes."""
    return jnp.asarray(vector.reshape(-1, *(1,) * (ndim - 1)))
