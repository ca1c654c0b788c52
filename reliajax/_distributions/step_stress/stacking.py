"""The steps as one distribution, whose last batch axis runs over them.

Each time then picks its own step's parameters, and the family is evaluated once, however many
steps there are.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._distributions.base import Distribution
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

FEW_STEPS = 8  # up to here, written-out code beats gathers and loops


def stacked(steps: Sequence[Distribution]) -> Distribution:
    if not _alike(steps):
        members = add_batch_axis(tuple(steps))
        return _OneOf._unflatten((), (members, jnp.arange(float(len(steps)))))
    values = [{site.path: site.value for site in sites(step)} for step in steps]

    def stack(site: Site) -> Array:
        arrays = [own[site.path] for own in values]
        arrays = arrays[:1] if all(array is arrays[0] for array in arrays) else arrays
        return jnp.stack(jnp.broadcast_arrays(*arrays), axis=-1 - site.declared.domain.ndim)

    return map_sites(steps[0], stack)


def pick(values: Array, index: Any, ndim: int = 0) -> Array:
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


def pick_step(steps: Distribution, index: Any) -> Distribution:
    """From `stacked` steps."""
    if isinstance(steps, _OneOf) and isinstance(index, int):
        steps = steps.members[index]
    return map_batch_axes(steps, lambda array, one: pick(array, index, len(one)))


def poisoned(valid: Any, dist: Distribution) -> Distribution:
    """With NaN parameters wherever a traced check failed."""
    if not is_traced(valid):
        return dist
    return map_batch_axes(
        dist,
        lambda a, one: jnp.where(jnp.reshape(valid, valid.shape + (1,) * len(one)), a, jnp.nan),
    )


def anywhere(dist: Distribution, primitive: str, t: Point, below: float, above: float) -> Array:
    """A primitive at an age that a step of bounded or shifted support may not reach."""
    if _fixed_support(dist) in ((0, math.inf), (-math.inf, math.inf)):
        return getattr(dist, primitive)(t)
    return evaluate_anywhere(dist, getattr(dist, primitive), t, below, above)


def _fixed_support(dist: Distribution) -> tuple[float, float] | None:
    start, end = dist.support
    return (start, end) if is_fixed(start) and is_fixed(end) else None


def _alike(steps: Sequence[Distribution]) -> bool:
    def outline(step: Distribution) -> Any:
        shapes = ((np.shape(site.value), site.declared.domain.ndim) for site in sites(step))
        return jax.tree.structure(step), [shape[len(shape) - ndim :] for shape, ndim in shapes]

    return all(outline(step) == outline(steps[0]) for step in steps[1:])


class _OneOf(Distribution):
    """The member at `index`: what stands in for a stack of different families."""

    members: Any = component()
    index: Value = constant(REAL)

    @property
    def support(self) -> tuple[Any, Any]:
        supports = [member.support for member in self.members]
        return tuple(self._common(ends) for ends in zip(*supports, strict=True))

    def _common(self, ends: Sequence[Any]) -> Any:
        if all(is_fixed(end) and end == ends[0] for end in ends):
            return ends[0]
        return jnp.select([self.index == index for index in range(len(ends))], ends)

    def _chosen(self, function: Callable[[Any, Any], Array], argument: Any) -> Array:
        result = jnp.asarray(jnp.nan)
        for index, member in enumerate(self.members):
            mine = self.index == index

            # The others may be far outside their range, and must pass no NaN derivative.
            def gate(array: Array, one: tuple[int, ...] = (), mine: Array = mine) -> Array:
                open_ = jnp.reshape(mine, jnp.shape(mine) + (1,) * len(one))
                return jnp.where(open_, array, jax.lax.stop_gradient(array))

            value = function(map_batch_axes(member, gate), jax.tree.map(gate, argument))
            result = jnp.where(mine, value, result)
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
