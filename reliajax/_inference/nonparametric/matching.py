"""Questions about the very steps of a curve, asked across two precisions.

A curve jumps at its steps, so the last digit of a time decides on which side it falls. In float32
a curve shows rounded numbers and answers from unrounded ones. A number that it showed, or one that
was rounded on its way into the data, must still mean its step.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from reliajax._core.arrays import is_traced
from reliajax._core.record import UNROUNDED
from reliajax._quantities.standard import Quantile, Reliability

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SAME_VALUE = 1e-12  # the relative gap between two ways to compute one number in float64
_TIMES_INSPECTED = 64  # enough to tell rounded times from whole or short decimal ones


def matching_steps(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate, above `in_float64`, a curve's method that starts with a quantity or a time."""
    signature = inspect.signature(method)
    name = list(signature.parameters)[1]

    @functools.wraps(method)
    def call(*args: Any, **kwargs: Any) -> Result:
        bound = signature.bind(*args, **kwargs)
        curve, asked = vars(args[0]).get(UNROUNDED), bound.arguments[name]
        if curve is not None and not is_traced(asked):
            if name == "t":
                asked = _matched_times(curve, Reliability(asked).t)
            elif isinstance(asked, Reliability):
                asked = asked._replace(t=_matched_times(curve, asked.t))
            elif isinstance(asked, Quantile):
                asked = asked._replace(p=_matched_shares(curve, asked.p))
        bound.arguments[name] = asked
        return method(*bound.args, **bound.kwargs)

    return call


def _matched_times(curve: Any, t: np.ndarray) -> np.ndarray:
    times = np.unique(np.hstack(jax.device_get([curve.starts, curve.times, curve.horizon])))
    times = times[np.isfinite(times)]
    shown = _in_float32(times)
    if not np.array_equal(shown, times):
        return _unrounded(t, shown, times)
    first = times[:_TIMES_INSPECTED]
    as_written = np.array_equal(first.astype(np.float32).astype(str).astype(float), first)
    return t if as_written else _in_float32(t)


def _matched_shares(curve: Any, p: np.ndarray) -> np.ndarray:
    cumhazard = np.asarray(curve.cumhazard)
    shares = -np.expm1(-cumhazard)
    matched = _unrounded(p, _in_float32(shares), shares)
    matched = _unrounded(matched, _in_float32(1.0 - _in_float32(np.exp(-cumhazard))), shares)
    # None and all are meant as they are, though a share near them may be shown so too.
    return np.where((p == 0) | (p == 1), p, matched)


def _unrounded(asked: np.ndarray, shown: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where a number asked is shown for just one of the sorted `values`, that value."""
    start, stop = (np.searchsorted(shown, asked, side) for side in ("left", "right"))
    low, high = (values.take(index, mode="clip") for index in (start, stop - 1))
    alone = (stop > start) & (high - low <= _SAME_VALUE * np.abs(high))
    return np.where(alone, high, asked)


def _in_float32(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(values, np.float32).astype(float)
