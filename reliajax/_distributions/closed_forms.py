"""What a family may tell about its summaries, to spare or to guide the quadrature."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._distributions.ends import PowerTail, probed_tail
from reliajax._distributions.family import Family
from reliajax._distributions.support import is_unbounded
from reliajax._model.parametric import map_batch_axes
from reliajax._model.point import Point
from reliajax._runtime.batching import gate_gradient

Range: TypeAlias = tuple[Any, Any]


class ClosedForms(Family):
    """Each hook returns None where the family has no formula that keeps its digits.

    A formula for something that may not exist must come with the range in which it does.
    """

    def _moment_range(self) -> Range | None:
        """E|X|^r is finite exactly for r strictly between these."""
        return None

    def _cgf_range(self) -> Range | None:
        """E[e^(tX)] is finite for t strictly between these, and otherwise only at 0."""
        return None

    def _log_moment(self, r: Array) -> Array | None:
        """log E[X^r], for a law on positive times."""
        return None

    def _mean(self) -> Array | None:
        return None

    def _variance(self) -> Array | None:
        return None

    def _skewness(self) -> Array | None:
        return None

    def _kurtosis(self) -> Array | None:
        """The excess over the normal law's."""
        return None

    def _mode(self) -> Array | None:
        return None

    def _entropy(self) -> Array | None:
        """Shannon's."""
        return None

    def _gini(self) -> Array | None:
        return None

    def _lorenz(self, p: Array) -> Array | None:
        """For p strictly between 0 and 1."""
        return None

    def _cgf(self, t: Array) -> Array | None:
        return None

    def _cf(self, t: Array) -> Array | None:
        return None

    def _mean_residual_life(self, t: Point) -> Array | None:
        """For times inside the support."""
        return None

    def _start_tail(self) -> PowerTail:
        """How the CDF rises from the start of the support, if that is finite."""
        return probed_tail(self, 1)

    def _end_tail(self) -> PowerTail:
        """How the survival function falls to the end of the support, if that is finite."""
        return probed_tail(self, -1)

    def _end_limits(self) -> list[tuple[Any, Array]]:
        """Each finite end of the support, with the limit of the log density there."""
        pairs = zip(self.support, (self._start_tail, self._end_tail), strict=True)
        return [(end, tail().log_density()) for end, tail in pairs if not is_unbounded(end)]

    def _poles(self) -> list[tuple[Any, Array]]:
        """Times inside the support, each with whether the density grows without bound there."""
        return []

    def _breakpoints(self) -> tuple[Any, ...]:
        """Times at which the density may jump or have a kink, in any order."""
        return tuple(time for _, part in self._components() for time in landmarks(part))

    @property
    def _may_be_defective(self) -> bool:
        """Whether some units may never fail."""
        parts: Any = self._components()
        return any(part._may_be_defective for _, part in parts)

    def _log_cure(self) -> Array:
        """log P(X = inf): the level, if any, at which the survival function has come to rest."""
        if not is_unbounded(self.support[1]):
            return jnp.asarray(-jnp.inf)
        largest = float(jnp.finfo(float_dtype()).max)
        times = jnp.asarray([largest**k for k in (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 0.9)])
        column = Point.at(times.reshape(-1, *(1,) * len(self.batch_shape)))
        levels = jax.lax.stop_gradient(self)._logsf_anywhere(column)
        final = levels[-1]
        arrived = levels - final <= -8 * epsilon() * final
        rests = arrived[-2] & (final < 0) & (final > -jnp.inf)
        # The nearest time that is as good gives the derivative, as less can overflow there.
        time = Point.at(times[jnp.argmax(arrived, axis=0)])
        gated = gate_parameters(rests, self)
        return jnp.where(rests, gated._logsf_anywhere(time), -jnp.inf)


def gate_parameters(open_: Array, dist: Any) -> Any:
    """`dist`, with no derivative (not even NaN) passing where `open_` is false."""

    def gate(array: Array, one: tuple[int, ...]) -> Array:
        return gate_gradient(open_.reshape(open_.shape + (1,) * len(one)), array)

    return map_batch_axes(dist, gate)


def poles_of(dist: Any) -> list[tuple[Any, Array]]:
    """As `_poles`, with the ends of the support too."""
    return [*dist._poles(), *((end, limit == jnp.inf) for end, limit in dist._end_limits())]


def landmarks(dist: Any) -> tuple[Any, ...]:
    """The times at which a function of this law's CDF may not be smooth."""
    return (*dist._breakpoints(), *(end for end in dist.support if not is_unbounded(end)))
