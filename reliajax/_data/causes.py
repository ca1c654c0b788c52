"""Failures whose causes are known."""

import operator
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from reliajax._core.arrays import is_traced, namespace
from reliajax._core.checks import require
from reliajax._core.types import AnyArray
from reliajax._data.life_data import LifeData, as_life_data
from reliajax._data.truncation import require_only_left_truncation


def split_by_cause(
    data: LifeData | ArrayLike, cause: ArrayLike, causes: Sequence[Hashable] | None = None
) -> tuple[LifeData, ...]:
    """One sample for each cause, in which the failures from the others are right-censored.

    For independent causes the likelihood is the product of these samples' own, so fit them with
    a tuple of models. `AllCauses` and `CumulativeIncidence` then give the system's quantities.

    Args:
        data: Exact and right-censored rows, with any counts, entries and covariates.
        cause: A label, a word or a number, for each row of `data`. Only a failure's is read.
        causes: The labels, in the order of the samples. Left out, they are those of the
            failures, sorted. Traced data needs them given.

    Returns:
        A sample for each cause. Each has all the rows of `data`.

    Raises:
        ValueError: If `cause` has the wrong length, or `causes` is needed or has repeats. Also
            if a failure lies in an interval or has none of the causes; in a batch or in traced
            data such a row becomes NaN instead.

    Example:
        >>> data = rj.LifeData.right_censored([4, 7, 9, 12], failed=[1, 1, 1, 0])
        >>> seal, wear = rj.split_by_cause(data, ["wear", "seal", "wear", ""])
        >>> int(seal.n_failures), int(wear.n_failures)
        (1, 2)
    """
    data = as_life_data(data)
    require_only_left_truncation(data, "split_by_cause")
    xp = namespace(data, cause)
    column: AnyArray = namespace(cause).asarray(cause)
    if column.shape[-1:] != data.lower.shape[-1:] or column.ndim > data.lower.ndim:
        raise ValueError(
            f"cause must have a label for each row of the data, whose shape is "
            f"{data.lower.shape}; got the shape {column.shape}"
        )
    lower, upper, count = (xp.asarray(c) for c in (data.lower, data.upper, data.count))
    failed = (upper < np.inf) & (count != 0)
    labels = _labels_found(column, failed) if causes is None else list(causes)
    if len(set(labels)) != len(labels) or not labels:
        raise ValueError(f"causes must be one or more labels, all different; got {labels}")

    matches = [_is_label(column, label) for label in labels]
    exact, explained = ~failed | (lower == upper), ~failed | (sum(matches) > 0)
    if not data.batch_shape:
        reason = "needs exact failure times, as causes cannot be separated within an interval"
        require("split_by_cause", exact, reason)
        require("cause", explained, f"must be one of {labels} for every failure, but is not")
    lower = xp.where(exact & explained, lower, np.nan)
    table = data._table()._replace(lower=lower, _has_intervals=False)
    return tuple(
        table._replace(upper=xp.where(failed & own, upper, np.inf), _recounts=index > 0)
        for index, own in enumerate(matches)
    )


def _labels_found(cause: AnyArray, failed: AnyArray) -> list[Hashable]:
    if is_traced(cause, failed):
        raise ValueError("traced data does not show its causes: list them, as in causes=(0, 1)")
    found = set(np.broadcast_to(cause, failed.shape)[failed].tolist())
    labels = [label for label in found if not _is_missing(label)]
    if not labels:
        raise ValueError("no failure has a cause, so there is nothing to split")
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def _is_missing(label: Hashable) -> bool:
    # NumPy turns a NaN among words into the word "nan".
    return label is None or str(label).strip() in ("", "nan", "<NA>")


def _is_label(cause: AnyArray, label: Hashable) -> AnyArray:
    if cause.dtype == object:  # pandas' missing value has no truth value
        return np.vectorize(lambda c: not _is_missing(c) and c == label, otypes=[bool])(cause)
    return operator.eq(cause, label)
