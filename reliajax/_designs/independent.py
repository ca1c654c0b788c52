"""Designs that watch each unit on its own."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_whole, require
from reliajax._core.record import static
from reliajax._core.types import AnyArray
from reliajax._data.columns import Columns
from reliajax._data.scheme import Scheme
from reliajax._designs.base import Design, require_after_start, right_censored_columns
from reliajax._designs.expected_state import ENDED, ExpectedState, cumhazard_at, independent_state
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.domains import FINITE_VECTOR, REAL
from reliajax._model.fields import Value, component, constant
from reliajax._model.point import Point


class _UnitCountDesign(Design):
    """The base of the designs that put `n` units on test."""

    n: int = static()

    def __post_init__(self) -> None:
        self._set(n=as_whole("n", self.n))
        super().__post_init__()

    def _with_units(self, n: int) -> Self:
        return self._replace(n=n)


class Complete(_UnitCountDesign):
    """A test in which all `n` units run until they fail.

    Args:
        n: The number of units, a Python integer from 1 up.

    Raises:
        ValueError: If `n` is not such a number.

    Example:
        >>> design = rj.Complete(10)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> data
        LifeData(10 units: 10 failed; Complete(n=10))
    """

    _scheme = Scheme.COMPLETE

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        return right_censored_columns(dist._sample(key, (self.n,)), True)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return independent_state(self.n, h)


class TypeI(_UnitCountDesign):
    """Type I censoring: `n` units run until the time `end`.

    Args:
        n: The number of units, a Python integer from 1 up.
        end: The time limit, in the units of the lives. It may be an array, or traced.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.TypeI(10, end=0.1)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_units), float(data.lower.max())
        (10, 0.1)
    """

    end: Value = constant(REAL)

    def _check(self, dist: Distribution) -> None:
        super()._check(dist)
        require_after_start("end", self.end, dist)

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        life = dist._sample(key, (self.n,))
        return right_censored_columns(jnp.minimum(life, self.end), life <= self.end)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return independent_state(self.n, h).where(t.x < self.end, ENDED)

    def _breakpoints(self) -> tuple[Array, ...]:
        return (self.end,)

    @property
    def _time_limit(self) -> Array | float:
        return self.end


class RandomCensoring(_UnitCountDesign):
    """Random censoring: each of `n` units leaves at its own time, unless it has failed by then.

    Args:
        n: The number of units, a Python integer from 1 up.
        censor: The distribution of the censoring times, with every parameter given. They are
            independent of the lives.

    Raises:
        ValueError: If `n` is out of its range, or `censor` has an unknown parameter.

    Example:
        >>> design = rj.RandomCensoring(1000, rj.Exponential(rate=3.0))
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> bool(abs(data.n_failures / 1000 - 1 / (1 + 3)) < 0.06)
        True
    """

    censor: Distribution = component()

    def __post_init__(self) -> None:
        require_distribution(self.censor)
        super().__post_init__()

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        life_key, censor_key = jax.random.split(key)
        life = dist._sample(life_key, (self.n,))
        censoring_time = self.censor._sample(censor_key, (self.n,))
        return right_censored_columns(jnp.minimum(life, censoring_time), life <= censoring_time)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return independent_state(self.n, h + cumhazard_at(self.censor, t))

    def _other_distributions(self) -> tuple[Distribution, ...]:
        return (self.censor,)


class Inspection(_UnitCountDesign):
    """Interval censoring: `n` units are checked at `times` only, and the test ends at the last.

    A sample has a row for each gap between inspections, and one for the survivors.

    Args:
        n: The number of units, a Python integer from 1 up.
        times: The times of inspection, finite and strictly increasing.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.Inspection(10, times=[1.0, 2.0])
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> data.lower.tolist(), data.upper.tolist()
        ([0.0, 1.0, 2.0], [1.0, 2.0, inf])
    """

    times: Value = constant(FINITE_VECTOR)

    _has_intervals = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require("times", self.times.shape[-1] > 0, "must not be empty")
        require("times", self.times[..., 1:] > self.times[..., :-1], "must increase")

    def _check(self, dist: Distribution) -> None:
        super()._check(dist)
        require_after_start("times", self.times[..., 0], dist)

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        life = dist._sample(key, (self.n,))
        failed_by = jnp.sum(life <= self.times[:, None], axis=-1)
        start = 0.0 if is_on_log_scale(dist) else -jnp.inf
        return Columns(
            lower=jnp.append(start, self.times),
            upper=jnp.append(self.times, jnp.inf),
            count=jnp.diff(failed_by, prepend=0, append=self.n),
        )

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        inspections = jnp.searchsorted(self.times, t.x, side="right")
        last_inspected = jnp.where(inspections > 0, self.times[inspections - 1], dist.support[0])
        state = independent_state(self.n, cumhazard_at(dist, Point.at(last_inspected)))
        return state.where(inspections < len(self.times), ENDED)

    def _breakpoints(self) -> tuple[Array, ...]:
        return (self.times,)

    @property
    def _time_limit(self) -> Array | float:
        return self.times[..., -1]

    def _is_possible(self, dist: Distribution) -> AnyArray | bool:
        return jnp.all(jnp.diff(self.times) > 0) & (self.times[0] > dist.support[0])
