"""The base of the combinators whose CDF is a function of another's: F = T(G)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.combinator import Combinator, log_cure
from reliajax._distributions.combinators.tails import Tails
from reliajax._distributions.ends import PowerTail, end_tail_of, start_tail_of
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.fields import component
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp


class Generated(Combinator):
    """A subclass gives T, its inverse and its slope, all on the logs of both tails."""

    base: Any = component()

    def _forward(self, base: Tails) -> Tails:
        raise NotImplementedError

    def _backward(self, tails: Tails) -> Tails:
        raise NotImplementedError

    def _log_slope(self, base: Tails) -> Array:
        """log T′(G)."""
        raise NotImplementedError

    def _log_hazard_ratio(self, base: Tails) -> Array:
        """The log of this hazard over the base's. A difference of log survivals would cancel."""
        raise NotImplementedError

    def _tail_powers(self) -> tuple[Any, Any]:
        """(p, q), where F falls as G^p in the lower tail, and 1 − F as (1 − G)^q in the upper."""
        return 1.0, 1.0

    def _log_tail_factors(self) -> tuple[Any, Any]:
        """The logs of the constants by which those two powers are multiplied."""
        raise NotImplementedError

    @property
    def support(self) -> tuple[Any, Any]:
        return self.base.support

    def _base_tails(self, t: Point) -> Tails:
        return Tails(self.base._logcdf(t), self.base._logsf(t))

    def _inner_logpdf(self, t: Point) -> Array:
        return _times(self.base._logpdf(t), self._log_slope(self._base_tails(t)))

    def _inner_log_hazard(self, t: Point) -> Array:
        return _times(self.base._log_hazard(t), self._log_hazard_ratio(self._base_tails(t)))

    def _inner_logcdf(self, t: Point) -> Array:
        return self._forward(self._base_tails(t)).log_cdf

    def _inner_logsf(self, t: Point) -> Array:
        return self._forward(self._base_tails(t)).log_sf

    def _base_log_cumhazard(self, log_h: Array) -> Array:
        return self._backward(Tails.from_log_cumhazard(log_h)).log_cumhazard()

    def _inner_quantile(self, log_h: Array) -> Array:
        return self.base._quantile(self._base_log_cumhazard(log_h))

    def _log_cure(self) -> Array:
        never = log_cure(self.base)
        return self._forward(Tails(log1mexp(never), never)).log_sf

    def _start_tail(self) -> PowerTail:
        tail = start_tail_of(self.base).raised_to(self._tail_powers()[0])
        return tail.times(self._log_tail_factors()[0])

    def _end_tail(self) -> PowerTail:
        tail = end_tail_of(self.base).raised_to(self._tail_powers()[1])
        return tail.times(self._log_tail_factors()[1])

    def _moment_range(self) -> tuple[Any, Any] | None:
        # On the whole line either tail may set the limit, and the range does not say which.
        return self._stretched(self.base._moment_range()) if is_on_log_scale(self) else None

    def _cgf_range(self) -> tuple[Any, Any] | None:
        return self._stretched(self.base._cgf_range())

    def _stretched(self, limits: tuple[Any, Any] | None) -> tuple[Any, Any] | None:
        lower, upper = self._tail_powers()
        return None if limits is None else (lower * limits[0], upper * limits[1])


def _times(log_rate: Array, log_factor: Array) -> Array:
    """Where the base's density has underflowed, the factor may have overflowed."""
    return jnp.where(log_rate == -jnp.inf, -jnp.inf, log_rate + log_factor)
