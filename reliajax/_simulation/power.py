"""Power at the critical value that gives a test its nominal size."""

from typing import Any

import numpy as np


def adjusted_power(pvalues: Any, null_pvalues: Any, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """The power and its Monte Carlo error, for each entry past the first axis."""
    power, error = (np.full(pvalues.shape[1:], np.nan) for _ in range(2))
    for index in np.ndindex(pvalues.shape[1:]):
        own, null = (p[:, *index][~np.isnan(p[:, *index])] for p in (pvalues, null_pvalues))
        if not (len(own) and len(null)):
            continue
        power[index] = _power_at(alpha, own, null)
        # The critical value is itself simulated: its error acts through the slope of the ROC curve.
        size_error = np.sqrt(alpha * (1 - alpha) / len(null))
        low, high = max(alpha - 2 * size_error, 0.0), min(alpha + 2 * size_error, 1.0)
        slope = (_power_at(high, own, null) - _power_at(low, own, null)) / (high - low)
        sampling = power[index] * (1 - power[index]) / len(own)
        error[index] = np.sqrt(sampling + (slope * size_error) ** 2)
    return power[()], error[()]


def _power_at(size: float, pvalues: np.ndarray, null: np.ndarray) -> float:
    """A p-value tied with the critical one is rejected at random, which keeps the size exact."""
    critical = np.quantile(null, size, method="inverted_cdf")
    share = (size - np.mean(null < critical)) / np.mean(null == critical)
    return float(np.mean(pvalues < critical) + share * np.mean(pvalues == critical))
