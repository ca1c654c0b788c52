"""Monte Carlo studies."""

import dataclasses
import os
import time
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, as_whole, require
from reliajax._inference.results import Test
from reliajax._runtime.compile import is_tracing
from reliajax._simulation.checkpoint import PROBE_REPLICATES, Checkpoint, PathLike
from reliajax._simulation.power import adjusted_power
from reliajax._simulation.replicate import (
    Analysis,
    DesignLike,
    Experiment,
    Targets,
    TruthLike,
    checked_truth_and_designs,
    true_values,
)
from reliajax._simulation.result import Study
from reliajax._simulation.runner import Runner
from reliajax._simulation.tally import Progress, Tally, concatenated

_MOST_REPLICATES = 2**31 - 1  # Hosts compare their counts of replicates as 32-bit integers.
_QUIET_SECONDS = 2.0  # A run that is shorter than this needs no progress bar.


def study(
    key: Array,
    truth: TruthLike,
    design: DesignLike,
    analyse: Analysis,
    *,
    replicates: int,
    target: Targets = None,
    alpha: float = 0.05,
    null_truth: TruthLike | None = None,
    pass_truth: bool = False,
    keep: bool = False,
    chunk_size: int | None = None,
    progress: bool = True,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
) -> Study:
    """Simulate many tests, analyse each, and measure how the analyses did.

    The replicates are spread over every device, and are computed in JAX's current precision.

    Args:
        key: A JAX random key. A replicate's draws depend on this key and on its index alone.
        truth: A distribution or an `rj.Model`, with no holes, or a tuple for several samples.
        design: A design, or a tuple with one for each member of the truth. For an `rj.Model` it
            is the data that the model's `simulate` method imitates.
        analyse: A JAX function `(key, data)` that returns a dict of estimates, `Interval`s and
            `Test`s. A replicate in which one is NaN counts as failed for that name.
        replicates: The number of tests to simulate, from 1 to 2³¹ − 1.
        target: The true value: a quantity of `truth`, a number, or a dict of those by name.
            Without it there is no bias, mean squared error or coverage.
        alpha: The level at which tests reject, between 0 and 1.
        null_truth: A truth under which the tests' null holds. The study is run under it too,
            which gives each test its `size` and its `adjusted_power`.
        pass_truth: Whether to call `analyse(key, data, truth)`, so that known parameters can
            follow the truth without a new compilation. If a strength and a stress share a known
            value, give both models the same object, such as `truth[0].shape`. Only then can
            stress-strength reliability use its closed form.
        keep: Whether to keep every replicate's results, in `result[name].values`.
        chunk_size: Replicates that a device computes at once. It affects only speed and memory.
        progress: Whether to show a progress bar once the run has taken two seconds.
        checkpoint: A file in which to save progress, and from which the same call resumes.
        checkpoint_seconds: The least time between two saves.

    Returns:
        The `Study`, which maps each name that `analyse` returned to its `Performance`.

    Raises:
        ValueError: If an argument is out of range, or the truth has holes or batch axes; if the
            call is inside `jit`, `vmap` or `grad`; if the results of `analyse` do not suit
            `target` or `null_truth`; or if the checkpoint is damaged or is another study's.
        OSError: If the checkpoint cannot be read, or cannot be written at the start.

    Example:
        The mean of 10 unit exponential lives has the mean squared error 0.1.

        >>> def analyse(key, data):
        ...     return {"mean": data.lower.mean()}
        >>> key, truth, design = jax.random.key(0), rj.Exponential(1.0), rj.Complete(10)
        >>> result = rj.study(key, truth, design, analyse, target=1.0, replicates=1000)
        >>> round(float(result["mean"].mse), 1)
        0.1
    """
    if is_traced(key, truth, design) or is_tracing():
        raise ValueError("rj.study compiles its own work, and cannot run inside jit, vmap or grad")
    replicates = as_whole("replicates", replicates)
    require("replicates", replicates <= _MOST_REPLICATES, f"must not exceed {_MOST_REPLICATES}")
    require("alpha", 0 < alpha < 1, "must lie between 0 and 1", alpha)
    experiment = Experiment(
        as_key(key), *checked_truth_and_designs(truth, design), analyse, pass_truth, replicates
    )
    options = _Options(float(alpha), keep, chunk_size, progress, checkpoint_seconds)
    if null_truth is None:
        return _run(experiment, target, checkpoint, options)

    null_truth, null_designs = checked_truth_and_designs(null_truth, design)
    # No replicate has this index, so the draws under the null are independent of the others.
    null_key = jax.random.fold_in(experiment.key, np.uint32(_MOST_REPLICATES))
    null_experiment = experiment._replace(key=null_key, truth=null_truth, designs=null_designs)
    options = options._replace(keep_tests=True)
    result = _run(experiment, target, checkpoint, options)
    null_checkpoint = None if checkpoint is None else f"{os.fspath(checkpoint)}.null"
    null = _run(null_experiment, None, null_checkpoint, options._replace(keep=False))
    return _with_adjusted_power(result, null, options)


