"""S = cured + (1 − cured)·(1 − G)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.combinator import Combinator, log_cure, without_overflow
from reliajax._distributions.combinators.tails import Tails, log_average
from reliajax._distributions.ends import PowerTail, poles_of, start_tail_of
from reliajax._model.fields import Value, component, probability
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp


class CureFraction(Combinator):
    """A limited failure population: the share `cured` never fails, and the rest follow `base`.

    The law is defective: `sf` falls only to `cured`, and a quantile past 1 − cured, the life
    drawn for a cured unit, and the mean are all inf.
    """

    base: Any = component()
    cured: Value = probability()

    @property
    def _may_be_defective(self) -> bool:
        return True

    @property
    def support(self) -> tuple[Any, Any]:
        return self.base.support[0], math.inf

    @property
    def includes_start(self) -> bool:
        return self.base.includes_start

    def _inner_logpdf(self, t: Point) -> Array:
        return jnp.log1p(-self.cured) + self.base._logpdf_anywhere(t)

    def _inner_logcdf(self, t: Point) -> Array:
        return jnp.log1p(-self.cured) + self.base._logcdf_anywhere(t)

    def _inner_logsf(self, t: Point) -> Array:
        return self._with_cured(without_overflow(lambda d, t: d._logsf_anywhere(t), self.base, t))

    def _with_cured(self, base_log_sf: Array) -> Array:
        return log_average((self.cured, 1.0 - self.cured), (0.0, base_log_sf))

    def _log_cure(self) -> Array:
        return self._with_cured(log_cure(self.base))

    def _inner_quantile(self, log_h: Array) -> Array:
        log_cdf, log_sf = Tails.from_log_cumhazard(log_h)
        # Rounding may put a share just inside the limit just outside it.
        log_cured = jnp.minimum(jnp.log(self.cured) - log_sf, -jnp.finfo(log_sf.dtype).eps)
        log_frail = jnp.log1p(-self.cured)
        base = Tails.from_smaller(log_cdf - log_frail, log_sf + log1mexp(log_cured) - log_frail)
        return self.base._quantile(base.log_cumhazard())

    def _start_tail(self) -> PowerTail:
        return start_tail_of(self.base).times(jnp.log1p(-self.cured))

    def _poles(self) -> list[tuple[Any, Array]]:
        return poles_of(self.base)

    def _moment_range(self) -> tuple[Any, Any] | None:
        limits = self.base._moment_range()
        return None if limits is None else (limits[0], 0.0)

    def _cgf_range(self) -> tuple[Any, Any] | None:
        limits = self.base._cgf_range()
        return None if limits is None else (limits[0], 0.0)
