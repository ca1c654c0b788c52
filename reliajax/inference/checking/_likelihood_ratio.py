"""The likelihood-ratio test of one fit against a larger one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax.inference._estimation import Tables
from reliajax.inference._fit_result import Fit
from reliajax.inference._results import Test
from reliajax.inference._space import members
from reliajax.inference.checking._goodness import simulated_pvalue
from reliajax.inference.resampling._samplers import Sampler, parametric_samplers
from reliajax.inference.resampling._simulation import (
    in_turn,
    refit,
    replicate,
    require_fit,
    samples_of,
    warn_of_failures,
)
from reliajax.numerics._arrays import (
    as_key,
    as_whole,
    epsilon,
    is_traced,
    namespace,
    require_choice,
)
from reliajax.numerics._batching import nan_unless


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

    Args:
        pvalue: "chi-square", with a degree of freedom for each extra parameter; "boundary", if
            the restriction puts one of them at the end of its range; or "bootstrap", which
            simulates the restricted fit, and needs a `key`.
    """
    require_choice("pvalue", pvalue, ("chi-square", "boundary", "bootstrap"))
    for name, fit in (("restricted", restricted), ("full", full)):
        require_fit(name, fit)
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

    same = _same_units(samples_of(restricted), samples_of(full))
    if not shape and not is_traced(same) and not same:
        raise ValueError("the two fits are of different data, so their likelihoods do not compare")
    statistic = nan_unless(same, _statistic(restricted, full))
    if not shape and not is_traced(statistic) and np.isnan(statistic):
        raise ValueError(
            "the restricted fit has the higher likelihood: either the models are not nested, or "
            "the full fit stopped at a local maximum. To rank any models, use rj.compare"
        )
    if pvalue != "bootstrap":
        return Test(statistic, _chi_square(statistic, extra, extra - (pvalue == "boundary")))

    if key is None:
        raise ValueError("pvalue='bootstrap' needs a key: pass key=jax.random.key(0)")
    if len(members(restricted.model)) != len(members(full.model)):
        raise ValueError("to be simulated, both fits need the same samples: pool with rj.Shared")
    replicates = as_whole("replicates", replicates)
    own = restricted, full, statistic, parametric_samplers(restricted.dist, samples_of(full))
    share, failed = in_turn(_by_simulation, shape, as_key(key), own, replicates=replicates)
    warn_of_failures(failed, replicates, "the p-value is conditional on both fits' success")
    return Test(statistic, share)


@jax.jit
def _statistic(restricted: Fit, full: Fit) -> Array:
    gain = full.loglik - restricted.loglik
    rounding = 256 * epsilon() * (jnp.abs(full.loglik) + full.n_units)
    return nan_unless(gain >= -rounding, 2.0 * jnp.maximum(gain, 0.0))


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
) -> tuple[Array, Array]:
    def analyse(tables: Tables) -> Array:
        return _statistic(refit(restricted, tables), refit(full, tables))

    draws = replicate(key, samplers, restricted.dist, replicates, analyse)
    return simulated_pvalue(seen, draws), jnp.sum(jnp.isnan(draws) & ~jnp.isnan(seen))


def _same_units(first: Tables, second: Tables) -> Any:
    """Whether both hold the same units, however those are ordered, grouped or split up.

    Sorted together, with the second's counts negated, each run of equal rows must sum to 0.
    """
    tables, xp = (*first, *second), namespace(first, second)
    names = [name for name in tables[0].covariates if all(name in t.covariates for t in tables)]

    def columns(table: Any, sign: float) -> Any:
        entry = xp.full(table.lower.shape, -np.inf) if table.entry is None else table.entry
        covariates = (table.covariates[name] for name in names)
        return xp.stack([sign * table.count, table.lower, table.upper, entry, *covariates])

    signs = [1.0] * len(first) + [-1.0] * len(second)
    rows = xp.concatenate(list(map(columns, tables, signs)), axis=-1)
    rows = xp.where(rows[0] == 0, 0.0, rows)
    rows = xp.take_along_axis(rows, xp.lexsort(rows[1:], axis=-1)[None], axis=-1)
    balance = xp.cumsum(rows[0], axis=-1)
    even = abs(balance) <= 4 * epsilon() * xp.sum(abs(rows[0]), axis=-1, keepdims=True)
    continues = xp.all(rows[1:, ..., 1:] == rows[1:, ..., :-1], axis=0)
    return xp.all(even[..., :-1] | continues, axis=-1) & even[..., -1]
