"""Intervals and tests from the delta method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from reliajax._core.types import Alternative, LinkName, Side
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.results import Interval, Test, normal_test
from reliajax._likelihood.types import ModelLike
from reliajax._numerics.eigen import length
from reliajax._quantities.base import Quantity
from reliajax._quantities.links import LINKS, Link
from reliajax._runtime.batching import gate_gradient, nan_unless


class Linearised(NamedTuple):
    """A quantity at the estimate, and its value and standard error on the scale of a link."""

    estimate: Array
    centre: Array
    stderr: Array
    link: Link[Array]


def plug_in(estimation: Estimation, quantity: Quantity) -> Array:
    coordinates, point = estimation.guarded()
    quantity = gate_gradient(estimation.ok, quantity)
    return nan_unless(estimation.ok, quantity(coordinates.constrain(point)))


def linearise(estimation: Estimation, quantity: Quantity, link: LinkName | None) -> Linearised:
    """The delta method, on the scale of `link` or else on the quantity's natural one."""
    coordinates, point = estimation.guarded()
    quantity = gate_gradient(estimation.ok, quantity)
    dist = coordinates.constrain(point)
    natural = quantity._link(dist)
    scale = LINKS[link or natural]

    def linked(dist: ModelLike) -> Array:
        return quantity._linked(dist) if link in (None, natural) else scale.forward(quantity(dist))

    centre, linear = jax.linearize(lambda point: linked(coordinates.constrain(point)), point)
    factor = jnp.where(estimation.ok, estimation.covariance_factor, 0.0)
    loadings = jax.vmap(linear, 1, -1)(factor)
    # At an end of its range, as R(0) is, a quantity does not depend on the parameters.
    stderr = length(jnp.where(jnp.isinf(centre)[..., None], 0.0, loadings))
    estimate, centre, stderr = nan_unless(estimation.ok, (quantity(dist), centre, stderr))
    return Linearised(estimate, centre, stderr, scale)


def standard_error(estimation: Estimation, quantity: Quantity) -> Array:
    return linearise(estimation, quantity, "identity").stderr


def wald_interval(
    estimation: Estimation, quantity: Quantity, tail: Array, *, side: Side, link: LinkName | None
) -> Interval:
    local = linearise(estimation, quantity, link)
    margin = -ndtri(gate_gradient(estimation.ok, tail)) * local.stderr
    return on_own_scale(local, local.centre - margin, local.centre + margin, side)


def on_own_scale(local: Linearised, lower: Array, upper: Array, side: Side) -> Interval:
    """An interval from its bounds on the scale of the link. A NaN bound makes an open end NaN."""
    lower = jnp.where(jnp.isnan(upper), jnp.nan, -jnp.inf) if side == "upper" else lower
    upper = jnp.where(jnp.isnan(lower), jnp.nan, jnp.inf) if side == "lower" else upper
    return Interval(local.estimate, local.link.inverse(lower), local.link.inverse(upper))


def wald_test(
    estimation: Estimation,
    quantity: Quantity,
    null: Array,
    *,
    alternative: Alternative,
    link: LinkName | None,
) -> Test:
    local = linearise(estimation, quantity, link)
    distance = local.centre - local.link.forward(gate_gradient(estimation.ok, null))
    return normal_test(distance / local.stderr, alternative)
