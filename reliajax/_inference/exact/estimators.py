"""The UMVUE, the maximum-likelihood estimate and the moment estimate of a quantity."""

from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon
from reliajax._distributions.rates import log_rate_of, rate_power_of
from reliajax._distributions.support import evaluate_anywhere, is_on_log_scale
from reliajax._inference.exact.conditional import ConditionalLife, log_gamma_ratio
from reliajax._inference.exact.pair_umvue import MOST_COMPONENTS, pair_umvue
from reliajax._inference.exact.problem import RateProblem, is_stress_strength, value_at
from reliajax._inference.exact.refusals import Refusal, first_refusal, nan_where_refused
from reliajax._inference.exact.sufficient import SufficientStatistic
from reliajax._model.point import Point
from reliajax._numerics.optimize.roots import increasing_root
from reliajax._quantities.base import Quantity
from reliajax._quantities.standard import Density, Hazard, Mean, Parameter, Reliability
from reliajax._runtime.batching import gate_gradient

ExactMethod: TypeAlias = Literal["umvue", "mle", "moments", "approximate-umvue"]

# The tolerances are empirical. The first three are powers of epsilon.
_MEAN_TOLERANCE_POWER = 0.4  # a mean may come from a quadrature, and so match less closely
_POWER_TOLERANCE_POWER = 0.5  # a power of the rate may come from a difference of logs
_MONOMIAL_TOLERANCE_POWER = 0.6  # between the log of a quantity and that of a monomial
_ROUNDING_ULPS = 64  # within which A(t) counts as equal to the exposure
# A quantity must match a monomial after these moves of the log rates, which are wide and irregular
# so that no other function matches by chance. In float32 they shrink, to stay in range.
_MONOMIAL_CHECKS, _FLOAT32_SHRINKAGE = (-12.0, -5.0, -1.3, 0.4, 2.3, 6.0, 12.0), 0.4


def require_estimator(problem: RateProblem, quantity: Quantity, method: ExactMethod) -> None:
    """Raise where the kinds of sample and of quantity already rule the method out."""
    if method == "moments" and not all(sample.complete for sample in problem.samples):
        raise ValueError('the moment estimator needs complete samples. Use method="mle" or "umvue"')
    if method in ("mle", "moments"):
        return
    if type(quantity) is Hazard and problem.samples[0].gamma_type:
        raise ValueError(f"{quantity!r} of a gamma-type family {Refusal.NO_UMVUE.value}")
    if not is_stress_strength(quantity):
        return
    if method == "umvue" and any(sample.poisson for sample in problem.samples):
        raise ValueError(
            f'{quantity!r} has no UMVUE under Bartholomew sampling. Use method="mle", or '
            '"approximate-umvue", whose bias vanishes as the expected failures grow'
        )
    strength = problem.members[0]
    if isinstance(strength, SufficientStatistic) and quantity.k > 1 and strength.gamma_type:
        raise ValueError(f"{quantity!r} with gamma-type strengths {Refusal.NO_UMVUE.value}")
    if isinstance(strength, SufficientStatistic) and MOST_COMPONENTS < quantity.k != quantity.s:
        raise ValueError(f"{quantity!r} {Refusal.INACCURATE.value}")


def estimate(
    problem: RateProblem, quantity: Quantity, *, method: ExactMethod, scale_family: bool
) -> tuple[Array, Array]:
    """The estimate, and the code of any refusal. `scale_family` says that A is a power of x."""
    problem, quantity = gate_gradient(problem.ok, (problem, quantity))
    if method == "mle":
        value = value_at(problem, quantity, problem.log_mle)
        refusal = first_refusal(
            (~jnp.isnan(value) | jnp.all(problem.log_mle > -jnp.inf), Refusal.NO_FAILURES)
        )
    elif method == "moments":
        log_rates = jnp.stack([_matching_log_rate(sample) for sample in problem.samples])
        value = quantity(problem.at(log_rates))
        refusal = first_refusal((jnp.all(jnp.isfinite(log_rates)), Refusal.NO_MATCHING_MEAN))
    else:
        value, refusal = _umvue(problem, quantity, scale_family)
    refusal = jnp.where(
        refusal == 0, first_refusal((~jnp.isnan(value), Refusal.UNDEFINED)), refusal
    )
    return nan_where_refused(value, problem.ok, refusal)


def _matching_log_rate(sample: SufficientStatistic) -> Array:
    """The log rate that gives the sample's mean, or NaN."""
    scale = jnp.log if is_on_log_scale(sample.family) else lambda mean: mean

    def excess(log_rate: Array) -> Array:
        mean = sample.at(log_rate).mean()
        # A mean fails to exist only where the rate is small, and the tail is heavy.
        return jnp.where(jnp.isnan(mean), -jnp.inf, scale(sample.mean) - scale(mean))

    root = increasing_root(excess, sample.log_typical)
    size = 1.0 + jnp.abs(scale(sample.mean))
    return jnp.where(
        jnp.abs(excess(root)) < epsilon() ** _MEAN_TOLERANCE_POWER * size, root, jnp.nan
    )


