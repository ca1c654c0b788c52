"""Matching a time or a probability that a user passes to the step of the curve that it means.

A curve jumps at its steps, so the last digit of a time decides on which side it falls. In float32
a curve shows rounded numbers and answers from unrounded ones. A number that it showed, or one that
was rounded on its way into the data, must still mean its step.
"""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, Protocol, TypeVar

import jax
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.record import UNROUNDED
from reliajax._quantities.standard import Quantile, Reliability

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Two ways to compute one number in float64 differ by less than this, relatively.
_SAME_VALUE = 1e-12
# This many times are enough to tell rounded ones from whole or short decimal ones.
_TIMES_INSPECTED = 64


class _Steps(Protocol):
    """What is read here of a `SurvivalCurve`."""

    starts: Array
    times: Array
    cumhazard: Array
    horizon: Array


def matching_steps(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate, above `in_float64`, a curve's method whose first argument is a quantity or `t`."""
    signature = inspect.signature(method)
    name = list(signature.parameters)[1]

    @functools.wraps(method)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        bound = signature.bind(*args, **kwargs)
        curve, asked = vars(args[0]).get(UNROUNDED), bound.arguments[name]
        if curve is not None and not is_traced(asked):
            if name == "t":
                asked = _matched_times(curve, np.asarray(Reliability(asked).t))
            elif isinstance(asked, Reliability):
                asked = asked._replace(t=_matched_times(curve, np.asarray(asked.t)))
            elif isinstance(asked, Quantile):
                asked = asked._replace(p=_matched_shares(curve, np.asarray(asked.p)))
        bound.arguments[name] = asked
        return method(*bound.args, **bound.kwargs)

    return call


def _matched_times(curve: _Steps, t: np.ndarray) -> np.ndarray:
    """`t` at the precision of the curve's own times."""
    times = np.unique(np.hstack(jax.device_get([curve.starts, curve.times, curve.horizon])))
    times = times[np.isfinite(times)]
    shown = _in_float32(times)
    if not np.array_equal(shown, times):
        return _unrounded(t, shown, times)
    # The times all fit float32. Unless they are short decimals, they were rounded to it.
    first = times[:_TIMES_INSPECTED]
    as_written = np.array_equal(first.astype(np.float32).astype(str).astype(float), first)
    return t if as_written else _in_float32(t)


def _matched_shares(curve: _Steps, p: np.ndarray) -> np.ndarray:
    """`p`, with the curve's own share failed in place of any rounded copy of it."""
    cumhazard = np.asarray(curve.cumhazard)
    shares = -np.expm1(-cumhazard)
    matched = _unrounded(p, _in_float32(shares), shares)
    matched = _unrounded(matched, _in_float32(1.0 - _in_float32(np.exp(-cumhazard))), shares)
    # A p of 0 or 1 is taken exactly, even if a share near it rounds to the same number.
    return np.where((p == 0) | (p == 1), p, matched)


def _unrounded(asked: np.ndarray, shown: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Replace each number `asked` that is the rounded form of just one of the sorted `values`."""
    start, stop = (np.searchsorted(shown, asked, side) for side in ("left", "right"))
    low, high = (values.take(index, mode="clip") for index in (start, stop - 1))
    is_unique = (stop > start) & (high - low <= _SAME_VALUE * np.abs(high))
    return np.where(is_unique, high, asked)


def _in_float32(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(values, np.float32).astype(float)
