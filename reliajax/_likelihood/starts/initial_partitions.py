"""Partitions of a sample's units among several components, each of which makes a start.

A broad partition cuts the failures by rank into bins, and gives each bin to one component. A
narrow one also gives one component a run of a few neighbouring failures. The partitions come in
groups, and only the likeliest of each group is searched from. The choice of them is empirical.
"""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._model.sample_summary import SampleSummary

_GROUPS = 12  # a fit searches from no more starts than this
_BINS_PER_COMPONENT = 10
_MOST_PERMUTATIONS = 6  # of components that differ: all of them, for up to three
_SEGMENTS = 4  # of the failures, each of which offers its tightest run
# A survivor past the last failure has no ranks left ahead of it, so it is given this sliver.
_SLIVER = 1e-6

_Place: TypeAlias = Literal["first", "inside", "last"]


class Runs(NamedTuple):
    """A group of runs: where they lie, and their numbers of failures."""

    place: _Place
    lengths: tuple[int, ...]


class InitialPartitions(NamedTuple):
    """How many of each row's units each component gets."""

    failures: Array  # of shape (partitions, components, rows)
    survivors: Array
    groups: np.ndarray  # whether each partition is in each group, of shape (groups, partitions)


class _Run(NamedTuple):
    place: _Place
    length: int
    segment: int


class _Rule(NamedTuple):
    """A partition in terms of ranks, before any data are seen."""

    group: int
    bin_owners: np.ndarray
    run_owner: int = 0
    run: _Run = _Run("first", 0, 0)  # a broad partition has an empty run


def initial_partitions(
    summary: SampleSummary, size: int, alike: bool, runs: Sequence[Runs]
) -> InitialPartitions:
    """For `size` components, which are `alike` if they are exchangeable."""
    broad_groups = _GROUPS - len(runs)
    rules = _broad_rules(size, alike, broad_groups) + _narrow_rules(size, alike, runs, broad_groups)
    groups, bin_owners, run_owners, wanted_runs = zip(*rules, strict=True)

    order = jnp.argsort(summary.time.x)
    ranks = jnp.cumsum(summary.failures[order])
    row_ranks, total = jnp.zeros_like(ranks).at[order].set(ranks), ranks[-1]
    # The shares of the failures that come before each row, and by its end.
    spans = jnp.stack([row_ranks - summary.failures, row_ranks]) / total
    failures, survivor_shares = _divide_by_bins(spans, total, np.array(bin_owners), size)

    # The shares of each row's failures, and of its survivors, that each run takes.
    low, high = _run_ends(summary.time.x[order], ranks, wanted_runs)[..., None]
    before, after = jnp.clip(spans[:, None], low, high)
    of_failures = (after - before) * total / jnp.where(summary.failures > 0, summary.failures, 1.0)
    of_survivors = (high - after + _SLIVER * (high == 1.0)) / (1.0 - spans[1] + _SLIVER)
    owns_run = (np.array(run_owners)[:, None] == np.arange(size))[..., None]

    def with_run(broad: Array, whole: Array | float, taken: Array) -> Array:
        taken = jnp.clip(taken, 0.0, 1.0)[:, None]
        return broad * (1.0 - taken) + owns_run * whole * taken

    return InitialPartitions(
        with_run(failures, summary.failures, of_failures),
        with_run(survivor_shares, 1.0, of_survivors) * (summary.count - summary.failures),
        np.unique(groups)[:, None] == np.array(groups),
    )


def _divide_by_bins(
    spans: Array, total: Array, bin_owners: np.ndarray, size: int
) -> tuple[Array, Array]:
    """Each component's failures in each row, and its share of the row's survivors.

    A survivor is spread over the bins still to come.
    """
    edges = np.linspace(0.0, 1.0, _BINS_PER_COMPONENT * size + 1)
    before, after = jnp.clip(spans[..., None], edges[:-1], edges[1:])
    ahead = edges[1:] - after + _SLIVER * (edges[1:] == 1.0)
    ahead /= jnp.sum(ahead, axis=-1, keepdims=True)
    owned = jnp.asarray(bin_owners[:, None, :] == np.arange(size)[:, None], total.dtype)
    return owned @ ((after - before) * total).T, owned @ ahead.T


