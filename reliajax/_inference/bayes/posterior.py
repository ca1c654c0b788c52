"""What `bayes` gives back."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require_choice
from reliajax._core.lazy_types import DataFrame
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._core.types import AnyArray, PyTree, Shape, Side, Tree
from reliajax._core.warnings import warn, warn_if
from reliajax._inference.bayes import answers, messages, report
from reliajax._inference.bayes.answers import CredibleKind
from reliajax._inference.bayes.lindley import LindleyExpansion
from reliajax._inference.bayes.losses import Loss, LossName, SquaredLoss, StandardDeviation, as_loss
from reliajax._inference.bayes.methods import BayesMethod
from reliajax._inference.bayes.priors import Priors
from reliajax._inference.bayes.representation import Draws, Representation
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.results import Interval, tail_probability
from reliajax._likelihood.types import ModelLike
from reliajax._model.parametric import hole_names
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.standard import Reliability, as_quantity
from reliajax._runtime.batching import take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class PosteriorWarning(UserWarning):
    """A posterior is improper or poorly explored, or an expectation under it does not exist.

    Example:
        With no failures, the prior 1/x leaves the posterior of a rate improper.

        >>> import warnings
        >>> survivors = rj.LifeData.right_censored([1000.0], failed=0, count=20)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", rj.PosteriorWarning)
        ...     posterior = rj.bayes(rj.Exponential(), survivors, {"rate": rj.LogUniform()})
        >>> caught[0].category.__name__, bool(posterior.proper)
        ('PosteriorWarning', False)
    """


class Posterior(Record):
    """A posterior, or a batch of them, as `bayes` gives it.

    It is a pytree, so `jit` and `vmap` can return it, and `posterior[i]` takes members of a
    batch. Results for a quantity have the batch axes first, and then the quantity's own.

    Attributes:
        model: The model with its holes, or the tuple of them.
        data: The data, or a tuple with that of each model.
        prior: The prior of each hole, by name.
        method: The method that was used, which `bayes` may have chosen.

    References:
        Chen and Shao (1999), "Monte Carlo estimation of Bayesian credible and HPD intervals",
        Journal of Computational and Graphical Statistics 8, 69-92: HPD intervals from draws.

        Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
        localization: an improved R-hat for assessing convergence of MCMC", Bayesian Analysis 16,
        667-718: `rhat` and `ess`.

    Example:
        Three failures in 200 hours turn the prior Gamma(2, 50) into Gamma(5, 250).

        >>> posterior = rj.bayes(rj.Exponential(), [40, 70, 90], {"rate": rj.Gamma(2.0, 50.0)})
        >>> [round(float(x), 4) for x in posterior.interval("rate", "central")]
        [0.02, 0.0065, 0.041]
    """

    model: ModelLike
    data: PyTree
    prior: Priors
    _representation: Representation
    method: BayesMethod = static()

    # ---- Answers

    @in_float64
    def estimate(self, quantity: QuantityLike, loss: LossName | Loss = "squared") -> Array:
        """The Bayes estimate of a quantity: the value that makes the expected loss least.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the filled model.
            loss: "squared" for the mean, "absolute" for the median, "zero-one" for the mode,
                "percentage" for 1/E[1/q]; or a `LinexLoss`, `EntropyLoss`, `LinearLoss` or
                `WeightedSquaredLoss`.

        Returns:
            The estimate. If an expectation that it needs is found not to exist, it is NaN, with a
            `PosteriorWarning`. If that diverges only in a tail of negligible probability, the
            estimate leaves the tail out, with a warning too.

        Raises:
            ValueError: If the loss is unknown, or the quantity does not suit the model.
        """
        return self._estimate(as_quantity(quantity, self.model), as_loss(loss))

    @in_float64
    def std(self, quantity: QuantityLike) -> Array:
        """The posterior standard deviation of a quantity.

        Args:
            quantity: As for `estimate`.

        Returns:
            The standard deviation; NaN, with a warning, if it is found not to exist.
        """
        return self._estimate(as_quantity(quantity, self.model), StandardDeviation())

    @in_float64
    def interval(
        self,
        quantity: QuantityLike,
        kind: CredibleKind = "hpd",
        *,
        level: ArrayLike = 0.95,
        side: Side = "two",
        loss: LossName | Loss = "squared",
    ) -> Interval:
        """A credible interval for a quantity.

        Args:
            quantity: As for `estimate`.
            kind: "hpd" for the shortest interval, or "central" for equal tails.
            level: The posterior probability of the interval, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone, which is the same for
                both kinds.
            loss: As for `estimate`. It affects the interval's estimate, and not its bounds.

        Returns:
            The Bayes estimate and the two bounds. A bound that cannot be found is NaN, with a
            warning.

        Raises:
            ValueError: If an option is unknown or out of range, or the quantity does not suit
                the model.
        """
        require_choice("kind", kind, get_args(CredibleKind))
        quantity, loss = as_quantity(quantity, self.model), as_loss(loss)
        tail = tail_probability(level, side)
        result, diverges = self._run(
            answers.credible_interval, quantity, loss, tail, kind=kind, side=side
        )
        no_estimate, no_lower, no_upper = map(self._has_unexplained_nan, result)
        no_bounds = (no_lower | no_upper) & ~no_estimate
        result = _warn_where(no_bounds, result, partial(messages.no_bounds, quantity))
        return self._with_warnings(result, quantity, no_estimate, diverges)

    @in_float64
    def predictive_survival(
        self, t: ArrayLike, *, of: int | None = None, **covariates: ArrayLike
    ) -> Array:
        """The chance that a new unit outlives `t`, for a lifetime distribution.

        Args:
            t: A time, or an array of them.
            of: The index of the unit's model, if there is a tuple of models.
            **covariates: The conditions under which the unit runs, by name.

        Returns:
            The posterior mean of the reliability R(t).
        """
        quantity: Quantity = Reliability(t).at(**covariates) if covariates else Reliability(t)
        return self._estimate(quantity if of is None else quantity.of(of), SquaredLoss())

    # ---- Draws

    @property
    @in_float64
    def draws(self) -> dict[str, Array]:
        """By parameter, with the axes (chains, draws) after the batch's. Use them with `weights`.

        A conjugate posterior gives one chain of evenly spread points, and "lindley" gives none.
        """
        return self._in_model_order(self._run(answers.draws_and_weights)[0])

    @property
    @in_float64
    def weights(self) -> Array:
        """Of `draws`. They sum to 1 over all chains, and are equal unless from "importance"."""
        return self._run(answers.draws_and_weights)[1]

    @in_float64
    def draws_of(self, quantity: QuantityLike) -> Array:
        """A quantity at each of `draws`.

        Args:
            quantity: As for `estimate`.

        Returns:
            An array with the batch axes, then (chains, draws), then the quantity's own axes.

        Raises:
            ValueError: If the method is "lindley", which makes no draws.
        """
        return self._run(answers.quantity_draws, as_quantity(quantity, self.model))

    # ---- Diagnostics

    @property
    @in_float64
    def ess(self) -> dict[str, Array]:
        """The effective sample size by parameter; inf for a method that does not sample."""
        if isinstance(self._representation, Draws):
            return self._in_model_order(self._representation.ess)
        return self._for_each_parameter(jnp.inf)

    @property
    @in_float64
    def rhat(self) -> dict[str, Array]:
        """The rank-normalised split R-hat by parameter; 1 for a method that does not sample."""
        if isinstance(self._representation, Draws):
            return self._in_model_order(self._representation.rhat)
        return self._for_each_parameter(1.0)

    @property
    def divergences(self) -> AnyArray:
        """How many of NUTS's trajectories diverged after the warm-up; 0 for other methods."""
        if isinstance(self._representation, Draws):
            return self._representation.divergences
        return np.zeros(self.batch_shape, np.int32)

    @in_float64
    def monte_carlo_error(self, quantity: QuantityLike) -> Array:
        """The standard error that sampling adds to the posterior mean of a quantity.

        Args:
            quantity: As for `estimate`.

        Returns:
            The standard error: 0 for a method that does not sample, and NaN where the mean is.
        """
        if not isinstance(self._representation, Draws):
            return 0.0 * self.estimate(quantity)
        quantity = as_quantity(quantity, self.model)
        error = self._run(answers.monte_carlo_error, quantity)
        return self._with_warnings(error, quantity, self._has_unexplained_nan(error), False)

    @property
    def proper(self) -> Array:
        """False where the posterior was found to have infinite mass. All answers are then NaN."""
        return self._representation.status != PosteriorStatus.IMPROPER

    @property
    def ok(self) -> Array:
        """Whether there are answers, and no diagnostic speaks against them."""
        return self._representation.ok

    @property
    @in_float64
    def message(self) -> str:
        """Why a concrete posterior is not `ok`, and what to try."""
        if is_traced(self):
            raise ValueError("a traced posterior has no message; use its flags, ok and proper")
        return messages.why_not_ok(self._representation, self.prior, self.method)

    # ---- Batches and tables

    @property
    def batch_shape(self) -> Shape:
        """The axes of a batch of posteriors; () for one."""
        return self._representation.batch_shape

    def __getitem__(self, index: Any) -> Self:
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed. For a parameter, use estimate(name)")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        # JAX may rebuild a pytree with leaves that are not arrays.
        if is_traced(self) or not hasattr(self._representation.status, "shape"):
            return f"Posterior({self.model!r})"
        return self._table(report.summarise_parameters(self._representation, self.method)).text()

    @in_float64
    def _repr_html_(self) -> str:
        return self._table(report.summarise_parameters(self._representation, self.method)).html()

    @in_float64
    def to_frame(self) -> DataFrame:
        """Each parameter's mean, standard deviation, median and 95% HPD interval.

        Returns:
            A pandas data frame, with a row for each parameter, or for each member of a batch.
        """
        summaries = report.summarise_parameters(self._representation, self.method)
        for warning in summaries.warnings:
            warn(warning, PosteriorWarning)
        if self.batch_shape:
            return report.batch_table(self._representation, summaries).frame()
        return self._table(summaries).frame()

    # ---- Internals

    def _table(self, summaries: report.ParameterSummaries) -> Table:
        return report.summary_table(
            self._representation, summaries, self.model, self.prior, self.method
        )

    def _run(self, kernel: Callable[..., Tree], *shared: PyTree, **options: Any) -> Tree:
        return run_batch(kernel, self.batch_shape, (self._representation,), *shared, **options)

    def _estimate(self, quantity: Quantity, loss: Loss) -> Array:
        result, diverges = self._run(answers.bayes_estimate, quantity, loss)
        return self._with_warnings(result, quantity, self._has_unexplained_nan(result), diverges)

    def _has_unexplained_nan(self, values: AnyArray) -> AnyArray:
        """For each member, whether it has a NaN although its status is OK."""
        status: AnyArray = self._representation.status
        if not is_traced((values, status)):  # NumPy has nothing to compile
            values, status = np.asarray(values), np.asarray(status)
        is_nan = (values != values).reshape(*self.batch_shape, -1)
        return is_nan.any(axis=-1) & (status == PosteriorStatus.OK)

    def _with_warnings(
        self, result: Tree, quantity: Quantity, is_missing: AnyArray, diverges: Array | bool
    ) -> Tree:
        held, method = self._representation, self.method
        result = _warn_where(is_missing, result, partial(messages.no_estimate, method, quantity))
        result = _warn_where(
            diverges, result, partial(messages.divergence_in_far_tail, method, quantity)
        )
        # A concrete posterior warned of missed mass when it was made.
        if isinstance(held, Draws | LindleyExpansion) and is_traced(held):
            missed = held.missed_mass & held.has_answers
            result = _warn_where(missed, result, partial(messages.missed_mass, method))
        return result

    def _in_model_order(self, by_name: dict[str, Array]) -> dict[str, Array]:
        """JAX sorts the keys of a dict that passes through a kernel."""
        return {name: by_name[name] for name in hole_names(self.model)}

    def _for_each_parameter(self, value: float) -> dict[str, Array]:
        shown = jnp.where(self._representation.has_answers, value, jnp.nan)
        return dict.fromkeys(hole_names(self.model), shown)


def _warn_where(flags: AnyArray | bool, result: Tree, message: Callable[[], str]) -> Tree:
    """`result` unchanged. If any flag is true it warns, in compiled code too."""
    if not is_traced(flags) and not np.any(flags):
        return result
    reported = warn_if(flags, message(), PosteriorWarning)
    if not is_traced(flags):
        return result
    # The compiler drops a warning on which no result depends. So the result is made to depend on
    # this flag, which is always false, though the compiler cannot tell.
    unreported = jnp.any(flags & ~reported)
    return jax.tree.map(lambda leaf: jnp.where(unreported, jnp.nan, leaf), result)
