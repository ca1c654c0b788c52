"""Tests of goodness of fit."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, as_whole, brief, require, require_choice
from reliajax._core.warnings import nan_with_warning, warn
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import entry_times
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_filled
from reliajax._inference.bootstrap.failures import (
    nan_if_unreliable,
    require_fit,
    too_many_imprecise,
    warn_of_failures,
)
from reliajax._inference.bootstrap.simulation import parametric_samplers, refit, replicate
from reliajax._inference.bootstrap.supremum import dist_at_supremum, supremum
from reliajax._inference.checking.pvalues import simulated_pvalue, textbook_pvalue
from reliajax._inference.checking.statistics import Statistic, statistics
from reliajax._inference.fit.result import Fit
from reliajax._inference.results import Test, pvalue_from_tails
from reliajax._likelihood.inputs import paired
from reliajax._likelihood.joint import JointLikelihood
from reliajax._likelihood.life.checks import is_possible
from reliajax._likelihood.life.likelihood import life_tables
from reliajax._likelihood.likelihood import Likelihoods, Sampler
from reliajax._likelihood.types import DataLike, ModelLike
from reliajax._model.holes import members
from reliajax._model.parametric import batch_shape, broadcast, in_domain
from reliajax._runtime.batching import member_keys, nan_unless
from reliajax._runtime.compile import run_batch
from reliajax._runtime.precision import in_float64

PValueMethod: TypeAlias = Literal["bootstrap", "textbook"]
Tables: TypeAlias = tuple[LifeData, ...]

# With more failures, the spacings between them are only a few of float32's last digits.
_MOST_SPACINGS_IN_FLOAT32 = 2**14


@overload
def goodness_of_fit(
    fit: Fit | ModelLike,
    statistic: Statistic = ...,
    *,
    key: Array | None = ...,
    pvalue: PValueMethod = ...,
    replicates: int = ...,
    data: DataLike | None = ...,
    design: Design | Sequence[Design | None] | None = ...,
    max_units: int | None = ...,
) -> Test: ...


@overload
def goodness_of_fit(
    fit: Fit | ModelLike,
    statistic: list[Statistic] | tuple[Statistic, ...],
    *,
    key: Array | None = ...,
    pvalue: PValueMethod = ...,
    replicates: int = ...,
    data: DataLike | None = ...,
    design: Design | Sequence[Design | None] | None = ...,
    max_units: int | None = ...,
) -> dict[Statistic, Test]: ...


@in_float64
def goodness_of_fit(
    fit: Fit | ModelLike,
    statistic: Statistic | Sequence[Statistic] = "ad",
    *,
    key: Array | None = None,
    pvalue: PValueMethod = "bootstrap",
    replicates: int = 1999,
    data: DataLike | None = None,
    design: Design | Sequence[Design | None] | None = None,
    max_units: int | None = None,
) -> Test | dict[Statistic, Test]:
    """Test that the data came from the fitted model.

    Each unit's time becomes its residual H(x) − H(entry), which under the model is a unit
    exponential. A statistic compares that distribution with the Kaplan-Meier estimate from the
    residuals, or with Turnbull's for interval data.

    Args:
        fit: A `Fit`; or, with `data`, a distribution that was chosen without looking at it. A
            fit whose likelihood is highest at an end of a parameter's range is tested there.
        statistic: "ks" (Kolmogorov-Smirnov), "cvm" (Cramér-von Mises), "ad" (Anderson-Darling)
            or "gini" (of the spacings between failures); or a list of them.
        key: A JAX random key, for any p-value that is simulated.
        pvalue: "bootstrap" refits the model to simulated samples. "textbook" takes the
            parameters as known, and so is too large if they were estimated. It is a formula for
            a complete sample, and for "gini"; otherwise it too is simulated.
        replicates: The number of simulated samples.
        data: The data on which to test a distribution. A `Fit` has its own.
        design, max_units: As for `bootstrap`.

    Returns:
        A `Test`; or for a list of statistics a dict of them, from one set of refits. For a tuple
        of samples, the arrays have a last axis with an entry for each sample.

    Raises:
        ValueError: If an argument is invalid; if one concrete fit failed; if the model is not a
            distribution of one life; if a simulated p-value has no key; or if "gini" is asked of
            interval data, or of fewer than 2 failures.

    Example:
        >>> dist, times = rj.Exponential(1.0), [0.1, 0.4, 0.5]
        >>> test = rj.goodness_of_fit(dist, "ks", data=times, pvalue="textbook")
        >>> round(float(test.statistic), 4), round(float(test.pvalue), 4)
        (0.6065, 0.135)
    """
    names = (statistic,) if isinstance(statistic, str) else tuple(statistic)
    for name in names or (None,):
        require_choice("statistic", name, get_args(Statistic))
    require_choice("pvalue", pvalue, get_args(PValueMethod))
    dist, likelihoods = _hypothesis(fit, data)
    if any(isinstance(each, JointLikelihood) for each in likelihoods):
        raise ValueError("these tests are of one life: test each with fit.dist.marginal(i), data=")
    samples = life_tables(likelihoods, "a test of fit")
    if "gini" in names:
        _require_spacings(samples)
    shape, tables = samples[0].batch_shape, tuple(sample._table() for sample in samples)

    if pvalue == "textbook" and all(_has_formula(name, s) for name in names for s in samples):
        values, pvalues = run_batch(_by_formula, shape, (dist, tables), names=names)
    else:
        if key is None:
            reason = "pvalue='textbook' has no formula for censored data"
            reason = reason if pvalue == "textbook" else "the p-value comes from a bootstrap"
            raise ValueError(f"{reason}, so it needs a key: pass key=jax.random.key(0)")
        replicates = as_whole("replicates", replicates)
        samplers = parametric_samplers(dist, likelihoods, design, max_units)
        to_refit = None
        if isinstance(fit, Fit) and pvalue == "bootstrap":
            to_refit = fit._replace(data=None, _likelihoods=())
        values, pvalues, failed, unreliable = run_batch(
            _by_simulation,
            shape,
            (member_keys(as_key(key), shape), dist, tables, samplers, to_refit),
            one_at_a_time=True,
            names=names,
            replicates=replicates,
        )
        warn_of_failures(failed, replicates, "the p-value is conditional on a fit's success")
        pvalues = nan_if_unreliable(unreliable, pvalues)
    if not shape and not is_traced(values) and np.any(np.isnan(values)):
        warn("a statistic is NaN, as the data's own distribution could not be estimated")

    sample = slice(None) if isinstance(dist, tuple) else 0
    tests = {
        name: Test(values[..., sample, index], pvalues[..., sample, index])
        for index, name in enumerate(names)
    }
    if "gini" in names:
        tests["gini"] = _checked_gini(tests["gini"], tables, isinstance(dist, tuple))
    return tests[statistic] if isinstance(statistic, str) else tests


def _hypothesis(fit: Fit | ModelLike, data: DataLike | None) -> tuple[ModelLike, Likelihoods]:
    """The distribution and the samples, with the same batch axes."""
    if data is None:
        if not isinstance(fit, Fit):
            raise ValueError(
                f"give a result of rj.fit, or a distribution and data=; got {brief(fit)}"
            )
        return _dist_to_test(fit), fit._given_likelihoods()
    if isinstance(fit, Fit):
        raise ValueError("a fit has its own data. To test it on other data, pass fit.dist")
    dist, samples = paired(fit, data)
    shape = np.broadcast_shapes(batch_shape(dist), *(sample.batch_shape for sample in samples))
    for (_, member), sample in zip(members(dist), samples, strict=True):
        require_filled(member)
        if not shape:
            sample.require_possible(member)
    return broadcast(dist, shape), tuple(sample.broadcast_to(shape) for sample in samples)


def _dist_to_test(fit: Fit) -> ModelLike:
    """The fitted distribution, or its limit at an end of a parameter's range."""
    require_fit("fit", fit, limits=True)
    if not is_traced(fit.ok) and np.all(fit.ok):
        return fit.dist
    dist = run_batch(_fitted_dist, fit.batch_shape, (fit._replace(data=None),))
    if not fit.batch_shape and not is_traced(dist) and not in_domain(dist):
        require_fit("fit", fit)
    return dist


