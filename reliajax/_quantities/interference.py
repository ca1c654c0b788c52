"""P(Z > Y) and P(Z < Y) between any two laws, each to full relative accuracy, by quadrature.

The common support is cut into panels. A panel adds its exact probability under Y, times a
Gauss-Legendre mean of Z's tail there. So its error is below ΔF_Y·ΔF_Z however singular a density
is, and integration by parts shows how much smaller it is in fact. The worst panel is halved
until the errors are negligible. Only the last sum, over the settled panels, is differentiated.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.support import (
    Support,
    inner_point,
    is_fixed,
    is_unbounded,
    line_from_time,
    point_from_line,
)
from reliajax._numerics.special.logspace import log1mexp
from reliajax._runtime.batching import gate_gradient

_SPLITS = 44
_NODES = 14


class Logs(NamedTuple):
    """The logs of a law's density, CDF and survival function, with `log_zero()` for −inf."""

    pdf: Array
    cdf: Array
    sf: Array


class Panels(NamedTuple):
    """Intervals of the line that `point_from_line` maps onto the support, in no order."""

    left: Array
    right: Array
    parts: Array  # the logs of what each adds to P(Z > Y) and to P(Z < Y)
    errors: Array  # and of the errors in those


Reader = Callable[[Array], Logs]


def log_zero() -> float:
    """A finite stand-in for log 0, which keeps NaN out of differences and derivatives."""
    return -1.0 / epsilon()


def _reach() -> float:
    return 0.9 * math.log(np.finfo(float_dtype()).max)


def common_support(first: Support, second: Support) -> Support:
    """Where both laws live. If that is nowhere, some interval in which one of them has ended."""

    def inner(a: Any, b: Any, fixed: Any, moving: Any) -> Any:
        if is_fixed(a) and is_fixed(b):
            return fixed(a, b)
        return b if is_unbounded(a) else a if is_unbounded(b) else moving(a, b)

    start = inner(first[0], second[0], max, jnp.maximum)
    end = inner(first[1], second[1], min, jnp.minimum)
    if is_unbounded(start) or is_unbounded(end):
        return start, end
    if is_fixed(start) and is_fixed(end):
        return start, end if end > start else math.inf
    return start, jnp.where(end > start, end, start + 1.0 + abs(start))


def read(dist: Any, support: Support, y: Array) -> Logs:
    """A law at points of the line. Far out a formula may give NaN, but the side is plain."""
    t = point_from_line(y, support)
    start, end = dist.support
    both = getattr(dist, "_log_tails_together", None)
    pdf, (cdf, sf) = dist._logpdf(t), both(t) if both else (dist._logcdf(t), dist._logsf(t))
    # The log of a time still tells it from an end at 1, long after the time has rounded to it.
    before, after = t.x <= start, (t.x >= end) & ~((t.x == 1.0) & (t.log < 0))
    lost = jnp.isnan(cdf + sf) & ~before & ~after
    before, after = before | (lost & (y < 0)), after | (lost & (y >= 0))
    zero = log_zero()
    return Logs(
        jnp.where(before | after | ~(jnp.abs(pdf) < -zero), zero, pdf),
        jnp.where(after, 0.0, jnp.where(before | (cdf < zero), zero, cdf)),
        jnp.where(before, 0.0, jnp.where(after | (sf < zero), zero, sf)),
    )


def read_smoothly(dist: Any, support: Support, y: Array) -> Logs:
    """As `read`, with no derivative (not even NaN) from points at which the law has vanished."""
    fixed = tuple(end if is_fixed(end) else None for end in support)
    return _read_apart(fixed, dist, tuple(None if is_fixed(end) else end for end in support), y)


def _read_joined(fixed: Any, dist: Any, moving: Any, y: Array) -> Logs:
    start, end = (b if a is None else a for a, b in zip(fixed, moving, strict=True))
    return read(dist, (start, end), y)


_read_apart = jax.custom_jvp(_read_joined, nondiff_argnums=(0,))


