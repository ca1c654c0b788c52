"""P(Z > Y) and P(Z < Y) for any two distributions, each to full relative accuracy, by quadrature.

This is a rule for `subdivide`. A panel adds its exact probability under Y, times a Gauss-Legendre
mean of Z's tail there. So its error is below ΔF_Y·ΔF_Z however singular a density is, which no
rule for a plain integrand could promise. Integration by parts shows how much smaller the error is
in fact. Only a last sum, over the refined panels, is differentiated.

Panels are intervals of the line that `point_from_line` maps onto the common support.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.protocol import Scalar
from reliajax._distributions.support import (
    Support,
    inner_point,
    is_fixed,
    is_unbounded,
    line_from_time,
)
from reliajax._numerics.quadrature.subdivision import subdivide
from reliajax._numerics.special.logspace import log1mexp
from reliajax._quantities.log_values import LogValues, log_zero

# These empirical sizes reach the accuracy that docs/stress-strength.md states.
_NODES, _SPARE_PANELS = 14, 43
# Refinement goes on until each panel's relative error is below epsilon to this power.
_TARGET_POWER = 0.75
# A result is NaN if its relative error is above epsilon to this power, which is about 1e-7, or in
# float32 above the second figure. Both leave room for the distributions' own rounding.
_ACCEPTED_POWER, _ACCEPTED_IN_FLOAT32 = 0.45, 1e-3
# If the nodes miss a panel's probability by more than this share, they do not resolve the
# density, and only the bound on the error can be trusted.
_RESOLVED_MISS = 1e-3
# The line ends at this share of the largest float's log, so that times stay clear of overflow.
_REACH_SHARE = 0.9

LogValuesAt = Callable[[Array], LogValues]


class Partition(NamedTuple):
    """Refined panels, in no order but that the first is the leftmost."""

    left: Array
    right: Array
    log_errors: Array  # A row for P(Z > Y), and one for P(Z < Y).


class _PanelProbabilities(NamedTuple):
    """What each panel adds to P(Z > Y), in the first row, and to P(Z < Y), in the second."""

    log_values: Array
    log_errors: Array


def common_support(first: Support, second: Support) -> Support:
    """Where both distributions live. If that is nowhere, an interval in which one has ended."""
    start = _inner_end(first[0], second[0], max, jnp.maximum)
    end = _inner_end(first[1], second[1], min, jnp.minimum)
    if is_unbounded(start) or is_unbounded(end):
        return start, end
    if is_fixed(start) and is_fixed(end):
        return start, end if end > start else math.inf
    return start, jnp.where(end > start, end, start + 1.0 + jnp.abs(start))


def _inner_end(
    a: Scalar, b: Scalar, of_fixed: Callable[..., float], of_arrays: Callable[..., Array]
) -> Scalar:
    if is_fixed(a) and is_fixed(b):
        return of_fixed(a, b)
    return b if is_unbounded(a) else a if is_unbounded(b) else of_arrays(a, b)


def _reach() -> float:
    return _REACH_SHARE * math.log(np.finfo(float_dtype()).max)


def breaks_on_line(times: Array, support: Support) -> Array:
    """As `line_from_time`, but a time outside the support or the reach goes to the line's start."""
    start, end = support
    inside = (times > start) & (times < end)
    y = line_from_time(jnp.where(inside, times, inner_point(support).x), support)
    return jnp.where(inside & (jnp.abs(y) < _reach()), y, -_reach())


def partition(support: Support, z_at: LogValuesAt, y_at: LogValuesAt, breaks: Array) -> Partition:
    """Panels that resolve both distributions, with an edge at each break. Not differentiable."""
    reach = jnp.full(1, _reach(), float_dtype())
    edges = jnp.concatenate([-reach, jnp.sort(breaks), reach])
    segments = len(edges) - 1
    free = segments + _SPARE_PANELS
    nothing = (jnp.full((2, segments + free), v, float_dtype()) for v in (log_zero(), -jnp.inf))

    def log_relative_errors(found: _PanelProbabilities) -> Array:
        return jnp.max(found.log_errors - logsumexp(found.log_values, -1, keepdims=True), axis=0)

    def is_unfinished(found: _PanelProbabilities) -> Array:
        return jnp.max(log_relative_errors(found)) > _TARGET_POWER * math.log(epsilon())

    (left, right), found = subdivide(
        (jnp.pad(edges[:-1], (0, free)), jnp.pad(edges[1:], (0, free))),
        _PanelProbabilities(*nothing),
        segments,
        halve=_halve,
        estimate=lambda halves: _estimate(*halves, support, z_at, y_at),
        log_errors=log_relative_errors,
        is_unfinished=is_unfinished,
    )
    return Partition(left, right, found.log_errors)


def _halve(panel: tuple[Array, Array]) -> tuple[Array, Array]:
    """Cut on the scale asinh y, which comes in from the far ends of the line in a few steps."""
    left, right = panel
    middle = jnp.clip(jnp.sinh(0.5 * (jnp.arcsinh(left) + jnp.arcsinh(right))), left, right)
    return jnp.concatenate([left, middle]), jnp.concatenate([middle, right])


