"""What a fit gives back."""

from collections.abc import Callable, Hashable
from types import EllipsisType, ModuleType
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypeAlias, TypeVar, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import require, require_choice
from reliajax._core.lazy_types import DataFrame
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._core.types import Alternative, AnyArray, LinkName, PyTree, Shape, Side
from reliajax._distributions.base import Distribution
from reliajax._inference.fit import summary, wald
from reliajax._inference.fit.cautions import cautions, is_doubtful, may_be_doubtful
from reliajax._inference.fit.diagnosis import diagnose
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.methods import MethodName
from reliajax._inference.fit.profile import intervals as profile
from reliajax._inference.fit.rounding import warn_if_float32_loses
from reliajax._inference.fit.status import Status
from reliajax._inference.results import Interval, Test, checked_null, tail_probability
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import ModelLike
from reliajax._model.parametric import hole_names
from reliajax._numerics.eigen import inverse_factor
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

if TYPE_CHECKING:
    import typing_extensions  # Every type checker has this module built in.

    # With this default, the `dist` of a bare `Fit` completes as a distribution, and yet a function
    # that takes a bare `Fit` takes the fit of any model.
    ModelT_co = typing_extensions.TypeVar(
        "ModelT_co", bound=ModelLike, covariant=True, default=Distribution | Any
    )
else:
    ModelT_co = TypeVar("ModelT_co", covariant=True)

Result = TypeVar("Result")
IntervalMethod: TypeAlias = Literal["wald", "profile"]
_AxisIndex: TypeAlias = ArrayLike | list[int] | slice | EllipsisType | None


