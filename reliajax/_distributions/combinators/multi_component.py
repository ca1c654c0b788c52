"""The base of the combinators that share the failures out among several components."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._distributions.combinators.combinator import Combinator, without_overflow
from reliajax._distributions.ends import VANISHING, PowerTail, poles_of, start_tail_of
from reliajax._distributions.support import evaluate_anywhere, is_fixed, is_unbounded
from reliajax._model.components import components_of
from reliajax._model.fields import component
from reliajax._model.point import Point


class MultiComponent(Combinator):
    components: tuple[Any, ...] = component()

    @property
    def includes_start(self) -> bool:
        return all(member.includes_start for member in self.components)

    def _each(self, primitive: Callable[[Any, Point], Array], t: Point) -> list[Array]:
        """A log of each component's that is to be summed, so that one may underflow unharmed."""
        return [without_overflow(primitive, member, t) for member in self.components]

    def _log_hazards(self, t: Point) -> list[Array]:
        return self._each(
            lambda d, t: evaluate_anywhere(d, d._log_hazard, t, -jnp.inf, -jnp.inf), t
        )

    def _start_tails(self) -> list[PowerTail]:
        """Of each component, at the start that comes first."""
        start = self.support[0]
        return [start_tail_of(m).where(m.support[0] == start, VANISHING) for m in self.components]

    def _poles(self) -> list[tuple[Any, Array]]:
        poles = (pole for member in self.components for pole in poles_of(member))
        return [(time, infinite & (time < self.support[1])) for time, infinite in poles]

    def _ranges(self, hook: str) -> tuple[list[Any], list[Any]] | None:
        """The lower and the upper limits that this hook gives, if every component has it."""
        ranges = [getattr(member, hook)() for member in self.components]
        if any(limits is None for limits in ranges):
            return None
        return [low for low, _ in ranges], [high for _, high in ranges]

    @property
    def _multimodal(self) -> bool:
        return True

    def _log_failure_shares(self, t: Point) -> list[Array]:
        """The log of each component's share of a failure at `t`, up to a common term."""
        raise NotImplementedError


def has_multiple_components(model: Any) -> bool:
    return isinstance(model, MultiComponent) or any(
        has_multiple_components(m) for _, m in components_of(model)
    )


def extreme(ends: Sequence[Any], sign: int) -> Any:
    """The greatest (sign 1) or least (sign −1) of some ends of supports, fixed if it can be."""
    if any(is_unbounded(end) and end == sign * math.inf for end in ends):
        return sign * math.inf
    if all(map(is_fixed, ends)):
        return (max if sign > 0 else min)(ends)
    xp = namespace(ends)
    return functools.reduce(xp.maximum if sign > 0 else xp.minimum, ends)
