"""What a fit gives back."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import require, require_choice
from reliajax._core.record import Record, static
from reliajax._core.warnings import warn
from reliajax._inference.fit import wald
from reliajax._inference.fit.cautions import cautions, is_doubtful, may_be_doubtful
from reliajax._inference.fit.diagnosis import diagnose
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.methods import MethodName
from reliajax._inference.fit.profile import intervals as _profile
from reliajax._inference.fit.status import Status
from reliajax._inference.fit.summary import batch_rows, summary
from reliajax._inference.results import Interval, Test, checked_null, tail_probability
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._model.parametric import hole_names
from reliajax._numerics.eigen import inverse_factor
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Fit(Record):
    """A fitted model, or a batch of them. It is a pytree, so `jit` and `vmap` can return it.

    Results for a quantity have the batch axes first, and then the quantity's own.
    """

    model: Any
    data: Any
    _estimation: Estimation
    _likelihoods: Likelihoods
    method: MethodName = static()
    _distinct: tuple[int, ...] = static()  # the samples whose units no other one holds

    @property
    def dist(self) -> Any:
        """The model with its holes filled."""
        return self._estimation.dist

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
        """The observed Fisher information. For any method, the inverse of `covariance`."""
        return run_batch(_inverse, self.batch_shape, (self.covariance,))

    @property
    def loglik(self) -> Array:
        """The log-likelihood at the estimates, with no combinatorial constant."""
        return self._estimation.loglik

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._estimation.status.shape

    @property
    def status(self) -> Any:
        """A `Status` for one concrete fit; otherwise an integer array to compare with one."""
        status = self._estimation.status
        return status if self.batch_shape or is_traced(status) else Status(int(status))

    @property
    def ok(self) -> Any:
        """Whether the status is OK."""
        return self.status == Status.OK

    @property
    @in_float64
    def doubtful(self) -> Any:
        """Whether an OK fit has a component on so few failures that it may describe chance."""
        if not may_be_doubtful(self.model):
            return self.ok & False
        found = run_batch(is_doubtful, self.batch_shape, (self.model, self.dist, self._likelihoods))
        return self.ok & (found if self.batch_shape or is_traced(found) else bool(found))

    @property
    @in_float64
    def message(self) -> str:
        """Why one concrete fit failed or is doubtful, and what to try."""
        if not isinstance(self.status, Status):
            raise ValueError("only one concrete fit has a message; of a batch, take fit[i].message")
        return "; but ".join([diagnose(self._estimation, self._likelihoods), *self._cautions()])

    def _cautions(self) -> list[str]:
        return cautions(self.model, self.dist, self._likelihoods) if self.ok else []

    @property
    def n_units(self) -> Any:
        """The n of the information criteria: all units, failed or not, each counted once."""
        return sum(self._likelihoods[index].n_units for index in self._distinct)

    @property
    def aic(self) -> Any:
        """2v − 2ℓ, for v estimated parameters."""
        return self._criterion(lambda xp, v, n: 2.0 * v)

    @property
    def aicc(self) -> Any:
        """AIC corrected for small samples. It is inf unless n exceeds the parameters by 2."""
        return self._criterion(lambda xp, v, n: 2.0 * v * n / xp.maximum(n - v - 1, 0.0))

    @property
    def bic(self) -> Any:
        """v·log n − 2ℓ, for v estimated parameters and n units."""
        return self._criterion(lambda xp, v, n: v * xp.log(n))

    @property
    def caic(self) -> Any:
        """Bozdogan's consistent AIC."""
        return self._criterion(lambda xp, v, n: v * (xp.log(n) + 1.0))

    @np.errstate(divide="ignore", invalid="ignore")
    @in_float64
    def _criterion(self, penalty: Callable[[Any, int, Any], Any]) -> Any:
        """In NumPy where it can be, so that a fit prints with nothing more to compile."""
        xp = namespace(self.loglik, n := self.n_units)
        return penalty(xp, len(self.labels), xp.asarray(n)) - 2.0 * xp.asarray(self.loglik)

    @in_float64
    def estimate(self, quantity: Any) -> Array:
        """The quantity at the fitted distribution."""
        return self._each(wald.plug_in, (), as_quantity(quantity, self.model))

    @in_float64
    def standard_error(self, quantity: Any) -> Array:
        """The standard error of `estimate(quantity)`, by the delta method."""
        return self._each(wald.standard_error, (), as_quantity(quantity, self.model))

    @in_float64
    def interval(
        self,
        quantity: Any,
        method: str = "wald",
        link: str | None = None,
        *,
        level: Any = 0.95,
        side: str = "two",
    ) -> Interval:
        """A confidence interval for a parameter's name, a `Quantity`, or a function of `dist`.

        Args:
            method: "wald", or "profile" for the likelihood-ratio interval, which covers better
                in small samples. A profile bound that the data cannot set is the range's end,
                and one that cannot be found accurately is NaN, with an `AccuracyWarning`.
            link: The scale on which a Wald interval is symmetric: "identity", "log", "logit" or
                "loglog". Left out, it is the quantity's natural scale.
            side: "two", or "lower" or "upper" for that bound alone.
        """
        quantity, tail = self._checked(quantity, method, link), tail_probability(level, side)
        if method == "wald":
            return self._each(wald.wald_interval, (), quantity, tail, side=side, link=link)
        quantity = _profile.sharing_kernels(quantity, self.model)
        found = self._each(
            _profile.profile_interval, (self._likelihoods,), quantity, tail, side=side
        )
        return _profile.checked_interval(*found)

    @in_float64
    def test(
        self,
        quantity: Any,
        null: Any,
        method: str = "wald",
        link: str | None = None,
        *,
        alternative: str = "two-sided",
    ) -> Test:
        """Test that the quantity equals `null`, against "two-sided", "less" or "greater".

        The statistic is standard normal under the null. For method="profile" it is the signed
        square root of the likelihood-ratio statistic.
        """
        quantity, null = self._checked(quantity, method, link), checked_null(null, alternative)
        scale = link or quantity._link(self.dist)
        low, high = LINKS[scale].range
        require("null", (null > low) & (null < high), f"must lie between {low} and {high}", null)
        if method == "wald":
            return self._each(
                wald.wald_test, (), quantity, null, alternative=alternative, link=link
            )
        quantity = _profile.sharing_kernels(quantity, self.model)
        found = self._each(
            _profile.profile_test, (self._likelihoods,), quantity, null, alternative=alternative
        )
        return _profile.checked_test(*found)

    def __getitem__(self, index: Any) -> "Fit":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed. For an estimate, use fit.params[name]")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        plain = is_traced(self) or not hasattr(self._estimation.status, "shape")
        return f"Fit({self.model!r})" if plain else summary(self).text()

    @in_float64
    def _repr_html_(self) -> str:
        return summary(self).html()

    @in_float64
    def to_frame(self) -> Any:
        """A pandas data frame: a row for each parameter, or for each member of a batch."""
        return (batch_rows if self.batch_shape else summary)(self).frame()

    def _warn_of_rounding(self) -> None:
        """Called as a float64 fit is returned in float32."""
        found = self._estimation
        for name, *pair in zip(hole_names(self.model), found.estimates, found.stderr, strict=True):
            value, error = map(np.asarray, pair)
            with np.errstate(all="ignore"):
                lost = np.maximum(*(np.abs(x.astype(np.float32) - x) for x in (value, error)))
            if np.any(lost > 0.1 * error):
                warn(
                    f"float32 cannot hold the estimate of {name}, {value}, to within a tenth of "
                    "its standard error. Call rj.enable_x64() first, or change the unit or the "
                    "origin of time"
                )

    def _given_likelihoods(self) -> Likelihoods:
        """With the data as it was given: unpadded, and with its design."""
        samples = self.data if isinstance(self.model, tuple) else (self.data,)
        pairs = zip(self._likelihoods, samples, strict=True)
        return tuple(likelihood._replace(data=sample) for likelihood, sample in pairs)

    def _checked(self, quantity: Any, method: str, link: str | None) -> Quantity:
        require_choice("method", method, ("wald", "profile"))
        require_choice("link", link, (None, *LINKS))
        if method == "profile" and self.method != "mle":
            raise ValueError(
                f"a profile likelihood needs a fit by 'mle', and this one is by {self.method!r}. "
                "Use method='wald', or rj.bootstrap"
            )
        return as_quantity(quantity, self.model)

    def _each(self, function: Callable[..., Any], own: Any, *shared: Any, **options: Any) -> Any:
        own = (self._estimation, *own)
        return run_batch(function, self.batch_shape, own, *shared, **options)


def _inverse(covariance: Array) -> Array:
    root = inverse_factor(covariance)
    return jnp.matmul(root, root.T, precision="highest")
