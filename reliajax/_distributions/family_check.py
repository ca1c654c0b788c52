"""Finding the mistakes in a family's formulas that would otherwise give wrong numbers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import constant, epsilon
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._distributions.methods import in_working_precision
from reliajax._distributions.protocol import Scalar
from reliajax._distributions.rates import log_rate_of, with_log_rate
from reliajax._distributions.support import point_from_line
from reliajax._model.point import Point
from reliajax._runtime.precision import in_float64

# The shares of the failures at whose quantiles the formulas are compared.
_SHARES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
# Differences below epsilon to this power are put down to rounding.
_TOLERANCE_POWER = 0.4
# Two formulas for one value may differ by this many of those tolerances.
_COMPARISON_SLACK = 10
# The number of times, across the whole support, at which the CDF must not fall.
_SWEEP_POINTS = 801


@in_float64
def check_family(dist: Distribution) -> None:
    """Check that the formulas of your own family, at typical values, describe a distribution.

    It checks that the CDF rises from 0, that the density is its slope, that the two tails sum
    to 1, that a parameter declared with `rj.rate()` is one, and that gradients are finite. It
    does not check closed forms, such as `_mean`.

    Args:
        dist: One distribution, with a value for every parameter.

    Returns:
        None, if every check passes.

    Raises:
        ValueError: If a check fails. The message names the first, and a time at which it does.
            Also if `dist` is a batch, has a hole or still depends on covariates.

    Example:
        >>> rj.check_family(rj.Exponential(rate=0.001)) is None
        True
    """
    require_distribution(dist)
    if dist.batch_shape:
        raise ValueError(f"check one distribution at a time; got a batch of {dist.batch_shape}")
    for problem, (holds, times) in sorted(jax.device_get(_findings(dist)).items()):
        if not np.all(holds):
            time = times[np.argmin(holds)]
            place = f", at x = {time:.6g}" if np.isfinite(time) else ""
            raise ValueError(f"{dist!r}: {problem[1]}{place}")


@jax.jit
def _findings(dist: Distribution) -> dict[tuple[int, str], tuple[Array, Array]]:
    """For each problem, whether it is absent at some times, and those times.

    JAX sorts the keys of a dict, so each starts with the problem's place in the report.
    """
    dist, tolerance = in_working_precision(dist), epsilon() ** _TOLERANCE_POWER
    findings = _over_the_support(dist, tolerance) | _at_quantiles(dist, tolerance)
    return {(order, problem): found for order, (problem, found) in enumerate(findings.items())}


def _over_the_support(dist: Distribution, tolerance: float) -> dict[str, tuple[Array, Array]]:
    widest = 0.5 * np.log(np.finfo(jnp.result_type(float)).max)
    line = jnp.sinh(jnp.linspace(-1, 1, _SWEEP_POINTS) * np.arcsinh(widest))
    t = point_from_line(line, dist.support)
    logsf = dist._logsf_anywhere(t)
    lowest_so_far = jax.lax.cummin(jnp.where(jnp.isnan(logsf), jnp.inf, logsf))
    never_rises = ~(logsf > lowest_so_far + tolerance * (1 + jnp.abs(logsf)))
    return {
        "the cumulative hazard is negative": (~(logsf > tolerance), t.x),
        "the CDF must not fall": (never_rises, t.x),
    }


def _at_quantiles(dist: Distribution, tolerance: float) -> dict[str, tuple[Array, Array]]:
    failing = -jnp.expm1(dist._log_cure())
    x = dist._quantile(jnp.log(-jnp.log1p(-failing * constant(_SHARES))))
    t = Point.at(x)
    cdf, slope = jax.jvp(lambda x: jnp.exp(dist._logcdf(Point.at(x))), (x,), (jnp.ones_like(x),))
    # So near an end of the support, the rounding of the time itself spoils any comparison.
    start, end = dist.support
    at_an_end = jnp.minimum(x - start, end - x) <= tolerance * jnp.abs(x)

    def close(a: Array, b: Scalar) -> Array:
        return at_an_end | (jnp.abs(a - b) <= _COMPARISON_SLACK * tolerance * jnp.abs(b))

    gradients = jax.jacfwd(lambda d: d._logpdf(t) + d._logsf(t))(dist)
    finite = jnp.all(jnp.isfinite(jnp.stack([x, *jax.tree.leaves(gradients)])), axis=0)
    findings = {
        "the CDF must be a number that rises from 0 at the start of the support": (
            close(cdf, failing * constant(_SHARES))
            & jnp.isfinite(x)
            & (_starts_at_zero(dist, x[0])),
            x,
        ),
        "logcdf and logsf do not sum to 1": (close(cdf + jnp.exp(dist._logsf(t)), 1.0), x),
        "the density is not the slope of the CDF": (close(jnp.exp(dist._logpdf(t)), slope), x),
        "a derivative in the parameters is not finite": (at_an_end | finite, x),
    }
    if dist._rate_field is not None and dist._gamma_shape() is None:
        product = jnp.exp(log_rate_of(dist) + dist._log_exposure(t))
        doubled = with_log_rate(dist, log_rate_of(dist) + np.log(2.0))
        holds = close(product, -dist._logsf(t)) & close(doubled._logsf(t), 2 * dist._logsf(t))
        findings[f"{dist._rate_field} is declared a rate, but S is not exp(−θ A(x))"] = (holds, x)
    return findings


def _starts_at_zero(dist: Distribution, first_quantile: Array) -> Array:
    """A CDF that starts above 0 puts its first quantiles at the very start of the support."""
    return first_quantile != dist.support[0]
