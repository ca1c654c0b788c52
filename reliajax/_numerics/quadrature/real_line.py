"""Integrals over the whole real line, of functions whose tails are about exponential.

The integrand is probed ever farther along each tail, for as long as it can be computed. That shows
how far the mesh must reach, and whether the integral diverges. The rest is extrapolated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._core.types import Shape
from reliajax._numerics.quadrature.adaptive import (
    Integrand,
    Scaled,
    derivative_only,
    is_accurate,
    refine,
    rule,
)

# The mesh lies on the scale w = asinh z. The two tails have as many probes as a step of `refine`
# has nodes, so the probing and the refinement share one trace of the integrand.
_PROBES = np.concatenate([np.arange(17) / 2, [9.0, 11.0, 13.5, 16.0]])
# The mesh reaches at least this probe, at z = ±45, if the integrand can be computed there.
_LEAST_END = 9
# The first mesh has edges here, so that the bulk of the integrand spans several panels.
_KNOTS = (-3.0, -1.5, 0.0, 1.5, 3.0)
# A kink may be a singularity, which takes further panels to resolve. The number is empirical.
_PANELS_A_POINT = 8
# Only a jump draws the refinement down to a panel narrower than epsilon to this power.
_JUMP_WIDTH_POWER = 0.5
# A probe matters unless its mass is below epsilon times the largest, by this much more in the log.
_NEGLIGIBLE_MARGIN = 3.0
# In epsilons: a rate of decay below the first is no decay, and the second is a rate's rounding.
_LEAST_DECAY, _DECAY_ROUNDING = 200, 8
# A tail that does not fall may yet do so, if its rate of decay is rising by over this share.
_STEADY_DECAY = 0.05


class LineIntegral(NamedTuple):
    """An integral over the real line."""

    total: Scaled  # The factor is ±inf if the integral diverges, and NaN if it is not accurate.
    jumps: Array  # Whether the integrand seems to jump at a point that was not given.


class _LineTails(NamedTuple):
    """The first axis of each holds the left tail, then the right."""

    end: Array  # The index of the probe at which the mesh ends.
    rest: Scaled  # The integral beyond it.
    relative_error: Array  # Of `rest`.
    divergence: Array  # It is 0, ±inf, or NaN if that cannot be told.


def integrate_line(
    integrand: Integrand,
    frozen: Integrand,
    batch_shape: Shape,
    points: Sequence[Array],
    panels: int,
) -> LineIntegral:
    """`frozen` is `integrand` with no derivatives, and `points` are its kinks and jumps."""
    frozen = jax.jit(frozen)
    sides = jnp.array([-1.0, 1.0]).reshape(2, *(1,) * len(batch_shape))
    tails = _probe_tails(frozen, sides, batch_shape)
    first, last = sides * constant(_PROBES)[tails.end]
    knots = [*map(jnp.asarray, _KNOTS), *map(jnp.arcsinh, points)]
    inner = [jnp.clip(w, first, last) for w in knots]
    edges = jnp.stack([first, *inner, last])
    edges = jnp.sort(edges, axis=0) if points else edges

    def stretched(w: Array) -> Scaled:
        factor, log = frozen(jnp.sinh(w))
        return Scaled(factor, log + jnp.log(jnp.cosh(w)))

    mesh, sums = refine(stretched, edges, panels + _PANELS_A_POINT * len(points))
    rest = tails.rest.in_unit(sums.log_unit)
    size = sums.size + jnp.sum(jnp.abs(rest), axis=0)
    error = sums.error + jnp.sum(jnp.abs(rest) * tails.relative_error, axis=0)

    nodes, weights = rule(mesh, edges)
    has_rest = jnp.abs(rest) > epsilon() * size
    again = _differentiable_sum(integrand, nodes, weights, sums.log_unit, sides, tails, has_rest)
    value = sums.value + jnp.sum(rest, axis=0) + derivative_only(again)
    divergence = jnp.sum(tails.divergence, axis=0)
    good = is_accurate(error, size) & (divergence == 0)
    total = Scaled(
        jnp.where(good, value, jnp.where(divergence == 0, jnp.nan, divergence)),
        jnp.where(good, sums.log_unit, 0.0),
    )
    finest = jnp.min(jnp.where(mesh.width > 0, mesh.width, 1.0), axis=0)
    return LineIntegral(total, finest < epsilon() ** _JUMP_WIDTH_POWER)


def _differentiable_sum(
    integrand: Integrand,
    nodes: Array,
    weights: Array,
    log_unit: Array,
    sides: Array,
    tails: _LineTails,
    has_rest: Array,
) -> Array:
    """The integral once more, for its derivatives, with exponential tails where they count."""
    probes = jnp.asarray(np.sinh(_PROBES))[jnp.stack([tails.end - 1, tails.end])]
    outer = jnp.where(has_rest, sides * probes, 0.5 * sides).reshape(4, *nodes.shape[1:])
    values = integrand(jnp.concatenate([outer, jnp.sinh(nodes)])).in_unit(log_unit)
    before, final = jnp.where(has_rest, values[:2], 2.0), jnp.where(has_rest, values[2:4], 1.0)
    beyond = jnp.where(has_rest, final * (probes[1] - probes[0]) / jnp.log(before / final), 0.0)
    return jnp.sum(weights * jnp.cosh(nodes) * values[4:], axis=0) + jnp.sum(beyond, axis=0)


def _probe_tails(integrand: Integrand, sides: Array, batch_shape: Shape) -> _LineTails:
    """Where the mesh should end in each tail, and what lies beyond."""
    count = len(_PROBES)
    index = jnp.arange(count).reshape(count, *(1,) * sides.ndim)
    distances = jnp.asarray(np.sinh(_PROBES))
    z = jnp.broadcast_to(distances[index] * sides, (count, 2, *batch_shape))
    flat = z.reshape(2 * count, *batch_shape)
    found = jax.lax.stop_gradient(integrand(flat))
    factor, log = (jnp.broadcast_to(a, flat.shape).reshape(z.shape) for a in found)
    sizes, signs = Scaled(factor, log).log_size(), jnp.sign(factor)

    # The centre is left to the mesh, which may have an edge there to step around a singularity.
    usable = sizes < jnp.inf
    last = jnp.min(jnp.where(usable | (index == 0), count, index), axis=0) - 1
    masses = jnp.where(usable & (index <= last), sizes + constant(_PROBES)[index], -jnp.inf)
    matters = masses > jnp.max(masses, axis=(0, 1)) + math.log(epsilon()) - _NEGLIGIBLE_MARGIN
    needed = jnp.maximum(jnp.max(jnp.where(matters, index, 0), axis=0) + 1, _LEAST_END)
    end = jnp.maximum(jnp.minimum(needed, last), 2)

    # Three probes lead up to the mesh's end, and three to the last usable probe.
    probes = jnp.stack([end, jnp.maximum(last, 2)]) - jnp.arange(3).reshape(
        3, 1, *(1,) * sides.ndim
    )
    size, sign = (jnp.take_along_axis(a[:, None], probes, axis=0) for a in (sizes, signs))
    decay, earlier_decay = jnp.diff(size, axis=0) / -jnp.diff(distances[probes], axis=0)
    keeps_sign = (sign[0] == sign[1]) & (sign[1] == sign[2])
    least_decay = _LEAST_DECAY * epsilon()

    falls = keeps_sign[0] & (decay[0] > least_decay) & jnp.isfinite(decay[0] + earlier_decay[0])
    rest = Scaled(sign[0, 0] / jnp.where(falls, decay[0], 1.0), size[0, 0])
    drift = jnp.abs(decay[0] - earlier_decay[0]) + _DECAY_ROUNDING * epsilon()
    relative_error = jnp.where(falls, drift / decay[0], 1.0)

    grows = (decay[1] <= least_decay) & (decay[1] > -jnp.inf)
    diverges = keeps_sign[1] & (
        decay[1] - earlier_decay[1] <= least_decay + _STEADY_DECAY * jnp.abs(decay[1])
    )
    divergence = jnp.where(grows, jnp.where(diverges, sign[0, 1] * jnp.inf, jnp.nan), 0.0)
    return _LineTails(end, rest, relative_error, jnp.where(last < 2, jnp.nan, divergence))