def _fitted_dist(fit: Fit) -> ModelLike:
    return dist_at_supremum(fit._estimation, supremum(fit))


def _checked_gini(test: Test, tables: Tables, is_tuple: bool) -> Test:
    """NaN for a sample whose spacings float32 cannot hold."""
    is_long = max(table.lower.shape[-1] for table in tables) > _MOST_SPACINGS_IN_FLOAT32
    if float_dtype() == np.float64 or not is_long:
        return test
    rows = jnp.stack([jnp.sum(t.failed & (t.count > 0), axis=-1) for t in tables], axis=-1)
    message = (
        "float32 cannot resolve so many spacings, so the Gini test is NaN; use rj.enable_x64()"
    )
    return nan_with_warning(
        (rows if is_tuple else rows[..., 0]) > _MOST_SPACINGS_IN_FLOAT32, test, message
    )


def is_univariate(dist: ModelLike) -> bool:
    return all(isinstance(member, Distribution) for _, member in members(dist))


def _require_spacings(samples: Tables) -> None:
    """The Gini test needs the times between exact failures."""
    for sample in samples:
        if sample._has_intervals:
            raise ValueError("the Gini test needs exact failure times, but the data has intervals")
        if not sample.batch_shape:
            require("the Gini test", sample.n_failures > 1, "needs at least 2 failures")


