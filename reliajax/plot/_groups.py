"""What to draw: each sample of a fit, or each of its stress levels, with its own distribution."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from reliajax._data.life_data import LifeData, as_life_data
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._inference.fit.result import Fit
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.positions import plotting_positions
from reliajax._inference.nonparametric.product_limit import kaplan_meier
from reliajax._inference.nonparametric.turnbull import turnbull
from reliajax._inference.results import Interval
from reliajax._likelihood.types import Sample
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._quantities.base import Quantity
from reliajax.plot._axes import escaped
from reliajax.plot._checks import fitted_distributions, require_single

Samples: TypeAlias = Sample | Sequence[Sample]  # A fit of several samples takes one for each.
Condition: TypeAlias = dict[str, float]  # the value of each covariate

_MOST_CONDITIONS = 10  # Matplotlib's default colours repeat after ten.
# An estimate of F this near 1 is 1 but for the error of its search, and has no finite quantile.
_NEARLY_ONE = 1.0 - 1e-6


class Group(NamedTuple):
    """Units that share one life distribution, and so get one curve."""

    label: str  # empty for the only group
    dist: Distribution
    data: LifeData | None
    interval: Callable[[Quantity, float], Interval] | None  # by Wald, at a level; None with no fit

    @property
    def name(self) -> str:
        """For the legend."""
        return escaped(self.label) or type(self.dist).__name__

    @property
    def sample(self) -> LifeData:
        """The data, for a plot that cannot do without it."""
        if self.data is None:
            raise ValueError("this plot needs a fit, or a distribution with data")
        return self.data

    @property
    def has_intervals(self) -> bool:
        data = self.sample
        return bool(np.any((data.lower < data.upper) & (data.upper < np.inf) & (data.count > 0)))

    def nonparametric_curve(self) -> SurvivalCurve:
        return turnbull(self.sample) if self.has_intervals else kaplan_meier(self.sample)

    def observed_times(self) -> np.ndarray:
        """Every finite time in the data, of a failure or not, that lies inside the support."""
        data = self.sample
        ends = np.array([data.lower, data.upper])[:, np.asarray(data.count) > 0]
        return ends[np.isfinite(ends) & (ends > self.dist.support[0])]

    def plotted_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and estimates of F there: median ranks, or for intervals Turnbull's estimate."""
        if self.has_intervals:
            curve = self.nonparametric_curve()
            times, failed = np.asarray(curve.times), 1.0 - np.asarray(curve.reliability)
            shown = (np.asarray(curve.failures) > 0) & np.isfinite(times) & (failed < _NEARLY_ONE)
        else:
            times, failed, count = map(np.asarray, plotting_positions(self.sample, "median"))
            shown = count > 0
        return times[shown], failed[shown]


def groups_of(
    source: Fit | Distribution, data: Samples | None, by_condition: bool = True
) -> list[Group]:
    """A group for each sample; or, if `by_condition`, for each condition within each sample."""
    if isinstance(source, Distribution):
        require_distribution(source)
        require_single(source)
        return [Group("", source, None if data is None else _as_tables(data, False)[0], None)]
    dists = fitted_distributions(source)
    several = isinstance(source.dist, tuple)
    samples = _as_tables(source.data if data is None else data, several)
    if len(samples) != len(dists):
        raise ValueError(f"a fit of {len(dists)} samples needs a tuple of {len(dists)} samples")
    groups = []
    for index, (dist, sample) in enumerate(zip(dists, samples, strict=True)):
        split = by_condition and covariate_models_of(dist)
        for condition, part in _split_by_condition(dist, sample) if split else [({}, sample)]:
            words = [f"sample {index}"] if several else []
            words += [f"{name} = {value:g}" for name, value in condition.items()]
            interval = functools.partial(_interval, source, index if several else None, condition)
            values = {name: np.asarray(value) for name, value in condition.items()}
            dist_here = at_covariates(dist, values) if condition else dist
            groups.append(Group(", ".join(words), dist_here, part, interval))
    return groups


def covariate_names(dist: Distribution) -> list[str]:
    """The covariates on which the parameters depend, each named once."""
    models = covariate_models_of(dist)
    return list(dict.fromkeys(name for model in models for name in model._covariate_names()))


def _as_tables(data: Any, several: bool) -> list[LifeData]:
    """Only the model tells a sequence of samples from one sample that is a sequence of times."""
    return [as_life_data(sample) for sample in (data if several else [data])]


def _interval(
    fit: Fit, member: int | None, condition: Condition, quantity: Quantity, level: float
) -> Interval:
    quantity = quantity.at(**condition) if condition else quantity
    return fit.interval(quantity if member is None else quantity.of(member), level=level)


def _split_by_condition(dist: Distribution, data: LifeData) -> list[tuple[Condition, LifeData]]:
    """Each part keeps every row, with a count of 0 for the others, so all share compiled code."""
    names = covariate_names(dist)
    rows = np.column_stack([data.covariates[name] for name in names])
    conditions = np.unique(rows[np.asarray(data.count) > 0], axis=0)
    if len(conditions) > _MOST_CONDITIONS:
        raise ValueError(
            f"the data has {len(conditions)} different conditions, too many for a curve each. "
            "Use rj.plot.pp or rj.plot.life_stress, or pass fit.dist.at(...)"
        )
    return [
        (
            dict(zip(names, condition.tolist(), strict=True)),
            data._replace(count=data.count * np.all(rows == condition, axis=1), design=None),
        )
        for condition in conditions
    ]
