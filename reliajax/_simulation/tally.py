"""Running totals of a study, in memory that does not grow with the replicates."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Roles = Mapping[str, np.ndarray]  # some of estimate, lower, upper, statistic and pvalue


@dataclasses.dataclass
class Moments:
    """A count, a mean and a sum of squared deviations, merged chunk by chunk (Chan's update)."""

    count: Any = 0
    mean: Any = 0.0
    squares: Any = 0.0

    def add(self, values: np.ndarray, usable: np.ndarray) -> None:
        count = usable.sum(axis=0)
        mean = np.where(usable, values, 0.0).sum(axis=0) / np.maximum(count, 1)
        squares = (np.where(usable, values - mean, 0.0) ** 2).sum(axis=0)
        share = count / np.maximum(self.count + count, 1)
        finite = np.isfinite(mean) & np.isfinite(self.mean)
        shift = mean - self.mean
        self.squares = self.squares + squares + shift**2 * self.count * share
        self.mean = np.where(finite, self.mean + shift * share, self.mean + mean)
        self.count = self.count + count

    def summary(self) -> tuple[Any, Any]:
        """The mean and its standard error."""
        variance = np.where(self.count > 1, self.squares / (self.count - 1.0), np.nan)
        return np.where(self.count > 0, self.mean, np.nan)[()], np.sqrt(variance / self.count)[()]


@dataclasses.dataclass(frozen=True)
class Performance:
    """How one method did. A measure that does not apply to it is None.

    `failed` counts the replicates that gave NaN; the other measures are over the rest. Each
    measure has its Monte Carlo standard error in `<measure>_se`. `size`, `adjusted_power` and
    `null_failed` come from a study with a `null_truth`. `values` holds every replicate's result,
    if the study was asked to keep them.
    """

    target: Any
    failed: Any
    failed_se: Any
    mean: Any = None
    mean_se: Any = None
    bias: Any = None
    bias_se: Any = None
    mse: Any = None
    mse_se: Any = None
    coverage: Any = None
    coverage_se: Any = None
    length: Any = None
    length_se: Any = None
    rejection: Any = None
    rejection_se: Any = None
    size: Any = None
    size_se: Any = None
    adjusted_power: Any = None
    adjusted_power_se: Any = None
    null_failed: Any = None
    values: Any = dataclasses.field(default=None, repr=False)


MEASURES = ("mean", "bias", "mse", "coverage", "length", "rejection", "size", "adjusted_power")


@dataclasses.dataclass
class Tally:
    """The totals of one method."""

    target: np.ndarray | None
    alpha: float
    moments: dict[str, Moments] = dataclasses.field(default_factory=dict)

    @np.errstate(all="ignore")  # infinite estimates and one-sided intervals are legitimate
    def add(self, outputs: Roles) -> None:
        columns = (np.asarray(column, float) for column in outputs.values())
        outputs = dict(zip(outputs, np.broadcast_arrays(*columns), strict=True))
        usable = ~np.any([np.isnan(column) for column in outputs.values()], axis=0)
        for measure, values in self._measures(outputs).items():
            self.moments.setdefault(measure, Moments()).add(values, usable)

    def _measures(self, outputs: Roles) -> dict[str, np.ndarray]:
        if "pvalue" in outputs:
            return {"rejection": 1.0 * (outputs["pvalue"] <= self.alpha)}
        measures = {"mean": outputs["estimate"]}
        if self.target is not None:
            measures["mse"] = (outputs["estimate"] - self.target) ** 2
        if "lower" in outputs:
            lower, upper = outputs["lower"], outputs["upper"]
            measures["length"] = upper - lower
            if self.target is not None:
                measures["coverage"] = 1.0 * ((lower <= self.target) & (self.target <= upper))
        return measures

    @np.errstate(all="ignore")
    def performance(self, replicates: int, values: Any) -> Performance:
        found: dict[str, Any] = {}
        for measure, moments in self.moments.items():
            found[measure], found[f"{measure}_se"] = moments.summary()
        if "mse" in found:
            found["bias"], found["bias_se"] = found["mean"] - self.target, found["mean_se"]
        failed = replicates - next(iter(self.moments.values())).count
        failed_se = np.sqrt(failed * (replicates - failed)) / math.sqrt(replicates)
        target = None if self.target is None else self.target[()]
        return Performance(target, failed, failed_se, values=values, **found)
