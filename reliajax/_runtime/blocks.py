"""Running a compiled kernel over a long concrete batch, a block at a time, on every core.

Blocks keep the working arrays in cache and the memory bounded. XLA gives a loop of
small steps only one core, so threads supply the rest.
"""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from reliajax._core.arrays import float_dtype
from reliajax._core.types import PyTree, Shape, Tree

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each worker has this many tasks in hand, which keeps it busy and bounds the waiting results.
_TASKS_A_WORKER = 2


def core_count() -> int:
    """How many threads should call kernels at once. One keeps an accelerator busy."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def even_block(size: int, workers: int, largest: int) -> int:
    """The width of blocks, at most `largest`, that gives every worker as many."""
    return math.ceil(size / (workers * math.ceil(size / (workers * largest))))


def map_on_threads(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[Result]:
    """`map`, on threads. Only a few results wait at a time, and an interrupt stops it soon."""
    x64 = float_dtype() == np.float64  # A thread does not inherit a context manager's setting.

    def run(item: Item) -> Result:
        with jax.enable_x64(x64):
            return work(item)

    pending: deque[Future[Result]] = deque()
    for item in items:
        pending.append(_pool(workers).submit(run, item))
        if len(pending) > _TASKS_A_WORKER * workers:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="reliajax")


def map_blocks(
    kernel: Callable[..., Tree], batch_shape: Shape, largest: int, *trees: PyTree
) -> Tree:
    """kernel((block,), *trees) over concrete pytrees whose leaves all start with `batch_shape`."""
    size, cores = math.prod(batch_shape), core_count()
    block = even_block(size, cores, largest)
    flat = jax.tree.map(lambda a: np.asarray(a).reshape(size, *a.shape[len(batch_shape) :]), trees)

    def run(first: int) -> Tree:
        start = min(first, size - block)  # The last block overlaps, to have the same shape.
        own = jax.tree.map(lambda leaf: np.ascontiguousarray(leaf[start : start + block]), flat)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[first - start :], kernel((block,), *own))

    def join(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts).reshape(*batch_shape, *parts[0].shape[1:])

    return jax.device_put(jax.tree.map(join, *map_on_threads(run, range(0, size, block), cores)))