def _run_ends(times: Array, ranks: Array, runs: Sequence[_Run]) -> Array:
    """The shares of the failures that come before each run, and by its end. Times are sorted."""
    places, lengths, segments = map(np.array, zip(*runs, strict=True))
    total, before = ranks[-1], jnp.append(0.0, ranks[:-1])
    # Ties show how coarse the record is. A run within one would only collapse onto it.
    is_new = jnp.append(True, times[1:] > times[:-1])
    largest_tie = jnp.max(ranks - jnp.maximum.accumulate(jnp.where(is_new, before, 0.0)))
    length = jnp.minimum(lengths * largest_tie, 0.5 * total)

    inside = np.flatnonzero(places == "inside")
    low = jnp.where(places == "last", total - length, 0.0)
    if len(inside):
        ends = before + length[inside, None]
        segment = jnp.floor(_SEGMENTS * before / (total - length[inside, None]))
        eligible = (ranks > before) & (segment == segments[inside, None])
        widths = times[jnp.searchsorted(ranks, ends)] - times
        # Widths are relative where they can be, as lives often span decades.
        widths /= jnp.where(times[0] > 0, times, 1.0)
        low = low.at[inside].set(before[jnp.argmin(jnp.where(eligible, widths, jnp.inf), axis=1)])
    return jnp.stack([low / total, jnp.where(places == "last", 1.0, (low + length) / total)])


def _broad_rules(size: int, alike: bool, groups: int) -> list[_Rule]:
    """The first has the components in order of time."""
    bins = _BINS_PER_COMPONENT * size

    def blocks(first: int, last: int) -> np.ndarray:
        """Consecutive blocks, with so many bins taken from the first and from the last."""
        cuts = np.linspace(-first, bins + last, size + 1)[1:-1]
        return np.searchsorted(cuts, np.arange(bins), side="right")

    even = blocks(0, 0)
    half, most = (round(share * bins / (size - 1)) for share in (0.5, 0.8))
    nested = np.concatenate([even[::-2], even[::2]])
    early, late = [blocks(half, 0), blocks(most, 0)], [blocks(0, half), blocks(0, most)]
    if alike:
        inner = [np.roll(early[0], eighths * bins // 8) for eighths in (1, 2, 4, 5)]
        owners = [even, nested, *inner, *early, *late]
    else:
        orders = list(itertools.islice(itertools.permutations(range(size)), _MOST_PERMUTATIONS))
        patterns = (even, *late, *early, nested)
        owners = [np.array(order)[pattern] for pattern in patterns for order in orders]
    # Where there are more partitions than groups, the later ones share a group.
    sizes = [len(part) for part in np.array_split(owners, groups)][::-1]
    return list(map(_Rule, np.repeat(np.arange(groups), sizes).tolist(), owners))


def _narrow_rules(size: int, alike: bool, runs: Sequence[Runs], first_group: int) -> list[_Rule]:
    """One component has the run, and the others divide the bins evenly."""
    rules = []
    bins = _BINS_PER_COMPONENT * size
    others = np.arange(bins) * (size - 1) // bins
    for group, (place, lengths) in enumerate(runs, first_group):
        segments = range(_SEGMENTS if place == "inside" else 1)
        for length, segment in itertools.product(lengths, segments):
            is_early = place != "last" and 2 * segment < _SEGMENTS
            for owner in [0 if is_early else size - 1] if alike else range(size):
                bin_owners = others + (others >= owner)
                rules.append(_Rule(group, bin_owners, owner, _Run(place, length, segment)))
    return rules
