"""F(x) = G(x − threshold)."""

import math

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators import guarded
from reliajax._distributions.combinators.components import require_base
from reliajax._distributions.ends import PowerTail, end_tail_of, start_tail_of
from reliajax._distributions.protocol import Range, Scalar
from reliajax._distributions.support import evaluate_anywhere, is_unbounded
from reliajax._model.domains import THRESHOLD
from reliajax._model.fields import Value, component, parameter
from reliajax._model.parametric import is_open
from reliajax._model.point import Point


class Shifted(Distribution):
    """The distribution of `threshold` + X, where X follows `base`.

    `Shifted(Weibull())` is the three-parameter Weibull model. Its likelihood often grows without
    bound as the threshold nears the first failure, so a fit looks for a local maximum before
    that, and has the status NO_MAXIMUM if there is none.

    Args:
        base: Any distribution, or a model with holes.
        threshold: The shift, in the unit of the times. It may be negative. Left out, it is a
            hole.

    Raises:
        ValueError: If `base` is not one distribution, or `threshold` is not finite.

    Example:
        >>> life = rj.Shifted(rj.Exponential(0.5), threshold=10.0)
        >>> [round(p, 4) for p in life.sf([9.0, 12.0]).tolist()]
        [1.0, 0.3679]
    """

    base: Distribution = component()
    threshold: Value = parameter(THRESHOLD)

    def __post_init__(self) -> None:
        require_base(self, self.base)
        super().__post_init__()

    @property
    def support(self) -> Range:
        """The base's support, shifted. It is the whole line while the threshold has no value."""
        if is_open(self.threshold):
            return -math.inf, math.inf
        start, end = (e if is_unbounded(e) else e + self.threshold for e in self.base.support)
        return start, end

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

    def _unshifted(self, t: Point) -> Point:
        return Point.at(t.x - self.threshold)

    def _inner_logpdf(self, t: Point) -> Array:
        return self.base._logpdf_anywhere(self._unshifted(t))

    def _inner_logcdf(self, t: Point) -> Array:
        return self.base._logcdf_anywhere(self._unshifted(t))

    def _inner_logsf(self, t: Point) -> Array:
        return self.base._logsf_anywhere(self._unshifted(t))

    def _inner_log_hazard(self, t: Point) -> Array:
        return evaluate_anywhere(
            self.base, self.base._log_hazard, self._unshifted(t), -jnp.inf, jnp.inf
        )

    def _start_tail(self) -> PowerTail:
        return start_tail_of(self.base)

    def _end_tail(self) -> PowerTail:
        return end_tail_of(self.base)

    def _quantile(self, log_h: Array) -> Array:
        return self.threshold + self.base._quantile(log_h)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.threshold + self.base._sample(key, shape)

    def _log_cure(self) -> Array:
        return guarded.log_cure(self.base)

    # ---- Summaries come from the base, as a large threshold would cost them their digits.

    def _breakpoints(self) -> tuple[Array, ...]:
        return tuple(point + self.threshold for point in self.base._breakpoints())

    def _poles(self) -> list[tuple[Scalar, Array]]:
        return [(time + self.threshold, infinite) for time, infinite in self.base._poles()]

    def _mean(self) -> Array:
        return self.threshold + self.base.mean()

    def _variance(self) -> Array:
        return self.base.var()

    def _skewness(self) -> Array:
        return self.base.skewness()

    def _kurtosis(self) -> Array:
        return self.base.kurtosis()

    def _mode(self) -> Array:
        return self.threshold + self.base.mode()

    def _entropy(self) -> Array:
        return self.base.entropy()

    def _cgf_range(self) -> Range | None:
        return self.base._cgf_range()

    def _cgf(self, t: Array) -> Array:
        return t * self.threshold + self.base.cgf(t)

    def _cf(self, t: Array) -> Array:
        return jnp.exp(1j * t * self.threshold) * self.base.cf(t)

    def _mean_residual_life(self, t: Point) -> Array:
        return self.base.mean_residual_life(t.x - self.threshold)
