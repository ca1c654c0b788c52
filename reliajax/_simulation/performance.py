"""How one method did in a study."""

import dataclasses
from typing import Literal, TypeAlias, get_args

import numpy as np

from reliajax._inference.results import Interval, Test

Measure: TypeAlias = Literal[
    "mean", "bias", "mse", "coverage", "length", "rejection", "size", "adjusted_power"
]
MEASURES: tuple[Measure, ...] = get_args(Measure)

# A NumPy scalar; or an array, for a method whose result is an array.
Number: TypeAlias = np.float64 | np.ndarray
Count: TypeAlias = np.int64 | np.ndarray


@dataclasses.dataclass(frozen=True)
class Performance:
    """How one method did in a study. A measure that does not apply to it is None.

    The measures are taken over the replicates that did not fail. Each is a NumPy scalar, or an
    array if the method gives one, and `<measure>_se` is its Monte Carlo standard error.

    Attributes:
        target: The true value that the method aims at.
        failed, failed_se: The number of replicates in which the method gave NaN.
        mean, mean_se: The mean of the estimates.
        bias, bias_se: That mean, less the target.
        mse, mse_se: The mean squared error of the estimates.
        coverage, coverage_se: The share of the intervals that hold the target.
        length, length_se: The mean length of the intervals.
        rejection, rejection_se: The share of a test's p-values that are at most `alpha`.
        size, size_se: That share under the study's `null_truth`.
        adjusted_power, adjusted_power_se: The power at the critical value that gives the test
            the size `alpha` under `null_truth`.
        null_failed: The number of replicates that failed under `null_truth`.
        values: With `keep=True`, every replicate's result: an array, an `Interval` or a `Test`,
            whose first axis is the replicate.

    Example:
        The mean of 10 unit exponential lives has no bias, and the variance 0.1.

        >>> def analyse(key, data):
        ...     return {"mean": data.lower.mean()}
        >>> key, truth, design = jax.random.key(0), rj.Exponential(1.0), rj.Complete(10)
        >>> mean = rj.study(key, truth, design, analyse, target=1.0, replicates=1000)["mean"]
        >>> bool(abs(mean.bias) < 4 * mean.bias_se), round(float(mean.mse), 1), mean.coverage
        (True, 0.1, None)
    """

    target: Number | None
    failed: Count
    failed_se: Number
    mean: Number | None = None
    mean_se: Number | None = None
    bias: Number | None = None
    bias_se: Number | None = None
    mse: Number | None = None
    mse_se: Number | None = None
    coverage: Number | None = None
    coverage_se: Number | None = None
    length: Number | None = None
    length_se: Number | None = None
    rejection: Number | None = None
    rejection_se: Number | None = None
    size: Number | None = None
    size_se: Number | None = None
    adjusted_power: Number | None = None
    adjusted_power_se: Number | None = None
    null_failed: Count | None = None
    values: np.ndarray | Interval | Test | None = dataclasses.field(default=None, repr=False)
