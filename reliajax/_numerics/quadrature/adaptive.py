"""Adaptive quadrature over a batch, differentiable in both modes.

`subdivide`, which is never differentiated, refines a Gauss-Lobatto rule, and so finds the value
and a mesh. Derivatives come from a second pass over that mesh, which the compiler drops when none
is asked for. Nodes lie along the first axis, and the batch axes follow.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from reliajax._core.arrays import epsilon
from reliajax._numerics.quadrature.subdivision import along_first_axis, subdivide

_NODES = 21
# Refinement aims at a relative error of epsilon to the target power. A result is accepted at a
# looser one, which leaves room for the integrand's own rounding. Both values are empirical.
_TARGET_POWER, _ACCEPTED_POWER = 0.68, 0.4
# End nodes move inwards by epsilon to this power, relative to their position, so that rounding
# cannot put them across a known jump. In a narrow panel they move by at most this share of it.
_MARGIN_POWER, _LARGEST_MARGIN = 0.75, 1e-3


class Scaled(NamedTuple):
    """factor × exp(log), which may lie far outside the range of the floats."""

    factor: Array | float
    log: Array | float

    @property
    def value(self) -> Array:
        return self.factor * jnp.exp(self.log)

    def in_unit(self, log_unit: Array) -> Array:
        """The value over exp(log_unit). A factor of 0 stays 0, however large its `log`."""
        largest_excess = 0.5 * np.log(np.finfo(jnp.result_type(float)).max)
        excess = self.log - log_unit
        return self.factor * jnp.exp(
            jnp.where((self.factor == 0) & (excess > largest_excess), 0.0, excess)
        )

    def log_size(self) -> Array:
        """The log of the absolute value."""
        return jnp.log(jnp.abs(self.factor)) + self.log


Integrand = Callable[[Array], Scaled]


class Panels(NamedTuple):
    """Each covers the shares `start` to `start + width` of the segment between two edges."""

    segment: Array
    start: Array
    width: Array


class Sums(NamedTuple):
    """An integral, its error, and the integral of the absolute value, all over exp(log_unit)."""

    value: Array
    error: Array
    size: Array
    log_unit: Array


def adapted_rule(
    function: Callable[[Array], Array], edges: Array, panels: int = 64
) -> tuple[Array, Array]:
    """Nodes and weights that integrate `function` accurately. The weights are NaN if none do.

    `edges` has shape (m, *batch), rises along its first axis, and should include every kink.
    """
    edges = jnp.asarray(edges, float)
    mesh, sums = refine(lambda nodes: Scaled(function(nodes), 0.0), edges, panels)
    nodes, weights = rule(mesh, edges)
    return nodes, jnp.where(is_accurate(sums.error, sums.size), weights, jnp.nan)


def is_accurate(error: Array, size: Array) -> Array:
    """Whether an error is small enough, beside the integral of the absolute value."""
    return error <= epsilon() ** _ACCEPTED_POWER * size


@jax.custom_jvp
def derivative_only(x: Array) -> Array:
    """Zero, with the derivatives of `x`."""
    return jnp.zeros_like(x)


@derivative_only.defjvp
def _derivative_only_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return derivative_only(*primals), tangents[0]


def no_derivative(lacking: Array, x: Array) -> Array:
    """Zero, to add to a result that is `lacking` a derivative in `x`, which is then NaN."""
    return derivative_only(x * jnp.where(lacking, jnp.nan, 0.0))


def refine(integrand: Integrand, edges: Array, panels: int) -> tuple[Panels, Sums]:
    """A mesh that halves every segment and has up to `panels` more, and the sums over it."""
    edges = jax.lax.stop_gradient(edges)
    segments = len(edges) - 1
    shape = (2 * segments + panels, *edges.shape[1:])
    slot = along_first_axis(np.arange(shape[0], dtype=np.int32), edges.ndim)

    def halve(panel: Panels) -> Panels:
        starts = panel.start + panel.width * along_first_axis(np.array([0.0, 0.5]), edges.ndim)
        return Panels(*jnp.broadcast_arrays(panel.segment, starts, 0.5 * panel.width))

    def is_unfinished(sums: Sums) -> Array:
        total = _total(sums)
        return total.error > epsilon() ** _TARGET_POWER * total.size

    # An empty panel lies in the middle of the first segment, where the integrand is finite.
    zeros, used = jnp.zeros(shape), jnp.broadcast_to(slot < segments, shape)
    mesh, sums = subdivide(
        Panels(jnp.where(used, slot, 0), zeros + 0.5 * ~used, zeros + used),
        Sums(zeros, zeros, zeros, zeros - jnp.inf),
        segments,
        halve=halve,
        estimate=lambda halves: _estimate(integrand, halves, edges),
        log_errors=lambda sums: jnp.log(sums.error) + sums.log_unit,
        is_unfinished=is_unfinished,
    )
    return mesh, _total(sums)


def rule(mesh: Panels, edges: Array) -> tuple[Array, Array]:
    """The nodes and weights of a mesh, which move with the edges."""
    points, weights, _ = _lobatto()
    low, high = (jnp.take_along_axis(edges, mesh.segment + i, axis=0) for i in (0, 1))
    start, width = low + (high - low) * mesh.start, (high - low) * mesh.width
    # The end nodes see a jump that open rules miss, but must keep to their side of a known one.
    margin = epsilon() ** _MARGIN_POWER * (jnp.abs(start) + jnp.abs(high - low))
    margin = jax.lax.stop_gradient(jnp.minimum(margin, _LARGEST_MARGIN * width))
    inward = along_first_axis(1.0 * (points == 0) - 1.0 * (points == 1), edges.ndim + 1)
    nodes = start + width * along_first_axis(points, edges.ndim + 1) + margin * inward
    flat = (_NODES * len(start), *edges.shape[1:])
    return nodes.reshape(flat), (width * along_first_axis(weights, edges.ndim + 1)).reshape(flat)


def _estimate(integrand: Integrand, mesh: Panels, edges: Array) -> Sums:
    nodes, weights = rule(mesh, edges)
    shape = (_NODES, *mesh.start.shape)
    found = jax.lax.stop_gradient(integrand(nodes))
    weights = weights.reshape(shape)
    factor, log = (jnp.broadcast_to(a, nodes.shape).reshape(shape) for a in found)
    sizes = jnp.where(weights == 0, -jnp.inf, Scaled(factor, log).log_size())
    log_unit = jnp.max(sizes, axis=0)
    values = Scaled(factor, log).in_unit(log_unit)
    terms = weights * jnp.where(sizes == -jnp.inf, 0.0, values)
    shares = [
        jnp.sum(along_first_axis(null_rule, terms.ndim) * terms, axis=0)
        for null_rule in _lobatto()[2]
    ]
    error = functools.reduce(jnp.add, map(jnp.abs, shares))
    return Sums(jnp.sum(terms, axis=0), error, jnp.sum(jnp.abs(terms), axis=0), log_unit)


def _total(sums: Sums) -> Sums:
    """The sums over all panels, in the largest of their units."""
    top = jnp.max(sums.log_unit, axis=0)
    top = jnp.where(top == -jnp.inf, 0.0, top)
    shares = jnp.exp(sums.log_unit - top)
    value, error, size = (jnp.sum(part * shares, axis=0) for part in sums[:3])
    return Sums(value, error, size, top)


@functools.cache
def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Lobatto points and weights on (0, 1), and the top Legendre polynomials there.

    The integrand's share in those polynomials is what a panel has barely resolved: its error.
    """
    top = legendre.Legendre.basis(_NODES - 1)
    inner = top.deriv().roots().real  # NumPy 2.5 gives even real roots a complex type
    inner = inner - top.deriv()(inner) / top.deriv(2)(inner)
    points = np.concatenate([[-1.0], inner, [1.0]])
    weights = 1.0 / top(points) ** 2
    null_rules = 4.0 * legendre.legvander(points, _NODES - 1).T[-3:]
    return 0.5 * (points + 1.0), weights / weights.sum(), null_rules
