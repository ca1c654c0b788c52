"""The tables in which a concrete posterior is printed."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.table import Table
from reliajax._inference.bayes import messages
from reliajax._inference.bayes.answers import with_divergence_flag
from reliajax._inference.bayes.marginal import Expectations, Quantiles
from reliajax._inference.bayes.methods import BayesMethod
from reliajax._inference.bayes.priors import Priors
from reliajax._inference.bayes.representation import Draws, Representation
from reliajax._inference.bayes.status import PosteriorStatus
from reliajax._inference.bayes.values import ParameterValues
from reliajax._likelihood.types import ModelLike
from reliajax._model.parametric import hole_names
from reliajax._quantities.standard import as_quantity
from reliajax._runtime.batching import nan_unless, take_members
from reliajax._runtime.compile import run_batch

_COLUMNS = ["mean", "std", "median", "lower 95%", "upper 95%"]


class ParameterSummaries(NamedTuple):
    # By the label of each scalar parameter, and then by column. The arrays have the batch axes.
    entries: dict[str, dict[str, np.ndarray]]
    warnings: list[str]  # about the means and the standard deviations


def summarise_parameters(posterior: Representation, method: BayesMethod) -> ParameterSummaries:
    names, shape = hole_names(posterior.model), posterior.batch_shape
    numbers, diverges = jax.device_get(run_batch(_summary_numbers, shape, (posterior,)))
    entries = {}
    for name in names:
        columns = dict(zip(_COLUMNS, np.moveaxis(numbers[name], -1, 0), strict=True))
        if isinstance(posterior, Draws):
            columns["ess"] = np.round(np.asarray(posterior.ess[name], float))
            columns["rhat"] = np.round(np.asarray(posterior.rhat[name], float), 3)
        for index in np.ndindex(numbers[name].shape[len(shape) : -1]):
            label = ".".join([name, *map(str, index)])
            entries[label] = {k: np.asarray(column)[..., *index] for k, column in columns.items()}
    has_answers = np.asarray(posterior.status) == PosteriorStatus.OK
    without_moments = [
        name for name in names if np.isnan(numbers[name][has_answers][..., :2]).any()
    ]
    warnings = [messages.no_estimate(method, name) for name in without_moments]
    warnings += [messages.divergence_in_far_tail(method, n) for n in names if diverges[n].any()]
    return ParameterSummaries(entries, warnings)


def summary_table(
    posterior: Representation,
    summaries: ParameterSummaries,
    model: ModelLike,
    priors: Priors,
    method: BayesMethod,
) -> Table:
    """Each parameter of one posterior, or the spread of a batch's posterior means."""
    entries, warnings = summaries
    if not np.all(posterior.ok):
        warnings = [messages.why_not_ok(posterior, priors, method), *warnings]
    notes = [f"Warning: {warning}" for warning in warnings]
    how = f"by {method} in {jnp.result_type(float)}"
    if isinstance(posterior, Draws):
        how += ", {} chains of {} draws".format(*posterior.log_weights.shape[-2:])
    if shape := posterior.batch_shape:
        first = take_members(model, shape, (0,) * len(shape))
        rows = [[name, *_median_and_range(columns["mean"])] for name, columns in entries.items()]
        title = f"The means of a batch {shape} of posteriors such as that of {first!r}, {how}"
        return Table(["parameter", "median", "2.5%", "97.5%"], rows, title, notes)
    rows = [[name, *(c.item() for c in columns.values())] for name, columns in entries.items()]
    listed = ", ".join(f"{name} ~ {priors[name]!r}" for name in hole_names(model))
    notes = [f"HPD intervals. Priors: {listed}", *notes]
    header = ["parameter", *next(iter(entries.values()))]
    return Table(header, rows, f"Posterior of {model!r}, {how}", notes)


def batch_table(posterior: Representation, summaries: ParameterSummaries) -> Table:
    """A row for each member of a batch."""
    columns = {
        name if label == "mean" else f"{name}_{label.split()[0]}": column.ravel()
        for name, entry in summaries.entries.items()
        for label, column in entry.items()
    }
    columns["ok"] = np.ravel(posterior.ok)
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _median_and_range(means: np.ndarray) -> list[float]:
    means = means[np.isfinite(means)]
    return list(np.quantile(means, [0.5, 0.025, 0.975])) if means.size else [math.nan] * 3


def _summary_numbers(posterior: Representation) -> tuple[ParameterValues, dict[str, Array]]:
    """By parameter: `_COLUMNS` along a last axis, and whether a moment diverges in a far tail."""

    def moments(marginal: Expectations) -> Array:
        return jnp.stack([marginal.mean(), marginal.std()])

    def quantiles(marginal: Quantiles) -> Array:
        return jnp.append(
            marginal.quantile(jnp.asarray(0.5)), marginal.shortest(jnp.asarray(0.025))
        )

    numbers, diverges = {}, {}
    for name in hole_names(posterior.model):
        quantity = as_quantity(name, posterior.model)
        values, flags = posterior.expectations(quantity, with_divergence_flag(moments))
        numbers[name] = jnp.concatenate([values, posterior.quantiles(quantity, quantiles)], -1)
        flags = jnp.reshape(flags, (*values.shape[:-1], -1)) & ~jnp.isnan(values)
        diverges[name] = jnp.any(flags) & posterior.has_answers
    return nan_unless(posterior.has_answers, numbers), diverges
