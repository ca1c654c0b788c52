"""The estimators that `rj.fit(method=...)` offers."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from reliajax._core.arrays import is_traced
from reliajax._data.life_data import LifeData
from reliajax._distributions.base import Distribution
from reliajax._inference.fit.criteria.least_squares import (
    by_least_squares,
    by_rank_regression,
    by_rank_regression_on_y,
    check_plottable,
)
from reliajax._inference.fit.criteria.likelihood import by_likelihood
from reliajax._inference.fit.criteria.moments import by_moments, check_moments
from reliajax._inference.fit.criteria.spacings import by_spacings
from reliajax._inference.fit.estimation import Estimation
from reliajax._likelihood.likelihood import Likelihood, Likelihoods
from reliajax._likelihood.types import ModelLike
from reliajax._model.components import covariate_models_of
from reliajax._model.holes import members

# A sample with more failures than this gets no row for each, and so ends as INVALID_DATA.
_MOST_PLOTTED_FAILURES = 10**7

MethodName: TypeAlias = Literal[
    "mle", "mps", "moments", "least_squares", "rank_regression", "rank_regression_y"
]


class Method(NamedTuple):
    """An estimator. All but maximum likelihood take only life data without covariate models."""

    estimate: Callable[..., Estimation]  # of a `Search`
    # Refuses, before any compiling, a model or a concrete sample that the method cannot take.
    check: Callable[[Distribution, LifeData], None] | None = None
    # Whether the table must be padded, so that each unit of a row with a count has a place.
    row_for_each_failure: bool = False


METHODS: dict[MethodName, Method] = {
    "mle": Method(by_likelihood),
    "mps": Method(by_spacings),
    "moments": Method(by_moments, check_moments),
    "least_squares": Method(by_least_squares, check_plottable, row_for_each_failure=True),
    "rank_regression": Method(by_rank_regression, check_plottable, row_for_each_failure=True),
    "rank_regression_y": Method(
        by_rank_regression_on_y, check_plottable, row_for_each_failure=True
    ),
}


def require_suitable(method: MethodName, model: ModelLike, likelihoods: Likelihoods) -> None:
    if method == "mle":
        return
    for (_, member), likelihood in zip(members(model), likelihoods, strict=True):
        if not isinstance(member, Distribution) or covariate_models_of(member):
            raise ValueError(
                f"method={method!r} needs one distribution of one life for all units; use 'mle'"
            )
        if check := METHODS[method].check:
            check(member, likelihood.data)


def compact_for(method: MethodName, likelihood: Likelihood) -> Likelihood:
    """The likelihood as this method's kernel takes it."""
    table = likelihood.data
    if METHODS[method].row_for_each_failure and not is_traced(table.count):
        failures = np.asarray(table.count).sum(axis=-1) if is_traced(table) else table.n_failures
        rows = int(min(np.max(np.nan_to_num(failures)), _MOST_PLOTTED_FAILURES))
        likelihood = likelihood._replace(data=table._padded(max(likelihood.n_rows, rows)))
    return likelihood.compact()
