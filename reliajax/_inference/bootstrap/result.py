"""What a bootstrap gives back."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Literal, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require, require_choice
from reliajax._core.lazy_types import DataFrame
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._core.types import LinkName, Shape, Side
from reliajax._inference.bootstrap import intervals
from reliajax._inference.bootstrap.failures import (
    warn_of_failures,
)
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._inference.results import Interval, tail_probability
from reliajax._model.parametric import hole_names
from reliajax._quantities.base import Quantity, QuantityLike
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import Index, take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

BootstrapKind: TypeAlias = Literal["parametric", "nonparametric"]
EstimateMethod: TypeAlias = Literal["plug-in", "bias-corrected"]

# A rank (B + 1)·α that misses a whole number by less than this does so only by rounding.
_RANK_TOLERANCE = 1e-9


class Bootstrap(Record):
    """The result of `bootstrap`: the refits of one fit, or of a batch. It is a pytree.

    Results have the batch axes first, then any axis of replicates, then the quantity's own.
    A refit whose likelihood is highest at an end of a parameter's range has the status
    NO_MAXIMUM, and counts with its limit there. Other refits that failed are counted in `failed`,
    and left out of every summary. `boot[i]` is a member of a batch.

    Attributes:
        fit: The original fit.
        kind: "parametric" or "nonparametric".

    Example:
        >>> fit = rj.fit(rj.Exponential(), rj.datasets.load("ball_bearings"))
        >>> boot = rj.bootstrap(jax.random.key(0), fit)
        >>> boot.params["rate"].shape, int(boot.failed)
        ((2000,), 0)
    """

    fit: Fit
    _refits: Estimation
    _scores: Array  # the gradient of each new sample's log-likelihood at the original estimate
    _limit_directions: Array  # see `limit_direction`
    kind: BootstrapKind = static()

    @property
    def batch_shape(self) -> Shape:
        """The batch axes of the fit, which are () for one bootstrap."""
        return self.fit.batch_shape

    @property
    def replicates(self) -> int:
        """The number of new samples that were drawn for each fit."""
        return self.status.shape[-1]

    @property
    def status(self) -> Array:
        """How each refit ended, as integers to compare with a `Status`."""
        return self._refits.status

    @property
    def failed(self) -> Array:
        """The number of refits that failed and have no limit."""
        return jnp.sum(~self._all_refits().usable, axis=-1)

    @property
    @in_float64
    def params(self) -> dict[str, Array]:
        """Each refit's estimates by name: NaN where it failed, and a limit may be infinite."""
        names = hole_names(self.fit.model)
        if self._all_refits().limit_directions is None:
            return dict(zip(names, self._refits.estimates, strict=True))
        return {name: self.values(name) for name in names}

    @property
    @in_float64
    def stderr(self) -> dict[str, Array]:
        """The standard error of each parameter."""
        return {name: self.standard_error(name) for name in hole_names(self.fit.model)}

    @in_float64
    def values(self, quantity: QuantityLike) -> Array:
        """The quantity at each refit.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the distribution.

        Returns:
            An array with an axis of replicates. It is NaN where a refit failed, and may be
            infinite where one is at a limit.
        """
        return run_batch(
            intervals.values, self.batch_shape, (self._all_refits(),), self._as_quantity(quantity)
        )

    @in_float64
    def estimate(
        self,
        quantity: QuantityLike,
        method: EstimateMethod = "plug-in",
        link: LinkName = "identity",
    ) -> Array:
        """The fit's own estimate of a quantity, with or without a correction for bias.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the distribution.
            method: "plug-in", or "bias-corrected" for twice that less the mean over the refits.
            link: The scale of the correction. "log", "logit", "loglog" or "atanh" keeps the
                estimate in range, which "identity" may not.

        Returns:
            The estimate, on the quantity's own scale.

        Raises:
            ValueError: If the method, the link or the parameter's name is unknown.
        """
        require_choice("method", method, get_args(EstimateMethod))
        require_choice("link", link, LINKS)
        if method == "plug-in":
            return self.fit.estimate(quantity)
        return self._moment(intervals.bias_corrected, quantity, link=link)

    @in_float64
    def bias(self, quantity: QuantityLike) -> Array:
        """The bootstrap estimate of a quantity's bias.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the distribution.

        Returns:
            The mean of its finite values over the refits, less the fit's own estimate.
        """
        return self._moment(intervals.bias, quantity)

    @in_float64
    def standard_error(self, quantity: QuantityLike) -> Array:
        """The bootstrap estimate of a quantity's standard error.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the distribution.

        Returns:
            The standard deviation of its finite values over the refits.
        """
        return self._moment(intervals.standard_error, quantity)

    @in_float64
    def interval(
        self,
        quantity: QuantityLike,
        method: intervals.IntervalMethod = "percentile",
        link: LinkName | None = None,
        *,
        level: ArrayLike = 0.95,
        side: Side = "two",
    ) -> Interval:
        """A bootstrap confidence interval for a quantity.

        Args:
            quantity: A parameter's name, a `Quantity`, or a function of the distribution.
            method: "percentile"; "bca", which corrects it for bias and skewness; or "t", which
                studentises each refit by its own standard error.
            link: The scale on which "t" studentises. Left out, it is the quantity's natural one.
            level: The confidence level, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            An `Interval` around the fit's own estimate.

        Raises:
            ValueError: If an option is unknown, or if `level` is out of range or so high that no
                replicate would lie beyond a bound.

        References:
            For "bca", Efron (1987), Better bootstrap confidence intervals, JASA 82, 171-185.
        """
        require_choice("method", method, get_args(intervals.IntervalMethod))
        require_choice("link", link, (None, *LINKS))
        tail = tail_probability(level, side)
        advice = f"is too high for {self.replicates} replicates: none would lie beyond a bound"
        require("level", (self.replicates + 1) * tail > 1 - _RANK_TOLERANCE, advice)
        own = self._all_refits(), self._scores
        if method == "t" and own[0].limit_directions is not None:
            reason = "lie at an end of a parameter's range, and have no standard error"
            consequence = "the interval may be too narrow; 'percentile' and 'bca' count them"
            at_limit = jnp.sum(own[0].at_limit, axis=-1)
            warn_of_failures(at_limit, self.replicates, consequence, reason=reason)
        shared = self._as_quantity(quantity), tail
        return run_batch(
            intervals.interval, self.batch_shape, own, *shared, method=method, link=link, side=side
        )

    @in_float64
    def to_frame(self) -> DataFrame:
        """The printed table: each parameter's estimate, bias, standard error and percentiles.

        Returns:
            A pandas data frame with a row for each parameter.

        Raises:
            ValueError: For a batch.
            ImportError: If pandas is not installed.
        """
        return self._table().frame()

    def __getitem__(self, index: Index) -> "Bootstrap":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed. For the refits, use .params[name]")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        if is_traced(self) or not hasattr(self.status, "shape"):
            return f"Bootstrap({self.kind})"
        if self.batch_shape:
            return f"A batch {self.batch_shape} of {self.kind} bootstraps. {self._outcomes()}"
        return self._table().text()

    @in_float64
    def _repr_html_(self) -> str | None:
        return None if self.batch_shape else self._table().html()

    def _all_refits(self) -> intervals.Refits:
        """The directions are left out if all are known to be 0, which leaves less to compile."""
        some = is_traced(self._limit_directions) or np.any(self._limit_directions)
        directions = self._limit_directions if some else None
        return intervals.Refits(self.fit._estimation, self._refits, directions)

    def _moment(
        self,
        function: Callable[..., tuple[Array, Array]],
        quantity: QuantityLike,
        **options: Any,
    ) -> Array:
        """Run a summary that leaves out infinite values, and warn if there are many."""
        own, shared = (self._all_refits(),), self._as_quantity(quantity)
        value, infinite = run_batch(function, self.batch_shape, own, shared, **options)
        consequence = "this is of the others only; use a percentile interval"
        warn_of_failures(infinite, self.replicates, consequence, reason="give an infinite value")
        return value

    def _as_quantity(self, quantity: QuantityLike) -> Quantity:
        return as_quantity(quantity, self.fit.model)

    def _outcomes(self) -> str:
        counts = sorted(Counter(np.ravel(self.status).tolist()).items())
        return "Refits: " + ", ".join(f"{count} {Status(code)}" for code, count in counts)

    def _table(self) -> Table:
        if self.batch_shape:
            raise ValueError("only one bootstrap makes a table; of a batch, take result[i]")
        rows: list[list[str | float]] = []
        params, usable = self.params, np.asarray(self._all_refits().usable)
        for name, draws in params.items():
            for index in np.ndindex(draws.shape[1:]):
                estimate = float(np.asarray(self.fit.params[name])[index])
                label = ".".join([name, *map(str, index)])
                rows.append([label, *_summary(estimate, np.asarray(draws)[usable][:, *index])])
        title = f"{self.kind.capitalize()} bootstrap of {self.fit.model!r} by {self.fit.method}"
        header = ["parameter", "estimate", "bias", "stderr", "2.5%", "97.5%"]
        notes = [self._outcomes()]
        if at_limit := int(np.sum(self._all_refits().at_limit)):
            notes.append(f"Of those with no maximum, {at_limit} count with their limits")
        if any(np.any(np.isinf(draws)) for draws in params.values()):
            notes.append("Infinite values are left out of bias and stderr")
        return Table(header, rows, title, notes)


def _summary(estimate: float, draws: np.ndarray) -> list[float]:
    """The estimate, its bias and standard error, and two percentiles. A draw may be infinite."""
    finite = draws[np.isfinite(draws)]
    if len(finite) < 2:
        return [estimate, *[np.nan] * 4]
    # NumPy cannot interpolate toward infinity. A bound that would take any part of it is infinite.
    shares, clipped = [0.025, 0.975], np.clip(draws, finite.min(), finite.max())
    side = np.quantile(np.sign(draws) * np.isinf(draws), shares, method="weibull")
    bounds = np.quantile(clipped, shares, method="weibull")
    bounds = np.where(np.abs(side) > _RANK_TOLERANCE, np.copysign(np.inf, side), bounds)
    return [estimate, finite.mean() - estimate, finite.std(ddof=1), *bounds]
