"""The likelihood-ratio test of one fit against a larger one."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, as_whole, require_choice
from reliajax._core.warnings import nan_with_warning
from reliajax._inference.bootstrap.failures import (
    nan_if_unreliable,
    require_fit,
    too_many_imprecise,
    warn_of_failures,
)
from reliajax._inference.bootstrap.simulation import Samples, parametric_samplers, refit, replicate
from reliajax._inference.bootstrap.supremum import supremum
from reliajax._inference.checking.loglik_difference import (
    UNRESOLVED_MESSAGE,
    is_resolved,
    loglik_difference,
)
from reliajax._inference.checking.pvalues import simulated_pvalue
from reliajax._inference.checking.same_units import same_units
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._inference.results import Test
from reliajax._likelihood.inputs import require_comparable
from reliajax._likelihood.likelihood import Sampler
from reliajax._model.holes import members
from reliajax._runtime.batching import member_keys, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

NullDistribution: TypeAlias = Literal["chi-square", "boundary", "bootstrap"]

# Two families that compute the same limiting distribution can differ by this much log-likelihood.
_NEGLIGIBLE_INCREASE = 1e-3
_ROUNDINGS_IN_A_TERM = 16  # the most that special functions lose, as a multiple of the usual error


class _Ratio(NamedTuple):
    statistic: Array  # NaN unless both likelihoods have a finite supremum
    nested: Array  # whether the full model does at least as well, as it must
    resolved: Array  # whether rounding leaves the statistic accurate enough


@in_float64
def likelihood_ratio_test(
    restricted: Fit,
    full: Fit,
    *,
    pvalue: NullDistribution = "chi-square",
    key: Array | None = None,
    replicates: int = 1999,
) -> Test:
    """Test a model against a larger one that contains it.

    The statistic is 2(ℓ_full − ℓ_restricted). Both fits must be by maximum likelihood and of the
    same units, which one may pool and the other keep in a tuple of samples. That the models are
    nested is for the caller to know. Both may be `rj.Model`s, but one of those cannot be tested
    against a distribution, as the constants in their log-likelihoods may differ.

    Args:
        restricted: The fit of the smaller model, or a batch of them.
        full: The fit of the larger model. It may have failed because its likelihood is highest at
            an end of a parameter's range; fit it with `throw=False`. If that end is the
            restricted model, the statistic is 0.
        pvalue: "chi-square", with a degree of freedom for each extra parameter; "boundary", an
            equal mixture of that and one with a degree fewer, if the restriction puts a
            parameter at the end of its range; or "bootstrap", which simulates the restricted
            fit. The first two hold in large samples, and only if the restricted model leaves no
            other parameter undetermined.
        key: A JAX random key, which "bootstrap" needs.
        replicates: The number of samples that "bootstrap" simulates.

    Returns:
        A `Test`. For batched or traced fits, it is NaN where a pair makes no test.

    Raises:
        ValueError: If a fit is not by "mle", if `full` has no more parameters, if the batch shapes
            differ, or if "bootstrap" has no key. For one concrete pair, also if a fit failed, if
            their data differs, or if the restricted fit has the higher likelihood.

    References:
        For "boundary", Self and Liang (1987), Asymptotic properties of maximum likelihood
        estimators and likelihood ratio tests under nonstandard conditions, JASA 82, 605-610.

    Example:
        >>> data = rj.datasets.load("ball_bearings")
        >>> constant, weibull = rj.fit(rj.Exponential(), data), rj.fit(rj.Weibull(), data)
        >>> test = rj.likelihood_ratio_test(constant, weibull)
        >>> round(float(test.statistic), 1), round(float(test.pvalue), 5)
        (15.5, 8e-05)
    """
    require_choice("pvalue", pvalue, get_args(NullDistribution))
    _require_nested_fits(restricted, full)
    require_comparable([restricted.model, full.model])
    shape, extra = full.batch_shape, len(full.labels) - len(restricted.labels)

    own = restricted._replace(data=None), full._replace(data=None)
    ratio, same_data = run_batch(_observed, shape, own, by_formula=pvalue != "bootstrap")
    statistic = ratio.statistic
    if not shape and not is_traced(ratio):
        _require_a_test(ratio, same_data, full)
    if float_dtype() == np.float32 or not is_traced(ratio):
        statistic = nan_with_warning(
            ~ratio.resolved, statistic, UNRESOLVED_MESSAGE.format("the test is")
        )
    if pvalue != "bootstrap":
        return Test(statistic, _chi_square(statistic, extra, extra - (pvalue == "boundary")))

    if key is None:
        raise ValueError("pvalue='bootstrap' needs a key: pass key=jax.random.key(0)")
    if len(members(restricted.model)) != len(members(full.model)):
        raise ValueError("to be simulated, both fits need the same samples: pool with rj.Shared")
    replicates = as_whole("replicates", replicates)
    samplers = parametric_samplers(restricted.dist, full._given_likelihoods())
    simulated, failed, unreliable = run_batch(
        _by_simulation,
        shape,
        (member_keys(as_key(key), shape), *own, statistic, samplers),
        one_at_a_time=True,
        replicates=replicates,
    )
    warn_of_failures(failed, replicates, "the p-value is conditional on both fits' success")
    return Test(statistic, nan_if_unreliable(unreliable, simulated))


def _require_nested_fits(restricted: Fit, full: Fit) -> None:
    """The checks that need no computation, and so apply to batched and traced fits too."""
    for name, fit in (("restricted", restricted), ("full", full)):
        require_fit(name, fit, limits=name == "full")
        if fit.method != "mle":
            raise ValueError(f"{name} must be fitted by 'mle', but its method is {fit.method!r}")
    if len(full.labels) <= len(restricted.labels):
        raise ValueError(
            f"the restricted fit comes first, and must estimate fewer parameters: it has "
            f"{len(restricted.labels)}, and the full one {len(full.labels)}"
        )
    if restricted.batch_shape != full.batch_shape:
        raise ValueError(
            f"the fits have the batch shapes {restricted.batch_shape} and {full.batch_shape}"
        )


def _require_a_test(ratio: _Ratio, same_data: Array, full: Fit) -> None:
    """For one concrete pair of fits, say why they make no test."""
    if not same_data:
        raise ValueError("the two fits are of different data, so their likelihoods do not compare")
    if not ratio.nested:
        raise ValueError(
            "the restricted fit has the higher likelihood: either the models are not nested, "
            "or the full fit stopped at a local maximum. To rank any models, use rj.compare"
        )
    if np.isnan(ratio.statistic):
        require_fit("full", full)


def _ratio(restricted: Fit, full: Fit, error_in_data: Array | float = 0.0) -> _Ratio:
    """`error_in_data` is how far rounding the data may have moved a log-likelihood."""
    low, high = supremum(restricted), supremum(full)
    increase, rounding = loglik_difference(low.terms, high.terms, full._likelihoods)
    rounding += error_in_data
    error = rounding + low.remaining_increase + high.remaining_increase
    defined = low.is_finite & high.is_finite
    tolerance = _NEGLIGIBLE_INCREASE + 2.0 * error
    nested = increase >= -tolerance - _ROUNDINGS_IN_A_TERM * rounding
    resolved = is_resolved(increase, error)
    # If the full fit's limit is the restricted model, the statistic is exactly 0, and p = 1.
    increase = jnp.where(~full._estimation.ok & (increase <= _NEGLIGIBLE_INCREASE), 0.0, increase)
    # The stored totals have lost digits, but they carry the derivatives.
    both_ok = restricted._estimation.ok & full._estimation.ok
    stored = jnp.where(both_ok, full.loglik - restricted.loglik, 0.0)
    increase += stored - jax.lax.stop_gradient(stored)
    statistic = nan_unless(defined, 2.0 * jnp.maximum(increase, 0.0))
    return _Ratio(statistic, nested | ~defined, resolved | ~defined)


def _observed(restricted: Fit, full: Fit, *, by_formula: bool) -> tuple[_Ratio, Array]:
    """The ratio, with NaN where it makes no test, and whether the fits are of the same data."""
    same, error_in_data = same_units(restricted._likelihoods, full._likelihoods)
    ratio = _ratio(restricted, full, error_in_data)
    usable = same & restricted._estimation.ok
    if by_formula:
        # Parameters that the data does not determine do not count as degrees of freedom.
        usable &= (full._estimation.status != Status.NOT_IDENTIFIED) | (ratio.statistic == 0)
    statistic = nan_unless(usable & ratio.nested & ratio.resolved, ratio.statistic)
    return _Ratio(statistic, ratio.nested, ratio.resolved | ~usable), same


@jax.jit
def _chi_square(statistic: Array, df: int, other_df: int) -> Array:
    """The upper tail of an equal mixture of two chi-square distributions."""
    tails = (
        jax.scipy.special.gammaincc(0.5 * k, 0.5 * statistic) * (k > 0) for k in (df, other_df)
    )
    return jnp.where(statistic == 0, 1.0, 0.5 * sum(tails))


def _by_simulation(
    key: Array,
    restricted: Fit,
    full: Fit,
    observed: Array,
    samplers: tuple[Sampler, ...],
    *,
    replicates: int,
) -> tuple[Array, Array, Array]:
    """The p-value, how many refits failed, and whether float32 lost too many."""

    def analyse(samples: Samples) -> tuple[Array, Array]:
        # A search from the observed estimates would try fewer starts than the observed one did.
        low, high = (refit(fit, samples, warm_start=False) for fit in (restricted, full))
        imprecise = (low.status == Status.IMPRECISE) | (high.status == Status.IMPRECISE)
        return _ratio(low, high).statistic, jnp.asarray(imprecise)

    draws, imprecise = replicate(key, samplers, restricted.dist, replicates, analyse)
    failed = jnp.sum(jnp.isnan(draws) & ~jnp.isnan(observed))
    return simulated_pvalue(observed, draws), failed, too_many_imprecise(imprecise)
