"""What `exact` gives back."""

from collections.abc import Callable
from typing import Any, Self, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype, is_traced, namespace
from reliajax._core.checks import as_floats, as_key, as_whole, require, require_choice
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._core.types import Alternative, AnyArray, PyTree, Shape, Side, Tree
from reliajax._inference.exact import estimators, inversion
from reliajax._inference.exact.contrasts import Contrast, candidate_contrasts
from reliajax._inference.exact.estimators import ExactMethod
from reliajax._inference.exact.generalized import GeneralizedPivots, draw_log_rates
from reliajax._inference.exact.pivot import CriticalRegion, pivot_bounds
from reliajax._inference.exact.problem import (
    Distributions,
    RateProblem,
    is_scale_family,
    restrict_to_quantity,
)
from reliajax._inference.exact.refusals import raise_if_single
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._inference.results import Interval, Test, checked_null, tail_probability
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.standard import Mean
from reliajax._runtime.batching import member_keys, take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Exact(Record):
    """Exact inference about rates, or a batch of it, as `exact` gives it.

    It is a pytree, and `result[i]` takes members of a batch. Results have the batch axes first,
    and then the quantity's own. A refusal that depends on the numbers, such as too few failures,
    raises a `ValueError` for one concrete analysis, and gives NaN in a batched or traced one.

    Attributes:
        model: The model with its holes, or the tuple of them.

    Example:
        Three failures in 200 hours make 2 × 200 × rate a χ²(6) variable.

        >>> result = rj.exact(rj.Exponential(), [40, 70, 90])
        >>> [round(float(x), 4) for x in result.interval("rate")]
        [0.015, 0.0031, 0.0361]
    """

    model: Distributions
    _problem: RateProblem
    # For each member, the gamma shape if the design makes it the same throughout a batch.
    _planned_shapes: tuple[float | None, ...] = static()

    @property
    def batch_shape(self) -> Shape:
        """The axes of a batch of analyses; () for one."""
        return self._problem.samples[0].log_total.shape

    @property
    def ok(self) -> Array:
        """False for a member of a batch whose data is impossible. Its results are all NaN."""
        return self._problem.ok

    @property
    @in_float64
    def total(self) -> Array | tuple[Array | None, ...]:
        """T = Σ count·A(x), or a Bartholomew test's exposure. A tuple for several samples."""
        return self._by_member(lambda sample: jnp.exp(sample.log_total))

    @property
    def shape(self) -> Array | tuple[Array | None, ...]:
        """The a in θT ~ Gamma(a): the failures, times ν for a gamma-type family."""
        return self._by_member(lambda sample: sample.shape)

    @in_float64
    def estimate(self, quantity: QuantityLike, method: ExactMethod = "umvue") -> Array:
        """A point estimate of a quantity.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the filled model.
            method: "umvue" for the unbiased estimate of least variance, "mle", or "moments" to
                match the mean of a complete sample. "approximate-umvue" also allows the nearly
                unbiased estimate of stress-strength reliability from Bartholomew tests.

        Returns:
            The estimate.

        Raises:
            ValueError: If the quantity depends on no unknown rate, or has no such estimate.
        """
        require_choice("method", method, get_args(ExactMethod))
        problem, quantity = restrict_to_quantity(self._problem, quantity, self.model)
        estimators.require_estimator(problem, quantity, method)
        scale_family = type(quantity) is Mean and is_scale_family(problem.samples[0].family)
        return self._run(
            estimators.estimate, (problem,), quantity, method=method, scale_family=scale_family
        )

    @in_float64
    def interval(
        self, quantity: QuantityLike, *, level: ArrayLike = 0.95, side: Side = "two"
    ) -> Interval:
        """The equal-tailed exact confidence interval for a quantity.

        Args:
            quantity: As for `estimate`. It must be monotone in one rate, or in the ratio of two.
            level: The confidence level, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            The maximum-likelihood estimate and the two bounds.

        Raises:
            ValueError: If the quantity is not of that kind, or an option is not allowed.
        """
        tail = tail_probability(level, side)
        problem, quantity = restrict_to_quantity(self._problem, quantity, self.model)
        contrasts = candidate_contrasts(problem, quantity)
        pivots = tuple(self._pivot_bounds(contrast, problem, tail) for contrast in contrasts)
        return self._run(
            inversion.interval, (problem, pivots), quantity, contrasts=contrasts, side=side
        )

    @in_float64
    def test(
        self, quantity: QuantityLike, null: ArrayLike, *, alternative: Alternative = "two-sided"
    ) -> Test:
        """The exact test that a quantity equals `null`.

        Args:
            quantity: As for `interval`.
            null: The quantity's value under the null hypothesis.
            alternative: "two-sided", "less" or "greater".

        Returns:
            The statistic and the p-value. The statistic is 2θ₀T, which is χ²(2a); an F ratio for
            two rates; or a count. A two-sided p-value is twice the smaller tail.

        Raises:
            ValueError: If the quantity has no exact test, or no rate gives it the value `null`.
        """
        return self._run_test(inversion.test, quantity, alternative, {"null": null})

    @in_float64
    def critical_region(
        self,
        quantity: QuantityLike,
        null: ArrayLike,
        *,
        alpha: ArrayLike = 0.05,
        alternative: Alternative = "two-sided",
    ) -> CriticalRegion:
        """Where `test` rejects.

        Args:
            quantity, null, alternative: As for `test`.
            alpha: The size of the test, between 0 and 1.

        Returns:
            The observed statistic and the limits outside which it rejects. Here the statistic is
            the total T, a ratio of totals, or a count: see `CriticalRegion`.

        Raises:
            ValueError: As for `test`, or if `alpha` is out of range.
        """
        alpha = _checked_alpha(alpha)
        return self._run_test(
            inversion.critical_region, quantity, alternative, {"null": null}, alpha
        )

    @in_float64
    def power(
        self,
        quantity: QuantityLike,
        null: ArrayLike,
        actual: ArrayLike,
        *,
        alpha: ArrayLike = 0.05,
        alternative: Alternative = "two-sided",
    ) -> Array:
        """The power of `test`, for samples of this design and size.

        Args:
            quantity, null, alternative: As for `test`.
            actual: The quantity's true value, or an array of them.
            alpha: The size of the test, between 0 and 1.

        Returns:
            The chance that the test rejects. For two Bartholomew tests it is conditional on the
            sum of their counts.

        Raises:
            ValueError: As for `critical_region`, or if no rate gives the value `actual`.
        """
        values = {"null": null, "actual": actual}
        return self._run_test(inversion.power, quantity, alternative, values, _checked_alpha(alpha))

    @in_float64
    def pivots(self, key: Array, draws: int = 10_000) -> GeneralizedPivots:
        """Draw generalized pivots, for estimates, intervals and tests of any quantity.

        Args:
            key: A JAX random key.
            draws: How many to draw for each sample.

        Returns:
            The `GeneralizedPivots`.

        Raises:
            ValueError: If `key` is not one key, or `draws` is not a positive whole number.
        """
        own = self._problem, member_keys(as_key(key), self.batch_shape)
        log_rates = run_batch(draw_log_rates, self.batch_shape, own, draws=as_whole("draws", draws))
        return GeneralizedPivots(self.model, self._problem, log_rates)

    def __getitem__(self, index: Any) -> Self:
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        # JAX may rebuild a pytree with leaves that are not arrays.
        concrete = not is_traced(self) and hasattr(self._problem.samples[0].log_total, "shape")
        return (
            self._table().text() if concrete and not self.batch_shape else f"Exact({self.model!r})"
        )

    def _table(self) -> Table:
        rows = []
        for index, sample in enumerate(self._problem.members):
            if isinstance(sample, SufficientStatistic):
                prefix = f"{index}." if self._problem.is_tuple else ""
                name = f"{prefix}{sample.family._rate_field}"
                interval = map(float, self.interval(name)) if sample.ok else (None,) * 3
                total = float(jnp.exp(sample.log_total)) if sample.ok else np.nan
                rows.append([name, *interval, float(sample.shape), total])
        header = ["parameter", "MLE", "95% lower", "95% upper", "shape a", "total T"]
        return Table(header, rows, f"Exact inference for {self.model!r}, in {float_dtype()}")

    def _by_member(
        self, value_of: Callable[[SufficientStatistic], Array]
    ) -> Array | tuple[Array | None, ...]:
        """A value for each sample, and None for a distribution that is known."""

        def checked(sample: SufficientStatistic) -> Array:
            return jnp.where(sample.ok, value_of(sample), jnp.nan)

        if not self._problem.is_tuple:
            return checked(self._problem.samples[0])
        members = self._problem.members
        return tuple(checked(m) if isinstance(m, SufficientStatistic) else None for m in members)

    def _pivot_bounds(self, contrast: Contrast, problem: RateProblem, tail: AnyArray) -> AnyArray:
        """Computed once for a whole batch where it can be, as it costs more than all the rest."""
        pairs = zip(self._problem.members, self._planned_shapes, strict=True)
        planned = {id(member): shape for member, shape in pairs}
        samples = contrast.samples(problem)
        shapes = tuple(
            sample.shape if (a := planned[id(sample)]) is None else np.asarray(a, float_dtype())
            for sample in samples
        )
        bounds = pivot_bounds(shapes, samples[0].poisson, tail, tail)
        return namespace(bounds).broadcast_to(bounds, (*self.batch_shape, 2))

    def _run_test(
        self,
        kernel: Callable[..., tuple[Tree, Array]],
        quantity: QuantityLike,
        alternative: Alternative,
        values: dict[str, ArrayLike],
        *more: AnyArray,
    ) -> Tree:
        """Check `values`, which are values of the quantity by argument name, and run a kernel."""
        problem, quantity = restrict_to_quantity(self._problem, quantity, self.model)
        contrasts, link = candidate_contrasts(problem, quantity), quantity._link(problem.at())
        arrays = [checked_null(value, alternative) for value in values.values()]
        for name, value in zip(values, arrays, strict=True):
            inside = (link == "identity") | ((value > 0) & ((value < 1) | (link == "log")))
            require(name, inside, f"must lie inside the range of {quantity!r}", value)
        return self._run(
            kernel,
            (problem,),
            quantity,
            *arrays,
            *more,
            contrasts=contrasts,
            alternative=alternative,
        )

    def _run(
        self,
        kernel: Callable[..., tuple[Tree, Array]],
        own: tuple[PyTree, ...],
        quantity: Quantity,
        *shared: AnyArray,
        **options: Any,
    ) -> Tree:
        """`run_batch`, for a kernel that also returns the code of a refusal."""
        result, refusal = run_batch(kernel, self.batch_shape, own, quantity, *shared, **options)
        raise_if_single(refusal, quantity)
        return result


def _checked_alpha(alpha: ArrayLike) -> AnyArray:
    alpha = as_floats("alpha", alpha)
    if alpha.ndim:
        raise ValueError("alpha must be one number; use jax.vmap for several")
    require("alpha", (alpha > 0) & (alpha < 1), "must lie between 0 and 1, as 0.05 does", alpha)
    return alpha
