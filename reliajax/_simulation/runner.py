"""Running a study's replicates, a chunk at a time, on every device."""

import collections
import hashlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Wrapped

from reliajax._core.checks import as_whole
from reliajax._core.types import AnyArray
from reliajax._likelihood.types import ModelLike
from reliajax._runtime.batching import block_width, bucket
from reliajax._runtime.blocks import core_count, even_block, map_on_threads
from reliajax._runtime.compile import Workload, compiler_options
from reliajax._simulation.replicate import Designs, Experiment, arrays_by_method, simulate
from reliajax._simulation.tally import Outputs

_Arguments: TypeAlias = tuple[AnyArray, ModelLike, Designs]  # The first is the key's data.
# The fields of each method, in a list because JAX would sort a dict by name.
_Results: TypeAlias = list[dict[str, Array]]

_AXIS = "replicates"
_KERNELS_KEPT = 16  # This bounds the memory that compiled code holds.
_kernels: collections.OrderedDict[str, Compiled] = collections.OrderedDict()


class Runner:
    """The kernel of one study, which computes a chunk of replicates on each device.

    `analyse` is traced anew for every study, and kernels are cached by the program's text. So a
    loop over truths compiles once, and a changed global variable is never missed.
    """

    def __init__(self, experiment: Experiment, chunk_size: int | None) -> None:
        key_data = np.asarray(jax.random.key_data(experiment.key))
        self.arguments: _Arguments = key_data, experiment.truth, experiment.designs
        generator = jax.random.key_impl(experiment.key)
        names: list[str] = []

        @jax.jit
        def replicate(
            index: Array, key_data: Array, truth: ModelLike, designs: Designs
        ) -> _Results:
            key = jax.random.fold_in(jax.random.wrap_key_data(key_data, impl=generator), index)
            extra = (truth,) if experiment.pass_truth else ()
            results = arrays_by_method(experiment.analyse(*simulate(key, truth, designs), *extra))
            names[:] = results
            return list(results.values())

        traced = replicate.trace(np.uint32(0), *self.arguments)
        self.shapes = dict(zip(names, traced.out_info, strict=True))
        devices = jax.devices()
        # Several devices must take their chunks in one order, and they use the cores already.
        self._workers = core_count() if len(devices) == 1 else 1
        if chunk_size is None:
            workers = len(devices) * self._workers
            chunk_size = _default_chunk_size(traced.jaxpr.jaxpr, experiment.replicates, workers)
        size = as_whole("chunk_size", chunk_size)
        self._replicates_a_call = size * len(devices)

        def chunk(first: Array, arguments: _Arguments) -> _Results:
            indices = first + jnp.arange(size, dtype=jnp.uint32)
            return jax.vmap(lambda index: replicate(index, *arguments))(indices)

        self.kernel = (
            jax.jit(chunk) if len(devices) == 1 else _on_every_device(chunk, size, devices)
        )
        self._lowered = self.kernel.lower(np.uint32(0), self.arguments)

    def compile(self) -> None:
        """A step apart, so that a study can refuse its arguments before it spends this time."""
        program = f"{self._lowered.as_text()}{self._lowered.in_tree}{self._lowered.out_tree}"
        digest = hashlib.sha256(program.encode()).hexdigest()
        if digest not in _kernels:
            _kernels[digest] = self._lowered.compile(compiler_options(Workload.HEAVY))
        _kernels.move_to_end(digest)
        self._compiled = _kernels[digest]
        while len(_kernels) > _KERNELS_KEPT:
            _kernels.popitem(last=False)

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, Outputs]]:
        """For each call of the kernel in order, how many replicates are done, and its outputs."""

        def run(first: int) -> tuple[int, Outputs]:
            wanted = min(self._replicates_a_call, stop - first)
            outputs = self._compiled(np.uint32(first), self.arguments)
            outputs = jax.tree.map(lambda leaf: np.asarray(leaf)[:wanted], outputs)
            return first + wanted, dict(zip(self.shapes, outputs, strict=True))

        return map_on_threads(run, range(start, stop, self._replicates_a_call), self._workers)


def _default_chunk_size(replicate: jax.extend.core.Jaxpr, replicates: int, workers: int) -> int:
    """Even shares for the workers, rounded to one of a few sizes so that studies share kernels."""
    widest = block_width(_largest_array(replicate))
    return min(bucket(even_block(replicates, workers, widest), smallest=1), widest)


def _on_every_device(
    chunk: Callable[[Array, _Arguments], _Results], size: int, devices: list[jax.Device]
) -> Wrapped:
    """Each device takes the next `size` replicates, and every host gets all the outputs."""
    mesh = Mesh(np.array(devices), (_AXIS,))

    def own_chunk(first: Array, arguments: _Arguments) -> _Results:
        return chunk(first + jax.lax.axis_index(_AXIS).astype(jnp.uint32) * size, arguments)

    everywhere, split = PartitionSpec(), PartitionSpec(_AXIS)
    sharded = jax.shard_map(
        own_chunk, mesh=mesh, in_specs=everywhere, out_specs=split, check_vma=False
    )
    replicated = NamedSharding(mesh, everywhere)
    return jax.jit(sharded, in_shardings=replicated, out_shardings=replicated)


def _largest_array(jaxpr: jax.extend.core.Jaxpr) -> int:
    """The most elements in any array of one replicate, which sets how many fit in memory."""
    sizes = [getattr(out.aval, "size", 1) for step in jaxpr.eqns for out in step.outvars]
    inner = map(_largest_array, jax.extend.core.subjaxprs(jaxpr))
    return max([1, *sizes, *inner])
