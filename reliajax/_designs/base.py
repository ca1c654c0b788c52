"""What every design shares."""

import functools
import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, as_shape, require
from reliajax._data.columns import Columns
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._designs.duration import mean_duration
from reliajax._designs.expected_state import ExpectedState
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import is_unbounded
from reliajax._model.parametric import Parametric, broadcast, in_domain
from reliajax._model.point import Point
from reliajax._runtime.batching import map_batch
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Design(Parametric):
    """A plan for a life test. `sample` simulates it."""

    _scheme: ClassVar[Scheme] = Scheme.OTHER
    _has_intervals: ClassVar[bool] = False

    def sample(self, key: Array, dist: Distribution, shape: int | tuple[int, ...] = ()) -> LifeData:
        """Simulate tests of units whose lives follow `dist`.

        The batch axes are `shape`, then those of `dist` and of the design. A test that waits for
        a failure that never comes is refused, or has NaN times if it is batched or traced.
        """
        self._check(dist)
        data, endless = _sample(self._sized_for(dist), as_key(key), dist, as_shape(shape))
        if not data.batch_shape and not is_traced(endless) and endless:
            raise ValueError(
                f"this test never ends: {self!r} waits for a failure that {dist!r} puts at an "
                "infinite time. Choose a design with a time limit, such as TypeI"
            )
        return data

    @in_float64
    def expected_duration(self, dist: Distribution) -> Array:
        """The mean time of the test's last observation: inf where that mean does not exist.

        A test ends early once no unit is left. The result has the batch axes of `dist` and of
        the design, and is differentiable in the parameters and in the design's times.
        """
        self._check(dist)
        shape = np.broadcast_shapes(self.batch_shape, dist.batch_shape)
        return run_batch(mean_duration, shape, broadcast((self, dist), shape))

    def _check(self, dist: Distribution) -> None:
        require_distribution(dist)

    def _sized_for(self, dist: Distribution) -> Self:
        """Settle any array size that depends on `dist`, while `dist` may still be concrete."""
        return self

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        """One sample. Neither the design nor `dist` has batch axes here."""
        raise NotImplementedError

    # ---- For durations and information. Again nothing has batch axes.

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        """The expected state of the test at times `t`, where the cumulative hazard is `h`."""
        raise NotImplementedError(f"{type(self).__name__} does not say how many units are at risk")

    def _breakpoints(self) -> tuple[Array, ...]:
        """The times, or vectors of them, at which the census jumps or has a kink."""
        return ()

    def _other_distributions(self) -> tuple[Distribution, ...]:
        """Distributions, beside that of the lives, on which the census depends."""
        return ()

    def _subtests(self) -> list[tuple["Design", dict[str, Array]]]:
        """The tests that run side by side, each with its covariates."""
        return [(self, {})]

    @property
    def _time_limit(self) -> Any:
        """The time by which the test is sure to have ended."""
        return math.inf

    def _is_possible(self, dist: Distribution) -> Any:
        """What `_check` requires, for traced values."""
        return True if is_unbounded(self._time_limit) else self._time_limit > dist.support[0]

    def _with_units(self, n: int) -> Self | None:
        """This design for `n` units, with any number of failures in proportion."""
        return None


@functools.partial(jax.jit, static_argnums=3)
def _sample(
    design: Design, key: Array, dist: Distribution, shape: tuple[int, ...]
) -> tuple[LifeData, Array]:
    def draw(design: Design, key: Array, dist: Distribution) -> tuple[LifeData, Array]:
        columns = design._draw(key, dist)
        endless = jnp.any((columns.lower == jnp.inf) & (columns.count > 0))
        lower = jnp.where(
            in_domain((design, dist)) & design._is_possible(dist) & ~endless, columns.lower, jnp.nan
        )
        count = jnp.asarray(columns.count, float_dtype())
        data = LifeData._build(
            *(lower, columns.upper, count, columns.truncation, columns.covariates or {}),
            design=design,
            scheme=design._scheme,
            has_intervals=design._has_intervals,
        )
        return data, endless

    shape += np.broadcast_shapes(design.batch_shape, dist.batch_shape)
    keys = jax.random.split(key, shape) if shape else key
    return map_batch(draw, shape, broadcast(design, shape), keys, broadcast(dist, shape))


def right_censored_columns(times: Array, failed: Any, count: Any = 1.0) -> Columns:
    upper = jnp.where(failed, times, jnp.inf)
    return Columns(times, upper, jnp.broadcast_to(count, times.shape))


def require_after_start(name: str, time: Any, dist: Distribution) -> None:
    require(name, time > dist.support[0], "must come after the support's start", time)


def times_until(dist: Distribution, cumhazard: Array, seen: Any, otherwise: Array) -> Array:
    """The times of the `seen` cumulative hazards. The rest may lie where the law never gets."""
    harmless = jnp.where(jnp.any(seen), jnp.min(cumhazard), jnp.finfo(cumhazard.dtype).eps)
    times = dist._quantile(jnp.log(jnp.where(seen, cumhazard, harmless)))
    return jnp.where(seen, times, otherwise)
