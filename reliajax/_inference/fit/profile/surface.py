"""Contours of the joint profile likelihood of two parameters, traced point by point.

The first parameter's profile bounds give a contour's two tips. Between them the region is cut
into slices, and the second parameter's profile within a slice gives its upper and lower edge. So
every vertex is a checked point of the contour, however thin or curved the region is.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.profile.follow import follow_profile
from reliajax._inference.fit.profile.intervals import profile_problem
from reliajax._inference.fit.profile.path import Termination
from reliajax._inference.fit.result import Fit
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.parametric import ParametricTree
from reliajax._quantities.base import Quantity
from reliajax._runtime.compile import run_batch

# A region begins with this many slices, and each may be halved this often where its edge curves.
_FIRST_SLICES, _MOST_HALVINGS = 24, 12
# Midway between two vertices, a straight line may miss the contour by this share of the cutoff in
# likelihood, and by this share of the axes' size to the eye.
_DROP_TOLERANCE, _VIEW_TOLERANCE = 0.005, 0.001
# A smaller slope of the drop counts as this, so that the first tolerance gives a finite distance.
_LEAST_SLOPE = 1e-3
# After the last halving, an edge that still moves by this share of the cutoff has jumped.
_JUMP_SHARE = 0.1

# Maps rows of (x, y) to the axes' unit square, in which lines are drawn straight.
ToView: TypeAlias = Callable[[np.ndarray], np.ndarray]


class _Pair(Quantity):
    """Two quantities as one, with two entries on the scales of their own links."""

    first: Quantity
    second: Quantity

    def _linked(self, dist: ParametricTree) -> Array:
        return jnp.stack([self.first._linked(dist), self.second._linked(dist)])


class PathEnd(NamedTuple):
    """Where a path along a profile ended."""

    point: np.ndarray
    pair: np.ndarray  # Both parameters, on the scales of their links.
    slope: float
    termination: int


class _Vertex(NamedTuple):
    """An end of a slice. Its y is infinite where the region is open, and NaN if not found."""

    x: float
    y: float
    slope: float  # The derivative of the drop with respect to y.


class Surface:
    """The joint profile of two parameters of one fit, on the scales of their links."""

    def __init__(self, fit: Fit, first: Quantity, second: Quantity) -> None:
        self.fit, self.pair = fit, _Pair(first, second)
        self.peak = np.asarray(fit._estimation.optimum.point)
        self.centre = np.asarray(self.pair._linked(fit.dist))
        self.complete = True  # Until a part of some contour is not found.

    def bound(self, axis: int, sign: float, cutoff: float) -> PathEnd:
        """The farthest that the region goes along an axis."""
        return self._follow((axis,), sign, self.peak, cutoff, np.inf)

    def contour(self, cutoff: float, x_range: np.ndarray, to_view: ToView) -> list[np.ndarray]:
        """Lines of (x, y) where the drop equals `cutoff`: one loop, unless the region is open.

        An open region is traced out to the ends of `x_range`.
        """
        tips = [self.bound(0, sign, cutoff) for sign in (-1.0, 1.0)]
        self.complete &= all(tip.termination != Termination.FAILED for tip in tips)
        unbounded = (Termination.QUANTITY_UNBOUNDED, Termination.LIKELIHOOD_UNBOUNDED)
        is_open = [tip.termination in unbounded for tip in tips]
        low, high = np.where(is_open, x_range, [tip.pair[0] for tip in tips])
        # These crowd toward the tips, where an ellipse is steepest.
        xs = low + (high - low) * np.sin(np.linspace(0.0, np.pi / 2, _FIRST_SLICES + 1)) ** 2
        middles: dict[float, PathEnd] = {}  # The highest point of each slice.

        def vertex(x: float, sign: float) -> _Vertex:
            for tip, end in zip(tips, (xs[0], xs[-1]), strict=True):
                if x == end and tip.termination == Termination.AT_CUTOFF:
                    return _Vertex(x, tip.pair[1], 0.0)
            if x not in middles:
                side = 1.0 if x > self.centre[0] else -1.0
                middles[x] = self._follow((0,), side, self.peak, np.inf, side * x)
            return self._edge(x, middles[x], sign, cutoff)

        edges = []
        for sign in (-1.0, 1.0):
            at = functools.partial(vertex, sign=sign)
            edge = [at(xs[0])]
            for x in xs[1:]:
                edge += _refined(edge[-1], at(x), at, cutoff, to_view, _MOST_HALVINGS)
            edges.append(edge)
        self.complete &= not any(np.isnan(v.y) for edge in edges for v in edge)
        return _joined(*(np.array(edge)[:, :2] for edge in edges))

    def _edge(self, x: float, middle: PathEnd, sign: float, cutoff: float) -> _Vertex:
        """The upper or the lower end of the slice at x, from its highest point."""
        end = middle
        if middle.termination == Termination.AT_LIMIT:
            end = self._follow((0, 1), sign, middle.point, cutoff, np.inf)
        if end.termination == Termination.AT_CUTOFF:
            return _Vertex(x, end.pair[1], end.slope)
        return _Vertex(x, np.nan if end.termination == Termination.FAILED else sign * np.inf, 0.0)

    def _follow(
        self, entries: tuple[int, ...], sign: float, start: np.ndarray, cutoff: float, limit: float
    ) -> PathEnd:
        goals = np.array([sign, cutoff, limit], start.dtype)
        own = (self.fit._estimation, self.fit._likelihoods)
        end = run_batch(_path_end, (), own, self.pair, np.array(entries), start, goals)
        point, pair, slope, termination = map(np.asarray, end)
        return PathEnd(point, pair, float(slope), int(termination))


def _path_end(
    estimation: Estimation,
    likelihoods: Likelihoods,
    pair: _Pair,
    entries: Array,
    start: Array,
    goals: Array,
) -> tuple[Array, Array, Array, Array]:
    """The compiled kernel, which gives the fields of a `PathEnd`."""
    sign, cutoff, limit = goals
    problem = profile_problem(estimation, likelihoods, pair, entries, jnp.full(entries.shape, sign))
    reached, termination = follow_profile(problem, estimation.optimum.point, start, cutoff, limit)
    point = reached.maximum.point
    return point, pair._linked(estimation.coordinates.constrain(point)), reached.slope, termination


def _refined(
    left: _Vertex,
    right: _Vertex,
    vertex: Callable[[float], _Vertex],
    cutoff: float,
    to_view: ToView,
    halvings: int,
) -> list[_Vertex]:
    """The vertices after `left` up to `right`, so close that straight lines may join them."""
    view = to_view(np.array([left, right])[:, :2])
    finite = np.isfinite([left.y, right.y])
    hidden = (view[:, 1] < 0) | (view[:, 1] > 1) | ~finite
    crosses_view = (view[:, 1] < 0).any() and (view[:, 1] > 1).any()
    if hidden.all() and not (crosses_view and finite.any()):
        return [right]
    if halvings == 0:
        # An edge that jumps has passed a fold of the region, which a line must not cut across.
        least_slope = min(left.slope, right.slope)
        jumps = finite.all() and abs(right.y - left.y) * least_slope > _JUMP_SHARE * cutoff
        return [_Vertex(right.x, np.nan, 0.0), right] if jumps else [right]
    middle = vertex(0.5 * (left.x + right.x))
    if finite.all() and np.isfinite(middle.y) and _is_straight(view, middle, cutoff, to_view):
        return [middle, right]
    return [
        each
        for ends in itertools.pairwise((left, middle, right))
        for each in _refined(*ends, vertex, cutoff, to_view, halvings - 1)
    ]


def _is_straight(ends: np.ndarray, middle: _Vertex, cutoff: float, to_view: ToView) -> bool:
    """Whether the line between two ends passes near `middle`, to the eye and in likelihood."""
    shift = _DROP_TOLERANCE * cutoff / max(middle.slope, _LEAST_SLOPE)
    here, above = to_view(np.array([[middle.x, middle.y], [middle.x, middle.y + shift]]))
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
