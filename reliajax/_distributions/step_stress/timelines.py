"""How steps join into one distribution. There are two ways, and each has a tampered form.

Arrays here have a last axis over the steps. A time equal to a change belongs to the earlier step.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._distributions.base import Distribution
from reliajax._distributions.protocol import Scalar
from reliajax._distributions.step_stress.stacking import (
    FEW_STEPS,
    Hook,
    StepIndex,
    at_any_age,
    pick,
    pick_step,
)
from reliajax._distributions.support import is_unbounded
from reliajax._model.parametric import sites
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp_neg_exp

# Each advance may hold a whole quantile function, so fewer of these are written out.
_FEW_ADVANCES = FEW_STEPS // 2


class AddedHazards(NamedTuple):
    """In step j the hazard is wⱼ·hⱼ(t): H(t) = H(τ) + wⱼ·(Hⱼ(t) − Hⱼ(τ)) after a change at τ."""

    steps: Distribution
    changes: Array
    log_weights: Array
    own_at_start: Array  # log Hⱼ at the start of step j
    total_at_start: Array  # log H there

    @classmethod
    def joining(cls, steps: Distribution, changes: Array, factors: Array | None) -> Self:
        log_weights = jnp.zeros(1) if factors is None else jnp.log(factors)
        # The first step has no start and the last no end, so a change stands in for each.
        starts = jnp.concatenate([changes[..., :1], changes], axis=-1)
        ends = jnp.concatenate([changes, changes[..., -1:]], axis=-1)
        own, reached = (_log_cumhazard(steps, Point.at(t)) for t in (starts, ends))
        own = jnp.where(jnp.arange(starts.shape[-1]) == 0, -_huge_log(), own)
        own, reached, weights = jnp.broadcast_arrays(own, reached, log_weights)

        def advance(total: Array, step: StepIndex) -> Array:
            return _plus_increment(total, *(pick(a, step) for a in (weights, own, reached)))

        total = _accumulate(advance, own[..., 0], changes.shape[-1])
        return cls(steps, changes, log_weights, own, total)

    def log_cumhazard(self, t: Point) -> Array:
        step = _count_below(self.changes, t.x)
        total, log_weight, own = (
            pick(a, step) for a in (self.total_at_start, self.log_weights, self.own_at_start)
        )
        reached = _log_cumhazard(pick_step(self.steps, step), t)
        value = _plus_increment(total, log_weight, own, reached)
        is_infinite = jnp.abs(value) >= _huge_log()
        return jnp.where(is_infinite, jnp.where(value > 0, 1, -1) * jnp.inf, value)

    def log_hazard(self, t: Point) -> Array:
        step = _count_below(self.changes, t.x)
        own = at_any_age(
            pick_step(self.steps, step), lambda dist: dist._log_hazard, t, -jnp.inf, -jnp.inf
        )
        return pick(self.log_weights, step) + own

    def logpdf(self, t: Point) -> Array:
        return self.log_hazard(t) + self.logsf(t)

    def logcdf(self, t: Point) -> Array:
        return log1mexp_neg_exp(self.log_cumhazard(t))

    def logsf(self, t: Point) -> Array:
        return -jnp.exp(self.log_cumhazard(t))

    def quantile(self, log_h: Array) -> Array:
        step = _count_below(self.total_at_start[..., 1:], log_h)
        total, log_weight, own = (
            pick(a, step) for a in (self.total_at_start, self.log_weights, self.own_at_start)
        )
        return pick_step(self.steps, step)._quantile(
            _plus_increment(own, -log_weight, total, log_h)
        )

    def time_at(self, age: Scalar, step: StepIndex) -> Scalar:
        """When a step's own distribution reaches this age."""
        return age


