"""Ways to share a sample's units out among several components, each of which makes a start.

Broad ways cut the failures by rank into bins, and give each bin to one component. Narrow ways give
one component a run of a few neighbouring failures. The ways come in groups of rivals.
"""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._model.sample_summary import SampleSummary

_GROUPS = 12  # a fit searches from no more starts than this
_BINS_EACH = 10
_MOST_ORDERS = 6
_STRETCHES = 4  # of the failures, each of which offers its tightest run


class Runs(NamedTuple):
    """A group of rival runs: where they lie, and their numbers of failures."""

    place: Literal["first", "inside", "last"]
    lengths: tuple[int, ...]


class InitialPartitions(NamedTuple):
    failures: Array  # of shape (ways, components, rows)
    survivors: Array
    groups: np.ndarray  # whether each way is in each group, of shape (groups, ways)


class _Way(NamedTuple):
    group: int
    owners: np.ndarray  # of each bin
    focus: int = 0  # the owner of the run
    run: tuple[str, int, int] = ("first", 0, 0)  # its place, length and stretch


def initial_partitions(
    summary: SampleSummary, size: int, alike: bool, runs: Sequence[Runs]
) -> InitialPartitions:
    """For `size` components, which are `alike` if they can trade places."""
    broad = _broad_ways(size, alike, _GROUPS - len(runs))
    ways = broad + _narrow_ways(size, alike, runs, _GROUPS - len(runs))
    groups, owners, focus, wanted = zip(*ways, strict=True)

    order = jnp.argsort(summary.time.x)
    ranks = jnp.cumsum(summary.failures[order])
    reached, total = jnp.zeros_like(ranks).at[order].set(ranks), ranks[-1]
    spans = jnp.stack([reached - summary.failures, reached]) / total

    # A survivor is spread over the bins still to come.
    edges = np.linspace(0.0, 1.0, _BINS_EACH * size + 1)
    before, after = jnp.clip(spans[..., None], edges[:-1], edges[1:])
    ahead = edges[1:] - after + 1e-6 * (edges[1:] == 1.0)
    ahead /= jnp.sum(ahead, axis=-1, keepdims=True)
    owned = jnp.asarray(np.array(owners)[:, None, :] == np.arange(size)[:, None], ranks.dtype)
    shares = owned @ ((after - before) * total).T, owned @ ahead.T

    low, high = _run_ends(summary.time.x[order], ranks, wanted)[..., None]
    before, after = jnp.clip(spans[:, None], low, high)
    taken = (after - before) * total / jnp.where(summary.failures > 0, summary.failures, 1.0)
    awaited = (high - after + 1e-6 * (high == 1.0)) / (1.0 - spans[1] + 1e-6)
    is_focus = (np.array(focus)[:, None] == np.arange(size))[..., None]

    def with_run(broad: Array, whole: Array | float, part: Array) -> Array:
        part = jnp.clip(part, 0.0, 1.0)[:, None]
        return broad * (1.0 - part) + is_focus * whole * part

    return InitialPartitions(
        with_run(shares[0], summary.failures, taken),
        with_run(shares[1], 1.0, awaited) * (summary.count - summary.failures),
        np.unique(groups)[:, None] == np.array(groups),
    )


def _run_ends(times: Array, ranks: Array, wanted: Sequence[tuple[str, int, int]]) -> Array:
    """The shares of the failures that come before each run, and by its end. Times are sorted."""
    places, lengths, stretches = map(np.array, zip(*wanted, strict=True))
    total, before = ranks[-1], jnp.append(0.0, ranks[:-1])
    # Ties show how coarse the record is. A run within one would only collapse onto it.
    is_new = jnp.append(True, times[1:] > times[:-1])
    tie = jnp.max(ranks - jnp.maximum.accumulate(jnp.where(is_new, before, 0.0)))
    length = jnp.minimum(lengths * tie, 0.5 * total)

    inside = np.flatnonzero(places == "inside")
    low = jnp.where(places == "last", total - length, 0.0)
    if len(inside):
        ends = before + length[inside, None]
        stretch = jnp.floor(_STRETCHES * before / (total - length[inside, None]))
        offered = (ranks > before) & (stretch == stretches[inside, None])
        widths = times[jnp.searchsorted(ranks, ends)] - times
        # Widths are relative where they can be, as lives often span decades.
        widths /= jnp.where(times[0] > 0, times, 1.0)
        low = low.at[inside].set(before[jnp.argmin(jnp.where(offered, widths, jnp.inf), axis=1)])
    return jnp.stack([low / total, jnp.where(places == "last", 1.0, (low + length) / total)])


def _broad_ways(size: int, alike: bool, groups: int) -> list[_Way]:
    """The first has the components in order of time."""
    bins = _BINS_EACH * size

    def blocks(first: int, last: int) -> np.ndarray:
        """Consecutive blocks, with so many bins taken from the first and from the last."""
        cuts = np.linspace(-first, bins + last, size + 1)[1:-1]
        return np.searchsorted(cuts, np.arange(bins), side="right")

    even = blocks(0, 0)
    half, most = (round(share * bins / (size - 1)) for share in (0.5, 0.8))
    nested = np.concatenate([even[::-2], even[::2]])
    early, late = [blocks(half, 0), blocks(most, 0)], [blocks(0, half), blocks(0, most)]
    if alike:
        inner = [np.roll(early[0], k * bins // 8) for k in (1, 2, 4, 5)]
        ways = [even, nested, *inner, *early, *late]
    else:
        orders = list(itertools.islice(itertools.permutations(range(size)), _MOST_ORDERS))
        ways = [np.array(order)[way] for way in (even, *late, *early, nested) for order in orders]
    # Where there are too many ways, the later ones share a group.
    sizes = [len(part) for part in np.array_split(ways, groups)][::-1]
    return list(map(_Way, np.repeat(np.arange(groups), sizes).tolist(), ways))


def _narrow_ways(size: int, alike: bool, runs: Sequence[Runs], first_group: int) -> list[_Way]:
    ways = []
    others = np.arange(_BINS_EACH * size) * (size - 1) // (_BINS_EACH * size)
    for group, (place, lengths) in enumerate(runs, first_group):
        for length, stretch in itertools.product(
            lengths, range(_STRETCHES if place == "inside" else 1)
        ):
            is_early = place != "last" and 2 * stretch < _STRETCHES
            for focus in [0 if is_early else size - 1] if alike else range(size):
                owners = others + (others >= focus)
                ways.append(_Way(group, owners, focus, (place, length, stretch)))
    return ways
