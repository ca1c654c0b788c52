"""Designs that depend both on the number of failures and on the time."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._core.types import AnyArray
from reliajax._data.columns import Columns
from reliajax._data.scheme import Scheme
from reliajax._designs.base import require_after_start, right_censored_columns, times_until
from reliajax._designs.expected_state import (
    ENDED,
    ExpectedState,
    adaptive_state,
    cumhazard_at,
    independent_state,
    progressive_state,
    type_ii_state,
)
from reliajax._designs.progressive import (
    FailureCountDesign,
    PlannedRemovalsDesign,
    at_risk,
    ordered_cumhazards,
    ordered_failures,
    progressive_columns,
)
from reliajax._distributions.base import Distribution
from reliajax._model.domains import REAL
from reliajax._model.fields import Value, constant
from reliajax._model.point import Point


class _Hybrid(FailureCountDesign):
    """The base of the designs with a number of failures and a time."""

    end: Value = constant(REAL)

    _scheme = Scheme.OTHER

    def _check(self, dist: Distribution) -> None:
        super()._check(dist)
        require_after_start("end", self.end, dist)

    def _breakpoints(self) -> tuple[Array, ...]:
        return (self.end,)


class TypeIHybrid(_Hybrid):
    """`n` units run until failure `r` or the time `end`, whichever comes first.

    Args:
        n: The number of units, a Python integer from 1 up.
        r: The number of failures, a Python integer from 1 to `n`.
        end: The time limit, in the units of the lives. It may be an array, or traced.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.TypeIHybrid(10, 4, end=50.0)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_failures)  # the fourth failure comes long before the time limit
        4
    """

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        cumhazard = ordered_cumhazards(key, self._at_risk)
        return _cut_short(dist, cumhazard, jnp.full(1, float(self.n - self.r)), self.end)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return type_ii_state(self.n, self.r, h).where(t.x < self.end, ENDED)

    @property
    def _time_limit(self) -> Array | float:
        return self.end


class TypeIIHybrid(_Hybrid):
    """`n` units run until failure `r` or the time `end`, whichever comes last.

    Args:
        n: The number of units, a Python integer from 1 up.
        r: The number of failures, a Python integer from 1 to `n`.
        end: The earliest time at which the test may stop. It may be an array, or traced.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.TypeIIHybrid(10, 4, end=50.0)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_failures)  # every unit fails long before `end`
        10
    """

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        cumhazard = ordered_cumhazards(key, self.n - np.arange(self.n, dtype=float))
        seen = (np.arange(self.n) < self.r) | (cumhazard <= dist.cumhazard(self.end))
        times = times_until(dist, cumhazard, seen, self.end)
        stop = jnp.maximum(times[self.r - 1], self.end)
        return right_censored_columns(jnp.where(seen, jnp.minimum(times, stop), stop), seen)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        late = type_ii_state(self.n, self.r, h)
        return independent_state(self.n, h).where(t.x < self.end, late)


class ProgressiveHybrid(PlannedRemovalsDesign):
    """`Progressive(removed)`, but all units leave at the time `end` if the test lasts so long.

    Args:
        removed: The number of working units that leave at each failure: whole numbers, from 0
            up. Its length is the number of failures.
        end: The time limit, in the units of the lives. It may be an array, or traced.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.ProgressiveHybrid([2, 0, 3], end=0.1)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_units), bool(data.lower.max() <= 0.1)
        (8, True)
    """

    end: Value = constant(REAL)

    _scheme = Scheme.OTHER

    def _check(self, dist: Distribution) -> None:
        super()._check(dist)
        require_after_start("end", self.end, dist)

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        cumhazard = ordered_cumhazards(key, at_risk(self.removed))
        return _cut_short(dist, cumhazard, self.removed, self.end)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return progressive_state(at_risk(self.removed), h).where(t.x < self.end, ENDED)

    def _breakpoints(self) -> tuple[Array, ...]:
        return (self.end,)

    @property
    def _time_limit(self) -> Array | float:
        return self.end


class AdaptiveProgressive(PlannedRemovalsDesign):
    """`Progressive(removed)`, but past the time `threshold` no unit leaves until the last failure.

    That hastens a test that is running late, and keeps its number of failures. Removals depend
    only on the past, so exact inference holds as it does for `Progressive`.

    Args:
        removed: The planned number of working units that leave at each failure: whole numbers,
            from 0 up.
        threshold: The time after which removals are put off. It may be an array, or traced.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.AdaptiveProgressive([2, 0, 3], threshold=1e-9)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> data.count[3:].tolist()  # the removals that took place
        [0.0, 0.0, 5.0]
    """

    threshold: Value = constant(REAL)

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        # The plan holds until the first late failure. So a first pass finds which failures come
        # in time, and a second, from the same key, agrees with it up to there.
        in_time = ordered_cumhazards(key, at_risk(self.removed)) <= dist.cumhazard(self.threshold)
        removed = adapted_removals(self.removed, in_time)
        return progressive_columns(ordered_failures(key, dist, at_risk(removed)), removed)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        h_threshold = cumhazard_at(dist, Point.at(self.threshold))
        return adaptive_state(at_risk(self.removed), h, h_threshold)

    def _breakpoints(self) -> tuple[Array, ...]:
        return (self.threshold,)


def adapted_removals(planned: AnyArray, in_time: AnyArray) -> AnyArray:
    """Removals planned for late failures are put off until the last one."""
    kept = planned * in_time
    is_last = np.arange(planned.shape[-1]) == planned.shape[-1] - 1
    return kept + is_last * (planned - kept).sum(axis=-1, keepdims=True)


def cut_short_columns(times: AnyArray, seen: AnyArray, removed: AnyArray) -> Columns:
    """Progressive data in which each failure that is not `seen` is censored at its `times`."""
    columns = progressive_columns(times, removed)
    xp = namespace(times, seen, removed)
    failed = xp.concatenate([xp.broadcast_to(seen, times.shape), xp.zeros(removed.shape, bool)], -1)
    return columns._replace(upper=xp.where(failed, columns.lower, np.inf))


def _cut_short(dist: Distribution, cumhazard: Array, removed: Array, end: Array) -> Columns:
    seen = cumhazard <= dist.cumhazard(end)
    times = jnp.minimum(times_until(dist, cumhazard, seen, end), end)
    return cut_short_columns(times, seen, removed)
