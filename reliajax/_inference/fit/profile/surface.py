"""Contours of the joint profile likelihood of two parameters, traced point by point.

The first parameter's profile bounds give a contour's two tips. Between them the region is cut
into slices, and the second parameter's profile within a slice gives its upper and lower edge. So
every vertex is a checked point of the contour, however thin or curved the region is.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.profile.intervals import problem_of
from reliajax._inference.fit.profile.walk import Ending, walk
from reliajax._inference.fit.result import Fit
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._quantities.base import Quantity
from reliajax._runtime.compile import run_batch

_FIRST_SLICES = 24
_MOST_HALVINGS = 12
_DROP_TOLERANCE = 0.005  # of the cut, midway between two vertices
_VIEW_TOLERANCE = 0.001  # of the axes' size, at the same place


class _Pair(Quantity):
    first: Quantity
    second: Quantity

    def _linked(self, dist: Any) -> Array:
        return jnp.stack([self.first._linked(dist), self.second._linked(dist)])


class Reached(NamedTuple):
    """Where a walk along a profile ended."""

    point: np.ndarray
    pair: np.ndarray  # both parameters, on the scales of their links
    slope: float
    ending: int


class _Vertex(NamedTuple):
    """An end of a slice. Its y is infinite where the region is open, and NaN if not found."""

    x: float
    y: float
    slope: float  # of the drop in y


class Surface:
    """The joint profile of two parameters of one fit, on the scales of their links."""

    def __init__(self, fit: Fit, first: Quantity, second: Quantity) -> None:
        self.fit, self.pair = fit, _Pair(first, second)
        self.peak = np.asarray(fit._estimation.optimum.point)
        self.centre = np.asarray(self.pair._linked(fit.dist))
        self.complete = True  # until a part of some contour is not found

    def bound(self, axis: int, sign: float, cut: float) -> Reached:
        """The farthest that the region goes along an axis."""
        return self._walk((axis,), sign, self.peak, cut, np.inf)

    def contour(
        self, cut: float, x_range: np.ndarray, to_view: Callable[[np.ndarray], np.ndarray]
    ) -> list[np.ndarray]:
        """Lines of (x, y) where the drop equals `cut`: one loop, unless the region is open.

        `to_view` maps such rows to the axes' unit square, in which the lines are drawn straight.
        """
        tips = [self.bound(0, sign, cut) for sign in (-1.0, 1.0)]
        self.complete &= all(tip.ending != Ending.FAILED for tip in tips)
        is_open = [tip.ending in (Ending.ENDLESS, Ending.UNBOUNDED_LIKELIHOOD) for tip in tips]
        low, high = np.where(is_open, x_range, [tip.pair[0] for tip in tips])
        # These crowd toward the tips, where an ellipse is steepest.
        xs = low + (high - low) * np.sin(np.linspace(0.0, np.pi / 2, _FIRST_SLICES + 1)) ** 2
        middles: dict[float, Reached] = {}

        def vertex(x: float, sign: float) -> _Vertex:
            for tip, end in zip(tips, (xs[0], xs[-1]), strict=True):
                if x == end and tip.ending == Ending.AT_CUT:
                    return _Vertex(x, tip.pair[1], 0.0)
            if x not in middles:
                side = 1.0 if x > self.centre[0] else -1.0
                middles[x] = self._walk((0,), side, self.peak, np.inf, side * x)
            return self._edge(x, middles[x], sign, cut)

        edges = []
        for sign in (-1.0, 1.0):
            at = functools.partial(vertex, sign=sign)
            edge = [at(xs[0])]
            for x in xs[1:]:
                edge += _refined(edge[-1], at(x), at, cut, to_view, _MOST_HALVINGS)
            edges.append(edge)
        self.complete &= not any(np.isnan(v.y) for edge in edges for v in edge)
        return _joined(*(np.array(edge)[:, :2] for edge in edges))

    def _edge(self, x: float, middle: Reached, sign: float, cut: float) -> _Vertex:
        end = middle
        if middle.ending == Ending.AT_LIMIT:
            end = self._walk((0, 1), sign, middle.point, cut, np.inf)
        if end.ending == Ending.AT_CUT:
            return _Vertex(x, end.pair[1], end.slope)
        return _Vertex(x, np.nan if end.ending == Ending.FAILED else sign * np.inf, 0.0)

    def _walk(
        self, entries: tuple[int, ...], sign: float, start: np.ndarray, cut: float, limit: float
    ) -> Reached:
        goals = np.array([sign, cut, limit], start.dtype)
        own = (self.fit._estimation, self.fit._likelihoods)
        found = run_batch(_reach, (), own, self.pair, np.array(entries), start, goals)
        point, pair, slope, ending = map(np.asarray, found)
        return Reached(point, pair, float(slope), int(ending))


def _reach(
    found: Estimation,
    likelihoods: Likelihoods,
    pair: _Pair,
    entries: Array,
    start: Array,
    goals: Array,
) -> tuple[Array, Array, Array, Array]:
    sign, cut, limit = goals
    problem = problem_of(found, likelihoods, pair, entries, jnp.full(entries.shape, sign))
    station, ending = walk(problem, found.optimum.point, start, cut, limit)
    point = station.at.point
    return point, pair._linked(found.coordinates.constrain(point)), station.slope, ending


def _refined(
    left: _Vertex,
    right: _Vertex,
    vertex: Callable[[float], _Vertex],
    cut: float,
    to_view: Callable[[np.ndarray], np.ndarray],
    halvings: int,
) -> list[_Vertex]:
    """The vertices after `left` up to `right`, so close that straight lines join them truly."""
    view = to_view(np.array([left, right])[:, :2])
    finite = np.isfinite([left.y, right.y])
    hidden = (view[:, 1] < 0) | (view[:, 1] > 1) | ~finite
    crosses_view = (view[:, 1] < 0).any() and (view[:, 1] > 1).any()
    if hidden.all() and not (crosses_view and finite.any()):
        return [right]
    if halvings == 0:
        # An edge that jumps has passed a fold of the region, which a line must not cut across.
        jumps = finite.all() and abs(right.y - left.y) * min(left.slope, right.slope) > 0.1 * cut
        return [_Vertex(right.x, np.nan, 0.0), right] if jumps else [right]
    middle = vertex(0.5 * (left.x + right.x))
    if finite.all() and np.isfinite(middle.y) and _is_straight(view, middle, cut, to_view):
        return [middle, right]
    return [
        each
        for ends in itertools.pairwise((left, middle, right))
        for each in _refined(*ends, vertex, cut, to_view, halvings - 1)
    ]


def _is_straight(
    ends: np.ndarray, middle: _Vertex, cut: float, to_view: Callable[[np.ndarray], np.ndarray]
) -> bool:
    """Whether the line between two ends passes near `middle`, to the eye and in likelihood."""
    nudge = _DROP_TOLERANCE * cut / max(middle.slope, 1e-3)
    here, above = to_view(np.array([[middle.x, middle.y], [middle.x, middle.y + nudge]]))
    width, height = ends[1] - ends[0]
    area = abs(width * (here[1] - ends[0, 1]) - height * (here[0] - ends[0, 0]))
    near = area <= _VIEW_TOLERANCE * np.hypot(width, height)
    return bool(near and area <= width * (above[1] - here[1]))


def _joined(lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    """The two edges as lines, which meet at a tip and break at a vertex that is not finite."""
    gap = np.full((1, 2), np.nan)
    left, right = (gap[: int(lower[end, 1] != upper[end, 1])] for end in (0, -1))
    ring = np.concatenate([lower, right, upper[::-1], left])
    breaks = np.flatnonzero(~np.isfinite(ring[:, 1]))
    if not breaks.size:
        return [ring]
    pieces = np.split(np.roll(ring, -breaks[0], axis=0), breaks[1:] - breaks[0])
    return [piece[1:] for piece in pieces if len(piece) > 2]
