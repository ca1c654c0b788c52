"""A fit as a table. The arithmetic is NumPy's, so that a fit prints with nothing to compile."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from reliajax._core.table import Table
from reliajax._core.types import LinkName
from reliajax._inference.fit.estimation import Estimation
from reliajax._inference.fit.status import Status
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import ModelLike
from reliajax._model.holes import holes
from reliajax._quantities.links import NUMPY_LINKS
from reliajax._runtime.batching import take_members

_Z_95 = 1.959963984540054  # The 97.5% point of the standard normal distribution.


class _Entry(NamedTuple):
    """One scalar parameter. The arrays have the fit's batch axes."""

    name: str
    estimate: np.ndarray
    stderr: np.ndarray
    link: LinkName


def estimates_table(
    model: ModelLike, estimation: Estimation, method: str, sample: str, notes: list[str]
) -> Table:
    """The estimates of one fit with their Wald intervals. `sample` says what it was fitted to."""
    title = f"{model!r} fitted {_how(estimation, method)} to {sample}"
    header = ["parameter", "estimate", "stderr", "lower 95%", "upper 95%"]
    rows = [
        [entry.name, float(entry.estimate), float(entry.stderr), *_wald_bounds(entry)]
        for entry in _entries(model, estimation)
    ]
    return Table(header, rows, title, notes)


def sample_size(likelihoods: Likelihoods, n_units: float) -> str:
    if not all(likelihood.counts_failures for likelihood in likelihoods):
        return f"{n_units:.10g} observations"
    failures = sum(float(np.asarray(likelihood.n_events)) for likelihood in likelihoods)
    return f"{n_units:.10g} units, {failures:.10g} failed"


def spread_table(
    model: ModelLike, estimation: Estimation, method: str, doubtful: ArrayLike
) -> Table:
    """How the estimates spread over the OK members of a batch, and how many have each status."""
    status = np.asarray(estimation.status)
    first = take_members(model, status.shape, (0,) * status.ndim)
    title = f"A batch {status.shape} of fits such as {first!r}, {_how(estimation, method)}"
    ok = status == Status.OK
    rows = [
        [name, *(np.quantile(estimate[ok], [0.5, 0.025, 0.975]) if ok.any() else [math.nan] * 3)]
        for name, estimate, _, _ in _entries(model, estimation)
    ]
    counts = sorted(Counter(status.ravel().tolist()).items())
    notes = [", ".join(f"{count} {Status(code)}" for code, count in counts)]
    if n_doubtful := int(np.sum(doubtful)):
        notes.append(
            f"Warning: in {n_doubtful} of the OK fits a component may describe chance. "
            "See fit.doubtful, and fit[i].message"
        )
    return Table(["parameter", "median", "2.5%", "97.5%"], rows, title, notes)


def members_table(model: ModelLike, estimation: Estimation, doubtful: ArrayLike | None) -> Table:
    """A row for each member of a batch. `doubtful` is None if this model never is."""
    columns: dict[str, np.ndarray | list[str]] = {}
    for name, estimate, stderr, _ in _entries(model, estimation):
        columns |= {name: estimate.ravel(), f"{name}_stderr": stderr.ravel()}
    columns["loglik"] = np.ravel(estimation.loglik)
    columns["status"] = [Status(code).name for code in np.ravel(estimation.status).tolist()]
    if doubtful is not None:
        columns["doubtful"] = np.ravel(doubtful).tolist()
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _how(estimation: Estimation, method: str) -> str:
    return f"by {method} in float{np.min(estimation.precision_bits)}"


def _entries(model: ModelLike, estimation: Estimation) -> list[_Entry]:
    entries = []
    for hole, *pair in zip(holes(model), estimation.estimates, estimation.stderr, strict=True):
        estimate, stderr = map(np.asarray, pair)
        if hole.is_tied:  # One number fills the array, apart from a matrix's diagonal.
            first = np.s_[..., 0] if hole.domain.ndim == 1 else np.s_[..., 0, 1]
            estimate, stderr = estimate[first], stderr[first]
        for index in np.ndindex(estimate.shape[estimation.status.ndim :]):
            name = ".".join([hole.name, *map(str, index)])
            entries.append(
                _Entry(name, estimate[..., *index], stderr[..., *index], hole.domain.link)
            )
    return entries


def _wald_bounds(entry: _Entry) -> list[float]:
    """The 95% bounds that `Fit.interval` gives."""
    estimate, stderr = np.asarray(entry.estimate, float), float(entry.stderr)
    if stderr == 0:  # A fixed entry may lie at the end of its range, as a correlation of 1 does.
        return [float(estimate)] * 2
    link = NUMPY_LINKS[entry.link]
    with np.errstate(all="ignore"):
        margins = np.array([-_Z_95, _Z_95]) * stderr / link.inverse_slope(estimate)
        return list(link.inverse(link.forward(estimate) + margins))
