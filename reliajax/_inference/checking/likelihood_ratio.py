"""The likelihood-ratio test of one fit against a larger one."""

from typing import NamedTuple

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
from reliajax._inference.checking.gains import IMPRECISE, gain, is_resolved
from reliajax._inference.checking.goodness import simulated_pvalue
from reliajax._inference.checking.same_units import same_units
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import Status
from reliajax._inference.results import Test
from reliajax._likelihood.likelihood import Sampler
from reliajax._model.holes import members
from reliajax._runtime.batching import member_keys, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

# In log-likelihood. Two families can differ by this much in how they compute one limiting law.
_NEGLIGIBLE_GAIN = 1e-3
_ROUNDINGS_IN_A_TERM = 16  # the most that special functions lose, as a multiple of the usual error


class _Ratio(NamedTuple):
    statistic: Array  # NaN unless both likelihoods have a supremum
    nested: Array  # whether the full model does at least as well, as it must
    resolved: Array


@in_float64
def likelihood_ratio_test(
    restricted: Fit,
    full: Fit,
    *,
    pvalue: str = "chi-square",
    key: Array | None = None,
    replicates: int = 1999,
) -> Test:
    """Test a model against a larger one that contains it, by twice the gain in log-likelihood.

    Both must be maximum-likelihood fits of the same units, which one may pool and the other keep
    in a tuple of samples. That the models are nested is for the caller to know.

    The full fit may have failed because its likelihood is highest at an end of a parameter's
    range; fit it with `throw=False`. If that end is the restricted model, the statistic is 0.

    Args:
        pvalue: "chi-square", with a degree of freedom for each extra parameter; "boundary", if
            the restriction puts one of them at the end of its range; or "bootstrap", which
            simulates the restricted fit, and needs a `key`. The first two are large-sample laws,
            and hold only if the restricted model leaves no other parameter undetermined.
    """
    require_choice("pvalue", pvalue, ("chi-square", "boundary", "bootstrap"))
    for name, fit in (("restricted", restricted), ("full", full)):
        require_fit(name, fit, limits=name == "full")
        if fit.method != "mle":
            raise ValueError(f"{name} must be fitted by 'mle', but its method is {fit.method!r}")
    extra = len(full.labels) - len(restricted.labels)
    if extra < 1:
        raise ValueError(
            f"the restricted fit comes first, and must estimate fewer parameters: it has "
            f"{len(restricted.labels)}, and the full one {len(full.labels)}"
        )
    shape = full.batch_shape
    if restricted.batch_shape != shape:
        raise ValueError(f"the fits have the batch shapes {restricted.batch_shape} and {shape}")

    own = restricted._replace(data=None), full._replace(data=None)
    ratio, same = run_batch(_observed, shape, own, by_formula=pvalue != "bootstrap")
    statistic = ratio.statistic
    if not shape and not is_traced(ratio):
        if not same:
            raise ValueError(
                "the two fits are of different data, so their likelihoods do not compare"
            )
        if not ratio.nested:
            raise ValueError(
                "the restricted fit has the higher likelihood: either the models are not nested, "
                "or the full fit stopped at a local maximum. To rank any models, use rj.compare"
            )
        if np.isnan(statistic):
            require_fit("full", full)
    if float_dtype() == np.float32 or not is_traced(ratio):
        statistic = nan_with_warning(~ratio.resolved, statistic, IMPRECISE.format("the test is"))
    if pvalue != "bootstrap":
        return Test(statistic, _chi_square(statistic, extra, extra - (pvalue == "boundary")))

    if key is None:
        raise ValueError("pvalue='bootstrap' needs a key: pass key=jax.random.key(0)")
    if len(members(restricted.model)) != len(members(full.model)):
        raise ValueError("to be simulated, both fits need the same samples: pool with rj.Shared")
    replicates = as_whole("replicates", replicates)
    simulated = *own, statistic, parametric_samplers(restricted.dist, full._given_likelihoods())
    share, failed, unreliable = run_batch(
        _by_simulation,
        shape,
        (member_keys(as_key(key), shape), *simulated),
        one_at_a_time=True,
        replicates=replicates,
    )
    warn_of_failures(failed, replicates, "the p-value is conditional on both fits' success")
    return Test(statistic, nan_if_unreliable(unreliable, share))


def _ratio(restricted: Fit, full: Fit, error_in_data: Array | float = 0.0) -> _Ratio:
    low, high = supremum(restricted), supremum(full)
    rise, rounding = gain(low.terms, high.terms, full._likelihoods)
    rounding += error_in_data
    error, defined = (
        rounding + low.remaining_increase + high.remaining_increase,
        low.bounded & high.bounded,
    )
    slack = _NEGLIGIBLE_GAIN + 2.0 * error
    nested = rise >= -slack - _ROUNDINGS_IN_A_TERM * rounding
    resolved = is_resolved(rise, error)
    # A search that ran off toward the restricted model gains exactly nothing, and has p = 1.
    rise = jnp.where(~full._estimation.ok & (rise <= _NEGLIGIBLE_GAIN), 0.0, rise)
    # The stored totals have lost digits, but they carry the derivatives.
    stored = jnp.where(
        restricted._estimation.ok & full._estimation.ok, full.loglik - restricted.loglik, 0.0
    )
    rise += stored - jax.lax.stop_gradient(stored)
    statistic = nan_unless(defined, 2.0 * jnp.maximum(rise, 0.0))
    return _Ratio(statistic, nested | ~defined, resolved | ~defined)


def _observed(restricted: Fit, full: Fit, *, by_formula: bool) -> tuple[_Ratio, Array]:
    """The ratio, with NaN where it makes no test, and whether the fits are of the same data."""
    same, error_in_data = same_units(restricted._likelihoods, full._likelihoods)
    ratio = _ratio(restricted, full, error_in_data)
    usable = same & restricted._estimation.ok
    if by_formula:
        # Parameters that the data do not determine are no degrees of freedom.
        usable &= (full._estimation.status != Status.NOT_IDENTIFIED) | (ratio.statistic == 0)
    statistic = nan_unless(usable & ratio.nested & ratio.resolved, ratio.statistic)
    return _Ratio(statistic, ratio.nested, ratio.resolved | ~usable), same


@jax.jit
def _chi_square(statistic: Array, freedom: int, other: int) -> Array:
    """The upper tail of an equal mixture of two chi-square laws."""
    tails = (
        jax.scipy.special.gammaincc(0.5 * k, 0.5 * statistic) * (k > 0) for k in (freedom, other)
    )
    return jnp.where(statistic == 0, 1.0, 0.5 * sum(tails))


def _by_simulation(
    key: Array,
    restricted: Fit,
    full: Fit,
    seen: Array,
    samplers: tuple[Sampler, ...],
    *,
    replicates: int,
) -> tuple[Array, Array, Array]:
    def analyse(samples: Samples) -> tuple[Array, Array]:
        # A search from the observed estimates would try fewer starts than the observed one did.
        low, high = (refit(fit, samples, warm_start=False) for fit in (restricted, full))
        imprecise = (low.status == Status.IMPRECISE) | (high.status == Status.IMPRECISE)
        return _ratio(low, high).statistic, imprecise

    draws, imprecise = replicate(key, samplers, restricted.dist, replicates, analyse)
    failed = jnp.sum(jnp.isnan(draws) & ~jnp.isnan(seen))
    return simulated_pvalue(seen, draws), failed, too_many_imprecise(imprecise)
