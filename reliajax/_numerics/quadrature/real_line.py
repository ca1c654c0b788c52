"""Integrals over the whole real line, of functions whose tails are about exponential.

A ladder of points climbs each tail for as long as the integrand can be computed. It shows how far
the integral reaches and whether it diverges. What lies past the last rung is extrapolated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._numerics.quadrature.adaptive import (
    Integrand,
    Scaled,
    derivative_only,
    is_accurate,
    refine,
    rule,
)

# The mesh lies on the scale w = asinh z. The ladder has as many points as a step of `refine`,
# so the two share one trace of the integrand.
_RUNGS = np.concatenate([np.arange(17) / 2, [9.0, 11.0, 13.5, 16.0]])
_LEAST_RUNG = 9
_KNOTS = (-3.0, -1.5, 0.0, 1.5, 3.0)


class LineIntegral(NamedTuple):
    total: Scaled  # the factor is ±inf if the integral diverges, and NaN if it is not accurate
    jumps: Array  # whether the integrand seems to jump at a point that was not given


class _Tails(NamedTuple):
    """The first axis of each holds the left tail, then the right."""

    end: Array  # the rung at which the mesh ends
    rest: Scaled  # the integral beyond it
    doubt: Array  # the relative error of `rest`
    divergence: Array  # 0, ±inf, or NaN if there is no telling


def integrate_line(
    integrand: Integrand,
    frozen: Integrand,
    batch_shape: tuple[int, ...],
    points: Sequence[Array],
    panels: int,
) -> LineIntegral:
    """`frozen` is `integrand` with no derivatives, and `points` are its kinks and jumps."""
    frozen = jax.jit(frozen)
    sides = jnp.array([-1.0, 1.0]).reshape(2, *(1,) * len(batch_shape))
    tails = _survey(frozen, sides, batch_shape)
    first, last = sides * constant(_RUNGS)[tails.end]
    knots = [*map(jnp.asarray, _KNOTS), *map(jnp.arcsinh, points)]
    inner = [jnp.clip(w, first, last) for w in knots]
    edges = jnp.stack([first, *inner, last])
    edges = jnp.sort(edges, axis=0) if points else edges

    def stretched(w: Array) -> Scaled:
        factor, log = frozen(jnp.sinh(w))
        return Scaled(factor, log + jnp.log(jnp.cosh(w)))

    mesh, sums = refine(stretched, edges, panels + 8 * len(points))
    rest = tails.rest.in_unit(sums.log_unit)
    size = sums.size + jnp.sum(jnp.abs(rest), axis=0)
    error = sums.error + jnp.sum(jnp.abs(rest) * tails.doubt, axis=0)

    nodes, weights = rule(mesh, edges)
    counts = jnp.abs(rest) > epsilon() * size
    rungs = jnp.asarray(np.sinh(_RUNGS))[jnp.stack([tails.end - 1, tails.end])]
    outer = jnp.where(counts, sides * rungs, 0.5 * sides).reshape(4, *batch_shape)
    values = integrand(jnp.concatenate([outer, jnp.sinh(nodes)])).in_unit(sums.log_unit)
    before, final = jnp.where(counts, values[:2], 2.0), jnp.where(counts, values[2:4], 1.0)
    beyond = jnp.where(counts, final * (rungs[1] - rungs[0]) / jnp.log(before / final), 0.0)
    again = jnp.sum(weights * jnp.cosh(nodes) * values[4:], axis=0) + jnp.sum(beyond, axis=0)

    value = sums.value + jnp.sum(rest, axis=0) + derivative_only(again)
    divergence = jnp.sum(tails.divergence, axis=0)
    good = is_accurate(error, size) & (divergence == 0)
    total = Scaled(
        jnp.where(good, value, jnp.where(divergence == 0, jnp.nan, divergence)),
        jnp.where(good, sums.log_unit, 0.0),
    )
    finest = jnp.min(jnp.where(mesh.width > 0, mesh.width, 1.0), axis=0)
    return LineIntegral(total, finest < epsilon() ** 0.5)


def _survey(integrand: Integrand, sides: Array, batch_shape: tuple[int, ...]) -> _Tails:
    count = len(_RUNGS)
    index = jnp.arange(count).reshape(count, *(1,) * sides.ndim)
    heights = jnp.asarray(np.sinh(_RUNGS))
    z = jnp.broadcast_to(heights[index] * sides, (count, 2, *batch_shape))
    flat = z.reshape(2 * count, *batch_shape)
    found = jax.lax.stop_gradient(integrand(flat))
    factor, log = (jnp.broadcast_to(a, flat.shape).reshape(z.shape) for a in found)
    sizes, signs = Scaled(factor, log).log_size(), jnp.sign(factor)

    # The centre is left to the mesh, which may have an edge there to step around a singularity.
    usable = sizes < jnp.inf
    last = jnp.min(jnp.where(usable | (index == 0), count, index), axis=0) - 1
    masses = jnp.where(usable & (index <= last), sizes + constant(_RUNGS)[index], -jnp.inf)
    matters = masses > jnp.max(masses, axis=(0, 1)) + math.log(epsilon()) - 3.0
    needed = jnp.maximum(jnp.max(jnp.where(matters, index, 0), axis=0) + 1, _LEAST_RUNG)
    end = jnp.maximum(jnp.minimum(needed, last), 2)

    # The last three rungs, up to the mesh's end and up to the ladder's.
    rungs = jnp.stack([end, jnp.maximum(last, 2)]) - jnp.arange(3).reshape(3, 1, *(1,) * sides.ndim)
    size, sign = (jnp.take_along_axis(a[:, None], rungs, axis=0) for a in (sizes, signs))
    decay, earlier = jnp.diff(size, axis=0) / -jnp.diff(heights[rungs], axis=0)
    steady = (sign[0] == sign[1]) & (sign[1] == sign[2])
    level = 200 * epsilon()

    falls = steady[0] & (decay[0] > level) & jnp.isfinite(decay[0] + earlier[0])
    rest = Scaled(sign[0, 0] / jnp.where(falls, decay[0], 1.0), size[0, 0])
    drift = jnp.abs(decay[0] - earlier[0]) + 8 * epsilon()
    doubt = jnp.where(falls, drift / decay[0], 1.0)

    grows = (decay[1] <= level) & (decay[1] > -jnp.inf)
    for_good = steady[1] & (decay[1] - earlier[1] <= level + 0.05 * jnp.abs(decay[1]))
    divergence = jnp.where(grows, jnp.where(for_good, sign[0, 1] * jnp.inf, jnp.nan), 0.0)
    return _Tails(end, rest, doubt, jnp.where(last < 2, jnp.nan, divergence))
