"""The base of the combinators that share the failures out among several components."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import namespace
from reliajax._distributions.closed_forms import poles_of
from reliajax._distributions.combinators.combinator import Combinator, without_overflow
from reliajax._distributions.combinators.initial_partitions import Runs, allotments
from reliajax._distributions.combinators.starts import likeliest_of, restricted, starts_for_each
from reliajax._distributions.ends import VANISHING, PowerTail
from reliajax._distributions.support import is_fixed, is_unbounded
from reliajax._model.fields import component
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary, Standardisation
from reliajax._runtime.batching import select


class SharedSummary(SampleSummary):
    """A sample as one of several components sees it: any one failure may be another's."""


# A steep component far from the centre of its frame lies in a thin, curved valley of the search
# coordinates, where the search crawls or seems to run away. These views move the centre to it.


class AtFirstFailure(SharedSummary):
    def frame_of(self, values: Array, logs: bool) -> Standardisation:
        return super().frame_of(values, logs)._replace(centre=self.earliest(values))


class AtLastFailure(SharedSummary):
    def frame_of(self, values: Array, logs: bool) -> Standardisation:
        return super().frame_of(values, logs)._replace(centre=-self.earliest(-values))


class AtLastTime(SharedSummary):
    def frame_of(self, values: Array, logs: bool) -> Standardisation:
        end = jnp.max(jnp.where(self.count > 0, values, -jnp.inf))
        return super().frame_of(values, logs)._replace(centre=end)


class MultiComponent(Combinator):
    components: tuple[Any, ...] = component()

    @property
    def includes_start(self) -> bool:
        return all(member.includes_start for member in self.components)

    def _each(self, primitive: Callable[[Any, Point], Array], t: Point) -> list[Array]:
        """A log of each component's that is to be summed, so that one may underflow unharmed."""
        return [without_overflow(primitive, member, t) for member in self.components]

    def _log_hazards(self, t: Point) -> list[Array]:
        return self._each(lambda d, t: d._anywhere(d._log_hazard, t, -jnp.inf, -jnp.inf), t)

    def _start_tails(self) -> list[PowerTail]:
        """Of each component, at the start that comes first."""
        start = self.support[0]
        return [m._start_tail().where(m.support[0] == start, VANISHING) for m in self.components]

    def _poles(self) -> list[tuple[Any, Array]]:
        poles = (pole for member in self.components for pole in poles_of(member))
        return [(time, infinite & (time < self.support[1])) for time, infinite in poles]

    def _ranges(self, hook: str) -> tuple[list[Any], list[Any]] | None:
        """The lower and the upper limits that this hook gives, if every component has it."""
        ranges = [getattr(member, hook)() for member in self.components]
        if any(limits is None for limits in ranges):
            return None
        return [low for low, _ in ranges], [high for _, high in ranges]

    # ---- Trading places

    def _peers(self, index: int) -> list[int]:
        """The components of the same form as this one, which is among them."""
        forms: list[Any] = [jax.tree.structure(member) for member in self.components]
        return [other for other, form in enumerate(forms) if form == forms[index]]

    def _tradable(self) -> Array | None:
        """Whether each pair of a model's components can trade places; None if no pair could."""
        places = range(len(self.components))
        if all(len(self._peers(index)) == 1 for index in places):
            return None

        def equal(i: int, j: int) -> Array:
            if j not in self._peers(i):
                return jnp.asarray(False)
            same = jax.tree.map(jnp.array_equal, self.components[i], self.components[j])
            return jnp.all(jnp.array(jax.tree.leaves(same), bool))

        return jnp.array([[equal(i, j) for j in places] for i in places])

    def _in_order(self, order: Array) -> Self:
        """With the component `order[k]`, which must be one of its peers, in each place k."""
        components = list(self.components)
        for place in range(len(components)):
            for peer in self._peers(place):
                chosen = order[place] == peer
                components[place] = select(chosen, self.components[peer], components[place])
        return self._replace(components=tuple(components))

    # ---- Starting values

    @property
    def _multimodal(self) -> bool:
        return True

    @property
    def _alike(self) -> bool:
        """Whether the components are all of one form, with no known values."""
        return len(self._peers(0)) == len(self.components) and not jax.tree.leaves(self.components)

    def _log_claims(self, t: Point) -> list[Array]:
        """The log of each component's share of a failure at `t`, up to a common term."""
        raise NotImplementedError

    def _view(self, index: int) -> type[SharedSummary]:
        """Where this component's search coordinates are centred."""
        return SharedSummary

    def _summary_for(self, child: str, summary: SampleSummary) -> SampleSummary:
        children = dict(self._children())
        # Under covariates, the extreme times belong to extreme conditions.
        view = SharedSummary if summary.covariates else self._view(list(children).index(child))
        return seen_by(children[child], summary, view)

    def _starts_from(
        self, start: Callable[[Array, Array], Any], summary: SampleSummary, runs: Sequence[Runs]
    ) -> Any:
        """The likeliest start(failures, survivors) from each group of allotments."""
        *units, groups = allotments(summary, len(self.components), self._alike, runs)
        return likeliest_of(starts_for_each(lambda way: start(*way), units), summary, groups)


def has_multiple_components(model: Any) -> bool:
    return isinstance(model, MultiComponent) or any(
        has_multiple_components(m) for _, m in model._components()
    )


def seen_by(
    member: Any, summary: SampleSummary, view: type[SharedSummary] = SharedSummary
) -> SampleSummary:
    fields = {field.name: getattr(summary, field.name) for field in dataclasses.fields(summary)}
    return restricted(view(**fields), member.support)


def extreme(ends: Sequence[Any], sign: int) -> Any:
    """The greatest (sign 1) or least (sign −1) of some ends of supports, fixed if it can be."""
    if any(is_unbounded(end) and end == sign * math.inf for end in ends):
        return sign * math.inf
    if all(map(is_fixed, ends)):
        return (max if sign > 0 else min)(ends)
    xp = namespace(ends)
    return functools.reduce(xp.maximum if sign > 0 else xp.minimum, ends)
