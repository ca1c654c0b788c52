"""The base of the combinators that divide the failures among several components."""

import functools
import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._distributions.base import Distribution
from reliajax._distributions.combinators import guarded
from reliajax._distributions.combinators.components import require_components, without_overflow
from reliajax._distributions.ends import VANISHING, PowerTail, poles_of, start_tail_of
from reliajax._distributions.protocol import Range, Scalar
from reliajax._distributions.support import evaluate_anywhere, is_fixed, is_unbounded
from reliajax._model.components import components_of
from reliajax._model.fields import component
from reliajax._model.parametric import Parametric
from reliajax._model.point import Point


class MultiComponent(Distribution):
    """A subclass gives the support, the `_inner_` formulas and `_log_failure_shares`."""

    components: tuple[Distribution, ...] = component()

    def __post_init__(self) -> None:
        require_components(self, self.components)
        super().__post_init__()

    @property
    def includes_start(self) -> bool:
        """Whether every component lets a unit fail at the very start of its support."""
        return all(member.includes_start for member in self.components)

    @property
    def _multimodal(self) -> bool:
        return True

    _logpdf = guarded.logpdf
    _logcdf = guarded.logcdf
    _logsf = guarded.logsf
    _log_hazard = guarded.log_hazard
    _logpdf_anywhere = guarded.logpdf_anywhere
    _logcdf_anywhere = guarded.logcdf_anywhere
    _logsf_anywhere = guarded.logsf_anywhere

    def _inner_logpdf(self, t: Point) -> Array:
        raise NotImplementedError

    def _inner_logcdf(self, t: Point) -> Array:
        raise NotImplementedError

    def _inner_logsf(self, t: Point) -> Array:
        raise NotImplementedError

    def _inner_log_hazard(self, t: Point) -> Array:
        raise NotImplementedError

    def _log_failure_shares(self, t: Point) -> list[Array]:
        """The log of each component's share of a failure at `t`, up to a common term."""
        raise NotImplementedError

    def _quantile(self, log_h: Array) -> Array:
        return guarded.quantile(self, super()._quantile, log_h)

    def _log_terms(self, log_term: Callable[[Distribution, Point], Array], t: Point) -> list[Array]:
        """The log of each component's term of a sum, in which any one may underflow."""
        return [without_overflow(log_term, member, t) for member in self.components]

    def _log_hazards(self, t: Point) -> list[Array]:
        return self._log_terms(
            lambda member, t: evaluate_anywhere(member, member._log_hazard, t, -jnp.inf, -jnp.inf),
            t,
        )

    def _start_tails(self) -> list[PowerTail]:
        """Of each component, at the start that comes first."""
        start = self.support[0]
        return [
            start_tail_of(member).where(member.support[0] == start, VANISHING)
            for member in self.components
        ]

    def _poles(self) -> list[tuple[Scalar, Array]]:
        poles = (pole for member in self.components for pole in poles_of(member))
        return [(time, infinite & (time < self.support[1])) for time, infinite in poles]


def has_multiple_components(model: Parametric) -> bool:
    """Whether there is a mixture or a set of competing risks anywhere in the model."""
    return isinstance(model, MultiComponent) or any(
        has_multiple_components(child) for _, child in components_of(model)
    )


def combined_range(
    ranges: Sequence[Range | None], upper: Callable[[Sequence[Scalar]], Scalar]
) -> Range | None:
    """The greatest lower limit, and upper(the upper limits); or None if any range is unknown."""
    known = [limits for limits in ranges if limits is not None]
    if len(known) < len(ranges):
        return None
    return greatest([low for low, _ in known]), upper([high for _, high in known])


def greatest(ends: Sequence[Scalar]) -> Scalar:
    """The greatest of some ends of intervals. It is a Python float where it can be."""
    if any(is_unbounded(end) and end == math.inf for end in ends):
        return math.inf
    if all(map(is_fixed, ends)):
        return max(ends)
    return functools.reduce(namespace(ends).maximum, ends)


def least(ends: Sequence[Scalar]) -> Scalar:
    """The least of some ends of intervals. It is a Python float where it can be."""
    if any(is_unbounded(end) and end == -math.inf for end in ends):
        return -math.inf
    if all(map(is_fixed, ends)):
        return min(ends)
    return functools.reduce(namespace(ends).minimum, ends)
