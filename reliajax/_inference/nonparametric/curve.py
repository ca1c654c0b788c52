"""An estimate of the reliability function that assumes no family."""

from typing import Literal, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import require_choice
from reliajax._core.lazy_types import DataFrame
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._core.types import AnyArray, PyTree, Shape, Side
from reliajax._inference.nonparametric.matching import matching_steps
from reliajax._inference.results import Interval, tail_probability
from reliajax._quantities.standard import Quantile, Reliability
from reliajax._runtime.batching import Index, nan_unless, take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

CurveMethod: TypeAlias = Literal["Kaplan-Meier", "Nelson-Aalen", "Turnbull"]
CurveLink: TypeAlias = Literal["loglog", "logit", "log", "identity"]

_MOST_ROWS_SHOWN = 40  # which fit on a screen
# An empirical bound on the relative rounding error of a cumulative hazard, in epsilons.
_ROUNDINGS_IN_A_SUM = 32
_OPPOSITE_SIDE: dict[Side, Side] = {"two": "two", "lower": "upper", "upper": "lower"}


class SurvivalCurve(Record):
    """A reliability function that falls in steps, or a batch of them. It is a pytree.

    `kaplan_meier`, `nelson_aalen` and `turnbull` return one. After any batch axes, the arrays have
    an entry for each row of the data. The steps come first, and the rest is padding, where `times`
    is inf. `curve[i]` is a member of a batch.

    Attributes:
        starts: Where each step begins. It equals `times` unless the data holds intervals.
        times: Where each step ends. A time of censoring alone has a step of size 0.
        cumhazard: H = −log R just after each step.
        at_risk: The number of units at risk just before each step.
        failures: The number of units that fail in each step.
        horizon: The time past which nothing is known, so that estimates are NaN. It is inf if R
            has fallen to 0.
        method: "Kaplan-Meier", "Nelson-Aalen" or "Turnbull".

    Example:
        >>> data = rj.LifeData.right_censored([3, 5, 5, 8], failed=[1, 0, 1, 1])
        >>> curve = rj.kaplan_meier(data)
        >>> curve.times.tolist(), curve.at_risk.tolist()
        ([3.0, 5.0, 8.0, inf], [4.0, 3.0, 1.0, 0.0])
    """

    starts: Array
    times: Array
    cumhazard: Array
    at_risk: Array
    failures: Array
    horizon: Array
    _variance_inputs: PyTree  # the variance of `cumhazard`, or what a subclass computes it from
    method: CurveMethod = static()

    @property
    @in_float64
    def reliability(self) -> Array:
        """R just after each step."""
        return jnp.exp(-self.cumhazard)

    @property
    def batch_shape(self) -> Shape:
        """The leading axes of every array, which are () for one curve."""
        return self.horizon.shape

    @matching_steps
    @in_float64
    def estimate(self, quantity: Reliability | Quantile) -> Array:
        """The estimate of a reliability or of a quantile.

        Args:
            quantity: `Reliability(t)`; or `Quantile(p)`, the first time by which a share p has
                failed.

        Returns:
            An array with the batch axes, and then those of t or p. It is NaN past `horizon`, and
            for a quantile that the curve does not reach.

        Raises:
            ValueError: For any other quantity.
        """
        return run_batch(_estimate, self.batch_shape, (self,), _checked_quantity(quantity))

    @matching_steps
    @in_float64
    def interval(
        self,
        quantity: Reliability | Quantile,
        link: CurveLink = "loglog",
        *,
        level: ArrayLike = 0.95,
        side: Side = "two",
    ) -> Interval:
        """A pointwise interval for `Reliability(t)`, or its inversion for `Quantile(p)`.

        Where the estimate of R is 0 or 1, the bound is the binomial one.

        Args:
            quantity: `Reliability(t)` or `Quantile(p)`.
            link: The scale on which the interval for R is symmetric: "loglog", "logit", "log" or
                "identity".
            level: The confidence level, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            An `Interval`. The upper bound of a quantile is inf if the data cannot set one.

        Raises:
            ValueError: For any other quantity, an unknown option, or a level out of range.
        """
        require_choice("link", link, get_args(CurveLink))
        shared = _checked_quantity(quantity), tail_probability(level, side)
        own = self, self._variance()
        return run_batch(_interval, self.batch_shape, own, *shared, link=link, side=side)

    @matching_steps
    @in_float64
    def cumhazard_interval(
        self, t: ArrayLike, *, level: ArrayLike = 0.95, side: Side = "two"
    ) -> Interval:
        """The cumulative hazard H(t) = −log R(t), with an interval that is symmetric in log H.

        Args:
            t: A time, or an array of times.
            level: The confidence level, between 0 and 1.
            side: "two", or "lower" or "upper" for that bound alone.

        Returns:
            An `Interval`, which is NaN past `horizon`.

        Raises:
            ValueError: For an unknown `side`, or a level out of range.
        """
        shared = Reliability(t).t, tail_probability(level, side)
        own = self, self._variance()
        return run_batch(_cumhazard_interval, self.batch_shape, own, *shared, side=side)

    @in_float64
    def to_frame(self) -> DataFrame:
        """The steps of one curve, with 95% bounds on the reliability.

        Returns:
            A pandas data frame with a row for each step at which units fail.

        Raises:
            ValueError: For a batch.
            ImportError: If pandas is not installed.
        """
        return self._table().frame()

    def __getitem__(self, index: Index) -> "SurvivalCurve":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed, and this is one curve")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.horizon, "shape", None) != ():
            return f"SurvivalCurve({self.method}, batch {getattr(self.horizon, 'shape', ())})"
        return self._table(_MOST_ROWS_SHOWN).text()

    @in_float64
    def _repr_html_(self) -> str | None:
        return None if self.batch_shape else self._table(_MOST_ROWS_SHOWN).html()

    def _variance(self) -> Array:
        """The variance of `cumhazard`."""
        return self._variance_inputs

    def _table(self, most: int | None = None) -> Table:
        if self.batch_shape:
            raise ValueError("only one curve makes a table; of a batch, take curve[i]")
        times = np.asarray(self.times)
        band = self.interval(Reliability(np.nan_to_num(times)))
        columns: dict[str, AnyArray] = {
            "time": times,
            "at risk": self.at_risk,
            "failed": self.failures,
        }
        if np.any(self.starts < times):
            columns = {"after": self.starts, "by": times}
        columns |= dict(zip(("reliability", "lower 95%", "upper 95%"), band, strict=True))
        rows = np.column_stack(list(columns.values()))[np.asarray(self.failures) != 0].tolist()
        hidden = len(rows) - len(rows[:most])
        notes = [f"and {hidden} more steps: see to_frame()"] * bool(hidden)
        return Table(list(columns), rows[:most], f"{self.method} estimate", notes)