@_read_apart.defjvp
def _read_apart_jvp(fixed: Any, primals: Any, tangents: Any) -> tuple[Logs, Logs]:
    plain = _read_joined(fixed, *jax.lax.stop_gradient(primals))
    depth = jnp.minimum(plain.cdf, plain.sf)
    alive = depth > log_zero()

    def where_alive(dist: Any, moving: Any, y: Array) -> Logs:
        y = jnp.where(alive, y, y.ravel()[jnp.argmax(depth)])
        logs = _read_joined(fixed, *gate_gradient(jnp.any(alive), (dist, moving, y)))
        return jax.tree.map(lambda a, b: jnp.where(alive, a, b), logs, plain)

    return jax.jvp(where_alive, primals, tangents)


def nodes(left: Array, right: Array, support: Support) -> tuple[Array, Array]:
    """Each panel's left end, nodes and right end along a last axis; and the nodes' log weights."""
    roots, weights = np.polynomial.legendre.leggauss(_NODES)
    left, right = left[:, None], right[:, None]
    inner = left + (right - left) * (0.5 + 0.5 * roots)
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


def line_within_reach(x: Array, support: Support) -> Array:
    """As `line_from_time`, but a time outside the support or the reach goes to the start."""
    start, end = support
    inside = (x > start) & (x < end)
    y = line_from_time(jnp.where(inside, x, inner_point(support).x), support)
    return jnp.where(inside & (jnp.abs(y) < _reach()), y, -_reach())


def following(edges: Array, breaks: Array) -> Array:
    """The same edges, but those at breaks move with them, as derivatives need at a jump."""
    if not breaks.size:
        return edges
    at_break = edges[:, None] == breaks
    return jnp.where(jnp.any(at_break, axis=-1), breaks[jnp.argmax(at_break, axis=-1)], edges)


def _log_gap(high: Array, low: Array) -> Array:
    apart = low - high < -epsilon() / 4
    return jnp.where(apart, high + log1mexp(jnp.where(apart, low - high, -1.0)), log_zero())


def log_mass(law: Logs) -> Array:
    """Of each panel, from the tail that holds the digits."""
    early = law.cdf[:, -1] < law.sf[:, 0]
    return _log_gap(
        jnp.where(early, law.cdf[:, -1], law.sf[:, 0]),
        jnp.where(early, law.cdf[:, 0], law.sf[:, -1]),
    )


def log_shares(law: Logs, log_weights: Array) -> Array:
    """The probability that each node stands for. A panel's add up to its exact mass."""
    return log_mass(law)[:, None] + jax.nn.log_softmax(law.pdf[:, 1:-1] + log_weights)


def _parts(law: Logs, log_weights: Array, first: Array, second: Array) -> Array:
    """The logs of the integrals of two functions against a law, over each panel."""
    functions = jnp.stack([first, second])[..., 1:-1]
    return logsumexp(log_shares(law, log_weights) + functions, axis=-1)


def _assess(left: Array, right: Array, support: Support, z_at: Reader, y_at: Reader) -> Panels:
    points, log_weights = nodes(left, right, support)
    z, y = z_at(points), y_at(points)
    parts = _parts(y, log_weights, z.sf, z.cdf)
    # ∫ S_Z dF_Y − ∫ F_Y dF_Z = Δ(S_Z F_Y), and likewise with the tails swapped.
    corners = jnp.stack([z.sf + y.cdf, (z.cdf + y.sf)[:, ::-1]])
    terms = jnp.stack(
        [parts, corners[..., 0], _parts(z, log_weights, y.cdf, y.sf), corners[..., -1]]
    )
    top = jnp.max(terms, axis=0)
    scaled = jnp.exp(terms - top)
    residual = top + jnp.log(jnp.abs(scaled[0] + scaled[1] - scaled[2] - scaled[3]))

    def missed(law: Logs) -> Array:
        found = logsumexp(law.pdf[:, 1:-1] + log_weights, axis=-1) + jnp.log(right - left)
        return jnp.minimum(jnp.abs(found - log_mass(law)), 1.0)

    bound = log_mass(y) + log_mass(z)
    miss = jnp.maximum(missed(y), missed(z))
    errors = jnp.logaddexp(residual, jnp.minimum(parts, bound) + jnp.log(miss))
    errors = jnp.where(miss < 1e-3, jnp.minimum(errors, bound), bound)
    return Panels(left, right, parts, jnp.where(right > left, errors, -jnp.inf))


