"""The tampered models under a stress that never changes."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import PowerTail, end_tail_of, start_tail_of
from reliajax._distributions.support import is_fixed
from reliajax._model.domains import POSITIVE
from reliajax._model.fields import Value, component, constant
from reliajax._model.point import Point


class ScaledHazard(Distribution):
    """The hazard of `base`, times `factor`."""

    base: Any = component()
    factor: Value = constant(POSITIVE)

    @property
    def support(self) -> tuple[Any, Any]:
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

    base: Any = component()
    factor: Value = constant(POSITIVE)

    @property
    def support(self) -> tuple[Any, Any]:
        stays = (0, jnp.inf, -jnp.inf)
        return tuple(
            e if is_fixed(e) and e in stays else e / self.factor for e in self.base.support
        )

    def _age(self, t: Point) -> Point:
        return Point(t.x * self.factor, t.log + jnp.log(self.factor))

    def _log_cumhazard(self, t: Point) -> Array:
        return self.base._log_cumhazard(self._age(t))

    def _log_hazard(self, t: Point) -> Array:
        return jnp.log(self.factor) + self.base._log_hazard(self._age(t))

    def _quantile(self, log_h: Array) -> Array:
        return self.base._quantile(log_h) / self.factor

    def _start_tail(self) -> PowerTail:
        return self._hastened(start_tail_of(self.base))

    def _end_tail(self) -> PowerTail:
        return self._hastened(end_tail_of(self.base))

    def _hastened(self, tail: PowerTail) -> PowerTail:
        power = jnp.where(jnp.isfinite(tail.power), tail.power, 0.0)
        return tail.times(power * jnp.log(self.factor))

    def _breakpoints(self) -> tuple[Array, ...]:
        return tuple(point / self.factor for point in self.base._breakpoints())
