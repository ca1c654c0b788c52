"""S = cured + (1 − cured)·(1 − G)."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators import guarded
from reliajax._distributions.combinators.components import require_base, without_overflow
from reliajax._distributions.combinators.tails import Tails, log_average
from reliajax._distributions.ends import PowerTail, poles_of, start_tail_of
from reliajax._distributions.protocol import Range, Scalar
from reliajax._model.fields import Value, component, probability
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp


class CureFraction(Distribution):
    """A limited failure population: the share `cured` never fails, and the rest follow `base`.

    S = cured + (1 − cured)·(1 − G), where G is the CDF of `base`. The distribution is defective:
    `sf` falls only to `cured`, and a quantile past 1 − cured, the life drawn for a cured unit,
    and the mean are all inf.

    Args:
        base: The life of the units that do fail: any distribution, or a model with holes.
        cured: The share that never fails, strictly between 0 and 1. Left out, it is a hole.

    Raises:
        ValueError: If `base` is not one distribution, or `cured` is outside its range.

    Example:
        >>> population = rj.CureFraction(rj.Exponential(1.0), cured=0.7)
        >>> [round(p, 4) for p in population.sf([1.0, np.inf]).tolist()]
        [0.8104, 0.7]
    """

    base: Distribution = component()
    cured: Value = probability()

    def __post_init__(self) -> None:
        require_base(self, self.base)
        super().__post_init__()

    @property
    def _may_be_defective(self) -> bool:
        return True

    @property
    def support(self) -> Range:
        """From the start of the base's support to inf."""
        return self.base.support[0], math.inf

    @property
    def includes_start(self) -> bool:
        """Whether a unit may fail at the very start of the support, as for the base."""
        return self.base.includes_start

    _logpdf = guarded.logpdf
    _logcdf = guarded.logcdf
    _logsf = guarded.logsf
    _log_hazard = guarded.log_hazard
    _logpdf_anywhere = guarded.logpdf_anywhere
    _logcdf_anywhere = guarded.logcdf_anywhere
    _logsf_anywhere = guarded.logsf_anywhere

    def _inner_logpdf(self, t: Point) -> Array:
        return jnp.log1p(-self.cured) + self.base._logpdf_anywhere(t)

    def _inner_logcdf(self, t: Point) -> Array:
        return jnp.log1p(-self.cured) + self.base._logcdf_anywhere(t)

    def _inner_logsf(self, t: Point) -> Array:
        log_sf = without_overflow(lambda base, t: base._logsf_anywhere(t), self.base, t)
        return self._with_cured(log_sf)

    def _inner_log_hazard(self, t: Point) -> Array:
        return self._inner_logpdf(t) - self._inner_logsf(t)

    def _with_cured(self, base_log_sf: Array) -> Array:
        return log_average((self.cured, 1.0 - self.cured), (0.0, base_log_sf))

    def _log_cure(self) -> Array:
        return self._with_cured(guarded.log_cure(self.base))

    def _quantile(self, log_h: Array) -> Array:
        return guarded.quantile(self, self._inner_quantile, log_h)

    def _inner_quantile(self, log_h: Array) -> Array:
        log_cdf, log_sf = Tails.from_log_cumhazard(log_h)
        # The cured as a share of the survivors. Rounding must not let that reach 1.
        log_cured = jnp.minimum(jnp.log(self.cured) - log_sf, -jnp.finfo(log_sf.dtype).eps)
        log_susceptible = jnp.log1p(-self.cured)
        base = Tails.from_smaller(
            log_cdf - log_susceptible, log_sf + log1mexp(log_cured) - log_susceptible
        )
        return self.base._quantile(base.log_cumhazard())

    def _start_tail(self) -> PowerTail:
        return start_tail_of(self.base).times(jnp.log1p(-self.cured))

    def _poles(self) -> list[tuple[Scalar, Array]]:
        return poles_of(self.base)

    def _moment_range(self) -> Range | None:
        limits = self.base._moment_range()
        return None if limits is None else (limits[0], 0.0)

    def _cgf_range(self) -> Range | None:
        limits = self.base._cgf_range()
        return None if limits is None else (limits[0], 0.0)