def _has_formula(name: Statistic, data: LifeData) -> bool:
    """Whether the textbook p-value is a formula for this sample, and so needs no simulation."""
    if name == "gini" or data._scheme is Scheme.COMPLETE:
        return True
    if is_traced(data) or data._scheme is Scheme.POISSON:
        return False
    exact = np.equal(data.lower, data.upper)
    entry = entry_times(data, "goodness_of_fit")
    exposed = True if entry is None else np.less(entry, data.upper)
    return bool(np.all((exact & exposed) | np.equal(data.count, 0)))


def sample_statistics(dist: ModelLike, tables: Tables, *, names: tuple[Statistic, ...]) -> Array:
    """The statistics, with a row for each sample."""
    return jnp.stack(
        [
            nan_unless(is_possible(d, table) & in_domain(d), statistics(d, table, names))
            for (_, d), table in zip(members(dist), tables, strict=True)
        ]
    )


def _by_formula(
    dist: ModelLike, tables: Tables, *, names: tuple[Statistic, ...]
) -> tuple[Array, Array]:
    """The statistics and their textbook p-values."""
    values = sample_statistics(dist, tables, names=names)
    failures = jnp.stack([table.n_failures for table in tables])
    pvalues = [
        jax.vmap(lambda value, n, name=name: textbook_pvalue(name, value, n))(column, failures)
        for name, column in zip(names, values.T, strict=True)
    ]
    return values, nan_unless(~jnp.isnan(values), jnp.stack(pvalues, axis=-1))


def _by_simulation(
    key: Array,
    dist: ModelLike,
    tables: Tables,
    samplers: tuple[Sampler, ...],
    fit: Fit | None,
    *,
    names: tuple[Statistic, ...],
    replicates: int,
) -> tuple[Array, Array, Array, Array]:
    """The statistics, their p-values, how many refits failed, and whether float32 lost too many.

    Without `fit`, the new samples are compared with `dist` itself.
    """
    gini, ks = (np.array([name == each for name in names]) for each in ("gini", "ks"))
    # `simulated_pvalue` judges ties on a scale of order 1, and "ks" shrinks as 1/√n.
    scale = jnp.where(ks, jnp.sqrt(jnp.stack([table.n_units for table in tables]))[:, None], 1.0)

    def standardised(values: Array, tables: Tables) -> Array:
        """Gini's statistic is standardised too, as its variance depends on the number failed."""
        failures = jnp.stack([table.n_failures for table in tables])[:, None]
        centred = (values - 0.5) * jnp.sqrt(jnp.maximum(failures - 1.0, 0.0))
        return jnp.where(gini, centred, scale * values)

    def analyse(tables: Tables) -> tuple[Array, Array]:
        tested, imprecise = dist, jnp.asarray(False)
        if fit is not None:
            refitted = refit(fit, tables)
            highest = supremum(refitted)
            tested, imprecise = dist_at_supremum(refitted._estimation, highest), highest.imprecise
        return standardised(sample_statistics(tested, tables, names=names), tables), imprecise

    values = sample_statistics(dist, tables, names=names)
    draws, imprecise = replicate(key, samplers, dist, replicates, analyse)
    observed = standardised(values, tables)
    greater, less = simulated_pvalue(observed, draws), simulated_pvalue(-observed, -draws)
    pvalues = jnp.where(gini, pvalue_from_tails(less, greater, "two-sided"), greater)
    failed = jnp.sum(jnp.any(jnp.isnan(draws) & ~jnp.isnan(observed), axis=(1, 2)))
    return values, pvalues, failed, too_many_imprecise(imprecise)
