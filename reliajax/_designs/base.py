"""What every design shares."""

import functools
import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, as_shape, require
from reliajax._core.record import Record
from reliajax._core.types import AnyArray, Shape
from reliajax._data.columns import Columns
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._designs.duration import mean_duration
from reliajax._designs.expected_state import ExpectedState
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.support import is_unbounded
from reliajax._model.fields import Declaration, Value
from reliajax._model.parametric import (
    batch_shape,
    broadcast,
    check_parameters,
    declarations,
    declare_bare_fields,
    in_domain,
    params,
)
from reliajax._model.point import Point
from reliajax._runtime.batching import map_batch
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Design(Record):
    """A plan for a life test: the base class of `TypeI`, `Progressive` and the others.

    A design is an immutable pytree. Its sizes, such as `n` and `r`, are Python integers. Its
    times and removals may be traced, or have leading axes, which make a batch of designs.

    Example:
        >>> design = rj.TypeII(n=10, r=4)
        >>> batch = design.sample(jax.random.key(0), rj.Exponential(rate=1.0), 3)
        >>> batch.n_failures.tolist()
        [4.0, 4.0, 4.0]
    """

    _scheme: ClassVar[Scheme] = Scheme.OTHER
    _has_intervals: ClassVar[bool] = False
    _declared: ClassVar[dict[str, Declaration]] = {}

    def __init_subclass__(cls) -> None:
        declare_bare_fields(cls)
        super().__init_subclass__()
        cls._declared = declarations(cls)

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def params(self) -> dict[str, Value]:
        """An empty dict, as a design has nothing to estimate."""
        return params(self)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return batch_shape(self)

    def sample(self, key: Array, dist: Distribution, shape: int | Shape = ()) -> LifeData:
        """Simulate tests of units whose lives follow `dist`.

        Args:
            key: A JAX random key.
            dist: The distribution of the lives, with every parameter given.
            shape: The number of tests, or the shape of an array of them. () gives one.

        Returns:
            The data, which remembers this design. Its batch axes are `shape`, then those of
            `dist` and of the design.

        Raises:
            ValueError: If `dist` has an unknown parameter, if the test would end before the
                support of `dist` starts, or if it waits for a failure that never comes. In that
                last case, a batched or traced sample has NaN times instead.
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
        """The mean time of the test's last observation. A test ends early once no unit is left.

        Args:
            dist: The distribution of the lives, with every parameter given.

        Returns:
            The mean, with the batch axes of `dist` and of the design. It is differentiable in
            the parameters and in the design's times. It is inf where it does not exist, and NaN
            where it cannot be found accurately.

        Raises:
            ValueError: If `dist` has an unknown parameter, or if the test would end before the
                support of `dist` starts.
        """
        self._check(dist)
        shape = np.broadcast_shapes(self.batch_shape, dist.batch_shape)
        return run_batch(mean_duration, shape, broadcast((self, dist), shape))

    # ---- For simulation

    def _check(self, dist: Distribution) -> None:
        """Raise if the test cannot be run on these lives."""
        require_distribution(dist)
        if not isinstance(dist, Distribution):
            raise ValueError("no design simulates a multivariate law: use its own sample method")

    def _sized_for(self, dist: Distribution) -> Self:
        """Settle any array size that depends on `dist`, while `dist` may still be concrete."""
        return self

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        """One sample. Neither the design nor `dist` has batch axes here."""
        raise NotImplementedError

    # ---- For durations and information. Nothing has batch axes here either.

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        """The expected state of the test at times `t`, where the cumulative hazard is `h`."""
        raise NotImplementedError(f"{type(self).__name__} does not say how many units are at risk")

    def _breakpoints(self) -> tuple[Array, ...]:
        """The times, or vectors of them, at which the expected state jumps or has a kink."""
        return ()

    def _other_distributions(self) -> tuple[Distribution, ...]:
        """Distributions, besides that of the lives, on which the expected state depends."""
        return ()

    def _subtests(self) -> list[tuple["Design", dict[str, AnyArray]]]:
        """The tests that run side by side, each with its covariates."""
        return [(self, {})]

    @property
    def _time_limit(self) -> Array | float:
        """The time by which the test is sure to have ended."""
        return math.inf

    def _is_possible(self, dist: Distribution) -> AnyArray | bool:
        """What `_check` requires, for traced values."""
        return True if is_unbounded(self._time_limit) else self._time_limit > dist.support[0]

    def _with_units(self, n: int) -> Self | None:
        """This design for `n` units, with its number of failures in proportion, or None."""
        return None


@functools.partial(jax.jit, static_argnums=3)
def _sample(design: Design, key: Array, dist: Distribution, shape: Shape) -> tuple[LifeData, Array]:
    """The samples, and whether each waits for a failure that never comes."""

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


def right_censored_columns(times: Array, failed: AnyArray | bool) -> Columns:
    """One unit a row."""
    upper = jnp.where(failed, times, jnp.inf)
    return Columns(times, upper, jnp.broadcast_to(1.0, times.shape))


def require_after_start(name: str, time: AnyArray, dist: Distribution) -> None:
    require(name, time > dist.support[0], "must come after the support's start", time)


def times_until(dist: Distribution, cumhazard: Array, seen: AnyArray, otherwise: Array) -> Array:
    """The times at which the `seen` cumulative hazards are reached, and `otherwise` for the rest.

    The rest are not inverted, because a distribution with a cure fraction may never reach them.
    """
    harmless = jnp.where(jnp.any(seen), jnp.min(cumhazard), jnp.finfo(cumhazard.dtype).eps)
    times = dist._quantile(jnp.log(jnp.where(seen, cumhazard, harmless)))
    return jnp.where(seen, times, otherwise)
