"""What a bootstrap gives back."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require, require_choice
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._inference.bootstrap import intervals
from reliajax._inference.bootstrap.simulation import warn_of_failures
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._inference.results import Interval, tail_probability
from reliajax._model.parametric import hole_names
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64


class Bootstrap(Record):
    """The refits of a bootstrap, or of a batch of them. It is a pytree.

    Results have the batch axes first, then any axis of replicates, then the quantity's own.
    A refit whose likelihood is highest at an end of a parameter's range has the status
    NO_MAXIMUM, and counts with its limit there. Other refits that failed are counted in `failed`,
    and left out of every summary.
    """

    fit: Fit
    _refits: Estimation
    _scores: Array
    kind: str = static()
    _escapes: Any = None  # the direction in which each refit ran off to a limit, or 0

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.fit.batch_shape

    @property
    def replicates(self) -> int:
        return self.status.shape[-1]

    @property
    def status(self) -> Array:
        """How each refit ended, as integers to compare with a `Status`."""
        return self._refits.status

    @property
    def failed(self) -> Array:
        """The number of refits that failed and have no limit."""
        return jnp.sum(~self._all().usable, axis=-1)

    @property
    @in_float64
    def params(self) -> dict[str, Array]:
        """Each refit's estimates by name: NaN where it failed, and a limit may be infinite."""
        names = hole_names(self.fit.model)
        if self._all().escapes is None:
            return dict(zip(names, self._refits.estimates, strict=True))
        return {name: self.values(name) for name in names}

    @property
    @in_float64
    def stderr(self) -> dict[str, Array]:
        """The standard error of each parameter."""
        return {name: self.standard_error(name) for name in hole_names(self.fit.model)}

    @in_float64
    def values(self, quantity: Any) -> Array:
        """The quantity at each refit: NaN where it failed, and a limit may be infinite."""
        return run_batch(intervals.values, self.batch_shape, (self._all(),), self._bound(quantity))

    @in_float64
    def estimate(self, quantity: Any, method: str = "plug-in", link: str = "identity") -> Array:
        """The fit's own estimate or, for method="bias-corrected", that less its bias.

        The bias is taken on the scale of `link`; "log", "logit" or "loglog" keep it in range.
        """
        require_choice("method", method, ("plug-in", "bias-corrected"))
        require_choice("link", link, LINKS)
        if method == "plug-in":
            return self.fit.estimate(quantity)
        return self._moment(intervals.corrected, quantity, link=link)

    @in_float64
    def bias(self, quantity: Any) -> Array:
        """The mean over the refits, less the fit's own estimate."""
        return self._moment(intervals.bias, quantity)

    @in_float64
    def standard_error(self, quantity: Any) -> Array:
        """The standard deviation over the refits."""
        return self._moment(intervals.standard_error, quantity)

    @in_float64
    def interval(
        self,
        quantity: Any,
        method: str = "percentile",
        link: str | None = None,
        *,
        level: Any = 0.95,
        side: str = "two",
    ) -> Interval:
        """A confidence interval for a parameter's name, a `Quantity`, or a function of `dist`.

        Args:
            method: "percentile"; "bca", which corrects it for bias and skewness; or "t", which
                studentises each refit by its own standard error.
            link: The scale on which "t" studentises. Left out, it is the quantity's natural one.
            side: "two", or "lower" or "upper" for that bound alone.
        """
        require_choice("method", method, ("percentile", "bca", "t"))
        require_choice("link", link, (None, *LINKS))
        tail = tail_probability(level, side)
        advice = f"is too high for {self.replicates} replicates: none would lie beyond a bound"
        require("level", (self.replicates + 1) * tail > 1 - 1e-9, advice)
        own = self._all(), self._scores
        if method == "t" and own[0].escapes is not None:
            fault = "lie at an end of a parameter's range, and have no standard error"
            consequence = "the interval may be too narrow; 'percentile' and 'bca' count them"
            at_limit = jnp.sum(own[0].at_limit, axis=-1)
            warn_of_failures(at_limit, self.replicates, consequence, fault=fault)
        options = {"method": method, "link": link, "side": side}
        return run_batch(
            intervals.interval, self.batch_shape, own, self._bound(quantity), tail, **options
        )

    @in_float64
    def to_frame(self) -> Any:
        """A pandas data frame with a row for each parameter."""
        return self._table().frame()

    def __getitem__(self, index: Any) -> "Bootstrap":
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

    def _all(self) -> intervals.Refits:
        """With no escapes if there is known to be none, which leaves less to compile."""
        some = is_traced(self._escapes) or np.any(self._escapes)
        return intervals.Refits(self.fit._estimation, self._refits, self._escapes if some else None)

    def _moment(self, function: Callable[..., Any], quantity: Any, **options: Any) -> Array:
        own, shared = (self._all(),), self._bound(quantity)
        value, infinite = run_batch(function, self.batch_shape, own, shared, **options)
        consequence = "this is of the others only; use a percentile interval"
        warn_of_failures(infinite, self.replicates, consequence, fault="give an infinite value")
        return value

    def _bound(self, quantity: Any) -> Quantity:
        return as_quantity(quantity, self.fit.model)

    def _outcomes(self) -> str:
        counts = sorted(Counter(np.ravel(self.status).tolist()).items())
        return "Refits: " + ", ".join(f"{count} {Status(code)}" for code, count in counts)

    def _table(self) -> Table:
        if self.batch_shape:
            raise ValueError("only one bootstrap makes a table; of a batch, take result[i]")
        rows, params, usable = [], self.params, np.asarray(self._all().usable)
        for name, draws in params.items():
            for index in np.ndindex(draws.shape[1:]):
                estimate = float(np.asarray(self.fit.params[name])[index])
                label = ".".join([name, *map(str, index)])
                rows.append([label, *_summary(estimate, np.asarray(draws)[usable][:, *index])])
        title = f"{self.kind.capitalize()} bootstrap of {self.fit.model!r} by {self.fit.method}"
        header = ["parameter", "estimate", "bias", "stderr", "2.5%", "97.5%"]
        notes = [self._outcomes()]
        if at_limit := int(np.sum(self._all().at_limit)):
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
    bounds = np.where(np.abs(side) > 1e-9, np.copysign(np.inf, side), bounds)
    return [estimate, finite.mean() - estimate, finite.std(ddof=1), *bounds]