class Fit(Generic[ModelT_co], Record):
    """A fitted model, or a batch of them, as `rj.fit` returns it.

    It is a pytree, so `jit` and `vmap` can return it. Every result has the batch axes first, and
    then its own; `fit[i]` is one member. Where the status is not OK, the results are NaN.

    Attributes:
        model: The model as it was given, with its holes. `dist` has them filled.
        data: The data that it was fitted to, or a tuple with a sample for each model.
        method: The estimator, as `rj.fit` names it.

    Example:
        >>> fit = rj.fit(rj.Weibull(), rj.datasets.load("ball_bearings"))
        >>> round(float(fit.dist.shape), 3), round(float(fit.stderr["shape"]), 3)
        (2.103, 0.329)
        >>> round(float(fit.aic), 2)
        231.38
    """

    model: ModelT_co
    data: PyTree
    _estimation: Estimation
    _likelihoods: Likelihoods
    method: MethodName = static()
    _distinct: tuple[int, ...] = static()  # The samples whose units no other one holds.

    # ---- The estimates

    @property
    def dist(self) -> ModelT_co:
        """The model with its holes filled."""
        return self._estimation.dist  # type: ignore[return-value]

    @property
    def params(self) -> dict[str, Array]:
        """The estimates by name. Known parameters are in `dist.params`."""
        return dict(zip(hole_names(self.model), self._estimation.estimates, strict=True))

    @property
    def stderr(self) -> dict[str, Array]:
        """The standard errors, named as in `params`."""
        return dict(zip(hole_names(self.model), self._estimation.stderr, strict=True))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the rows and columns of `covariance` and `information`."""
        return self._estimation.coordinates.labels

    @property
    @in_float64
    def covariance(self) -> Array:
        """The estimated covariance matrix of the parameters, in the order of `labels`."""
        return self._estimation.covariance

    @property
    @in_float64
    def information(self) -> Array:
        """The inverse of `covariance`: for maximum likelihood, the observed Fisher information."""
        return run_batch(_inverse, self.batch_shape, (self.covariance,))

    @property
    def loglik(self) -> Array:
        """The log-likelihood at the estimates, with no combinatorial constant."""
        return self._estimation.loglik

    @property
    def batch_shape(self) -> Shape:
        """The axes of a batch of separate fits, or () for one fit."""
        return self._estimation.status.shape

    def __getitem__(self, index: _AxisIndex | tuple[_AxisIndex, ...]) -> Self:
        """Members of a batch, chosen as in an array of shape `batch_shape`."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed. For an estimate, use fit.params[name]")
        return take_members(self, self.batch_shape, index)

    # ---- How the fit ended

    @property
    def status(self) -> Status | Array:
        """A `Status` for one concrete fit; otherwise an integer array to compare with one."""
        status = self._estimation.status
        return status if self.batch_shape or is_traced(status) else Status(int(status))

    @property
    def ok(self) -> bool | Array:
        """Whether the status is OK."""
        return self.status == Status.OK

    @property
    @in_float64
    def doubtful(self) -> bool | Array:
        """Whether an OK fit has a component on so few failures that it may describe chance."""
        if not may_be_doubtful(self.model):
            return self.ok & False
        flags = run_batch(is_doubtful, self.batch_shape, (self.model, self.dist, self._likelihoods))
        return self.ok & (flags if self.batch_shape or is_traced(flags) else bool(flags))

    @property
    @in_float64
    def message(self) -> str:
        """Why one concrete fit failed or is doubtful, and what to try."""
        if not isinstance(self.status, Status):
            raise ValueError("only one concrete fit has a message; of a batch, take fit[i].message")
        return "; but ".join([diagnose(self._estimation, self._likelihoods), *self._cautions()])

    def _cautions(self) -> list[str]:
        return cautions(self.model, self.dist, self._likelihoods) if self.ok else []

    # ---- Information criteria

    @property
    def n_units(self) -> AnyArray:
        """The n of the information criteria: all units, failed or not, each counted once."""
        first, *others = (self._likelihoods[index].n_units for index in self._distinct)
        return sum(others, first)

    @property
    def aic(self) -> AnyArray:
        """Akaike's criterion 2k − 2ℓ, for k estimated parameters and the log-likelihood ℓ."""
        return self._criterion(lambda xp, k, n: 2.0 * k)

    @property
    def aicc(self) -> AnyArray:
        """AIC corrected for small samples: 2kn/(n − k − 1) − 2ℓ, or inf if n ≤ k + 1."""
        return self._criterion(lambda xp, k, n: 2.0 * k * n / xp.maximum(n - k - 1, 0.0))

    @property
    def bic(self) -> AnyArray:
        """The Bayesian criterion k log n − 2ℓ, for k estimated parameters and n units."""
        return self._criterion(lambda xp, k, n: k * xp.log(n))

    @property
    def caic(self) -> AnyArray:
        """Bozdogan's consistent AIC: k (log n + 1) − 2ℓ."""
        return self._criterion(lambda xp, k, n: k * (xp.log(n) + 1.0))

    @np.errstate(divide="ignore", invalid="ignore")
    @in_float64
    def _criterion(self, penalty: Callable[[ModuleType, int, AnyArray], ArrayLike]) -> AnyArray:
        """In NumPy where it can be, so that a fit prints with nothing more to compile."""
        xp = namespace(self.loglik, n := self.n_units)
        return penalty(xp, len(self.labels), xp.asarray(n)) - 2.0 * xp.asarray(self.loglik)

    # ---- Inference on a quantity

    @in_float64
    def estimate(self, quantity: QuantityLike) -> Array:
        """The quantity at the fitted model.

        Args:
            quantity: A parameter's name, a `Quantity` such as `rj.Reliability(t)`, or a JAX
                function of `dist`.

        Returns:
            The plug-in estimate.

        Raises:
            ValueError: If `quantity` is none of those, or does not suit the model.
        """
        return self._each(wald.plug_in, (), as_quantity(quantity, self.model))

    @in_float64
    def standard_error(self, quantity: QuantityLike) -> Array:
        """The standard error of `estimate(quantity)`, by the delta method.

        Args:
            quantity: As for `estimate`.

        Returns:
            √(gᵀ V g), where g is the quantity's gradient and V is `covariance`.

        Raises:
            ValueError: As for `estimate`.
        """
        return self._each(wald.standard_error, (), as_quantity(quantity, self.model))

    @in_float64
    def interval(
        self,
        quantity: QuantityLike,
        method: IntervalMethod = "wald",
        link: LinkName | None = None,
        *,
        level: ArrayLike = 0.95,
        side: Side = "two",
    ) -> Interval:
        """A confidence interval for a quantity.

        With z the normal quantile of the level, Wald's interval is the estimate ± z standard
        errors on the scale of the link. The profile interval holds the values at which the
        log-likelihood, maximised over all else, is within z²/2 of its peak.

        Args:
            quantity: A parameter's name, a `Quantity` such as `rj.Reliability(t)`, or a JAX
                function of `dist`.
            method: "wald", or "profile", which covers better in small samples.
            link: The scale on which a Wald interval is symmetric: "identity", "log", "logit",
                "loglog" or "atanh". Left out, it is the quantity's natural scale.
            level: The confidence level, one number between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            The estimate with its bounds. A profile bound that the data cannot set is the end of
            the range, and one that cannot be found accurately is NaN, with an `AccuracyWarning`.

        Raises:
            ValueError: If an argument is invalid, or for a profile of a fit that is not by "mle".
        """
        quantity, tail = self._checked(quantity, method, link), tail_probability(level, side)
        if method == "wald":
            return self._each(wald.wald_interval, (), quantity, tail, side=side, link=link)
        quantity = profile.sharing_kernels(quantity, self.model)
        interval, failed = self._each(
            profile.profile_interval, (self._likelihoods,), quantity, tail, side=side
        )
        return profile.checked_interval(interval, failed)

    @in_float64
    def test(
        self,
        quantity: QuantityLike,
        null: ArrayLike,
        method: IntervalMethod = "wald",
        link: LinkName | None = None,
        *,
        alternative: Alternative = "two-sided",
    ) -> Test:
        """Test that a quantity equals `null`.

        Args:
            quantity: As for `interval`.
            null: The quantity's value under the null hypothesis, strictly inside the link's range.
            method: "wald" for (estimate − null) / standard error on the scale of the link, or
                "profile" for the signed square root of the likelihood-ratio statistic.
            link: As for `interval`.
            alternative: "two-sided", or that the quantity is "less" or "greater" than `null`.

        Returns:
            The statistic, which is standard normal under the null in large samples, and its
            p-value. A profile test that cannot be found accurately is NaN, with an
            `AccuracyWarning`.

        Raises:
            ValueError: If an argument is invalid, or for a profile of a fit that is not by "mle".
        """
        quantity, null = self._checked(quantity, method, link), checked_null(null, alternative)
        low, high = LINKS[link or quantity._link(self.dist)].range
        require("null", (null > low) & (null < high), f"must lie between {low} and {high}", null)
        if method == "wald":
            return self._each(
                wald.wald_test, (), quantity, null, alternative=alternative, link=link
            )
        quantity = profile.sharing_kernels(quantity, self.model)
        test, failed = self._each(
            profile.profile_test, (self._likelihoods,), quantity, null, alternative=alternative
        )
        return profile.checked_test(test, failed)

    def _checked(
        self, quantity: QuantityLike, method: IntervalMethod, link: LinkName | None
    ) -> Quantity:
        require_choice("method", method, get_args(IntervalMethod))
        require_choice("link", link, (None, *LINKS))
        if method == "profile" and self.method != "mle":
            raise ValueError(
                f"a profile likelihood needs a fit by 'mle', and this one is by {self.method!r}. "
                "Use method='wald', or rj.bootstrap"
            )
        return as_quantity(quantity, self.model)

    def _each(
        self,
        function: Callable[..., Result],
        own: tuple[PyTree, ...],
        *shared: PyTree,
        **options: Hashable,
    ) -> Result:
        """Run `function(estimation, *own, *shared, **options)` for each member of the batch."""
        own = (self._estimation, *own)
        return run_batch(function, self.batch_shape, own, *shared, **options)  # type: ignore[arg-type]

    # ---- Printing

    @in_float64
    def to_frame(self) -> DataFrame:
        """The fit as a pandas data frame.

        Returns:
            For one fit, a row for each parameter, with its estimate, standard error and 95% Wald
            bounds. For a batch, a row for each member, with its estimates, standard errors,
            log-likelihood and status.

        Raises:
            ImportError: If pandas is not installed.
        """
        if not self.batch_shape:
            return self._summary().frame()
        doubtful = self.doubtful if may_be_doubtful(self.model) else None
        return summary.members_table(self.model, self._estimation, doubtful).frame()

    @in_float64
    def __repr__(self) -> str:
        # JAX may rebuild a pytree with placeholders for leaves, which have no shape.
        has_no_values = is_traced(self) or not hasattr(self._estimation.status, "shape")
        return f"Fit({self.model!r})" if has_no_values else self._summary().text()

    @in_float64
    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Table:
        if self.batch_shape:
            return summary.spread_table(self.model, self._estimation, self.method, self.doubtful)
        sample = summary.sample_size(self._likelihoods, float(self.n_units))
        notes = self._notes() if self.ok else [f"{self.status}: {self.message}"]
        return summary.estimates_table(self.model, self._estimation, self.method, sample, notes)

    def _notes(self) -> list[str]:
        """The lines under the table of one OK fit."""
        scores = {
            "log-likelihood": self.loglik,
            "AIC": self.aic,
            "AICc": self.aicc,
            "BIC": self.bic,
        }
        line = "   ".join(f"{name} {float(value):.4f}" for name, value in scores.items())
        return [line, *(f"Warning: {caution}" for caution in self._cautions())]

    # ---- For the rest of the package

    def _warn_of_rounding(self) -> None:
        """Called as a float64 fit is returned in float32."""
        stderr = self.stderr
        for name, estimate in self.params.items():
            warn_if_float32_loses(name, np.asarray(estimate), np.asarray(stderr[name]))

    def _given_likelihoods(self) -> Likelihoods:
        """With the data as it was given: unpadded, and with its design."""
        samples = self.data if isinstance(self.model, tuple) else (self.data,)
        pairs = zip(self._likelihoods, samples, strict=True)
        return tuple(likelihood.with_public_data(sample) for likelihood, sample in pairs)


def _inverse(covariance: Array) -> Array:
    factor = inverse_factor(covariance)
    return jnp.matmul(factor, factor.T, precision="highest")
