"""Designs that stop at a set number of failures.

With m_i units at risk before failure i, H(X_i) = Σ_{j≤i} E_j/m_j for unit exponentials E, so
the ordered failures need no sorting.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._core.checks import as_whole, require
from reliajax._core.record import static
from reliajax._core.types import AnyArray
from reliajax._data.columns import Columns
from reliajax._data.scheme import Scheme
from reliajax._designs.base import Design
from reliajax._designs.expected_state import (
    ExpectedState,
    progressive_state,
    random_removals_state,
    type_ii_state,
)
from reliajax._distributions.base import Distribution, unit_exponentials
from reliajax._model.domains import Domain, FiniteVector
from reliajax._model.fields import Value, constant
from reliajax._model.point import Point
from reliajax._numerics.special.elementary import log


class _RemovalCounts(FiniteVector):
    requirement = "must be whole numbers, none negative"

    def contains(self, value: AnyArray) -> AnyArray:
        whole = (value >= 0) & (value < np.inf) & (value == value.round())
        return namespace(whole).all(whole, axis=-1)


class _ClosedUnitInterval(Domain):
    requirement = "must lie between 0 and 1"

    def contains(self, value: AnyArray) -> AnyArray:
        return (value >= 0) & (value <= 1)


def at_risk(removed: AnyArray) -> AnyArray:
    """The number of units on test just before each failure."""
    return namespace(removed).cumsum((removed + 1.0)[..., ::-1], axis=-1)[..., ::-1]


def ordered_cumhazards(key: Array, units_at_risk: AnyArray) -> Array:
    """Draw the cumulative hazard at each failure."""
    return jnp.cumsum(unit_exponentials(key, units_at_risk.shape) / units_at_risk)


def ordered_failures(key: Array, dist: Distribution, units_at_risk: AnyArray) -> Array:
    return dist._quantile(log(ordered_cumhazards(key, units_at_risk)))


def progressive_columns(failures: AnyArray, removed: AnyArray) -> Columns:
    """The failures, then the units that left at each of the last `removed.shape[-1]` of them."""
    xp = namespace(failures, removed)
    left_at = failures[..., failures.shape[-1] - removed.shape[-1] :]
    return Columns(
        lower=xp.concatenate([failures, left_at], axis=-1),
        upper=xp.concatenate([failures, xp.full_like(left_at, np.inf)], axis=-1),
        count=xp.concatenate([xp.ones_like(failures), removed], axis=-1),
    )


class FailureCountDesign(Design):
    """The base of the designs that wait for `r` failures among `n` units."""

    n: int = static()
    r: int = static()

    _scheme = Scheme.FAILURE_CENSORED

    def __post_init__(self) -> None:
        self._set(n=as_whole("n", self.n), r=as_whole("r", self.r))
        if self.r > self.n:
            raise ValueError(f"r must not exceed n: {self.r} failures among {self.n} units")
        super().__post_init__()

    def _with_units(self, n: int) -> Self:
        return self._replace(n=n, r=-(-self.r * n // self.n))  # rounded up

    @property
    def _at_risk(self) -> np.ndarray:
        """The number of units on test before each of the `r` failures, if none is removed."""
        return self.n - np.arange(self.r, dtype=float)


class TypeII(FailureCountDesign):
    """Type II censoring: `n` units run until `r` of them have failed.

    Args:
        n: The number of units, a Python integer from 1 up.
        r: The number of failures, a Python integer from 1 to `n`.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.TypeII(10, 4)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> data
        LifeData(10 units: 4 failed, 6 right-censored; TypeII(n=10, r=4))
    """

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        failures = ordered_failures(key, dist, self._at_risk)
        return progressive_columns(failures, jnp.full(1, float(self.n - self.r)))

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return type_ii_state(self.n, self.r, h)


class PlannedRemovalsDesign(Design):
    """The base of the designs with a list of removals."""

    removed: Value = constant(_RemovalCounts())

    _scheme = Scheme.FAILURE_CENSORED

    def __post_init__(self) -> None:
        super().__post_init__()
        require("removed", self.r > 0, "must not be empty")

    @property
    def n(self) -> AnyArray:
        """The number of units put on test."""
        return (self.removed + 1).sum(axis=-1).astype(int)

    @property
    def r(self) -> int:
        """The number of failures."""
        return self.removed.shape[-1]


class Progressive(PlannedRemovalsDesign):
    """Progressive Type II censoring: `removed[i]` working units leave at failure `i`.

    The test has r = len(removed) failures among n = r + sum(removed) units.

    Args:
        removed: The number of working units that leave at each failure: whole numbers, from 0
            up. Its length is the number of failures.

    Raises:
        ValueError: If `removed` is empty, or holds other numbers.

    Example:
        >>> design = rj.Progressive([2, 0, 3])
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_units), int(data.n_failures)
        (8, 3)
    """

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        failures = ordered_failures(key, dist, at_risk(self.removed))
        return progressive_columns(failures, self.removed)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return progressive_state(at_risk(self.removed), h)


class ProgressiveFirstFailure(PlannedRemovalsDesign):
    """Units are tested in groups, and a group leaves at its first failure.

    Times are those of single units, so a fit gives the distribution of a unit's life. With no
    removals this is sudden-death testing.

    Args:
        removed: The number of other groups that leave at each failure: whole numbers, from 0 up.
        group_size: The number of units in each group, a Python integer from 1 up.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.ProgressiveFirstFailure([1, 0, 0], group_size=5)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_units), int(data.n_failures)
        (20, 3)
    """

    group_size: int = static()  # type: ignore[misc]

    def __post_init__(self) -> None:
        self._set(group_size=as_whole("group_size", self.group_size))
        super().__post_init__()

    @property
    def n(self) -> AnyArray:
        """The number of units put on test, in all groups."""
        return super().n * self.group_size

    @property
    def _units_removed(self) -> AnyArray:
        """At each failure: the removed groups, and the rest of the failed unit's own."""
        return (self.removed + 1.0) * self.group_size - 1.0

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        removed = self._units_removed
        return progressive_columns(ordered_failures(key, dist, at_risk(removed)), removed)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        groups = progressive_state(at_risk(self.removed), h * self.group_size)
        return groups._replace(log_at_risk=groups.log_at_risk + np.log(self.group_size))


