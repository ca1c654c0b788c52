"""The formulas that a family leaves out, derived from those that it gives.

Each function is the default of the hook of the same name. It takes the first route that the
family's `_given_formulas` allow, so a complement or a derivative is the last resort.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from reliajax._distributions.plain_formulas import plain_exposure
from reliajax._distributions.protocol import DistributionLike
from reliajax._distributions.rates import log_rate_of
from reliajax._distributions.tail_mass import log_complement
from reliajax._model.point import Point
from reliajax._numerics.special.incomplete_gamma import log_gamma_tails
from reliajax._numerics.special.log_gamma import log_gamma1p_and_peak
from reliajax._numerics.special.logspace import log1mexp, log1mexp_neg_exp, log_neg_log

# Any one of these determines a distribution, and so does the exposure with a declared rate.
TAIL_FORMULAS = frozenset({"_log_cumhazard", "_logsf", "_logcdf"})


def logsf(dist: DistributionLike, t: Point) -> Array:
    if (shape := _exposure_shape(dist)) is not None:
        return log_gamma_tails(shape, _log_rate_times_exposure(dist, t))[1]
    if _has_log_cumhazard(dist):
        return -jnp.exp(dist._log_cumhazard(t))
    if "_logpdf" in dist._given_formulas:
        return log_complement(dist, t, type(dist)._logcdf, side=1)
    return log1mexp(dist._logcdf(t))


def logcdf(dist: DistributionLike, t: Point) -> Array:
    if (shape := _exposure_shape(dist)) is not None:
        return log_gamma_tails(shape, _log_rate_times_exposure(dist, t))[0]
    if _has_log_cumhazard(dist):
        return log1mexp_neg_exp(dist._log_cumhazard(t))
    if "_logpdf" in dist._given_formulas:
        return log_complement(dist, t, type(dist)._logsf, side=-1)
    return log1mexp(dist._logsf(t))


def log_cumhazard(dist: DistributionLike, t: Point) -> Array:
    if _has_log_cumhazard(dist) and _has_only_exposure(dist):
        return _log_rate_times_exposure(dist, t)
    return log_neg_log(dist._logsf(t), dist._logcdf(t))


def log_hazard(dist: DistributionLike, t: Point) -> Array:
    given = dist._given_formulas
    if "_logpdf" not in given:
        if "_logsf" in given:
            return _log_slope(lambda t: -dist._logsf(t), t)
        if "_log_cumhazard" in given:
            return _log_slope(dist._log_cumhazard, t) + dist._log_cumhazard(t)
        if _has_log_cumhazard(dist):
            return _log_rate_times_exposure_slope(dist, t)
    return dist._logpdf(t) - dist._logsf(t)


def logpdf(dist: DistributionLike, t: Point) -> Array:
    given = dist._given_formulas
    if "_log_hazard" in given:
        return dist._log_hazard(t) + dist._logsf(t)
    if (shape := _exposure_shape(dist)) is not None:
        log_z = _log_rate_times_exposure(dist, t)
        log_density_of_log_z = log_gamma_density_of_log(shape, log_z)
        return _log_product(_log_rate_times_exposure_slope(dist, t) - log_z, log_density_of_log_z)
    if "_logsf" in given or _has_log_cumhazard(dist):
        return _log_product(dist._log_hazard(t), dist._logsf(t))
    return _log_product(_log_slope(dist._logcdf, t), dist._logcdf(t))


def log_exposure(dist: DistributionLike, t: Point) -> Array:
    return dist._replace(**{str(dist._rate_field): 1.0})._log_cumhazard(t)


def log_gamma_density_of_log(shape: Array, log_z: Array) -> Array:
    """log(zᵃe⁻ᶻ/Γ(a)) for the shape a, in a form whose terms do not cancel when a is large."""
    log_ratio = log_z - jnp.log(shape)
    return log_gamma1p_and_peak(shape)[1] - shape * (jnp.expm1(log_ratio) - log_ratio)


def _has_only_exposure(dist: DistributionLike) -> bool:
    return not dist._given_formulas & TAIL_FORMULAS


def _exposure_shape(dist: DistributionLike) -> Array | None:
    """The gamma shape, if the formulas must come from a gamma-distributed exposure."""
    return dist._gamma_shape() if _has_only_exposure(dist) else None


def _has_log_cumhazard(dist: DistributionLike) -> bool:
    """Whether log H is given, either as it is or as log θ + log A."""
    if _has_only_exposure(dist):
        return dist._gamma_shape() is None
    return "_log_cumhazard" in dist._given_formulas


def _log_rate_times_exposure(dist: DistributionLike, t: Point) -> Array:
    return log_rate_of(dist) + dist._log_exposure(t)


def _log_rate_times_exposure_slope(dist: DistributionLike, t: Point) -> Array:
    if "exposure" in dist._given_formulas:
        # The slope of a plain A is right even where A itself has underflowed to 0.
        return log_rate_of(dist) + _log_slope(lambda t: plain_exposure(dist, t), t)
    return _log_rate_times_exposure(dist, t) + _log_slope(dist._log_exposure, t)


def _log_slope(function: Callable[[Point], Array], t: Point) -> Array:
    """The log of the derivative in the time."""
    x = jnp.asarray(t.x, float)
    return jnp.log(jax.jvp(lambda x: function(Point.at(x)), (x,), (jnp.ones_like(x),))[1])


def _log_product(log_slope: Array, log_tail: Array) -> Array:
    """The sum, which is −inf where the tail has vanished, even if the slope has overflowed."""
    return jnp.where(log_tail == -jnp.inf, -jnp.inf, log_slope + log_tail)
