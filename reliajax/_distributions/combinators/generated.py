"""The base of the combinators whose CDF is a function of another's: F = T(G)."""

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators import guarded
from reliajax._distributions.combinators.components import require_base
from reliajax._distributions.combinators.tails import Tails
from reliajax._distributions.ends import PowerTail, end_tail_of, start_tail_of
from reliajax._distributions.protocol import Range, Scalar
from reliajax._distributions.support import is_on_log_scale
from reliajax._model.fields import component
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp


class Generator:
    """An increasing map T of [0, 1] onto itself, computed on the logs of both tails."""

    def forward(self, base: Tails) -> Tails:
        raise NotImplementedError

    def inverse(self, tails: Tails) -> Tails:
        raise NotImplementedError

    def log_slope(self, base: Tails) -> Array:
        """log T′(G)."""
        raise NotImplementedError

    def log_hazard_ratio(self, base: Tails) -> Array:
        """The log of F's hazard over G's. A difference of log survivals would cancel."""
        raise NotImplementedError

    def tail_powers(self) -> tuple[Scalar, Scalar]:
        """(p, q), where F falls as G^p in the lower tail, and 1 − F as (1 − G)^q in the upper."""
        return 1.0, 1.0

    def log_tail_factors(self) -> tuple[Scalar, Scalar]:
        """The logs of the constants by which those two powers are multiplied."""
        raise NotImplementedError


class Generated(Distribution):
    """A subclass declares the parameters of T, and builds its `_generator` from them."""

    base: Distribution = component()

    def __post_init__(self) -> None:
        require_base(self, self.base)
        super().__post_init__()

    @property
    def _generator(self) -> Generator:
        raise NotImplementedError

    @property
    def support(self) -> Range:
        """The ends of the support, which are those of the base."""
        return self.base.support

    _logpdf = guarded.logpdf
    _logcdf = guarded.logcdf
    _logsf = guarded.logsf
    _log_hazard = guarded.log_hazard
    _logpdf_anywhere = guarded.logpdf_anywhere
    _logcdf_anywhere = guarded.logcdf_anywhere
    _logsf_anywhere = guarded.logsf_anywhere

    def _base_tails(self, t: Point) -> Tails:
        return Tails(self.base._logcdf(t), self.base._logsf(t))

    def _inner_logpdf(self, t: Point) -> Array:
        log_density = self.base._logpdf(t)
        return _log_product(log_density, self._generator.log_slope(self._base_tails(t)))

    def _inner_log_hazard(self, t: Point) -> Array:
        log_hazard = self.base._log_hazard(t)
        return _log_product(log_hazard, self._generator.log_hazard_ratio(self._base_tails(t)))

    def _inner_logcdf(self, t: Point) -> Array:
        return self._generator.forward(self._base_tails(t)).log_cdf

    def _inner_logsf(self, t: Point) -> Array:
        return self._generator.forward(self._base_tails(t)).log_sf

    def _base_log_cumhazard(self, log_h: Array) -> Array:
        """That of G, at the time at which F's is `log_h`."""
        return self._generator.inverse(Tails.from_log_cumhazard(log_h)).log_cumhazard()

    def _quantile(self, log_h: Array) -> Array:
        return guarded.quantile(self, self._inner_quantile, log_h)

    def _inner_quantile(self, log_h: Array) -> Array:
        return self.base._quantile(self._base_log_cumhazard(log_h))

    def _log_cure(self) -> Array:
        log_cure = guarded.log_cure(self.base)
        return self._generator.forward(Tails(log1mexp(log_cure), log_cure)).log_sf

    def _start_tail(self) -> PowerTail:
        tail = start_tail_of(self.base).raised_to(self._generator.tail_powers()[0])
        return tail.times(self._generator.log_tail_factors()[0])

    def _end_tail(self) -> PowerTail:
        tail = end_tail_of(self.base).raised_to(self._generator.tail_powers()[1])
        return tail.times(self._generator.log_tail_factors()[1])

    def _moment_range(self) -> Range | None:
        # On the whole line either tail may set the limit, and the range does not say which.
        return self._stretched(self.base._moment_range()) if is_on_log_scale(self) else None

    def _cgf_range(self) -> Range | None:
        return self._stretched(self.base._cgf_range())

    def _stretched(self, limits: Range | None) -> Range | None:
        lower, upper = self._generator.tail_powers()
        return None if limits is None else (lower * limits[0], upper * limits[1])


def _log_product(log_rate: Array, log_factor: Array) -> Array:
    """Where the base's density has underflowed, the factor may have overflowed."""
    return jnp.where(log_rate == -jnp.inf, -jnp.inf, log_rate + log_factor)