class RandomRemovals(FailureCountDesign):
    """Progressive Type II censoring in which the removals are left to chance.

    Of the n − r spare units, some leave at each failure, and the rest at the last.

    Args:
        n: The number of units, a Python integer from 1 up.
        r: The number of failures, a Python integer from 1 to `n`.
        p: The probability, from 0 to 1, with which each spare unit leaves at each failure. Left
            out, the number that leave is uniform from none to all that remain.

    Raises:
        ValueError: If an argument is out of its range.

    Example:
        >>> design = rj.RandomRemovals(10, 4, p=0.3)
        >>> data = design.sample(jax.random.key(0), rj.Exponential(rate=1.0))
        >>> int(data.n_units), int(data.n_failures)
        (10, 4)
    """

    p: Value = constant(_ClosedUnitInterval(), optional=True)

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        removal_key, life_key = jax.random.split(key)
        removed = self._draw_removals(removal_key)
        return progressive_columns(ordered_failures(life_key, dist, at_risk(removed)), removed)

    def _expected_state(self, t: Point, h: Array, dist: Distribution) -> ExpectedState:
        return random_removals_state(self.n, self.r, self.p, h)

    def _draw_removals(self, key: Array) -> Array:
        spare = self.n - self.r
        if self.p is not None:
            # Each spare unit stays for a geometric number of failures.
            stays = jnp.floor(unit_exponentials(key, (spare,)) / jnp.abs(jnp.log1p(-self.p)))
            stage = jnp.minimum(stays, self.r - 1).astype(int)
            return jnp.zeros(self.r).at[stage].add(1.0)

        def remove(left: Array, uniform: Array) -> tuple[Array, Array]:
            taken = jnp.minimum(jnp.floor(uniform * (left + 1.0)), left)
            return left - taken, taken

        uniforms = jax.random.uniform(key, (self.r - 1,))
        left, removed = jax.lax.scan(remove, jnp.asarray(spare, uniforms.dtype), uniforms)
        return jnp.append(removed, left)
