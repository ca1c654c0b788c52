"""Monte Carlo studies."""

import dataclasses
import os
import time
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype, is_traced
from reliajax._core.checks import as_key, as_whole, require
from reliajax._inference.results import Interval, Test
from reliajax._runtime.compile import is_tracing
from reliajax._simulation.checkpoint import PROBE_REPLICATES, Checkpoint, Progress
from reliajax._simulation.power import adjusted_power
from reliajax._simulation.replicate import Analysis, Experiment, checked_setting, true_values
from reliajax._simulation.result import Study
from reliajax._simulation.runner import Runner, joined
from reliajax._simulation.tally import Tally

_MOST_REPLICATES = 2**31 - 1
_QUIET_SECONDS = 2.0


def study(
    key: Array,
    truth: Any,
    design: Any,
    analyse: Analysis,
    *,
    replicates: int,
    target: Any = None,
    alpha: float = 0.05,
    null_truth: Any = None,
    pass_truth: bool = False,
    keep: bool = False,
    chunk_size: int | None = None,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30.0,
) -> Study:
    """Simulate many tests, analyse each, and measure how the analyses did.

    Args:
        key: A replicate's draws depend on this key and on its index alone.
        truth: A distribution, or a tuple of them for several samples.
        design: A design, or a tuple with one for each distribution.
        analyse: A JAX function `(key, data)` that returns a dict of estimates, `Interval`s and
            `Test`s. A replicate in which one is NaN counts as failed for that name.
        target: The true value: a quantity of `truth`, a number, or a dict of those by name.
        alpha: The level at which tests reject.
        null_truth: A truth under which the tests' null holds. The study is run under it too,
            which gives each test its `size` and its `adjusted_power`.
        pass_truth: Whether to call `analyse(key, data, truth)`, so that known parameters can
            follow the truth without a new compilation. Give a value that two models share to
            both as one object, or stress-strength reliability loses its closed form.
        keep: Whether to keep every replicate's results, in `result[name].values`.
        chunk_size: Replicates that a device computes at once. It affects only speed and memory.
        progress: Whether to show a progress bar once the run has taken two seconds.
        checkpoint: A file in which to save progress every `checkpoint_seconds`, and from which
            the same call resumes.
    """
    if is_traced(key, truth, design) or is_tracing():
        raise ValueError("rj.study compiles its own work, and cannot run inside jit, vmap or grad")
    replicates = as_whole("replicates", replicates)
    require("replicates", replicates <= _MOST_REPLICATES, f"must not exceed {_MOST_REPLICATES}")
    require("alpha", 0 < alpha < 1, "must lie between 0 and 1", alpha)
    experiment = Experiment(
        as_key(key), *checked_setting(truth, design), analyse, pass_truth, replicates
    )
    options = _Options(float(alpha), keep, chunk_size, progress, checkpoint_seconds)
    if null_truth is None:
        return _run(experiment, target, checkpoint, options)

    null_truth, null_designs = checked_setting(null_truth, design)
    # No replicate has this index.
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
    keep_tests: bool = False


def _run(experiment: Experiment, target: Any, path: Any, options: _Options) -> Study:
    from tqdm.auto import tqdm  # slow to import, and a plain fit has no use for it

    began = time.perf_counter()
    runner = Runner(experiment, options.chunk_size)
    if options.keep_tests and not any("pvalue" in roles for roles in runner.shapes.values()):
        raise ValueError("null_truth is for the power of tests, but analyse returns no Test")
    targets = true_values(target, experiment.truth, runner.shapes)
    state = Progress(
        tallies={name: Tally(value, options.alpha) for name, value in targets.items()},
        kept={
            name: tuple(roles)
            for name, roles in runner.shapes.items()
            if options.keep or (options.keep_tests and "pvalue" in roles)
        },
    )
    runner.compile()
    compiled = saved = time.perf_counter()
    checkpoint = None
    if path is not None:
        probe = [
            outputs for _, outputs in runner.chunks(0, min(PROBE_REPLICATES, experiment.replicates))
        ]
        checkpoint = Checkpoint(path, experiment, state, joined(probe))
        checkpoint.resume()

    hidden = not options.progress or jax.process_index() != 0
    with tqdm(
        total=experiment.replicates,
        initial=state.done,
        delay=_QUIET_SECONDS,
        disable=hidden,
        leave=False,
    ) as bar:
        for done, outputs in runner.chunks(state.done, experiment.replicates):
            state.add(done, outputs)
            bar.update(done - bar.n)
            due = time.perf_counter() - saved >= options.checkpoint_seconds
            if checkpoint and (due or done == experiment.replicates):
                checkpoint.save()
                saved = time.perf_counter()

    values = joined(state.values) if state.kept else {}
    methods = {
        name: tally.performance(experiment.replicates, _as_returned(values.get(name)))
        for name, tally in state.tallies.items()
    }
    seconds = compiled - began, time.perf_counter() - compiled
    return Study(methods, experiment.replicates, str(float_dtype()), *seconds)


def _with_adjusted_power(result: Study, null: Study, options: _Options) -> Study:
    methods = dict(result.methods)
    for name, method in result.items():
        if isinstance(method.values, Test):
            power, error = adjusted_power(
                method.values.pvalue, null[name].values.pvalue, options.alpha
            )
            methods[name] = dataclasses.replace(
                method,
                size=null[name].rejection,
                size_se=null[name].rejection_se,
                null_failed=null[name].failed,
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


def _as_returned(roles: dict[str, Any] | None) -> Any:
    if roles is None:
        return None
    if "pvalue" in roles:
        return Test(**roles)
    return Interval(**roles) if "lower" in roles else roles["estimate"]
