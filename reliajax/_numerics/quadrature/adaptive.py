"""Adaptive quadrature over a batch, differentiable in both modes.

A loop that is never differentiated halves the worst panel until the error is small, and so finds
the value and a mesh. Derivatives come from a second pass over that mesh, which the compiler
drops when none is asked for. Nodes lie along the first axis, and the batch axes follow.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from reliajax._core.arrays import epsilon

NODES = 21


class Scaled(NamedTuple):
    """factor × exp(log), which may lie far outside the range of the floats."""

    factor: Any
    log: Any

    @property
    def value(self) -> Array:
        return self.factor * jnp.exp(self.log)

    def in_unit(self, log_unit: Array) -> Array:
        """The value over exp(log_unit). A factor of 0 stays 0, however large its `log`."""
        room = 0.5 * np.log(np.finfo(jnp.result_type(float)).max)
        excess = self.log - log_unit
        return self.factor * jnp.exp(jnp.where((self.factor == 0) & (excess > room), 0.0, excess))

    def log_size(self) -> Array:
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


def integrate(function: Callable[[Array], Array], edges: Array, panels: int = 64) -> Array:
    """∫ function from the first edge to the last, or NaN if it cannot be found accurately.

    `edges` has shape (m, *batch), rises along its first axis, and should include every kink.
    """
    edges = jnp.asarray(edges, float)
    mesh, sums = refine(lambda nodes: Scaled(function(nodes), 0.0), edges, panels)
    nodes, weights = rule(mesh, edges)
    again = jnp.sum(weights * function(nodes), axis=0)
    value = sums.value * jnp.exp(sums.log_unit) + derivative_only(again)
    return jnp.where(is_accurate(sums.error, sums.size), value, jnp.nan)


def adapted_rule(
    function: Callable[[Array], Array], edges: Array, panels: int = 64
) -> tuple[Array, Array]:
    """The nodes and weights that `integrate` sums, for other integrands of the same kind."""
    edges = jnp.asarray(edges, float)
    mesh, sums = refine(lambda nodes: Scaled(function(nodes), 0.0), edges, panels)
    nodes, weights = rule(mesh, edges)
    return nodes, jnp.where(is_accurate(sums.error, sums.size), weights, jnp.nan)


def is_accurate(error: Array, size: Array) -> Array:
    """Looser than what `refine` aims at, to leave room for an integrand's own rounding."""
    return error <= epsilon() ** 0.4 * size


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
    slot = _column(np.arange(shape[0], dtype=np.int32), edges.ndim)

    def unfinished(sums: Sums) -> Array:
        total = _total(sums)
        return total.error > epsilon() ** 0.68 * total.size

    def halve_one(state: tuple[Panels, Sums, Array]) -> tuple[Panels, Sums, Array]:
        mesh, sums, step = state
        opening = step < segments
        worst = jnp.argmax(jnp.log(sums.error) + sums.log_unit, axis=0, keepdims=True)
        chosen = jnp.where(opening, step, worst)
        segment, start, width = (jnp.take_along_axis(a, chosen, axis=0) for a in mesh)
        starts = start + width * _column(np.array([0.0, 0.5]), edges.ndim)
        halves = Panels(*jnp.broadcast_arrays(segment, starts, 0.5 * width))
        found = _measure(integrand, halves, edges)
        active = opening | unfinished(sums)

        def store(old: Array, new: Array) -> Array:
            old = jnp.where(active & (slot == chosen), new[0], old)
            return jnp.where(active & (slot == segments + step), new[1], old)

        mesh, sums = jax.tree.map(store, (mesh, sums), (halves, found))
        return mesh, sums, step + 1

    def proceed(state: tuple[Panels, Sums, Array]) -> Array:
        _, sums, step = state
        return (step < segments) | (jnp.any(unfinished(sums)) & (step < segments + panels))

    zeros, used = jnp.zeros(shape), jnp.broadcast_to(slot < segments, shape)
    mesh = Panels(jnp.where(used, slot, 0), zeros + 0.5 * ~used, zeros + used)
    first = (mesh, Sums(zeros, zeros, zeros, zeros - jnp.inf), jnp.zeros((), jnp.int32))
    mesh, sums, _ = jax.lax.while_loop(proceed, halve_one, first)
    return mesh, _total(sums)


def rule(mesh: Panels, edges: Array) -> tuple[Array, Array]:
    """The nodes and weights of a mesh, which move with the edges."""
    points, weights, _ = _lobatto()
    low, high = (jnp.take_along_axis(edges, mesh.segment + i, axis=0) for i in (0, 1))
    start, width = low + (high - low) * mesh.start, (high - low) * mesh.width
    # The end nodes see a jump that open rules miss, but must keep to their side of a known one.
    margin = epsilon() ** 0.75 * (jnp.abs(start) + jnp.abs(high - low))
    margin = jax.lax.stop_gradient(jnp.minimum(margin, 1e-3 * width))
    inward = _column(1.0 * (points == 0) - 1.0 * (points == 1), edges.ndim + 1)
    nodes = start + width * _column(points, edges.ndim + 1) + margin * inward
    flat = (NODES * len(start), *edges.shape[1:])
    return nodes.reshape(flat), (width * _column(weights, edges.ndim + 1)).reshape(flat)


def _measure(integrand: Integrand, mesh: Panels, edges: Array) -> Sums:
    nodes, weights = rule(mesh, edges)
    shape = (NODES, *mesh.start.shape)
    found = jax.lax.stop_gradient(integrand(nodes))
    weights = weights.reshape(shape)
    factor, log = (jnp.broadcast_to(a, nodes.shape).reshape(shape) for a in found)
    sizes = jnp.where(weights == 0, -jnp.inf, Scaled(factor, log).log_size())
    log_unit = jnp.max(sizes, axis=0)
    values = Scaled(factor, log).in_unit(log_unit)
    terms = weights * jnp.where(sizes == -jnp.inf, 0.0, values)
    shares = [jnp.sum(_column(null, terms.ndim) * terms, axis=0) for null in _lobatto()[2]]
    error = functools.reduce(jnp.add, map(jnp.abs, shares))
    return Sums(jnp.sum(terms, axis=0), error, jnp.sum(jnp.abs(terms), axis=0), log_unit)


def _total(sums: Sums) -> Sums:
    top = jnp.max(sums.log_unit, axis=0)
    top = jnp.where(top == -jnp.inf, 0.0, top)
    shares = jnp.exp(sums.log_unit - top)
    value, error, size = (jnp.sum(part * shares, axis=0) for part in sums[:3])
    return Sums(value, error, size, top)


def _column(vector: np.ndarray, ndim: int) -> Array:
    return jnp.asarray(vector.reshape(-1, *(1,) * (ndim - 1)))


@functools.cache
def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Lobatto points and weights on (0, 1), and the top Legendre polynomials there.

    The integrand's share in those polynomials is what a panel has barely resolved: its error.
    """
    top = legendre.Legendre.basis(NODES - 1)
    inner = top.deriv().roots().real  # NumPy 2.5 gives even real roots a complex type
    inner = inner - top.deriv()(inner) / top.deriv(2)(inner)
    points = np.concatenate([[-1.0], inner, [1.0]])
    weights = 1.0 / top(points) ** 2
    nulls = 4.0 * legendre.legvander(points, NODES - 1).T[-3:]
    return 0.5 * (points + 1.0), weights / weights.sum(), nulls
