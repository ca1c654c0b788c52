"""An estimate of the reliability function that assumes no family."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.arrays import epsilon, is_traced
from reliajax._core.checks import require_choice
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._inference.nonparametric.matching import matching_steps
from reliajax._inference.results import Interval, tail_probability
from reliajax._quantities.standard import Quantile, Reliability
from reliajax._runtime.batching import nan_unless, take_members
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

_MOST_ROWS_SHOWN = 40
_ROUNDINGS_IN_A_SUM = 32  # a bound on the error of a cumulative hazard, in units of epsilon


class SurvivalCurve(Record):
    """A reliability function that falls in steps, or a batch of them. It is a pytree.

    Step i lies between `starts[i]` and `times[i]`, which are equal unless the data holds
    intervals. The arrays have an entry for each row of the data, and end in padding, where
    `times` is inf. Nothing is known past `horizon`, so estimates there are NaN.
    """

    starts: Array
    times: Array
    cumhazard: Array  # just after each step
    at_risk: Array
    failures: Array
    horizon: Array
    _spread: Any  # what `_variance` needs
    method: str = static()

    @property
    @in_float64
    def reliability(self) -> Array:
        """R just after each step."""
        return jnp.exp(-self.cumhazard)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.horizon.shape

    @matching_steps
    @in_float64
    def estimate(self, quantity: Any) -> Array:
        """`Reliability(t)`, or `Quantile(p)`: the first time by which a share p has failed."""
        return run_batch(_estimate, self.batch_shape, (self,), _checked(quantity))

    @matching_steps
    @in_float64
    def interval(
        self, quantity: Any, link: str = "loglog", *, level: Any = 0.95, side: str = "two"
    ) -> Interval:
        """A pointwise interval for `Reliability(t)`, or its inversion for `Quantile(p)`.

        `link` is the scale on which the interval for R is symmetric: "loglog", "logit", "log"
        or "identity". Where the estimate of R is 0 or 1, the bound is the binomial one.
        """
        require_choice("link", link, ("loglog", "logit", "log", "identity"))
        shared = _checked(quantity), tail_probability(level, side)
        own = self, self._variance()
        return run_batch(_interval, self.batch_shape, own, *shared, link=link, side=side)

    @matching_steps
    @in_float64
    def cumhazard_interval(self, t: Any, *, level: Any = 0.95, side: str = "two") -> Interval:
        """H(t) = −log R(t), with an interval that is symmetric in log H."""
        shared = Reliability(t).t, tail_probability(level, side)
        own = self, self._variance()
        return run_batch(_cumhazard_interval, self.batch_shape, own, *shared, side=side)

    @in_float64
    def to_frame(self) -> Any:
        """A pandas data frame with a row for each step of one curve."""
        return self._table().frame()

    def __getitem__(self, index: Any) -> "SurvivalCurve":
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
        """Of `cumhazard`."""
        return self._spread

    def _table(self, most: int | None = None) -> Table:
        if self.batch_shape:
            raise ValueError("only one curve makes a table; of a batch, take curve[i]")
        times = np.asarray(self.times)
        band = self.interval(Reliability(np.nan_to_num(times)))
        columns: dict[str, Any] = {"time": times, "at risk": self.at_risk, "failed": self.failures}
        if np.any(self.starts < times):
            columns = {"after": self.starts, "by": times}
        columns |= dict(zip(("reliability", "lower 95%", "upper 95%"), band, strict=True))
        rows = np.column_stack(list(columns.values()))[np.asarray(self.failures) != 0].tolist()
        hidden = len(rows) - len(rows[:most])
        notes = [f"and {hidden} more steps: see to_frame()"] * bool(hidden)
        return Table(list(columns), rows[:most], f"{self.method} estimate", notes)


def _checked(quantity: Any) -> Reliability | Quantile:
    if not isinstance(quantity, Reliability | Quantile):
        raise ValueError(
            f"a nonparametric curve gives rj.Reliability(t) and rj.Quantile(p); got {quantity!r}"
        )
    return quantity


def _levels(curve: SurvivalCurve) -> Array:
    """H before the first step, and after each. R would lose the digits of a small H."""
    return jnp.append(0.0, curve.cumhazard)


def _locate(curve: SurvivalCurve, t: Array) -> tuple[Array, Array]:
    """How many steps are over at t, and how many have begun."""
    over = jnp.minimum(
        jnp.searchsorted(curve.times, t, side="right"), jnp.sum(curve.times < np.inf)
    )
    return over, over + (jnp.append(curve.starts, np.inf)[over] < t)


def _first_to_reach(levels: Array, p: Array) -> tuple[Array, Array]:
    """The index of the first level with a share p failed, and whether there is one."""
    # A product of fractions that equals 1 − p must count as having reached it.
    least = jnp.where(p < 1, p * (1.0 - epsilon()), 1.0)
    target = -jnp.log1p(-least) * (1.0 - _ROUNDINGS_IN_A_SUM * epsilon())
    reached = (levels >= target[..., None]) & (levels > 0)
    return jnp.argmax(reached, axis=-1), jnp.any(reached, axis=-1)


def _cumhazard_at(curve: SurvivalCurve, t: Array) -> Array:
    """Within a step, R is a straight line."""
    levels, (over, begun) = _levels(curve), _locate(curve, t)
    start, end, falling = curve.starts[over], curve.times[over], begun > over
    share = jnp.where(falling, (t - start) / jnp.where(falling, end - start, 1.0), 0.0)
    rise = jnp.where(falling & (levels[over] < np.inf), levels[begun] - levels[over], 0.0)
    return nan_unless(t <= curve.horizon, levels[over] - jnp.log1p(share * jnp.expm1(-rise)))


def _estimate(curve: SurvivalCurve, quantity: Reliability | Quantile) -> Array:
    if isinstance(quantity, Reliability):
        return jnp.exp(-_cumhazard_at(curve, quantity.t))
    levels = _levels(curve)
    after, reached = _first_to_reach(levels, quantity.p)
    start, end = curve.starts[after - 1], curve.times[after - 1]
    # Both are shares of the units that were working before the step.
    failing = -jnp.expm1(levels[after - 1] - levels[after])
    needed = -jnp.expm1(levels[after - 1] + jnp.log1p(-quantity.p))
    back = jnp.where(needed < failing, (end - start) * (1.0 - needed / failing), 0)
    return nan_unless(reached & (back < np.inf), end - back)


def _band(curve: SurvivalCurve, variance: Array, tail: Array, link: str) -> tuple[Array, Array]:
    """The lower and upper bounds on each of `_levels`."""
    levels = _levels(curve)
    margin = -ndtri(tail) * jnp.sqrt(jnp.append(0.0, variance)) * jnp.array([[-1.0], [1.0]])
    bounds = {
        "identity": levels - jnp.log1p(-jnp.minimum(margin, 1.0)),
        "log": levels + margin,
        "logit": jnp.log1p(jnp.expm1(levels) * jnp.exp(-margin / jnp.expm1(-levels))),
        "loglog": levels * jnp.exp(margin / levels),
    }[link]
    lower, upper = jnp.maximum(bounds, 0.0)

    # With no failure yet, or no survivor, the variance says nothing. A binomial bound does.
    final = jnp.maximum(jnp.sum(curve.times < np.inf) - 1, 0)
    watched = curve.at_risk[jnp.minimum(jnp.arange(len(levels)), final)]
    fatal = jnp.argmax(curve.cumhazard == np.inf)
    effective = curve.at_risk[fatal] * jnp.exp(levels[fatal])
    none, everyone = levels == 0, levels == np.inf
    least = -jnp.log(-jnp.expm1(jnp.log(tail) / effective))
    lower = jnp.where(everyone, least, jnp.where(none, 0.0, lower))
    upper = jnp.where(none, -jnp.log(tail) / watched, jnp.where(everyone, np.inf, upper))
    return lower, upper


def _cumhazard_interval(
    curve: SurvivalCurve, variance: Array, t: Array, tail: Array, *, side: str, link: str = "loglog"
) -> Interval:
    low, high = _band(curve, variance, tail, link)
    over, begun = _locate(curve, t)
    lower = jnp.where(side == "upper", 0.0, low[over])
    upper = jnp.where(side == "lower", np.inf, high[begun])
    return Interval(_cumhazard_at(curve, t), *nan_unless(t <= curve.horizon, (lower, upper)))


def _interval(
    curve: SurvivalCurve,
    variance: Array,
    quantity: Reliability | Quantile,
    tail: Array,
    *,
    link: str,
    side: str,
) -> Interval:
    if isinstance(quantity, Reliability):
        opposite = {"lower": "upper", "upper": "lower"}.get(side, side)
        found = _cumhazard_interval(curve, variance, quantity.t, tail, side=opposite, link=link)
        return Interval(*(jnp.exp(-h) for h in (found.estimate, found.upper, found.lower)))
    low, high = _band(curve, variance, tail, link)
    earliest = jnp.where(curve.starts[0] >= 0, 0.0, -np.inf)
    first, reached = _first_to_reach(high, quantity.p)
    lower = jnp.where(reached, jnp.append(earliest, curve.starts)[first], np.inf)
    lower = jnp.where(side == "upper", earliest, jnp.minimum(lower, curve.horizon))
    first, reached = _first_to_reach(low, quantity.p)
    upper = jnp.where(reached & (side != "lower"), curve.times[first - 1], np.inf)
    known = ~jnp.isnan(curve.horizon + quantity.p + tail) & ~jnp.any(jnp.isnan(variance))
    return Interval(_estimate(curve, quantity), *nan_unless(known, (lower, upper)))
