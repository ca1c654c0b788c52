"""Whether one life is stochastically shorter than another."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._core.record import Record
from reliajax._distributions.base import Distribution
from reliajax._distributions.ends import landmarks
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.methods import in_working_precision
from reliajax._distributions.properties.moments import mean_residual_life
from reliajax._distributions.support import evaluate_anywhere
from reliajax._model.parametric import in_domain
from reliajax._model.point import Point
from reliajax._runtime.precision import in_float64

# Log cumulative hazards: close together in the body, and out to e^±700 in the tails.
_FAR = np.geomspace(8.0, 700.0, 40)
_LEVELS = np.concatenate([-_FAR[::-1], np.linspace(-7.9, 7.9, 317), _FAR])
# Each mean residual life is an integral, so they are compared at fewer times.
_RESIDUAL_STRIDE = 8
# Mean residual lives agree if they are within this multiple of epsilon to this power, which is
# above the largest error that the quadrature accepts.
_RESIDUAL_SLACK, _RESIDUAL_POWER = 8, 0.4
# The relative error that a formula may have is taken as epsilon to this power.
_ROUNDING_POWER = 0.75
# Times nearer to 0 than the smallest float to this power are left out, as formulas underflow there.
_NEAR_ZERO_POWER = 0.9


class StochasticOrders(Record):
    """In which senses X is no longer-lived than Y, as `stochastic_orders` finds.

    The likelihood-ratio order implies the hazard-rate order, and that implies the other two.
    Each field is a boolean array with the batch shape of the two distributions.

    Attributes:
        usual: Whether S_X ≤ S_Y at all times.
        hazard_rate: Whether h_X ≥ h_Y at all times.
        mean_residual_life: Whether X's mean residual life is at most Y's at all ages.
        likelihood_ratio: Whether f_Y/f_X never falls.

    Example:
        >>> orders = rj.stochastic_orders(rj.Exponential(2.0), rj.Exponential(1.0))
        >>> bool(orders.usual), bool(orders.likelihood_ratio)
        (True, True)
    """

    usual: Array
    hazard_rate: Array
    mean_residual_life: Array
    likelihood_ratio: Array

    def __bool__(self) -> bool:
        raise TypeError("choose an order, as in rj.stochastic_orders(x, y).usual")

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={getattr(self, name)}" for name in self._leaf_names)
        return f"StochasticOrders({shown})"


@in_float64
def stochastic_orders(shorter: Distribution, longer: Distribution) -> StochasticOrders:
    """Check X ≤ Y in four orders, where X follows `shorter` and Y follows `longer`.

    Each order is checked at many quantiles of both distributions, far into their tails. False
    means that one of those times breaks the order, and True that none does.

    Args:
        shorter: The distribution of X, with a value for every parameter.
        longer: The distribution of Y, likewise.

    Returns:
        Whether the usual, hazard-rate, mean-residual-life and likelihood-ratio orders hold.

    Raises:
        ValueError: If either is not a distribution, has a hole or still depends on covariates.

    Example:
        >>> bool(rj.stochastic_orders(rj.Exponential(1.0), rj.Exponential(2.0)).hazard_rate)
        False
    """
    require_distribution(shorter)
    require_distribution(longer)
    return _orders(shorter, longer)


@jax.jit
def _orders(a: Distribution, b: Distribution) -> StochasticOrders:
    a, b = jax.lax.stop_gradient(in_working_precision((a, b)))
    x = _times(a, b)
    t = Point.at(x)

    log_ha, hazard_a, logpdf_a, size_a = _curves(a, t)
    log_hb, hazard_b, logpdf_b, size_b = _curves(b, t)
    valid = in_domain(a) & in_domain(b)
    valid &= (a.support[0] <= b.support[0]) & (a.support[1] <= b.support[1])
    usual = valid & _never_above(log_hb, log_ha, _rounding(log_ha, log_hb))
    # A hazard found as f/S has the rounding of the cumulative hazard.
    slack = _rounding(hazard_a, hazard_b, size_a, size_b)
    hazard_rate = usual & _never_above(hazard_b, hazard_a, slack)
    ratio, slack = logpdf_b - logpdf_a, _rounding(logpdf_a, logpdf_b, size_a, size_b)
    reached = jax.lax.cummax(jnp.where(jnp.isnan(ratio - slack), -jnp.inf, ratio - slack), axis=0)
    likelihood_ratio = hazard_rate & _never_above(reached, ratio, slack)

    ages = x[::_RESIDUAL_STRIDE]
    left_a, left_b = (
        jnp.where(ages >= dist.support[1], 0.0, mean_residual_life(dist, ages)) for dist in (a, b)
    )
    slack = _RESIDUAL_SLACK * epsilon() ** _RESIDUAL_POWER * left_b
    residual = in_domain(a) & in_domain(b) & _never_above(left_a, left_b, slack)
    residual &= jnp.any(left_a <= left_b + slack, axis=0)
    return StochasticOrders(usual, hazard_rate, hazard_rate | residual, likelihood_ratio)


def _curves(dist: Distribution, t: Point) -> tuple[Array, Array, Array, Array]:
    """log H, log h and log f, which are NaN where they cannot be computed, and then H or 0."""
    x = t.x
    log_h = evaluate_anywhere(dist, dist._log_cumhazard, t, -jnp.inf, jnp.inf)
    log_hazard = evaluate_anywhere(dist, dist._log_hazard, t, -jnp.inf, jnp.inf)
    # Inside the support, an infinite cumulative hazard is only an overflow.
    overflow = (x > dist.support[0]) & (x < dist.support[1]) & (log_h == jnp.inf)
    underflow = (x > dist.support[0]) & (log_h == -jnp.inf)
    logpdf = dist._logpdf_anywhere(t)
    size = jnp.where(jnp.isfinite(log_h), jnp.exp(log_h), 0.0)
    unusable = overflow | underflow | jnp.isnan(x)
    log_h, log_hazard, logpdf = (
        jnp.where(unusable, jnp.nan, v) for v in (log_h, log_hazard, logpdf)
    )
    return log_h, log_hazard, logpdf, size


def _times(a: Distribution, b: Distribution) -> Array:
    """The sorted times to check, with NaN last. They include both sides of each kink and end."""
    shape = jnp.broadcast_shapes(a.batch_shape, b.batch_shape)
    column = (-1, *(1,) * len(shape))
    around = 1.0 + epsilon() ** _ROUNDING_POWER * jnp.array([-1.0, 1.0]).reshape(column)
    parts = [dist._quantile(constant(_LEVELS).reshape(column)) for dist in (a, b)]
    parts += [time * around for dist in (a, b) for time in landmarks(dist)]
    x = jnp.concatenate([jnp.broadcast_to(part, (len(part), *shape)) for part in parts])
    usable = jnp.isfinite(x) & (jnp.abs(x) > float(jnp.finfo(x.dtype).tiny) ** _NEAR_ZERO_POWER)
    return jnp.sort(jnp.where(usable, x, jnp.nan), axis=0)


def _rounding(*logs: Array) -> Array:
    """The error that a sum or difference of these logs may have."""
    sizes = sum(jnp.where(jnp.isinf(log), 0.0, jnp.abs(log)) for log in logs)
    return epsilon() ** _ROUNDING_POWER * (1.0 + sizes)


def _never_above(low: Array, high: Array, slack: Array) -> Array:
    """Whether `low` never exceeds `high`, leaving out the times at which either is NaN."""
    return ~jnp.any(low > high + slack, axis=0)
