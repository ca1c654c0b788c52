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
from reliajax._inference.exact.contrasts import Contrast, candidate_contrasts
from reliajax._inference.exact.generalized import GeneralizedPivots, draw_log_rates
from reliajax._inference.exact.pivot import CriticalRegion, pivot_bounds
from reliajax._inference.exact.problem import RateProblem, is_scale_family, restrict_to_quantity
from reliajax._inference.exact.refusals import raise_if_single
from reliajax._inference.exact.sufficient import SufficientStatistic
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
    _problem: RateProblem
    # For each member, the gamma shape if the design makes it the same throughout a batch.
    _planned_shapes: tuple[float | None, ...] = static()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._problem.samples[0].log_total.shape

    @property
    def ok(self) -> Array:
        """False for a member of a batch whose data is impossible. Its results are all NaN."""
        return self._problem.ok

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
        problem, resolved = restrict_to_quantity(self._problem, quantity, self.model)
        estimators.require_estimator(problem, resolved, method)
        scale = type(resolved) is Mean and is_scale_family(problem.samples[0].family)
        return self._each(estimators.estimate, problem, resolved, method=method, scale_family=scale)

    @in_float64
    def interval(self, quantity: Any, *, level: Any = 0.95, side: str = "two") -> Interval:
        """The equal-tailed exact interval, around the maximum-likelihood estimate.

        The quantity must be monotone in one rate, or in the ratio of two. `side` is "two", or
        "lower" or "upper" for that bound alone.
        """
        tail = tail_probability(level, side)
        problem, resolved = restrict_to_quantity(self._problem, quantity, self.model)
        contrasts = candidate_contrasts(problem, resolved)
        pivots = tuple(self._pivot_bounds(contrast, problem, tail) for contrast in contrasts)
        result, refusal = run_batch(
            inversion.interval,
            self.batch_shape,
            (problem, pivots),
            resolved,
            contrasts=contrasts,
            side=side,
        )
        raise_if_single(refusal, resolved)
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
        own = self._problem, jax.random.split(key, shape) if shape else key
        log_rates = run_batch(draw_log_rates, shape, own, draws=as_whole("draws", draws))
        return GeneralizedPivots(self.model, self._problem, log_rates)

    def __getitem__(self, index: Any) -> "Exact":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        concrete = not is_traced(self) and hasattr(self._problem.samples[0].log_total, "shape")
        return (
            summary(self).text() if concrete and not self.batch_shape else f"Exact({self.model!r})"
        )

    def _of_each(
        self, read: Callable[[SufficientStatistic], Array], exponentiate: bool = False
    ) -> Any:
        def shown(sample: SufficientStatistic) -> Array:
            value = jnp.exp(read(sample)) if exponentiate else read(sample)
            return jnp.where(sample.ok, value, jnp.nan)

        values = tuple(
            shown(m) if isinstance(m, SufficientStatistic) else None for m in self._problem.members
        )
        return values if self._problem.is_tuple else values[0]

    def _pivot_bounds(self, contrast: Contrast, problem: RateProblem, tail: Array) -> Array:
        """Taken once for a whole batch where it can be, for it costs more than all the rest."""
        planned = {
            id(m): a for m, a in zip(self._problem.members, self._planned_shapes, strict=True)
        }
        samples = contrast.samples(problem)
        shapes = tuple(
            sample.shape if (a := planned[id(sample)]) is None else np.asarray(a, float_dtype())
            for sample in samples
        )
        bounds = pivot_bounds(shapes, samples[0].poisson, tail, tail)
        return namespace(bounds).broadcast_to(bounds, (*self.batch_shape, 2))

    def _about_null(
        self, function: Any, quantity: Any, alternative: str, values: dict[str, Any], *more: Any
    ) -> Any:
        problem, resolved = restrict_to_quantity(self._problem, quantity, self.model)
        contrasts, link = candidate_contrasts(problem, resolved), resolved._link(problem.at())
        arrays = [checked_null(value, alternative) for value in values.values()]
        for name, value in zip(values, arrays, strict=True):
            inside = (link == "identity") | ((value > 0) & ((value < 1) | (link == "log")))
            require(name, inside, f"must lie inside the range of {resolved!r}", value)
        options = {"contrasts": contrasts, "alternative": alternative}
        return self._each(function, problem, resolved, *arrays, *more, **options)

    def _each(
        self, function: Any, problem: RateProblem, quantity: Quantity, *shared: Any, **options: Any
    ) -> Any:
        result, refusal = run_batch(
            function, self.batch_shape, (problem,), quantity, *shared, **options
        )
        raise_if_single(refusal, quantity)
        return result


def _checked_alpha(alpha: Any) -> Any:
    alpha = as_floats("alpha", alpha)
    if alpha.ndim:
        raise ValueError("alpha must be one number; use jax.vmap for several")
    require("alpha", (alpha > 0) & (alpha < 1), "must lie between 0 and 1, as 0.05 does", alpha)
    return alpha
