"""F(x) = G(x − threshold)."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.combinators.combinator import Combinator, log_cure
from reliajax._distributions.combinators.multi_component import SharedSummary
from reliajax._distributions.combinators.starts import (
    restricted,
    retimed,
    starts_for_each,
    starts_of,
)
from reliajax._distributions.ends import PowerTail
from reliajax._distributions.family import Family
from reliajax._distributions.support import is_unbounded
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.domains import Location
from reliajax._model.fields import Value, component, parameter
from reliajax._model.parametric import hole_names, is_open
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary, Standardisation

# How far below the first failure each start puts the threshold, in typical gaps.
_GAPS = (0.4, 0.03, 3.0, 0.002)


class _Ceiling(Standardisation):
    """A frame whose centre the threshold must stay below. Its spread is a typical gap."""


class _Threshold(Location):
    """Below a ceiling the coordinate is the log of the gap, so reaching it takes for ever."""

    def constrain(self, coordinate: Array, frame: Standardisation) -> Array:
        if isinstance(frame, _Ceiling):
            return frame.centre - frame.spread * jnp.exp(-coordinate)
        return super().constrain(coordinate, frame)

    def unconstrain(self, value: Array, frame: Standardisation) -> Array:
        if isinstance(frame, _Ceiling):
            # A shared threshold's start comes from one sample, and another may fail before it.
            return -jnp.log(jnp.abs(frame.centre - value) / frame.spread)
        return super().unconstrain(value, frame)

    def common_frame(self, frames: Sequence[Standardisation]) -> Standardisation:
        ceilings = [frame for frame in frames if isinstance(frame, _Ceiling)]
        if not ceilings:
            return frames[0]
        return _Ceiling(functools.reduce(jnp.minimum, (c.centre for c in ceilings)), ceilings[0][1])


class Shifted(Combinator):
    """The law of `threshold` + X, where X follows `base`.

    `Shifted(Weibull())` is the three-parameter Weibull model. Its likelihood often grows without
    bound as the threshold nears the first failure, so a fit looks for a local maximum before
    that, and has the status NO_MAXIMUM if there is none.
    """

    base: Any = component()
    threshold: Value = parameter(_Threshold())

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
        return self.base._anywhere(self.base._log_hazard, self._unshifted(t), -jnp.inf, jnp.inf)

    def _start_tail(self) -> PowerTail:
        return self.base._start_tail()

    def _end_tail(self) -> PowerTail:
        return self.base._end_tail()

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

    # ---- Search coordinates and starting values

    def _frame(self, summary: SampleSummary) -> Standardisation:
        start = self.base.support[0]
        if is_unbounded(start):
            return summary.frame
        # Other components can account for the early failures, and a law has no one ceiling.
        free = isinstance(summary, SharedSummary) or isinstance(self.threshold, CovariateModel)
        kind = Standardisation if free or not is_open(self.threshold) else _Ceiling
        return kind(summary.first_failure - start, _typical_gap(summary))

    def _summary_for(self, child: str, summary: SampleSummary) -> SampleSummary:
        if child != "base":
            return summary
        return self._as_base_sees(summary, self._threshold_at(1.0, summary))

    def _follow(
        self, frame: Standardisation, below: Family, its: Standardisation
    ) -> Standardisation:
        """Keep the base's frames on the data as the threshold moves. It straightens the ridge."""
        if not isinstance(frame, _Ceiling) or isinstance(its, _Ceiling):
            return its
        gap = frame.centre - self.threshold
        if not below._on_log_scale:
            return Standardisation(its.centre + gap - frame.spread, its.spread)
        centre = jnp.exp(its.centre)
        moved = jnp.maximum(centre - frame.spread, 0.1 * centre) + gap
        return Standardisation(jnp.log(moved), its.spread * centre / moved)

    def _starts(self, summary: SampleSummary) -> Self:
        def starts(gaps: Any) -> Any:
            threshold = self._threshold_at(gaps, summary)
            base = starts_of(self.base, self._as_base_sees(summary, threshold))
            return self._replace(base=base)._with_guesses({"threshold": threshold}, summary)

        return starts_for_each(starts, jnp.array(_GAPS)) if self._is_sought else starts(1.0)

    @property
    def _is_sought(self) -> bool:
        """Whether the threshold, or a coefficient of its law, is a hole."""
        if isinstance(self.threshold, CovariateModel):
            return bool(hole_names(self.threshold))
        return is_open(self.threshold)

    def _threshold_at(self, gaps: Any, summary: SampleSummary) -> Array:
        """The threshold if it is known, else a guess this many typical gaps below the failures."""
        if not self._is_sought:
            return self._replace(base=None)._at(summary.covariates).threshold
        start, end = self.base.support
        if is_unbounded(start):
            if is_unbounded(end):
                base = starts_of(self.base, summary)._at(summary.covariates)
                return summary.frame.centre - jnp.mean(base._quantile(jnp.asarray(-0.4)))
            return _latest(summary) - end + gaps * summary.frame.spread
        gap = gaps * _typical_gap(summary)
        if not is_unbounded(end):
            room = (end - start) - (_latest(summary) - _earliest(summary))
            gap = gap * room / (gap + room)
        return _earliest(summary) - start - gap

    def _as_base_sees(self, summary: SampleSummary, threshold: Array) -> SampleSummary:
        moved = retimed(summary, lambda t: Point.at(t.x - jnp.min(threshold)))
        return restricted(moved, self.base.support)


def _earliest(summary: SampleSummary) -> Array:
    return jnp.min(jnp.where(summary.failures > 0, summary.time.x, jnp.inf))


def _latest(summary: SampleSummary) -> Array:
    return jnp.max(jnp.where(summary.count > 0, summary.time.x, -jnp.inf))


def _typical_gap(summary: SampleSummary) -> Array:
    """The geometric mean distance from the first failure to the others."""
    distance = summary.time.x - _earliest(summary)
    weight = jnp.where(distance > 0, summary.failures, 0.0)
    logs = jnp.log(jnp.where(weight > 0, distance, 1.0))
    mean = jnp.exp(jnp.sum(weight * logs) / jnp.sum(weight))
    return jnp.where(jnp.any(weight > 0), mean, summary.frame.spread)