def _checked_quantity(quantity: Reliability | Quantile) -> Reliability | Quantile:
    if not isinstance(quantity, Reliability | Quantile):
        raise ValueError(
            f"a nonparametric curve gives rj.Reliability(t) and rj.Quantile(p); got {quantity!r}"
        )
    return quantity


def _cumhazard_levels(curve: SurvivalCurve) -> Array:
    """H before the first step, and after each. R would lose the digits of a small H."""
    return jnp.append(0.0, curve.cumhazard)


def _count_steps(curve: SurvivalCurve, t: Array) -> tuple[Array, Array]:
    """How many steps are over at t, and how many have begun."""
    over = jnp.minimum(
        jnp.searchsorted(curve.times, t, side="right"), jnp.sum(curve.times < np.inf)
    )
    return over, over + (jnp.append(curve.starts, np.inf)[over] < t)


def _first_to_reach(levels: Array, p: Array) -> tuple[Array, Array]:
    """The index of the first level with a share p failed, and whether there is one."""
    # The target is lowered by its rounding error, so that an R of exactly 1 − p reaches it.
    least = jnp.where(p < 1, p * (1.0 - epsilon()), 1.0)
    target = -jnp.log1p(-least) * (1.0 - _ROUNDINGS_IN_A_SUM * epsilon())
    reached = (levels >= target[..., None]) & (levels > 0)
    return jnp.argmax(reached, axis=-1), jnp.any(reached, axis=-1)


def _cumhazard_at(curve: SurvivalCurve, t: Array) -> Array:
    """H(t). Within a step that spans an interval, R is a straight line."""
    levels, (over, begun) = _cumhazard_levels(curve), _count_steps(curve, t)
    start, end, falling = curve.starts[over], curve.times[over], begun > over
    share = jnp.where(falling, (t - start) / jnp.where(falling, end - start, 1.0), 0.0)
    rise = jnp.where(falling & (levels[over] < np.inf), levels[begun] - levels[over], 0.0)
    return nan_unless(t <= curve.horizon, levels[over] - jnp.log1p(share * jnp.expm1(-rise)))


