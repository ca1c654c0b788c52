"""A fit as a table."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from reliajax._core.table import Table
from reliajax._inference.fit.cautions import may_be_doubtful
from reliajax._inference.fit.status import Status
from reliajax._model.holes import holes

if TYPE_CHECKING:
    from reliajax._inference.fit.result import Fit

_Z_95 = 1.959963984540054


def summary(fit: "Fit") -> Table:
    """The estimates of one fit, or the spread of a batch's."""
    model = fit.model if not fit.batch_shape else fit[(0,) * len(fit.batch_shape)].model
    how = f"by {fit.method} in float{np.min(fit._estimation.bits)}"
    if fit.batch_shape:
        return _batch_summary(fit, f"A batch {fit.batch_shape} of fits such as {model!r}, {how}")
    title = f"{model!r} fitted {how} to {_sample_size(fit)}"
    header = ["parameter", "estimate", "stderr", "lower 95%", "upper 95%"]
    rows = [
        [name, float(value), float(error), *_wald_bounds(float(value), float(error), link)]
        for name, value, error, link in _entries(fit)
    ]
    if not fit.ok:
        return Table(header, rows, title, [f"{fit.status}: {fit.message}"])
    criteria = {"log-likelihood": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    note = "   ".join(f"{name} {float(value):.4f}" for name, value in criteria.items())
    return Table(header, rows, title, [note, *(f"Warning: {c}" for c in fit._cautions())])


def _sample_size(fit: "Fit") -> str:
    if not all(likelihood.counts_failures for likelihood in fit._likelihoods):
        return f"{float(fit.n_units):.10g} observations"
    failures = sum(float(np.asarray(likelihood.n_events)) for likelihood in fit._likelihoods)
    return f"{float(fit.n_units):.10g} units, {failures:.10g} failed"


def batch_rows(fit: "Fit") -> Table:
    """A row for each member of a batch."""
    columns: dict[str, Any] = {}
    for name, value, error, _ in _entries(fit):
        columns |= {name: value.ravel(), f"{name}_stderr": error.ravel()}
    columns["loglik"] = np.ravel(fit.loglik)
    columns["status"] = [Status(code).name for code in np.ravel(fit.status).tolist()]
    if may_be_doubtful(fit.model):
        columns["doubtful"] = np.ravel(fit.doubtful).tolist()
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _batch_summary(fit: "Fit", title: str) -> Table:
    ok = np.asarray(fit.ok)
    rows = [
        [name, *(np.quantile(value[ok], [0.5, 0.025, 0.975]) if ok.any() else [math.nan] * 3)]
        for name, value, _, _ in _entries(fit)
    ]
    counts = sorted(Counter(np.ravel(fit.status).tolist()).items())
    notes = [", ".join(f"{count} {Status(code)}" for code, count in counts)]
    if doubtful := int(np.sum(fit.doubtful)):
        notes.append(
            f"Warning: in {doubtful} of the OK fits a component may describe chance. "
            "See fit.doubtful, and fit[i].message"
        )
    return Table(["parameter", "median", "2.5%", "97.5%"], rows, title, notes)


def _entries(fit: "Fit") -> list[tuple[str, np.ndarray, np.ndarray, str]]:
    """Each scalar estimate with its name, its error and its link."""
    entries = []
    for hole in holes(fit.model):
        value, error = np.asarray(fit.params[hole.name]), np.asarray(fit.stderr[hole.name])
        if hole.is_tied:  # one number fills the array, apart from a diagonal
            first = np.s_[..., 0] if hole.domain.ndim == 1 else np.s_[..., 0, 1]
            value, error = value[first], error[first]
        for index in np.ndindex(value.shape[len(fit.batch_shape) :]):
            name = ".".join([hole.name, *map(str, index)])
            entries.append((name, value[..., *index], error[..., *index], hole.domain.link))
    return entries


def _wald_bounds(value: float, error: float, link: str) -> list[float]:
    """As `Fit.interval` gives them, but with nothing to compile before a fit can print."""
    margin = np.array([-_Z_95, _Z_95]) * error
    with np.errstate(all="ignore"):
        if link == "log":
            return list(value * np.exp(margin / value))
        if link == "atanh" and error > 0:
            return list(np.tanh(np.arctanh(value) + margin / (1 - value**2)))
        if link == "logit":
            return list(value / (value + (1 - value) * np.exp(-margin / (value * (1 - value)))))
    return list(value + margin)
