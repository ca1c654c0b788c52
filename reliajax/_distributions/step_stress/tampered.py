"""The tampered models under a stress that never changes."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import PowerTail, end_tail_of, start_tail_of
from reliajax._distributions.protocol import Range
from reliajax._distributions.support import is_fixed
from reliajax._model.domains import POSITIVE
from reliajax._model.fields import Value, component, constant
from reliajax._model.point import Point


class ScaledHazard(Distribution):
    """The hazard of `base`, times `factor`."""

    base: Distribution = component()
    factor: Value = constant(POSITIVE)

    @property
    def support(self) -> Range:
        return self.base.support

    def _log_cumhazard(self, t: Point) -> Array:
        return jnp.log(self.factor) + self.base._log_cumhazard(t)

    def _log_hazard(self, t: Point) -> Array:
        return jnp.log(self.factor) + self.base._log_hazard(t)

    def _quantile(self, log_h: Array) -> Array:
        return self.base._quantile(log_h - jnp.log(self.factor))

    def _start_tail(self) -> PowerTail:
        return start_tail_of(self.base).times(jnp.log(self.factor))

    def _end_tail(self) -> PowerTail:
        return end_tail_of(self.base).raised_to(self.factor)


class ScaledTime(Distribution):
    """The life of `base`, divided by `factor`."""

    base: Distribution = component()
    factor: Value = constant(POSITIVE)

    @property
    def support(self) -> Range:
        start, end = (
            end if is_fixed(end) and end in (0, jnp.inf, -jnp.inf) else end / self.factor
            for end in self.base.support
        )
        return start, end

    def _age(self, t: Point) -> Point:
        return Point(t.x * self.factor, t.log + jnp.log(self.factor))

    def _log_cumhazard(self, t: Point) -> Array:
        return self.base._log_cumhazard(self._age(t))

    def _log_hazard(self, t: Point) -> Array:
        return jnp.log(self.factor) + self.base._log_hazard(self._age(t))

    def _quantile(self, log_h: Array) -> Array:
        return self.base._quantile(log_h) / self.factor

    def _start_tail(self) -> PowerTail:
        return self._scaled(start_tail_of(self.base))

    def _end_tail(self) -> PowerTail:
        return self._scaled(end_tail_of(self.base))

    def _scaled(self, tail: PowerTail) -> PowerTail:
        power = jnp.where(jnp.isfinite(tail.power), tail.power, 0.0)
        return tail.times(power * jnp.log(self.factor))

    def _breakpoints(self) -> tuple[Array, ...]:
        return tuple(point / self.factor for point in self.base._breakpoints())
