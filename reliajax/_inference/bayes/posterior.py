"""What `bayes` gives back."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require_choice
from reliajax._core.record import Record, static
from reliajax._core.warnings import warn, warn_if
from reliajax._inference.bayes import report
from reliajax._inference.bayes import representation as answers
from reliajax._inference.bayes.lindley import Lindley
from reliajax._inference.bayes.losses import Loss, SquaredLoss, StandardDeviation, as_loss
from reliajax._inference.bayes.representation import Draws, Representation
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.results import Interval, tail_probability
from reliajax._model.parametric import hole_names
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import Reliability, as_quantity
from reliajax._runtime.batching import take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

Tree = TypeVar("Tree")


class PosteriorWarning(UserWarning):
    """A posterior is improper or poorly explored, or an expectation under it does not exist."""


class Posterior(Record):
    """A posterior, or a batch of them. It is a pytree, so `jit` and `vmap` can return it.

    Results for a quantity have the batch axes first, and then the quantity's own.
    """

    model: Any
    data: Any
    prior: dict[str, Any]
    _representation: Representation
    _mixing: dict[str, tuple[Array, Array]] | None
    method: str = static()

    # ---- Answers

    @in_float64
    def estimate(self, quantity: Any, loss: Any = "squared") -> Array:
        """The Bayes estimate of a parameter's name, a `Quantity`, or a function of `dist`.

        Args:
            loss: "squared" for the mean, "absolute" for the median, "zero-one" for the mode,
                "percentage" for 1/E[1/q]; or a `LinexLoss`, `EntropyLoss`, `LinearLoss` or
                `WeightedSquaredLoss`.

        An estimate whose expectation is found not to exist is NaN, with a warning. If it diverges
        only in a tail of negligible probability, it leaves that tail out, with a warning too.
        """
        return self._estimate(as_quantity(quantity, self.model), as_loss(loss))

    @in_float64
    def std(self, quantity: Any) -> Array:
        """The posterior standard deviation."""
        return self._estimate(as_quantity(quantity, self.model), StandardDeviation())

    @in_float64
    def interval(
        self,
        quantity: Any,
        kind: str = "hpd",
        *,
        level: Any = 0.95,
        side: str = "two",
        loss: Any = "squared",
    ) -> Interval:
        """A credible interval, with the estimate under `loss`.

        Args:
            kind: "hpd" for the shortest interval, or "central" for equal tails.
            side: "two", or "lower" or "upper" for that bound alone, which is the same for
                both kinds.
        """
        require_choice("kind", kind, ("hpd", "central"))
        quantity, loss = as_quantity(quantity, self.model), as_loss(loss)
        shared = quantity, loss, tail_probability(level, side)
        options = {"kind": kind, "side": side, "mean_only": isinstance(loss, SquaredLoss)}
        result, diverges = self._each(answers.credible_interval, *shared, **options)
        missing, no_lower, no_upper = map(self._is_missing, result)
        result = _warning_where(
            (no_lower | no_upper) & ~missing, result, report.no_bounds, quantity
        )
        return self._with_warnings(result, quantity, missing, diverges)

    @in_float64
    def predictive_survival(self, t: Any, *, of: int | None = None, **covariates: Any) -> Array:
        """The chance that a new unit outlives `t`: the posterior mean of R(t).

        `of` picks a member of a tuple of models, and `covariates` set the unit's conditions.
        """
        quantity: Quantity = Reliability(t).at(**covariates) if covariates else Reliability(t)
        return self._estimate(quantity if of is None else quantity.of(of), SquaredLoss())

    # ---- Draws

    @property
    @in_float64
    def draws(self) -> dict[str, Array]:
        """By parameter, with the axes (chains, draws) after the batch's. Use them with `weights`.

        A conjugate posterior gives one chain of evenly spread points.
        """
        values = self._each(answers.named_draws)[0]
        return {name: values[name] for name in hole_names(self.model)}

    @property
    @in_float64
    def weights(self) -> Array:
        """Of `draws`. They sum to 1 over all chains, and are equal unless from "importance"."""
        return self._each(answers.named_draws)[1]

    @in_float64
    def draws_of(self, quantity: Any) -> Array:
        """The quantity at each of `draws`."""
        return self._each(answers.quantity_draws, as_quantity(quantity, self.model))

    # ---- Diagnostics

    @property
    @in_float64
    def ess(self) -> dict[str, Array]:
        """The effective sample size by parameter; inf for a method that does not sample."""
        return self._diagnostic(0, jnp.inf)

    @property
    @in_float64
    def rhat(self) -> dict[str, Array]:
        """The rank-normalised split R-hat by parameter; 1 for a method that does not sample."""
        return self._diagnostic(1, 1.0)

    @property
    def divergences(self) -> Any:
        """How many of NUTS's trajectories diverged after the warm-up; 0 for other methods."""
        sampled = isinstance(self._representation, Draws)
        return self._representation.divergences if sampled else np.zeros(self.batch_shape, np.int32)  # type: ignore[attr-defined]

    @in_float64
    def monte_carlo_error(self, quantity: Any) -> Array:
        """The standard error that sampling adds to the posterior mean; 0 if there was none."""
        if not isinstance(self._representation, Draws):
            return 0.0 * self.estimate(quantity)
        quantity = as_quantity(quantity, self.model)
        error = self._each(answers.monte_carlo_error, quantity)
        return self._with_warnings(error, quantity, self._is_missing(error), False)

    @property
    def proper(self) -> Any:
        """False where the posterior was found to have infinite mass. All answers are then NaN."""
        return self._representation.status != PosteriorStatus.IMPROPER

    @property
    def ok(self) -> Any:
        """Whether there are answers, and no diagnostic speaks against them."""
        ok = self._representation.status == PosteriorStatus.OK
        if isinstance(self._representation, Draws | Lindley):
            ok &= ~self._representation.missed_mass
        if isinstance(self._representation, Lindley):
            ok &= self._representation.prior_curvature <= report.LARGEST_PRIOR_CURVATURE
            return ok & ((self._representation.drift**2).sum(-1) <= report.LARGEST_DRIFT**2)
        for ess, rhat in (self._mixing or {}).values():
            good = (ess >= report.LEAST_ESS) & (rhat <= report.LARGEST_RHAT)
            ok &= good.reshape(*self.batch_shape, -1).all(axis=-1)
        return ok & (self.divergences == 0)

    @property
    @in_float64
    def message(self) -> str:
        """Why a concrete posterior is not `ok`, and what to try."""
        if is_traced(self):
            raise ValueError("a traced posterior has no message; use its flags, ok and proper")
        return report.message(self)

    # ---- Batches and tables

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._representation.status.shape

    def __getitem__(self, index: Any) -> "Posterior":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed. For a parameter, use estimate(name)")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        plain = is_traced(self) or not hasattr(self._representation.status, "shape")
        return f"Posterior({self.model!r})" if plain else report.summary(self).text()

    @in_float64
    def _repr_html_(self) -> str:
        return report.summary(self).html()

    @in_float64
    def to_frame(self) -> Any:
        """A pandas data frame: a row for each parameter, or for each member of a batch."""
        for doubt in report.doubts(self):
            warn(doubt, PosteriorWarning)
        return (report.batch_rows if self.batch_shape else report.summary)(self).frame()

    def _estimate(self, quantity: Quantity, loss: Loss) -> Array:
        mean_only = isinstance(loss, SquaredLoss)
        result, diverges = self._each(answers.bayes_estimate, quantity, loss, mean_only=mean_only)
        return self._with_warnings(result, quantity, self._is_missing(result), diverges)

    def _is_missing(self, values: Array | np.ndarray) -> Any:
        """For each member, whether it has a NaN that no fault of the posterior explains."""
        status: Array | np.ndarray = self._representation.status
        if not is_traced((values, status)):  # NumPy has nothing to compile
            values, status = np.asarray(values), np.asarray(status)
        is_nan = (values != values).reshape(*self.batch_shape, -1)
        return is_nan.any(axis=-1) & (status == PosteriorStatus.OK)

    def _with_warnings(self, result: Tree, quantity: Quantity, missing: Any, diverges: Any) -> Tree:
        result = _warning_where(missing, result, report.no_estimate, self, quantity)
        result = _warning_where(diverges, result, report.remote_divergence, self, quantity)
        if isinstance(self._representation, Draws | Lindley) and is_traced(self._representation):
            # A concrete posterior gave this warning when it was made.
            missed = self._representation.missed_mass & (
                self._representation.status == PosteriorStatus.OK
            )
            result = _warning_where(missed, result, report.missed_mass, self)
        return result

    def _diagnostic(self, index: int, ideal: float) -> dict[str, Array]:
        if self._mixing is not None:
            return {name: self._mixing[name][index] for name in hole_names(self.model)}
        value = jnp.where(self._representation.status == PosteriorStatus.OK, ideal, jnp.nan)
        return dict.fromkeys(hole_names(self.model), value)

    def _each(self, function: Callable[..., Any], *shared: Any, **options: Any) -> Any:
        return run_batch(function, self.batch_shape, (self._representation,), *shared, **options)


def _warning_where(flags: Any, result: Tree, message: Callable[..., str], *subjects: Any) -> Tree:
    """`result` unchanged. Any true flag warns `message(*subjects)`, in compiled code too."""
    if not is_traced(flags) and not np.any(flags):
        return result
    reported = warn_if(flags, message(*subjects), PosteriorWarning)
    if not is_traced(flags):
        return result
    # The compiler drops a warning on which no result depends. It cannot see that this is false.
    unreported = jnp.any(flags & ~reported)
    return jax.tree.map(lambda leaf: jnp.where(unreported, jnp.nan, leaf), result)
