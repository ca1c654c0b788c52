"""What a family supplies, with a default for all that can be derived.

`Distribution` builds the public methods on these hooks.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.guesses import blind_guesses, cross
from reliajax._distributions.support import inner_point, is_fixed
from reliajax._model.covariate_model import UNSTANDARDISED, CovariateModel
from reliajax._model.parametric import (
    Parametric,
    batch_shape,
    is_open,
)
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary, Standardisation
from reliajax._numerics.special.logspace import log1mexp, log_neg_log
from reliajax._numerics.special.wide_log import wide_log


class Family(Parametric):
    """A family gives `_logpdf`, `_logcdf` and `_logsf`, or enough of them to derive the rest.

    These hooks are called only with points inside the support, and with no holes.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            **{n: c._filling(self, n) for n, c in self._children() if isinstance(c, CovariateModel)}
        )

    # ---- The support

    @property
    def support(self) -> tuple[Any, Any]:
        """The ends of the support. Python floats, unless they depend on a parameter."""
        return 0.0, math.inf

    @property
    def includes_start(self) -> bool:
        """Whether the density at the support's start is finite and positive for all parameters.

        Only then may a sample hold a failure at exactly that time.
        """
        return False

    @property
    def _on_log_scale(self) -> bool:
        start = self.support[0]
        return is_fixed(start) and start >= 0

    # ---- Primitives

    def _logpdf(self, t: Point) -> Array:
        logsf, slope = jax.jvp(lambda x: self._logsf(Point.at(x)), (t.x,), (jnp.ones_like(t.x),))
        return jnp.log(-slope) + logsf

    def _logcdf(self, t: Point) -> Array:
        return log1mexp(self._logsf(t))

    def _logsf(self, t: Point) -> Array:
        return log1mexp(self._logcdf(t))

    def _log_hazard(self, t: Point) -> Array:
        return self._logpdf(t) - self._logsf(t)

    def _log_cumhazard(self, t: Point) -> Array:
        return log_neg_log(self._logsf(t), self._logcdf(t))

    def _quantile(self, log_h: Array) -> Array:
        """The time at which the log cumulative hazard is `log_h`: one scale for both tails."""
        raise NotImplementedError

    def _logpdf_anywhere(self, t: Point) -> Array:
        """`_logpdf` for any time, taking the density at the ends of the support as 0."""
        return self._anywhere(self._logpdf, t, -jnp.inf, -jnp.inf)

    def _logcdf_anywhere(self, t: Point) -> Array:
        return self._anywhere(self._logcdf, t, -jnp.inf, 0.0)

    def _logsf_anywhere(self, t: Point) -> Array:
        return self._anywhere(self._logsf, t, 0.0, -jnp.inf)

    def _anywhere(self, primitive: Any, t: Point, below: Any, above: Any) -> Array:
        start, end = self.support
        before, after = t.x <= start, t.x >= end
        value = primitive(t.where(~(before | after), inner_point(self.support)))
        return jnp.where(before, below, jnp.where(after, above, value))

    # ---- The rate θ, in S = exp(−θ A(x)), or in A(X) ~ Gamma(ν, rate θ)

    _rate_field: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        rates = [name for name, d in cls._declared.items() if d.rate_power is not None]
        if len(rates) > 1:
            raise TypeError(f"{cls.__name__} declares more than one rate: {rates}")
        cls._rate_field = rates[0] if rates else None

    def _gamma_shape(self) -> Array | None:
        """ν for a gamma-type family; None where S = exp(−θ A(x))."""
        return None

    def _rate_power(self) -> Any:
        power = self._declared[str(self._rate_field)].rate_power
        return power(self) if callable(power) else power

    def _log_rate(self) -> Array:
        return self._rate_power() * wide_log(getattr(self, str(self._rate_field)))

    def _with_log_rate(self, log_rate: Array) -> Self:
        return self._replace(**{str(self._rate_field): jnp.exp(log_rate / self._rate_power())})

    def _log_exposure(self, t: Point) -> Array:
        """log A(x). The rate itself may be a hole. A gamma-type family overrides this."""
        return self._replace(**{str(self._rate_field): 1.0})._log_cumhazard(t)

    # ---- Search coordinates

    def _frame(self, summary: SampleSummary) -> Standardisation:
        return summary.log_frame if self._on_log_scale else summary.frame

    def _summary_for(self, child: str, summary: SampleSummary) -> SampleSummary:
        """The data as the component at this relative path should see them."""
        return summary

    def _follow(
        self, frame: Standardisation, below: "Family", its: Standardisation
    ) -> Standardisation:
        """The frame of a family anywhere below this one, given this one's unanchored parameters."""
        return its

    @property
    def _anchored_field(self) -> str | None:
        """The parameter whose coordinate also depends on the others, to straighten ridges.

        For a rate, the coordinate is the log cumulative hazard at the centre of the data. The
        data pin that down whatever the shape and the unit of time are.
        """
        return self._rate_field

    def _to_anchor(self, frame: Standardisation) -> Array:
        return self._log_rate() + self._anchor_shift(frame)

    def _from_anchor(self, coordinate: Array, frame: Standardisation) -> Self:
        """Fill the anchored parameter, when all others are filled."""
        return self._with_log_rate(coordinate - self._anchor_shift(frame))

    def _anchor_shift(self, frame: Standardisation) -> Array:
        centre = (Point.from_log if self._on_log_scale else Point.at)(frame.centre)
        return self._log_exposure(centre) - self._log_gamma_shape()

    def _log_gamma_shape(self) -> Any:
        shape = self._gamma_shape()
        return 0.0 if shape is None else jnp.log(shape)

    # ---- Starting values

    @property
    def _multimodal(self) -> bool:
        """Whether a fit should try all its starts, and not stop at the first maximum."""
        return any(child._multimodal for _, child in self._components())

    def _guess(self, summary: SampleSummary) -> dict[str, Any]:
        """Starting values for this family's own parameters, bar the rate.

        Each is a scalar, or a vector with an entry for each of several starts, best first.
        Any parameter of `self` may be a hole. The default knows nothing of the family, so it
        offers a grid over the sizes that a parameter could have; a fit keeps the likeliest.
        """
        names = [n for n in self._open_fields() if n != self._rate_field]
        domains = {name: self._declared[name].domain for name in names}
        return blind_guesses(domains, self._frame(summary), self._on_log_scale)

    def _starts(self, summary: SampleSummary) -> Self:
        """This model with its holes filled: one start, or a batch of them along one axis."""
        filled = self._map_children(
            lambda path, child: (
                child._starts(self._summary_for(path, summary))
                if isinstance(child, Family)
                else child
            )
        )
        guesses = self._guess(summary)
        own = {n: jnp.asarray(guesses[n]) for n in self._open_fields() if n in guesses}
        filled = cross(filled, own)
        if self._rate_field in self._open_fields() and self._rate_field not in own:
            filled = filled._with_matching_rate(summary)
        laws = {
            name: law._start_at(getattr(filled, name), self._declared[name].domain, summary)
            for name, law in self._children()
            if isinstance(law, CovariateModel)
        }
        return filled._replace(**laws)

    def _with_matching_rate(self, summary: SampleSummary) -> Self:
        """The rate's closed-form estimate, given the other parameters."""
        plain = self._replace(**{str(self._rate_field): None})
        typical = {n: jnp.average(v, weights=summary.count) for n, v in summary.covariates.items()}
        plain = plain._at(typical)
        rows = (slice(None),) + (None,) * len(batch_shape(plain))

        def log_exposure(t: Point) -> Array:
            return plain._log_exposure(Point(t.x[rows], t.log[rows]))

        logs = log_exposure(summary.time)
        top = jnp.max(logs, axis=0)
        total = jnp.sum(summary.count[rows] * jnp.exp(logs - top), axis=0)
        if summary.entry is not None and summary.entered is not None:
            before = summary.entered[rows] * jnp.exp(log_exposure(summary.entry) - top)
            total = jnp.maximum(total - jnp.sum(before, axis=0), 1e-4 * total)
        log_rate = jnp.log(summary.failure_count / total) - top + plain._log_gamma_shape()
        return self._with_log_rate(log_rate)

    def _open_fields(self) -> list[str]:
        return [name for name in self._declared if is_open(getattr(self, name))]

    def _known_or(self, name: str, guess: Any) -> Any:
        """For a guess that depends on another parameter, which the user may have given."""
        return guess if is_open(value := getattr(self, name)) else value

    def _given(self, name: str, change: Callable[[Any], Any] = lambda value: value) -> Any:
        """change(the parameter), or None if it is to be estimated."""
        return None if is_open(value := getattr(self, name)) else change(value)

    # ---- Components and covariates

    def _components(self) -> list[tuple[str, "Family"]]:
        return [(path, child) for path, child in self._children() if isinstance(child, Family)]

    def _covariate_models(self) -> list[CovariateModel]:
        """The life-stress laws that still need covariates."""
        own = [child for _, child in self._children() if isinstance(child, CovariateModel)]
        return own + [law for _, child in self._components() for law in child._covariate_models()]

    def _profile_names(self) -> set[str]:
        """The stresses that change over time, which `_held_at` can hold constant."""
        return {name for _, child in self._components() for name in child._profile_names()}

    def _held_at(self, condition: Mapping[str, Any]) -> Any:
        """The distribution with each stress profile replaced by this constant condition."""
        return self._map_children(
            lambda _, child: child._held_at(condition) if isinstance(child, Family) else child
        )

    def _at(self, covariates: Mapping[str, Any]) -> Self:
        """Each life-stress law replaced by its value at these covariates."""
        logs = {}

        def evaluated(path: str, child: Any) -> Any:
            if not isinstance(child, CovariateModel):
                return child._at(covariates)
            if isinstance(predictor := child._predictor(covariates), CovariateModel):
                return predictor
            domain = self._declared[path].domain
            value = domain.constrain(predictor, UNSTANDARDISED)
            if domain.link == "log":
                logs[path] = value, predictor
            return value

        family = self._map_children(evaluated)
        return family._replace(_known_logs=logs) if logs else family

    def _log_of(self, field: str, log: Callable[[Array], Array] = jnp.log) -> Array:
        """The log of a parameter. From a life-stress law it is right where the value overflows."""
        value, known = self.__dict__.get("_known_logs", {}).get(field, (None, None))
        return known if value is getattr(self, field) else log(getattr(self, field))