class _Options(NamedTuple):
    alpha: float
    keep: bool
    chunk_size: int | None
    progress: bool
    checkpoint_seconds: float
    keep_tests: bool = False  # whether to keep the p-values, for the adjusted power


def _run(
    experiment: Experiment, target: Targets, path: PathLike | None, options: _Options
) -> Study:
    """The study under one truth."""
    began = time.perf_counter()
    runner = Runner(experiment, options.chunk_size)
    targets = true_values(target, experiment.truth, runner.shapes)
    progress = _initial_progress(runner, targets, options)
    runner.compile()
    compiled = time.perf_counter()

    checkpoint = None
    if path is not None:
        first_chunks = runner.chunks(0, min(PROBE_REPLICATES, experiment.replicates))
        probe = concatenated([outputs for _, outputs in first_chunks])
        checkpoint = Checkpoint(path, experiment, progress, probe)
        checkpoint.resume()
    _run_remaining(runner, progress, experiment.replicates, checkpoint, options)

    kept = progress.kept()
    methods = {
        name: tally.performance(experiment.replicates, kept.get(name))
        for name, tally in progress.tallies.items()
    }
    seconds = compiled - began, time.perf_counter() - compiled
    return Study(methods, experiment.replicates, str(float_dtype()), *seconds)


def _initial_progress(
    runner: Runner, targets: dict[str, np.ndarray | None], options: _Options
) -> Progress:
    tests = [name for name, fields in runner.shapes.items() if "pvalue" in fields]
    if options.keep_tests and not tests:
        raise ValueError("null_truth is for the power of tests, but analyse returns no Test")
    return Progress(
        tallies={name: Tally(value, options.alpha) for name, value in targets.items()},
        kept_fields={
            name: tuple(fields)
            for name, fields in runner.shapes.items()
            if options.keep or (options.keep_tests and name in tests)
        },
    )


def _run_remaining(
    runner: Runner,
    progress: Progress,
    replicates: int,
    checkpoint: Checkpoint | None,
    options: _Options,
) -> None:
    """Add the replicates that `progress` lacks, and save it from time to time."""
    from tqdm.auto import tqdm  # It is slow to import, and a plain fit has no use for it.

    last_save = time.perf_counter()
    hidden = not options.progress or jax.process_index() != 0
    with tqdm(
        total=replicates, initial=progress.done, delay=_QUIET_SECONDS, disable=hidden, leave=False
    ) as bar:
        for done, outputs in runner.chunks(progress.done, replicates):
            progress.add(done, outputs)
            bar.update(done - bar.n)
            due = time.perf_counter() - last_save >= options.checkpoint_seconds
            if checkpoint and (due or done == replicates):
                checkpoint.save()
                last_save = time.perf_counter()


def _with_adjusted_power(result: Study, null: Study, options: _Options) -> Study:
    """The study under the truth, with each test's size and adjusted power from the null study."""
    methods = dict(result.methods)
    for name, method in result.items():
        if isinstance(method.values, Test):
            under_null = null[name]
            assert isinstance(under_null.values, Test)
            power, error = adjusted_power(
                method.values.pvalue, under_null.values.pvalue, options.alpha
            )
            methods[name] = dataclasses.replace(
                method,
                size=under_null.rejection,
                size_se=under_null.rejection_se,
                null_failed=under_null.failed,
                adjusted_power=power,
                adjusted_power_se=error,
                values=method.values if options.keep else None,
            )
    return dataclasses.replace(
        result,
        methods=methods,
        compile_seconds=result.compile_seconds + null.compile_seconds,
        run_seconds=result.run_seconds + null.run_seconds,
    )
