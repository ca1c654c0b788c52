"""Timing, and the rows of the results table."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Timed(NamedTuple):
    result: Any
    seconds: float  # the median of the calls after the first
    first_seconds: float

    @property
    def compile_seconds(self) -> float:
        return max(self.first_seconds - self.seconds, 0.0)


def timed(work: Callable[[], Any], repeats: int = 9) -> Timed:
    seconds = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    return Timed(result, statistics.median(seconds[1:]), seconds[0])


class Row(NamedTuple):
    work: str
    ours: str
    compiling: str
    peer: str
    ratio: str
    target: str
    agreement: str


HEADER = Row("Work", "reliajax", "Compiling", "Peer", "Ratio", "Target", "Answers differ by")


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def beside(
    work: str,
    ours: float,
    compiling: float | None,
    peer: str,
    theirs: float,
    difference: float | None,
    *,
    faster: float | None = None,
    within: float | None = None,
) -> Row:
    """The target is to be `faster` times as fast, or to take `within` times as long."""
    ratio = (
        f"{theirs / ours:,.0f}× faster" if theirs > 5 * ours else f"{ours / theirs:.2f}× as long"
    )
    target = ""
    if faster is not None:
        target = verdict(f"{faster:,g}× faster", theirs / ours >= faster)
    if within is not None:
        target = verdict(f"≤ {within:g}×", ours / theirs <= within)
    compiled = "" if compiling is None else f"{compiling:.1f} s"
    agreement = "" if difference is None else f"{difference:.0e}"
    return Row(
        work, duration(ours), compiled, f"{peer}: {duration(theirs)}", ratio, target, agreement
    )


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def difference(ours: Any, theirs: Any, tolerance: float) -> float:
    """The largest relative difference. A speed counts only if the answers agree."""
    largest = float(np.max(np.abs(np.asarray(ours) / np.asarray(theirs) - 1.0)))
    if not largest <= tolerance:
        raise AssertionError(f"the answers differ by {largest:.2g}, past {tolerance:g}")
    return largest