def _umvue(problem: RateProblem, quantity: Quantity, scale_family: bool) -> tuple[Array, Array]:
    if is_stress_strength(quantity):
        return pair_umvue(problem, quantity)
    sample = problem.samples[0]
    if type(quantity) is Parameter:
        power = 1.0 if quantity.power is None else quantity.power
        log_value, refusal = _log_power_umvue(sample, power / rate_power_of(sample.family))
        return jnp.exp(log_value), refusal
    if type(quantity) is Hazard:
        life = ConditionalLife.of(sample)
        exists = sample.poisson | (life.remaining_shape > 0)
        value = quantity(life.base) * life.remaining_shape / sample.information
        return value, first_refusal((exists, Refusal.TOO_FEW_FAILURES))
    if type(quantity) is Reliability or type(quantity) is Density:
        life = ConditionalLife.of(sample)
        if sample.poisson:
            return _bartholomew_umvue(life, quantity)
        exists = (type(quantity) is Reliability) | (life.remaining_shape > 0)
        return quantity(life), first_refusal((exists, Refusal.TOO_FEW_FAILURES))
    if type(quantity) is Mean and not (scale_family or sample.poisson):
        return quantity(ConditionalLife.of(sample)), first_refusal()
    return _monomial_umvue(problem, quantity)


def _bartholomew_umvue(
    life: ConditionalLife, quantity: Reliability | Density
) -> tuple[Array, Array]:
    """Past A(t) = E, the unbiased (1 − A/E)^N changes sign with N, and so is refused."""
    t = Point.at(jnp.asarray(quantity.t))
    log_share = evaluate_anywhere(life, life.log_exposure_share, t, -jnp.inf, -jnp.inf)
    rounding = _ROUNDING_ULPS * epsilon() * (1.0 + jnp.abs(log_rate_of(life.base)))
    if type(quantity) is Density:
        return quantity(life), first_refusal((log_share < -rounding, Refusal.PAST_THE_EXPOSURE))
    # With no failures the estimate is 1 even at A(t) = E, where it is 0^0.
    is_one = (life.remaining_shape == 0) & (t.x < life.support[1])
    value = jnp.where(is_one, 1.0, quantity(life))
    return value, first_refusal((log_share <= rounding, Refusal.PAST_THE_EXPOSURE))


def _log_power_umvue(sample: SufficientStatistic, power: ArrayLike) -> tuple[Array, Array]:
    """The log of the UMVUE of θ^power, which is Γ(a)/Γ(a − power)/T^power."""
    power = jnp.asarray(power, sample.log_total.dtype)
    nearest = jnp.round(power)
    whole = jnp.abs(power - nearest) <= epsilon() ** _POWER_TOLERANCE_POWER
    shape = sample.shape + sample.poisson
    power = jnp.where(whole, nearest, power) if sample.poisson else power
    enough = shape - power > epsilon() ** _POWER_TOLERANCE_POWER * shape
    log_value = log_gamma_ratio(shape, jnp.where(enough, power, 0.0)) - power * sample.log_total
    if not sample.poisson:
        return log_value, first_refusal((enough, Refusal.TOO_FEW_FAILURES))
    refusal = first_refusal((whole & (nearest >= 0), Refusal.NOT_A_WHOLE_POWER))
    return jnp.where(enough, log_value, -jnp.inf), refusal


def _monomial_umvue(problem: RateProblem, quantity: Quantity) -> tuple[Array, Array]:
    """For a constant times powers of the rates, such as a Weibull quantile or a ratio of rates."""
    typical, powers, is_monomial = _fit_monomial(problem, quantity)
    refusal = first_refusal((is_monomial, Refusal.NO_UMVUE))
    log_factor = jnp.zeros_like(typical)
    for index, sample in enumerate(problem.samples):
        log_value, own = _log_power_umvue(sample, powers[..., index])
        log_factor += log_value - powers[..., index] * sample.log_typical
        refusal = jnp.where(refusal == 0, own, refusal)
    return typical * jnp.exp(log_factor), refusal


def _fit_monomial(problem: RateProblem, quantity: Quantity) -> tuple[Array, Array, Array]:
    """The value at the typical rates, the power of each rate, and whether those describe it."""
    size = len(problem.samples)
    # Steps that change each rate's own parameter by a factor of e at most.
    steps = jnp.stack([jnp.minimum(jnp.abs(rate_power_of(s.family)), 1.0) for s in problem.samples])
    # Each check moves the rates in different proportions.
    proportions = np.cos(np.outer(np.arange(1.0, len(_MONOMIAL_CHECKS) + 1), np.arange(size)))
    checks = np.array(_MONOMIAL_CHECKS)[:, None] * proportions
    checks *= 1.0 if steps.dtype == np.float64 else _FLOAT32_SHRINKAGE
    moves = np.concatenate([np.zeros((1, size)), np.eye(size), checks]) * steps
    values = jax.vmap(lambda move: quantity(problem.at(problem.log_typical + move)))(moves)
    logs = jnp.moveaxis(jnp.log(values[1:] / values[0]), 0, -1)
    powers = logs[..., :size] / steps
    predicted = jnp.sum(powers[..., None, :] * moves[1 + size :], axis=-1)
    errors = jnp.abs(logs[..., size:] - predicted)
    tolerance = epsilon() ** _MONOMIAL_TOLERANCE_POWER * (1.0 + jnp.abs(predicted))
    tolerance *= 1.0 + jnp.max(jnp.abs(problem.log_typical))
    return values[0], powers, jnp.all(errors <= tolerance, axis=-1)
