"""Testing with replacement."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import as_whole
from reliajax._core.record import static
from reliajax._core.types import AnyArray
from reliajax._data.columns import Columns
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import left_truncation
from reliajax._designs.base import times_until
from reliajax._designs.expected_state import ENDED, ExpectedState
from reliajax._designs.independent import TypeI
from reliajax._distributions.base import Distribution, unit_exponentials
from reliajax._model.point import Point

_MOST_FAILURES = 10**7  # each takes a row, so more would need gigabytes for one sample
# The capacity where the distribution is traced, and so gives no expected number. It is a guess.
_DEFAULT_CAPACITY, _DEFAULT_FAILURES_PER_POSITION = 256, 8
# Otherwise the capacity exceeds the expected number by this many Poisson standard deviations,
_SPARE_DEVIATIONS = 8
# and by one more block of rows. Whole blocks let similar distributions share compiled code.
_BLOCK_ROWS = 16


class Bartholomew(TypeI):
    """`n` positions run until the time `end`, and a failed unit is replaced at once.

    The replacement is taken to be as old as the unit that it replaces, so failures form a
    Poisson process of intensity n·h(t). A new unit does as well only if life is exponential.

    Args:
        n: The number of positions, a Python integer from 1 up.
        end: The time limit, in the units of the lives. It may be an array, or traced.
        capacity: The most failures for which a simulated sample has room. Left out, it is ample
            for the distribution, or if that is traced, the larger of 256 and 8n. A sample that
            overflows has NaN times, and its fit has the status INVALID_DATA.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.Bartholomew(5, end=2.0)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_units - data.n_failures)  # every position is still filled
        5
    """

    capacity: int | None = static(default=None)

    _scheme = Scheme.POISSON

    def __post_init__(self) -> None:
        if self.capacity is not None:
            self._set(capacity=as_whole("capacity", self.capacity))
        super().__post_init__()

    def _sized_for(self, dist: Distribution) -> Self:
        if self.capacity is not None:
            return self
        if is_traced(self, dist):
            capacity = max(_DEFAULT_CAPACITY, _DEFAULT_FAILURES_PER_POSITION * self.n)
            return self._replace(capacity=capacity)
        with jax.ensure_compile_time_eval():
            expected = self.n * float(np.nanmax(dist.cumhazard(self.end), initial=0.0))
        if not expected < _MOST_FAILURES:
            raise ValueError(f"end is too late: {expected:.3g} failures are expected by then")
        ample = expected + _SPARE_DEVIATIONS * expected**0.5 + _BLOCK_ROWS
        return self._replace(capacity=_BLOCK_ROWS * math.ceil(ample / _BLOCK_ROWS))

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        assert self.capacity is not None
        cumhazard = jnp.cumsum(unit_exponentials(key, (self.capacity + 1,))) / self.n
        seen = cumhazard < dist.cumhazard(self.end)
        times = times_until(dist, cumhazard[:-1], seen[:-1], self.end)
        # One failure beyond the capacity is drawn, to see whether the sample overflows.
        times = jnp.where(seen[-1], jnp.nan, jnp.minimum(times, self.end))
        return replacement_columns(times, seen[:-1], self.n, self.end)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        full = ExpectedState(jnp.zeros_like(h), jnp.full_like(h, math.log(self.n)))
        return full.where(t.x < self.end, ENDED)

    def _with_units(self, n: int) -> Self:
        return self._replace(n=n, capacity=None)


def failures_then_survivors(
    failures: AnyArray, count: AnyArray | float, survivors: int, end: AnyArray
) -> Columns:
    """A row of `count` for each failure, and then one row of units that are censored at `end`."""
    xp = namespace(failures, count, end)
    ones = xp.ones((*failures.shape[:-1], 1))
    return Columns(
        lower=xp.concatenate([failures, ones * xp.asarray(end)[..., None]], axis=-1),
        upper=xp.concatenate([failures, ones * np.inf], axis=-1),
        count=xp.concatenate([xp.broadcast_to(count, failures.shape), ones * survivors], axis=-1),
    )


def replacement_columns(
    failures: AnyArray, count: AnyArray | float, n: int, end: AnyArray
) -> Columns:
    """Failures that enter as they fail, and `n` survivors, which give Σ log h(tᵢ) − n·H(end)."""
    xp = namespace(failures, count, end)
    entry = xp.concatenate([failures, xp.full((*failures.shape[:-1], 1), -np.inf)], axis=-1)
    columns = failures_then_survivors(failures, count, n, end)
    return columns._replace(truncation=left_truncation(entry))
