"""F(x) = G(x − threshold)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.combinator import Combinator, log_cure
from reliajax._distributions.ends import PowerTail, end_tail_of, start_tail_of
from reliajax._distributions.support import evaluate_anywhere, is_unbounded
from reliajax._model.domains import THRESHOLD
from reliajax._model.fields import Value, component, parameter
from reliajax._model.parametric import is_open
from reliajax._model.point import Point


class Shifted(Combinator):
    """The law of `threshold` + X, where X follows `base`.

    `Shifted(Weibull())` is the three-parameter Weibull model. Its likelihood often grows without
    bound as the threshold nears the first failure, so a fit looks for a local maximum before
    that, and has the status NO_MAXIMUM if there is none.
    """

    base: Any = component()
    threshold: Value = parameter(THRESHOLD)

    @property
    def support(self) -> tuple[Any, Any]:
        if is_open(self.threshold):
            return -math.inf, math.inf
        start, end = (e if is_unbounded(e) else e + self.threshold for e in self.base.support)
        return start, end

    @property
    def includes_start(self) -> bool:
        return self.base.includes_start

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
        return log_cure(self.base)

    # ---- Summaries come from the base, as a large threshold would cost them their digits.

    def _breakpoints(self) -> tuple[Array, ...]:
        return tuple(point + self.threshold for point in self.base._breakpoints())

    def _poles(self) -> list[tuple[Any, Array]]:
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

    def _cgf_range(self) -> tuple[Any, Any] | None:
        return self.base._cgf_range()

    def _cgf(self, t: Array) -> Array:
        return t * self.threshold + self.base.cgf(t)

    def _cf(self, t: Array) -> Array:
        return jnp.exp(1j * t * self.threshold) * self.base.cf(t)

    def _mean_residual_life(self, t: Point) -> Array:
        return self.base.mean_residual_life(t.x - self.threshold)
