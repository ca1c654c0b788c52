"""Checking the components of a combinator, and evaluating one as a term of a sum."""

import math
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._core.checks import brief
from reliajax._distributions.base import Distribution
from reliajax._distributions.gating import gate_parameters
from reliajax._model.point import Point
from reliajax._runtime.batching import gate_gradient


def require_base(combinator: Distribution, base: object) -> None:
    label = f"{type(combinator).__name__}'s base"
    if isinstance(base, tuple | list):
        raise ValueError(f"{label} must be one distribution; got {base!r}")
    _require_distributions(label, [base])


def require_components(combinator: Distribution, components: object) -> None:
    label = f"{type(combinator).__name__}'s components"
    if not isinstance(components, tuple | list):
        raise ValueError(f"{label} must be a tuple of distributions; got {components!r}")
    _require_distributions(label, components)
    if len(components) < 2:
        raise ValueError(f"{label} must be two or more distributions; got {len(components)}")


def _require_distributions(label: str, values: Iterable[object]) -> None:
    for value in values:
        if not isinstance(value, Distribution):
            raise ValueError(
                f"{label} takes distributions, such as rj.Weibull(); got {brief(value)}"
            )


def without_overflow(
    log_term: Callable[[Distribution, Point], Array], dist: Distribution, t: Point
) -> Array:
    """log_term(dist, t), with no derivative where it is so low that one could overflow.

    The term's share of a sum is then 0, and 0 × inf would make the sum's derivative NaN.
    """
    value = log_term(*jax.lax.stop_gradient((dist, t)))
    # Above this, the square of the value in a second derivative is still finite.
    lowest = -math.sqrt(jnp.finfo(value.dtype).max)
    moderate = value > lowest
    gated = gate_parameters(moderate, dist)
    return jnp.where(moderate, log_term(gated, gate_gradient(moderate, t)), value)
