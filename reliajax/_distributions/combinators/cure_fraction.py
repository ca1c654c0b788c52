"""S = cured + (1 − cured)·(1 − G)."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.closed_forms import poles_of
from reliajax._distributions.combinators.combinator import Combinator, log_cure, without_overflow
from reliajax._distributions.combinators.starts import (
    restricted,
    reweighted,
    starts_for_each,
    starts_of,
)
from reliajax._distributions.combinators.tails import Tails, log_average
from reliajax._distributions.ends import PowerTail
from reliajax._model.fields import Value, component, probability
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import log1mexp

# For each start, the survivors that are still to fail, as a multiple of the failures seen.
_STILL_TO_FAIL = (0.05, 0.5, 3.0)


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
        return self.base._start_tail().times(jnp.log1p(-self.cured))

    def _poles(self) -> list[tuple[Any, Array]]:
        return poles_of(self.base)

    def _moment_range(self) -> tuple[Any, Any] | None:
        limits = self.base._moment_range()
        return None if limits is None else (limits[0], 0.0)

    def _cgf_range(self) -> tuple[Any, Any] | None:
        limits = self.base._cgf_range()
        return None if limits is None else (limits[0], 0.0)

    # ---- Starting values

    def _summary_for(self, child: str, summary: SampleSummary) -> SampleSummary:
        return self._as_base_sees(summary, 0.0) if child == "base" else summary

    def _as_base_sees(self, summary: SampleSummary, frail: Any) -> SampleSummary:
        """`frail` is the share of the survivors that will fail."""
        survivors = frail * (summary.count - summary.failures)
        return restricted(reweighted(summary, summary.failures, survivors), self.base.support)

    def _starts(self, summary: SampleSummary) -> Self:
        units = jnp.sum(summary.count)
        survivors = jnp.maximum(units - summary.failure_count, 0.01 * units)

        def starts(multiple: Array) -> Any:
            wanted = multiple * summary.failure_count
            frail = wanted / (wanted + survivors)
            base = starts_of(self.base, self._as_base_sees(summary, frail))
            cured = (1.0 - frail) * survivors / units
            return self._replace(base=base)._with_guesses({"cured": cured}, summary)

        return starts_for_each(starts, jnp.array(_STILL_TO_FAIL))
