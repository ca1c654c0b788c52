"""What to draw: each sample of a fit, or each of its stress levels, beside its own law."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reliajax._data.life_data import LifeData, as_life_data
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_distribution
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import FitError
from reliajax._inference.nonparametric.curve import SurvivalCurve
from reliajax._inference.nonparametric.positions import plotting_positions
from reliajax._inference.nonparametric.product_limit import kaplan_meier
from reliajax._inference.nonparametric.turnbull import turnbull
from reliajax._model.components import at_covariates, covariate_models_of
from reliajax._model.holes import members
from reliajax._quantities.base import Quantity
from reliajax.plot._axes import plain, require_single

_MOST_CONDITIONS = 10


class Group(NamedTuple):
    label: str  # empty for the only group
    dist: Any
    data: LifeData | None
    bounds: Callable[[Quantity, float], Any] | None  # a quantity's Wald interval at a level

    @property
    def name(self) -> str:
        return plain(self.label) or type(self.dist).__name__

    @property
    def has_intervals(self) -> bool:
        data = self.data
        assert data is not None
        return bool(np.any((data.lower < data.upper) & (data.upper < np.inf) & (data.count > 0)))

    def curve(self) -> SurvivalCurve:
        return (turnbull if self.has_intervals else kaplan_meier)(self.data)

    def observed_times(self) -> np.ndarray:
        assert self.data is not None
        ends = np.array([self.data.lower, self.data.upper])[:, np.asarray(self.data.count) > 0]
        return ends[np.isfinite(ends) & (ends > self.dist.support[0])]


def checked_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise ValueError(f"this plot takes the result of rj.fit, got {type(fit).__name__}")
    require_single(fit)
    if not fit.ok:
        raise FitError(f"{fit.status}: there is nothing to plot: {fit.message}", fit.status)
    return fit


def groups(source: Any, data: Any = None, split: bool = True) -> list[Group]:
    """`source` is a fit or a distribution. `split` parts a sample by its covariates."""
    if isinstance(source, Distribution):
        require_distribution(source)
        require_single(source)
        sample = None if data is None else as_life_data(data)
        return [Group("", source, sample, None)]
    fit = checked_fit(source)
    several = isinstance(fit.dist, tuple)
    data = fit.data if data is None else data
    found = []
    for index, ((_, dist), sample) in enumerate(
        zip(members(fit.dist), data if several else [data], strict=True)
    ):
        if not isinstance(dist, Distribution):
            raise ValueError(
                "plot one life of a multivariate fit: pass fit.dist.marginal(i) and its data"
            )
        sample = as_life_data(sample)
        parts = (
            _by_condition(dist, sample) if split and covariate_models_of(dist) else [({}, sample)]
        )
        for condition, part in parts:
            words = [f"sample {index}"] * several + [f"{n} = {v:g}" for n, v in condition.items()]
            bounds = _bounds_of(fit, index if several else None, condition)
            found.append(
                Group(
                    ", ".join(words),
                    at_covariates(dist, condition) if condition else dist,
                    part,
                    bounds,
                )
            )
    return found


def _bounds_of(fit: Fit, member: int | None, condition: dict[str, float]) -> Any:
    def bounds(quantity: Quantity, level: float) -> Any:
        quantity = quantity.at(**condition) if condition else quantity
        return fit.interval(quantity if member is None else quantity.of(member), level=level)

    return bounds


def _by_condition(dist: Distribution, data: LifeData) -> list[tuple[dict[str, float], LifeData]]:
    names = list(
        dict.fromkeys(name for law in covariate_models_of(dist) for name in law._covariate_names())
    )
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


def plotted_points(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Times and estimates of F there: median ranks, or for intervals Turnbull's estimate."""
    if group.has_intervals:
        curve = group.curve()
        times, failed = np.asarray(curve.times), 1.0 - np.asarray(curve.reliability)
        shown = (np.asarray(curve.failures) > 0) & np.isfinite(times) & (failed < 1.0 - 1e-6)
    else:
        times, failed, count = map(np.asarray, plotting_positions(group.data, "median"))
        shown = count > 0
    return times[shown], failed[shown]