class CarriedAges(NamedTuple):
    """In step j, F(t) = Fⱼ(aⱼ + pⱼ·(t − τ)): a unit goes on from the age aⱼ, at the speed pⱼ."""

    steps: Distribution
    changes: Array
    starts: Array  # the time at which each step begins
    ages: Array  # aⱼ
    speeds: Array  # pⱼ

    @classmethod
    def joining(cls, steps: Distribution, changes: Array, factors: Array | None) -> Self:
        starts = jnp.concatenate([jnp.zeros_like(changes[..., :1]), changes], axis=-1)
        lengths = jnp.diff(starts, axis=-1)
        if factors is not None:
            return cls(steps, changes, starts, _sums_before(factors[..., :-1] * lengths), factors)
        if (rates := _ageing_rates(steps)) is not None:
            ages = _sums_before(rates[..., :-1] * lengths) / rates
            return cls(steps, changes, starts, ages, jnp.ones(1))

        def carry(age: Array, step: StepIndex) -> Array:
            """The age at which the next step's distribution has failed the same share."""
            age += pick(lengths, step)
            log_h = _log_cumhazard(pick_step(steps, step), Point.at(age))
            following, inside = pick_step(steps, step + 1), jnp.abs(log_h) < _huge_log()
            equal = following._quantile(jnp.where(inside, log_h, 0.0))
            start, end = following.support
            before_support = age if is_unbounded(start) else jnp.minimum(age, start)
            return jnp.where(inside, equal, jnp.where(log_h < 0, before_support, end))

        shape = jnp.broadcast_shapes(steps.batch_shape, starts.shape)[:-1]
        ages = _accumulate(carry, jnp.zeros(shape), changes.shape[-1])
        return cls(steps, changes, starts, ages, jnp.ones(1))

    def _at_age(self, hook: Hook, t: Point, below: float, above: float) -> tuple[Array, Array]:
        """A hook of the step in force, at the unit's age; and the log of the speed."""
        step = _count_below(self.changes, t.x)
        age = pick(self.ages, step) + pick(self.speeds, step) * (t.x - pick(self.starts, step))
        value = at_any_age(pick_step(self.steps, step), hook, Point.at(age), below, above)
        return value, pick(jnp.log(self.speeds), step)

    def log_cumhazard(self, t: Point) -> Array:
        return self._at_age(lambda dist: dist._log_cumhazard, t, -math.inf, math.inf)[0]

    def log_hazard(self, t: Point) -> Array:
        return jnp.add(*self._at_age(lambda dist: dist._log_hazard, t, -math.inf, -math.inf))

    def logpdf(self, t: Point) -> Array:
        return jnp.add(*self._at_age(lambda dist: dist._logpdf, t, -math.inf, -math.inf))

    def logcdf(self, t: Point) -> Array:
        return self._at_age(lambda dist: dist._logcdf, t, -math.inf, 0.0)[0]

    def logsf(self, t: Point) -> Array:
        return self._at_age(lambda dist: dist._logsf, t, 0.0, -math.inf)[0]

    def step_reaching(self, log_h: Scalar) -> Array:
        """The step in which the log cumulative hazard reaches `log_h`."""
        first = jnp.arange(self.starts.shape[-1]) == 0
        ages = jnp.where(first, self.changes[..., :1], self.ages)
        total = _log_cumhazard(*jax.lax.stop_gradient((self.steps, Point.at(ages))))
        return _count_below(total[..., 1:], log_h)

    def quantile(self, log_h: Array) -> Array:
        step = self.step_reaching(log_h)
        return self.time_at(pick_step(self.steps, step)._quantile(log_h), step)

    def time_at(self, age: Scalar, step: StepIndex) -> Array:
        """When a step's own distribution reaches this age."""
        finite = jnp.isfinite(age)
        elapsed = (jnp.where(finite, age, 0.0) - pick(self.ages, step)) / pick(self.speeds, step)
        return jnp.where(finite, pick(self.starts, step) + elapsed, age)


def _ageing_rates(steps: Distribution) -> Array | None:
    """How fast time passes in each step, if they differ in nothing else. It saves inversions."""
    varied = [site for site in sites(steps) if site.value.shape[-1 - site.declared.domain.ndim] > 1]
    if len(varied) != 1 or varied[0].owner is not steps:
        return None
    value = varied[0].value
    match varied[0].declared.time_role:
        case "rate":
            return value
        case "scale":
            return 1.0 / value
        case "log scale":
            return jnp.exp(value[..., :1] - value)
    return None


def _sums_before(terms: Array) -> Array:
    """0, and then each partial sum along the last axis."""
    if terms.shape[-1] > FEW_STEPS:
        return jnp.concatenate([jnp.zeros_like(terms[..., :1]), jnp.cumsum(terms, -1)], axis=-1)
    columns = [terms[..., j] for j in range(terms.shape[-1])]
    return jnp.stack([jnp.zeros_like(columns[0]), *itertools.accumulate(columns)], axis=-1)


def _huge_log() -> float:
    """Stands in for an infinite log, as a difference of two of those would be NaN."""
    # The sum of a few of these must not overflow.
    return float(jnp.finfo(float_dtype()).max) / 8


def _log_cumhazard(dist: Distribution, t: Point) -> Array:
    value = at_any_age(dist, lambda dist: dist._log_cumhazard, t, -math.inf, math.inf)
    huge = _huge_log()
    return jnp.where(value < -huge, -huge, jnp.where(value > huge, huge, value))


def _plus_increment(base: Array, log_weight: Array, low: Array, high: Array) -> Array:
    """log(B + w·(High − Low)) from the logs, smooth also where High = Low."""
    top = log_weight + high
    unit = jax.lax.stop_gradient(jnp.maximum(base, top))
    share = -jnp.expm1(low - high)
    # Rounding must not take the total below the base, which could then turn negative.
    share = jnp.where(share < 0, share - jax.lax.stop_gradient(share), share)
    return unit + jnp.log(jnp.exp(base - unit) + jnp.exp(top - unit) * share)


def _count_below(bounds: Array, value: Scalar) -> Array:
    """How many of the bounds, along their last axis, lie below each value."""
    if bounds.shape[-1] <= FEW_STEPS:
        below = ((bounds[..., j] < value).astype(jnp.int32) for j in range(bounds.shape[-1]))
        return sum(below)  # type: ignore[return-value]
    return jnp.sum(bounds < jnp.expand_dims(value, -1), axis=-1)


def _accumulate(advance: Callable[[Array, StepIndex], Array], first: Array, count: int) -> Array:
    """`first`, and then advance(the previous value, j) for j below `count`, along a last axis."""
    if count < _FEW_ADVANCES:
        values = [first]
        for step in range(count):
            values.append(advance(values[-1], step))
        return jnp.stack(values, axis=-1)
    _, later = jax.lax.scan(lambda last, step: (advance(last, step),) * 2, first, jnp.arange(count))
    return jnp.moveaxis(jnp.concatenate([first[None], later]), 0, -1)
