"""Designs that watch each unit on its own."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import as_whole, require
from reliajax._core.record import static
from reliajax._data.columns import Columns
from reliajax._data.scheme import Scheme
from reliajax._designs.base import Design, require_after_start, right_censored_columns
from reliajax._designs.expected_state import ENDED, ExpectedState, cumhazard_at, independent_state
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._model.domains import FINITE_VECTOR, REAL
from reliajax._model.fields import Value, component, constant
from reliajax._model.point import Point


class _Units(Design):
    n: int = static()

    def __post_init__(self) -> None:
        self._set(n=as_whole("n", self.n))
        super().__post_init__()

    def _with_units(self, n: int) -> Self:
        return self._replace(n=n)


class Complete(_Units):
    """All `n` units run until they fail."""

    _scheme = Scheme.COMPLETE

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        return right_censored_columns(dist._sample(key, (self.n,)), True)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return independent_state(self.n, h)


class TypeI(_Units):
    """`n` units run until the time `end`."""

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
    def _time_limit(self) -> Any:
        return self.end


class RandomCensoring(_Units):
    """Each of `n` units leaves at its own time, drawn from the distribution `censor`."""

    censor: Any = component()

    def __post_init__(self) -> None:
        require_distribution(self.censor)
        super().__post_init__()

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        life_key, censor_key = jax.random.split(key)
        life = dist._sample(life_key, (self.n,))
        leaves = self.censor._sample(censor_key, (self.n,))
        return right_censored_columns(jnp.minimum(life, leaves), life <= leaves)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return independent_state(self.n, h + cumhazard_at(self.censor, t))

    def _other_distributions(self) -> tuple[Distribution, ...]:
        return (self.censor,)


class Inspection(_Units):
    """`n` units are checked at `times` only, and the test ends at the last of them."""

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
        start = 0.0 if dist._on_log_scale else -jnp.inf
        return Columns(
            lower=jnp.append(start, self.times),
            upper=jnp.append(self.times, jnp.inf),
            count=jnp.diff(failed_by, prepend=0, append=self.n),
        )

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        done = jnp.searchsorted(self.times, t.x, side="right")
        checked = jnp.where(done > 0, self.times[done - 1], dist.support[0])
        census = independent_state(self.n, cumhazard_at(dist, Point.at(checked)))
        return census.where(done < len(self.times), ENDED)

    def _breakpoints(self) -> tuple[Array, ...]:
        return (self.times,)

    @property
    def _time_limit(self) -> Any:
        return self.times[..., -1]

    def _is_possible(self, dist: Distribution) -> Any:
        return jnp.all(jnp.diff(self.times) > 0) & (self.times[0] > dist.support[0])