def settle(support: Support, z_at: Reader, y_at: Reader, breaks: Array) -> Panels:
    """Panels that resolve both laws, with an edge at each of `breaks`. Not differentiable."""
    reach = jnp.full(1, _reach(), float_dtype())
    edges = jnp.concatenate([-reach, jnp.sort(breaks), reach])
    given, size = len(edges) - 1, len(edges) - 1 + _SPLITS
    unseen = jnp.broadcast_to(jnp.where(np.arange(size) < given, jnp.inf, -jnp.inf), (2, size))
    first = Panels(
        jnp.pad(edges[:-1], (0, _SPLITS)),
        jnp.pad(edges[1:], (0, _SPLITS)),
        jnp.full((2, size), log_zero(), float_dtype()),
        unseen.astype(float_dtype()),
    )

    def relative_errors(panels: Panels) -> Array:
        totals = logsumexp(panels.parts, axis=-1, keepdims=True)
        return jnp.max(panels.errors - totals, axis=0)

    def unsettled(state: tuple[Array, Panels]) -> Array:
        count, panels = state
        return (count < size) & (jnp.max(relative_errors(panels)) > 0.75 * math.log(epsilon()))

    def split(state: tuple[Array, Panels]) -> tuple[Array, Panels]:
        count, panels = state
        worst = jnp.argmax(relative_errors(panels))
        left, right = panels.left[worst], panels.right[worst]
        middle = jnp.clip(jnp.sinh(0.5 * (jnp.arcsinh(left) + jnp.arcsinh(right))), left, right)
        # A panel between two given breaks is first assessed whole, which takes no new place.
        whole = (panels.errors[0, worst] == jnp.inf) & (given > 1)
        middle = jnp.where(whole, right, middle)
        halves = _assess(jnp.stack([left, middle]), jnp.stack([middle, right]), support, z_at, y_at)
        index = jnp.arange(size)

        def place(old: Array, new: Array) -> Array:
            return jnp.where(
                index == worst, new[..., :1], jnp.where(index == count, new[..., 1:], old)
            )

        return count + ~whole, jax.tree.map(place, panels, halves)

    return jax.lax.while_loop(unsettled, split, (jnp.int32(given), first))[1]


def outer_ends(panels: Panels, values: Array) -> tuple[Array, Array]:
    """From values at every panel's points, those at the two ends of the line."""
    return values[0, 0], values[jnp.argmax(panels.right), -1]


def log_probabilities(panels: Panels, log_weights: Array, z: Logs, y: Logs) -> tuple[Array, Array]:
    """log P(Z > Y) and log P(Z < Y), from the laws at the panels' points. NaN if in doubt."""
    y_cdf, y_sf, z_cdf, z_sf = (outer_ends(panels, v) for v in (y.cdf, y.sf, z.cdf, z.sf))
    outside = jnp.stack([y_cdf[0], y_sf[1]])[:, None]
    totals = logsumexp(jnp.append(_parts(y, log_weights, z.sf, z.cdf), outside, -1), axis=-1)

    doubt = 0.45 * math.log(epsilon()) if float_dtype() == np.float64 else math.log(1e-3)
    errors = logsumexp(panels.errors, axis=-1)
    sound = (errors < totals + doubt) | (errors < math.log(np.finfo(float_dtype()).tiny))
    unreached = jnp.logaddexp(y_cdf[0] + z_cdf[0], y_sf[1] + z_sf[1])
    totals = jnp.where(totals < 0.5 * log_zero(), -jnp.inf, totals)
    totals += jnp.where(jnp.all(sound) & (unreached < doubt), 0.0, jnp.nan)
    return totals[0], totals[1]
