"""Running totals of a study, in memory that does not grow with the replicates."""

import dataclasses
import math
from typing import Any, TypeAlias

import jax
import numpy as np

from reliajax._inference.results import Interval, Test
from reliajax._simulation.performance import Count, Number, Performance

# One method's results, with a row for each replicate. The fields are those of an `Interval` or
# of a `Test`, or "estimate" alone.
Fields: TypeAlias = dict[str, np.ndarray]
Outputs: TypeAlias = dict[str, Fields]  # by method


@dataclasses.dataclass
class RunningMoments:
    """A count, a mean and a sum of squared deviations, merged chunk by chunk (Chan's update).

    A checkpoint stores the three under these names.
    """

    count: Count = dataclasses.field(default_factory=np.int64)
    mean: Number = dataclasses.field(default_factory=np.float64)
    squares: Number = dataclasses.field(default_factory=np.float64)

    def add(self, values: np.ndarray, usable: np.ndarray) -> None:
        count = usable.sum(axis=0)
        mean = np.where(usable, values, 0.0).sum(axis=0) / np.maximum(count, 1)
        squares = (np.where(usable, values - mean, 0.0) ** 2).sum(axis=0)
        share = count / np.maximum(self.count + count, 1)
        shift = mean - self.mean
        self.squares = self.squares + squares + shift**2 * self.count * share
        # An infinite mean must stay infinite, where the update would make it NaN.
        finite = np.isfinite(mean) & np.isfinite(self.mean)
        self.mean = np.where(finite, self.mean + shift * share, self.mean + mean)
        self.count = self.count + count

    def mean_and_error(self) -> tuple[Number, Number]:
        """The mean and its standard error."""
        variance = np.where(self.count > 1, self.squares / (self.count - 1.0), np.nan)
        return np.where(self.count > 0, self.mean, np.nan)[()], np.sqrt(variance / self.count)[()]


@dataclasses.dataclass
class Tally:
    """The running moments of each measure of one method."""

    target: np.ndarray | None
    alpha: float
    moments: dict[str, RunningMoments] = dataclasses.field(default_factory=dict)

    @np.errstate(all="ignore")  # Infinite estimates and one-sided intervals are legitimate.
    def add(self, fields: Fields) -> None:
        columns = np.broadcast_arrays(*(np.asarray(column, float) for column in fields.values()))
        usable = ~np.any([np.isnan(column) for column in columns], axis=0)
        for measure, values in self._measures(dict(zip(fields, columns, strict=True))).items():
            self.moments.setdefault(measure, RunningMoments()).add(values, usable)

    def _measures(self, fields: Fields) -> dict[str, np.ndarray]:
        """For each measure, the values whose mean it is."""
        if "pvalue" in fields:
            return {"rejection": 1.0 * (fields["pvalue"] <= self.alpha)}
        measures = {"mean": fields["estimate"]}
        if self.target is not None:
            measures["mse"] = (fields["estimate"] - self.target) ** 2
        if "lower" in fields:
            lower, upper = fields["lower"], fields["upper"]
            measures["length"] = upper - lower
            if self.target is not None:
                measures["coverage"] = 1.0 * ((lower <= self.target) & (self.target <= upper))
        return measures

    @np.errstate(all="ignore")
    def performance(self, replicates: int, kept: Fields | None) -> Performance:
        found: dict[str, Any] = {}
        for measure, moments in self.moments.items():
            found[measure], found[f"{measure}_se"] = moments.mean_and_error()
        if "mse" in found:
            found["bias"], found["bias_se"] = found["mean"] - self.target, found["mean_se"]
        failed = replicates - next(iter(self.moments.values())).count
        failed_se = np.sqrt(failed * (replicates - failed)) / math.sqrt(replicates)
        target = None if self.target is None else self.target[()]
        values = None if kept is None else _as_returned(kept)
        return Performance(target, failed, failed_se, values=values, **found)


@dataclasses.dataclass
class Progress:
    """The state of a study after its first `done` replicates."""

    tallies: dict[str, Tally]
    kept_fields: dict[str, tuple[str, ...]]  # of each method whose results are kept
    kept_chunks: list[Outputs] = dataclasses.field(default_factory=list)
    done: int = 0

    def add(self, done: int, outputs: Outputs) -> None:
        for name, tally in self.tallies.items():
            tally.add(outputs[name])
        if self.kept_fields:
            kept = self.kept_fields.items()
            self.kept_chunks.append({n: {f: outputs[n][f] for f in fields} for n, fields in kept})
        self.done = done

    def kept(self) -> Outputs:
        """Every result kept so far. The chunks are merged in place, so they are not held twice."""
        if not self.kept_chunks:
            return {}
        self.kept_chunks = [concatenated(self.kept_chunks)]
        return self.kept_chunks[0]


def concatenated(chunks: list[Outputs]) -> Outputs:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def _as_returned(fields: Fields) -> np.ndarray | Interval | Test:
    """In the form that `analyse` gave."""
    if "pvalue" in fields:
        return Test._make(fields[name] for name in Test._fields)
    if "lower" in fields:
        return Interval._make(fields[name] for name in Interval._fields)
    return fields["estimate"]
