"""What `exact` gives back."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced, namespace
from reliajax._core.checks import as_floats, as_key, as_whole, require, require_choice
from reliajax._core.record import Record, static
from reliajax._inference.exact import estimators, inversion
from reliajax._inference.exact.axes import Axis, candidate_axes
from reliajax._inference.exact.faults import raise_if_single
from reliajax._inference.exact.generalized import GeneralizedPivots, draw_log_rates
from reliajax._inference.exact.pivot import CriticalRegion, pivot_bounds
from reliajax._inference.exact.sample import Sample
from reliajax._inference.exact.setting import Setting, is_scale_family, narrowed
from reliajax._inference.exact.summary import summary
from reliajax._inference.results import Interval, Test, checked_null, tail_probability
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import Mean
from reliajax._runtime.batching import take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Exact(Record):
    """Exact inference about rates, or a batch of it. It is a pytree.

    A quantity is a parameter's name, a `Quantity`, or a function of the distribution. Results
    have the batch axes first, and then the quantity's own.
    """

    model: Any
    _setting: Setting
    # For each member, the gamma shape if the design makes it the same throughout a batch.
    _planned_shapes: tuple[float | None, ...] = static()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._setting.samples[0].log_total.shape

    @property
    def ok(self) -> Array:
        """False for a member of a batch whose data is impossible. Its results are all NaN."""
        return self._setting.ok

    @property
    @in_float64
    def total(self) -> Any:
        """T = Σ count·A(x), or a Bartholomew test's exposure. A tuple for several samples."""
        return self._of_each(lambda s: s.log_total, exponentiate=True)

    @property
    def shape(self) -> Any:
        """The a in θT ~ Gamma(a): the failures, times ν for a gamma-type family."""
        return self._of_each(lambda s: s.shape)

    @in_float64
    def estimate(self, quantity: Any, method: str = "umvue") -> Array:
        """A point estimate.

        Args:
            method: "umvue" for the unbiased estimate of least variance, "mle", or "moments" to
                match the mean of a complete sample. "approximate-umvue" also allows the nearly
                unbiased estimate of stress-strength reliability from Bartholomew tests.
        """
        require_choice("method", method, estimators.METHODS)
        setting, asked = narrowed(self._setting, quantity, self.model)
        estimators.require_estimator(setting, asked, method)
        scale = type(asked) is Mean and is_scale_family(setting.samples[0].family)
        return self._each(estimators.estimate, setting, asked, method=method, scale_family=scale)

    @in_float64
    def interval(self, quantity: Any, *, level: Any = 0.95, side: str = "two") -> Interval:
        """The equal-tailed exact interval, around the maximum-likelihood estimate.

        The quantity must be monotone in one rate, or in the ratio of two. `side` is "two", or
        "lower" or "upper" for that bound alone.
        """
        tail = tail_probability(level, side)
        setting, asked = narrowed(self._setting, quantity, self.model)
        axes = candidate_axes(setting, asked)
        pivots = tuple(self._pivot_bounds(axis, setting, tail) for axis in axes)
        result, fault = run_batch(
            inversion.interval, self.batch_shape, (setting, pivots), asked, axes=axes, side=side
        )
        raise_if_single(fault, asked)
        return result

    @in_float64
    def test(self, quantity: Any, null: Any, *, alternative: str = "two-sided") -> Test:
        """Test that the quantity equals `null`, against "two-sided", "less" or "greater".

        The statistic is 2θ₀T, which is χ²(2a); an F ratio for two rates; or a count.
        """
        return self._about_null(inversion.test, quantity, alternative, {"null": null})

    @in_float64
    def critical_region(
        self, quantity: Any, null: Any, *, alpha: Any = 0.05, alternative: str = "two-sided"
    ) -> CriticalRegion:
        """Where `test` rejects at the level `alpha`: below `lower`, or above `upper`.

        Here the statistic is the total T; for two rates, the second total over the first; and
        for Bartholomew tests the count, or the second count given the sum of both.
        """
        values = {"null": null}
        return self._about_null(
            inversion.critical_region, quantity, alternative, values, _checked_alpha(alpha)
        )

    @in_float64
    def power(
        self,
        quantity: Any,
        null: Any,
        actual: Any,
        *,
        alpha: Any = 0.05,
        alternative: str = "two-sided",
    ) -> Array:
        """The chance that `test` rejects when the quantity is `actual`, for tests of this size."""
        values = {"null": null, "actual": actual}
        return self._about_null(
            inversion.power, quantity, alternative, values, _checked_alpha(alpha)
        )

    @in_float64
    def pivots(self, key: Array, draws: int = 10_000) -> GeneralizedPivots:
        """Draw generalized pivots, for estimates, intervals and tests of any quantity."""
        key, shape = as_key(key), self.batch_shape
        own = self._setting, jax.random.split(key, shape) if shape else key
        log_rates = run_batch(draw_log_rates, shape, own, draws=as_whole("draws", draws))
        return GeneralizedPivots(self.model, self._setting, log_rates)

    def __getitem__(self, index: Any) -> "Exact":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        concrete = not is_traced(self) and hasattr(self._setting.samples[0].log_total, "shape")
        return (
            summary(self).text() if concrete and not self.batch_shape else f"Exact({self.model!r})"
        )

    def _of_each(self, read: Callable[[Sample], Array], exponentiate: bool = False) -> Any:
        def shown(sample: Sample) -> Array:
            value = jnp.exp(read(sample)) if exponentiate else read(sample)
            return jnp.where(sample.ok, value, jnp.nan)

        values = tuple(shown(m) if isinstance(m, Sample) else None for m in self._setting.members)
        return values if self._setting.several else values[0]

    def _pivot_bounds(self, axis: Axis, setting: Setting, tail: Array) -> Array:
        """Taken once for a whole batch where it can be, for it costs more than all the rest."""
        planned = {
            id(m): a for m, a in zip(self._setting.members, self._planned_shapes, strict=True)
        }
        samples = axis.samples(setting)
        shapes = tuple(
            sample.shape if (a := planned[id(sample)]) is None else np.asarray(a, float_dtype())
            for sample in samples
        )
        bounds = pivot_bounds(shapes, samples[0].poisson, tail, tail)
        return namespace(bounds).broadcast_to(bounds, (*self.batch_shape, 2))

    def _about_null(
        self, function: Any, quantity: Any, alternative: str, values: dict[str, Any], *more: Any
    ) -> Any:
        setting, asked = narrowed(self._setting, quantity, self.model)
        axes, link = candidate_axes(setting, asked), asked._link(setting.at())
        arrays = [checked_null(value, alternative) for value in values.values()]
        for name, value in zip(values, arrays, strict=True):
            inside = (link == "identity") | ((value > 0) & ((value < 1) | (link == "log")))
            require(name, inside, f"must lie inside the range of {asked!r}", value)
        options = {"axes": axes, "alternative": alternative}
        return self._each(function, setting, asked, *arrays, *more, **options)

    def _each(
        self, function: Any, setting: Setting, quantity: Quantity, *shared: Any, **options: Any
    ) -> Any:
        result, fault = run_batch(
            function, self.batch_shape, (setting,), quantity, *shared, **options
        )
        raise_if_single(fault, quantity)
        return result


def _checked_alpha(alpha: Any) -> Any:
    alpha = as_floats("alpha", alpha)
    if alpha.ndim:
        raise ValueError("alpha must be one number; use jax.vmap for several")
    require("alpha", (alpha > 0) & (alpha < 1), "must lie between 0 and 1, as 0.05 does", alpha)
    return alpha
