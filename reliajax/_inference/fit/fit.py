"""`fit`: checking its arguments, and choosing between the single and the batched path."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from reliajax._core.arrays import is_traced
from reliajax._core.checks import require_choice
from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._inference.fit.criteria.least_squares import (
    by_least_squares,
    by_rank_regression,
    by_rank_regression_on_y,
    check_plottable,
)
from reliajax._inference.fit.criteria.moments import by_moments, check_moments
from reliajax._inference.fit.criteria.spacings import by_spacings
from reliajax._inference.fit.estimation import Estimation, Tables, estimate
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import FitError, Status
from reliajax._likelihood.inputs import paired, require_possible
from reliajax._likelihood.starts.points import with_initial_values
from reliajax._model.holes import holes, like, members
from reliajax._model.parametric import batch_shape, broadcast
from reliajax._runtime.batching import block_width, bucket, map_batch
from reliajax._runtime.blocks import map_blocks
from reliajax._runtime.compile import Workload, compiled, is_tracing
from reliajax._runtime.precision import in_float64

_MOST_ROWS = {Workload.TINY: 64, Workload.LIGHT: 4096}  # of a single fit
_MOST_PLOTTED_FAILURES = 10**7


class _Method(NamedTuple):
    estimate: Callable[[Any, Tables, Any], Estimation]
    check: Callable[[Any, LifeData], None] | None = None
    row_for_each_failure: bool = False


_METHODS = {
    "mle": _Method(estimate),
    "mps": _Method(by_spacings),
    "moments": _Method(by_moments, check_moments),
    "least_squares": _Method(by_least_squares, check_plottable, True),
    "rank_regression": _Method(by_rank_regression, check_plottable, True),
    "rank_regression_y": _Method(by_rank_regression_on_y, check_plottable, True),
}


@in_float64
def fit(
    model: Any,
    data: Any,
    *,
    method: str = "mle",
    init: Any = None,
    throw: bool = True,
    optimizer: Any = None,
) -> Fit:
    """Estimate the holes of `model` from `data`.

    Args:
        model: A distribution with parameters left out, or a tuple of them.
        data: `LifeData`, a plain array of failure times, or a tuple with one for each model.
            Leading axes, of the data or of known parameters, make a batch of separate fits.
        method: "mle" for maximum likelihood, "mps" for the maximum product of spacings,
            "moments", "least_squares" on the cumulative hazard, or "rank_regression" on time
            and "rank_regression_y" on probability.
        init: Starting values, as a dict by name or a distribution. They are tried first, and
            the usual starts after them.
        throw: Whether a single concrete fit that fails raises. A batched or traced one never
            does: it has its `status`, and NaN for its estimates.
        optimizer: An optax optimizer to do the climbing, which suits many parameters. Newton
            steps then finish from where it stops, to confirm a maximum and give the covariance.

    >>> data = rj.LifeData.right_censored([12, 30, 45, 60, 60], failed=[1, 1, 1, 0, 0])
    >>> round(float(rj.fit(rj.Exponential(), data).params["rate"]), 6)
    0.014493
    """
    require_choice("method", method, _METHODS)
    model, samples = paired(model, data)
    _check_method(method, optimizer, model, samples)
    if not holes(model):
        raise ValueError(f"{model!r} has nothing to estimate: leave a parameter out")
    init = None if init is None else with_initial_values(model, init)
    shapes = [batch_shape(model if init is None else init), *(s.batch_shape for s in samples)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the batch shapes of the model and the data differ: {shapes}") from None

    if shape:
        samples = tuple(sample._broadcast(shape) for sample in samples)
    tables = tuple(_table_of(sample, _METHODS[method]) for sample in samples)
    if shape:
        model, init = broadcast(model, shape), None if init is None else broadcast(init, shape)
    found = _run(method, optimizer, shape, model, tables, init)
    distinct = tuple(i for i, sample in enumerate(samples) if not sample._recounts) or (0,)
    result = Fit(model, like(model, samples), found, tables, method, distinct)
    if throw and not shape and (status := result.status) is not Status.OK:
        # The kernel has checked the data already; this is to name the row.
        for (_, member), sample in zip(members(model), samples, strict=True):
            require_possible(member, sample)
        if isinstance(status, Status):
            raise FitError(f"{status}: cannot fit {model!r}: {result.message}", status)
    return result


def _check_method(method: str, optimizer: Any, model: Any, samples: Tables) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"optimizer must be one of optax, such as optax.adam(0.1); got {optimizer!r}"
        )
    if method == "mle":
        return
    if optimizer is not None:
        raise ValueError("optimizer= goes with method='mle' only")
    for (_, member), sample in zip(members(model), samples, strict=True):
        if member._covariate_models() or not isinstance(member, Distribution):
            raise ValueError(
                f"method={method!r} needs one law of one time for all units; use 'mle'"
            )
        if check := _METHODS[method].check:
            check(member, sample)


def _table_of(sample: LifeData, method: _Method) -> LifeData:
    """Padded to one of a few lengths if it is single and concrete, to share compiled code."""
    table, rows = sample._table(), sample.lower.shape[-1]
    if method.row_for_each_failure and not is_traced(table.count):
        failures = np.asarray(table.count).sum(axis=-1) if is_traced(table) else table.n_failures
        rows = max(rows, int(min(np.max(np.nan_to_num(failures)), _MOST_PLOTTED_FAILURES)))
    return table._padded(rows if table.batch_shape or is_traced(table) else bucket(rows))


def _run(
    method: str, optimizer: Any, shape: tuple[int, ...], model: Any, tables: Tables, init: Any
) -> Estimation:
    rows = sum(table.lower.shape[-1] for table in tables)
    suited = (each for each, most in _MOST_ROWS.items() if not shape and rows <= most)
    kernel = functools.partial(_KERNELS[next(suited, Workload.HEAVY)], method, optimizer)
    block = block_width(rows)
    whole = math.prod(shape) <= max(block // 2, 1) or jax.default_backend() != "cpu"
    if whole or is_traced(model, tables, init) or is_tracing():
        return kernel(shape, model, tables, init)
    return map_blocks(kernel, shape, block, model, tables, init)


def _estimate(
    method: str, optimizer: Any, shape: tuple[int, ...], model: Any, tables: Tables, init: Any
) -> Estimation:
    options = {} if optimizer is None else {"optimizer": optimizer}
    one = functools.partial(_METHODS[method].estimate, **options)
    return map_batch(one, shape, model, tables, init)


_KERNELS = {each: compiled(_estimate, each, static_argnums=(0, 1, 2)) for each in Workload}
