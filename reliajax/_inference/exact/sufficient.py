"""One sample, reduced to its sufficient statistics, and the conditions under which it can be."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import epsilon, float_dtype, is_traced
from reliajax._core.checks import require
from reliajax._core.record import Record, static
from reliajax._core.types import AnyArray, Shape
from reliajax._core.warnings import warn_if
from reliajax._data.life_data import LifeData
from reliajax._data.scheme import Scheme
from reliajax._data.truncation import entry_times
from reliajax._designs.independent import Complete
from reliajax._designs.progressive import TypeII
from reliajax._distributions.base import Distribution
from reliajax._distributions.rates import with_log_rate
from reliajax._distributions.support import evaluate_anywhere
from reliajax._likelihood.life.checks import is_possible, require_possible
from reliajax._model.components import covariate_models_of
from reliajax._model.parametric import broadcast, in_domain, sites
from reliajax._model.point import Point
from reliajax._numerics.derivatives import total
from reliajax._runtime.batching import bucket, gate_gradient
from reliajax._runtime.compile import run_batch

_USE_FIT = 'Use rj.fit, whose intervals with method="profile" are good in small samples'
_LARGEST_ROUNDING = 0.06  # in standard errors; later steps add up to half as much again
_COUNT_ULPS = 4  # the rounding allowed in a sum of counts
_IMPRECISE = (
    "float32 cannot place the rate within a tenth of its standard error, so exact inference "
    "gives NaN for such samples. Call rj.enable_x64() first"
)


class SufficientStatistic(Record):
    """What a sample says of its rate θ.

    θ·total is Gamma(shape); or, if `poisson`, `shape` is a Poisson count with the mean θ·total.
    """

    family: Distribution  # with a stand-in for the rate
    log_total: Array  # log Σ count·A(x)
    shape: Array
    mean: Array  # of the times, for the moment estimator
    ok: Array  # whether the data are possible, and say something of the rate
    poisson: bool = static()  # whether it is a Bartholomew test
    complete: bool = static()
    gamma_type: bool = static()  # whether A(X) is gamma with a shape ν not known to be 1

    @property
    def log_mle(self) -> Array:
        return jnp.log(self.shape) - self.log_total

    @property
    def log_typical(self) -> Array:
        """A rate that suits the data, and is positive even if nothing failed."""
        return jnp.log(self.information) - self.log_total

    @property
    def information(self) -> Array:
        """Roughly 1 over the variance of the log rate."""
        return jnp.maximum(self.shape, 1.0) if self.poisson else self.shape

    def at(self, log_rate: Array) -> Distribution:
        return with_log_rate(self.family, log_rate)


def reduce_sample(model: Distribution, data: LifeData, batch_shape: Shape) -> SufficientStatistic:
    """Raises where the theory does not hold, unless only traced or batched numbers show it."""
    _require_only_rate_unknown(model)
    family = with_stand_in_rate(model)
    kind = {
        "poisson": data._scheme is Scheme.POISSON,
        "complete": _is_complete(data),
        "gamma_type": known_gamma_shape(family) != 1.0,
    }
    _require_known_sampling_distribution(model, data, kind["gamma_type"] and not kind["complete"])
    table = data._table()._broadcast(batch_shape)
    if not batch_shape and not is_traced(data):
        require_possible(family, data)
        whole = data.count == np.round(data.count)
        require("count", whole, "must be whole for exact inference; rj.fit takes weights")
        table = table._padded(bucket(len(table.lower)))
    own = broadcast(family, batch_shape), table
    sample, imprecise = run_batch(_reduce, batch_shape, own, planned_failures(data), **kind)
    if imprecise is not None:
        imprecise = warn_if(imprecise, _IMPRECISE)
        sample = sample._replace(ok=sample.ok & ~imprecise)
    if not batch_shape and not is_traced(sample) and not sample.ok:
        raise ValueError(
            f"{data!r} says nothing exact about the rate of {model!r}: it has no failures, or its "
            "total exposure is zero or not finite"
        )
    return sample


def with_stand_in_rate(model: Distribution) -> Distribution:
    return model._replace(**{str(model._rate_field): np.ones(())})


def planned_failures(data: LifeData) -> float | None:
    """The number of failures, where the design fixes it. Then a batch shares its quantiles."""
    if data._scheme is Scheme.POISSON:
        return None
    number = data.design.n if isinstance(data.design, Complete) else getattr(data.design, "r", None)
    return float(number) if isinstance(number, int) else None


def known_gamma_shape(family: Distribution) -> float | None:
    """ν, unless it is traced or differs within a batch."""
    with jax.ensure_compile_time_eval():
        nu = family._gamma_shape()
    if nu is None:
        return 1.0
    return None if is_traced(nu) or len(values := np.unique(nu)) != 1 else float(values[0])


def _require_only_rate_unknown(model: Distribution) -> None:
    if covariate_models_of(model):
        raise ValueError(f"there is no exact inference with life-stress laws. {_USE_FIT}")
    if model._rate_field is None:
        raise ValueError(
            f"{type(model).__name__} declares no rate θ with S = exp(−θ A(x)), or with A(X) "
            f"gamma, so it has no exact inference. {_USE_FIT}"
        )
    if others := [s.path for s in sites(model) if not s.known and s.path != model._rate_field]:
        raise ValueError(
            f"exact inference needs every parameter but {model._rate_field!r} to be known, and "
            f"{model!r} leaves {', '.join(map(repr, others))} unknown. {_USE_FIT}"
        )


def _require_known_sampling_distribution(
    model: Distribution, data: LifeData, incomplete_gamma: bool
) -> None:
    if data._scheme is Scheme.OTHER:
        source = "of no stated design" if data.design is None else type(data.design).__name__
        raise ValueError(
            f"there is no exact inference under Type I, hybrid, interval or random censoring, and "
            f"this data is {source}. {_USE_FIT}. If the test ran to a set number of failures, say "
            "so with LifeData.complete, LifeData.type_ii or LifeData.progressive"
        )
    if incomplete_gamma:
        raise ValueError(
            f"{type(model).__name__} is a gamma-type family, which has exact inference only for "
            f"complete samples. {_USE_FIT}"
        )


def _is_complete(data: LifeData) -> bool:
    if data._scheme is not Scheme.FAILURE_CENSORED:
        return data._scheme is Scheme.COMPLETE
    return isinstance(data.design, TypeII) and data.design.n == data.design.r


def _reduce(
    family: Distribution, data: LifeData, planned: Array | None, **kind: bool
) -> tuple[SufficientStatistic, Array | None]:
    """The statistic, and in float32 whether rounding spoils it."""
    family, data = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_dtype()), (family, data))
    ok = in_domain(family) & is_possible(family, data) & jnp.all(data.count % 1 == 0)
    family, data = gate_gradient(ok, (family, data))
    log_total = log_total_exposure(family, data)
    failures = total(data.count * data.failed)
    if planned is not None:
        ok &= jnp.abs(failures - planned) <= _COUNT_ULPS * epsilon() * planned
        failures = jnp.asarray(planned, float_dtype())
    ok &= ~jnp.isnan(log_total) & (kind["poisson"] | (failures > 0))
    nu = family._gamma_shape()
    shape = failures * (1.0 if nu is None else nu)
    mean = total(jnp.where(data.count > 0, data.count * data.lower, 0.0)) / total(data.count)
    sample = SufficientStatistic(family, jnp.where(ok, log_total, 0.0), shape, mean, ok, **kind)
    if float_dtype() == np.float64:
        return sample, None
    return sample, ok & _is_imprecise(*jax.lax.stop_gradient((sample, data)))


def _is_imprecise(sample: SufficientStatistic, data: LifeData) -> Array:
    """The log rate is off by the rounding of two logarithms, and by that of the times."""
    nudged = data._replace(lower=data.lower * (1.0 - epsilon()))
    from_times = jnp.abs(log_total_exposure(sample.family, nudged) - sample.log_total)
    from_logs = epsilon() * (jnp.abs(sample.log_total) + jnp.abs(jnp.log(sample.information)))
    return ~(0.5 * (from_times + from_logs) * jnp.sqrt(sample.information) <= _LARGEST_ROUNDING)


def log_total_exposure(family: Distribution, data: LifeData) -> Array:
    """log Σ count·(A(lower) − A(entry)) of one sample. NaN unless it is finite."""
    has_units = data.count > 0

    def log_exposure(x: AnyArray) -> Array:
        t = Point.at(jnp.where(has_units, x, -jnp.inf))
        return evaluate_anywhere(family, family._log_exposure, t, -jnp.inf, jnp.inf)

    logs = log_exposure(data.lower)
    largest = jax.lax.stop_gradient(jnp.max(logs))
    exposures = jnp.exp(logs - largest)
    if (entry := entry_times(data, "the total time on test")) is not None:
        exposures -= jnp.exp(log_exposure(entry) - largest)
    summed = total(data.count * exposures)
    usable = (summed > 0) & jnp.isfinite(largest)
    return jnp.where(usable, largest + jnp.log(jnp.where(usable, summed, 1.0)), jnp.nan)
