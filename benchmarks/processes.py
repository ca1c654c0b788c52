"""What needs a process of its own: a cold start, peak memory, and a count of compilations."""

import os
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.timing import Row, beside, difference, duration, timed, verdict

START = "import jax, numpy as np, reliajax as rj\nrj.enable_x64()\n"
SMALL = "times, failed = [12, 30, 45, 51, 60, 60], [1, 1, 1, 1, 0, 0]\n"
# The kernel's count for this process alone; getrusage would inherit the parent's peak.
PEAK = """
def peak():
    status = open("/proc/self/status").read()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024
"""


def printed(script: str) -> list[float]:
    """The numbers on the script's last line. No compilation cache helps it."""
    # A checkout may keep its bytecode, as every installed package does.
    unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
    environment = {k: v for k, v in os.environ.items() if k not in unset}
    command = [sys.executable, "-c", script]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=environment)
    return [float(word) for word in output.stdout.splitlines()[-1].split()]


def cold_start() -> Iterator[Row]:
    ours = f"""{START}{SMALL}
fit = rj.fit(rj.Weibull(), rj.LifeData.right_censored(times, failed=failed))
print(fit)
print(*map(float, fit.params.values()))"""
    theirs = f"""import lifelines\n{SMALL}
fit = lifelines.WeibullFitter().fit(times, failed)
fit.print_summary()
print(fit.rho_, fit.lambda_)"""
    own, peer = (timed(lambda script=script: printed(script), 5) for script in (ours, theirs))
    work, agreement = "Cold: import, fit once and print", difference(own.result, peer.result, 1e-3)
    yield beside(work, own.seconds, None, "lifelines", peer.seconds, agreement, within=1.25)


def many_lengths() -> Iterator[Row]:
    count, seconds = printed(f"""{START}
import time
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
generator, began = np.random.default_rng(0), time.perf_counter()
for rows in np.linspace(10, 500, 200).astype(int):
    data = rj.LifeData.right_censored(generator.weibull(2, rows), failed=np.arange(rows) % 3 > 0)
    float(rj.fit(rj.Weibull(), data).params["shape"])
print(sum(e.endswith("backend_compile_duration") for e in events), time.perf_counter() - began)""")
    work = "200 data sets of 10 to 500 rows in a loop"
    target = verdict("≤ 8 compilations", count <= 8)
    yield Row(work, f"{count:.0f} compilations", f"{seconds:.1f} s in all", "", "", target, "")


def many_rows() -> Iterator[Row]:
    def measure(rows: int) -> list[float]:
        return printed(f"""{START}{PEAK}
import time
rj.fit(rj.Weibull(), np.arange(1.0, 9000.0))
before, seconds = peak(), []
times, failed = np.random.default_rng(0).weibull(2, {rows}), np.arange({rows}) % 3 > 0
for _ in range(4):
    began = time.perf_counter()
    float(rj.fit(rj.Weibull(), rj.LifeData.right_censored(times, failed=failed)).stderr["shape"])
    seconds.append(time.perf_counter() - began)
print(np.median(seconds[1:]), peak() - before)""")

    (time_small, memory_small), (time_large, memory_large) = measure(10**6), measure(10**7)
    ratios = time_large / time_small, memory_large / memory_small
    yield Row(
        "One fit of 10,000,000 rows",
        f"{duration(time_large)}, {memory_large:,.0f} MiB",
        "",
        f"1,000,000 rows: {duration(time_small)}, {memory_small:,.0f} MiB",
        "{:.1f}× the time, {:.1f}× the memory".format(*ratios),
        verdict("≤ 12×", max(ratios) <= 12),
        "",
    )


def study_memory() -> Iterator[Row]:
    def measure(result: str, replicates: int) -> list[float]:
        return printed(f"""{START}{PEAK}
def analyse(key, data):
    fit = rj.fit(rj.Weibull(), data)
    return {result}
study = rj.study(jax.random.key(0), rj.Weibull(1.5, 100.0), rj.TypeII(50, 33), analyse,
                 target="shape", replicates={replicates}, progress=False)
print(peak(), study.run_seconds, study.compile_seconds)""")

    (small, _, _), (large, seconds, compiling) = (
        measure('fit.interval("shape")', n) for n in (10**5, 10**7)
    )
    yield Row(
        "A study of 10,000,000 Weibull fits",
        f"{duration(seconds)}, {large:,.0f} MiB",
        f"{compiling:.1f} s",
        f"100,000 fits: {small:,.0f} MiB",
        f"{large / small:.2f}× the memory",
        verdict("≤ 1.2×", large <= 1.2 * small),
        "",
    )
    peak, seconds, compiling = measure('rj.bootstrap(key, fit, 1000).interval("shape")', 1000)
    ours, target = f"{duration(seconds)}, {peak:,.0f} MiB", verdict("< 2 GB", peak * 2**20 < 2e9)
    yield Row(
        "A study of 1,000 × 1,000 bootstrap refits", ours, f"{compiling:.1f} s", "", "", target, ""
    )