def _estimate(curve: SurvivalCurve, quantity: Reliability | Quantile) -> Array:
    if isinstance(quantity, Reliability):
        return jnp.exp(-_cumhazard_at(curve, jnp.asarray(quantity.t)))
    levels, p = _cumhazard_levels(curve), jnp.asarray(quantity.p)
    after, reached = _first_to_reach(levels, p)
    start, end = curve.starts[after - 1], curve.times[after - 1]
    # Both are shares of the units that were working before the step.
    failing = -jnp.expm1(levels[after - 1] - levels[after])
    needed = -jnp.expm1(levels[after - 1] + jnp.log1p(-p))
    before_end = jnp.where(needed < failing, (end - start) * (1.0 - needed / failing), 0)
    return nan_unless(reached & (before_end < np.inf), end - before_end)


def _level_bounds(
    curve: SurvivalCurve, variance: Array, tail: Array, link: CurveLink
) -> tuple[Array, Array]:
    """The lower and upper bounds on each of `_cumhazard_levels`."""
    levels = _cumhazard_levels(curve)
    margin = -ndtri(tail) * jnp.sqrt(jnp.append(0.0, variance)) * jnp.array([[-1.0], [1.0]])
    bounds = {
        "identity": levels - jnp.log1p(-jnp.minimum(margin, 1.0)),
        "log": levels + margin,
        "logit": jnp.log1p(jnp.expm1(levels) * jnp.exp(-margin / jnp.expm1(-levels))),
        "loglog": levels * jnp.exp(margin / levels),
    }[link]
    lower, upper = jnp.maximum(bounds, 0.0)

    # With no failure yet, or no survivor, the variance is of no use, so the bound is binomial.
    final = jnp.maximum(jnp.sum(curve.times < np.inf) - 1, 0)
    at_risk = curve.at_risk[jnp.minimum(jnp.arange(len(levels)), final)]
    step_to_zero = jnp.argmax(curve.cumhazard == np.inf)
    effective_size = curve.at_risk[step_to_zero] * jnp.exp(levels[step_to_zero])
    none_failed, all_failed = levels == 0, levels == np.inf
    least = -jnp.log(-jnp.expm1(jnp.log(tail) / effective_size))
    lower = jnp.where(all_failed, least, jnp.where(none_failed, 0.0, lower))
    upper = jnp.where(none_failed, -jnp.log(tail) / at_risk, jnp.where(all_failed, np.inf, upper))
    return lower, upper


def _cumhazard_interval(
    curve: SurvivalCurve,
    variance: Array,
    t: Array,
    tail: Array,
    *,
    side: Side,
    link: CurveLink = "loglog",
) -> Interval:
    low, high = _level_bounds(curve, variance, tail, link)
    over, begun = _count_steps(curve, t)
    lower = jnp.where(side == "upper", 0.0, low[over])
    upper = jnp.where(side == "lower", np.inf, high[begun])
    return Interval(_cumhazard_at(curve, t), *nan_unless(t <= curve.horizon, (lower, upper)))


def _interval(
    curve: SurvivalCurve,
    variance: Array,
    quantity: Reliability | Quantile,
    tail: Array,
    *,
    link: CurveLink,
    side: Side,
) -> Interval:
    if isinstance(quantity, Reliability):
        opposite = _OPPOSITE_SIDE[side]  # as R falls when H rises
        t = jnp.asarray(quantity.t)
        found = _cumhazard_interval(curve, variance, t, tail, side=opposite, link=link)
        return Interval(*(jnp.exp(-h) for h in (found.estimate, found.upper, found.lower)))
    # A quantile's bounds are the times at which the bounds on H reach it.
    low, high = _level_bounds(curve, variance, tail, link)
    p, earliest = jnp.asarray(quantity.p), jnp.where(curve.starts[0] >= 0, 0.0, -np.inf)
    first, reached = _first_to_reach(high, p)
    lower = jnp.where(reached, jnp.append(earliest, curve.starts)[first], np.inf)
    lower = jnp.where(side == "upper", earliest, jnp.minimum(lower, curve.horizon))
    first, reached = _first_to_reach(low, p)
    upper = jnp.where(reached & (side != "lower"), curve.times[first - 1], np.inf)
    known = ~jnp.isnan(curve.horizon + p + tail) & ~jnp.any(jnp.isnan(variance))
    return Interval(_estimate(curve, quantity), *nan_unless(known, (lower, upper)))
