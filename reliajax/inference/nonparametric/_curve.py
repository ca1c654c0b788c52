"""An estimate of the reliability function that assumes no family."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from reliajax.inference._results import Interval, tail_probability
from reliajax.numerics._arrays import epsilon, is_traced, require_choice
from reliajax.numerics._batching import nan_unless, take_members
from reliajax.numerics._compile import for_each
from reliajax.numerics._record import Record, static
from reliajax.numerics._table import Table
from reliajax.quantities._standard import Quantile, Reliability

_MOST_ROWS_SHOWN = 40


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
    def reliability(self) -> Array:
        """R just after each step."""
        return jnp.exp(-self.cumhazard)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.horizon.shape

    def estimate(self, quantity: Any) -> Array:
        """`Reliability(t)`, or `Quantile(p)`: the first time by which a share p has failed."""
        return for_each(_estimate, self.batch_shape, (self,), _checked(quantity))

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
        return for_each(_interval, self.batch_shape, own, *shared, link=link, side=side)

    def cumhazard_interval(self, t: Any, *, level: Any = 0.95, side: str = "two") -> Interval:
        """H(t) = −log R(t), with an interval that is symmetric in log H."""
        opposite = {"lower": "upper", "upper": "lower"}.get(side, side)
        estimate, lower, upper = self.interval(Reliability(t), level=level, side=opposite)
        return Interval(*(0.0 - jnp.log(value) for value in (estimate, upper, lower)))

    def to_frame(self) -> Any:
        """A pandas data frame with a row for each step of one curve."""
        return self._table().frame()

    def __getitem__(self, index: Any) -> "SurvivalCurve":
        """Members of a batch."""
        if not self.batch_shape:
            raise TypeError("only a batch can be indexed, and this is one curve")
        return take_members(self, self.batch_shape, index)

    def __repr__(self) -> str:
        if is_traced(self) or getattr(self.horizon, "shape", None) != ():
            return f"SurvivalCurve({self.method}, batch {getattr(self.horizon, 'shape', ())})"
        return self._table(_MOST_ROWS_SHOWN).text()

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
    """R before the first step, and after each."""
    return jnp.append(1.0, curve.reliability)


def _locate(curve: SurvivalCurve, t: Array) -> tuple[Array, Array]:
    """How many steps are over at t, and how many have begun."""
    over = jnp.minimum(
        jnp.searchsorted(curve.times, t, side="right"), jnp.sum(curve.times < np.inf)
    )
    return over, over + (jnp.append(curve.starts, np.inf)[over] < t)


def _first_at_or_below(levels: Array, p: Array) -> tuple[Array, Array]:
    """The index of the first level with a share p failed, and whether there is one."""
    # A product of fractions that equals 1 − p must count as having reached it.
    target = (1.0 - p) * (1.0 + 32 * epsilon())
    reached = (levels <= target[..., None]) & (levels < 1)
    return jnp.argmax(reached, axis=-1), jnp.any(reached, axis=-1)


def _estimate(curve: SurvivalCurve, quantity: Reliability | Quantile) -> Array:
    levels = _levels(curve)
    if isinstance(quantity, Quantile):
        after, reached = _first_at_or_below(levels, quantity.p)
        start, end = curve.starts[after - 1], curve.times[after - 1]
        unused = jnp.maximum(1.0 - quantity.p - levels[after], 0.0)
        back = jnp.where(
            unused > 0, (end - start) * unused / (levels[after - 1] - levels[after]), 0
        )
        return nan_unless(reached & (back < np.inf), end - back)
    over, begun = _locate(curve, quantity.t)
    start, end, falling = curve.starts[over], curve.times[over], begun > over
    share = jnp.where(falling, (quantity.t - start) / jnp.where(falling, end - start, 1.0), 0.0)
    value = levels[over] + share * (levels[begun] - levels[over])
    return nan_unless(quantity.t <= curve.horizon, value)


def _band(curve: SurvivalCurve, variance: Array, tail: Array, link: str) -> tuple[Array, Array]:
    """The bounds on each of `_levels`."""
    levels, cumhazard = _levels(curve), jnp.append(0.0, curve.cumhazard)
    margin = -ndtri(tail) * jnp.sqrt(jnp.append(0.0, variance)) * jnp.array([[-1.0], [1.0]])
    failed = -jnp.expm1(-cumhazard)
    bounds = {
        "identity": levels * (1.0 + margin),
        "log": levels * jnp.exp(margin),
        "logit": levels / (levels + failed * jnp.exp(-margin / failed)),
        "loglog": jnp.exp(-cumhazard * jnp.exp(-margin / cumhazard)),
    }[link]
    lower, upper = jnp.clip(bounds, 0.0, 1.0)

    # With no failure yet, or no survivor, the variance says nothing. A binomial bound does.
    final = jnp.maximum(jnp.sum(curve.times < np.inf) - 1, 0)
    watched = curve.at_risk[jnp.minimum(jnp.arange(len(levels)), final)]
    fatal = jnp.argmax(curve.cumhazard == np.inf)
    effective = curve.at_risk[fatal] / levels[fatal]
    none, everyone = cumhazard == 0, cumhazard == np.inf
    lower = jnp.where(none, tail ** (1.0 / watched), jnp.where(everyone, 0.0, lower))
    upper = jnp.where(everyone, 1.0 - tail ** (1.0 / effective), jnp.where(none, 1.0, upper))
    return lower, upper


def _interval(
    curve: SurvivalCurve,
    variance: Array,
    quantity: Reliability | Quantile,
    tail: Array,
    *,
    link: str,
    side: str,
) -> Interval:
    low, high = _band(curve, variance, tail, link)
    ends: tuple[Any, float]
    if isinstance(quantity, Reliability):
        over, begun = _locate(curve, quantity.t)
        lower, upper, ends = low[begun], high[over], (0.0, 1.0)
        known = quantity.t <= curve.horizon
    else:
        ends = jnp.where(curve.starts[0] >= 0, 0.0, -np.inf), np.inf
        first, reached = _first_at_or_below(low, quantity.p)
        lower = jnp.where(reached, jnp.append(ends[0], curve.starts)[first], np.inf)
        lower = jnp.minimum(lower, curve.horizon)
        first, reached = _first_at_or_below(high, quantity.p)
        upper = jnp.where(reached, curve.times[first - 1], np.inf)
        known = ~jnp.isnan(curve.horizon + quantity.p + tail)
    lower = jnp.where(side == "upper", ends[0], lower)
    upper = jnp.where(side == "lower", ends[1], upper)
    return Interval(_estimate(curve, quantity), *nan_unless(known, (lower, upper)))
