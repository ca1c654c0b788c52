"""The steps as one distribution, whose last batch axis runs over them.

Each time then picks its own step's parameters, and the family is evaluated once, however many
steps there are.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.types import AnyArray, Shape, Tree
from reliajax._distributions.base import Distribution
from reliajax._distributions.protocol import Range, Scalar
from reliajax._distributions.support import evaluate_anywhere, is_fixed
from reliajax._model.domains import REAL
from reliajax._model.fields import Value, component, constant
from reliajax._model.parametric import (
    Site,
    add_batch_axis,
    map_batch_axes,
    map_sites,
    sites,
)
from reliajax._model.point import Point

# Up to this many steps, written-out code is faster than gathers and loops. It is empirical.
FEW_STEPS = 8

# The index of a step, or an array of them.
StepIndex: TypeAlias = int | AnyArray

# Chooses one of a distribution's hooks, as `lambda dist: dist._logpdf` does.
Hook: TypeAlias = Callable[[Distribution], Callable[[Point], Array]]


def stacked(steps: Sequence[Distribution]) -> Distribution:
    """One distribution with a last batch axis over the steps."""
    if not _alike(steps):
        members = add_batch_axis(tuple(steps))
        return _OneOf._unflatten((), (members, jnp.arange(float(len(steps)))))
    values = [{site.path: site.value for site in sites(step)} for step in steps]

    def stack(site: Site) -> Array:
        arrays = [own[site.path] for own in values]
        arrays = arrays[:1] if all(array is arrays[0] for array in arrays) else arrays
        return jnp.stack(jnp.broadcast_arrays(*arrays), axis=-1 - site.declared.domain.ndim)

    return map_sites(steps[0], stack)


def pick(values: Array, index: StepIndex, ndim: int = 0) -> Array:
    """The entries at `index` along the axis of steps, which comes before `ndim` others."""
    values = jnp.moveaxis(values, -1 - ndim, 0)
    if len(values) == 1 or isinstance(index, int):
        return values[index if len(values) > 1 else 0]
    index = jnp.reshape(index, jnp.shape(index) + (1,) * ndim)
    if len(values) <= FEW_STEPS:
        chosen = values[0]
        for step in range(1, len(values)):
            chosen = jnp.where(index == step, values[step], chosen)
        return chosen
    axes = max(index.ndim, values.ndim - 1)
    values = jnp.expand_dims(values, range(1, 2 + axes - values.ndim))
    index = jnp.expand_dims(index, range(1 + axes - index.ndim)).astype(int)
    return jnp.take_along_axis(values, index, axis=0, mode="clip")[0]


def pick_step(steps: Distribution, index: StepIndex) -> Distribution:
    """The distribution of the step at `index`, from `stacked` steps."""
    if isinstance(steps, _OneOf) and isinstance(index, int):
        steps = steps.members[index]
    return map_batch_axes(steps, lambda array, event: pick(array, index, len(event)))


def nan_unless(valid: AnyArray, dist: Distribution) -> Distribution:
    """With NaN parameters wherever a traced check failed."""
    if not is_traced(valid):
        return dist
    return map_batch_axes(
        dist,
        lambda array, event: jnp.where(
            jnp.reshape(valid, valid.shape + (1,) * len(event)), array, jnp.nan
        ),
    )


def at_any_age(dist: Distribution, hook: Hook, t: Point, below: float, above: float) -> Array:
    """A hook at an age that a step of bounded or shifted support may not reach."""
    if _fixed_support(dist) in ((0, math.inf), (-math.inf, math.inf)):
        return hook(dist)(t)
    return evaluate_anywhere(dist, hook(dist), t, below, above)


def _fixed_support(dist: Distribution) -> Range | None:
    start, end = dist.support
    return (start, end) if is_fixed(start) and is_fixed(end) else None


def _alike(steps: Sequence[Distribution]) -> bool:
    """Whether the steps differ only in the values of their parameters."""

    def outline(step: Distribution) -> tuple[object, list[Shape]]:
        shapes = ((np.shape(site.value), site.declared.domain.ndim) for site in sites(step))
        return jax.tree.structure(step), [shape[len(shape) - ndim :] for shape, ndim in shapes]

    return all(outline(step) == outline(steps[0]) for step in steps[1:])


class _OneOf(Distribution):
    """The member at `index`: it stands in for a stack of different families."""

    members: tuple[Distribution, ...] = component()
    index: Value = constant(REAL)

    @property
    def support(self) -> Range:
        starts, ends = zip(*(member.support for member in self.members), strict=True)
        return self._chosen_end(starts), self._chosen_end(ends)

    def _chosen_end(self, ends: Sequence[Scalar]) -> Scalar:
        if all(is_fixed(end) and end == ends[0] for end in ends):
            return ends[0]
        return jnp.select([self.index == index for index in range(len(ends))], ends)

    def _chosen(self, function: Callable[[Distribution, Tree], Array], argument: Tree) -> Array:
        result = jnp.asarray(jnp.nan)
        for index, member in enumerate(self.members):
            is_chosen = self.index == index

            # The others may be far outside their range, and must pass no NaN derivative.
            def gate(array: Array, event: Shape = (), is_chosen: Array = is_chosen) -> Array:
                passes = jnp.reshape(is_chosen, jnp.shape(is_chosen) + (1,) * len(event))
                return jnp.where(passes, array, jax.lax.stop_gradient(array))

            value = function(map_batch_axes(member, gate), jax.tree.map(gate, argument))
            result = jnp.where(is_chosen, value, result)
        return result

    def _logpdf(self, t: Point) -> Array:
        return self._chosen(lambda member, t: member._logpdf(t), t)

    def _logcdf(self, t: Point) -> Array:
        return self._chosen(lambda member, t: member._logcdf(t), t)

    def _logsf(self, t: Point) -> Array:
        return self._chosen(lambda member, t: member._logsf(t), t)

    def _log_hazard(self, t: Point) -> Array:
        return self._chosen(lambda member, t: member._log_hazard(t), t)

    def _log_cumhazard(self, t: Point) -> Array:
        return self._chosen(lambda member, t: member._log_cumhazard(t), t)

    def _quantile(self, log_h: Array) -> Array:
        return self._chosen(lambda member, log_h: member._quantile(log_h), log_h)
