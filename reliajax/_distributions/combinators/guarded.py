"""The hooks that every combinator shares, which guard its formulas outside the support.

While a threshold is a hole, the model's support is the whole line. A fit then calls the hooks at
times outside the support of the filled distribution, which a plain family never sees. So a
combinator writes its formulas as `_inner_` methods, which see only points inside the support, and
takes its hooks from here.
"""

from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
from jax import Array

from reliajax._distributions.protocol import DistributionLike
from reliajax._distributions.support import evaluate_anywhere, is_fixed
from reliajax._model.point import Point
from reliajax._numerics.special.logspace import log1mexp


class Combinator(DistributionLike, Protocol):
    """A distribution with `_inner_` formulas."""

    def _inner_logpdf(self, t: Point) -> Array: ...
    def _inner_logcdf(self, t: Point) -> Array: ...
    def _inner_logsf(self, t: Point) -> Array: ...
    def _inner_log_hazard(self, t: Point) -> Array: ...


def log_cure(dist: DistributionLike) -> Array:
    """The log of the share of units that never fail."""
    return dist._log_cure() if dist._may_be_defective else jnp.asarray(-jnp.inf)


def logpdf(self: Combinator, t: Point) -> Array:
    return _guarded(self, self._inner_logpdf, t, -jnp.inf, -jnp.inf)


def logcdf(self: Combinator, t: Point) -> Array:
    return _guarded(self, self._inner_logcdf, t, -jnp.inf, 0.0)


def logsf(self: Combinator, t: Point) -> Array:
    return _guarded(self, self._inner_logsf, t, 0.0, -jnp.inf)


def log_hazard(self: Combinator, t: Point) -> Array:
    return _guarded(self, self._inner_log_hazard, t, -jnp.inf, jnp.nan)


def _guarded(
    dist: Combinator, inner: Callable[[Point], Array], t: Point, below: float, above: float
) -> Array:
    if all(map(is_fixed, dist.support)):
        return inner(t)
    return evaluate_anywhere(dist, inner, t, below, above)


# ---- At any time. Past the end of the support, the units that never fail still survive.


def logpdf_anywhere(self: Combinator, t: Point) -> Array:
    return evaluate_anywhere(self, self._inner_logpdf, t, -jnp.inf, -jnp.inf)


def logcdf_anywhere(self: Combinator, t: Point) -> Array:
    return evaluate_anywhere(self, self._inner_logcdf, t, -jnp.inf, log1mexp(log_cure(self)))


def logsf_anywhere(self: Combinator, t: Point) -> Array:
    return evaluate_anywhere(self, self._inner_logsf, t, 0.0, log_cure(self))


def quantile(dist: DistributionLike, inner: Callable[[Array], Array], log_h: Array) -> Array:
    """inner(log_h) for a share of the units that does fail in the end, and inf for any other."""
    if not dist._may_be_defective:
        return inner(log_h)
    limit = jnp.log(-log_cure(dist))
    never = log_h >= limit
    return jnp.where(never, jnp.inf, inner(jnp.where(never, limit - 1, log_h)))
