"""What a family supplies, with a default for all that can be derived.

`Distribution` builds the public methods on these hooks.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.record import Record
from reliajax._distributions.support import inner_point, is_fixed
from reliajax._model.covariate_model import CovariateModel
from reliajax._model.fields import Declaration, Value
from reliajax._model.parametric import (
    batch_shape,
    check_parameters,
    children,
    declarations,
    declare_bare_fields,
    is_open,
    map_children,
    params,
)
from reliajax._model.point import Point
from reliajax._model.sample_summary import SampleSummary
from reliajax._numerics.special.logspace import log1mexp, log_neg_log
from reliajax._numerics.special.wide_log import wide_log


class Family(Record):
    """A family gives `_logpdf`, `_logcdf` and `_logsf`, or enough of them to derive the rest.

    These hooks are called only with points inside the support, and with no holes.
    """

    _declared: ClassVar[dict[str, Declaration]] = {}

    def __init_subclass__(cls) -> None:
        declare_bare_fields(cls)
        super().__init_subclass__()
        cls._declared = declarations(cls)
        rates = [name for name, d in cls._declared.items() if d.rate_power is not None]
        if len(rates) > 1:
            raise TypeError(f"{cls.__name__} declares more than one rate: {rates}")
        cls._rate_field = rates[0] if rates else None

    def __post_init__(self) -> None:
        check_parameters(self)
        self._set(
            **{n: c._filling(self, n) for n, c in children(self) if isinstance(c, CovariateModel)}
        )

    @property
    def params(self) -> dict[str, Value]:
        """The parameters by path, such as "shape" or "base.rate". A hole's value is None."""
        return params(self)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return batch_shape(self)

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

    def _log_gamma_shape(self) -> Any:
        shape = self._gamma_shape()
        return 0.0 if shape is None else jnp.log(shape)

    # ---- Starting values

    # ---- For fitting

    @property
    def _multimodal(self) -> bool:
        """Whether a fit should try all its starts, and not stop at the first maximum."""
        return False

    def _guess(self, summary: SampleSummary) -> Mapping[str, ArrayLike] | None:
        """Starting values for this family's own parameters, other than the rate.

        Each is a scalar, or a vector with an entry for each of several starts, best first.
        Any parameter of `self` may be a hole. With None, a fit tries a grid of guesses.
        """
        return None

    def _known_or(self, name: str, guess: Any) -> Any:
        """For a guess that depends on another parameter, which the user may have given."""
        return guess if is_open(value := getattr(self, name)) else value

    def _given(self, name: str, change: Callable[[Any], Any] = lambda value: value) -> Any:
        """change(the parameter), or None if it is to be estimated."""
        return None if is_open(value := getattr(self, name)) else change(value)

    # ---- Components and covariates

    def _components(self) -> list[tuple[str, "Family"]]:
        return [(path, child) for path, child in children(self) if isinstance(child, Family)]

    def _covariate_models(self) -> list[CovariateModel]:
        """The life-stress laws that still need covariates."""
        own = [child for _, child in children(self) if isinstance(child, CovariateModel)]
        return own + [law for _, child in self._components() for law in child._covariate_models()]

    def _profile_names(self) -> set[str]:
        """The stresses that change over time, which `_held_at` can hold constant."""
        return {name for _, child in self._components() for name in child._profile_names()}

    def _held_at(self, condition: Mapping[str, Any]) -> Any:
        """The distribution with each stress profile replaced by this constant condition."""
        return map_children(
            self, lambda _, child: child._held_at(condition) if isinstance(child, Family) else child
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
            value = domain.invert_link(predictor)
            if domain.link == "log":
                logs[path] = value, predictor
            return value

        family = map_children(self, evaluated)
        return family._replace(_known_logs=logs) if logs else family

    def _log_of(self, field: str, log: Callable[[Array], Array] = jnp.log) -> Array:
        """The log of a parameter. From a life-stress law it is right where the value overflows."""
        value, known = self.__dict__.get("_known_logs", {}).get(field, (None, None))
        return known if value is getattr(self, field) else log(getattr(self, field))
