"""What every distribution that is built from others shares."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import brief
from reliajax._distributions.base import Distribution
from reliajax._distributions.gating import gate_parameters
from reliajax._distributions.support import evaluate_anywhere, is_fixed
from reliajax._model.fields import is_component
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp
from reliajax._runtime.batching import gate_gradient


class Combinator(Distribution):
    """A subclass gives the `_inner_` hooks, which see only points inside the support.

    While a threshold is a hole the model's support is the whole line, so a fit calls the
    primitives outside the support of the filled distribution. They must allow that.
    """

    def __post_init__(self) -> None:
        for field in filter(is_component, dataclasses.fields(self)):
            self._require_components(field.name, getattr(self, field.name))
        super().__post_init__()

    def _require_components(self, name: str, value: Any) -> None:
        several, label = name == "components", f"{type(self).__name__}'s {name}"
        if isinstance(value, tuple | list) != several:
            wanted = "a tuple of distributions" if several else "one distribution"
            raise ValueError(f"{label} must be {wanted}; got {value!r}")
        for member in value if several else (value,):
            if not isinstance(member, Distribution):
                raise ValueError(
                    f"{label} takes distributions, such as rj.Weibull(); got {brief(member)}"
                )
        if several and len(value) < 2:
            raise ValueError(f"{label} must be two or more distributions; got {len(value)}")

    def _inner_logpdf(self, t: Point) -> Array:
        raise NotImplementedError

    def _inner_logcdf(self, t: Point) -> Array:
        raise NotImplementedError

    def _inner_logsf(self, t: Point) -> Array:
        raise NotImplementedError

    def _inner_log_hazard(self, t: Point) -> Array:
        return self._inner_logpdf(t) - self._inner_logsf(t)

    def _inner_quantile(self, log_h: Array) -> Array:
        """For a share of the units that does fail in the end."""
        return super()._quantile(log_h)

    def _logpdf(self, t: Point) -> Array:
        return self._guarded(self._inner_logpdf, t, -jnp.inf, -jnp.inf)

    def _logcdf(self, t: Point) -> Array:
        return self._guarded(self._inner_logcdf, t, -jnp.inf, 0.0)

    def _logsf(self, t: Point) -> Array:
        return self._guarded(self._inner_logsf, t, 0.0, -jnp.inf)

    def _log_hazard(self, t: Point) -> Array:
        return self._guarded(self._inner_log_hazard, t, -jnp.inf, jnp.nan)

    def _guarded(self, inner: Callable[[Point], Array], t: Point, below: Any, above: Any) -> Array:
        if all(map(is_fixed, self.support)):
            return inner(t)
        return evaluate_anywhere(self, inner, t, below, above)

    # ---- Units that never fail

    def _logpdf_anywhere(self, t: Point) -> Array:
        return evaluate_anywhere(self, self._inner_logpdf, t, -jnp.inf, -jnp.inf)

    def _logcdf_anywhere(self, t: Point) -> Array:
        return evaluate_anywhere(self, self._inner_logcdf, t, -jnp.inf, log1mexp(log_cure(self)))

    def _logsf_anywhere(self, t: Point) -> Array:
        return evaluate_anywhere(self, self._inner_logsf, t, 0.0, log_cure(self))

    def _quantile(self, log_h: Array) -> Array:
        if not self._may_be_defective:
            return self._inner_quantile(log_h)
        limit = jnp.log(-log_cure(self))
        never = log_h >= limit
        return jnp.where(never, jnp.inf, self._inner_quantile(jnp.where(never, limit - 1, log_h)))


def log_cure(dist: Any) -> Array:
    """The log of the share of units that never fail."""
    return dist._log_cure() if dist._may_be_defective else jnp.asarray(-jnp.inf)


def without_overflow(primitive: Callable[[Any, Point], Array], dist: Any, t: Point) -> Array:
    """Where a log is so low that its derivative could overflow, let none through.

    The term's share of a sum is then 0, and 0 × inf would make the sum's derivative NaN.
    """
    value = primitive(*jax.lax.stop_gradient((dist, t)))
    moderate = value > -math.sqrt(jnp.finfo(value.dtype).max)
    gated = gate_parameters(moderate, dist)
    return jnp.where(moderate, primitive(gated, gate_gradient(moderate, t)), value)