def _estimate(
    left: Array, right: Array, support: Support, z_at: LogValuesAt, y_at: LogValuesAt
) -> _PanelProbabilities:
    points, log_weights = _nodes(left, right, support)
    z, y = z_at(points), y_at(points)
    integrals = _log_integrals(y, log_weights, z.sf, z.cdf)
    # ∫ S_Z dF_Y − ∫ F_Y dF_Z = Δ(S_Z F_Y), and likewise with the tails swapped.
    products = jnp.stack([z.sf + y.cdf, (z.cdf + y.sf)[:, ::-1]])
    by_parts = _log_integrals(z, log_weights, y.cdf, y.sf)
    terms = jnp.stack([integrals, products[..., 0], by_parts, products[..., -1]])
    top = jnp.max(terms, axis=0)
    scaled = jnp.exp(terms - top)
    residual = top + jnp.log(jnp.abs(scaled[0] + scaled[1] - scaled[2] - scaled[3]))

    def missed_share(values: LogValues) -> Array:
        found = logsumexp(values.pdf[:, 1:-1] + log_weights, axis=-1) + jnp.log(right - left)
        return jnp.minimum(jnp.abs(found - _log_mass(values)), 1.0)

    bound = _log_mass(y) + _log_mass(z)
    miss = jnp.maximum(missed_share(y), missed_share(z))
    errors = jnp.logaddexp(residual, jnp.minimum(integrals, bound) + jnp.log(miss))
    errors = jnp.where(miss < _RESOLVED_MISS, jnp.minimum(errors, bound), bound)
    return _PanelProbabilities(integrals, jnp.where(right > left, errors, -jnp.inf))


def rule(panels: Partition, breaks: Array, support: Support) -> tuple[Array, Array]:
    """Each panel's left end, nodes and right end along a last axis, and the nodes' log weights.

    Edges at `breaks` move with them, as derivatives need at a jump.
    """

    def moving(edges: Array) -> Array:
        if not breaks.size:
            return edges
        at_break = edges[:, None] == breaks
        return jnp.where(jnp.any(at_break, axis=-1), breaks[jnp.argmax(at_break, axis=-1)], edges)

    return _nodes(moving(panels.left), moving(panels.right), support)


def _nodes(left: Array, right: Array, support: Support) -> tuple[Array, Array]:
    abscissae, weights = np.polynomial.legendre.leggauss(_NODES)
    left, right = left[:, None], right[:, None]
    inner = left + (right - left) * (0.5 + 0.5 * abscissae)
    log_weights = _log_slope(inner, support) + np.log(0.5 * weights)
    return jnp.concatenate([left, inner, right], axis=-1), log_weights


def _log_slope(y: Array, support: Support) -> Array:
    """log dx/dy for `point_from_line`."""
    start, end = support
    if is_unbounded(start):
        return jnp.logaddexp(y, -y) - math.log(2.0) if is_unbounded(end) else -y
    if is_unbounded(end):
        return y
    return jnp.log(end - start) - 2.0 * jnp.logaddexp(0.5 * y, -0.5 * y)


def _log_mass(values: LogValues) -> Array:
    """The log probability of each panel, from the tail that holds the digits."""
    early = values.cdf[:, -1] < values.sf[:, 0]
    high = jnp.where(early, values.cdf[:, -1], values.sf[:, 0])
    low = jnp.where(early, values.cdf[:, 0], values.sf[:, -1])
    apart = low - high < -epsilon() / 4  # Any closer, and their ratio rounds to 1.
    return jnp.where(apart, high + log1mexp(jnp.where(apart, low - high, -1.0)), log_zero())


def log_node_masses(values: LogValues, log_weights: Array) -> Array:
    """The log probability that each node stands for. A panel's add up to its exact mass."""
    return _log_mass(values)[:, None] + jax.nn.log_softmax(values.pdf[:, 1:-1] + log_weights)


def _log_integrals(values: LogValues, log_weights: Array, *log_functions: Array) -> Array:
    """The log of each function's integral against a distribution, over each panel."""
    at_nodes = jnp.stack(log_functions)[..., 1:-1]
    return logsumexp(log_node_masses(values, log_weights) + at_nodes, axis=-1)


def outer_ends(panels: Partition, values: Array) -> tuple[Array, Array]:
    """From values at every panel's points, those at the two ends of the line."""
    return values[0, 0], values[jnp.argmax(panels.right), -1]


def log_probabilities(
    panels: Partition, log_weights: Array, z: LogValues, y: LogValues
) -> tuple[Array, Array]:
    """log P(Z > Y) and log P(Z < Y), from the values at the rule's points. NaN if not accurate."""
    y_cdf, y_sf, z_cdf, z_sf = (outer_ends(panels, v) for v in (y.cdf, y.sf, z.cdf, z.sf))
    outside = jnp.stack([y_cdf[0], y_sf[1]])[:, None]
    inside = _log_integrals(y, log_weights, z.sf, z.cdf)
    totals = logsumexp(jnp.append(inside, outside, -1), axis=-1)

    accepted = epsilon() ** _ACCEPTED_POWER if float_dtype() == np.float64 else _ACCEPTED_IN_FLOAT32
    errors = logsumexp(panels.log_errors, axis=-1)
    underflows = errors < math.log(np.finfo(float_dtype()).tiny)
    is_accurate = (errors < totals + math.log(accepted)) | underflows
    # Where both lie beyond the same end of the line, their order is unknown.
    unordered = jnp.logaddexp(y_cdf[0] + z_cdf[0], y_sf[1] + z_sf[1])
    totals = jnp.where(totals < 0.5 * log_zero(), -jnp.inf, totals)
    totals += jnp.where(jnp.all(is_accurate) & (unordered < math.log(accepted)), 0.0, jnp.nan)
    return totals[0], totals[1]
