"""Power at the critical value that gives a test its nominal size."""

import numpy as np

from reliajax._core.types import AnyArray
from reliajax._simulation.performance import Number

# The slope of the power in the size is taken over this many standard errors to each side, which
# is about as far as the simulated size can be off.
_SLOPE_ERRORS = 2


def adjusted_power(
    pvalues: AnyArray, null_pvalues: AnyArray, alpha: float
) -> tuple[Number, Number]:
    """The power and its Monte Carlo error, for each entry past the first axis."""
    power, error = (np.full(pvalues.shape[1:], np.nan) for _ in range(2))
    for index in np.ndindex(pvalues.shape[1:]):
        own, null = _without_nan(pvalues[:, *index]), _without_nan(null_pvalues[:, *index])
        if len(own) and len(null):
            power[index], error[index] = _power_and_error(own, null, alpha)
    return power[()], error[()]


def _without_nan(values: AnyArray) -> np.ndarray:
    return np.asarray(values)[~np.isnan(values)]


def _power_and_error(pvalues: np.ndarray, null: np.ndarray, alpha: float) -> tuple[float, float]:
    power = _power_at(alpha, pvalues, null)
    # The critical value is itself simulated. Its error acts through the slope of the ROC curve.
    size_error = np.sqrt(alpha * (1 - alpha) / len(null))
    low = max(alpha - _SLOPE_ERRORS * size_error, 0.0)
    high = min(alpha + _SLOPE_ERRORS * size_error, 1.0)
    slope = (_power_at(high, pvalues, null) - _power_at(low, pvalues, null)) / (high - low)
    binomial_variance = power * (1 - power) / len(pvalues)
    return power, np.sqrt(binomial_variance + (slope * size_error) ** 2)


def _power_at(size: float, pvalues: np.ndarray, null: np.ndarray) -> float:
    """A p-value tied with the critical one is rejected at random, which keeps the size exact."""
    critical = np.quantile(null, size, method="inverted_cdf")
    share = (size - np.mean(null < critical)) / np.mean(null == critical)
    return float(np.mean(pvalues < critical) + share * np.mean(pvalues == critical))
